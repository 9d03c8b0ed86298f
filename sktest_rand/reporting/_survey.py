"""The first pass over a stream: check its rows, count its arms, and learn what its covariates hold."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data import (
    Covariates,
    Measured,
    NeedsRowsError,
    Piece,
    Source,
    as_objects,
    distinct_cells,
    holds_numbers,
    label_key,
    merge,
    read_feature,
    show,
)
from .._typing import Array, Label
from ..frames import _Columns as Columns
from ._metric import Gaps, measure
from ._request import Request

_MOST_CELLS = 50_000


class Text(NamedTuple):
    """A column of labels: each row's code (-1 if missing), the distinct cells, and their first rows."""

    codes: Array
    cells: Array
    first_rows: Array
    dtype: Any

    @classmethod
    def of(cls, column: pd.Series, source: Source) -> "Text":
        codes, cells, of_cells = distinct_cells(column, source)
        return cls(codes, cells, of_cells.rows, column.dtype)

    def as_numbers(self) -> Array:
        """A number between 1 and 2 for each row, which is the same for all ways of writing its label."""
        hashes = pd.util.hash_array(np.array([label_key(cell) for cell in as_objects(self.cells)], object))
        return np.append(1 + hashes / 2.0**64, np.nan)[self.codes]  # NumPy 1 would make objects of a whole 2**64.


def read_piece(piece: Piece, request: Request, parts: Sequence[str]) -> tuple[Columns, list[Measured]]:
    """Return a piece's columns and its metrics, with the checks of a table in memory."""
    origin = Source("", rows=piece.rows, parts=parts)
    table = request.find_in(piece.frame, origin, in_part=True)
    if table.n_blank:
        raise NeedsRowsError("some rows are blank in every column that is used")
    table.complete(request.treatment)
    measured = [measure(table, metric, whole=False) for metric in request.metrics.values()]
    for name in (name for metric in request.metrics.values() for name in metric._columns):
        if not holds_numbers(table[name]) and table[name].notna().any():
            raise NeedsRowsError(f"column {show(name)} holds its numbers as text")
    return table, measured


def find_gaps(table: Columns, request: Request, measured: list[Measured]) -> dict[Label, Gaps | None]:
    metrics = zip(request.metrics.items(), measured, strict=True)
    return {name: Gaps.find(values, table.source(metric.column)) for (name, metric), values in metrics}


class CheckedPiece(NamedTuple):
    """One piece of a stream, read and checked. `labels` holds its arms, its phases and its segments."""

    table: Columns
    labels: dict[Label, Text]
    covariates: list[Array | Text]
    metrics: list[Measured]

    @classmethod
    def of(cls, piece: Piece, request: Request, parts: Sequence[str]) -> "CheckedPiece":
        table, metrics = read_piece(piece, request, parts)
        labels = {
            name: Text.of(table[name] if name == request.treatment else table.complete(name), table.source(name))
            for name in request.labels
        }
        covariates = [
            read_covariate(table[name], replace(table.source(name), title="`X`", columns=[name]))
            for name in request.covariates
        ]
        return cls(table, labels, covariates, metrics)

    @property
    def checksum(self) -> "Checksum":
        columns = [column.as_numbers() if isinstance(column, Text) else column for column in self.covariates]
        columns += [values for metric in self.metrics for values in metric if values is not None]
        cells, sums = reduce(np.multiply, [text.as_numbers() for text in self.labels.values()]), []
        previous = cells = cells / 2 ** len(self.labels)
        for values in columns:
            if np.isnan(square := values @ values):
                values = np.nan_to_num(values, nan=np.pi)
                square = values @ values
            sums.append((cells @ values, previous @ values, square))
            previous = values
        return Checksum(np.array(sums).T, len(cells))

    def counts(self, names: list[Label], task: int) -> dict[tuple, int]:
        """Return the number of rows with each (task, label in each of these columns)."""
        texts = [self.labels[name] for name in names]
        shape = [len(text.cells) for text in texts]
        codes, cells = pd.factorize(np.ravel_multi_index([text.codes for text in texts], shape))
        labels = [as_objects(text.cells[own]) for text, own in zip(texts, np.unravel_index(cells, shape), strict=True)]
        return {(task, *own): count for *own, count in zip(*labels, np.bincount(codes).tolist(), strict=True)}


def read_covariate(column: pd.Series, source: Source) -> Array | Text:
    """What text means can depend on all of a column's cells, so that is left for later."""
    plain = holds_numbers(column) or column.dtype.kind in "mMc" or (column.dtype == object and column.isna().all())
    return read_feature(column, source) if plain else Text.of(column, source)


def numbers_and_text(name: Label) -> NeedsRowsError:
    return NeedsRowsError(f"column {show(name)} holds numbers in some parts and text in others")


class Checksum(NamedTuple):
    """Each column's sums of products with a weight for the row's cell, with the column before, and with itself.

    The order of the rows does not matter to them.
    """

    sums: Array
    n_rows: int

    def merge(self, other: "Checksum") -> "Checksum":
        return Checksum(self.sums + other.sums, self.n_rows + other.n_rows)

    def matches(self, other: "Checksum") -> bool:
        roots = np.sqrt(np.append(self.n_rows, self.sums[2]))
        sizes = roots[1:] * np.array([np.full(len(roots) - 1, roots[0]), roots[:-1], roots[1:]])
        return self.n_rows == other.n_rows and bool((np.abs(self.sums - other.sums) <= 1e-12 * sizes).all())


class DistinctCells(NamedTuple):
    """The distinct cells of a column, each with its number of rows and its first row. None stands for missing ones."""

    found: dict[Label, tuple[int, int]]
    dtype: Any
    name: Label

    @classmethod
    def of(cls, text: Text, name: Label, first_row: int) -> "DistinctCells":
        counts = np.bincount(text.codes + 1, minlength=1).tolist()
        found = dict(zip(as_objects(text.cells), zip(counts[1:], text.first_rows.tolist(), strict=True), strict=True))
        return cls(found | ({None: (counts[0], first_row)} if counts[0] else {}), text.dtype, name)

    def merge(self, other: "DistinctCells") -> "DistinctCells":
        found = dict(self.found)
        for cell, (count, row) in other.found.items():
            earlier, first_row = found.get(cell, (0, row))
            found[cell] = earlier + count, first_row
        if len(found) > _MOST_CELLS:
            raise NeedsRowsError(f"column {show(self.name)} holds more than {_MOST_CELLS:,} distinct texts")
        return self._replace(found=found)

    def as_column(self, parts: Sequence[str]) -> tuple[pd.Series, Array, Source]:
        """Return the cells, their counts, and a source that places each at its first row."""
        counts, rows = np.array(list(self.found.values())).T
        column = pd.Series(list(self.found), dtype=object, name=self.name)
        if isinstance(self.dtype, pd.CategoricalDtype):
            in_order = self.dtype.ordered and column.dropna().isin(self.dtype.categories).all()
            column = column.astype(self.dtype if in_order else "category")
        return column, counts, Source(f"Column {self.name!r}", rows=rows, parts=parts)


def survey(pieces: Iterator[Piece], task: int, request: Request, parts: Sequence[str]) -> dict:
    """Return the "n_rows", the "labels", the task's "counts" and "checksums", the "gaps", and "cells" or "numbers".

    The last two describe the covariates. "numbers" are a covariate's number of values, their sum, and its gaps.
    """
    found: dict = {}
    for piece in pieces:
        rows = CheckedPiece.of(piece, request, parts)
        own: dict = {
            "labels": {name: DistinctCells.of(text, name, piece.rows[0]) for name, text in rows.labels.items()},
            "counts": {by: rows.counts(request.cell_columns(by), task) for by in [None, *request.by]},
            "checksums": {task: rows.checksum},
            "gaps": find_gaps(rows.table, request, rows.metrics),
            "n_rows": len(rows.table),
            "cells": {},
            "numbers": {},
        }
        for name, column in zip(request.covariates, rows.covariates, strict=True):
            if isinstance(column, Text):
                own["cells"][name] = DistinctCells.of(column, name, piece.rows[0])
            else:
                present = column[~np.isnan(column)]
                own["numbers"][name] = np.array([len(present), present.sum(), len(column) - len(present)])
        found = merge(found, own)
    return found


class Encoder:
    """Encodes one covariate of any piece as `Covariates` would encode the whole column."""

    def __init__(self, name: Label, cells: DistinctCells | None, numbers: Array | None, parts: Sequence[str]) -> None:
        n_numbers, total, n_gaps = np.zeros(3) if numbers is None else numbers
        if cells is not None and n_numbers:
            raise numbers_and_text(name)
        if cells is None:  # The mean and a gap stand for all of the numbers.
            self._mean = total / max(n_numbers, 1)
            cells = DistinctCells({self._mean: (1, 0)} if n_numbers else {}, float, name)
        if n_gaps:
            cells = cells.merge(DistinctCells({None: (int(n_gaps), 0)}, None, name))
        column, counts, source = cells.as_column(parts)
        #: The encoding, with a row for each distinct cell.
        self.covariates = Covariates(column.to_frame(), source=source, counts=counts)
        self._table = self.covariates.matrix.T
        self._places = {cell: at for at, cell in enumerate(cells.found)}
        self._numeric, self.width = cells.dtype is float, len(self._table)

    def __call__(self, column: Array | Text) -> Array:
        """Return (encoded columns, rows). A cell that the survey did not see raises KeyError."""
        if isinstance(column, Text):
            places = [self._places[cell] for cell in as_objects(column.cells)] + [self._places.get(None, 0)]
            return self._table.take(np.array(places)[column.codes], axis=1)
        if not self._numeric:
            return self._table.take(np.full(len(column), self._places[None]), axis=1)
        gaps = np.isnan(column)
        return np.array([np.where(gaps, self._mean, column), gaps][: self.width])
