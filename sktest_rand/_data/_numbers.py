"""Turn users' values into floats: numbers, numbers that were saved as text, and yes and no."""

import numbers
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array, Outcomes
from ._tables import as_array, distinct_cells, to_pandas
from ._text import Source, fold, is_blank, show, trim

#: What `pandas.api.types.infer_dtype` calls objects that all are numbers.
NUMERIC_KINDS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")
VALUE_LABELS = (
    "The column is categorical, as one with value labels is when it comes from Stata or SPSS. To get the numbers "
    "behind the labels, read the file with `convert_categoricals=False`, and make any code for a missing value NaN."
)
_ANSWERS: dict[str | None, float] = {
    "yes": 1,
    "y": 1,
    "true": 1,
    "t": 1,
    "no": 0,
    "n": 0,
    "false": 0,
    "f": 0,
    "": np.nan,
}
_MOST_SPELLINGS = 50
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
_POWERS = np.array([float(10**power) for power in range(60)])


def as_numbers(data: object, name: str | Source, copy: bool = True) -> Array:
    """Return floats in which every missing value is NaN. Without `copy`, they may be a read-only view of the data.

    A table's column may hold its numbers as text, as a file gave them. In a list or an array, text is refused.
    """
    data = to_pandas(data, str(name))
    if isinstance(data, pd.DataFrame) and 0 < (single := (data.dtypes == np.float32).to_numpy()).sum() < len(single):
        table = data.copy(deep=False)  # Beside other types, pandas would widen these columns as they are.
        for column in np.flatnonzero(single):
            table.isetitem(column, as_numbers(data.iloc[:, column], name))
        data = table
    values = as_array(data, name)
    source = Source.of(data, name).flattened(values.shape)
    if values.dtype == np.float32:
        return _as_decimals(values.ravel()).reshape(values.shape)
    if values.dtype == np.float64 and not copy:
        return np.broadcast_to(values, values.shape)
    if values.dtype.kind in "biuf" or not values.size:
        return values.astype(np.float64, order="C")
    if values.dtype.kind not in "OU":
        raise ValueError(f"{source} must be numeric, but {source.place(0)} holds {show(values.flat[0])}.")
    codes, cells, source = distinct_cells(values.astype(object).ravel(), source)
    found, doubt = cells_as_numbers(cells, source)
    unread = np.isnan(found) & ~np.array([is_blank(cell) for cell in cells], bool)
    if unread.any():
        at = int(unread.argmax())
        remedy = _remedy_for_text(data, cells[unread], beside_numbers=not np.isnan(found).all())
        raise ValueError(f"{source} must be numeric, but {source.place(at)} holds {show(cells[at])}. {remedy}")
    if doubt:
        raise ValueError(doubt)
    text = next((at for at, cell in enumerate(cells) if isinstance(cell, str)), None)
    if text is not None and not isinstance(data, pd.Series | pd.DataFrame):
        raise ValueError(
            f"{source} must be numeric, but {source.place(text)} holds {show(cells[text])}, which is text."
        )
    return np.append(found, np.nan)[codes].reshape(values.shape)


def _remedy_for_text(data: object, texts: Array, beside_numbers: bool) -> str:
    dtypes = list(data.dtypes) if isinstance(data, pd.DataFrame) else [getattr(data, "dtype", None)]
    remedies = [VALUE_LABELS] * any(isinstance(dtype, pd.CategoricalDtype) for dtype in dtypes)
    if any(getattr(dtype, "ordered", False) for dtype in dtypes):
        remedies.append("To test an ordinal outcome, use WinTest.")
    if len(texts) == 2 and not beside_numbers:
        first, second = sorted(map(show, texts))
        recoding = f"`column.map({{{first}: 0, {second}: 1}})`"
        remedies.insert(0, f"It holds only {first} and {second}: recode them as 0 and 1, as in pandas' {recoding}.")
    return " ".join(remedies) or (
        "Correct it; or, if it means that the value is missing, make it NaN, as `na_values=` does in pandas.read_csv."
    )


def cells_as_numbers(cells: Array, source: Source) -> tuple[Array, str | None]:
    """Return each cell's number, NaN if it has none, and any doubt about how the text is to be read."""
    found = np.array([float(cell) if is_number(cell) else np.nan for cell in cells])
    texts = np.flatnonzero([isinstance(cell, str) for cell in cells])
    found[texts], doubt = read_numerals(cells[texts].tolist(), source.at(texts), bool(np.nan_to_num(found).any()))
    return found, doubt


def is_number(cell: object) -> bool:
    return isinstance(cell, numbers.Number | np.bool_) and not isinstance(cell, complex | np.timedelta64)


def as_probabilities(data: object, name: str) -> Array:
    values = as_numbers(data, name)
    if values.ndim > 1:
        raise ValueError(f"`{name}` must be a number or a vector, but has shape {values.shape}.")
    bad = ~((values > 0) & (values < 1))
    if bad.any():
        row = int(np.argmax(bad))
        where = f" in row {row}" if values.ndim else ""
        raise ValueError(
            f"`{name}` must lie strictly between 0 and 1, but is {show(values.flat[row])}{where}. A unit or block that "
            "can get only one arm was not randomized."
        )
    return values


def _as_decimals(values: Array) -> Array:
    """Read a float32 0.1 as 0.1, not 0.100000001, so that sums which tie in decimal still tie.

    Each value gets the fewest digits that give it back, whatever the other values are.
    """
    wide = values.astype(np.float64)
    rows = np.flatnonzero(np.isfinite(wide) & (wide != 0))
    places = 5 - np.floor(np.log10(np.abs(wide[rows]))).astype(np.int64)
    for _ in range(6, 10):
        up, down = _POWERS[np.maximum(places, 0)], _POWERS[np.maximum(-places, 0)]
        rounded = np.rint(wide[rows] * up / down) * down / up
        with np.errstate(over="ignore"):
            same = rounded.astype(np.float32) == values[rows]
        wide[rows[same]] = rounded[same]
        rows, places = rows[~same], places[~same] + 1
    return wide


def check_outcomes(Y: Outcomes, name: str | Source = "Y", copy: bool = True) -> Array:
    Y = to_pandas(Y, str(name))
    if getattr(getattr(Y, "dtype", None), "names", None):
        raise ValueError(f"`{name}` is a structured array. If it holds an event and a time, use SurvivalTest.")
    values = as_numbers(_with_answers_read(Y, name), name, copy)
    source = Source.of(Y, name).flattened(values.shape)
    if values.ndim not in (1, 2):
        raise ValueError(f"{source} must be a vector or a matrix, but has shape {values.shape}.")
    if np.isinf(values).any():
        raise ValueError(f"{source} is infinite in {source.place(np.isinf(values).argmax())}. Outcomes must be finite.")
    return values


def _with_answers_read(Y: Any, name: str | Source) -> Any:
    """Replace each column that holds only yes and no, or true and false, by 1 and 0."""
    if (values := as_array(Y, name)).dtype.kind not in "OU" or values.ndim not in (1, 2) or not values.size:
        return Y
    table, source = Y.copy(deep=False) if isinstance(Y, pd.DataFrame) else pd.DataFrame(values), Source.of(Y, name)
    n_read = 0
    for at, column in enumerate(values.reshape(len(values), -1).T):
        codes, cells, _ = distinct_cells(column, source)
        words = [fold(str(cell)) if isinstance(cell, str | bool) else None for cell in cells[: _MOST_SPELLINGS + 1]]
        if len(words) <= _MOST_SPELLINGS and any(words) and all(word in _ANSWERS for word in words):
            table.isetitem(at, np.array([*map(_ANSWERS.get, words), np.nan])[codes])
            n_read += 1
    if not n_read or isinstance(Y, pd.DataFrame):
        return table if n_read else Y
    return table.to_numpy().reshape(values.shape)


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
