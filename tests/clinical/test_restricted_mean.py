"""The restricted mean's statistic is its studentized estimate under every draw."""

import numpy as np
import pytest
from lifelines import KaplanMeierFitter
from lifelines.utils import restricted_mean_survival_time
from scipy import stats

from sktest_rand import RandomizationTest, SurvivalTest
from sktest_rand.designs import BernoulliDesign, CompleteDesign

from ..helpers import arrangements

pytestmark = pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
QUICK = {"n_resamples": 199, "random_state": 0}


def crossing(rng, A, early=0.4):
    """Only the treated drop out. With the default share of early events, both restricted means up to 10 are 6.4."""
    u, n = rng.random(len(A)), len(A)
    time = np.where(A, np.where(u < early, rng.uniform(0, 2, n), 99), np.where(u < 0.9, rng.uniform(4, 8, n), 99))
    end = np.minimum(12, np.where(A, rng.exponential(7, n), 12))
    return np.column_stack([np.minimum(time, end), time <= end])


def test_a_one_sided_p_value_follows_the_estimate():
    A = np.arange(4000) % 2
    Y = crossing(np.random.default_rng(0), A, early=0.33)
    less, greater = (
        SurvivalTest("restricted_mean", 10, alternative=side, **QUICK).fit(None, Y, A, CompleteDesign())
        for side in ("less", "greater")
    )
    assert less.effect_ > 3 * less.standard_error_
    assert less.statistic_ == pytest.approx(less.effect_ / less.standard_error_)
    assert less.p_value_ > 0.98 and greater.p_value_ < 0.02


def test_equal_restricted_means_are_seldom_rejected():
    rng, A = np.random.default_rng(1), (np.arange(600) < 200) * 1
    test = SurvivalTest("restricted_mean", 10, confidence_level=None, n_resamples=99, random_state=0)
    rejections = sum(test.fit(None, crossing(rng, A), A, CompleteDesign()).p_value_ <= 0.05 for _ in range(150))
    assert rejections <= stats.binom.ppf(0.999, 150, 0.05)


def test_every_draw_has_the_difference_of_lifelines():
    times, events = np.array([1, 2, 2, 3, 4, 6, 7.0]), np.array([1, 1, 0, 1, 0, 1, 0])
    A = np.array([1, 0, 1, 0, 0, 1, 0])

    def area(rows):
        return restricted_mean_survival_time(KaplanMeierFitter().fit(times[rows], events[rows]), 5)

    test = SurvivalTest("restricted_mean", 5, statistic="difference").fit(
        None, np.c_[times, events], A, CompleteDesign()
    )
    expected = [area(draw == 1) - area(draw == 0) for draw in arrangements(A)]
    np.testing.assert_allclose(np.sort(test.null_distribution_), np.sort(expected), atol=1e-12)


@pytest.mark.parametrize("kind", ["blocks", "pairs", "clusters", "coins"])
def test_without_censoring_it_is_the_test_of_capped_times(kind):
    rng, rows = np.random.default_rng(2), np.arange(120)
    design = {
        "blocks": CompleteDesign(blocks=rows // 30, n_treated=10),
        "pairs": CompleteDesign(blocks=rows // 2, n_treated=1),
        "clusters": CompleteDesign(clusters=rng.integers(30, size=120), n_treated=12),
        "coins": BernoulliDesign(rng.uniform(0.3, 0.7, 120)),
    }[kind]
    X, A, weights = rng.normal(size=(120, 1)), design.sample(random_state=0)[0], rng.uniform(1, 2, 120)
    times = rng.exponential(np.exp(X[:, 0]))
    survival = SurvivalTest("restricted_mean", 1.5, **QUICK).fit(X, np.c_[times, times > 0], A, design, weights)
    capped = RandomizationTest(**QUICK).fit(X, np.minimum(times, 1.5), A, design, weights)
    np.testing.assert_allclose(survival.null_distribution_, capped.null_distribution_, atol=0.15, rtol=0.1)
