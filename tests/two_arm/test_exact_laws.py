"""Tied and whole-number scores get their exact law, where there are too many assignments to list."""

import itertools

import numpy as np
import pytest
from scipy import stats

from sktest_rand import MinPSearch, MultiOutcomeTest, RandomizationTest
from sktest_rand._inference._comparisons import _randomization
from sktest_rand.designs import BernoulliDesign, CompleteDesign

from ..helpers import arrangements, assert_valid, coin_flips, tiny_designs

pytestmark = [tiny_designs, pytest.mark.filterwarnings("ignore:.*(events|interval|fits these data badly)")]


def fit(Y, A, design=None, **parameters):
    test = RandomizationTest(**{"confidence_level": None} | parameters).fit(None, Y, A, design or CompleteDesign())
    assert test.exact_
    return test


def table(*counts):
    """Outcomes and arms, from the events and non-events of the treated, and then of the controls."""
    return np.repeat([1, 0, 1, 0], counts), np.repeat([1, 1, 0, 0], counts)


@pytest.mark.parametrize("statistic", ["studentized", "difference", "rank"])
@pytest.mark.parametrize("counts", [(12, 28, 5, 55), (70, 30, 20, 180), (560, 29_440, 900, 59_100)])
def test_fishers_exact_test(counts, statistic):
    for alternative in ("greater", "less"):
        expected = stats.fisher_exact(np.reshape(counts, (2, 2)), alternative).pvalue
        found = fit(*table(*counts), statistic=statistic, alternative=alternative).p_value_
        assert found == pytest.approx(expected, rel=1e-8, abs=0)


def test_the_exact_test_of_mantel_and_haenszel():
    """With equal shares treated, the statistic is the number of treated events, a sum of hypergeometric counts."""
    tables = [(9, 11, 12, 28), (30, 70, 41, 159), (2, 3, 1, 9), (4, 6, 9, 11)]
    Y, A = np.hstack([table(*counts) for counts in tables])
    law = np.ones(1)
    for a, b, c, d in tables:
        law = np.convolve(law, stats.hypergeom(a + b + c + d, a + c, a + b).pmf(np.arange(a + b + 1)))
    design = CompleteDesign(blocks=np.repeat(np.arange(4), np.sum(tables, axis=1)))
    found = fit(Y, A, design, statistic="difference", alternative="greater").p_value_
    assert found == pytest.approx(law[Y @ A :].sum(), rel=1e-9)


@pytest.mark.parametrize(("n_treated", "effect"), [(100, 0.3), (30, 0.2), (150, 3.0)])
def test_wilcoxons_exact_test(n_treated, effect):
    A = np.arange(200) < n_treated
    Y = np.random.default_rng(0).normal(size=200) + effect * A
    expected = stats.mannwhitneyu(Y[A], Y[~A], method="exact").pvalue
    assert fit(Y, A, statistic="rank").p_value_ == pytest.approx(expected, rel=1e-8, abs=0)


def test_the_exact_rank_interval_ends_at_the_classical_order_statistics():
    A = np.arange(45) < 20
    Y = np.random.default_rng(0).normal(size=45) + A
    gaps = np.sort(np.subtract.outer(Y[A], Y[~A]).ravel())
    middles = (gaps[1:] + gaps[:-1]) / 2
    accepted = np.flatnonzero(stats.mannwhitneyu(Y[A] - middles[:, None], Y[~A], method="exact", axis=-1).pvalue > 0.05)
    found = fit(Y, A, statistic="rank", confidence_level=0.95).confint_
    assert found == pytest.approx(gaps[[accepted[0], accepted[-1] + 1]], abs=1e-6)


def test_the_exact_signed_rank_test():
    Y = np.random.default_rng(0).normal(size=(40, 2)) + np.array([0, 0.5])
    found = fit(Y.ravel(), np.arange(80) % 2, CompleteDesign(blocks=np.arange(80) // 2), statistic="signed_rank")
    assert found.p_value_ == pytest.approx(stats.wilcoxon(Y[:, 1], Y[:, 0], method="exact").pvalue, rel=1e-9)


SMALL = {
    "equal arms": CompleteDesign(n_units=16),
    "unequal arms": CompleteDesign(n_units=17, n_treated=6),
    "blocks": CompleteDesign(blocks=np.arange(19) // 10, n_treated={0: 5, 1: 3}),
    "pairs": CompleteDesign(blocks=np.arange(26) // 2),
    "clusters": CompleteDesign(clusters=np.repeat(np.arange(16), [1, 2] * 8)),
    "coins": BernoulliDesign(np.repeat([0.3, 0.6], 7)),
}


@pytest.mark.parametrize("statistic", ["studentized", "difference", "rank"])
@pytest.mark.parametrize("design", SMALL.values(), ids=SMALL)
def test_exact_laws_equal_the_list_of_assignments(design, statistic):
    n_exact = 0
    for seed, (n_values, sides) in enumerate(itertools.product([2, 3], ["doubled", "absolute"])):
        A = design.sample(1, seed)[0]
        Y = 0.1 * np.random.default_rng(seed).integers(n_values, size=len(A)) + 1000
        options = {"statistic": statistic, "two_sided": sides, "confidence_level": None}
        listed = fit(Y, A, design, n_resamples=10**5, **options)
        found = RandomizationTest(n_resamples=4999, random_state=0, **options).fit(None, Y, A, design)
        n_exact += found.exact_
        assert found.p_value_ == pytest.approx(listed.p_value_, abs=1e-9 if found.exact_ else 0.05)
        assert found.statistic_ == pytest.approx(listed.statistic_, abs=1e-8)
    assert n_exact >= 2


@pytest.mark.parametrize("statistic", ["studentized", "rank"])
def test_size_by_enumeration(statistic):
    Y, blocks = np.array([0, 0, 1, 1, 1, 0, 3, 3, 0, 0, 3]), np.repeat([0, 1], [5, 6])
    every = arrangements([1, 1, 0, 0, 0, 1, 1, 1, 0, 0, 0], blocks)
    options = {"statistic": statistic, "n_resamples": 99, "alternative": "greater"}
    assert_valid([fit(Y, A, CompleteDesign(blocks=blocks), **options).p_value_ for A in every])
    flips, chances = coin_flips(p := [0.3] * 4 + [0.6] * 4)
    both = np.ptp(flips, axis=1) > 0
    p_values = np.ones(len(flips))
    p_values[both] = [fit(Y[:8] > 0, A, BernoulliDesign(p), **options).p_value_ for A in flips[both]]
    assert_valid(p_values, chances)


def test_the_null_distribution_stands_for_the_law_and_there_is_no_monte_carlo_error():
    test = fit(*table(12, 28, 5, 55), statistic="difference", alternative="greater")
    assert np.mean(test.null_distribution_ >= test.statistic_ - 1e-12) == pytest.approx(test.p_value_, abs=1e-4)
    assert test.summary()["monte_carlo_error"].item() == 0


def test_the_interval_agrees_with_the_exact_p_value_whatever_the_draws(monkeypatch):
    A, rng = np.arange(120) % 2, np.random.default_rng(0)
    outcomes = (rng.integers(5, size=120) + A * (rng.random(120) < 0.5) for _ in range(1000))
    close = itertools.islice((Y for Y in outcomes if 0.04 < fit(Y, A).p_value_ < 0.06), 8)
    for seed, Y in enumerate(close):
        test = fit(Y, A, confidence_level=0.95, n_resamples=499, random_state=seed)
        assert (test.confint_.low <= 0 <= test.confint_.high) == (test.average_p_value_ > 0.05)
        assert (test.randomization_confint_.low <= 0) == (test.p_value_ > 0.05)
    exact = fit(Y, A).p_value_
    monkeypatch.setattr(_randomization, "exact_ratio", lambda *arguments: None)
    sampled = RandomizationTest(n_resamples=99_999, random_state=0).fit(None, Y, A, CompleteDesign())
    assert sampled.p_value_ == pytest.approx(exact, abs=0.004)


def test_adjustments_on_shared_draws_keep_them():
    Y, A = table(12, 28, 8, 52)
    inner = RandomizationTest(confidence_level=None, random_state=0)
    twice = MultiOutcomeTest(inner).fit(None, {"one": Y, "same": Y}, A, CompleteDesign()).results_
    alone = RandomizationTest(confidence_level=None).fit(None, Y, A, CompleteDesign())
    assert alone.exact_ and (twice["p_value"] == alone.p_value_).all()
    # A copy costs nothing, but the adjustment has the Monte Carlo error of the shared draws.
    assert twice["adjusted_p_value"].between(alone.p_value_, alone.p_value_ + 0.015).all()
    search = MinPSearch(inner, {"statistic": ["difference", "rank"]}).fit(None, Y, A, CompleteDesign())
    assert not search.exact_
    assert search.p_value_ == pytest.approx(fit(Y, A).p_value_, abs=0.015)
