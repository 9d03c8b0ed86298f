"""Turn times, as objects or as text, into timestamps or seconds."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ._calendar import AmbiguousDateError, minutes_ahead, read_days, split_clock
from ._tables import distinct_cells
from ._text import Source, show, trim

_ISO = re.compile(
    r"(\d{4}-\d\d-\d\d|\d{8}(?=[T ]))"
    r"(?:([T ]\d\d(?::?\d\d(?::?\d\d(?:\.\d+)?)?)?) ?(Z|[+-]\d\d(?::?\d\d)?)?)?"
)
_CONVERT = "Convert the column with pandas.to_datetime(..., format=...)."
_FROM_NUMBERS = (
    "Convert numbers with pandas.to_datetime(..., unit=...). For a spreadsheet's serial dates, pass unit='D', "
    "origin='1899-12-30', and round the result to milliseconds, or an event at a switch may fall just before it."
)
_HALF_CONVERTED = "A spreadsheet that converts only some dates may have swapped their day and month: check them."


class ClockTimes(NamedTuple):
    """What the local `clock` showed, NaT for a text that is no time, and its `minutes` ahead of UTC, NaN if unsaid."""

    clock: Array
    minutes: Array

    @property
    def utc(self) -> Array:
        return self.clock - np.nan_to_num(self.minutes).astype("timedelta64[m]")


def read_moments(texts: Sequence[str], source: Source, short_years: bool = True) -> ClockTimes:
    """Read what can be read, and refuse what can be read in two ways."""
    try:
        clock, zones = _read_iso(texts) or _read_untidy(texts, short_years)
    except AmbiguousDateError as error:
        at = error.position
        raise ValueError(f"{source} holds {texts[at]!r} in {source.place(at)}, {error}. {_CONVERT}") from None
    codes, names = pd.factorize(np.where(np.isnat(clock), "", np.array(zones, object)))
    offsets = [minutes_ahead(name, list(names)) if name else np.nan for name in names]
    if None in offsets:
        at = int(np.argmax(codes == offsets.index(None)))
        raise ValueError(
            f"{source} holds {texts[at]!r} in {source.place(at)}, whose time zone {names[codes[at]]!r} is ambiguous. "
            "Replace it by its offset from UTC, such as '+05:30'; or, if it ends a range of times, remove it."
        )
    minutes = np.array(offsets, float)[codes]
    # In "09:00-10:00" and "10:00-11:00", what looks like an offset follows the clock.
    if (
        len(set(offsets)) > 2
        and np.ptp(minutes + (clock - clock.astype("datetime64[D]")) / np.timedelta64(1, "m")) == 0
    ):
        raise ValueError(f"{source} holds {texts[0]!r} in {source.place(0)}, a range of times. Keep only its start.")
    return ClockTimes(clock, minutes)


def _read_iso(texts: Sequence[str]) -> tuple[Array, list[str]] | None:
    """The quick way, for the form that logs nearly always have."""
    matches = [match for match in map(_ISO.fullmatch, texts) if match]
    if len(matches) == len(texts):
        with suppress(ValueError):
            local = pd.to_datetime([match[1] + (match[2] or "") for match in matches], format="ISO8601")
            return local.to_numpy(), [match[3] or "" for match in matches]
    return None


def _read_untidy(texts: Sequence[str], short_years: bool) -> tuple[Array, list[str]]:
    texts = [trim(text).removeprefix("'") for text in texts]
    if found := _read_iso(texts):
        return found
    dates, microseconds, zones = zip(*map(split_clock, texts), strict=True)
    codes, distinct = pd.factorize(np.array(dates, object))
    try:
        days = read_days(distinct.tolist(), short_years)[codes]
    except AmbiguousDateError as error:
        error.position = int(np.argmax(codes == error.position))
        raise
    days[np.array(microseconds) < 0] = np.datetime64("NaT", "D")
    return days + np.array(microseconds, "timedelta64[us]"), list(zones)


def parse_times(
    texts: Sequence[str], source: Source, remedy: str = _CONVERT, one_zone: bool = False
) -> pd.DatetimeIndex:
    """Parse every text. The result keeps their offset if they share one, and is in UTC if they have several."""
    moments = read_moments(texts, source)
    if (unread := np.isnat(moments.clock)).any():
        at = int(unread.argmax())
        raise ValueError(
            f"{source} holds {texts[at]!r} in {source.place(at)}, which is not a recognized date or time. {remedy}"
        )
    zoned = ~np.isnan(moments.minutes)
    _check_zones_alike(zoned, texts, source)
    if not zoned.any():
        return pd.DatetimeIndex(moments.clock)
    if one_zone and (other := moments.minutes != moments.minutes[0]).any():
        raise _several_zones(texts, int(other.argmax()), source)
    ahead = moments.minutes[0] if np.ptp(moments.minutes) == 0 else 0
    return pd.DatetimeIndex(moments.utc, tz="UTC").tz_convert(datetime.timezone(datetime.timedelta(minutes=ahead)))


def _several_zones(cells: Sequence[Any], at: int, source: Source) -> ValueError:
    return ValueError(
        f"{source} has several offsets from UTC, as in {show(cells[0])} and {show(cells[at])} ({source.place(at)}), so "
        "it is unclear when each day begins. Name the zone with `timezone=`."
    )


def _check_zones_alike(zoned: Array, cells: Sequence[Any], source: Source) -> None:
    if zoned.any() and not zoned.all():
        first, second = (
            f"{show(cells[at])} in {source.place(at)}" for at in map(int, (zoned.argmax(), zoned.argmin()))
        )
        raise ValueError(f"{source} mixes times with a zone ({first}) and without ({second}).")


def as_timestamps(column: pd.Series, source: Source, one_zone: bool = False) -> pd.DatetimeIndex:
    """Return a column of moments, none missing, in the zone that they share or else, unless `one_zone`, in UTC."""
    if column.dtype.kind == "M":
        return pd.DatetimeIndex(column)
    codes, cells, source = distinct_cells(column.astype(object), source)
    if all(isinstance(cell, str) for cell in cells):
        return parse_times(cells.tolist(), source, one_zone=one_zone)[codes]
    for at, cell in enumerate(cells):
        if not isinstance(cell, datetime.date | np.datetime64 | pd.Period):
            remedy = _HALF_CONVERTED if isinstance(cell, str) else _FROM_NUMBERS
            raise ValueError(f"{source} must hold timestamps, but {source.place(at)} is {show(cell)}. {remedy}")
    zoned = np.array([getattr(cell, "tzinfo", None) is not None for cell in cells])
    _check_zones_alike(zoned, cells.tolist(), source)
    times = pd.DatetimeIndex(np.array([_utc(cell) for cell in cells]), tz="UTC" if zoned.any() else None)
    if not zoned.any():
        return times[codes]
    other = np.array([str(cell.tzinfo) != str(cells[0].tzinfo) for cell in cells])
    if one_zone and other.any():
        raise _several_zones(cells.tolist(), int(other.argmax()), source)
    return (times if other.any() else times.tz_convert(cells[0].tzinfo))[codes]


def _utc(moment: Any) -> np.datetime64:
    """In microseconds, which unlike nanoseconds reach the year 9999."""
    if isinstance(moment, pd.Period):
        return np.datetime64(moment.asfreq("s", "start").ordinal, "s").astype("datetime64[us]")
    if getattr(moment, "tzinfo", None) is None:
        return np.datetime64(moment, "us")
    return np.datetime64(moment.replace(tzinfo=None), "us") - np.timedelta64(moment.utcoffset())


def seconds_since_1970(moments: Array) -> Array:
    return (moments.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def cell_as_seconds(cell: object) -> float:
    """Return a moment, a duration or a time of day in seconds, and NaN for anything else."""
    if isinstance(cell, datetime.date | np.datetime64 | pd.Period):
        return float(seconds_since_1970(np.array(_utc(cell))))
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        return float(pd.Timedelta(cell).total_seconds())
    if isinstance(cell, datetime.time):
        return (60 * cell.hour + cell.minute) * 60 + cell.second + cell.microsecond / 1e6
    return np.nan
