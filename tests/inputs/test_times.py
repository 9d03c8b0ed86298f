"""Times and periods as they are written: each reads back as itself, or is refused."""

import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sktest_rand._data import Source, as_timestamps, period_keys

SOURCE = Source("Column 'when'")
#: Forms that never need a second look, and forms that may.
PLAIN_DATES = ["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y:%m:%d", "%d %b %Y", "%B %d, %Y", "%a, %d %b %Y", "%Y年%m月%d日"]
OTHER_DATES = [
    *(
        f"{day}{first}{gap}{second}{gap}{year}"
        for day in ("", "%a ")
        for first, second in (("%d", "%m"), ("%m", "%d"))
        for gap in "/.- "
        for year in ("%Y", "%y")
    ),
    *("%d-%b-%y", "%y-%m-%d", "%y/%m/%d", "%d/%b/%Y", "%Y%m%d"),
]
CLOCKS = [" %H:%M:%S", "T%H:%M:%S", " %I:%M:%S %p", ", %H:%M:%S.%f", "  %H.%M.%S", " at %I:%M:%S%p"]
MOMENTS = st.datetimes(datetime.datetime(1995, 1, 1), datetime.datetime(2035, 1, 1)).map(
    lambda at: at.replace(microsecond=0)
)


def read(texts):
    return as_timestamps(pd.Series(texts), SOURCE)


def unless_refused(reader, *arguments):
    try:
        return reader(*arguments)
    except ValueError as error:
        assert "Column 'when'" in str(error)
        return None


def series(start, step, length=5):
    return [start + datetime.timedelta(hours=step * at) for at in range(length)]


@given(
    MOMENTS,
    st.sampled_from([1, 7, 24, 168, 730]),
    st.sampled_from(PLAIN_DATES + OTHER_DATES),
    st.sampled_from(CLOCKS),
    st.booleans(),
)
def test_a_written_time_reads_back_as_itself_or_is_refused(start, step, date, clock, padded):
    times = series(start, step)
    form = date if padded or date == "%Y%m%d" else date.replace("%d", "%-d").replace("/%m", "/%-m")
    found = unless_refused(read, [at.strftime(form + clock) for at in times])
    assert list(found) == times if found is not None else date in OTHER_DATES


@given(
    MOMENTS,
    st.sampled_from(
        [
            "America/New_York",
            "America/Chicago",
            "Europe/Berlin",
            "Europe/London",
            "Asia/Kolkata",
            "Asia/Shanghai",
            "UTC",
        ]
    ),
    st.sampled_from(
        [
            "%Y-%m-%d %H:%M:%S %Z",
            "%Y-%m-%dT%H:%M:%S%z",
            "%a %b %d %H:%M:%S %Z %Y",
            "%d/%b/%Y:%H:%M:%S %z",
            "%a %b %d %Y %H:%M:%S GMT%z (%Z)",
            "%Y-%m-%d %H:%M:%S %z %Z",
        ]
    ),
)
def test_a_time_with_a_zone_reads_back_as_itself_or_is_refused(start, zone, form):
    times = series(start.replace(tzinfo=datetime.UTC), 2000)
    found = unless_refused(read, [at.astimezone(ZoneInfo(zone)).strftime(form) for at in times])
    assert list(found) == times if found is not None else "%z" not in form and zone.startswith("Asia")


def quarter(at):
    return (at.month + 2) // 3


#: How a period is written, and the pandas frequency of such periods.
PERIODS = [
    *(
        (lambda at, form=form: at.strftime(form), "MS")
        for form in ("%Y-%m", "%m/%Y", "%m.%Y", "%b %Y", "%b-%y", "%Y%m", "%m%Y", "%YM%m")
    ),
    *((lambda at, form=form: float(at.strftime(form)), "MS") for form in ("%m.%Y", "%m.%y", "%Y.%m", "%Y%m", "%m%Y")),
    *(
        (lambda at, form=form: int(at.strftime(form)), "W")
        for form in ("%Y%m%d", "%d%m%Y", "%m%d%Y", "%d%m%y", "%y%m%d")
    ),
    *(
        (lambda at, form=form: at.strftime(form), "W")
        for form in [*PLAIN_DATES, *OTHER_DATES, "%G-W%V", "Week %V %G", "%G-%V"]
    ),
    (lambda at: f"{at.year}.{at.month}", "MS"),
    (lambda at: float(f"{at.year}.{at.month}"), "MS"),
    (lambda at: f"Q{quarter(at)} {at.year}", "QS"),
    (lambda at: f"{quarter(at)}Q{at.year}", "QS"),
    (lambda at: at.year + quarter(at) / 10, "QS"),
    (lambda at: f"{at.year}/{(at.year + 1) % 100:02}", "YS"),
    (lambda at: at.strftime("FY%y"), "YS"),
]


@pytest.mark.parametrize(("write", "frequency"), PERIODS)
def test_written_periods_keep_their_order_or_are_refused(write, frequency):
    rng = np.random.default_rng(0)
    for _ in range(25):
        start = pd.Timestamp("1995") + pd.Timedelta(days=rng.integers(14_000))
        labels = [write(at) for at in pd.date_range(start, periods=rng.integers(3, 10), freq=frequency)]
        found = unless_refused(period_keys, labels, SOURCE) if len(set(labels)) == len(labels) else None
        assert found is None or (np.diff(found.keys) > 0).all(), labels


@pytest.mark.parametrize(
    "labels",
    [
        ["Mon 05/02/2024", "Mon 12/02/2024", "Mon 04/03/2024"],
        ["05 02 2024", "19 02 2024", "04 03 2024"],
        ["11.2023", "12.2023", "01.2024"],
        ["05-Feb-24", "12-Feb-24", "04-Mar-24"],
        ["12/27/23", "1/3/24", "1/10/24"],
        ["1st May 2024", "2nd May 2024", "Sept 3, 2024"],
        ["2024.8", "2024.9", "2024.10"],
        ["Week 9", "week 10 ", "WEEK11"],
        ["2011/12", "2012/13", "2013/14"],
        [0.5, 1, 2, 4],
        [2023.75, 2024.0, 2024.25],
        [2023.3, 2023.4, 2024.1],
        [2019.1, 2019.2, 2020.1, 2020.2],
        [202311, 202312, 202401],
        [45292, 45299, 45306],
        [9, "10", 11.0],
        [False, True],
        [datetime.date(2024, 1, 1), datetime.datetime(2024, 1, 2, 9), datetime.date(9999, 12, 31)],
    ],
    ids=str,
)
def test_periods_that_must_be_read(labels):
    assert (np.diff(period_keys(labels, SOURCE).keys) > 0).all()


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["05 02 2024", "12 02 2024", "04 03 2024"], "'05 02 2024' in row 0, in which the day and the month"),
        ([11.2023, 12.2023, 1.2024], "1.2024 in row 2.*a month or a week, and a year"),
        ([112023, 122023, 12024], "ambiguous"),
        ([19.02, 26.02, 4.03], "a day and a month"),
        (["13/02/2024", "02/14/2024"], "not in the others' order"),
        (["Tue 05/02/2024", "Mon 19/02/2024"], "'Tue 05/02/2024' in row 0, which is not a recognized date or time"),
        (["24-Feb-19", "24-Feb-26", "24-Mar-04"], "the day and the year are ambiguous"),
        (["23-Dec-18", "23-Dec-25", "24-Jan-01", "24-Jan-15"], "the day and the year are ambiguous"),
        (["Nov-23", "Dec-23", "Jan-24"], "not a recognized date or time"),
        (["2 months before", "1 months before"], "may not count forward"),
        (["2024Q4", "2024Q5"], "not a recognized date or time"),
        (["2019", "2020", "Total"], "'Total' in row 2"),
        ([datetime.datetime(2024, 5, 2), "13/02/2024"], "swapped their day and month"),
        (["2024-05-01 09:00 IST", "2024-05-01 10:00 IST"], "'IST' is ambiguous"),
        (["2024-05-01 09:00-10:00", "2024-05-01 10:00-11:00", "2024-05-01 11:00-12:00"], "a range of times"),
        (["2024-05-01 09:00Z", "2024-05-01 10:00"], "with a zone .* and without"),
        (["1 May 2024 25:00"], "not a recognized date or time"),
    ],
    ids=str,
)
def test_periods_that_must_be_refused(labels, message):
    with pytest.raises(ValueError, match=message):
        period_keys(labels, SOURCE)


def test_dates_with_colons_or_no_separators():
    hours = pd.date_range("2024-05-01", periods=48, freq="h")
    for form in ("%Y:%m:%d %H:%M:%S", "%Y%m%d%H%M%S", "%Y%m%d%H%M"):
        assert list(read(hours.strftime(form))) == list(hours)


def test_the_repeated_hour_stays_two_hours():
    first, second = read(["2024-11-03 01:30:00 EDT", "2024-11-03 01:30:00 EST"])
    assert (first, second - first) == (pd.Timestamp("2024-11-03 05:30Z"), pd.Timedelta("1h"))
