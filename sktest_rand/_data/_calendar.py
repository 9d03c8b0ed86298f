"""Read written dates and times.

A whole column has one order of day, month and year; if that is not evident, it is refused.
"""

import datetime
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from .._typing import Array

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_MONTH_OF, _WEEKDAY_OF = (
    {name[:length]: number for number, name in enumerate(names.split(), 1) for length in range(3, 10)}
    for names in (_MONTHS, _WEEKDAYS)
)
_FILLERS = {"st", "nd", "rd", "th", "of", "the", "at", "t"}
_TOKENS, _ALLOWED = re.compile(r"[a-z]+|[0-9]+"), re.compile(r"[a-z0-9 ,./:'\u2013年月日-]+")
_ORDERS = ("ymd", "dmy", "mdy")
_NEVER = np.datetime64("NaT", "D")
_CLOCK = re.compile(
    r"(?<!\d)(?P<hour>\d\d?)"
    r"(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?(?![\d:])|(?= ?[ap]\.?m\b))"
    r"(?: ?(?P<half>[ap])\.?m\b\.?)?"
    # "GMT+0200 (CEST)" is two hours ahead of UTC, whatever POSIX would make of it.
    r"(?: ?(?:GMT|UTC)? ?(?P<offset>[+-]\d\d?(?::?\d\d)?)(?!\d)(?: ?(?:\(.*\)|\[.*\]|(?-i:[A-Z]{2,4}[TC])\b))?"
    r"| ?(?P<zone>(?-i:(?!SAT|OCT|DEC|SEPT|AT\b)[A-Z]{1,4}T)|UTC|GMT|MSK|Z)\b)?",
    re.IGNORECASE | re.ASCII,
)
_RUN_TOGETHER = re.compile(r"^((?:19|20)\d{6})(\d\d)(\d\d)(\d\d)?$")
_DATE_WITH_COLONS = re.compile(r"^(\d{4}):(\d\d?):(\d\d?)(?![\d:])")
_CLOCK_WITH_POINTS = re.compile(r"(?<=\d[ T])(\d\d?)\.(\d\d)(?:\.(\d\d))?$")
#: Hours ahead of UTC, for the names that mean one thing.
_ZONES = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "MSK": 3},
    **{"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10},
    **{"JST": 9, "KST": 9, "HKT": 8, "SGT": 8, "AWST": 8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "SAST": 2},
}
#: Names that several countries use, but that mean one thing beside their other season's name.
_PAIRED_ZONES = {"CST": ("CDT", -6), "BST": ("GMT", 1), "AST": ("ADT", -4), "ADT": ("AST", -3)}


class AmbiguousDateError(ValueError):
    """The text at `position` can be read in two ways."""

    def __init__(self, position: int, reason: str) -> None:
        super().__init__(reason)
        self.position = position


def read_days(texts: Sequence[str], short_years: bool = True) -> Array:
    """Return each text's day, or NaT if it is no date. Without `short_years`, "1.2.10" is no date."""
    parts = [_Parts(text) for text in texts]
    readings = np.array([[part.day(order, short_years) for part in parts] for order in _ORDERS], "datetime64[D]")
    possible = ~np.isnat(readings)
    readable = possible.any(axis=0)
    fitting = np.flatnonzero((possible == readable).all(axis=1))
    if not len(fitting):
        best = possible[possible.sum(axis=1).argmax()]
        raise AmbiguousDateError(int((readable & ~best).argmax()), "whose day and month are not in the others' order")
    days = readings[fitting[0]]
    if (differs := (readings[fitting] != days).any(axis=0) & readable).any():
        at = int(differs.argmax())
        unclear = "the day, the month and the year" if parts[at].short_year else "the day and the month"
        raise AmbiguousDateError(at, f"in which {unclear} are ambiguous")
    _check_short_years(parts, days)
    return days


def _check_short_years(parts: list["_Parts"], days: Array) -> None:
    short = np.flatnonzero([part.short_year for part in parts] & ~np.isnat(days))
    if not len(short):
        return
    if np.ptp(days[short]) > np.timedelta64(50 * 366, "D"):
        raise AmbiguousDateError(int(short[days[short].argmax()]), "whose century is ambiguous")
    # "05-Feb-24" has the day first, as spreadsheets write it, unless only the other order gives a regular series.
    swapped = np.array([parts[at].with_year_first() for at in short], "datetime64[D]")
    if not np.isnat(swapped).any() and unevenness(swapped) <= min(3.0, unevenness(days[short]) / 1.5):
        raise AmbiguousDateError(int(short[0]), "in which the day and the year are ambiguous")


def number_of_name(word: str) -> int | None:
    """The number of the month or the weekday that a word in lower case names, counting from January or Monday."""
    return _MONTH_OF.get(word) or _WEEKDAY_OF.get(word)


def unevenness(times: Array) -> float:
    """The longest step between neighbouring times over the shortest."""
    steps = np.diff(np.unique(times)).astype(float)
    return float(steps.max() / steps.min()) if len(steps) else 1.0


class _Parts:
    """The numbers in one written date, and the month and the weekday that it names."""

    def __init__(self, text: str) -> None:
        text = text.lower()
        tokens = _TOKENS.findall(text) if _ALLOWED.fullmatch(text) else []
        words = [token for token in tokens if token.isalpha() and token not in _FILLERS]
        months, weekdays = ([table[word] for word in words if word in table] for table in (_MONTH_OF, _WEEKDAY_OF))
        known = len(months) + len(weekdays) == len(words) and len(months) < 2 and len(weekdays) < 2
        self.numbers = [token for token in tokens if token.isdigit()] if known else []
        self.month, self.weekday = (found[0] if found else None for found in (months, weekdays))
        self.short_year = all(len(number) <= 2 for number in self.numbers)

    def day(self, order: str, short_years: bool) -> np.datetime64:
        """Read the date in this order of year, month and day, unless its form shows its own."""
        numbers = sorted(self.numbers, key=len)
        lengths = [len(number) for number in numbers]
        if self.month is not None:
            if lengths == [4]:
                return self._valid(numbers[0], self.month, 1)
            day, year = (self.numbers if self.short_year else numbers) if len(numbers) == 2 else ("", "")
            return self._valid(year, self.month, day) if 0 < len(day) <= 2 else _NEVER
        if lengths in ([1, 4], [2, 4]):
            return self._valid(numbers[1], numbers[0], 1)
        if lengths == [8]:
            cuts = (4, 6) if order == "ymd" else (2, 4)
            numbers = [numbers[0][: cuts[0]], numbers[0][cuts[0] : cuts[1]], numbers[0][cuts[1] :]]
        elif len(numbers) == 3 and lengths[1] <= 2 and (short_years or not self.short_year):
            numbers, order = self.numbers, "ymd" if len(self.numbers[0]) == 4 else order
        else:
            return _NEVER
        year, month, day = (numbers[order.index(letter)] for letter in "ymd")
        return self._valid(year, month, day)

    def with_year_first(self) -> np.datetime64:
        return _NEVER if self.month is None else self._valid(self.numbers[0], self.month, self.numbers[1])

    def _valid(self, year: str, month: int | str, day: int | str) -> np.datetime64:
        full_year = int(year) + (len(year) == 2) * (2000 if int(year) < 69 else 1900)  # The C library's rule.
        if len(year) not in (2, 4) or not (1700 <= full_year <= 2999 or full_year == 9999):
            return _NEVER
        try:
            date = datetime.date(full_year, int(month), int(day))
        except ValueError:
            return _NEVER
        return np.datetime64(date, "D") if self.weekday in (None, date.isoweekday()) else _NEVER


class Written(NamedTuple):
    """`microseconds` since midnight is negative if the clock is impossible. `zone` is a name, an offset or empty."""

    date: str
    microseconds: int = 0
    zone: str = ""


def split_clock(text: str) -> Written:
    text = _RUN_TOGETHER.sub(lambda m: f"{m[1]} {m[2]}:{m[3]}:{m[4] or '00'}", text)
    text = _DATE_WITH_COLONS.sub(r"\1-\2-\3", text)
    text = _CLOCK_WITH_POINTS.sub(lambda m: f"{m[1]}:{m[2]}:{m[3] or '00'}" if m.start() > 7 else m[0], text)
    if (match := _CLOCK.search(text)) is None:
        return Written(text)
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    possible = minute < 60 and second < 60 and (hour < 24 or (hour, minute, second) == (24, 0, 0))
    if match["half"]:
        possible, hour = possible and hour <= 12, hour % 12 + 12 * (match["half"] in "pP")
    microseconds = ((60 * hour + minute) * 60 + second) * 10**6 + int((match["fraction"] or "")[:6].ljust(6, "0"))
    date = f"{text[: match.start()]} {text[match.end() :]}"
    return Written(date, microseconds if possible else -1, (match["offset"] or match["zone"] or "").upper())


def minutes_ahead(zone: str, others: Collection[str]) -> int | None:
    """Return a zone's offset from UTC, or None if it is not evident even beside the column's `others`."""
    if zone[0] in "+-":
        digits = zone[1:].replace(":", "")
        hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
        return int(zone[0] + "1") * (60 * hours + minutes) if hours <= 14 and minutes < 60 else None
    if zone in _PAIRED_ZONES and _PAIRED_ZONES[zone][0] in others:
        return 60 * _PAIRED_ZONES[zone][1]
    return 60 * _ZONES[zone] if zone in _ZONES else None
