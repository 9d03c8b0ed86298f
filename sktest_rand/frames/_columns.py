"""Find the named columns in a user's frame."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data import (
    Source,
    as_binary,
    as_frame,
    check_outcomes,
    fold,
    is_blank,
    read_feature,
    select_rows,
    show,
    show_all,
    sorted_labels,
    take_columns,
    to_pandas,
    without_bytes,
)
from .._typing import Array, Label


class Columns:
    """Some columns of a frame, without its wholly blank rows. Messages count rows as the frame does, from 0.

    If the frame was read in parts, its `origin` numbers its rows within them. One that is read `in_part` may be empty.
    """

    def __init__(
        self,
        frame: Any,
        names: Iterable[Label],
        argument: str = "frame",
        optional: Iterable[Label] = (),
        origin: Source | None = None,
        in_part: bool = False,
    ) -> None:
        frame, header = as_frame(frame, argument)
        names = [*names, *(name for name in optional if name is not None and _matches(name, header))]
        self._of = "" if argument == "frame" else f" of `{argument}`"
        self._positions = find_columns(names, header, argument)
        found = take_columns(frame, list(self._positions.values()))
        self._columns = {
            name: column.reset_index(drop=True).rename(name)
            for name, column in zip(self._positions, found, strict=True)
        }
        blank = _blank_rows(self._columns.values())
        self._origin, self._length = origin or Source(""), len(found[0])
        if len(blank):  # In the other columns too, or the row may be a total or a note.
            rest = to_pandas(select_rows(frame, blank), argument)
            blank = blank[_blank_rows(column for _, column in rest.items())]
        self.n_blank = len(blank)
        if not len(self) and not in_part:
            raise ValueError(f"The {argument} has no rows. Check the file, and any filter or query that made it.")
        #: The pandas index of the rows, if the frame has one.
        self.index = frame.index.delete(blank) if isinstance(frame, pd.DataFrame) else None
        if len(blank):
            kept = np.delete(np.arange(self._length), blank)
            self._origin = self._origin.at(kept)
            self._columns = {name: column.iloc[kept].reset_index(drop=True) for name, column in self._columns.items()}

    def __len__(self) -> int:
        return self._length - self.n_blank

    def __contains__(self, name: Label) -> bool:
        return name in self._columns

    def __getitem__(self, name: Label) -> pd.Series:
        return self._columns[name]

    def take(self, rows: Array) -> "Columns":
        """Return some rows, which messages still number as the frame does."""
        taken = copy.copy(self)
        taken._columns = {name: column.iloc[rows].reset_index(drop=True) for name, column in self._columns.items()}
        taken._origin, taken._length, taken.n_blank, taken.index = self._origin.at(rows), len(rows), 0, None
        return taken

    def as_labels(self, categorical: Iterable[Label]) -> "Columns":
        """Return these columns with any bytes as text, and some of them as categories."""
        taken = copy.copy(self)
        taken._columns = {name: without_bytes(column) for name, column in self._columns.items()}
        taken._columns |= {name: taken[name].astype("category") for name in categorical}
        return taken

    def position(self, name: Label) -> int:
        """Where the frame has a column, however its name was spelled."""
        return self._positions[name]

    def source(self, name: Label) -> Source:
        return replace(self._origin, title=f"Column {name!r}{self._of}")

    def complete(self, name: Label) -> pd.Series:
        """Return a column that may have no gaps."""
        if len(gaps := _blank_rows([self[name]])):
            raise ValueError(
                f"{self.source(name)} is missing in {self.source(name).place(gaps[0])}. Fill it in, or drop the row if "
                "it is a total or a note."
            )
        return self[name]

    def labels(self, name: Label) -> tuple[Array, Array]:
        """Return codes, and the labels in sorted order."""
        return sorted_labels(self.complete(name), self.source(name))

    def outcomes(self, name: Label, copy: bool = True) -> Array:
        return check_outcomes(self[name], self.source(name), copy)

    def treatment(self, name: Label, treated: Label, gaps: bool = False) -> Array:
        """Return 0 and 1; and NaN in the `gaps`, if those are allowed."""
        column = self[name] if gaps else self.complete(name)
        rows = np.delete(np.arange(len(self)), _blank_rows([column]))
        on = np.full(len(self), np.nan)
        on[rows] = as_binary(
            column.iloc[rows], self.source(name).at(rows), treated, "Name the treated one with `treated=`."
        )
        return on

    def feature(self, name: Label) -> Array:
        """Return a covariate as `fit` will read it."""
        return read_feature(self[name], self.source(name))


def as_list(names: Any) -> list[Any]:
    return [] if names is None else [names] if isinstance(names, str | int) else list(names)


def find_columns(names: Iterable[Label], header: list[Any], argument: str = "frame") -> dict[Label, int]:
    """Return the position of each named column, and of both columns of each pair."""
    return {part: _find(part, header, argument) for name in names if name is not None for part in _parts(name, header)}


def _parts(name: Label, header: list[Any]) -> Sequence[Label]:
    """A ratio is named by a pair of columns."""
    if not pd.api.types.is_hashable(name):
        raise TypeError(f"Columns are given by name, but got a {type(name).__name__}. Add it to the frame first.")
    return name if isinstance(name, tuple) and len(name) == 2 and name not in header else [name]


def _matches(name: Label, header: list[Any]) -> list[int]:
    """Return the positions of a column. Case and spacing count only where they tell two columns apart."""
    found = [at for at, other in enumerate(header) if other == name]
    return found or [at for at, other in enumerate(header) if fold(str(other)) == fold(str(name))]


def _find(name: Label, header: list[Any], argument: str) -> int:
    found = _matches(name, header)
    if len(found) == 1:
        return found[0]
    hint = ""
    if len(header) == 1 and (separators := [mark for mark in ";\t|," if mark in str(header[0])]):
        hint = f" Its columns were not split: read the file with `sep={show(separators[0])}`."
    elif any(str(other).startswith("Unnamed:") for other in header[1:]):
        hint = " If the file has a title above its header, read it with `skiprows=`."
    raise ValueError(f"The {argument} must have exactly one column {name!r}; it has {show_all(header, 20)}.{hint}")


def _blank_rows(columns: Iterable[pd.Series]) -> Array:
    """Return the rows in which every column is missing or holds only spaces."""
    rows = None
    for column in sorted(columns, key=lambda column: column.dtype.kind == "O"):  # Numbers are quicker to rule out.
        cells = column if rows is None else column.iloc[rows]
        blank = _blank_cells(cells) if cells.dtype.kind == "O" else cells.isna().to_numpy()
        rows = np.flatnonzero(blank) if rows is None else rows[blank]
    assert rows is not None
    return rows


def _blank_cells(cells: pd.Series) -> Array:
    """Look at each distinct cell once."""
    try:
        codes, distinct = pd.factorize(cells.to_numpy() if cells.dtype == object else cells)
    except TypeError:  # A cell such as a list cannot be compared.
        codes, distinct = np.where(cells.isna(), -1, np.arange(len(cells))), cells
    return np.array([isinstance(cell, str) and is_blank(cell) for cell in distinct] + [True])[codes]
