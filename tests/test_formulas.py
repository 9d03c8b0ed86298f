"""The manual's formulas, written out as a reader would, give the library's numbers."""

import numpy as np
import pytest
from scipy import stats

from sktest_rand import AlwaysReporterTest, ComplierTest, MultiArmTest, QuantileTest, RandomizationTest, RolloutTest
from sktest_rand._scores._covariance import shrunk_covariance
from sktest_rand.designs import BernoulliDesign, CompleteDesign, StaggeredDesign

QUICK = {"n_resamples": 199, "random_state": 0}


def residuals(values, *columns):
    regressors = np.column_stack([np.ones(len(values)), *columns])
    return values - regressors @ np.linalg.lstsq(regressors, values, rcond=None)[0]


def difference(values, A):
    return values[A == 1].mean() - values[A == 0].mean()


def neyman(values, A):
    return sum(values[arm == A].var(ddof=1) / np.sum(arm == A) for arm in (0, 1))


def test_two_arms_with_covariates():
    rng = np.random.default_rng(0)
    A, X = rng.permutation(200) < 60, rng.uniform(size=(200, 2))
    Y = X @ [3, -1] + A * rng.normal(1, 2, 200) + rng.normal(size=200)
    test = RandomizationTest(**QUICK).fit(X, Y, A, CompleteDesign())
    null, divisor = residuals(Y, X), difference(residuals(1.0 * A, X), A)
    estimate, draws = difference(null, A) / divisor, test.null_distribution_
    assert test.statistic_ == pytest.approx(difference(null, A) / np.sqrt(neyman(null, A)))
    assert test.p_value_ == pytest.approx(2 * (1 + np.sum(draws >= test.statistic_)) / 200)
    assert test.effect_ == pytest.approx(estimate)
    assert test.standard_error_ == pytest.approx(np.sqrt(neyman(residuals(Y - estimate * A, X), A)) / divisor)


def test_the_statistic_under_bernoulli_randomization():
    rng = np.random.default_rng(1)
    chances, weights = rng.uniform(0.3, 0.7, 200), rng.uniform(1, 2, 200)
    A, Y = rng.random(200) < chances, rng.normal(size=200)
    h = weights / np.where(A, chances, 1 - chances)
    means = [np.average(Y[arm], weights=h[arm]) for arm in (~A, A)]
    terms = h * (Y - np.where(A, *means[::-1])) / np.where(A, h[A].sum(), h[~A].sum())
    test = RandomizationTest(**QUICK).fit(None, Y, A, BernoulliDesign(chances), weights)
    assert test.statistic_ == pytest.approx((means[1] - means[0]) / np.linalg.norm(terms))
    leverages = h / np.where(A, h[A].sum(), h[~A].sum())
    assert test.standard_error_ == pytest.approx(np.sqrt(np.sum(terms**2 / (1 - leverages))))


def test_the_statistic_in_blocks():
    rng, sizes = np.random.default_rng(2), np.array([3, 3, 6, 9, 12, 30])
    blocks, A = np.repeat(np.arange(6), sizes), 1 * (np.arange(63) % 3 == 0)
    Y = blocks + A * rng.normal(size=6)[blocks] + rng.normal(size=63)
    overall, total, lost = difference(Y, A), 0.0, 0.0
    for block, n in enumerate(sizes):
        y, a, n1, n0 = Y[blocks == block], A[blocks == block], n // 3, n - n // 3
        odds = np.inf if n1 == 1 else (n0**2 / (n1 - 1) + n1**2 / (n0 - 1)) / n**2
        mix, within = 1 - 1 / (1 + odds), 0.0 if n1 == 1 else neyman(y, a)
        total += (n / 63) ** 2 * ((1 - mix) * within + mix * (difference(y, a) - overall) ** 2)
        lost += mix * (n / 63) ** 2
    test = RandomizationTest(**QUICK).fit(None, Y, A, CompleteDesign(blocks=blocks))
    assert test.statistic_ == pytest.approx(overall / np.sqrt(total / (1 - lost)))


def test_the_variance_and_its_degrees_of_freedom_for_unequal_clusters():
    rng = np.random.default_rng(3)
    sizes, arms = rng.integers(3, 9, 30), np.arange(30) < 12
    clusters = np.repeat(np.arange(30), sizes)
    A, Y = arms[clusters], rng.normal(size=30)[clusters] + rng.normal(size=len(clusters))
    rows_in_arm = np.where(arms, A.sum(), (~A).sum())
    values = np.bincount(clusters, Y - np.where(A, Y[A].mean(), Y[~A].mean())) / rows_in_arm
    leverages = sizes / rows_in_arm
    centring = np.eye(30) - leverages[:, None] * (arms[:, None] == arms)
    product = np.diag(1 / (1 - leverages)) @ centring @ np.diag(sizes / rows_in_arm**2) @ centring.T
    test = RandomizationTest(**QUICK).fit(None, Y, A, CompleteDesign(clusters=clusters))
    assert test.standard_error_ == pytest.approx(np.sqrt(np.sum(values**2 / (1 - leverages))))
    assert test.degrees_of_freedom_ == pytest.approx(np.trace(product) ** 2 / np.trace(product @ product))


def test_lifts_and_compliers_are_tests_of_no_effect_on_adjusted_outcomes():
    rng, A = np.random.default_rng(4), np.arange(200) % 2
    Y, received = rng.gamma(4, size=200), A * (rng.random(200) < 0.7)

    def statistic(outcomes, **options):
        return RandomizationTest(**QUICK, **options).fit(None, outcomes, A, CompleteDesign()).statistic_

    assert statistic(Y, scale="relative", null_effect=0.2) == pytest.approx(statistic(Y + 0.2 * (1 - A) * Y))
    test = ComplierTest(null_effect=0.5, **QUICK).fit(None, Y, A, CompleteDesign(), received=received)
    assert test.statistic_ == pytest.approx(statistic(Y - 0.5 * received))
    assert test.effect_ == pytest.approx(difference(Y, A) / difference(received, A))


def test_the_scores_of_a_quantile():
    Y, A = np.random.default_rng(5).normal(size=100), np.arange(100) % 2
    levels = (stats.rankdata(Y)[:, None] - 1 + np.linspace(0.005, 0.995, 100)) / 100
    scores = np.clip(0.5 + (levels - 0.7) / (2 * np.sqrt(0.7 * 0.3 / 100)), 0, 1).mean(axis=1)
    test = QuantileTest(0.7, **QUICK).fit(None, Y, A, CompleteDesign())
    assert test.statistic_ == pytest.approx(difference(scores, A) / np.sqrt(neyman(scores, A)), rel=1e-4)


def test_the_wald_statistic_of_several_arms():
    A = np.repeat([0, 1, 2], [20, 30, 40])
    Y = np.random.default_rng(6).normal(0, 1 + A)
    contrasts, arms = np.array([[1, -1, 0], [1, 0, -1]]), [Y[arm == A] for arm in range(3)]
    gaps, variance = contrasts @ [arm.mean() for arm in arms], np.diag([arm.var(ddof=1) / len(arm) for arm in arms])
    test = MultiArmTest(**QUICK).fit(None, Y, A, CompleteDesign())
    assert test.statistic_ == pytest.approx(gaps @ np.linalg.solve(contrasts @ variance @ contrasts.T, gaps))


def test_the_statistic_of_a_roll_out():
    rng, starts = np.random.default_rng(7), np.repeat([2, 3, 4, 5], 10)
    Y = rng.normal(size=(40, 1)) + rng.normal(size=(40, 5))
    treated = 1.0 * (starts[:, None] <= np.arange(1, 6))[:, :4]  # The last period has no controls.
    chances, centred = treated.mean(axis=0), Y - Y.mean(axis=0)
    root = np.linalg.cholesky(shrunk_covariance(centred, np.ones(Y.shape, bool))[:4, :4])
    innovations = np.linalg.solve(root, centred[:, :4].T).T
    scores = (root.T @ np.ones(4) * innovations * (treated - chances) / (1 - chances)).sum(axis=1)
    variance = sum(10 * scores[starts == start].var(ddof=1) for start in (2, 3, 4, 5))
    test = RolloutTest(**QUICK).fit(None, Y, starts, StaggeredDesign())
    assert test.statistic_ == pytest.approx(scores.sum() / np.sqrt(variance))


def test_lee_bounds():
    Y, A = np.random.default_rng(8).normal(size=80), np.arange(80) < 40
    Y[[0, 1, 40, 41, 42, 43, 44, 45]] = np.nan
    ordered, control = np.sort(Y[2:40]), np.nanmean(Y[40:])
    test = AlwaysReporterTest(confidence_level=None, **QUICK).fit(None, Y, A, CompleteDesign())
    assert test.lee_bounds_ == pytest.approx((ordered[:34].mean() - control, ordered[-34:].mean() - control))
