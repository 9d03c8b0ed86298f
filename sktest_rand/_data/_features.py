"""Decide whether one column of covariates holds numbers or categories, and read it."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._runtime import warn
from .._typing import Array, Label
from ..exceptions import DataWarning
from ._labels import plain_meanings
from ._numbers import NUMERIC_KINDS, VALUE_LABELS, cells_as_numbers, is_number
from ._tables import distinct_cells
from ._text import Source, fold, is_blank, is_spreadsheet_error, says_no_value, show, trim
from ._times import cell_as_seconds, read_moments, seconds_since_1970

_FEW_LEVELS = 12  # With no more values than this, levels such as 1, 2 and "3+" lose nothing as categories.
_FEW_STRAYS, _SAMPLE = 5, 200
_DATED = re.compile(
    r"(?<!\d)\d{4}[^\d\s]\d|\d\D{1,3}\d{4}(?!\d)|[a-z]{3}\D{0,2}\d{2}|\d{4}\D{1,2}[a-z]{3}|\d{4} \d", re.I
)
_SLASHED, _STARTS_AS_NUMBER = re.compile(r"\d/\d\d?/\d\d"), re.compile(r"\s*[-+<>~$€£]?\s*\d")
_AS_CATEGORIES = "If the values are categories, say so with `.astype('category')`."


def holds_numbers(column: pd.Series) -> bool:
    """Whether the cells are numbers as they stand, and not text or times that can be read as numbers."""
    return column.dtype.kind in "biuf" or (column.dtype == object and pd.api.types.infer_dtype(column) in NUMERIC_KINDS)


def read_feature(column: pd.Series, source: Source, as_categories: bool = False, counts: Array | None = None) -> Array:
    """Return floats, NaN where missing, for numbers and times; and otherwise objects, None where missing.

    A categorical column is taken as it is. Text is read as numbers, times or yes and no, if all of it is. With
    `counts`, each cell stands for that many rows.
    """
    if column.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {source} holds complex numbers in {source.place(0)}.")
    if isinstance(column.dtype, pd.CategoricalDtype):
        if not as_categories:
            _warn_of_labelled_numbers(column.cat.categories, source)
        return np.asarray(column.astype(object).where(column.notna(), None))
    if column.dtype.kind == "M":
        return seconds_since_1970((column if column.dt.tz is None else column.dt.tz_convert(None)).to_numpy())
    if column.dtype.kind == "m":
        return column.dt.total_seconds().to_numpy()
    if holds_numbers(column) and not as_categories:
        column = column.where(column.notna(), np.nan) if column.dtype == object else column
        values = column.to_numpy(float, na_value=np.nan)
    else:
        codes, cells, of_cells = distinct_cells(column.astype(object), source)
        numbers = None if as_categories else _as_quantities(cells, np.bincount(codes + 1, counts, 1)[1:], of_cells)
        if numbers is None:
            return np.append(_as_levels(cells, of_cells, quiet=as_categories), np.array([None]))[codes]
        values = np.append(numbers, np.nan)[codes]
    if np.isinf(values).any():
        raise ValueError(f"{source} is infinite in {source.place(np.isinf(values).argmax())}.")
    return values


def _warn_of_labelled_numbers(categories: pd.Index, source: Source) -> None:
    """Categories that mix numbers and text are a numeric column in which some values have labels."""
    labels = [cell for cell in categories if isinstance(cell, str)] if categories.dtype == object else []
    if labels and any(map(is_number, categories)):
        name = f"Column {show(source.columns[0])} of {source}" if source.columns else source
        warn(
            f"{name} holds numbers beside the label {show(labels[0])}, so it is read as {len(categories):,} "
            f"categories and not as a numeric variable. {VALUE_LABELS}",
            DataWarning,
        )


def _as_quantities(cells: Array, counts: Array, source: Source) -> Array | None:
    """Return a number for each distinct cell, or None if they are categories. Refuse a mix of the two."""
    present = np.flatnonzero([not says_no_value(cell) for cell in cells])
    values = np.full(len(cells), np.nan)
    cells, counts, source = cells[present], counts[present], source.at(present)
    if not len(cells):
        return values
    if len(cells) <= 2 and len(counts) == len(values) and (meanings := plain_meanings(cells.tolist())):
        values[present] = meanings
        return values
    few = len(cells) <= _FEW_LEVELS and counts.sum() >= 2 * len(cells)
    errors = np.array([is_spreadsheet_error(cell) for cell in cells])
    for what, read in (("numbers", _read_numbers), ("times", read_times)):
        found, doubt = read(cells, source)
        unread = np.isnan(found)
        if counts[~unread].sum() < counts.sum() / 2:
            continue
        labels = few or unread.sum() > max(_FEW_STRAYS, len(cells) / 5)
        if not errors.any() and ((unread.any() and labels) or (doubt and few) or _are_codes(cells)):
            break
        if unread.any():
            at = int(errors.argmax() if errors.any() else unread.argmax())
            raise ValueError(
                f"{source} holds {show(cells[at])} in {source.place(at)}, among {what}. Correct it, or make it NaN if "
                f"the value is missing. {_AS_CATEGORIES}"
            )
        if doubt:
            raise ValueError(f"{doubt} {_AS_CATEGORIES}")
        if 2 < len(cells) <= counts.sum() / 2 and all(
            isinstance(cell, str) and cell.removesuffix(".0").isdigit() for cell in cells
        ):
            warn(
                f"{source} holds {len(cells):,} whole numbers as text, such as {show(cells[0])} in {source.place(0)}, "
                f"and they are read as numbers. {_AS_CATEGORIES} Otherwise convert them with `pd.to_numeric`.",
                DataWarning,
            )
        values[present] = found
        return values
    numeric = np.array([not isinstance(cell, str) or _STARTS_AS_NUMBER.match(cell) is not None for cell in cells])
    if np.count_nonzero(numeric) > _FEW_LEVELS and counts[numeric].sum() >= counts.sum() / 2:
        warn(
            f"{source} holds values such as {show(cells[numeric.argmax()])} in {source.place(numeric.argmax())}, which "
            f"are read as {len(cells):,} categories. If they are amounts or times, convert them. {_AS_CATEGORIES}",
            DataWarning,
        )
    return None


def _are_codes(cells: Array) -> bool:
    """Whether these are digits of one width, some with a leading zero, as postcodes are."""
    digits = all(isinstance(cell, str) and cell.isdigit() and len(cell) == len(cells[0]) for cell in cells)
    return digits and any(len(cell) > 1 and cell[0] == "0" for cell in cells)


def _read_numbers(cells: Array, source: Source) -> tuple[Array, str | None]:
    sample, none = cells[:: len(cells) // _SAMPLE + 1], np.full(len(cells), np.nan)
    if np.isnan(cells_as_numbers(sample, source)[0]).all():
        return none, None
    if all(isinstance(cell, str) and re.fullmatch(r"\d\d?\.(19|20)\d\d", cell) for cell in cells):  # Months.
        return none, None
    return cells_as_numbers(cells, source)


def read_times(cells: Array, source: Source) -> tuple[Array, str | None]:
    """Return each cell in seconds, NaN if it is no time; and, if they can be read in two ways, a message."""
    found = np.array([np.nan if isinstance(cell, str) else cell_as_seconds(cell) for cell in cells])
    sample = [cell for cell in cells[:: len(cells) // _SAMPLE + 1] if isinstance(cell, str)]
    texts = np.flatnonzero([isinstance(cell, str) for cell in cells])
    slashed = any(map(_SLASHED.search, sample))  # With points, "1.2.10" may be a version.
    if slashed or any(map(_DATED.search, sample)):
        try:
            moments = read_moments(cells[texts].tolist(), source.at(texts), short_years=slashed)
        except ValueError as error:
            return np.zeros(len(cells)), str(error)
        found[texts] = seconds_since_1970(moments.utc)
    return found, None


def _as_levels(cells: Array, source: Source, quiet: bool) -> Array:
    """Return one level for all spellings of a label. Case may matter, as in genotypes, so that is warned of."""
    levels = np.empty(len(cells), object)
    first: dict[Label, Any] = {}
    for at, cell in enumerate(cells):
        levels[at] = None if is_blank(cell) else fold(cell) if isinstance(cell, str) else cell
        other = first.setdefault(levels[at], cell)
        if not quiet and isinstance(cell, str) and other is not cell and trim(other) != trim(cell):
            quiet = True
            warn(
                f"{source} holds both {other!r} and {cell!r} (in {source.place(at)}). Spellings that differ only in "
                "case or spacing are taken as one category. To keep them apart, use `.astype('category')`.",
                DataWarning,
            )
    return levels
