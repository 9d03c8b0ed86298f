"""The two-sided p-value by absolute value, as ri2 and coin give it."""

import numpy as np
import pytest

from sktest_rand import MultiOutcomeTest, RandomizationTest
from sktest_rand.designs import CompleteDesign

from ..helpers import Memorizer, arrangements, assert_ends_cross, assert_valid
from .test_answers import STATISTICS
from .test_validity import DESIGNS, p_values

Y, A = np.array([9.0, 2.5, 3.1, 1.2, 2.2, 0.4, 1.9, 2.8, 0.7]), (np.arange(9) < 3) * 1


def absolute(**options):
    return RandomizationTest(**{"two_sided": "absolute", "confidence_level": None} | options)


def test_unequal_blocks_of_clusters():
    Y = [8, 6, 2, 0, 3, 1, 1, 1, 2, 2, 0, 1, 0, 2, 2, 4, 1, 1]
    A = [1, 1, 0, 0, 1, 1, 0, 0, 1, 1, 1, 1, 0, 0, 1, 1, 0, 0]
    design = CompleteDesign(blocks=np.repeat([1, 2, 3], [4, 6, 8]), clusters=np.arange(18) // 2)
    test = absolute(statistic="difference").fit(None, Y, A, design)
    assert test.p_value_ == pytest.approx(7 / 36)
    assert test.summary()["alternative"].iloc[0] == "two-sided, by absolute value"


def gap(X, Y, A):
    return Y[A == 1].mean() - Y[A == 0].mean()


def welch(X, Y, A):
    return gap(X, Y, A) / np.sqrt(sum(Y[arm == A].var(ddof=1) / (arm == A).sum() for arm in (0, 1)))


@pytest.mark.parametrize(("statistic", "slow"), [("difference", gap), ("studentized", welch), (gap, gap)])
def test_against_brute_force(statistic, slow):
    values = np.array([slow(None, -Y, other) for other in arrangements(A)])
    test = absolute(statistic=statistic).fit(None, -Y, A, CompleteDesign())
    assert test.p_value_ == pytest.approx(np.mean(np.abs(values) >= abs(slow(None, Y, A)) - 1e-12))
    assert test.statistic_ == pytest.approx(slow(None, -Y, A))
    assert np.sort(test.null_distribution_) == pytest.approx(np.sort(values))


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize("model", ["linear", Memorizer()], ids=str)
def test_size(name, model):
    design, assignments, weights = DESIGNS[name]
    assert_valid(p_values(absolute(outcome_model=model), design, assignments), weights)


@pytest.mark.parametrize("statistic", [*STATISTICS, gap])
def test_the_interval_follows_the_convention(statistic):
    Y, A = np.random.default_rng(0).exponential(size=50), np.arange(50) < 12
    test = absolute(statistic=statistic, n_resamples=199, random_state=0, confidence_level=0.9)
    confint = test.fit(None, Y, A, CompleteDesign()).confint_
    test.set_params(confidence_level=None)
    assert_ends_cross(
        lambda at: test.set_params(null_effect=at).fit(None, Y, A, CompleteDesign()).p_value_, confint, 0.1
    )


def test_one_sided_tests_ignore_it_and_wrappers_keep_it():
    lower = absolute(alternative="less").fit(None, Y, A, CompleteDesign())
    assert lower.p_value_ == lower.set_params(two_sided="doubled").fit(None, Y, A, CompleteDesign()).p_value_ > 0.5
    both = MultiOutcomeTest(absolute()).fit(None, {"up": Y, "down": -Y}, A, CompleteDesign())
    assert both.p_value_ == pytest.approx(absolute().fit(None, Y, A, CompleteDesign()).p_value_)
