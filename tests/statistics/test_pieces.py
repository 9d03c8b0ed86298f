"""The parts of the shared contrast, each against brute force or another library."""

import numpy as np
import pytest
from scipy.optimize import minimize
from statsmodels.stats.proportion import test_proportions_2indep as proportions_test

from sktest_rand._draws import Permutation
from sktest_rand._inference import ArmRows, BernsteinBound, CohortVariance, Events, Question, ScoreTest
from sktest_rand._scores import BlockBalance
from sktest_rand._scores._panel_scores import carried_innovations

from ..helpers import arrangements, coin_flips


@pytest.mark.parametrize("sizes", [[1, 5], [0, 3], [2, 3, 4], [1, 1, 9], [0, 1, 1, 1], [1, 2, 3, 4, 9]], ids=str)
@pytest.mark.parametrize("fixed", [True, False])
def test_balanced_centring_counts_every_row_once(sizes, fixed):
    n, units = len(sizes), np.repeat(np.arange(len(sizes)), sizes)
    balance = BlockBalance.of(units, 0 * units, np.zeros(n, int) if fixed else None, None)
    p = np.full(n, 1 / n) if fixed else np.linspace(0.2, 0.7, n)
    assignments, chances = (arrangements([1] + [0] * (n - 1)), None) if fixed else coin_flips(p)
    baseline, effects = np.random.default_rng(0).normal(0, 5, (2, len(units)))
    sums = [(A / p - (1 - A) / (1 - p))[units] @ balance(*[baseline + effects * A[units]] * 2) for A in assignments]
    assert np.average(sums, weights=chances) == pytest.approx(effects.sum())


def test_a_level_is_removed_unless_one_cluster_outweighs_its_block():
    for sizes, removed in (([2, 3, 4], True), ([0, 1, 1, 1], True), ([1, 1, 9], False)):
        units = np.repeat(np.arange(len(sizes)), sizes)
        balance = BlockBalance.of(units, 0 * units, np.zeros(len(sizes), int), None)
        assert np.allclose(balance(*[np.ones(len(units))] * 2), 0, atol=1e-3) == removed


def test_cohort_variance_is_neymans_and_serves_small_cohorts():
    rng, labels = np.random.default_rng(0), np.repeat([0, 1, 2, 3], [9, 5, 2, 1])
    scores, rows = rng.normal(1, 1, (17, 4)), np.array([rng.permutation(labels) for _ in range(3)], np.int16)
    found = CohortVariance(Permutation(labels, 0 * labels, 4), labels)(rows, scores)
    for row, (total, variance) in zip(rows, found.T, strict=True):
        own = scores[np.arange(17), row]
        expected = 9 * own[row == 0].var(ddof=1) + 5 * own[row == 1].var(ddof=1) + (own[row > 1] ** 2).sum()
        assert (total, variance) == pytest.approx((own.sum(), expected))


@pytest.mark.parametrize("usable", [[1, 1, 1, 1], [1, 0, 1, 1], [1, 1, 1, 0]], ids=str)
def test_roll_out_weights_are_the_least_variable_unbiased_ones(usable):
    root, chances = np.random.default_rng(0).normal(size=(4, 6)), np.array([0.2, 0.1, 0.3, 0.4])
    covariance, usable = root @ root.T, np.array(usable, bool)
    exposure = np.arange(1, 5) >= np.array([2, 3, 4, 5])[:, None]
    p = chances @ exposure
    ours = (
        (exposure - p)
        / (1 - p)
        @ carried_innovations(np.diag(usable * 1.0), np.tile(usable * 1.0, (4, 1)), covariance)[0].T
    )

    def weights(free):
        table = exposure * usable * 1.0
        table[~exposure & usable] = free
        return table

    best = minimize(
        lambda free: np.einsum("g,gs,st,gt", chances, weights(free), covariance, weights(free)),
        np.zeros((~exposure & usable).sum()),
        constraints={"type": "eq", "fun": lambda free: (chances @ weights(free))[usable]},
        tol=1e-12,
    )
    np.testing.assert_allclose(ours, weights(best.x), atol=1e-4)


@pytest.mark.parametrize("kind", ["complete", "blocks", "coins"])
@pytest.mark.parametrize("seed", range(3))
def test_bernsteins_bound_is_above_the_exact_tail(kind, seed):
    strata = {"complete": np.zeros(8, int), "blocks": np.arange(8) // 4, "coins": None}[kind]
    p = np.linspace(0.1, 0.8, 8) if strata is None else np.full(8, 0.25)
    assignments, chances = coin_flips(p) if strata is None else (arrangements([1, 0, 0, 0] * 2, strata), None)
    baseline = np.random.default_rng(seed).normal(size=8) ** (1 + seed)
    sums = (assignments - p) @ (baseline / (p * (1 - p)))
    bounds = [BernsteinBound(baseline + 3 * A, A * 1.0, p, strata, A, 0.0).tail(3, 1) for A in assignments]
    assert all(bound >= np.average(sums >= s - 1e-9, weights=chances) for bound, s in zip(bounds, sums, strict=True))
    assert min(bounds) < 1


@pytest.mark.filterwarnings("ignore:divide by")
@pytest.mark.parametrize(("events", "sizes"), [((200, 0), (9900, 100)), ((3, 9), (40, 25)), ((58, 30), (60, 30))])
def test_the_score_test_against_a_grid_search_and_statsmodels(events, sizes):
    Y = np.concatenate([np.arange(n) < k for k, n in zip(events, sizes, strict=True)]) * 1.0
    arm_rows = ArmRows(Y, np.repeat([False, True], sizes), np.ones(len(Y)), np.arange(len(Y)))
    test = ScoreTest(Events.find(arm_rows.sums), None, events[1] / sizes[1] - events[0] / sizes[0], 1.0, relative=False)
    for end in test.interval(Question(0.0, "two-sided", 0.05)):
        control = np.linspace(max(0, -end), min(1, 1 - end), 2_000_001)[1:-1]
        rates = np.array([control, control + end])
        likelihood = np.dot(events, np.log(rates)) + np.subtract(sizes, events) @ np.log1p(-rates)
        best = rates[:, likelihood.argmax()]
        variance = (best * (1 - best) / sizes).sum() * sum(sizes) / (sum(sizes) - 1)
        assert abs(events[1] / sizes[1] - events[0] / sizes[0] - end) / np.sqrt(variance) == pytest.approx(
            1.96, abs=0.005
        )
    theirs = proportions_test(events[1], sizes[1], events[0], sizes[0], method="score")
    assert test.p_value(0, "two-sided") == pytest.approx(theirs.pvalue)
