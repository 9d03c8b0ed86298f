"""Values and places, written as the user would recognize them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ._text import JOINERS

#: Row r of part k has the number k * PART_STRIDE + r, which needs no count of the earlier parts.
PART_STRIDE = 2**40


def show(value: object) -> str:
    """Write a label as the user typed it, without NumPy's wrapper."""
    if isinstance(value, pd.Timestamp | np.datetime64):
        return str(pd.Timestamp(value))
    if isinstance(value, pd.Period):
        return str(value)
    value = value.item() if isinstance(value, np.generic) else value
    text = repr(value)
    if isinstance(value, str) and any(letter.isalpha() and not letter.isascii() for letter in value):
        for joiner in JOINERS:  # Among Latin letters they are strays, which a message must make visible.
            text = text.replace(repr(joiner)[1:-1], joiner)
    return text


def show_all(values: Iterable[object], most: int = 6) -> str:
    values = list(values)
    return ", ".join([show(value) for value in values[:most]] + ["..."] * (len(values) > most))


def place(index: Any) -> str:
    """Describe a position in a vector or a matrix."""
    index = np.atleast_1d(index)
    return f"row {index[0]}" + (f", column {index[1]}" if len(index) > 1 else "")


@dataclass(frozen=True)
class Source:
    """Where values came from, so that a message can name the argument, the column and the row.

    `rows` holds the user's row of each value, where that is not its position, and `columns` the names of a table's.
    If the table was read in `parts`, these are their names, and a row is numbered as `PART_STRIDE` says.
    """

    title: str
    columns: Sequence[Any] = ()
    rows: Any = None
    shape: tuple[int, ...] = ()  # Of the matrix that the values were flattened from.
    parts: Sequence[str] = ()

    @classmethod
    def of(cls, data: object, name: "str | Source") -> "Source":
        """Describe an argument."""
        if isinstance(name, Source):
            return name
        if isinstance(data, pd.Series) and data.name is not None:
            return cls(f"`{name}`", [data.name])
        return cls(f"`{name}`", list(data.columns) if isinstance(data, pd.DataFrame) else ())

    def __str__(self) -> str:
        return self.title

    def at(self, positions: Any) -> "Source":
        """Describe a selection of the values."""
        return replace(self, rows=np.asarray(positions) if self.rows is None else self.rows[positions])

    def flattened(self, shape: tuple[int, ...]) -> "Source":
        return replace(self, shape=shape if len(shape) > 1 else ())

    def place(self, position: Any) -> str:
        row, column = int(position if self.rows is None else self.rows[position]), 0
        if self.shape:
            row, column = np.unravel_index(row, self.shape)[:2]  # type: ignore[assignment]
        where = f"row {row % PART_STRIDE} of {self.parts[row // PART_STRIDE]}" if self.parts else place(row)
        if self.columns:
            return f"{where}, column {show(self.columns[column])}"
        return f"{where}, column {column}" if self.shape else where
