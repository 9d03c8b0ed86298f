"""Each shortcut gives what the long way does."""

import numpy as np
import pytest
from lightgbm import LGBMRegressor
from sklearn.linear_model import Ridge

import sktest_rand as sr
from sktest_rand._inference._statistics import _intervals
from sktest_rand._inference._statistics._arm_fit import solve_each
from sktest_rand.attrition import _table_method
from sktest_rand.datasets import make_attrition, make_stepped_wedge
from sktest_rand.designs import CompleteDesign, StaggeredDesign


def two_arms(n, seed=0, effect=0.2):
    rng = np.random.default_rng(seed)
    X, A = rng.normal(size=(n, 2)), rng.permutation(n) < 0.3 * n
    return X, 2 * np.abs(X[:, 0]) + effect * A + rng.normal(size=n), A, CompleteDesign()


@pytest.mark.parametrize(
    ("test", "data", "precision"),
    [
        (sr.RandomizationTest(outcome_model=Ridge()), two_arms(400), 0.01),
        (sr.RandomizationTest(outcome_model=Ridge(), alternative="less"), two_arms(400, effect=5), 0.01),
        (sr.RandomizationTest(outcome_model=Ridge(), scale="relative"), two_arms(400), 0.01),
        (sr.RandomizationTest(outcome_model=LGBMRegressor(n_estimators=20, verbose=-1)), two_arms(600), 0.15),
        (sr.RandomizationTest(statistic="rank"), two_arms(1500), 0.02),
        (sr.RandomizationTest(statistic="ks"), two_arms(1500), 0.1),
        (sr.RolloutTest(), make_stepped_wedge(1000, 5, effects=0.1, random_state=0), 0.01),
    ],
    ids=["ridge", "one-sided", "lift", "trees", "rank", "ks", "roll-out"],
)
def test_predicted_ends_are_those_of_the_full_search(test, data, precision, monkeypatch):
    predicted = test.set_params(n_resamples=999, random_state=0).fit(*data).randomization_confint_
    monkeypatch.setattr(_intervals.Predictions, "if_large", lambda *arguments, **keywords: None)
    searched = test.fit(*data).randomization_confint_
    assert predicted != searched
    assert predicted == pytest.approx(searched, abs=precision * min(abs(end - test.effect_) for end in searched))


@pytest.mark.parametrize("statistic", ["ks", "rank"])
def test_draws_that_tie_with_the_observed_value_do_not_end_an_interval(statistic):
    """With equal arms, many draws have the observed Kolmogorov-Smirnov distance."""
    for seed in range(110, 120):
        rng = np.random.default_rng(seed)
        A = rng.permutation(1000) % 2
        data = None, rng.normal(size=1000), A, CompleteDesign()
        test = sr.RandomizationTest(statistic=statistic, n_resamples=499, random_state=0)
        for end in test.fit(*data).confint_:
            assert 0.02 < test.set_params(null_effect=end, confidence_level=None).fit(*data).p_value_ < 0.09


@pytest.mark.filterwarnings("ignore")
def test_a_lift_over_a_mean_near_zero_stays_unbounded():
    rng = np.random.default_rng(23)
    starts = rng.choice([2, 3, 9], 1000, p=[0.98, 0.01, 0.01])
    test = sr.RolloutTest(statistic="efficient", scale="relative", n_resamples=999, random_state=0)
    assert test.fit(None, rng.normal(size=(1000, 4)), starts, StaggeredDesign()).confint_ == (-np.inf, np.inf)


@pytest.mark.filterwarnings("ignore:The search stopped")
@pytest.mark.parametrize("effect", [0, 0.6])
def test_certified_attrition_ends_are_those_of_the_full_search(effect, monkeypatch):
    data = make_attrition(300, effect=effect, shares=(0.65, 0.15, 0.2), random_state=0)
    test = sr.AlwaysReporterTest(method="bound", n_resamples=499, max_nodes=1, random_state=0)
    monkeypatch.setattr(_table_method, "can_branch", lambda *arguments: False)
    certified = test.fit(*data).confint_
    monkeypatch.setattr(_table_method, "certified_ends", lambda *arguments: None)
    searched = test.fit(*data).confint_
    assert certified.low <= searched.low < searched.high <= certified.high
    assert certified != searched
    assert np.ptp(certified) < 1.03 * np.ptp(searched)


def test_an_interval_takes_few_refits():
    fits = []

    class Counting(Ridge):
        def fit(self, X, y):
            fits.append(1)
            return super().fit(X, y)

    sr.RandomizationTest(outcome_model=Counting(), random_state=0).fit(*two_arms(1000))
    assert len(fits) <= 4 * 5


@pytest.mark.parametrize("rounding", [0, 1e-10])
@pytest.mark.parametrize(("n_draws", "k"), [(16, 3), (37, 20)])
def test_systems_solved_side_by_side_match_least_squares(n_draws, k, rounding):
    columns = np.random.default_rng(0).normal(size=(n_draws, 3 * k, k + 2)) / np.sqrt(3 * k)
    columns[-1, :, k - 1] = columns[-1, :, 0]
    systems = columns.transpose(0, 2, 1) @ columns[..., :k]
    systems[-1, 0, 0] -= rounding
    expected = [np.linalg.lstsq(table[:, :k], table[:, k:], rcond=1e-8)[0] for table in columns]
    np.testing.assert_allclose(solve_each(systems), np.transpose(expected), atol=1e-8)
