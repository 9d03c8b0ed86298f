"""`by=`, the test that effects differ, and the kinds of `Metric`."""

import re
from dataclasses import replace
from inspect import signature

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats
from statsmodels.stats.multitest import multipletests

from sktest_rand import QuantileTest, RandomizationTest, SubgroupTest
from sktest_rand._data import in_digits
from sktest_rand._inference import Result, StudentTest, Uncertainty, heterogeneity_p_value
from sktest_rand.designs import CompleteDesign, RerandomizedDesign
from sktest_rand.reporting import Metric, analyze

from .test_analyze import QUICK, run, shop

NUMBERS = ["n", "control_n", "control_mean", "mean", "effect", "low", "high", "lift", "p_value"]


def test_a_segment_has_the_readout_of_its_rows():
    frame, options = (
        shop().assign(old=lambda frame: frame["before"] > 0),
        {"metrics": ["spend", ("clicks", "views")], "n_resamples": 1999},
    )
    readout = run(frame, by=["city", "old"], **options)
    table = readout.table
    assert table["segment"][:4].tolist() == [None] * 4 and len(table) == 4 * 6
    pd.testing.assert_frame_equal(table[NUMBERS][:4], run(frame, **options).table[NUMBERS])
    for (by, segment), rows in table.groupby(["by", "segment"], sort=False):
        alone = run(frame[frame[by] == segment], **options).table
        pd.testing.assert_frame_equal(rows[NUMBERS].reset_index(drop=True), alone[NUMBERS])
    np.testing.assert_allclose(table["adjusted_p_value"], multipletests(table["p_value"], method="holm")[1])
    assert len(readout.heterogeneity) == 2 * 2 * 2
    assert "city = a" in repr(readout) and "equal effects in all segments of old" in repr(readout)


def test_hillstrom(real_data):
    mail = real_data("multiarm_hillstrom_email.csv")
    readout = analyze(mail, treatment="segment", metrics=["visit"], control="No E-Mail", by="womens", random_state=0)
    rows = readout.table[readout.table["arm"] == "Womens E-Mail"]
    assert rows["effect"].tolist() == pytest.approx([0.045, 0.011, 0.074], abs=1e-3)
    assert readout.heterogeneity["p_value"].iloc[1] < 1e-8
    inner = RandomizationTest(treated="Womens E-Mail", control="No E-Mail", outcome_model=None)
    test = SubgroupTest(inner, mail["womens"], random_state=0).fit(
        None, mail["visit"], mail["segment"], CompleteDesign()
    )
    assert test.heterogeneity_p_value_ < 1e-8


def test_with_normal_estimates_the_test_is_cochrans():
    effects, errors = np.array([1.0, 1.4, 0.2, 3.0]), np.array([0.001, 0.3, 0.5, 2.0])
    results = [
        replace(
            Result.blank().with_estimate(effect=effect), uncertainty=Uncertainty(test=StudentTest(effect, error, 1e9))
        )
        for effect, error in zip(effects, errors, strict=True)
    ]
    q = (((effects - np.average(effects, weights=errors**-2)) / errors) ** 2).sum()
    assert heterogeneity_p_value(results) == pytest.approx(stats.chi2.sf(q, 3), rel=1e-3)
    assert heterogeneity_p_value(results[1:3], independent=False) == pytest.approx(
        4 * stats.norm.sf(1.2 / 0.8), rel=1e-3
    )
    assert np.isnan(heterogeneity_p_value(results[:1]))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("clustered", [False, True])
def test_one_large_effect_everywhere_is_not_called_different(clustered):
    """Within a cluster the two segments' outcomes move in opposite ways, which Cochran's Q would not allow for."""
    rng, rejections = np.random.default_rng(0), 0
    group, cluster = np.arange(200) % 2, np.arange(200) // 2 if clustered else np.arange(200)
    test = SubgroupTest(RandomizationTest(n_resamples=19, confidence_level=None), group, random_state=0)
    for _ in range(200):
        A = rng.permutation(np.arange(cluster.max() + 1) % 3 == 0)[cluster] * 1
        Y = 5 * A + rng.normal(size=200)[cluster] * np.where(group, 2, -1) * (1 + A)
        rejections += test.fit(None, Y, A, CompleteDesign(clusters=cluster)).heterogeneity_p_value_ <= 0.05
    assert rejections <= stats.binom.ppf(0.999, 200, 0.05)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("spread", [0, 50])
def test_a_constant_or_a_noisy_segment_hides_no_difference(spread):
    rng, cluster = np.random.default_rng(0), np.arange(3000) // 30
    segment, A = rng.integers(3, size=3000), cluster % 2
    Y = rng.normal(size=3000) * np.where(segment, 1, spread) + A * (segment == 1 if spread else segment > 0)
    test = SubgroupTest(RandomizationTest(n_resamples=399), segment, random_state=0)
    assert test.fit(None, Y, A, CompleteDesign(clusters=cluster)).heterogeneity_p_value_ <= 0.005


def test_a_segment_that_lacks_an_arm_has_no_estimate():
    frame = shop()
    frame.loc[(frame["city"] == "a") & (frame["arm"] == "red"), "city"] = "b"
    with pytest.warns(UserWarning, match="in arm 'red', where city is 'a': There is no estimate"):
        readout = run(frame, by="city", metrics=["spend"])
    assert readout.table["effect"].isna().sum() == 1 and readout.heterogeneity["p_value"].notna().all()
    assert "n/a" in repr(readout)


def test_segments_of_a_rerandomized_experiment():
    frame = shop(60).assign(arm=np.tile(["control", "treated"], 30), half=np.arange(60) < 30)
    design = RerandomizedDesign(CompleteDesign(n_units=60), lambda A: True)
    table = run(frame, by="half", metrics=["spend"], design=design).table
    assert table["effect"].tolist() == pytest.approx(run(frame, by="half", metrics=["spend"]).table["effect"].tolist())


def test_a_quantile_is_that_of_the_quantile_test():
    frame = shop()
    row = run(frame, metrics=[Metric("spend", quantile=0.8)]).table.iloc[1]
    test = QuantileTest(0.8, treated="red", control="control", **QUICK).fit(
        None, frame["spend"], frame["arm"], CompleteDesign()
    )
    assert row[["effect", "low", "high", "p_value"]].tolist() == pytest.approx(
        [test.effect_, *test.confint_, test.p_value_]
    )
    quantiles = frame.groupby("arm")["spend"].quantile(0.8)
    assert row[["control_mean", "mean", "lift"]].tolist() == pytest.approx(
        [quantiles["control"], quantiles["red"], quantiles["red"] / quantiles["control"] - 1]
    )
    assert row[["lift_low", "lift_high"]].tolist() == pytest.approx(
        np.divide(test.confint_, quantiles["control"]), abs=0.01
    )
    with pytest.warns(UserWarning, match="has no lift"):
        assert run(frame, metrics=[Metric("before", quantile=0.2)]).table["lift"].isna().all()


def test_a_cap_is_a_quantile_of_all_arms():
    frame = shop()
    readout, cap = run(frame, metrics={"spend": Metric("spend", cap=0.9)}), frame["spend"].quantile(0.9)
    pd.testing.assert_frame_equal(
        readout.table, run(frame.assign(spend=frame["spend"].clip(upper=cap)), metrics=["spend"]).table
    )
    assert f"capped at {cap:.6g}" in readout.to_html()


@pytest.mark.filterwarnings("ignore:.*control mean is negative")
def test_guardrails_pass_by_their_intervals_and_stay_out_of_the_adjustment():
    frame = shop().query("arm != 'red'").assign(loss=lambda frame: -frame["spend"])  # Spend rises by about 8%.
    metrics = {
        "main": "bought",
        "no fall": Metric("spend", margin=0.0),
        "no rise": Metric("spend", margin=0.05, better="lower"),
        "no great rise": Metric("spend", margin=0.2, better="lower"),
        "negative": Metric("loss", margin=0.05),
        "too noisy": Metric("clicks", margin=0.01),
    }
    readout = run(frame, metrics=metrics, covariates=["before"])
    assert readout.table["passed"].tolist() == [None, True, False, True, False, False]
    assert readout.table["adjusted_p_value"].dropna().tolist() == [readout.table["p_value"][0]]
    assert repr(readout).count("NOT PASSED") == 3
    assert run(frame, metrics=[Metric("spend", margin=0.02)], covariates=["before"]).table["passed"].item()


@pytest.mark.parametrize(
    "options",
    [
        {"quantile": 50},
        {"cap": 1},
        {"margin": 2},
        {"per": "user"},
        {"better": "up"},
        {"quantile": 0.5, "denominator": "n"},
    ],
)
def test_bad_metrics(options):
    with pytest.raises(ValueError, match=f"`{next(iter(options))}`"):
        Metric("spend", **options)


@pytest.mark.parametrize(
    ("by", "words"), [("before", "limit of 100 segments"), ("arm", "among the `by`"), (["city"] * 2, "twice")]
)
def test_bad_segments(by, words):
    with pytest.raises(ValueError, match=words):
        run(by=by)


def test_a_failed_check_comes_first_in_every_form_and_names_the_covariate():
    frame = shop().assign(before=lambda frame: frame["before"] + (frame["arm"] == "red"))
    with pytest.warns(UserWarning, match=r"differ most in 'before'\."):
        readout = run(frame, covariates=["city", "before"])
    for text in (repr(readout), readout.to_markdown(), readout.to_html()):
        assert text.count("FAILED") == 1 and text.index("FAILED") < text.index("spend")
    assert "FAILED: covariate balance" in readout.plot().ax_.get_title()
    assert not run().plot().ax_.get_title()
    pyplot.close("all")


def test_rates_print_as_percentages_and_nothing_as_minus_zero():
    lines = {line.split("  ")[0]: line for line in repr(run()).splitlines()}
    assert re.search(r"200 +200 +\d\d\.\d% +\d\d\.\d% +[-+]\d+\.\d pp", lines["bought"])
    assert " pp" in lines["per view"] and " pp" not in lines["spend"]
    assert [in_digits(-0.001, -2), in_digits(-0.2, 0, "+")] == ["0.00", "+0"]


def test_a_p_value_near_the_level_is_marked():
    p_value = run(metrics=[("clicks", "views")]).table["p_value"][0]
    text = repr(run(metrics=[("clicks", "views")], confidence_level=1 - p_value))
    assert f"?{p_value:.3f}" in text and "Monte Carlo error" in text
    assert "?" not in repr(run(metrics=["spend"]))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_cautions_stand_once_and_name_only_arguments_of_analyze():
    frame = shop().assign(net=np.tile([1.0, -1.0, 2.0, -2.0], 150), loss=-shop()["spend"], fixed=3.0, empty=np.nan)
    frame = frame.assign(
        whale=np.where(frame.index == 0, 1e4, 1 + frame["before"]),
        shark=np.where(frame.index == 1, 1e4, 1 + frame["before"]),
    )
    metrics = [
        "net",
        "loss",
        "fixed",
        "whale",
        "shark",
        Metric("spend", quantile=0.999),
        Metric("bought", quantile=0.5),
    ]
    readouts = [
        run(frame, metrics=metrics, covariates=["empty"]),
        run(frame.assign(copy=frame["arm"]), metrics=["spend"], covariates=["copy"]),
        run(frame[:6], metrics=["spend"]),
    ]
    cautions = " ".join(caution for readout in readouts for caution in readout.cautions)
    assert " ".join(readouts[0].cautions).count("dominates the estimate") == 1 and len(readouts[0].cautions) > 5
    known = {*signature(analyze).parameters, *signature(Metric).parameters, "Metric"}
    assert set(re.findall(r"`(\w+)", cautions)) | set(re.findall(r"(\w+)=", cautions)) <= known


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", ["ties", "tiny segments"])
def test_equal_quantiles_are_not_called_different(kind):
    rng, rejections = np.random.default_rng(0), 0
    segment, q = (np.arange(600) // 200, 0.5) if kind == "ties" else (np.repeat(range(4), [200, 4, 4, 4]), 0.95)
    test = SubgroupTest(QuantileTest(q, n_resamples=19, confidence_level=None), segment, random_state=0)
    for _ in range(60):
        Y = rng.poisson(3.67, len(segment)) if kind == "ties" else rng.normal(size=len(segment))
        rejections += test.fit(None, Y, np.arange(len(Y)) % 2, CompleteDesign()).heterogeneity_p_value_ <= 0.05
    assert rejections <= stats.binom.ppf(0.999, 60, 0.05)


def test_a_constant_metric_passes_no_guardrail():
    with pytest.warns(UserWarning, match="constant"):
        assert not run(shop().assign(stars=5), metrics=[Metric("stars", margin=0.01)]).table["passed"].any()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("effect", [0, 30])
def test_skewed_revenue_in_a_small_arm_is_not_called_different(effect):
    """Referred to the large-sample tests alone, about a fifth of these experiments would be."""
    rng, sizes, rejections = np.random.default_rng(0), 1 / np.arange(1, 9), 0
    for _ in range(80):
        group, A = rng.choice(8, 2000, p=sizes / sizes.sum()), rng.random(2000) < 0.1
        Y = np.minimum(rng.lognormal(0, 1.5, 2000), 33) + effect * A
        test = SubgroupTest(RandomizationTest(n_resamples=199), group, random_state=0)
        rejections += test.fit(None, Y, A, CompleteDesign()).heterogeneity_p_value_ <= 0.05
    assert rejections <= stats.binom.ppf(0.999, 80, 0.05)


def test_segments_that_cut_across_clusters_are_compared_within_them():
    rng, cluster, segment = np.random.default_rng(0), np.arange(1600) // 40, np.arange(1600) % 2
    A = cluster % 2
    frame = pd.DataFrame({"arm": A, "segment": segment})
    frame["y"] = 50 + 5 * rng.normal(size=40)[cluster] + rng.normal(size=1600) + 0.8 * A * segment
    design, options = CompleteDesign(clusters=cluster), {"n_resamples": 999, "random_state": 0}
    readout = analyze(frame, treatment="arm", metrics=["y"], by="segment", design=design, **options)
    test = SubgroupTest(RandomizationTest(n_resamples=999), segment, random_state=0).fit(None, frame["y"], A, design)
    gaps = frame["y"].groupby([cluster, segment]).mean().unstack().diff(axis=1)[1]
    assert stats.ttest_ind(gaps[1::2], gaps[::2]).pvalue < 1e-6
    assert readout.heterogeneity["p_value"].item() == test.heterogeneity_p_value_ == 2 / 1000


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_remark_says_which_question_the_adjusted_p_value_answers():
    """A small, noisy arm makes the test of no effect at all reject more readily than that of the average."""
    rng, arm, remarked = np.random.default_rng(0), np.arange(200) < 4, 0
    for _ in range(15):
        frame = pd.DataFrame({name: rng.normal(size=200) * (1 + 3 * arm) + 6 * arm for name in "xy"}).assign(arm=arm)
        readout = analyze(frame, treatment="arm", metrics=["x", "y"], n_resamples=999, random_state=0)
        for_averages = multipletests(readout.table["average_p_value"], method="holm")[1]
        disagree = ((readout.table["adjusted_p_value"] <= 0.05) & (for_averages > 0.05)).any()
        assert any("The adjusted p-value is for the null" in remark for remark in readout.remarks) == disagree
        remarked += disagree
    assert remarked
