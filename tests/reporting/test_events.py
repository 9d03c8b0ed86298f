"""`unit=`: a table of events against the same experiment with one row for each unit."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sktest_rand import QuantileTest, RandomizationTest
from sktest_rand.designs import BernoulliDesign, CompleteDesign, CustomDesign
from sktest_rand.reporting import Metric, _units, analyze

from ..helpers import arrangements, assert_valid
from .test_streams import SOURCES, never_collect, small_pieces  # noqa: F401

QUICK = {"n_resamples": 199, "random_state": 0}
METRICS = {"per event": "paid", "per user": Metric("paid", per="unit"), "per item": ("paid", "items")}


def events(n_users=300):
    rng = np.random.default_rng(0)
    arm, before = rng.integers(2, size=n_users), rng.normal(size=n_users)
    user = rng.permutation(np.repeat(np.arange(n_users), 1 + rng.poisson(3 + arm)))
    columns = {"user": user, "arm": arm[user], "before": before[user], "city": np.array(list("abc"))[user % 3]}
    return pd.DataFrame(columns).assign(
        paid=10 + before[user] + rng.normal(size=len(user)), items=rng.poisson(2, len(user)), unused="text"
    )


def run(frame, **options):
    return analyze(frame, **{"treatment": "arm", "metrics": METRICS, "unit": "user"} | QUICK | options)


def by_user(frame):
    how = {"arm": "first", "before": "first", "city": "first", "paid": "sum", "items": "sum", "unused": "count"}
    return frame.groupby("user").agg(how).rename(columns={"unused": "events"})


@pytest.mark.parametrize("options", [{}, {"covariates": ["before", "city"]}, {"by": "city"}, {"phases": "city"}])
def test_events_give_the_readout_of_their_totals(options):
    frame, metrics = events(), {"per event": ("paid", "events"), "per user": "paid", "per item": ("paid", "items")}
    options = options | {"n_resamples": 999}
    pd.testing.assert_frame_equal(
        run(frame, **options).table, run(by_user(frame), metrics=metrics, unit=None, **options).table
    )
    pd.testing.assert_frame_equal(frame, events())


def test_the_default_is_the_mean_over_rows():
    frame = events()
    row, means = run(frame).table.iloc[0], frame.groupby("arm")["paid"].mean()
    assert row[["control_mean", "mean", "effect"]].tolist() == pytest.approx([*means, means[1] - means[0]])
    assert row[["control_n", "n"]].tolist() == frame.groupby("arm")["user"].nunique().tolist()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_size_by_enumeration():
    frame, metrics = (
        events(7),
        {"mean": "paid", "median": Metric("paid", quantile=0.5), "capped": Metric("paid", per="unit", cap=0.7)},
    )
    tables = [run(frame.assign(arm=A[frame["user"]]), metrics=metrics).table for A in arrangements([0] * 4 + [1] * 3)]
    for at in range(3):
        assert_valid([table["p_value"][at] for table in tables])


def test_quantiles_are_of_events_or_of_totals():
    frame, metrics = events(), [Metric("paid", quantile=0.5), Metric("paid", quantile=0.5, per="unit")]
    users, table = by_user(frame), run(frame, metrics=metrics).table
    of_events = QuantileTest(**QUICK).fit(None, frame["paid"], frame["arm"], CompleteDesign(clusters=frame["user"]))
    of_totals = QuantileTest(**QUICK).fit(None, users["paid"], users["arm"], CompleteDesign())
    assert table["effect"].tolist() == pytest.approx([of_events.effect_, of_totals.effect_])
    assert table["high"][0] - table["low"][0] == pytest.approx(np.ptp(of_events.confint_), rel=0.2)


@pytest.mark.parametrize("make", [lambda table: CompleteDesign(blocks=table["city"]), lambda _: BernoulliDesign(0.5)])
def test_a_design_of_the_events_is_taken_as_one_of_the_units(make):
    frame = events()
    row, users = run(frame, design=make(frame)).table.iloc[1], by_user(frame)
    test = RandomizationTest(**QUICK).fit(None, users["paid"], users["arm"], make(users))
    assert row[["effect", "p_value", "low", "high"]].tolist() == pytest.approx(
        [test.effect_, test.p_value_, *test.confint_]
    )


def test_users_in_two_arms_are_counted_and_refused_or_left_out():
    frame = events()
    twice = frame.drop_duplicates("user").iloc[:3].assign(arm=lambda rows: 1 - rows["arm"])
    mixed = pd.concat([frame, twice], ignore_index=True)
    with pytest.raises(ValueError, match=r"3 of the 300 units .* more than one arm.*mixed_units='omit'"):
        run(mixed)
    metrics = METRICS | {"median": Metric("paid", quantile=0.5)}
    with pytest.warns(UserWarning, match="3 of the 300 units .* are left out"):
        table = run(mixed, mixed_units="omit", metrics=metrics).table
    pd.testing.assert_frame_equal(table, run(frame[~frame["user"].isin(twice["user"])], metrics=metrics).table)


def test_the_readout_says_what_its_units_are():
    frame = events()
    assert "Each row is taken as one randomized unit" in run(by_user(frame), unit=None, metrics=["paid"]).to_html()
    assert "Each row is taken" not in run(frame).to_html()
    frame.loc[frame["user"] == 17, "paid"] = 1e5
    with pytest.warns(UserWarning, match="dominates the estimate: unit 17"):
        run(frame, metrics=["paid"])


def test_a_covariate_that_varies_within_units_is_warned_of():
    with pytest.warns(UserWarning, match="'items' varies within"):
        run(events(), metrics=["paid"], covariates=["items"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"unit": None}, "name the column of ids"),
        ({"metrics": ["paid"], "by": "items"}, "'items' varies within"),
        ({"metrics": ["paid"], "phases": "items"}, "'items' varies within"),
        ({"design": CompleteDesign(blocks=events()["items"])}, "`blocks` varies within unit"),
        ({"design": CustomDesign(assignments=np.eye(2))}, "need a CompleteDesign or a BernoulliDesign"),
        ({"mixed_units": "drop"}, "`mixed_units` must be"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(ValueError, match=words):
        run(events(), **options)


@pytest.mark.parametrize("kind", ["folder", "Polars", "DuckDB", "Dask"])
def test_events_from_a_stream(kind, tmp_path, monkeypatch):
    never_collect(monkeypatch)
    monkeypatch.setattr(_units, "_FEWEST_TO_JOIN", 500)
    frame = events(900).assign(user=lambda frame: "u" + frame["user"].astype(str))
    options = {
        "covariates": ["before"],
        "by": "city",
        "metrics": {"per event": "paid", "per user": Metric("paid", per="unit", cap=0.9)},
    }
    options["confidence_level"] = 0.8
    pd.testing.assert_frame_equal(run(SOURCES[kind](frame, tmp_path), **options).table, run(frame, **options).table)
    frame.loc[3000, "arm"] = 1 - frame.loc[3000, "arm"]
    with pytest.raises(ValueError, match="1 of the 900 units"):
        run(pl.from_pandas(frame).lazy())


def test_events_that_are_missing_more_often_in_one_arm_are_warned_of():
    frame = events()
    frame.loc[(frame["arm"] == 1) & frame["user"].duplicated() & (frame["paid"] > 11), "paid"] = np.nan
    with pytest.warns(UserWarning):
        gaps, zeros = run(frame, missing="omit", metrics=["paid", Metric("paid", per="unit")]).cautions
    share = frame.loc[frame["arm"] == 1, "paid"].isna().mean()
    assert f"{share:.1%} of treated and 0.0% of control outcomes are missing" in gaps and "as if they were 0" in zeros


def page_views():
    """Treatment doubles the page views of users with slow phones, and changes no page's speed."""
    users = pd.DataFrame({"user": range(2000), "arm": np.arange(2000) % 2, "slow": np.arange(2000) // 2 % 2})
    views = users.loc[users.index.repeat(3 + 3 * users["arm"] * users["slow"])].reset_index(drop=True)
    return views.assign(seconds=np.random.default_rng(0).lognormal(0.5 * views["slow"], 0.5))


@pytest.mark.parametrize("adjustment", [{"covariates": ["slow"]}, {"phases": "slow"}])
def test_a_quantile_over_rows_counts_a_change_in_the_mix_of_rows(adjustment):
    views, metrics = page_views(), {"median": Metric("seconds", quantile=0.5, margin=0.05, better="lower")}
    options = {"treatment": "arm", "unit": "user", "n_resamples": 999, "random_state": 0}
    row = analyze(views, metrics=metrics, **options, **adjustment).table.iloc[0]
    assert row["effect"] == pytest.approx(views.groupby("arm")["seconds"].median().diff()[1], abs=0.01)
    assert not row["passed"]


def test_a_quantile_with_fixed_weights_warns_of_that_change():
    views, test = page_views(), QuantileTest(n_resamples=999, random_state=0)
    experiment = views[["slow"]], views["seconds"], views["arm"], CompleteDesign(clusters=views["user"])
    effect = test.set_params(fixed_weights=False).fit(*experiment).effect_
    with pytest.warns(UserWarning, match=f"change the weights.*about {effect:.3g} here"):
        test.set_params(fixed_weights=True).fit(*experiment)


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.parametrize("values", [[10.5, 10.99], [9.99, 9.99, 9.99, 10.49]])
def test_a_few_amounts_are_not_taken_for_a_binary_outcome(values):
    frame = pd.DataFrame({"arm": np.arange(len(values)) % 2, "spend": values})
    row = analyze(frame, treatment="arm", metrics={"spend": Metric("spend", margin=0.1)}).table.iloc[0]
    assert (row["low"], row["high"], row["passed"]) == (-np.inf, np.inf, False)


@pytest.mark.parametrize("how", ["missing", "zero weight", "readout"])
@pytest.mark.parametrize("quantile", [None, 0.5])
def test_units_with_no_value_left_still_count_in_the_mix_of_rows(quantile, how):
    """Users with more views are likelier to keep one, so leaving out the others would hide part of the change."""
    views, options = page_views(), {"missing": "omit", "n_resamples": 199, "random_state": 0}
    views.loc[np.random.default_rng(1).random(len(views)) < 0.7, "seconds"] = np.nan
    by_arm = views.groupby("arm")["seconds"]
    if how == "readout":
        metrics = [Metric("seconds", quantile=quantile)]
        effect = analyze(views, treatment="arm", unit="user", metrics=metrics, covariates=["slow"], **options)
        effect = effect.table["effect"][0]
    else:
        test = (QuantileTest if quantile else RandomizationTest)(fixed_weights=False, **options)
        weights = views["seconds"].notna() * 1.0 if how == "zero weight" else None
        test.fit(views[["slow"]], views["seconds"], views["arm"], CompleteDesign(clusters=views["user"]), weights)
        effect = test.effect_
    assert effect == pytest.approx((by_arm.median() if quantile else by_arm.mean()).diff()[1], abs=0.005)


def test_the_readout_names_the_metrics_that_are_per_row():
    assert "per row, and not per unit: per event." in " ".join(str(run(events())).split())
    assert "per row" not in str(run(events(), metrics=[METRICS["per user"]]))
