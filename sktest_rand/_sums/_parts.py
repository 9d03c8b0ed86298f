"""Rows that are read in parts, and how the parts' sums are added up."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._runtime import run_tasks
from .._typing import Array

_PART_ROWS, _CHUNK_ROWS = 2**22, 2**17


class NeedsRowsError(Exception):
    """The analysis cannot be done from sums. The message says why, as a clause."""


class Metric(NamedTuple):
    """Each row's value, NaN where it is missing. For a ratio it is the numerator."""

    values: Array
    denominators: Array | None

    def take(self, rows: Array | slice) -> "Metric":
        return Metric(self.values[rows], None if self.denominators is None else self.denominators[rows])


class Chunk(NamedTuple):
    """Consecutive rows, from `first_row` on. `arms` holds codes, and `covariates` is (encoded columns, rows)."""

    arms: Array
    covariates: Array
    metrics: list[Metric]
    first_row: int

    def in_arm(self, arm: int) -> tuple[Array, Array, list[Metric]]:
        """Return the positions of an arm's rows, their covariates and their metrics."""
        rows = np.flatnonzero(self.arms == arm)
        covariates = np.empty((len(self.covariates), len(rows)))
        for column, taken in zip(self.covariates, covariates, strict=True):
            column.take(rows, out=taken, mode="clip")
        return rows, covariates, [metric.take(rows) for metric in self.metrics]


class Parts(Protocol):
    """An experiment's rows, which can be read again and again. `counts` is the number in each (part, arm)."""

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


class PartsInMemory:
    """Arrays as `Parts`. `covariates` is (rows, encoded columns), and rows whose arm is -1 are not read."""

    def __init__(self, arms: Array, covariates: Array, metrics: list[Metric], n_jobs: int | None) -> None:
        self._whole, self._n_jobs = Chunk(arms, covariates.T, metrics, 0), n_jobs
        self._starts, n_arms = range(0, len(arms), _PART_ROWS), int(arms.max()) + 1
        parts = (arms[start : start + _PART_ROWS] for start in self._starts)
        self.counts = np.array([[np.count_nonzero(part == arm) for arm in range(n_arms)] for part in parts])

    def total(self, function: Callable[[Iterator[Chunk], Any], Any], arguments: Sequence[Any]) -> Any:
        tasks = list(zip(self._starts, arguments, strict=True))
        return merge_all(run_tasks(_sum_part, tasks, self._whole, function, n_jobs=self._n_jobs))


def _sum_part(task: tuple[int, Any], whole: Chunk, function: Callable[[Iterator[Chunk], Any], Any]) -> Any:
    def chunk(start: int) -> Chunk:
        rows = slice(start, start + _CHUNK_ROWS)
        return Chunk(whole.arms[rows], whole.covariates[:, rows], [one.take(rows) for one in whole.metrics], start)

    first, argument = task
    return function(map(chunk, range(first, min(first + _PART_ROWS, len(whole.arms)), _CHUNK_ROWS)), argument)
