"""What every test promises as a scikit-learn estimator."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from lightgbm import LGBMRegressor
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression, PoissonRegressor, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils import estimator_html_repr

from .catalogue import CASES, PUBLIC, findings, having

every = pytest.mark.parametrize("name", CASES)


def frame(X):
    return pd.DataFrame({"x": X[:, 0], "kind": np.where(X[:, 1], "odd", "even")})


def encoder():
    return make_column_transformer((StandardScaler(), ["x"]), (OneHotEncoder(drop="first"), ["kind"]))


def test_every_public_test_is_in_the_catalogue():
    assert set(CASES) == PUBLIC


@pytest.mark.filterwarnings("ignore:`X` is not used")
@every
def test_fits_clones_pickles_and_describes_itself(name):
    case = CASES[name]
    test, before = case.make(), copy.deepcopy(case.data[:3])
    with pytest.raises(NotFittedError):
        test.summary()
    assert test.fit(*case.data) is test
    np.testing.assert_equal(case.data[:3], before)
    assert 0 < test.p_value_ <= 1
    assert isinstance(test.exact_, bool)
    assert test.confint_ is None or test.confint_.low <= test.effect_ <= test.confint_.high
    assert test.summary()["guarantee"].iloc[0].startswith(("finite-sample", "asymptotic"))
    assert not hasattr(clone(test), "p_value_")
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(test)).summary(), test.summary())
    assert name in estimator_html_repr(test)
    assert "{alternative}" not in type(test).__doc__
    if hasattr(test, "results_"):
        assert (test.results_["adjusted_p_value"] >= test.results_["p_value"]).all()
    with pytest.raises(ValueError, match="length"):
        test.fit(case.X, case.Y, case.A[:-1], case.design)
    assert not [attribute for attribute in vars(test) if attribute.endswith("_")]


@pytest.mark.filterwarnings("ignore:`X` is not used")
@every
@pytest.mark.parametrize("routing", [False, True])
def test_ends_a_pipeline(name, routing):
    case = CASES[name]
    with sklearn.config_context(enable_metadata_routing=routing):
        prefix = "" if routing else "test__"
        pipeline = Pipeline([("encode", encoder()), ("test", case.make())])
        pipeline.fit(frame(case.X), case.Y, **{f"{prefix}A": case.A, f"{prefix}design": case.design})
    alone = case.make().fit(encoder().fit_transform(frame(case.X)), *case.data[1:])
    np.testing.assert_equal(findings(pipeline[-1]), findings(alone))


LEARNERS = {
    "lightgbm": "lightgbm",
    "forest": RandomForestRegressor(4),
    "LGBMRegressor": LGBMRegressor(n_estimators=10, min_child_samples=3, verbose=-1),
    "by name": make_pipeline(make_column_transformer((StandardScaler(), ["x"])), Ridge()),
    "no encoder": make_pipeline(StandardScaler(), Ridge()),
    "search": GridSearchCV(Ridge(), {"alpha": [1, 10]}, cv=KFold(2, shuffle=True)),
    "counts": PoissonRegressor(),
    "classifier": LogisticRegression(),
}


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
# The catalogue's trial with attrition is too small to spare the units that its learner is trained on.
@pytest.mark.parametrize("name", [name for name in having("outcome_model") if name != "AlwaysReporterTest"])
@pytest.mark.filterwarnings("ignore:The test cannot reject at look")
@pytest.mark.parametrize("learner", LEARNERS)
def test_learners_swap_freely(name, learner):
    case = CASES[name]
    Y = np.median(case.Y, axis=0) < case.Y if learner in ("classifier", "counts") else case.Y
    test = case.make(outcome_model=LEARNERS[learner])._without_interval()
    adjusted = findings(test.fit(frame(case.X), Y, *case.data[2:]))
    plain = findings(
        case.make(outcome_model=None)
        ._without_interval()
        .fit(case.X if name in ("SubgroupTest", "HeterogeneityTest") else None, Y, *case.data[2:])
    )
    assert ((adjusted[0] > 0) & (adjusted[0] <= 1)).all()
    if name == "QuantileTest" and Y.dtype == bool:  # A tied quantile is not adjusted, but the exact test is.
        assert test.statistic_ != case.make(outcome_model=None).fit(None, Y, *case.data[2:]).statistic_
    else:
        assert not np.array_equal(adjusted[1], plain[1], equal_nan=True)


def test_a_classifier_gives_an_interval_for_a_binary_outcome_and_refuses_any_other():
    case = CASES["RandomizationTest"]
    test = case.make(outcome_model=LogisticRegression())
    adjusted, plain = (
        t.fit(case.X, case.Y > 0, *case.data[2:]).confint_ for t in (test, case.make(outcome_model=None))
    )
    assert np.ptp(adjusted) < np.ptp(plain)
    with pytest.raises(ValueError, match="classifier"):
        test.fit(*case.data)
