"""Put periods in order, however they are written. What is ambiguous is refused, not guessed."""

import datetime
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._runtime import warn
from .._typing import Array, Outcomes
from ..exceptions import DataWarning
from ._calendar import number_of_name, unevenness
from ._labels import plain_meanings
from ._numbers import cells_as_numbers, is_number
from ._tables import to_pandas
from ._text import Source, show, show_all, trim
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


def check_numeric_periods(values: Array, source: Source) -> None:
    """Raise if the numbers also spell dates, which come in another order and are at least as evenly spaced."""
    values, first = np.unique(values, return_index=True)
    if len(values) < 2 or not np.isfinite(values).all() or values[0] < 1:
        return
    readings = _whole_readings(values.astype(np.int64)) if (values % 1 == 0).all() else _fractional_readings(values)
    for reading, times, certain in readings:
        misplaced = np.diff(times) < 0
        if certain or (misplaced.any() and unevenness(times) <= unevenness(values) * (1 + 1e-6)):
            at = int(misplaced.argmax())
            shown = show(int(values[at]) if values[at] % 1 == 0 else values[at])
            raise ValueError(
                f"{source} holds {shown} in {source.place(first[at])}, which is ambiguous: it may be {reading}, and "
                "reading such values as numbers would put them in the wrong order. Read the file's column as text, and "
                "convert it with pandas.to_datetime(..., format=...); or use an ordered pandas Categorical."
            )


def _within(values: Array, low: int, high: int) -> bool:
    return bool(((values >= low) & (values <= high)).all())


def _days(year: Array, month: Array, day: Array | int = 1) -> Array:
    return ((year - 1970) * 12 + month - 1).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) + day


def _fractional_readings(values: Array) -> Iterator[tuple[str, Array, bool]]:
    whole, decimals = np.divmod(np.round(values * 1e4).astype(np.int64), 10_000)
    if np.abs(whole + decimals / 1e4 - values).max() > 1e-6 * values.max():
        return
    if _within(whole, 1, 53) and _within(decimals, 1900, 2100) and (decimals % 100).any():
        yield "a month or a week, and a year", 53 * decimals + whole, True
    if (decimals % 100).any():
        return
    part = decimals // 100
    if _within(whole, 1, 31) and _within(part, 1, 12):
        yield "a day and a month", _days(np.array(2000), part, whole), False
    if _within(whole, 1, 12) and np.ptp(part) <= 12:
        yield "a month and a year", 12 * part + whole, False
    unpadded = np.where(part % 10 == 0, part // 10, part)  # In 2024.1, the month is January or October.
    if _within(whole, 1900, 2100) and _within(unpadded, 1, 53):
        for tenth in (1, 10) if unpadded.max() > 4 else (1,):  # Up to 4, they are halves or quarters.
            parts = np.where(part == 10, tenth, unpadded)
            yield "a year, and a month or a week", (12 if parts.max() <= 12 else 52) * whole + parts, False


def _whole_readings(values: Array) -> Iterator[tuple[str, Array, bool]]:
    if _within(values // 100, 1900, 2100) or (
        _within(values // 10**4, 1900, 2100) and _within(values // 100 % 100, 1, 12)
    ):
        return  # The year comes first, so the order is right.
    front, year = np.divmod(values, 10**4)
    if _within(year, 1900, 2100):
        if _within(front, 1, 53):
            yield "a month or a week, and a year", (12 if front.max() <= 12 else 52) * year + front, False
    elif len(values) > 2:
        front, year = values // 100, 2000 + values % 100
    else:
        return
    for day, month in (np.divmod(front, 100), np.divmod(front, 100)[::-1]):
        if _within(day, 1, 31) and _within(month, 1, 12):
            yield "a date without its separators", _days(year, month, day), False


def check_category_order(periods: Sequence[Any], source: Source) -> None:
    """Refuse ordered categories whose labels are times in another order, and warn if they only seem to be."""
    pair, are_times = _misplaced(periods, source)
    if pair is None:
        return
    message = (
        f"{source} is an ordered categorical that puts {pair}, although the labels suggest the opposite order. This "
        "happens when labels are sorted as text, as Stata's `encode` does. Put the categories in order of time, with "
        "`.cat.reorder_categories`. If their order is right, replace the labels by the periods' numbers, here and in "
        "any column of start periods."
    )
    if are_times:
        raise ValueError(message)
    warn(message, DataWarning)


def check_column_order(Y: Any) -> None:
    """Warn if the names of a wide frame's columns, which are periods, contradict their order."""
    if not isinstance(Y := to_pandas(Y, "Y"), pd.DataFrame):
        return
    levels = [Y.columns.get_level_values(level) for level in range(Y.columns.nlevels)]
    varying = [names for names in levels if names.nunique() > 1]
    if len(varying) == 1 and varying[0].is_unique and (pair := _misplaced(varying[0].tolist(), Source("`Y`"))[0]):
        warn(
            f"The columns of `Y` are periods, but they put {pair}, although their names suggest the opposite order. "
            "This happens when names are sorted as text, as in a pivot. Put the columns in order of time. If their "
            "order is right, pass `Y.to_numpy()`.",
            DataWarning,
        )


def _misplaced(periods: Sequence[Any], source: Source) -> tuple[str | None, bool]:
    """Name two neighbours that are in the wrong order, if there are any, and say whether the labels are all times.

    Labels in alphabetical order were probably put so by a program, and any number, month or weekday in them counts
    against that order. Another order was chosen, and must agree only with labels that can all be read as times. There,
    numbers may start again once, as weeks do at a new year.
    """
    alphabetical = all(isinstance(period, str) for period in periods) and list(periods) == sorted(periods)
    try:
        kind, keys = period_keys(periods, source)
    except ValueError:
        parts = [_parts(period) for period in periods] if alphabetical else []
        falls, are_times = [at for at in range(len(parts) - 1) if _comes_later(parts[at], parts[at + 1])], False
    else:
        falls, are_times = np.flatnonzero(np.diff(keys) < 0).tolist(), True
        if len(falls) == 1 and keys[-1] < keys[0] and not kind.startswith("dates") and not alphabetical:
            falls = []
    return f"{show(periods[falls[0]])} before {show(periods[falls[0] + 1])}" if falls else None, are_times


def _parts(label: str) -> list[int | str]:
    """Split a label into words and numbers. A month or a weekday counts as its number."""
    words = re.findall(r"[0-9]+|[^\W\d_]+", label.lower())
    return [int(word) if word.isdecimal() else number_of_name(word) or word for word in words]


def _comes_later(first: list[int | str], second: list[int | str]) -> bool:
    """Whether the first part in which two labels differ is a number in both, and is larger in the first."""
    one, other = next(((one, other) for one, other in zip(first, second, strict=False) if one != other), (0, 0))
    return isinstance(one, int) and isinstance(other, int) and one > other


_RANK = re.compile(r"[a-z]*\d|(?:[a-z]|[ivx]+)\b", re.IGNORECASE)  # The start of "1 poor", "T2", "B" or "IV".


def read_ordered(Y: Outcomes) -> Outcomes:
    """Replace ordered categories by their positions, unless they are rising numbers. Return anything else as it is."""
    column: Any = to_pandas(Y, "Y")
    if isinstance(column, pd.DataFrame) and column.shape[1] == 1:
        column = column.iloc[:, 0]
    if not getattr(getattr(column, "dtype", None), "ordered", False):
        return Y
    column = pd.Series(column)
    if all(map(is_number, column.cat.categories)) and column.cat.categories.is_monotonic_increasing:
        return Y
    _check_scale(column.cat.categories.tolist())
    positions = column.cat.codes.where(column.notna())
    return positions if isinstance(Y, pd.Series | pd.DataFrame) else positions.to_numpy()


def _check_scale(levels: list[Any]) -> None:
    """Warn of levels in alphabetical order, unless that is also the order of their numbers, letters or times."""
    if not all(isinstance(level, str) for level in levels):
        return
    if levels not in (sorted(levels), sorted(levels, key=str.casefold)):
        return
    pair, are_times = _misplaced(levels, Source("`Y`"))
    words = [level.split() for level in levels]
    first_to_differ = next((own for own in zip(*words, strict=False) if len(set(own)) > 1), ())
    numbered = all(map(_RANK.match, first_to_differ))
    if pair is not None or not (are_times or numbered or plain_meanings(levels) == [0, 1]):
        warn(
            f"The categories of `Y` are in alphabetical order, from lowest to highest: {show_all(levels, 12)}."
            + f" That puts {pair}." * (pair is not None)
            + " This happens when labels are sorted as text. Put them in their true order, with "
            "`.cat.reorder_categories`. If their order is right, replace the labels by their numbers.",
            DataWarning,
        )
