"""Cautions have classes, stand once, and stay with the call that raised them, on any thread or worker."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pandas as pd
import pytest

import sktest_rand as sr
from sktest_rand import exceptions
from sktest_rand._runtime import quietly
from sktest_rand.designs import BernoulliDesign, CompleteDesign
from sktest_rand.reporting import analyze

from ..advice.cases import ROW, A, Y, fit

ONE_ARM = CompleteDesign(blocks=np.where(np.isin(ROW, [0, 2]), -1, ROW // 6))


@pytest.mark.parametrize(
    ("category", "action"),
    [
        (exceptions.DataWarning, lambda: fit(X=np.full(60, np.nan))),
        (exceptions.SampleRatioWarning, lambda: fit(design=BernoulliDesign(0.1))),
        (exceptions.AssumptionWarning, lambda: fit(Y=np.where(A * (ROW < 44), np.nan, Y), missing="omit")),
        (exceptions.EstimateWarning, lambda: fit(Y=Y[:4], A=A[:4])),
    ],
)
def test_a_caution_has_its_class_and_points_at_the_users_line(category, action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    assert category in {warning.category for warning in caught}
    assert all(issubclass(warning.category, exceptions.SktestRandWarning) for warning in caught)
    assert all(warning.filename.endswith("cases.py") for warning in caught)


@pytest.mark.parametrize("backend", ["sequential", "threading", "loky"])
def test_a_caution_from_the_workers_is_given_once(backend):
    test = sr.MinPSearch(sr.RandomizationTest(n_resamples=99), {"statistic": ["difference", "studentized"]}, n_jobs=2)
    with joblib.parallel_config(backend), pytest.warns(exceptions.DataWarning) as caught:
        test.fit(None, Y, A, ONE_ARM)
    assert ["could get only one" in str(warning.message) for warning in caught] == [True]


def test_a_caution_that_is_made_an_error_leaves_no_results_behind():
    test = fit()
    with pytest.raises(exceptions.DataWarning), warnings.catch_warnings(action="error"):
        test.fit(None, Y, A, ONE_ARM)
    assert not hasattr(test, "p_value_")


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.SktestRandWarning")
def test_readouts_on_several_threads_keep_their_own_cautions_and_the_users_filters():
    frame = pd.DataFrame({"arm": A, "y": Y + 10, "blank": np.nan, "x": ROW % 7})
    calls = [{"covariates": ["blank"]}, {"design": ONE_ARM}, {"covariates": ["x"], "n_jobs": 2}]

    def cautions(options):
        return analyze(frame, treatment="arm", metrics=["y"], random_state=0, n_resamples=2999, **options).cautions

    expected, filters = list(map(cautions, calls)), list(warnings.filters)
    assert [len(found) for found in expected] == [1, 1, 0]
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(cautions, calls * 15)) == expected * 15
    assert warnings.filters == filters


def test_hiding_warnings_on_one_thread_leaves_those_of_another():
    with warnings.catch_warnings(record=True, action="always") as caught, quietly():
        warnings.warn("ours", RuntimeWarning, stacklevel=1)
        other = threading.Thread(target=warnings.warn, args=("the user's",))
        other.start()
        other.join()
    assert [str(warning.message) for warning in caught] == ["the user's"]
