"""`fit` notices covariates that predict the assignment."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.pipeline import Pipeline

from sktest_rand import MinPSearch, MultiArmTest, RandomizationTest, RolloutTest, SequentialTest, SubgroupTest
from sktest_rand.designs import BernoulliDesign, CompleteDesign, StaggeredDesign
from sktest_rand.exceptions import AssumptionWarning

QUICK = {"n_resamples": 499, "random_state": 0}


def warned(fit):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit()
    return any("predict the assignment" in str(one.message) for one in caught)


@pytest.mark.parametrize(
    ("test", "arms", "design"),
    [
        (RandomizationTest(**QUICK), ["control", "treated"], BernoulliDesign()),
        (RandomizationTest(**QUICK), [0, 1], CompleteDesign(blocks=np.arange(600) // 6)),
        (MultiArmTest(**QUICK), [0, 1, 2], CompleteDesign()),
        (RolloutTest(**QUICK), [1, 2, 3], StaggeredDesign()),
        (MinPSearch(RandomizationTest(**QUICK), {"statistic": ["studentized", "lin"]}), [0, 1], CompleteDesign()),
        (SubgroupTest(RandomizationTest(**QUICK), np.arange(600) // 100), [0, 1], CompleteDesign()),
    ],
)
def test_a_covariate_measured_after_treatment_is_named(test, arms, design):
    rng, codes = np.random.default_rng(0), np.arange(600) % len(arms)
    X = pd.DataFrame({"age": rng.normal(size=600), "visits": rng.normal(size=600) + 0.6 * (codes == 1)})
    Y = X["visits"].to_numpy()[:, None] + rng.normal(size=(600, 3))
    with pytest.warns(AssumptionWarning, match="most in 'visits' of `X`.*after treatment.*SelectKBest"):
        test.fit(X, Y if isinstance(test, RolloutTest) else Y[:, 0], np.array(arms)[codes], design)
    assert "only if treatment cannot affect the covariates" in test.summary()["guarantee"].item()


@pytest.mark.parametrize("wrapped", [False, True])
def test_many_small_imbalances_from_a_supervised_step_add_up(wrapped):
    pipeline = Pipeline([("best", SelectKBest(f_regression, k=10)), ("test", RandomizationTest(**QUICK))])
    found = []
    for rng in map(np.random.default_rng, range(20)):
        X, A = rng.normal(size=(100, 500)), rng.permutation(100) % 2
        Y, search = 2 * A + rng.normal(size=100), MinPSearch(pipeline, {"best__k": [10]})
        arguments = (
            {"A": A, "design": CompleteDesign()} if wrapped else {"test__A": A, "test__design": CompleteDesign()}
        )
        found.append(warned(lambda: (search if wrapped else pipeline).fit(X, Y, **arguments)))  # noqa: B023
    assert np.mean(found) >= 0.8


@pytest.mark.parametrize("kind", ["skewed", "clusters", "unequal chances", "wide"])
def test_sound_experiments_are_left_alone(kind):
    test, found = RandomizationTest(confidence_level=None, **QUICK), []
    for rng in map(np.random.default_rng, range(200)):
        X, design = rng.lognormal(0, 2, (120, 40 if kind == "wide" else 3)), CompleteDesign(n_treated=20, n_units=120)
        if kind == "clusters":
            clusters = np.append(np.arange(20), rng.integers(20, size=100))
            X, design = X + 50 * rng.normal(size=(20, 3))[clusters], CompleteDesign(clusters=clusters, n_treated=10)
        elif kind == "unequal chances":
            design = BernoulliDesign(np.where(X[:, 0] > 1, 0.8, 0.2))
        A = design.sample(1, random_state=rng)[0]
        Y = X[:, 0] + A * (3 + X[:, 1]) + rng.normal(size=120)
        found.append(warned(lambda: test.fit(X, Y, A, design)))  # noqa: B023
    assert np.mean(found) <= 0.01


def test_a_category_of_many_levels_is_checked_too():
    rng, test = np.random.default_rng(0), RandomizationTest(confidence_level=None, **QUICK)
    A, noise = rng.permutation(400) % 2, rng.normal(size=400)
    for shift in (0, 2):
        X = pd.DataFrame({"stage": pd.qcut(noise + shift * A, 40).astype(str)})
        Y = noise + 2 * A + rng.normal(size=400)
        assert warned(lambda: test.fit(X, Y, A, CompleteDesign())) == bool(shift)  # noqa: B023


def test_a_sequential_test_checks_within_its_looks():
    rng, week = np.random.default_rng(0), np.arange(900) // 300
    A = 1 * (rng.random(900) < np.array([0.1, 0.3, 0.5])[week])  # The share and the covariate both rise over time.
    test, X = SequentialTest(RandomizationTest(**QUICK), n_looks=3, spending="pocock"), week + rng.normal(size=900)
    Y = X + rng.normal(size=900)
    assert not warned(lambda: test.fit(X, Y, A, CompleteDesign(), week))
    assert warned(lambda: test.fit(X + A, Y + A, A, CompleteDesign(), week))


@pytest.mark.parametrize("n_rows", [50, 5000])
@pytest.mark.parametrize("rare", [False, True])
def test_an_outcome_that_was_left_among_the_covariates_is_named(rare, n_rows):
    rng, A = np.random.default_rng(0), np.arange(n_rows) % 2
    Y = 1.0 * np.isin(np.arange(n_rows), [7, 14]) if rare else rng.normal(size=n_rows)
    X, Y[3] = pd.DataFrame({"age": rng.normal(size=n_rows), "scaled": 3 - 2 * Y}), np.nan
    test = RandomizationTest(missing="omit", confidence_level=None, **QUICK)
    with pytest.warns(AssumptionWarning, match="Column 'scaled' of `X` reproduces the outcome"):
        assert test.fit(X, Y, A, CompleteDesign()).effect_ == pytest.approx(0, abs=1e-9)
    X.loc[11, "scaled"] += 1  # One row that differs, even outside the first sample of rows, makes it a covariate.
    test.fit(X, Y, A, CompleteDesign())
