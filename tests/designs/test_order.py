"""`order=`, and rows that are not in order of entry."""

import pickle

import numpy as np
import pandas as pd
import pytest

import sktest_rand as sr
from sktest_rand.designs import BiasedCoinDesign, MinimizationDesign, PermutedBlockDesign
from sktest_rand.exceptions import AssumptionWarning, DataWarning
from sktest_rand.reporting import analyze

N, QUICK = 120, {"n_resamples": 199, "random_state": 0}
RNG = np.random.default_rng(0)
SITES, X, Y, SHUFFLED = RNG.integers(3, size=N), RNG.normal(size=(N, 1)), RNG.normal(size=N), RNG.permutation(N)
DESIGNS = {
    "blocks": lambda sites, **more: PermutedBlockDesign([2, 4], sites, **more),
    "coin": lambda sites, **more: BiasedCoinDesign(0.7, sites, **more),
    "minimization": lambda sites, **more: MinimizationDesign(sites, **more),
}
DAYS = pd.date_range("2024-01-01", periods=N)


@pytest.mark.parametrize("times", [np.arange(N), DAYS, DAYS.strftime("%d %b %Y")], ids=["numbers", "dates", "text"])
@pytest.mark.parametrize("make", DESIGNS.values(), ids=DESIGNS)
def test_rows_in_any_order_give_the_result_of_the_order_of_entry(make, times):
    design, shuffled = make(SITES), pickle.loads(pickle.dumps(make(SITES[SHUFFLED], order=np.asarray(times)[SHUFFLED])))
    A = design.sample(random_state=0)[0]
    np.testing.assert_array_equal(shuffled.sample(random_state=0)[0], A[SHUFFLED])
    expected = sr.RandomizationTest(**QUICK).fit(X, Y, A, design)
    found = sr.RandomizationTest(**QUICK).fit(X[SHUFFLED], Y[SHUFFLED], A[SHUFFLED], shuffled)
    assert (found.p_value_, *found.confint_) == pytest.approx((expected.p_value_, *expected.confint_))


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.PowerWarning")
def test_looks_follow_the_order_too():
    design, shuffled = BiasedCoinDesign(0.7, SITES), BiasedCoinDesign(0.7, SITES[SHUFFLED], order=SHUFFLED)
    A, entered = design.sample(random_state=0)[0], np.arange(N) // 60
    test = sr.SequentialTest(sr.RandomizationTest(confidence_level=None, **QUICK), n_looks=2)
    expected = test.fit(None, Y, A, design, entered=entered).results_
    found = test.fit(None, Y[SHUFFLED], A[SHUFFLED], shuffled, entered=entered[SHUFFLED]).results_
    pd.testing.assert_frame_equal(found, expected)
    with pytest.raises(ValueError, match="must agree with its `order`"):
        test.fit(None, Y[SHUFFLED], A[SHUFFLED], shuffled, entered=entered)


@pytest.mark.parametrize("key", ["outcome", "falling outcome", "covariate", "site, then outcome"])
def test_sorted_rows_are_noticed_unless_the_order_is_given(key):
    keys = {"outcome": [Y], "falling outcome": [-Y], "covariate": [X[:, 0]], "site, then outcome": [Y, SITES]}
    rows = np.lexsort(keys[key])
    A = BiasedCoinDesign(0.55, SITES).sample(random_state=0)[0]
    data, design = (X[rows], Y[rows], A[rows]), BiasedCoinDesign(0.55, SITES[rows])
    with pytest.warns(AssumptionWarning, match="The rows are sorted by"):
        sr.RandomizationTest(**QUICK).fit(*data, design)
    frame = pd.DataFrame({"x": X[rows, 0], "y": 10 + Y[rows], "arm": A[rows]})
    with pytest.warns(AssumptionWarning, match="The rows are sorted by"):
        analyze(frame, treatment="arm", metrics=["y"], covariates=["x"], design=design, **QUICK)
    sr.RandomizationTest(**QUICK).fit(*data, BiasedCoinDesign(0.55, SITES[rows], order=rows))


def test_rows_that_are_grouped_by_stratum_are_still_in_order_within_each():
    rows = np.argsort(SITES, kind="stable")
    A = BiasedCoinDesign(0.7, SITES).sample(random_state=0)[0]
    test = sr.RandomizationTest(**QUICK).fit(SITES[rows], Y[rows], A[rows], BiasedCoinDesign(0.7, SITES[rows]))
    assert test.p_value_ > 0.01


def test_ties_and_gaps_in_the_order():
    with pytest.warns(DataWarning, match="`order` repeats an earlier value in 1 rows"):
        BiasedCoinDesign(order=[3, 1, 3])
    BiasedCoinDesign(strata=["a", "a", "b"], order=[3, 1, 3])
    with pytest.raises(ValueError, match="`order` is missing in row 1"):
        BiasedCoinDesign(order=[3, np.nan, 2])


def test_an_empty_order_is_refused():
    with pytest.raises(ValueError, match="`order` has no rows"):
        BiasedCoinDesign(order=pd.Series([], dtype=object))
