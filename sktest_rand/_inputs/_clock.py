"""Split a written time into its date, its time of day and its zone."""

import re
from collections.abc import Collection
from typing import NamedTuple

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
