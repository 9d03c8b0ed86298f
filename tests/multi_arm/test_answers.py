"""The multi-arm test against brute force, classical tests and real experiments."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.oneway import anova_oneway

from sktest_rand import MultiArmTest, RandomizationTest
from sktest_rand._draws import Permutation
from sktest_rand._draws._cells import LargeBlocks
from sktest_rand.designs import CompleteDesign

from ..helpers import arrangements, tiny_designs

QUICK = {"n_resamples": 999, "random_state": 0}
COMPLETE = CompleteDesign()


def trial(sizes, spreads=1.0, means=0.0, seed=0):
    rng, A = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    return (means * np.ones(len(sizes)))[A] + (spreads * np.ones(len(sizes)))[A] * rng.normal(size=len(A)), A


def wald(Y, A):
    groups = [Y[arm == A] for arm in np.unique(A)]
    means, precisions = np.array([[group.mean(), len(group) / group.var(ddof=1)] for group in groups]).T
    return precisions @ (means - np.average(means, weights=precisions)) ** 2


def kruskal(Y, A):
    return stats.kruskal(*(Y[arm == A] for arm in np.unique(A))).statistic


@tiny_designs
@pytest.mark.parametrize(("statistic", "reference"), [("studentized", wald), ("kruskal", kruskal)])
def test_the_omnibus_test_is_brute_force(statistic, reference):
    Y, A = trial([2, 3, 3], [3, 1, 1], [0, 1, 2])
    Y = np.round(Y) if statistic == "kruskal" else Y
    test = MultiArmTest(statistic=statistic, confidence_level=None).fit(None, Y, A, COMPLETE)
    values = np.array([reference(Y, other) for other in arrangements(A)])
    assert test.exact_
    assert test.statistic_ == pytest.approx(reference(Y, A), rel=1e-6)
    assert test.p_value_ == pytest.approx(np.mean(values >= reference(Y, A) - 1e-9))


def test_ranks_in_blocks_of_one_unit_an_arm_agree_with_a_callable():
    (Y, _), A, blocks = trial([4, 4, 4]), np.tile(["a", "b", "c"], 4), np.arange(12) // 3
    ranks = stats.rankdata(Y - Y.reshape(4, 3).mean(axis=1)[blocks])
    own = MultiArmTest(statistic=lambda X, Y, A: sum(ranks[arm == A].sum() ** 2 for arm in "abc"))
    fitted = [
        test.set_params(confidence_level=None).fit(None, Y, A, CompleteDesign(blocks=blocks))
        for test in (own, MultiArmTest(statistic="kruskal"))
    ]
    assert fitted[0].p_value_ == pytest.approx(fitted[1].p_value_)


def test_plant_growth(real_data):
    plants = real_data("multiarm_plant_growth.csv")
    test = MultiArmTest(statistic="kruskal", n_resamples=199_999, confidence_level=None, random_state=0)
    assert test.fit(None, plants["weight"], plants["group"], COMPLETE).p_value_ == pytest.approx(0.0148, abs=0.001)
    assert test.results_["effect"].tolist() == pytest.approx([-0.371, 0.494])


def test_hillstrom(real_data):
    mail = real_data("multiarm_hillstrom_email.csv")
    test = MultiArmTest("No E-Mail", scale="relative", **QUICK).fit(None, mail["spend"], mail["segment"], COMPLETE)
    assert test.p_value_ == 0.001
    assert test.results_["effect"][0] == pytest.approx(1.179, abs=5e-4)


def test_rows_are_two_arm_tests_with_holm_and_bonferroni():
    (Y, A), X = trial([40, 60, 80, 50], means=np.array([0, 0.1, 0.5, 0.4])), np.sin(np.arange(230))
    table = MultiArmTest(**QUICK).fit(X, Y + X, A, COMPLETE).results_
    for row in table.itertuples():
        pair = RandomizationTest(treated=row.arm, control=0, confidence_level=1 - 0.05 / 3, **QUICK)
        pair.fit(X, Y + X, A, COMPLETE)
        assert (row.effect, row.low, row.high, row.p_value) == pytest.approx(
            (pair.effect_, *pair.confint_, pair.p_value_)
        )
    np.testing.assert_allclose(table["adjusted_p_value"], multipletests(table["p_value"], method="holm")[1])


def test_without_a_control_every_two_arms_are_compared():
    Y, A = trial([20, 20, 20])
    table = MultiArmTest(**QUICK).fit(None, Y, np.array(list("abc"))[A], COMPLETE).results_
    assert (table["arm"] + table["control"]).tolist() == ["ba", "ca", "cb"]


@pytest.mark.parametrize("seed", range(8))
def test_a_small_noisy_arm_is_judged_no_more_surely_than_by_welch(seed):
    Y, A = trial([6, 12, 24], np.array([4, 2, 1]), np.array([3, 0, 0]), seed)
    test, groups = MultiArmTest(**QUICK).fit(None, Y, A, COMPLETE), [Y[arm == A] for arm in range(3)]
    exact = np.mean(np.append(test.null_distribution_, np.inf) >= test.statistic_)
    assert test.p_value_ == pytest.approx(exact)
    assert test.average_p_value_ == pytest.approx(max(exact, anova_oneway(groups, use_var="unequal").pvalue), rel=1e-5)
    for row in test.results_.itertuples():
        welch = stats.ttest_ind(groups[row.arm], groups[0], equal_var=False)
        assert row.effect / row.standard_error == pytest.approx(welch.statistic)
        sizes = np.array([len(groups[row.arm]), len(groups[0])])
        student = stats.t((1 / sizes).sum() ** 2 / (1 / sizes**2 / (sizes - 1)).sum(), row.effect, row.standard_error)
        low, high = student.interval(0.975)
        assert row.average_p_value >= 2 * min(student.cdf(0), student.sf(0)) - 1e-9
        assert row.low <= low + 1e-9 < high - 1e-9 <= row.high


def test_named_contrasts_are_those_of_the_arms_means():
    Y, A = trial([300, 400, 500], np.array([3, 2, 1]), np.array([0, 0.2, 0.5]))
    contrasts = {"any dose": {0: -1, 1: 0.5, 2: 0.5}, "trend": {0: -2, 2: 2}, "curve": {0: 1, 1: -2, 2: 1}}
    table = MultiArmTest(contrasts=contrasts, random_state=0).fit(None, Y, A, COMPLETE).results_
    arms = pd.Series(Y).groupby(A).agg(["mean", "sem"])
    for row, given in zip(table.itertuples(), contrasts.values(), strict=True):
        coefficients = pd.Series(given).reindex(arms.index, fill_value=0)
        reach = stats.norm.isf(0.05 / 6) * np.linalg.norm(coefficients * arms["sem"])
        assert row.effect == pytest.approx(coefficients @ arms["mean"])
        assert (row.high - row.low) / 2 == pytest.approx(reach, rel=0.06)


def test_the_lift_of_pooled_arms():
    Y, A = trial([50, 60, 70], means=np.array([10, 11, 13]))
    test = MultiArmTest(contrasts={"any": {0: -2, 1: 1, 2: 1}}, scale="relative", **QUICK).fit(None, Y, A, COMPLETE)
    means = pd.Series(Y).groupby(A).mean()
    row = test.results_.iloc[0]
    assert row["effect"] == pytest.approx(means[1:].mean() / means[0] - 1)
    assert row["low"] < 0.2 < row["high"]
    assert (test.effect_, test.confint_) == (None, None)  # They would stand beside the omnibus p-value.


def test_a_factorial_gives_the_coefficients_of_a_saturated_regression():
    noise, cell = trial([30, 40, 50, 60])
    frame = pd.DataFrame({"mail": cell // 2, "coupon": cell % 2})
    frame["y"] = noise + frame["mail"] + 2 * frame["mail"] * frame["coupon"]
    table = MultiArmTest(**QUICK).fit(None, frame["y"], frame[["mail", "coupon"]], COMPLETE).results_
    assert table["contrast"].tolist() == ["mail", "coupon", "mail x coupon"]
    np.testing.assert_allclose(table["effect"], smf.ols("y ~ I(mail - 0.5) * I(coupon - 0.5)", frame).fit().params[1:])
    assert ((table["low"] < [2, 1, 2]) & (table["high"] > [2, 1, 2])).all()


def test_a_weight_counts_a_row_as_several_of_one_cluster():
    (Y, A), times = trial([20, 20, 20]), 1 + np.arange(60) % 3
    rows, options = np.repeat(np.arange(60), times), {"contrasts": {"any": {0: -2, 1: 1, 2: 1}}, **QUICK}
    weighted = MultiArmTest(**options).fit(None, Y, A, COMPLETE, times)
    repeated = MultiArmTest(**options).fit(None, Y[rows], A[rows], CompleteDesign(clusters=rows))
    assert weighted.p_value_ == pytest.approx(repeated.p_value_)
    pd.testing.assert_frame_equal(weighted.results_.drop(columns="n_units"), repeated.results_.drop(columns="n_units"))


def test_arms_drawn_as_bits_follow_their_exact_law():
    """Scores that are powers of two name the units that each arm got."""
    labels, strata = np.array([0, 0, 1, 2, 2, 0, 1, 2]), np.repeat([0, 1], [5, 3])
    cells = LargeBlocks(Permutation(labels, strata, 3), 2.0 ** np.arange(8)[:, None])(7, 0, 90_000)
    found, counts = np.unique(cells.sum(axis=1)[..., 0], axis=0, return_counts=True)
    expected = [np.bincount(row, 2.0 ** np.arange(8)) for row in arrangements(labels, strata)]
    np.testing.assert_array_equal(found, np.unique(expected, axis=0))
    assert stats.chisquare(counts).pvalue > 1e-3


def test_in_large_arms_the_statistic_is_chi_square():
    Y, A = trial([300, 700, 2000, 500], np.array([3, 2, 1, 1]))
    test = MultiArmTest(n_resamples=2999, confidence_level=None, random_state=0).fit(None, Y, A, COMPLETE)
    assert test.statistic_ == pytest.approx(wald(Y, A), rel=1e-6)
    assert stats.kstest(test.null_distribution_, stats.chi2(3).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("options", "A", "words"),
    [
        ({"control": "z"}, list("abc") * 4, "`control='z'` is not an arm"),
        ({"contrasts": {"x": {"a": 1, "b": 1}}}, list("abc") * 4, "must add up to 0"),
        ({"contrasts": {"x": {"a": 1, "z": -1}}}, list("abc") * 4, "names 'z'"),
        ({"contrasts": {"a": 1, "b": -1}}, list("abc") * 4, "must map names"),
        ({}, ["a"] * 12, "only one arm"),
        ({}, [[0, 0], [0, 1], [1, 0]] * 4, r"No row of `A` has the levels \(1, 1\)"),
        ({}, [[0, 0], [0, 1]] * 6, "has only one level"),
        ({"control": {"z": 0}}, [[0, 0], [0, 1], [1, 0], [1, 1]] * 3, "names the factor 'z'"),
    ],
)
def test_bad_input(options, A, words):
    with pytest.raises(ValueError, match=words):
        MultiArmTest(**options).fit(None, np.sin(np.arange(12)), A, COMPLETE)
