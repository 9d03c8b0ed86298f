"""The readout of a running experiment."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.tree import DecisionTreeRegressor

from sktest_rand import QuantileTest, RandomizationTest, SequentialTest
from sktest_rand.designs import CompleteDesign
from sktest_rand.exceptions import PowerWarning
from sktest_rand.reporting import Metric, analyze

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RNG, N = np.random.default_rng(0), 900
FRAME = pd.DataFrame(
    {
        "arm": RNG.choice(["control", "a", "b"], N),
        "day": np.sort(RNG.integers(1, 4, N)),
        "region": RNG.choice(["north", "south"], N),
        "before": RNG.normal(size=N),
    }
)
FRAME["spend"] = 10 + FRAME["before"] + RNG.normal(size=N) + 0.5 * (FRAME["arm"] == "a")
OPTIONS = {"treatment": "arm", "entered": "day", "n_looks": 3, "random_state": 0, "n_resamples": 1999}


def test_each_row_is_a_sequential_test_at_its_share_of_the_level():
    metrics = {"mean": "spend", "median": Metric("spend", quantile=0.5)}
    readout = analyze(FRAME, metrics=metrics, covariates=["before"], **OPTIONS)
    for row in readout.table.itertuples():
        kind = RandomizationTest if row.metric == "mean" else QuantileTest
        inner = kind(treated=row.arm, control="control", confidence_level=1 - 0.05 / 4, n_resamples=1999)
        test = SequentialTest(inner, n_looks=3, random_state=0)
        test.fit(FRAME[["before"]], FRAME["spend"], FRAME["arm"], CompleteDesign(), FRAME["day"])
        assert (row.p_value, row.effect, row.low, row.high) == pytest.approx(
            (test.p_value_, test.effect_, *test.confint_)
        )
        assert (row.adjusted_p_value, row.stopped_at) == (pytest.approx(min(4 * test.p_value_, 1)), test.stopped_at_)
    assert readout.table["stopped_at"].notna().tolist() == [True, False] * 2
    assert "stopped at" in repr(readout)
    assert "Holm" not in repr(readout)


def test_events_are_totalled_as_they_stood_at_each_look():
    rng = np.random.default_rng(1)
    users = rng.integers(300, size=2000)
    events = pd.DataFrame({"user": users, "arm": users % 2, "day": rng.integers(1 + users % 3, 4)})
    events["spend"] = rng.exponential(1 + 0.3 * events["arm"])
    metrics = {"total": Metric("spend", per="unit"), "each": "spend", "median": Metric("spend", quantile=0.5)}
    table = analyze(events, unit="user", metrics=metrics, **OPTIONS).table
    totals = events.pivot_table("spend", "user", "day", "sum", fill_value=0).cumsum(axis=1)
    test = SequentialTest(RandomizationTest(confidence_level=1 - 0.05 / 3, n_resamples=1999), n_looks=3, random_state=0)
    test.fit(None, totals, totals.index % 2, CompleteDesign(), events.groupby("user")["day"].min())
    assert table.loc[0, ["p_value", "effect", "low"]].tolist() == pytest.approx(
        [test.p_value_, test.effect_, test.confint_.low]
    )
    assert (table["low"] > 0).all()


def test_segments_may_start_late_and_any_table_serves():
    frame = FRAME.assign(region=FRAME["region"].where(FRAME["day"] > 1, "north"))
    eager, lazy = (
        analyze(one, metrics=["spend"], by="region", **OPTIONS).table
        for one in (frame, pl.DataFrame(frame.to_dict("list")).lazy())
    )
    pd.testing.assert_frame_equal(eager, lazy)
    assert np.isfinite(eager[["low", "high", "lift_low"]]).all(axis=None)


def test_a_late_segment_is_named():
    frame = FRAME.assign(region=FRAME["region"].where(FRAME["day"] > 2, "north"))
    assert any(
        "'south' in column 'region' first appears at look 3" in one
        for one in analyze(frame, metrics=["spend"], by="region", **OPTIONS).cautions
    )


def test_at_the_first_look_a_guardrail_has_passed_is_harmed_or_is_not_settled():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame(rng.normal(10, 1, (1000, 10))).add_prefix("m").assign(day=1, arm=rng.integers(2, size=1000))
    frame["m9"] -= 5 * frame["arm"]
    guardrails = [Metric("m7", margin=0.3), Metric("m8", margin=0.02), Metric("m9", margin=0.02)]
    readout = analyze(frame, metrics=[*frame.columns[:7], *guardrails], **OPTIONS | {"n_looks": 14})
    table = readout.table[6:]
    assert table[["passed", "harmed"]].to_numpy().tolist() == [
        [None, None],
        [True, False],
        [False, False],
        [False, True],
    ]
    assert table["stopped_at"].tolist() == [None, None, None, 1]
    assert -6 < table["low"][9] < -5 < table["high"][9] < -4
    assert -0.6 < table["lift_low"][9] < -0.5 < table["lift_high"][9] < -0.4
    assert [line.split("  ")[-1].strip() for line in repr(readout).splitlines()[8:11]] == [
        "passed",
        "NOT PASSED: not settled",
        "NOT PASSED: harmed",
    ]


@pytest.mark.parametrize(("later", "disagrees"), [(-0.4, True), (-0.15, True), (0.3, False)])
def test_a_stop_is_shown_with_its_own_effect(later, disagrees):
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({"day": np.arange(6000) // 1000 + 1, "arm": rng.integers(2, size=6000)})
    frame["y"] = rng.normal(10 + frame["arm"] * np.where(frame["day"] <= 2, 0.3, later))
    now, then = (analyze(rows, metrics=["y"], **OPTIONS | {"n_looks": 6}) for rows in (frame, frame[:2000]))
    assert (now.table["stopped_at"][0], now.table["effect_at_stop"][0]) == (2, then.table["effect"][0])
    assert f"2 (effect {then.table['effect'][0]:+.2f}" in repr(now)
    assert any("Later data disagree with look 2" in caution for caution in now.cautions) == disagrees


@pytest.mark.parametrize("final", [False, True])
@pytest.mark.parametrize("plan", [{"n_looks": 5, "spending": "pocock"}, {"n_units": 400, "spending": "open_ended"}])
@pytest.mark.parametrize("inner", [RandomizationTest(n_resamples=999), QuantileTest(n_resamples=999)], ids=str)
def test_a_sequential_test_gives_the_plan(inner, plan, final):
    frame, test = FRAME.assign(arm=FRAME["arm"] == "a"), SequentialTest(inner, random_state=1, **plan)
    row = analyze(frame, treatment="arm", metrics=["spend"], entered="day", test=test, final=final).table.iloc[0]
    assert test.test.random_state is None
    test.fit(None, frame["spend"], frame["arm"], CompleteDesign(), frame["day"], final=final)
    assert row[["p_value", "effect", "low", "high", "conditional_power"]].tolist() == pytest.approx(
        [test.p_value_, test.effect_, *test.confint_, test.results_["conditional_power"].iloc[-1]]
    )


def test_a_plan_by_events_counts_the_first_metrics():
    frame = FRAME.assign(bought=np.arange(N) % 10 == 0)
    test = SequentialTest(RandomizationTest(random_state=0), n_events=180)
    readout = analyze(frame, treatment="arm", metrics=["bought", "spend"], entered="day", test=test)
    assert "at 50% of the planned 180 events of the first metric" in repr(readout)
    assert any("valid only in large samples" in caution for caution in readout.cautions)


@pytest.mark.parametrize("unit", [None, "user"])
def test_a_covariates_last_digits_do_not_matter(unit):
    frame = FRAME.assign(user=np.arange(N), before=FRAME["before"].round(1), bought=FRAME["spend"] > 10)
    noisy = frame.assign(before=frame["before"] * (1 + 2e-16 * np.random.default_rng(5).integers(-2, 3, N)))
    options = {"metrics": ["bought"], "covariates": ["before"], "unit": unit}
    pd.testing.assert_frame_equal(*(analyze(one, **options, **OPTIONS).table for one in (frame, noisy)))


def test_clusters_that_grow_may_come_in_any_order():
    frame = FRAME.assign(shop=FRAME["arm"] + np.random.default_rng(6).integers(60, size=N).astype(str))
    first, second = (
        analyze(one.assign(y=one["spend"] > 10), metrics=["y"], design=CompleteDesign(clusters=one["shop"]), **OPTIONS)
        for one in (frame, frame.sample(frac=1, random_state=0))
    )
    pd.testing.assert_frame_equal(first.table, second.table)


def test_the_sample_ratio_check_allows_for_the_looks():
    once = analyze(FRAME, treatment="arm", metrics=["spend"], shares={"control": 4, "a": 3, "b": 3}).checks
    running = analyze(FRAME, metrics=["spend"], shares={"control": 4, "a": 3, "b": 3}, **OPTIONS).checks
    assert running["p_value"].iloc[0] == pytest.approx(3 * 4 * once["p_value"].iloc[0])


@pytest.mark.parametrize(
    ("options", "lazy"),
    [
        ({"metrics": ["spend", "bought", ("spend", "views")], "by": "region"}, False),
        ({"metrics": ["bought", Metric("spend", cap=0.9)], "covariates": ["region", "views"]}, False),
        ({"metrics": ["bought", Metric("spend", quantile=0.5)], "phases": "region"}, False),
        ({"metrics": ["spend", Metric("bought", per="unit"), Metric("views", quantile=0.5)], "unit": "user"}, False),
        ({"metrics": ["bought"], "covariates": ["views"], "outcome_model": DecisionTreeRegressor(max_depth=2)}, True),
    ],
)
def test_the_order_of_the_rows_does_not_matter(options, lazy):
    rng = np.random.default_rng(4)
    frame = FRAME.assign(bought=rng.random(N) < 0.3, views=rng.integers(1, 5, N))
    frame["user"] = frame["arm"] + rng.integers(100, size=N).astype(str)
    first, second = (
        analyze(pl.DataFrame(one.to_dict("list")).lazy() if lazy else one, **options, **OPTIONS).table
        for one in (frame, frame.sample(frac=1, random_state=0))
    )
    pd.testing.assert_frame_equal(first, second)


def test_a_learner_on_a_table_in_memory_says_that_the_order_matters():
    options = {"covariates": ["before"], "outcome_model": DecisionTreeRegressor(max_depth=2)}
    assert "may depend on the order of the rows" in repr(analyze(FRAME, metrics=["spend"], **options, **OPTIONS))


def test_past_the_plan_the_table_stays():
    options = OPTIONS | {"n_looks": 2, "metrics": [Metric("spend", cap=0.9)]}
    with pytest.warns(PowerWarning, match=r"level \(alpha\) is spent"):
        later = analyze(FRAME, **options)
    pd.testing.assert_frame_equal(later.table, analyze(FRAME[FRAME["day"] < 3], **options).table)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"random_state": None}, "fixed integer `random_state`"),
        ({"n_looks": None}, "either `n_looks` or `n_units`"),
        ({"entered": None}, "`entered=`"),
        ({"unit": "before", "mixed_units": "omit"}, "cannot be used with `entered=`"),
        ({"test": SequentialTest(RandomizationTest(n_resamples=1999), n_looks=4)}, "`n_looks` is 3 here, but 4"),
        ({"entered": None, "n_looks": None, "final": True}, "`entered=`"),
        ({"entered": "before"}, "each of which is a look"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        analyze(FRAME, metrics=["spend"], **OPTIONS | changes)
