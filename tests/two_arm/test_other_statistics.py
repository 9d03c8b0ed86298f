"""What ranks and a user's own statistic estimate, and when they give no interval."""

import numpy as np
import pytest
from scipy import stats

from sktest_rand import MinPSearch, RandomizationTest
from sktest_rand.designs import BernoulliDesign, CompleteDesign

from ..helpers import Memorizer, arrangements, assert_valid
from .test_averages import fit

rng = np.random.default_rng(0)
A = rng.permutation(400) % 2
NOISE = rng.normal(size=400)


def gap(Y, A, summarize=np.mean):
    return summarize(Y[A == 1]) - summarize(Y[A == 0])


@pytest.mark.parametrize("statistic", ["rank", "ks"])
@pytest.mark.parametrize("sizes", [(7, 9), (8, 30), (150, 200)])
def test_the_estimate_is_the_hodges_lehmann_shift(statistic, sizes):
    Y, A = np.random.default_rng(0).standard_cauchy(sum(sizes)), np.repeat([1, 0], sizes)
    test = fit(Y + 2 * A, A, statistic=statistic)
    assert test.effect_ == pytest.approx(2 + np.median(np.subtract.outer(Y[A == 1], Y[A == 0])))
    assert test.confint_.low < test.effect_ < test.confint_.high
    assert "Hodges-Lehmann" in test.summary()["estimand"].iloc[0]


def test_the_adjusted_shift_is_where_the_rank_test_is_central():
    X, design = np.random.default_rng(1).normal(size=400), BernoulliDesign(np.linspace(0.2, 0.8, 400))
    A = design.sample(1, 0)[0]
    Y = 9 * X + np.linspace(0, 3, 400) + np.exp(NOISE) + A
    effect = fit(Y, A, design, X, statistic="rank").effect_
    assert fit(Y, A, design, X, statistic="rank", null_effect=effect, confidence_level=None).p_value_ > 0.9


@pytest.mark.parametrize("statistic", ["rank", "ks"])
@pytest.mark.parametrize(
    "Y", [np.exp(NOISE) * (NOISE > 1.6), np.clip(np.round(NOISE + 0.2 * A), -2, 2)], ids=["revenue", "scale"]
)
def test_ties_leave_no_interval(statistic, Y):
    with pytest.warns(UserWarning, match="tied") as caught:
        test = fit(Y, A, statistic=statistic, n_resamples=199)
    assert (test.confint_, test.effect_, len(caught)) == (None, pytest.approx(0, abs=0.3), 1)


def test_an_interval_that_collapses_to_a_whole_number_is_withheld():
    counts, A = np.random.default_rng(0).poisson(30, 20_000), np.arange(20_000) % 2
    with pytest.warns(UserWarning, match="tied"):
        test = fit(counts + 2 * A, A, statistic="rank", n_resamples=199)
    assert (test.effect_, test.confint_) == (2, None)


def test_adjusting_keeps_what_the_ties_show(real_data):
    customers = real_data("multiarm_hillstrom_email.csv")
    options = {"statistic": "rank", "treated": "Mens E-Mail", "control": "No E-Mail", "confidence_level": None}
    test = fit(customers["spend"], customers["segment"], X=customers.iloc[:, :7], **options)
    arms = (customers["spend"][customers["segment"] == options[arm]] for arm in ("treated", "control"))
    z = stats.norm.isf(stats.mannwhitneyu(*arms).pvalue / 2)
    assert test.statistic_ / test.null_distribution_.std() == pytest.approx(z, rel=0.1)
    assert test.p_value_ == 0.002
    options["statistic"] = "ks"
    assert fit(customers["spend"], customers["segment"], X=customers.iloc[:, :7], **options).p_value_ == 0.001


def test_a_search_that_includes_ranks_gives_the_same_reason():
    search = MinPSearch(RandomizationTest(n_resamples=199, random_state=0), {"statistic": ["studentized", "rank"]})
    with pytest.warns(UserWarning, match="tied") as caught:
        search.fit(None, np.clip(np.round(NOISE + 0.3 * A), -2, 2), A, CompleteDesign())
    assert (search.confint_, len(caught)) == (None, 1)


@pytest.mark.parametrize("model", ["linear", Memorizer()], ids=str)
@pytest.mark.parametrize("statistic", ["rank", "ks"])
def test_size_when_ties_choose_the_scores(model, statistic):
    baseline, X = np.array([0, 0, 0, 0, 0, 0, 2.5, 7]), np.random.default_rng(0).normal(size=8)
    options = {"statistic": statistic, "outcome_model": model, "null_effect": 0.3, "confidence_level": None}
    assert_valid([fit(baseline + 0.3 * A, A, X=X, **options).p_value_ for A in arrangements([1] * 3 + [0] * 5)])


def test_a_quantile_gap_is_estimated_on_its_own_scale():
    rng = np.random.default_rng(0)
    times, A = rng.lognormal(5, 0.6, 10_000), rng.permutation(10_000) % 2
    Y = times * np.where((A == 1) & (times > np.quantile(times, 0.8)), 1.25, 1)

    def ninetieth(X, Y, A):
        return gap(Y, A, lambda values: np.quantile(values, 0.9))

    test = fit(Y, A, statistic=ninetieth, n_resamples=199)
    assert test.effect_ == pytest.approx(ninetieth(None, Y, A), abs=1.5)
    assert (test.effect_, *test.confint_) == pytest.approx((80, 66, 93), abs=5)


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.parametrize(
    "statistic",
    [
        lambda X, Y, A: -gap(Y, A),
        lambda X, Y, A: Y @ A,
        lambda X, Y, A: abs(gap(Y, A)),
        lambda X, Y, A: Y[A == 1].mean() / Y[A == 0].mean(),
    ],
    ids=["falling", "uncentred", "absolute", "ratio"],
)
def test_functions_of_the_means_estimate_their_difference(statistic):
    Y = 20 + NOISE + 3 * A
    test = fit(Y, A, statistic=statistic, alternative="greater", confidence_level=None)
    assert test.effect_ == pytest.approx(gap(Y, A), abs=0.02)


@pytest.mark.parametrize(
    "statistic",
    [lambda X, Y, A: gap(Y[:200], A[:200]) - gap(Y[200:], A[200:]), lambda X, Y, A: gap(Y, A, np.var)],
    ids=["difference in differences", "variances"],
)
def test_a_statistic_that_ignores_a_shift_gets_no_interval(statistic):
    with pytest.warns(UserWarning, match="ignores a shift") as caught:
        test = fit(NOISE + 3 * A * (np.arange(400) < 200), A, statistic=statistic)
    assert (test.p_value_, test.confint_, np.isnan(test.effect_), len(caught)) == (0.002, None, True, 1)


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
def test_a_statistic_that_needs_counts_still_gives_its_p_value():
    def events_treated(X, Y, A):
        if not np.isin(Y, [0, 1]).all():
            raise ValueError("Counts only.")
        return Y @ A

    test = fit(NOISE + A > 1, A, CompleteDesign(), statistic=events_treated, confidence_level=None)
    assert (test.p_value_, test.effect_) == pytest.approx((0.002, gap(NOISE + A > 1, A)))
    assert "difference in means" in test.summary()["estimand"].iloc[0]


def test_a_callable_gives_no_interval_for_an_arm_without_events():
    arms, options = np.arange(2000) < 50, {"statistic": lambda X, Y, A: gap(Y, A), "n_resamples": 99}
    with pytest.warns(UserWarning, match="so few events") as caught:
        test = fit(np.arange(2000) >= 1960, arms, **options)
    assert (test.confint_, len(caught)) == (None, 1)
    assert test.effect_ == pytest.approx(-40 / 1950, abs=0.01)
    assert fit(np.arange(2000) % 3 == 0, arms, **options).confint_.high > 0.05
