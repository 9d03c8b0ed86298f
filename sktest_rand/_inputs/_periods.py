"""Put periods in order, however they are written. What is ambiguous is refused, not guessed."""

import datetime
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ._lookalikes import check_numeric_periods
from ._messages import Source, show
from ._numbers import cells_as_numbers, is_number
from ._text import trim
from ._times import as_timestamps, cell_as_seconds, parse_times, seconds_since_1970

_PART = r"(?P<kind>q(?:uarter|tr)?|h(?:alf)?|m(?:onth)?|w(?:eek|k)?) ?(?P<part>\d\d?)"
_YEAR_WITH_PART = [
    re.compile(rf"(?P<year>\d{{4}})[ _/-]*{_PART}"),
    re.compile(rf"{_PART}[ ,_/-]+(?P<year>\d{{4}})"),
    re.compile(r"(?P<part>\d)(?P<kind>[qh])[ _/-]?(?P<year>\d{4})"),
]
_PARTS_IN_YEAR = {"q": 4, "h": 2, "m": 12, "w": 53}
_YEAR_AND_NUMBER = re.compile(r"(\d{4})[/\u2013-](\d\d?|\d{4})")
_COUNTER = re.compile(r"(\D*?) ?(\d+) ?(\D*)")
_COUNTS_DOWN = re.compile(r"\b(before|ago|pre|prior|minus|lag|left|remaining|until|till|(?<!up )to|[ap]\.?m)\b")
_REMEDY = "Use numbers, dates, or an ordered pandas Categorical."


class PeriodKeys(NamedTuple):
    """The `kind` of some periods, in words, and numbers that put those of one kind in order."""

    kind: str
    keys: Array


def period_keys(periods: Sequence[Any], source: Source) -> PeriodKeys:
    """Read distinct periods, none missing."""
    cells = pd.Series(list(periods), dtype=object)
    if all(isinstance(cell, str) for cell in cells):
        return _from_text(list(cells), source)
    if all(isinstance(cell, datetime.timedelta | np.timedelta64) for cell in cells):
        return PeriodKeys("durations", np.array([cell_as_seconds(cell) for cell in cells]))
    if isinstance(next(cell for cell in cells if not isinstance(cell, str)), datetime.date | np.datetime64 | pd.Period):
        return _dated(as_timestamps(cells, source))
    values, doubt = cells_as_numbers(cells.to_numpy(), source)
    if np.isnan(values).any():
        at = int(np.isnan(values).argmax())
        beside = next((f" beside numbers such as {show(cell)}" for cell in cells if is_number(cell)), "")
        raise ValueError(f"{source} holds {show(cells[at])} in {source.place(at)}{beside}. {_REMEDY}")
    return _numbered(values, doubt, source)


def _numbered(values: Array, doubt: str | None, source: Source) -> PeriodKeys:
    if doubt:
        raise ValueError(doubt)
    check_numeric_periods(values, source)
    return PeriodKeys("numbers", values)


def _dated(times: pd.DatetimeIndex) -> PeriodKeys:
    if times.tz is None:
        return PeriodKeys("dates", seconds_since_1970(times.to_numpy()))
    return PeriodKeys("dates with a time zone", seconds_since_1970(times.tz_convert(None).to_numpy()))


def _from_text(cells: list[str], source: Source) -> PeriodKeys:
    texts = [trim(cell).lower() for cell in cells]
    values, doubt = cells_as_numbers(np.array(cells, object), source)
    # As text, "01.2024" and "2024.10" still show that they are months.
    months = all(re.fullmatch(r"\d\d?\.(19|20)\d\d", text) for text in texts) or any(
        re.fullmatch(r"(19|20)\d\d\.10", text) for text in texts
    )
    if not np.isnan(values).any() and not months:
        return _numbered(values, doubt, source)
    if np.isnan(values).mean() < 0.5 and not months:
        at = int(np.isnan(values).argmax())
        raise ValueError(f"{source} holds {cells[at]!r} in {source.place(at)}, among periods that are numbers.")
    found = _parts_of_years(texts) or _numbered_parts(texts) or _counted(texts, cells, source)
    return found or _dated(parse_times(cells, source, _REMEDY))


def _match_all(pattern: re.Pattern[str], texts: list[str]) -> list[re.Match[str]]:
    found = [match for match in map(pattern.fullmatch, texts) if match]
    return found if len(found) == len(texts) else []


def _parts_of_years(texts: list[str]) -> PeriodKeys | None:
    """Read "2016Q1", "H2 2016" or "2016-W07"."""
    found = [match for text in texts for pattern in _YEAR_WITH_PART if (match := pattern.fullmatch(text))]
    if len(found) != len(texts) or len(kinds := {match["kind"][0] for match in found}) > 1:
        return None
    years, parts = (np.array([int(match[name]) for match in found]) for name in ("year", "part"))
    per_year = _PARTS_IN_YEAR[kinds.pop()]
    if parts.max() > per_year or (parts.min() < 1 and per_year <= 12):
        return None
    if per_year > 12:
        return _weeks(years, parts)
    months = 12 * (years - 1970) + 12 // per_year * (parts - 1)
    return PeriodKeys("dates", seconds_since_1970(months.astype("datetime64[M]")))


def _weeks(years: Array, weeks: Array) -> PeriodKeys:
    """Count weeks so that a year's last is next to the following year's first, with or without a week 53 or 0."""
    lengths = {year: max(52, *weeks[years == year]) + (0 in weeks[years == year + 1]) for year in np.unique(years)}
    extra = np.array([sum(length - 52 for earlier, length in lengths.items() if earlier < year) for year in years])
    return PeriodKeys("weeks", 52.0 * years + extra + weeks)


def _numbered_parts(texts: list[str]) -> PeriodKeys | None:
    """Read school years ("2012/13") and weeks ("2024-37"). Where both numbers could be a month's, they are."""
    found = _match_all(_YEAR_AND_NUMBER, texts)
    years, parts = (np.array([int(match[group]) for match in found]) for group in (1, 2))
    if not found or parts.max() <= 12:
        return None
    if ((parts == years + 1) | (parts == (years + 1) % 100)).all():
        return PeriodKeys("years like '2012/13'", years.astype(float))
    return _weeks(years, parts) if parts.max() <= 53 else None


def _counted(texts: list[str], cells: list[str], source: Source) -> PeriodKeys | None:
    """Read labels that differ only in one number, such as "week 9" and "week 10"."""
    found = _match_all(_COUNTER, texts)
    if len({(match[1], match[3]) for match in found}) != 1:
        return None
    before, after, numbers = found[0][1], found[0][3], np.array([match[2] for match in found], float)
    problem = None
    if before.endswith(" -") or (before.endswith("-") and len(before) <= 2):
        problem = "in which the dash may be a minus sign"
    elif _COUNTS_DOWN.search(f"{before} {after}".replace("_", " ")):
        problem = "whose number may not count forward in time"
    elif all(len(match[2]) == 2 for match in found) and np.diff(np.sort(numbers)).max(initial=0) > 50:
        problem = "whose two-digit years may cross a century"
    if problem:
        raise ValueError(f"{source} holds {cells[0]!r} in {source.place(0)}, {problem}. {_REMEDY}")
    return PeriodKeys(f"labels like {before + '#' + after!r}", numbers)
