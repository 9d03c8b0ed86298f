"""Read numbers that were saved as text, with separators, currency signs or percent signs."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ._messages import Source, show
from ._text import trim

_PLAIN_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"}) | {
    wide: chr(wide - 0xFEE0)
    for wide in range(0xFF01, 0xFF5F)  # East Asian keyboards' full-width forms.
}
_UNIT = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺₪฿%]|USD|EUR|GBP|CHF|JPY|INR|CAD|AUD)"
_DECORATED = re.compile(
    rf"'?(?:(?P<outside>{_UNIT}) ?(?=\())?(?P<open>\()?(?P<sign>[+-])? ?(?P<before>{_UNIT})? ?(?P<late_sign>-)?"
    r"(?P<digits>[\d.,](?:[\d.,' ]*[\d.])?(?:[eE][+-]?\d+)?|[Ii]nf(?:inity)?)"
    rf" ?(?P<after>{_UNIT})?(?(open)\))",
    re.ASCII,
)


def _convention(decimal: str, groups: str) -> re.Pattern[str]:
    whole = rf"\d*|[1-9]\d{{0,2}}([{groups}])\d{{3}}(?:\1\d{{3}})*|[1-9]\d?(?:,\d\d)+,\d{{3}}"  # The last is India's.
    return re.compile(rf"(?=\D?\d)(?:{whole})(?:[{decimal}]\d*)?(?:[eE][+-]?\d+)?|[Ii]nf(?:inity)?")


_POINT, _COMMA = _convention(".", ",' "), _convention(",", ".' ")
_FROM_POINT, _FROM_COMMA = str.maketrans("", "", ",' "), str.maketrans(",", ".", ".' ")


class Numerals(NamedTuple):
    """`values` is NaN where a text is no number. `doubt` says why the others cannot be trusted, if they cannot."""

    values: Array
    doubt: str | None = None


def read_numerals(texts: Sequence[str], source: Source, beside_numbers: bool) -> Numerals:
    """Read a whole column by one convention, with a decimal point or a decimal comma. "12%" is 0.12.

    `beside_numbers` tells whether the column also holds cells that are numbers already, other than 0.
    """
    by_point, by_comma = np.full(len(texts), np.nan), np.full(len(texts), np.nan)
    units: dict[str, int] = {}
    for at, text in enumerate(texts):
        if (match := _DECORATED.fullmatch(trim(text).translate(_PLAIN_SIGNS))) is None:
            continue
        digits, unit = match["digits"], "".join(filter(None, match.group("outside", "before", "after")))
        sign = "-" if match["open"] or match["late_sign"] or match["sign"] == "-" else ""
        if _POINT.fullmatch(digits):
            by_point[at] = _number(sign + digits.translate(_FROM_POINT), unit)
        if _COMMA.fullmatch(digits) and digits.count(",") < 2:
            by_comma[at] = _number(sign + digits.translate(_FROM_COMMA), unit)
        if by_point[at] and by_comma[at] and not np.isnan([by_point[at], by_comma[at]]).all():
            units.setdefault(unit, at)  # Zero needs no unit.

    def cell(at: int) -> str:
        return f"{show(texts[at])} in {source.place(at)}"

    has_point, has_comma = ~np.isnan(by_point), ~np.isnan(by_comma)
    only_point, only_comma = has_point & ~has_comma, has_comma & ~has_point
    values = np.where(has_comma & (only_comma.any() | ~has_point), by_comma, by_point)
    if only_point.any() and only_comma.any():
        first, second = cell(int(only_point.argmax())), cell(int(only_comma.argmax()))
        return Numerals(values, f"{source} mixes a decimal point ({first}) and a decimal comma ({second}). Use one.")
    if len(units.keys() - {""}) > 1 or {"", "%"} <= units.keys():
        first, second = map(cell, sorted(units.values(), key=lambda at: texts[at].isdigit())[:2])
        return Numerals(values, f"{source} mixes units: it holds {first} and {second}. Use one.")
    if "%" in units and beside_numbers:
        return Numerals(values, f"{source} mixes units: it holds {cell(units['%'])} beside plain numbers. Use one.")
    differ = np.flatnonzero(has_point & has_comma & (by_point != by_comma)).tolist()
    # "1.234" is read as Python reads it, unless a currency or numbers without decimals suggest thousands.
    suspect = bool(units.keys() - {"", "%"}) or beside_numbers or ((by_point == by_comma) & (by_point != 0)).any()
    unclear = [at for at in differ if "," in texts[at] or suspect]
    if unclear and not (only_point | only_comma).any():
        return Numerals(
            values,
            f"{source} holds {cell(unclear[0])}, which is ambiguous: the separator may mark thousands or decimals. "
            "Say which when reading the file, with `thousands=` or `decimal=` in pandas.read_csv, and remove any "
            "currency sign.",
        )
    return Numerals(values)


def _number(text: str, unit: str) -> float:
    # Moving the exponent gives the float nearest to 0.123, which dividing 12.3 by 100 may not.
    if unit != "%":
        return float(text)
    return float(text + "e-2") if text[-1].isdigit() and "e" not in text.lower() else float(text) / 100
