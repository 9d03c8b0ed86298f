"""The standard error and its degrees of freedom, against textbook formulas and brute force."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.linalg import fractional_matrix_power

from sktest_rand import LagEffectTest, RandomizationTest, RolloutTest, SwitchbackAverageTest, SwitchbackTest
from sktest_rand.designs import CompleteDesign, StaggeredDesign, SwitchbackDesign

from ..helpers import arrangements

pytestmark = pytest.mark.filterwarnings("ignore:One randomized unit dominates")
QUICK = {"n_resamples": 199, "random_state": 0}


def fit(Y, A, X=None, weights=None, statistic="studentized", **design):
    return RandomizationTest(statistic=statistic, **QUICK).fit(X, Y, A, CompleteDesign(**design), weights)


def bell_mccaffrey(Y, A, clusters):
    """The CR2 error of a difference in means and its degrees of freedom, by whole matrices."""
    Z = np.column_stack([np.ones(len(A)), A])
    solver = np.linalg.pinv(Z)
    left, columns = np.eye(len(A)) - Z @ solver, []
    for rows in (clusters == cluster for cluster in np.unique(clusters)):
        columns.append(left[:, rows] @ fractional_matrix_power(left[rows][:, rows], -0.5).real @ solver[1, rows])
    eigenvalues = np.linalg.eigvalsh(np.array(columns) @ np.array(columns).T)
    return np.linalg.norm(np.array(columns) @ Y), eigenvalues.sum() ** 2 / (eigenvalues**2).sum()


@pytest.mark.parametrize("largest", [1, 9])
@pytest.mark.parametrize("seed", range(3))
def test_without_blocks_it_is_cr2_with_bell_and_mccaffreys_degrees(largest, seed):
    rng = np.random.default_rng(seed)
    clusters = np.repeat(np.arange(17), rng.integers(1, largest + 1, 17))
    Y, A = rng.exponential(size=len(clusters)), 1 * (clusters < 5)
    test = fit(Y, A, clusters=clusters)
    assert (test.standard_error_, test.degrees_of_freedom_) == pytest.approx(bell_mccaffrey(Y, A, clusters))


def test_for_pairs_it_is_the_paired_t_test():
    Y, A = np.random.default_rng(0).normal(size=24), np.arange(24) % 2
    test, paired = fit(Y, A, blocks=np.arange(24) // 2), stats.ttest_rel(Y[1::2], Y[::2])
    assert (test.effect_ / test.standard_error_, test.degrees_of_freedom_) == pytest.approx((paired.statistic, 11))
    assert test.average_p_value_ == pytest.approx(max(test.p_value_, paired.pvalue))


def test_in_blocks_it_is_neymans():
    Y, A, blocks = np.random.default_rng(0).normal(size=30), 1 * (np.arange(30) % 10 < 3), np.arange(30) // 10
    cells = [Y[(blocks == block) & (arm == A)] for block in range(3) for arm in (0, 1)]
    assert fit(Y, A, blocks=blocks).standard_error_ ** 2 == pytest.approx(sum(stats.sem(y) ** 2 for y in cells) / 9)


def test_for_lin_it_is_hc2():
    """They differ only in that the scaled residuals are centred again."""
    rng, A = np.random.default_rng(0), 1 * (np.arange(60) < 20)
    X = rng.exponential(size=(60, 2))
    Y, centred = X[:, 0] * (1 + A) + rng.normal(size=60), X - X.mean(axis=0)
    theirs = sm.OLS(Y, np.column_stack([A, np.ones(60), centred, A[:, None] * centred])).fit(cov_type="HC2")
    test = fit(Y, A, X, statistic="lin")
    assert (test.effect_, test.standard_error_) == pytest.approx((theirs.params[0], theirs.bse[0]), rel=2e-3)


@pytest.mark.parametrize("labels", [[1, 0, 0] * 3, [1, 1, 0, 0] * 2, [1, 0] * 5], ids=str)
@pytest.mark.filterwarnings("ignore:The 95% interval is infinite")
def test_it_is_unbiased_for_a_constant_effect(labels):
    blocks = np.arange(len(labels)) // {9: 3, 8: 4, 10: 2}[len(labels)]
    baseline = np.random.default_rng(0).normal(size=len(labels)) + 5 * blocks
    fits = [fit(baseline + A, A, blocks=blocks) for A in arrangements(labels, blocks)]
    assert np.mean([test.standard_error_**2 for test in fits]) == pytest.approx(np.var([test.effect_ for test in fits]))


@pytest.mark.parametrize("family", [RolloutTest, LagEffectTest, SwitchbackTest, SwitchbackAverageTest])
def test_every_family_gives_welchs_error_for_two_arms(family):
    Y, A = np.random.default_rng(0).normal(size=40), 1 * (np.arange(40) % 4 == 0)
    if family in (RolloutTest, LagEffectTest):
        test, expected = family(**QUICK).fit(None, Y[:, None], 2 - A, StaggeredDesign()), fit(Y, A)
    else:
        test, expected = (
            family(outcome_model=None, **QUICK).fit(None, Y, A, SwitchbackDesign.regular(40, 1, 0.25)),
            fit(Y, A),
        )
    assert (test.effect_, test.standard_error_) == pytest.approx((expected.effect_, expected.standard_error_))
    assert test.degrees_of_freedom_ == pytest.approx(expected.degrees_of_freedom_)
