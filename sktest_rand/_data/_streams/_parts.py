"""Rows that are read in parts, and how the parts' sums are added up."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._typing import Array


class NeedsRowsError(Exception):
    """The analysis cannot be done from sums. The message says why, as a clause."""


class Measured(NamedTuple):
    """Each row's value, NaN where it is missing. For a ratio it is the numerator."""

    values: Array
    denominators: Array | None

    def take(self, rows: Array | slice) -> "Measured":
        return Measured(self.values[rows], None if self.denominators is None else self.denominators[rows])


class Chunk(NamedTuple):
    """Some rows, whose numbers are in `rows`. `covariates` is (encoded columns, rows).

    `cells` holds a code for each row's arm within its block and its segment.
    """

    cells: Array
    covariates: Array
    metrics: list[Measured]
    rows: Array

    def by_cell(self) -> Iterator[tuple[int, Array, Array, list[Measured]]]:
        """Yield each cell that has rows, with their numbers, their covariates and their metrics."""
        order, ends = np.argsort(self.cells, kind="stable"), np.append(0, np.cumsum(np.bincount(self.cells)))
        for cell in np.flatnonzero(np.diff(ends)).tolist():
            rows = order[ends[cell] : ends[cell + 1]]
            covariates = np.empty((len(self.covariates), len(rows)))
            for column, taken in zip(self.covariates, covariates, strict=True):
                column.take(rows, out=taken, mode="clip")
            yield cell, self.rows[rows], covariates, [metric.take(rows) for metric in self.metrics]


class Parts(Protocol):
    """An experiment's rows, which can be read again and again. `counts` is the number in each (part, cell)."""

    counts: Array

    def total(self, function: Callable[[Iterator[Chunk], Any], Any], arguments: Sequence[Any]) -> Any:
        """Call `function` with each part's chunks and its own argument, and `merge` the results in a fixed order."""


def merge(first: Any, second: Any) -> Any:
    """Add two summaries of rows: arrays, objects that can `merge`, or dicts of these. None summarizes no rows."""
    if first is None or second is None:
        return second if first is None else first
    if isinstance(first, dict):
        return first | {key: merge(first.get(key), value) for key, value in second.items()}
    return first.merge(second) if hasattr(first, "merge") else first + second


def merge_all(summaries: Iterable[Any]) -> Any:
    return reduce(merge, summaries, None)


def compact_cells(cells: Array, n_cells: int) -> Array:
    """Small integers sort in linear time."""
    return cells.astype(np.min_scalar_type(-n_cells - 1), copy=False)
