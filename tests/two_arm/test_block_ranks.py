"""Wilcoxon's signed-rank test and van Elteren's test."""

import numpy as np
import pytest
from scipy import stats

from sktest_rand import RandomizationTest
from sktest_rand.designs import BernoulliDesign, CompleteDesign

from ..helpers import Memorizer, arrangements, assert_ends_cross, assert_valid
from .test_validity import DESIGNS, p_values

PAIR, BLOCK = np.arange(24) // 2, np.repeat([0, 1, 2], [4, 5, 3])
IN_BLOCKS = np.array([1, 1, 0, 0, 1, 0, 0, 1, 0, 0, 1, 0])


def paired(first, second, **options):
    A, design = np.repeat([1, 0], len(first)), CompleteDesign(blocks=np.tile(np.arange(len(first)), 2))
    return RandomizationTest(statistic="signed_rank", **options).fit(None, np.r_[first, second], A, design)


def test_darwin(real_data):
    maize = real_data("paired_darwin_maize.csv")
    test = paired(maize["cross"], maize["self"], n_resamples=2**15)
    assert (round(test.p_value_, 4), test.statistic_) == (0.0413, 96)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_signed_ranks_against_scipy_with_ties_and_zeros(alternative):
    tenths = np.array([3, -1, 1, 0, 4, 3, 7, -3, 2, 0, 5])
    second = np.round(np.linspace(0.1, 90, 11), 1)
    test = paired(second + tenths / 10, second, alternative=alternative, confidence_level=None)
    theirs = stats.wilcoxon(tenths, alternative=alternative, method=stats.PermutationMethod(np.inf))
    assert test.p_value_ == pytest.approx(theirs.pvalue)
    assert test.statistic_ == stats.wilcoxon(tenths, alternative="greater").statistic


def test_the_estimate_and_the_interval_are_those_of_walshs_means():
    gaps = np.random.default_rng(0).normal(1, 2, 12)
    walsh, test = np.sort(np.add.outer(gaps, gaps)[np.triu_indices(12)]) / 2, paired(gaps + PAIR[::2], PAIR[::2])
    assert test.effect_ == pytest.approx(np.median(walsh))
    assert test.confint_ == pytest.approx((walsh[13], walsh[-14]))  # The published 5% point for 12 pairs is 13.


def van_elteren(Y, A):
    ranks = [stats.rankdata(Y[block == BLOCK]) / ((block == BLOCK).sum() + 1) - 0.5 for block in range(3)]
    return np.concatenate(ranks) @ A


def test_van_elteren_against_brute_force():
    Y = np.round(np.random.default_rng(1).normal(size=12) + IN_BLOCKS + 50 * BLOCK, 1)
    Y[5] = Y[4]
    test = RandomizationTest(statistic="van_elteren", alternative="greater")
    test.fit(None, Y, IN_BLOCKS, CompleteDesign(blocks=BLOCK))
    values = np.array([van_elteren(Y, A) for A in arrangements(IN_BLOCKS, BLOCK)])
    assert test.statistic_ == pytest.approx(van_elteren(Y, IN_BLOCKS))
    assert test.p_value_ == pytest.approx(np.mean(values >= test.statistic_ - 1e-9))
    below, above = (van_elteren(Y - (test.effect_ + step) * IN_BLOCKS, IN_BLOCKS) for step in (-1e-6, 1e-6))
    assert below > -1e-9 and above < 1e-9


def test_without_blocks_van_elteren_is_wilcoxons_rank_sum():
    Y = np.random.default_rng(2).normal(size=12)
    ours, plain = (
        RandomizationTest(statistic=name).fit(None, Y, IN_BLOCKS, CompleteDesign()) for name in ("van_elteren", "rank")
    )
    assert (ours.p_value_, ours.effect_, *ours.confint_) == pytest.approx(
        (plain.p_value_, plain.effect_, *plain.confint_)
    )


@pytest.mark.parametrize("model", ["linear", Memorizer()], ids=str)
class TestSize:
    @pytest.mark.parametrize("name", DESIGNS)
    def test_van_elteren(self, name, model):
        design, assignments, weights = DESIGNS[name]
        assert_valid(
            p_values(RandomizationTest(statistic="van_elteren", outcome_model=model), design, assignments), weights
        )

    @pytest.mark.parametrize("clusters", [np.arange(10), np.array([0, 0, 1, 2, 3, 3, 3, 4, 5, 6, 7, 8, 9, 9])])
    def test_signed_ranks(self, clusters, model):
        design = CompleteDesign(blocks=clusters // 2, clusters=clusters)
        test = RandomizationTest(statistic="signed_rank", outcome_model=model)
        assert_valid(p_values(test, design, arrangements([1, 0] * 5, PAIR[:10], clusters), 0.7))


@pytest.mark.parametrize("statistic", ["signed_rank", "van_elteren"])
def test_covariates_gaps_and_weights(statistic):
    rng, pair = np.random.default_rng(3), np.arange(80) // 2
    X, A, weights = rng.normal(size=(80, 1)), np.arange(80) % 2, rng.integers(1, 4, 80)
    Y = np.where(np.arange(80) == 7, np.nan, 3 * X[:, 0] + A + pair + rng.normal(size=80))
    test = RandomizationTest(statistic=statistic, missing="omit", n_resamples=199, random_state=0)
    rows, design = np.repeat(np.arange(80), weights), CompleteDesign(blocks=pair)
    repeated = test.fit(X[rows], Y[rows], A[rows], CompleteDesign(blocks=pair[rows], clusters=rows)).confint_
    unadjusted, confint = (test.fit(given, Y, A, design, weights).confint_ for given in (None, X))
    assert confint == pytest.approx(repeated)
    assert np.ptp(confint) < np.ptp(unadjusted) / 2
    test.set_params(confidence_level=None)
    assert_ends_cross(lambda at: test.set_params(null_effect=at).fit(X, Y, A, design, weights).p_value_, confint, 0.05)


@pytest.mark.parametrize("design", [CompleteDesign(), CompleteDesign(blocks=BLOCK), BernoulliDesign()], ids=repr)
def test_signed_ranks_need_pairs(design):
    with pytest.raises(ValueError, match="needs pairs"):
        RandomizationTest(statistic="signed_rank").fit(None, np.arange(12), IN_BLOCKS, design)
