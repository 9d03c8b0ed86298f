"""A linear model must not discount the effects of units with unusual covariates."""

import re
import warnings

import numpy as np
import pytest

import sktest_rand as sr
from sktest_rand._data import Covariates
from sktest_rand._scores import Adjustment
from sktest_rand.designs import CompleteDesign, StaggeredDesign, SwitchbackDesign

from .helpers import arrangements, assert_ends_cross, assert_valid

QUICK = {"n_resamples": 19, "confidence_level": None, "random_state": 0}


def customers(rng, n, n_weeks):
    """Past weeks' spend, this week's, and effects that grow with it and average 0."""
    sizes = rng.lognormal(size=n)
    baseline = sizes * rng.lognormal(0, 0.1, n)
    return sizes[:, None] * rng.lognormal(0, 0.3, (n, n_weeks)), baseline, 0.5 * (baseline - baseline.mean())


def two_arms(rng, design=None):
    X, baseline, effects = customers(rng, 500, 20)
    A = (design := design or CompleteDesign(n_units=500)).sample(1, rng)[0]
    return X, baseline + effects * A, A, design


def clusters(rng):
    sizes = np.ceil(rng.lognormal(1, 0.8, 300)).astype(int)
    cluster = np.repeat(np.arange(300), sizes)
    A, effects = (design := CompleteDesign(clusters=cluster)).sample(1, rng)[0], np.log(sizes)[cluster]
    return rng.normal(size=(300, 45))[cluster], rng.normal(0, 0.3, len(A)) + (effects - effects.mean()) * A, A, design


def wedge(rng):
    X, baseline, effects = customers(rng, 500, 20)
    A = (design := StaggeredDesign(cohort_sizes={1: 125, 2: 125, 4: 250})).sample(1, rng)[0]
    Y = baseline[:, None] * rng.lognormal(0, 0.05, (500, 3)) + effects[:, None] * (np.arange(1, 4) >= A[:, None])
    return X, Y, A, design


def with_history(rng):
    Y, _, effects = customers(rng, 300, 18)
    A = (design := StaggeredDesign(cohort_sizes={16: 60, 17: 60, 18: 60, 19: 120})).sample(1, rng)[0]
    return None, Y + effects[:, None] * (np.arange(1, 19) >= A[:, None]), A, design


@pytest.mark.filterwarnings("ignore:The covariates predict the assignment")  # By chance, among many runs.
@pytest.mark.parametrize(
    ("test", "simulate"),
    [
        (sr.RandomizationTest, two_arms),
        (sr.RandomizationTest, lambda rng: two_arms(rng, CompleteDesign(blocks=np.arange(500) // 2))),
        (sr.RandomizationTest, clusters),
        (sr.RolloutTest, wedge),
        (sr.LagEffectTest, with_history),
        (sr.SwitchbackTest, lambda rng: two_arms(rng, SwitchbackDesign.regular(500, 1))),
    ],
    ids=["two arms", "pairs", "clusters", "roll-out", "lag", "switchback"],
)
def test_the_bias_is_small_beside_the_error(test, simulate):
    found = [test(**QUICK).fit(*simulate(np.random.default_rng(seed))).effect_ for seed in range(60)]
    assert abs(np.mean(found)) < 0.8 * np.std(found)


def test_residuals_are_those_of_leaving_each_unit_out():
    rng = np.random.default_rng(0)
    X, Y, weights = rng.normal(size=(40, 4)), rng.normal(size=40), rng.uniform(1, 2, 40)
    rows, expected = np.column_stack([np.ones(40), X]) * np.sqrt(weights)[:, None], []
    for unit in range(40):
        slopes = np.linalg.lstsq(np.delete(rows, unit, 0), np.delete(Y * np.sqrt(weights), unit), rcond=None)[0]
        expected.append(Y[unit] - slopes[0] - X[unit] @ slopes[1:])
    found = Adjustment("linear", Covariates(X), 0, None, weights=weights, tolerated_bias=0)(Y)
    plain = Adjustment("linear", Covariates(X), 0, None, weights=weights)(Y)
    assert 1 - np.corrcoef(found, expected)[0, 1] < 0.05 * (1 - np.corrcoef(plain, expected)[0, 1])


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
def test_size_by_enumeration(monkeypatch):
    monkeypatch.setattr("sktest_rand._inference._comparisons._comparison.TOLERATED_BIAS", 0.0)
    X, baseline, _ = customers(np.random.default_rng(0), 9, 2)
    test = sr.RandomizationTest(null_effect=5, confidence_level=None)
    every = arrangements([1] * 4 + [0] * 5)
    assert_valid([test.fit(X, baseline + 5 * A, A, CompleteDesign()).p_value_ for A in every], reaches=0.02)


def test_one_wild_value_leaves_the_ancova_coefficient():
    rng = np.random.default_rng(0)
    x, A = rng.normal(size=200), rng.permutation(200) % 2
    Y, x[0] = 3 * x + A + rng.normal(size=200), 18
    expected = np.linalg.lstsq(np.column_stack([A, np.ones(200), x]), Y, rcond=None)[0][0]
    assert sr.RandomizationTest(**QUICK).fit(x, Y, A, CompleteDesign()).effect_ == pytest.approx(expected)


def test_a_dozen_sites_keep_plain_least_squares(monkeypatch):
    rng = np.random.default_rng(143)
    starts = 2 + rng.permutation(12) % 6
    data = None, 2 * rng.normal(size=(12, 1)) + rng.normal(size=(12, 7)), starts, StaggeredDesign()
    found = sr.LagEffectTest(**QUICK).fit(*data).effect_
    monkeypatch.setattr("sktest_rand._inference._comparisons._comparison.TOLERATED_IF_POOLED", np.inf)
    assert found == sr.LagEffectTest(**QUICK).fit(*data).effect_


def test_the_interval_still_inverts_the_test():
    data, test = two_arms(np.random.default_rng(0)), sr.RandomizationTest(n_resamples=999, random_state=0)
    assert_ends_cross(lambda at: test.set_params(null_effect=at).fit(*data).p_value_, test.fit(*data).confint_, 0.05)


def test_a_holdout_that_lacks_the_large_units_is_warned_of_and_the_advice_works():
    rng = np.random.default_rng(0)
    sizes, A = np.sort(rng.lognormal(0, 1.5, 2000)), np.ones(2000, int)
    A[rng.choice(1920, 200, replace=False)] = 0
    baseline = sizes * rng.lognormal(0, 0.1, 2000)
    data, truth = (sizes, baseline * (1 + 0.5 * A), A, CompleteDesign()), 0.5 * baseline.mean()
    with pytest.warns(UserWarning, match="One randomized unit dominates"):
        assert sr.RandomizationTest(random_state=0).fit(*data).confint_.high < truth
    low, high = sr.RandomizationTest(statistic="lin", random_state=0).fit(*data).confint_
    assert low < truth < high


@pytest.mark.filterwarnings("error")
def test_a_holdout_with_a_constant_effect_is_not():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        X, A = rng.lognormal(size=(1000, 3)), rng.permutation(1000) < 900
        X[0, 1] = 9999
        test = sr.RandomizationTest(n_resamples=99, random_state=0)
        assert not test.fit(X, X[:, 0] + A + rng.normal(size=1000), A, CompleteDesign()).summary()["cautions"].item()


def towns(seed, slope, n_towns=40):
    """Towns of very unequal size, whose effects are 5 plus `slope` times the size. Also return the average effect."""
    rng = np.random.default_rng(seed)
    design = StaggeredDesign(cohort_sizes=dict.fromkeys([3, 6, 9, 13], n_towns // 4))
    sizes, A = 900 / (1 + np.arange(n_towns) % 40), design.sample(1, rng)[0]
    effects = (5 + slope * sizes[:, None]) * (np.arange(1, 13) >= A[:, None])
    return (sizes, sizes[:, None] + effects + rng.normal(size=effects.shape), A, design), 5 + slope * sizes.mean()


def fit_towns(seed, slope, **options):
    """Return the estimate, the one that a warning gives or else None, and whether the interval covers."""
    experiment, truth = towns(seed, slope, **options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        test = sr.RolloutTest(n_resamples=99, random_state=0).fit(*experiment)
    found = re.search(r"moves the estimate to ([\d.]*\d)", " ".join(str(one.message) for one in caught))
    return test.effect_, found and float(found[1]), test.confint_.low < truth < test.confint_.high


def test_a_roll_out_warns_of_absorbed_effects_and_removes_most_of_their_bias():
    fits, truth = [fit_towns(seed, slope=0.2) for seed in range(60)], towns(0, 0.2)[1]
    errors, corrected = np.array([(effect, told) for effect, told, _ in fits if told is not None]).T - truth
    assert errors.mean() < -3 * errors.std() / np.sqrt(len(errors))
    assert abs(corrected.mean()) < abs(errors.mean()) / 2
    assert np.mean([covers or told is not None for _, told, covers in fits]) >= 0.95


@pytest.mark.parametrize(("slope", "n_towns"), [(0, 40), (0.2, 4000)], ids=["one effect", "many towns"])
def test_a_roll_out_seldom_warns_if_there_is_no_bias(slope, n_towns):
    assert sum(fit_towns(seed, slope, n_towns=n_towns)[1] is not None for seed in range(20)) <= 2
