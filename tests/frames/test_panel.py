import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sktest_rand import RolloutTest
from sktest_rand.exceptions import DataWarning
from sktest_rand.frames import to_panel

STARTS, Y = np.array([2, 2, 3, 4, np.inf]), np.arange(20.0).reshape(5, 4) ** 1.5
COLUMNS = {"unit": "id", "time": "when", "outcome": "y"}
PERIODS = {
    "years": [2018, 2019, 2020, 2021],
    "number strings": ["8", "9", "10", "11"],
    "timestamps": list(pd.date_range("2020-11-01", periods=4, freq="MS")),
    "dates": [datetime.date(2020, 1, day) for day in (1, 8, 15, 22)],
    "pandas periods": list(pd.period_range("2015Q3", periods=4, freq="Q")),
    "ISO": ["2020-11-30", "2020-12-31", "2021-01-31", "2021-02-28"],
    "day first": ["20/12/2020", "27/12/2020", "03/01/2021", "10/01/2021"],
    "month first": ["12/20/2020", "12/27/2020", "01/03/2021", "01/10/2021"],
    "quarters": ["2015Q3", "2015Q4", "2016Q1", "2016Q2"],
    "quarter first": ["Q3 2015", "Q4 2015", "Q1 2016", "Q2 2016"],
    "month names": ["Nov 2020", "Dec 2020", "Jan 2021", "Feb 2021"],
    "counted": ["week 8", "week 9", "week 10", "week 11"],
}


def long(periods=PERIODS["years"], starts=STARTS, never=None):
    rows = [
        {
            "id": f"u{i}",
            "when": periods[t],
            "y": Y[i, t],
            "on": t + 1 >= s,
            "age": 30 + i,
            "start": periods[int(s) - 1] if s < 5 else never,
        }
        for i, s in enumerate(starts)
        for t in range(4)
    ]
    return pd.DataFrame(rows).sample(frac=1, random_state=0)


@pytest.mark.parametrize("periods", PERIODS.values(), ids=PERIODS)
@pytest.mark.parametrize("column", [{"start": "start"}, {"treatment": "on"}], ids=str)
def test_periods_as_users_write_them(periods, column):
    frame = long(periods)
    before, panel = frame.copy(), to_panel(frame, **COLUMNS, **column, covariates=["age"])
    np.testing.assert_array_equal(panel.Y, Y)
    np.testing.assert_array_equal(panel.A, STARTS)
    assert panel.X["age"].tolist() == [30, 31, 32, 33, 34]
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(("value", "never"), [(np.nan, None), (np.inf, None), (2030, None), (0, 0), ("no", "no")])
def test_never_treated(value, never):
    np.testing.assert_array_equal(to_panel(long(never=value), **COLUMNS, start="start", never=never).A, STARTS)


def test_polars_and_ordered_categories():
    seasons = ["spring", "summer", "autumn", "winter"]
    frame = long(seasons)[["id", "when", "y", "on"]]
    with pytest.raises(ValueError, match="ordered pandas Categorical"):
        to_panel(frame, **COLUMNS, treatment="on")
    polars = pl.DataFrame(frame.to_dict("list")).cast({"when": pl.Enum(seasons)})
    for form in (frame.assign(when=pd.Categorical(frame["when"], seasons, ordered=True)), polars):
        np.testing.assert_array_equal(to_panel(form, **COLUMNS, treatment="on").Y, Y)


def test_a_cohort_of_one_is_kept():
    panel = to_panel(long(starts=[2, 2, 3, 3, 4]), **COLUMNS, start="start")
    assert len(RolloutTest(confidence_level=None).fit(*panel).null_distribution_) == 30


def test_individuals_seen_once_take_their_cluster_start():
    frame = long().rename(columns={"id": "site"})
    frame = pd.concat([frame, frame.assign(y=frame["y"] + 1)]).assign(id=range(40))
    panel = to_panel(frame, **COLUMNS, treatment="on", clusters="site")
    test = RolloutTest(confidence_level=None, missing="omit").fit(*panel)
    means = RolloutTest(confidence_level=None).fit(*to_panel(long(), **COLUMNS, treatment="on"))
    assert (len(test.null_distribution_), test.p_value_) == (60, means.p_value_)


def change(column, value, unit="u2", when=2021):
    frame = long()
    frame[column] = frame[column].astype(object).mask((frame["id"] == unit) & (frame["when"] == when), value)
    return frame


@pytest.mark.parametrize(
    ("frame", "arguments", "message"),
    [
        (change("when", 2020), {"treatment": "on"}, "duplicated row for unit 'u2' in period 2020"),
        (change("on", False), {"treatment": "on"}, "switches off for unit 'u2' in period 2021"),
        (change("start", 2019), {"start": "start"}, "varies.*unit 'u2' in period 2021"),
        (change("age", 1), {"start": "start", "covariates": "age"}, "'age' varies.*unit 'u2' in period 2021"),
        (change("on", False), {"start": "start", "treatment": "on"}, "disagree for unit 'u2' in period 2021"),
        (change("y", "n/a"), {"start": "start"}, "holds 'n/a'"),
        (change("id", "u2 "), {"start": "start"}, "both 'u2' and 'u2 '"),
        (long(never=0), {"start": "start"}, "Unit 'u4' has start 0.*never=0"),
        (long(never=-1), {"start": "start"}, "before the first period"),
        (
            long(["01/02/2020", "01/03/2020", "01/04/2020", "01/05/2020"]),
            {"start": "start"},
            "day and the month are ambiguous",
        ),
        (long().query("not (id == 'u2' and when == 2020)"), {"treatment": "on"}, "no row for unit 'u2' in period 2020"),
        (long(PERIODS["quarters"]), {"start": "age"}, "Write both the same way"),
        (long(["t-4", "t-3", "t-2", "t-1"]), {"start": "start"}, "minus sign"),
        (long(["FY98", "FY99", "FY00", "FY01"]), {"start": "start"}, "century"),
        (long(["19-11-01", "19-12-01", "20-01-01", "20-02-01"]), {"start": "start"}, "ambiguous"),
        (
            long(list(pd.date_range("2020", periods=4, tz="Europe/Berlin"))).assign(start="2020-01-02"),
            {"start": "start"},
            "time zone",
        ),
        (long().assign(start=20190101), {"start": "start"}, "after the last period"),
        (long(), {"start": "begin"}, "one column 'begin'"),
    ],
)
def test_errors_name_the_unit_and_period(frame, arguments, message):
    with pytest.raises(ValueError, match=message):
        to_panel(frame, **COLUMNS, **arguments)


def test_a_skipped_period_is_pointed_out():
    with pytest.warns(UserWarning, match="2019 is followed by 2025"):
        to_panel(long([2018, 2019, 2025, 2026]), **COLUMNS, start="start")


@pytest.mark.parametrize(("start", "read_as"), [("2024-02-01 09:00", 3), ("2024-04-10", np.inf)])
def test_a_start_inside_a_period_warns(start, read_as):
    frame = long(list(pd.date_range("2024-01-01", periods=4, freq="MS")))
    frame.loc[frame["id"] == "u1", "start"] = pd.Timestamp(start)
    with pytest.warns(DataWarning, match="Unit 'u1' starts in .* not one of the periods; 1 of 5"):
        assert to_panel(frame, start="start", **COLUMNS).A[1] == read_as


def test_a_start_just_after_a_short_last_period_is_never_treated():
    frame = long(list(pd.date_range("2022-11-01", periods=4, freq="MS")), never=pd.Timestamp("2023-03-01"))
    np.testing.assert_array_equal(to_panel(frame, start="start", **COLUMNS).A, STARTS)


def test_a_column_that_only_marks_the_treated_group_warns():
    frame = long(starts=np.array([1, 1, 1, np.inf, np.inf]))
    with pytest.warns(DataWarning, match="never changes within a unit"):
        read = to_panel(frame, treatment="on", **COLUMNS)
    np.testing.assert_array_equal(read.A, to_panel(frame, start="start", **COLUMNS).A)
