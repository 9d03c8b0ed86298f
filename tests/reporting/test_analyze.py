"""The readout's numbers and checks."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from sktest_rand import RandomizationTest
from sktest_rand.designs import BernoulliDesign, CompleteDesign, StaggeredDesign
from sktest_rand.reporting import analyze

from ..helpers import arrangements, assert_valid

QUICK = {"n_resamples": 499, "random_state": 0}
METRICS = {"spend": "spend", "bought": "bought", "per view": ("clicks", "views")}


def shop(n=600):
    rng, arm = np.random.default_rng(0), np.arange(n) // 2 % 3
    before, views = rng.normal(size=n), rng.poisson(3, n)
    return pd.DataFrame(
        {
            "arm": np.array(["control", "red", "blue"])[arm],
            "before": before,
            "city": rng.choice(list("abc"), n),
            "spend": 10 + 2 * before + 0.4 * arm + rng.normal(size=n),
            "bought": rng.random(n) < 0.2 + 0.05 * arm,
            "views": views,
            "clicks": rng.binomial(views, 0.3),
        }
    )


def run(frame=None, **options):
    return analyze(shop() if frame is None else frame, **{"treatment": "arm", "metrics": METRICS} | QUICK | options)


@pytest.mark.parametrize("design", [None, CompleteDesign(blocks=np.arange(600) // 60, clusters=np.arange(600) // 2)])
@pytest.mark.parametrize("covariates", [[], ["before", "city"]])
@pytest.mark.filterwarnings("ignore:The covariates predict the assignment")  # These do, by chance.
def test_each_row_is_a_two_arm_test(design, covariates):
    frame = shop()
    table = run(frame, covariates=covariates, design=design).table
    assert list(zip(table["metric"], table["arm"], strict=True)) == [(m, a) for m in METRICS for a in ("blue", "red")]
    for row in table[:4].itertuples():
        data = frame[covariates] if covariates else None, frame[row.metric], frame["arm"], design or CompleteDesign()
        effect, lift = (
            RandomizationTest(treated=row.arm, control="control", scale=scale, **QUICK).fit(*data)
            for scale in ("absolute", "relative")
        )
        assert (row.effect, row.low, row.high, row.p_value) == pytest.approx(
            (effect.effect_, *effect.confint_, effect.p_value_)
        )
        assert (row.lift, row.lift_low, row.lift_high) == pytest.approx((lift.effect_, *lift.confint_))
    np.testing.assert_allclose(table["adjusted_p_value"], multipletests(table["p_value"], method="holm")[1])


@pytest.mark.parametrize("pair", [("clicks", "views"), ("spend", "bought")])
def test_a_ratio_metric_is_a_ratio_of_totals_with_the_delta_methods_interval(pair):
    frame = shop(6000).astype({"bought": float})
    table, arms = run(frame, metrics=[pair], n_resamples=9999).table.set_index("arm"), frame.groupby("arm")
    top, bottom = (arms[name].sum() for name in pair)
    ratios = top / bottom
    squares = (frame[pair[0]] - frame["arm"].map(ratios) * frame[pair[1]]) ** 2
    variances = squares.groupby(frame["arm"]).sum() / bottom**2
    assert table[["metric", "n"]].to_numpy().tolist() == [[" / ".join(pair), 2000]] * 2
    np.testing.assert_allclose(table["mean"], ratios[table.index])
    np.testing.assert_allclose(table["control_mean"], ratios["control"])
    np.testing.assert_allclose(table["effect"], ratios[table.index] - ratios["control"])
    np.testing.assert_allclose(table["lift"], ratios[table.index] / ratios["control"] - 1)
    expected = 3.92 * np.sqrt(variances[table.index] + variances["control"])
    np.testing.assert_allclose(table["high"] - table["low"], expected, rtol=0.06)


@pytest.mark.parametrize(
    "options", [{"covariates": ["dear"]}, {"design": CompleteDesign(blocks=np.arange(4000) // 2000)}]
)
def test_adjusting_a_ratio_keeps_a_shift_toward_cheap_orders_in_the_effect(options):
    rng, dear, arm = np.random.default_rng(0), np.arange(4000) // 2000, np.arange(4000) % 2
    orders = rng.poisson(5 + arm * (1 - dear))
    frame = pd.DataFrame({"arm": arm, "dear": dear, "orders": orders, "sales": orders * rng.normal(10 + 40 * dear, 5)})
    row = run(frame, metrics=[("sales", "orders")], **options).table.iloc[0]
    truth = (6 * 10 + 5 * 50) / 11 - 30
    assert row["low"] < truth < row["high"] < -1
    assert row["lift_low"] < truth / 30 < row["lift_high"] < -0.03


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_p_value_of_a_ratio_is_exact():
    frame, options = shop(8), {"metrics": [("spend", "views")], "covariates": ["before"]}
    tables = [run(frame.assign(arm=A), **options).table for A in arrangements([0] * 5 + [1] * 3)]
    assert_valid([table["p_value"].item() for table in tables])


def test_hillstrom(real_data):
    mail = real_data("multiarm_hillstrom_email.csv")
    readout = analyze(mail, treatment="segment", metrics=["spend"], control="No E-Mail", random_state=0)
    row = readout.table.iloc[0]
    assert (row["arm"], row["n"]) == ("Mens E-Mail", 21_307)
    assert row[["effect", "lift"]].tolist() == pytest.approx([0.7698, 1.179], abs=5e-4)
    assert row[["low", "high", "lift_low", "lift_high"]].tolist() == pytest.approx([0.485, 1.055, 0.64, 1.97], abs=0.04)
    assert readout.checks["p_value"].tolist() == pytest.approx([stats.chisquare(mail["segment"].value_counts()).pvalue])


@pytest.mark.parametrize("make", [pl.from_pandas, lambda frame: pl.from_pandas(frame).lazy(), pa.Table.from_pandas])
def test_any_table_gives_the_same_and_none_is_modified(make):
    frame = shop()
    expected = run(frame, covariates=["city"])
    pd.testing.assert_frame_equal(frame, shop())
    assert repr(run(make(frame), covariates="city")) == repr(expected)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("labels", [[0, 0, 0, 1, 1, 1, 1], [0, 0, 1, 1, 2, 2]])
def test_the_balance_check_and_the_adjustment_are_exact(labels):
    frame = shop(len(labels))
    readouts = [
        run(frame.assign(arm=A), metrics=["spend", "views"], covariates=["before", "city"])
        for A in arrangements(labels)
    ]
    assert_valid([readout.checks.loc["covariate balance", "p_value"] for readout in readouts])
    assert_valid([readout.table["adjusted_p_value"].min() for readout in readouts], reaches=1)


def test_the_balance_check_orders_assignments_by_mahalanobis_distance():
    frame = shop(10).assign(arm=[0] * 4 + [1] * 6)
    X = frame[["before", "views"]].to_numpy()
    gaps = np.array([X[A == 1].mean(axis=0) - X[A == 0].mean(axis=0) for A in arrangements(frame["arm"])])
    distances = np.einsum("ai,ij,aj->a", gaps, np.linalg.inv(np.cov(X.T)), gaps)
    checks = run(frame, metrics=["spend"], covariates=["before", "views"]).checks
    assert checks.loc["covariate balance", "p_value"] == pytest.approx(np.mean(distances >= distances[0] - 1e-9))


def test_a_covariate_that_follows_the_arm_fails_the_balance_check():
    frame = shop().assign(before=lambda frame: frame["before"] + (frame["arm"] == "red"))
    with pytest.warns(UserWarning, match="covariate balance check failed"):
        assert "Covariate balance: FAILED" in repr(run(frame, covariates=["before"]))


def test_the_sample_ratio_follows_what_was_planned():
    frame = shop(3000).assign(arm=np.arange(3000) < 930)
    for options in ({}, {"design": BernoulliDesign(0.5)}, {"design": CompleteDesign()}):
        with pytest.warns(UserWarning, match="sample ratio check failed") as caught:
            assert not run(frame, **options).checks.loc["sample ratio", "passed"]
        assert len(caught) == 1
    for options in ({"shares": {True: 3, False: 7}}, {"design": BernoulliDesign(0.3)}):
        assert run(frame, **options).checks["p_value"].item() == pytest.approx(stats.binomtest(930, 3000, 0.3).pvalue)
    assert run(frame, design=CompleteDesign(n_treated=930)).checks["p_value"].item() == pytest.approx(1)


def test_the_sample_ratio_counts_clusters():
    cluster = np.repeat(np.arange(100), np.where(np.arange(100) < 50, 2, 10))
    readout = run(shop().assign(arm=cluster < 50), metrics=["spend"], design=CompleteDesign(clusters=cluster))
    assert readout.checks["p_value"].item() == 1


def test_cautions_name_their_rows_and_are_printed():
    frame = shop().assign(net=np.tile([1.0, -1.0, 2.0, -2.0], 150))
    frame.loc[(frame["arm"] == "red") & (frame.index < 300), "spend"] = np.nan
    with pytest.warns(UserWarning) as caught:
        readout = run(frame, metrics=["net", "spend"], missing="omit")
    assert [str(warning.message) for warning in caught] == list(readout.cautions)
    gaps, lift = readout.cautions
    assert gaps.startswith("'spend' in arm 'red': Missing outcomes follow the assignment")
    assert lift.startswith("'net' in arms 'blue', 'red': The lift is unbounded")
    assert "(-inf, inf)" in repr(readout)
    assert readout.to_markdown().count("Caution") == 2


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({}, {"metrics": ["sales"]}, "exactly one column 'sales'"),
        ({}, {"metrics": []}, "`metrics` must name"),
        ({}, {"metrics": ["spend", "spend"]}, "lists 'spend' twice"),
        ({}, {"metrics": ["city"]}, "Column 'city' must be numeric"),
        ({}, {"covariates": ["Views"]}, "'Views' is among the `covariates`"),
        ({}, {"covariates": ["arm"]}, "'arm' is among the `covariates`"),
        ({}, {"treatment": "city"}, "Name the control"),
        ({}, {"control": "green"}, "`control='green'` is not an arm"),
        ({}, {"shares": {"red": 1}}, "`shares` must map each"),
        ({}, {"design": StaggeredDesign()}, "Use RolloutTest"),
        ({}, {"design": CompleteDesign(blocks=np.zeros(10))}, "`frame` has 600 rows but `design` has 10"),
        ({}, {"design": CompleteDesign(blocks=shop()["city"][::-1])}, "indexes of `frame` and `design` disagree"),
        ({}, {"confidence_level": None}, "`confidence_level` must be"),
        ({"spend": np.nan}, {}, "Column 'spend' is missing in row 7"),
        ({"arm": None}, {}, "Column 'arm' is missing in row 7"),
        ({"arm": "Red"}, {}, "differ only in case"),
        ({"views": -1}, {}, "Column 'views' must be finite and not negative, but row 7"),
    ],
)
def test_bad_input(change, options, words):
    frame = shop()
    for column, value in change.items():
        frame.loc[7, column] = value
    with pytest.raises(ValueError, match=words):
        run(frame, **options)


@pytest.mark.parametrize("n_rows", [2000, 294_478])
def test_each_binary_metric_keeps_the_exact_p_value_of_the_test_alone(n_rows):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"arm": rng.integers(2, size=n_rows), "spend": rng.normal(5, size=n_rows)})
    frame = frame.assign(bought=rng.random(n_rows) < 0.12, came=rng.random(n_rows) < 0.3)
    table = analyze(frame, treatment="arm", metrics=["bought", "spend", "came"], random_state=0).table
    for row in table.itertuples():
        alone = RandomizationTest(random_state=0)
        alone.fit(None, frame[row.metric], frame["arm"], CompleteDesign())
        assert alone.exact_ == (row.metric != "spend")
        assert (row.p_value, row.low, row.high) == pytest.approx((alone.p_value_, *alone.confint_), rel=1e-9)
