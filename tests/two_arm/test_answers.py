"""RandomizationTest against known answers, SciPy and statsmodels."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import stats

from sktest_rand import RandomizationTest
from sktest_rand.designs import BernoulliDesign, CompleteDesign, CustomDesign, RerandomizedDesign

from ..helpers import tiny_designs


def mean_gap(X, Y, A):
    return Y[A == 1].mean() - Y[A == 0].mean()


STATISTICS = ["studentized", "difference", "lin", "rank", "ks", mean_gap]


def fit(Y, A, design=None, X=None, **parameters):
    defaults = {"statistic": "difference", "confidence_level": None, "random_state": 0}
    return RandomizationTest(**defaults | parameters).fit(X, Y, A, design or CompleteDesign())


def compare(treated, control, **parameters):
    return fit(np.r_[treated, control], [1] * len(treated) + [0] * len(control), **parameters)


@pytest.mark.parametrize("statistic", ["difference", "studentized", mean_gap])
def test_ties_survive_rounding(statistic):
    assert compare([0.1, 0.2], [0.3, 0], alternative="greater", statistic=statistic).p_value_ == pytest.approx(2 / 3)
    treated, control = np.array([0.1, 0.2, 0.3, 0.6]), np.array([0.1, 0.3, 0.4, 0.4])
    for shift, scale in ((0, 1), (1000, 1), (0, 1e-9), (1e7, 1), (0, 1e12)):
        test = compare(treated * scale + shift, control * scale + shift, alternative="greater", statistic=statistic)
        assert test.p_value_ == pytest.approx(41 / 70)


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.parametrize("statistic", STATISTICS)
def test_no_evidence_gives_one(statistic):
    assert compare([1, 1], [1, 1], statistic=statistic).p_value_ == 1
    assert compare([11, 12, 13], [1, 2, 3], null_effect=10, statistic=statistic).p_value_ == 1
    assert compare([0.3] * 4, [0.1] * 4, null_effect=0.2, statistic=statistic).p_value_ == 1


@pytest.mark.parametrize("statistic", ["studentized", "difference", "lin", "rank"])
def test_extreme_samples(statistic):
    assert compare([10], [0, 1, 2], statistic=statistic).p_value_ == 1 / 2
    assert compare([1] * 4, [0] * 4, statistic=statistic).p_value_ == pytest.approx(2 / 70)
    values = np.sqrt(np.arange(300))
    sampled = compare(values + 100, values, statistic=statistic, alternative="greater", n_resamples=99)
    assert (sampled.p_value_, sampled.exact_, len(sampled.null_distribution_)) == (0.01, False, 99)


@pytest.mark.parametrize("statistic", STATISTICS)
def test_a_design_too_small_for_the_level(statistic):
    with pytest.warns(UserWarning, match="design cannot reach"):
        assert compare([3, 4], [1, 2], statistic=statistic, confidence_level=0.95).confint_ == (-np.inf, np.inf)


@pytest.mark.parametrize("second", [[100, 200], [-5, 3.5]])
def test_other_arms_stay_fixed(second):
    assert fit([1, 2, *second, 3, 4], list("aabbcc"), treated="c", control="a").p_value_ == pytest.approx(1 / 3)


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
def test_assignments_are_weighted_by_their_probability():
    test = fit([5, 1, 2, 3], [1, 0, 0, 1], BernoulliDesign(0.2), statistic=lambda X, Y, A: Y @ A, alternative="greater")
    assert test.p_value_ == pytest.approx(0.0464)


def test_blocks():
    test = fit(np.arange(8), [1, 1, 0, 0] * 2, CompleteDesign(blocks=[0] * 4 + [1] * 4))
    assert (test.exact_, len(test.null_distribution_)) == (True, 36)
    for statistic in STATISTICS[:-1]:
        with pytest.warns(UserWarning, match="row 6"):
            test = fit(
                np.arange(7) ** 2, [1, 1, 0, 0, 1, 0, 1], CompleteDesign(blocks=list("aaaabbc")), statistic=statistic
            )
        assert len(test.null_distribution_) == 12
        assert np.isfinite([*test.null_distribution_, test.effect_, test.p_value_]).all()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_agrees_with_scipy(seed, alternative):
    rng = np.random.default_rng(seed)
    x, y = rng.normal(0.5, 2, 3 + seed), rng.normal(size=6)

    def welch(x, y, axis):
        return stats.ttest_ind(x, y, axis=axis, equal_var=False).statistic

    for name, statistic in (("difference", lambda x, y, axis: x.mean(axis) - y.mean(axis)), ("studentized", welch)):
        ours, theirs = (
            compare(x, y, statistic=name, alternative=alternative),
            stats.permutation_test((x, y), statistic, alternative=alternative),
        )
        assert (ours.p_value_, ours.statistic_) == pytest.approx((theirs.pvalue, theirs.statistic))
    ranks = stats.mannwhitneyu(x, y, alternative=alternative, method="exact")
    assert compare(x, y, statistic="rank", alternative=alternative).p_value_ == pytest.approx(ranks.pvalue)
    distance = stats.ks_2samp(y, x, alternative=alternative, method="exact")
    assert compare(x, y, statistic="ks", alternative=alternative).p_value_ == pytest.approx(distance.pvalue)


def test_studentization_respects_pairs_and_clusters():
    rng = np.random.default_rng(0)
    Y, A, groups = rng.normal(size=24), np.arange(24) % 2, np.arange(24) // 2
    paired = fit(Y + 100 * groups, A, CompleteDesign(blocks=groups), statistic="studentized")
    assert paired.statistic_ == pytest.approx(stats.ttest_rel(Y[1::2], Y[::2]).statistic)
    means = Y.reshape(12, 2).mean(axis=1)
    clustered = fit(Y, groups < 5, CompleteDesign(clusters=groups), statistic="studentized")
    assert clustered.statistic_ == pytest.approx(stats.ttest_ind(means[:5], means[5:], equal_var=False).statistic)


def test_effects_match_regressions():
    rng = np.random.default_rng(0)
    X, p = rng.normal(size=(60, 2)), rng.uniform(0.2, 0.8, 60)
    A = (rng.random(60) < p) * 1
    Y, centred = X @ [1, 2] + A * (1 + X[:, 0]) + rng.normal(size=60), X - X.mean(axis=0)
    assert fit(Y, A, X=X).effect_ == pytest.approx(sm.OLS(Y, sm.add_constant(np.c_[A, X])).fit().params[1])
    lin = sm.OLS(Y, sm.add_constant(np.c_[A, centred, centred * A[:, None]])).fit()
    test = fit(Y, A, X=X, statistic="lin")
    variance = sum(lin.resid[arm == A].var(ddof=1) / (arm == A).sum() for arm in (0, 1))
    assert (test.effect_, test.statistic_) == pytest.approx((lin.params[1], lin.params[1] / np.sqrt(variance)))
    weighted = sm.WLS(Y, sm.add_constant(A), weights=1 / np.where(A, p, 1 - p)).fit(cov_type="HC0")
    test = fit(Y, A, BernoulliDesign(p), statistic="studentized")
    assert (test.effect_, test.statistic_) == pytest.approx((weighted.params[1], weighted.tvalues[1]))


def test_effect_is_unbiased_when_blocks_treat_different_shares():
    design = CompleteDesign(blocks=[0] * 5 + [1] * 3, n_treated={0: 1, 1: 2})
    baseline, effects = np.arange(8.0) ** 2, np.array([1, 2, 3, 4, 5, 20, 30, 40])
    estimates = [fit(baseline + effects * A, A, design).effect_ for A in design.enumerate()[0]]
    assert np.mean(estimates) == pytest.approx(effects.mean())


@pytest.mark.parametrize("kind", ["listed", "sampler", "rerandomized"])
def test_equal_designs_give_equal_answers(kind):
    Y, A = np.random.default_rng(0).normal(size=20), np.arange(20) % 4 == 0
    design = {
        "listed": lambda: CustomDesign(assignments=CompleteDesign().enumerate(A)[0]),
        "sampler": lambda: CustomDesign(sampler=lambda rng: rng.permutation(A)),
        "rerandomized": lambda: RerandomizedDesign(CompleteDesign(), lambda a: True),
    }[kind]()
    exact, sampled = (
        fit(Y, A, n_resamples=20_000, alternative="less"),
        fit(Y, A, design, n_resamples=4000, alternative="less"),
    )
    assert (exact.exact_, sampled.exact_) == (True, False)
    assert sampled.p_value_ == pytest.approx(exact.p_value_, abs=4 * np.sqrt(0.25 / 4000))
    assert sampled.statistic_ == pytest.approx(exact.statistic_)


def test_label_types_give_one_result():
    clusters = np.repeat(np.arange(24), 2)
    blocks, A, Y = clusters % 2, clusters % 3 == 0, np.random.default_rng(0).normal(size=48)
    forms = [
        lambda v: v.astype(int),
        lambda v: [f"g{9 - int(x)}" for x in v],
        lambda v: pd.Categorical([f"g{x:d}" for x in v.tolist()]),
        lambda v: pd.Series(v.astype(int), dtype="Int64"),
        lambda v: pd.Series(v.astype(int)).astype("string"),
        lambda v: pl.Series(v.astype(int)),
        lambda v: pd.array(v > 0, dtype="boolean") if v.max() == 1 else v,
    ]
    results = set()
    for form in forms:
        design = CompleteDesign(blocks=form(blocks), clusters=form(clusters))
        test = fit(Y, form(A), design, treated=form(A)[0], confidence_level=0.9, n_resamples=500)
        results.add((test.p_value_, test.confint_))
    assert len(results) == 1


def test_darwin(real_data):
    maize = real_data("paired_darwin_maize.csv")
    Y, A, design = (
        np.r_[maize["cross"], maize["self"]],
        np.repeat([1, 0], 15),
        CompleteDesign(blocks=np.tile(maize["pair"], 2)),
    )
    for statistic in ("difference", "studentized"):
        assert fit(Y, A, design, statistic=statistic, n_resamples=2**15, alternative="greater").p_value_ == 863 / 32768
        test = fit(Y, A, design, statistic=statistic, n_resamples=2**15, confidence_level=0.95)
        assert (test.effect_, *test.randomization_confint_) == pytest.approx((2.616667, -0.020833, 5.125), abs=1e-6)
    paired = stats.ttest_rel(maize["cross"], maize["self"]).confidence_interval()
    assert test.confint_ == pytest.approx((-0.020833, paired.high), abs=1e-6)


def test_rotarod(real_data):
    rats = real_data("twoarm_rotarod.csv")
    for alternative, published in (("less", 0.01863), ("two-sided", 0.03727)):
        test = fit(rats["seconds"], rats["treated"], statistic="rank", alternative=alternative)
        assert (test.exact_, round(test.p_value_, 5)) == (True, published)


def test_bogota(real_data):
    vendors = real_data("cluster_bogota_vendors.csv")
    X = vendors[["days_baseline", "baseline_missing", "round2", "round3"]].assign(
        pair=vendors["pair"].astype("category")
    )
    seen = vendors["days"].notna()
    basis = np.linalg.qr(pd.get_dummies(X[seen]).to_numpy(float))[0]

    def coefficient(X, Y, A):
        residual = A - basis @ (basis.T @ A)
        return residual @ Y / (residual @ residual)

    design = CompleteDesign(blocks=vendors["pair"], clusters=vendors["block"])
    test = fit(vendors["days"], vendors["treated"], design, X, statistic=coefficient, missing="omit")
    assert test.statistic_ == pytest.approx(-0.180738, abs=1e-6)
    # Both p-values are sampled, ours as twice a tail; this is three standard errors of their difference.
    assert test.p_value_ == pytest.approx(0.106, abs=0.019)


@tiny_designs
def test_summary_states_the_null_and_the_guarantee():
    row = compare([3, 4, 6], [1, 2, 2], statistic="studentized", null_effect=1, confidence_level=0.9).summary().iloc[0]
    assert row["null"] == "Arm 1 against 0 adds 1 for every unit"
    assert row["guarantee"].startswith("finite-sample")


def test_ranks_survive_a_huge_value_and_ties_survive_float32():
    assert compare([1e13, 8, 7, 6], [5, 4, 3, 2], statistic="rank").p_value_ == pytest.approx(2 / 70)
    treated, control = np.float32([[0.1, 0.2, 0.3, 0.6], [0.1, 0.3, 0.4, 0.4]])
    assert compare(treated, control, alternative="greater").p_value_ == pytest.approx(41 / 70)


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.DataWarning")
def test_a_rerandomization_rule_never_gets_other_labels_than_it_expects():
    A, rule = ["treated", "control"] * 3, lambda a: a[0] == "treated"
    assert len(fit(np.arange(6), A, RerandomizedDesign(CompleteDesign(), rule)).null_distribution_) == 10
    with pytest.raises(ValueError, match="arms are 0, 1"):
        fit(np.arange(6), A, RerandomizedDesign(CompleteDesign(n_treated=3), rule))
