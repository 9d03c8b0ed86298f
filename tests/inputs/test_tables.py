"""One experiment gives one result, whichever library holds it and however its file was saved."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import csv

from sktest_rand import MultiOutcomeTest, RandomizationTest, SubgroupTest
from sktest_rand.designs import CompleteDesign
from sktest_rand.frames import to_panel, to_periods

from ..catalogue import findings

rng = np.random.default_rng(0)
UNIT, WEEK = np.indices((6, 4)).reshape(2, -1)
FRAME = pd.DataFrame(
    {
        "site": [f"site {unit}" for unit in UNIT],
        "week": pd.Timestamp("2024-02-05") + pd.to_timedelta(7 * WEEK, "D"),
        "on": (WEEK > UNIT // 2).astype(int),
        "y": rng.normal(size=24).round(2),
        "size": 10 * UNIT,
        "region": np.array(["north", "south"])[UNIT % 2],
    }
)


def saved(frame, before="", after="", **options):
    return pd.read_csv(io.StringIO(before + frame.to_csv(index=False) + after), **options)


def polars(frame):
    return pl.from_pandas(frame)


LIBRARIES = {
    "Polars": polars,
    "Polars categories": lambda frame: polars(frame).cast(
        {"site": pl.Categorical, "region": pl.Categorical, "week": pl.Date}
    ),
    "Arrow": pa.Table.from_pandas,
    "Arrow dictionaries": lambda frame: pa.Table.from_pandas(frame.astype({"site": "category", "region": "category"})),
    "Arrow batch": pa.RecordBatch.from_pandas,
    "Arrow in pandas": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "nullable": lambda frame: frame.convert_dtypes(),
    "all text": lambda frame: saved(frame, dtype=str),
    "yes and no": lambda frame: frame.assign(on=frame["on"].map({0: "no", 1: "yes"})),
    "decimal commas": lambda frame: frame.assign(y=frame["y"].astype(str).str.replace(".", ",")),
}
FILES = LIBRARIES | {
    "lazy": lambda frame: polars(frame).lazy(),
    "blank rows": lambda frame: saved(frame, after=",,,,,\n" * 3),
    "blank rows as text": lambda frame: saved(frame, after=",, ,,,\n", dtype=str, keep_default_na=False),
    "blank rows in Polars": lambda frame: pl.read_csv(io.StringIO(frame.to_csv(index=False) + ",,,,,\n")),
    "empty columns in Arrow": lambda frame: csv.read_csv(
        io.BytesIO(frame.to_csv(index=False).replace("\n", ",,\n").encode())
    ),
    "blank rows in Arrow views": lambda frame: pl.read_csv(io.StringIO(frame.to_csv(index=False) + ",,,,,\n")).to_arrow(
        compat_level=pl.CompatLevel.newest()
    ),
    "untidy header": lambda frame: frame.rename(columns={"site": "\ufeffSite", "y": " y "}),
    "TRUE and FALSE": lambda frame: frame.assign(on=frame["on"].map({0: "FALSE", 1: "TRUE"})),
    "arms": lambda frame: frame.assign(on=frame["on"].map({0: "control", 1: "treatment"})),
    "weekdays": lambda frame: frame.assign(week=frame["week"].dt.strftime("%a %d/%m/%Y")),
    "spreadsheet dates": lambda frame: frame.assign(week=frame["week"].dt.strftime("%d-%b-%y")),
}


def panel(frame, **options):
    return to_panel(
        frame, unit="site", time="week", outcome="y", covariates=["size", "region"], **{"treatment": "on"} | options
    )


def periods(frame, **options):
    columns = {"time": "week", "outcome": "y", "treatment": "on", "market": "site", "covariates": ["size"]}
    return to_periods(frame, period="7D", block="7D", **columns | options)


@pytest.mark.filterwarnings("ignore:.*whole numbers as text")
@pytest.mark.parametrize("form", FILES.values(), ids=FILES)
def test_frames(form):
    for read in (panel, periods):
        X, Y, A, _ = read(form(FRAME))
        np.testing.assert_array_equal(Y, FRAME["y"].to_numpy().reshape(6, 4))
        np.testing.assert_array_equal(A, read(FRAME).A)
        np.testing.assert_array_equal(X["size"].astype(float), read(FRAME).X["size"])


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.filterwarnings("ignore:.*whole numbers as text")
@pytest.mark.filterwarnings("ignore:The covariates predict the assignment")  # Treatment follows the week.
@pytest.mark.parametrize("form", LIBRARIES.values(), ids=LIBRARIES)
def test_fit(form):
    def results(table):
        pick = (lambda names: table[names]) if isinstance(table, pd.DataFrame) else table.select
        X, design = pick(["size", "region", "week"]), CompleteDesign(blocks=table["site"])
        test = RandomizationTest(n_resamples=199, random_state=0)
        own = RandomizationTest(
            statistic=lambda X, Y, A: Y @ A / len(X), n_resamples=19, confidence_level=None, random_state=0
        )
        fits = [(test, table["y"]), (SubgroupTest(own, "region"), table["y"]), (MultiOutcomeTest(test), pick(["y"]))]
        return np.concatenate([np.concatenate(findings(each.fit(X, Y, table["on"], design))) for each, Y in fits])

    np.testing.assert_allclose(results(form(FRAME)), results(FRAME))


def test_other_treatment_labels_are_named():
    frame = FRAME.assign(on=FRAME["on"].map({0: "old", 1: "new"}))
    for read in (panel, periods):
        np.testing.assert_array_equal(read(frame, treated="new").A, read(FRAME).A)
        with pytest.raises(ValueError, match=r"`treated='neu'` is not among the values 'old', 'new'"):
            read(frame, treated="neu")
        with pytest.raises(ValueError, match="must hold two arms"):
            read(frame.assign(on=["odl", *frame["on"][1:]]), treated="new")


@pytest.mark.parametrize(
    ("form", "never"),
    [
        (lambda starts: starts.dt.strftime("%Y-%m-%d").fillna("9999-12-31"), None),
        (lambda starts: starts.dt.strftime("%d/%m/%Y").fillna("12/31/9999"), None),
        (lambda starts: starts.dt.date.astype(object).fillna(pd.Timestamp("9999-12-31").date()), None),
        (lambda starts: starts.astype("datetime64[s]").fillna(np.datetime64("9999-12-31", "s")), None),
        (lambda starts: starts.dt.strftime("%d-%b-%y").fillna("Never"), None),
        (lambda starts: starts.dt.strftime("%Y-%m-%d").fillna(" "), None),
        (lambda starts: starts.fillna(pd.Timestamp("1900-01-01")), "1900-01-01"),
    ],
)
def test_starts_that_mean_never(form, never):
    starts = pd.Series(pd.to_datetime(["2024-02-12", "2024-02-19", None])[UNIT // 2])
    found = panel(FRAME.assign(start=form(starts)), treatment=None, start="start", never=never)
    assert found.A.tolist() == [2, 2, 3, 3, np.inf, np.inf]


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (FRAME[:0], "has no rows"),
        (pl.DataFrame(schema=list(FRAME.columns)), "has no rows"),
        (saved(FRAME, after=",,,,,\n,,,12.5,,\n"), "is missing in row 25"),
        (saved(FRAME.assign(note=""), after=",,,,,,see the other sheet\n"), "is missing in row 24"),
        (saved(FRAME, sep=";"), "read the file with `sep=','`"),
        (saved(FRAME, before="Results,,,,,\n"), "skiprows"),
        (pd.concat([FRAME[:0].reindex([0]), FRAME.assign(y=["x", *FRAME["y"][1:]])]), "Column 'y'.*row 1 holds 'x'"),
        (FRAME.assign(site=["Site 0", *FRAME["site"][1:]]), "Column 'site' holds both 'Site 0' and 'site 0'"),
        (FRAME.assign(on=["Yes", *FRAME["on"].map({0: "no", 1: "yes"})[1:]]), "both 'Yes' and 'yes'"),
        (FRAME.assign(size=["#REF!", *FRAME["size"][1:]]), "Column 'size' holds '#REF!' in row 0"),
        (pd.concat([FRAME, FRAME["y"]], axis=1), "exactly one column 'y'"),
    ],
)
def test_frames_that_are_refused(frame, message):
    for read in (panel, periods):
        with pytest.raises(ValueError, match=message):
            read(frame)


def test_fit_says_what_to_do_with_lazy_empty_and_padded_tables():
    test, padded = RandomizationTest(), saved(FRAME, after=",,,,,\n")
    with pytest.raises(TypeError, match=r"lazy frame.*collect"):
        test.fit(polars(FRAME).lazy().select("size"), FRAME["y"], FRAME["on"], CompleteDesign())
    with pytest.raises(ValueError, match="`Y` has no rows"):
        test.fit(FRAME[["size"]][:0], FRAME["y"][:0], FRAME["on"][:0], CompleteDesign())
    with pytest.raises(ValueError, match=r"row 24, column 'on'.*ends in blank rows"):
        test.fit(None, padded["y"], padded["on"], CompleteDesign())
    with pytest.raises(ValueError, match=r"is the name 'site'. Pass the column itself"):
        CompleteDesign(clusters="site")


def test_long_ids_survive_a_blank_row():
    frame = polars(FRAME.assign(site=10**18 + UNIT))
    assert panel(pl.concat([frame, frame.clear(1)])).design.unit_labels.tolist() == [10**18 + at for at in range(6)]


@pytest.mark.parametrize(
    "labels", [["W51", "W52", "W01", "W02"], ["1123", "1223", "0124", "0224"], [11, 12, 1, 2]], ids=str
)
def test_periods_that_start_again_are_refused(labels):
    with pytest.raises(ValueError, match="If the numbers start again"):
        panel(FRAME.assign(week=np.array(labels, object)[WEEK]))


def test_rows_that_wrap_round_a_whole_cycle_are_pointed_out():
    with pytest.warns(UserWarning, match="goes from 'Q4' to 'Q1'"):
        panel(FRAME.assign(week=np.array(["Q3", "Q4", "Q1", "Q2"])[WEEK], start="Q4"), treatment=None, start="start")


def test_a_start_written_as_a_day_among_months_is_not_never():
    frame = FRAME.assign(week=202401 + WEEK, start=np.where(UNIT < 2, 20240301, 202402))
    with pytest.raises(ValueError, match="20240301, which looks like a date"):
        panel(frame, treatment=None, start="start")


def test_days_across_a_clock_change_need_their_zone():
    at = pd.date_range("2024-11-01 21:00", periods=6, freq="D", tz="America/New_York")
    log, options = (
        pd.DataFrame({"at": at.strftime("%Y-%m-%d %H:%M %Z"), "y": range(6), "on": 0}),
        {"period": "1D", "block": "2D"},
    )
    options |= {"time": "at", "outcome": "y", "treatment": "on"}
    for zone, message in ((None, "Name the zone with `timezone=`"), ("Eastern", "must name a zone")):
        with pytest.raises(ValueError, match=message):
            to_periods(log, **options, timezone=zone)
    assert list(to_periods(log, **options, timezone="America/New_York").design.period_labels) == list(at.normalize())
