"""Put periods in order, however they are written. What is ambiguous is refused, not guessed."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._inputs import show
from .._typing import Array, Label

_NUMERIC_DATE = re.compile(r"(\d{1,2})([/.-])(\d{1,2})\2(\d{4}|\d{2})(?!\d)(.*)")
_YEAR_AND_PART = re.compile(r"(\d{4})[ _/-]?([QHWM])(\d{1,2})", re.IGNORECASE)
_PART_AND_YEAR = re.compile(r"([QHWM])(\d{1,2})[ _/-]+(\d{4})", re.IGNORECASE)
_COUNTER = re.compile(r"(\D*?)(\d+)(\D*)")
_OFFSET = re.compile(r"(?::\d\d|T\d{4,6})(?:[.,]\d+)?\s*(?:[AaPp][Mm])?\s*(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)$")
# "GMT+0200 (CEST)" is two hours ahead of UTC; the parser would read it the POSIX way, as two hours behind.
_NAMED_OFFSET = re.compile(r"(?:GMT|UTC)([+-])(\d\d?):?(\d\d)?(?:\s*\(.*\))?$")


def parse_dates(texts: Sequence[str], name: Label) -> pd.DatetimeIndex:
    """Parse date strings. The result keeps their offset if they share one, and is in UTC if they have several."""
    strings = pd.Series(texts, dtype=object).str.strip()
    strings = strings.str.replace(_NAMED_OFFSET, lambda m: f"{m[1]}{int(m[2]):02d}{m[3] or '00'}", regex=True)
    offsets = [match and match[1] for match in map(_OFFSET.search, strings)]
    zoned, several = np.array([offset is not None for offset in offsets]), len(set(offsets)) > 1
    if zoned.any() and not zoned.all():
        raise ValueError(
            f"Column {name!r} mixes times with a zone ({show(strings[zoned.argmax()])}) and without "
            f"({show(strings[zoned.argmin()])})."
        )
    try:
        return pd.DatetimeIndex(pd.to_datetime(strings, format="ISO8601", utc=several))
    except ValueError:
        pass
    numeric = [match for match in map(_NUMERIC_DATE.fullmatch, strings) if match]
    day_first, month_first = (any(int(match[group]) > 12 for match in numeric) for group in (1, 3))
    unclear = next((match[0] for match in numeric if int(match[1]) != int(match[3])), None)
    short_year = next((match[0] for match in numeric if len(match[4]) == 2), None)
    if short_year is not None:
        raise ValueError(
            f"Column {name!r} holds {short_year!r}, in which the day, the month and the year are ambiguous. Convert "
            "the column with pandas.to_datetime(..., format=...)."
        )
    if unclear is not None and day_first == month_first:
        raise ValueError(
            f"Column {name!r} holds {unclear!r}, in which the day and the month are ambiguous. Convert the column "
            "with pandas.to_datetime(..., format=...)."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        dates = pd.to_datetime(strings, format="mixed", dayfirst=day_first, utc=several, errors="coerce")
    # Without a full year the parser would supply one.
    bad = dates.isna() | ~np.array([bool(re.search(r"\d{4}", text)) for text in strings])
    if bad.any():
        raise ValueError(
            f"Column {name!r} holds {show(strings[bad.argmax()])}, whose place in time is not evident. Use numbers, "
            "dates, or an ordered pandas Categorical."
        )
    return pd.DatetimeIndex(dates)


def _dated(dates: Any) -> tuple[str, Array]:
    dates = pd.DatetimeIndex(dates)
    seconds = np.asarray((dates - pd.Timestamp(0, tz=dates.tz)).total_seconds(), float)
    return "dates" if dates.tz is None else "dates with a time zone", seconds


def time_keys(values: Sequence[Any], name: Label) -> tuple[str, Array]:
    """Return the kind of these periods, and numbers that put them in order."""
    series = pd.Series(list(values))
    kind = pd.api.types.infer_dtype(series)
    if kind in ("integer", "floating", "mixed-integer-float", "decimal"):
        return "numbers", series.to_numpy(float)
    if kind == "period":
        return _dated([period.start_time for period in series])
    if kind in ("datetime64", "datetime", "date"):
        return _dated(pd.to_datetime(series, utc=getattr(series[0], "tzinfo", None) is not None))
    if kind in ("timedelta64", "timedelta"):
        return "durations", pd.to_timedelta(series).dt.total_seconds().to_numpy()
    if kind != "string":
        raise ValueError(f"Column {name!r} mixes kinds of period ({', '.join(map(show, series[:4]))}, ...).")
    texts = [text.strip() for text in series]
    if all(re.fullmatch(r"-?\d+(\.0+)?", text) for text in texts):
        if all(re.fullmatch(r"(0[1-9]|1[0-2])(19|20)\d\d", text) for text in texts):
            raise ValueError(f"Column {name!r} holds {texts[0]!r}, which may be a month and a year. Use dates.")
        return "numbers", np.array(texts, float)
    for pattern, (year, letter, part) in ((_YEAR_AND_PART, (1, 2, 3)), (_PART_AND_YEAR, (3, 1, 2))):
        found = [match for match in map(pattern.fullmatch, texts) if match]
        if len(found) == len(texts) and len(letters := {match[letter].upper() for match in found}) == 1:
            months = {"Q": 3, "H": 6, "M": 1}.get(letters.pop())
            if months is None:
                return "weeks", np.array([53.0 * int(match[year]) + int(match[part]) for match in found])
            return _dated([pd.Timestamp(int(m[year]), months * (int(m[part]) - 1) + 1, 1) for m in found])
    found = [match for match in map(_COUNTER.fullmatch, texts) if match]
    if len(found) == len(texts) and len({(match[1], match[3]) for match in found}) == 1:
        if found[0][1].endswith("-") and len(found[0][1]) <= 2:
            raise ValueError(f"Column {name!r} holds {texts[0]!r}, in which the dash may be a minus sign. Use numbers.")
        numbers = np.sort([int(match[2]) for match in found])
        if all(len(match[2]) == 2 for match in found) and np.diff(numbers).max(initial=0) > 50:
            raise ValueError(
                f"Column {name!r} holds {texts[0]!r}, whose two-digit years may cross a century. Use full years."
            )
        return f"labels like {found[0][1] + '#' + found[0][3]!r}", np.array([match[2] for match in found], float)
    return _dated(parse_dates(texts, name))
