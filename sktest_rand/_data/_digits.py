"""Write numbers with as many digits as their uncertainty supports, and names on one line."""

import math
import unicodedata

from ._text import JOINERS


def last_digit(estimate: float, low: float, high: float) -> int:
    """The power of ten to round to: two digits of the interval's shorter arm, or three of an estimate without one."""
    reaches = [abs(end - estimate) for end in (low, high) if 0 < abs(end - estimate) < math.inf]
    if reaches and min(reaches) > 1e-9 * abs(estimate):
        return math.floor(math.log10(min(reaches))) - 1
    sizes = [abs(value) for value in (estimate, low, high) if 0 < abs(value) < math.inf]
    return math.floor(math.log10(sizes[0])) - 2 if sizes else 0


def in_digits(value: float, last: int, sign: str = "") -> str:
    """Write a value down to the power of ten `last`. A `sign` of "+" is written before positive values."""
    if math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return f"{value:{sign}}"
    if value and (last < -8 or abs(value) >= 1e12):
        return f"{value:{sign}.{min(max(math.floor(math.log10(abs(value))) - last, 0), 12)}e}"
    return f"{value:{sign}z,.{min(max(-last, 0), 8)}f}"


def estimate_in_words(estimate: float, low: float, high: float, percent: bool = False) -> tuple[str, str]:
    """Return an estimate and its interval, rounded alike. A lift that is unbounded both ways gets no number."""
    if percent and low == -math.inf and high == math.inf:
        estimate = math.nan
    values = [100 * value if percent else value for value in (estimate, low, high)]
    last = last_digit(*values)
    middle, *ends = (
        in_digits(value, last, sign) + "%" * (percent and math.isfinite(value))
        for value, sign in zip(values, ("+", "", ""), strict=True)
    )
    return middle, "n/a" if math.isnan(low) else f"({', '.join(ends)})"


def p_in_words(p_value: float) -> str:
    return "n/a" if math.isnan(p_value) else "<0.001" if p_value < 0.001 else f"{p_value:.3f}"


def as_text(name: object) -> str:
    """Write a name on one line, with any control character spelled out."""
    return "".join(
        letter if letter.isprintable() or letter in JOINERS else " " if letter.isspace() else repr(letter)[1:-1]
        for letter in str(name)
    )


def text_width(text: str) -> int:
    """How many columns of a terminal a text fills. Joiners and accents take none, and East Asian letters take two."""
    visible = [letter for letter in text if unicodedata.category(letter) not in ("Cf", "Mn", "Me")]
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in visible)
