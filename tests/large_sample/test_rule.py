"""The one rule: what it changes, what it leaves alone, and that every entry point gets the same numbers from it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sktest_rand as sr
from sktest_rand.designs import CompleteDesign, StaggeredDesign
from sktest_rand.reporting import analyze

from ..catalogue import CASES
from ..helpers import arrangements

QUICK = {"n_resamples": 399, "random_state": 0}
SMALL_ARM = 1 * (np.arange(100) < 10)


def fit(Y, A, design=None, **parameters):
    return sr.RandomizationTest(**QUICK | parameters).fit(None, Y, A, design or CompleteDesign())


def noisy_small_arm(seed):
    return 10 + np.random.default_rng(seed).normal(3 * SMALL_ARM, 1 + 3 * SMALL_ARM)


def counts(events, sizes):
    """Outcomes and arms from the numbers of events and of rows, the control arm first."""
    return np.concatenate([np.arange(n) < k for k, n in zip(events, sizes, strict=True)]) * 1.0, np.repeat(
        [0, 1], sizes
    )


@pytest.mark.filterwarnings("ignore:`X` is not used")
@pytest.mark.parametrize("name", CASES)
def test_the_interval_holds_the_randomization_interval_and_agrees_with_the_average_p_value(name):
    test = CASES[name].make().fit(*CASES[name].data)
    assert test.average_p_value_ >= test.p_value_
    if test.randomization_confint_ is not None:
        assert test.confint_.low <= test.randomization_confint_.low <= test.randomization_confint_.high
        assert test.randomization_confint_.high <= test.confint_.high
        assert (test.confint_.low <= 0 <= test.confint_.high) == (test.average_p_value_ > 0.05)


@pytest.mark.parametrize("seed", range(5))
def test_the_interval_is_the_hull_of_the_two(seed):
    test = fit(noisy_small_arm(seed), SMALL_ARM)
    ends = [
        *test.randomization_confint_,
        *stats.t(test.degrees_of_freedom_, test.effect_, test.standard_error_).interval(0.95),
    ]
    assert test.confint_ == pytest.approx((min(ends), max(ends)))


@pytest.mark.filterwarnings("ignore:One randomized unit dominates")
def test_the_p_value_of_unequal_clusters_is_that_of_all_assignments():
    clusters = np.repeat(np.arange(10), [30, 12, 1, 2, 3, 1, 2, 5, 1, 2])
    Y, design = (
        np.random.default_rng(0).normal(size=len(clusters)) + 2 * (clusters < 4),
        CompleteDesign(clusters=clusters),
    )
    test = fit(Y, 1 * (clusters < 4), design)
    every = arrangements([1] * 4 + [0] * 6, None, clusters)
    statistics = np.array([fit(Y, A, design, n_resamples=1, confidence_level=None).statistic_ for A in every])
    tails = np.mean(statistics >= test.statistic_ - 1e-9), np.mean(statistics <= test.statistic_ + 1e-9)
    assert test.p_value_ == pytest.approx(2 * min(tails))
    assert test.summary()["draws"].iloc[0].startswith("all")


@pytest.mark.filterwarnings("ignore:One randomized unit dominates")
def test_a_small_noisy_arm_is_covered():
    ends = np.array([fit(noisy_small_arm(seed), SMALL_ARM, n_resamples=99).confint_ for seed in range(600)])
    assert np.mean((ends[:, 0] <= 3) & (ends[:, 1] >= 3)) >= 0.93


@pytest.mark.filterwarnings("ignore:.*One randomized unit dominates")
@pytest.mark.parametrize("seed", range(4))
def test_every_entry_point_gives_the_same_numbers(seed):
    Y = noisy_small_arm(seed)
    test, lift = fit(Y, SMALL_ARM), fit(Y, SMALL_ARM, scale="relative")
    assert (lift.p_value_, lift.average_p_value_) == pytest.approx((test.p_value_, test.average_p_value_))
    frame = pd.DataFrame({"y": Y, "one": 1.0, "arm": SMALL_ARM})
    readout = analyze(
        frame, treatment="arm", control=0, metrics={"y": "y", "ratio": ("y", "one")}, shares={0: 0.9, 1: 0.1}, **QUICK
    )
    tables = readout.table, sr.MultiArmTest(**QUICK).fit(None, Y, SMALL_ARM, CompleteDesign()).results_
    for row in pd.concat(tables).itertuples():
        assert (row.p_value, row.effect, row.low, row.high) == pytest.approx(
            (test.p_value_, test.effect_, *test.confint_)
        )


def test_a_significant_result_whose_interval_holds_zero_is_explained():
    fits = [fit(noisy_small_arm(seed), SMALL_ARM).summary().iloc[0] for seed in range(30)]
    unsettled = [row["p_value"] <= 0.05 and row["low"] <= 0 for row in fits]
    assert any(unsettled)
    assert ["sign" in row["note"] for row in fits] == unsettled


def test_a_giant_cluster_keeps_its_power_and_is_named():
    clusters, rng = np.repeat(np.arange(40), [100] + [10] * 39), np.random.default_rng(0)
    design, rejected = CompleteDesign(blocks=clusters // 4, clusters=clusters), []
    for A in design.sample(100, 0):
        with pytest.warns(UserWarning, match="dominates the estimate: cluster 0 "):
            rejected.append(fit(rng.normal(size=len(A)) + 0.4 * A, A, design).p_value_ <= 0.05)
    assert np.mean(rejected) >= 0.75


def test_deleting_one_row_hardly_moves_a_lift():
    whole, less = (fit(*counts((40, 6), (2000, n)), scale="relative").confint_ for n in (100, 99))
    assert less == pytest.approx(whole, rel=0.05)


def test_the_coding_of_a_binary_outcome_does_not_matter():
    Y, A = counts((0, 10), (10, 10))
    assert fit(100 * Y, A).confint_ == pytest.approx((66.4, 100), abs=0.1)
    assert fit(Y, A).confint_ == pytest.approx((0.664, 1), abs=0.001)


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.filterwarnings("ignore:One randomized unit dominates")
@pytest.mark.parametrize("direction", [1, -1])
def test_amounts_that_are_mostly_absent_are_read_as_events(direction):
    """Nearly equal amounts get nearly the interval of their count, even where an arm has none."""
    bought, A = counts((15, 0), (500, 500))
    amounts = direction * bought * (1 + 1e-3 * np.sin(np.arange(1000)))
    assert fit(amounts, A).confint_ == pytest.approx(fit(direction * bought, A).confint_, rel=0.02)
    assert fit(amounts, A, scale="relative").confint_ == pytest.approx(
        fit(bought, A, scale="relative").confint_, rel=0.02
    )


@pytest.mark.filterwarnings("ignore:One randomized unit dominates")
def test_a_rare_rate_in_percent_is_covered():
    rng, A, covered = np.random.default_rng(0), np.arange(60) < 12, []
    for _ in range(200):
        trials = rng.integers(20, 80, 60)
        percent = 100 * rng.binomial(trials, np.where(A, 0.004, 0.002)) / trials
        if percent.any():
            low, high = sr.RandomizationTest(**QUICK).fit(None, percent, A, CompleteDesign(), trials).confint_
            covered.append(low <= 0.2 <= high)
    assert np.mean(covered) >= 0.93


@pytest.mark.filterwarnings("ignore:One randomized unit dominates")
@pytest.mark.parametrize("n_covariates", [0, 1])
def test_a_comparison_of_a_few_sites_cannot_spoil_a_lag(n_covariates):
    """With one site to a step, a covariate can happen to tell the last cohorts from their controls."""
    rng, errors = np.random.default_rng(0), []
    for _ in range(60):
        A, X = rng.permutation(12) + 2, rng.normal(size=(12, n_covariates))
        Y = rng.normal(size=(12, 1)) + rng.normal(size=(12, 13))
        tests = (sr.LagEffectTest(outcome_model=model, confidence_level=None, **QUICK) for model in ("linear", None))
        errors.append([test.fit(X, Y, A, StaggeredDesign()).effect_ for test in tests])
    adjusted, plain = np.sqrt(np.mean(np.square(errors), axis=0))
    assert adjusted < plain


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_lift_at_a_lag_survives_a_cohort_without_outcomes():
    A, Y = np.repeat([2, 3, 4, 5], 3), np.random.default_rng(0).lognormal(size=(12, 4))
    Y[A == 3, 2] = np.nan
    test = sr.LagEffectTest(scale="relative", missing="omit", **QUICK).fit(None, Y, A, StaggeredDesign())
    assert test.confint_.low <= test.effect_ <= test.confint_.high


def test_a_ratio_over_a_constant_is_the_plain_metric():
    rng = np.random.default_rng(0)
    clusters = np.repeat(np.arange(40), rng.integers(5, 10, 40))
    frame = pd.DataFrame({"arm": clusters % 2, "y": rng.normal(5 + clusters // 4), "one": 1})
    design, metrics = CompleteDesign(blocks=clusters // 4, clusters=clusters), {"y": "y", "ratio": ("y", "one")}
    table = analyze(frame, treatment="arm", metrics=metrics, design=design, **QUICK).table
    np.testing.assert_allclose(*table[["effect", "low", "high", "p_value"]].to_numpy())
