"""Ordinary inputs that could be read in a wrong way are read rightly, refused or pointed out."""

import io

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import sktest_rand as sr
from sktest_rand.designs import BernoulliDesign, CompleteDesign
from sktest_rand.exceptions import DataWarning
from sktest_rand.frames import from_counts
from sktest_rand.planning import simulate_power
from sktest_rand.reporting import analyze

from ..advice.cases import GROUP, LONG, PANEL, ROW, STARTS, THREE, WEDGE, A, Y, fit, panel, wedge

EVENTS = (Y > 0.5) * 1


def through_stata(frame, **options):
    file = io.BytesIO()
    frame.to_stata(file, write_index=False, **options)
    return pd.read_stata(io.BytesIO(file.getvalue()))


def counts(arm, outcome, count, **columns):
    table = pd.DataFrame({"arm": arm, "y": outcome, "n": count, **columns})
    return from_counts(table, treatment="arm", outcome="y", count="n", blocks="day" if columns else None)


@pytest.mark.parametrize(
    "table",
    [
        {"arm": [0, 1], "outcome": [0.0500, 0.0503], "count": [10_000, 10_000]},
        {"arm": [0, 1], "outcome": [500, 503], "count": [10_000, 10_000]},
        {"arm": [0, 1, 2], "outcome": [12.5, 12.7, 12.5], "count": [40, 41, 39]},
        {"arm": [0, 1, 0, 1], "outcome": [0.05, 0.06, 0.04, 0.07], "count": [900] * 4, "day": [1, 1, 2, 2]},
        {"arm": [0, 1, 0, 1], "outcome": [0.05, 0.06, 0.04, 0.07], "count": [900] * 4},
        {"arm": A, "outcome": 0.05 + 0.001 * (ROW // 2 % 7), "count": 1000 + 0 * A},
        {"arm": A, "outcome": Y + 10, "count": 8 + 0 * A},
    ],
    ids=["rates", "totals", "means", "blocks", "days without blocks", "daily rates that recur", "means of a few"],
)
def test_a_table_of_summaries_is_not_taken_for_counts_in_silence(table):
    with pytest.warns(DataWarning, match=r"(?s)a rate, a mean or a total.*arm  outcome  count"):
        counts(**table)


@pytest.mark.parametrize(
    "table",
    [
        ([0, 0, 1, 1], [0, 1, 0, 1], [9500, 500, 9430, 570]),
        ([0, 1, 1], [0, 0, 1], [100, 90, 10]),
        ([0, 1], [0, 1], [5, 5]),
        ([0, 0, 0, 1, 1, 1], [0, 9.99, 25, 0, 9.99, 49], [900, 80, 1, 880, 99, 2]),
        (A, Y, 1 + 0 * A),
        ([0, 0, 0, 1, 1, 1], [0, 0.5, 1, 0, 0.5, 1], [20, 60, 20, 15, 60, 25]),
    ],
)
def test_real_counts_pass(table, recwarn):
    counts(*table)
    assert not recwarn


@pytest.mark.parametrize(
    "action",
    [
        lambda: fit(Y=EVENTS, null_effect=-2, alternative="greater"),
        lambda: fit(Y=EVENTS == 1, null_effect=5, statistic="difference"),
        lambda: fit(Y=np.exp(Y), null_effect=-2, scale="relative"),
        lambda: fit(sr.MultiArmTest(control="a"), Y=EVENTS, A=THREE, null_effect=-2),
        lambda: fit(sr.MultiOutcomeTest(sr.RandomizationTest(null_effect=-2)), Y=np.column_stack([Y, EVENTS])),
        lambda: fit(sr.RolloutTest, Y=PANEL > 0, A=STARTS, design=WEDGE, null_effect=-2),
        lambda: sr.ComplierTest(null_effect=-2).fit(None, EVENTS, A, CompleteDesign(), received=A),
        lambda: sr.RandomizationTest(null_effect=-2).fit(*counts([0, 0, 1, 1], [0, 1, 0, 1], [950, 50, 985, 15])),
        lambda: simulate_power(sr.RandomizationTest(null_effect=-2), Y=EVENTS, design=CompleteDesign(n_treated=30)),
    ],
)
def test_an_impossible_null_is_refused(action):
    with pytest.raises(ValueError, match=r"is impossible.*pass `null_effect=-?0\.0"):
        action()


@pytest.mark.parametrize(
    "action",
    [
        lambda: fit(Y=EVENTS, null_effect=-1),
        lambda: fit(Y=np.exp(Y), null_effect=-1, scale="relative", confidence_level=None),
        lambda: fit(Y=ROW / 60, null_effect=-2),
        lambda: fit(sr.MultiArmTest(control="a"), Y=EVENTS, A=THREE, null_effect=-1),
        lambda: fit(sr.MultiArmTest(control="a"), Y=EVENTS, A=THREE, null_effect=-0.9),
        lambda: fit(sr.MultiArmTest(contrasts={"a - b": {"a": 1, "b": -1}}), Y=EVENTS, A=THREE, null_effect=-2),
        lambda: sr.ComplierTest(null_effect=-1).fit(None, EVENTS, A, CompleteDesign(), received=A),
        lambda: sr.ComplierTest(null_effect=-2).fit(None, ROW / 60, A, CompleteDesign(), received=A),
        lambda: simulate_power(
            sr.RandomizationTest(null_effect=-0.9, n_resamples=99),
            lambda effect, rng: (None, rng.random(60) < 0.3, A, CompleteDesign()),
            effects=[-0.9],
            n_simulations=20,
            random_state=0,
        ),
    ],
)
def test_a_null_that_seems_to_be_in_percent_is_pointed_out_once(action):
    with pytest.warns(DataWarning, match="rejecting it says little") as found:
        action()
    assert [warning.category for warning in found].count(DataWarning) == 1


def test_the_effect_of_one_unit_of_a_small_dose_on_a_rate_may_exceed_one():
    test = sr.ComplierTest(null_effect=4, random_state=0).fit(None, EVENTS, A, CompleteDesign(), received=0.1 * A)
    assert test.effect_ == pytest.approx(10 * (EVENTS[A == 1].mean() - EVENTS[A == 0].mean()))


def test_a_null_that_takes_a_rate_below_zero_is_pointed_out():
    with pytest.warns(DataWarning, match="one percentage point is 0.01"):
        fit(Y=EVENTS, null_effect=-0.9, alternative="greater")
    assert fit(Y=EVENTS, null_effect=-0.02, alternative="greater").p_value_ < 0.05


TIMES = [
    ["week 8", "week 9", "week 10", "week 11"],
    ["8", "9", "10", "11"],
    ["Jan 2024", "Feb 2024", "Mar 2024", "Apr 2024"],
]
OTHER_LABELS = [
    ["baseline", "week 1", "week 2", "week 10"],
    ["1 month", "2 months", "6 months", "12 months"],
    ["8th wave", "9th wave", "10th wave", "21st wave"],
    ["Jan", "Feb", "Mar", "Apr"],
    ["Monday", "Tuesday", "Wednesday", "Thursday"],
]


@pytest.mark.parametrize("labels", TIMES + OTHER_LABELS)
def test_periods_that_were_ordered_as_text_are_refused_or_pointed_out(labels):
    names = dict(enumerate(labels, 1))
    stored = through_stata(LONG.assign(t=pd.Categorical(LONG["t"].map(names))))
    options = {"start": None, "treatment": "on"}
    for table in stored, pl.from_pandas(stored.astype({"t": str})).cast({"t": pl.Enum(sorted(labels))}):
        with pytest.raises(ValueError if labels in TIMES else DataWarning, match="ordered categorical that puts"):
            panel(table, **options)  # The suite turns warnings into errors.
    mended = stored.assign(t=stored["t"].cat.reorder_categories(labels))
    np.testing.assert_array_equal(panel(mended, **options).Y, PANEL)
    if labels in TIMES:
        np.testing.assert_array_equal(panel(stored.astype({"t": str}), **options).Y, PANEL)


@pytest.mark.parametrize("labels", TIMES + OTHER_LABELS)
def test_columns_that_were_ordered_as_text_are_pointed_out(labels):
    nested = LONG.assign(t=LONG["t"].map(dict(enumerate(labels, 1)))).pivot(index="id", columns="t", values=["y"])
    for table in nested, nested.swaplevel(axis=1), nested["y"], pl.from_pandas(nested["y"]):
        with pytest.warns(DataWarning, match="The columns of `Y` are periods, but they put"):
            wedge(Y=table)
    assert wedge(Y=nested["y"][labels]).effect_ == wedge().effect_


@pytest.mark.parametrize(
    "labels",
    [
        ["spring", "summer", "autumn", "winter"],
        ["week 51", "week 52", "week 1", "week 2"],
        ["Nov", "Dec", "Jan", "Feb"],
        ["baseline", "week 1", "week 2", "week 6"],
        ["8 weeks to launch", "4 weeks to launch", "2 weeks to launch", "1 weeks to launch"],
    ],
)
def test_an_order_that_the_labels_do_not_contradict_is_kept(labels):
    frame = LONG.assign(t=pd.Categorical.from_codes(LONG["t"] - 1, labels, ordered=True))
    np.testing.assert_array_equal(panel(frame, start=None, treatment="on").Y, PANEL)


def test_stata_value_labels_are_named_as_the_cause():
    frame = pd.DataFrame({"y": EVENTS, "age": np.where(ROW < 4, 99, 20 + ROW // 3)})
    stored = through_stata(frame, value_labels={"y": {0: "Lost", 1: "Won"}, "age": {99: "refused"}})
    with pytest.raises(ValueError, match=r"`column.map\({'Lost': 0, 'Won': 1}\)`.*convert_categoricals=False"):
        fit(Y=stored["y"])
    with pytest.raises(ValueError, match="convert_categoricals=False"):
        fit(Y=stored["age"])
    with pytest.warns(DataWarning, match="Column 'age'.*'refused'.*convert_categoricals=False"):
        fit(X=stored[["age"]])
    recoded = stored["y"].where(ROW > 0).map({"Lost": 0, "Won": 1})
    assert fit(Y=recoded, missing="omit").p_value_ == fit(Y=np.where(ROW > 0, EVENTS, np.nan), missing="omit").p_value_


FRAME = pd.DataFrame({"arm": A, "y": Y + 10, "group": GROUP})
LAZY = {"Polars": lambda: pl.from_pandas(FRAME).lazy(), "Dask": lambda: dd.from_pandas(FRAME, 2)}


@pytest.mark.parametrize("library", LAZY)
def test_a_lazy_frame_is_refused_only_beside_a_design_that_knows_rows_by_position(library):
    def effect(frame, design):
        return analyze(frame, treatment="arm", metrics=["y"], design=design, n_resamples=99).table["effect"][0]

    for design in CompleteDesign(blocks=GROUP), CompleteDesign(clusters=ROW), BernoulliDesign(np.full(60, 0.5)):
        with pytest.raises(ValueError, match="The frame is lazy"):
            effect(LAZY[library](), design)
    for design in None, CompleteDesign(n_treated=30), BernoulliDesign(0.5):
        assert effect(LAZY[library](), design) == pytest.approx(effect(FRAME, design))


@pytest.mark.parametrize("lazy", [LAZY["Dask"]()["arm"], pl.col("arm"), LAZY["Polars"]().select("arm")], ids=type)
def test_a_lazy_column_is_refused_in_every_argument(lazy):
    for action in (
        lambda: fit(X=lazy),
        lambda: fit(Y=lazy),
        lambda: fit(A=lazy),
        lambda: CompleteDesign(blocks=lazy),
        lambda: CompleteDesign(clusters=lazy),
        lambda: sr.RandomizationTest().fit(None, Y, A, CompleteDesign(), sample_weight=lazy),
        lambda: sr.ComplierTest().fit(None, Y, A, CompleteDesign(), received=lazy),
    ):
        with pytest.raises(TypeError, match="lazy"):
            action()


@pytest.mark.parametrize(("dtype", "largest"), [(np.float16, 2**11), (np.float32, 2**24), (np.float64, 2**53)])
def test_ids_that_their_type_may_have_merged_are_refused(dtype, largest):
    columns = [np.asarray] if dtype is np.float16 else [np.asarray, pd.Series, pl.Series, pd.array, pd.Categorical]
    for column in columns:
        for name in "blocks", "clusters":
            with pytest.raises(ValueError, match="lost its last digits"):
                CompleteDesign(**{name: column((largest + GROUP).astype(dtype))})
        exact = CompleteDesign(blocks=column((largest - 1 - GROUP).astype(dtype)))
        assert fit(design=exact).effect_ == pytest.approx(fit(design=CompleteDesign(blocks=GROUP)).effect_)


@pytest.mark.parametrize("name", ["id", "t"])
def test_so_are_a_panels_units_and_periods(name):
    with pytest.raises(ValueError, match="lost its last digits"):
        panel(LONG.assign(**{name: (LONG[name] + 20_240_100).astype(np.float32)}), start=None, treatment="on")
