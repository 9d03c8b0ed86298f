"""What every kind of stream offers."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ..._typing import Array
from .._text import PART_STRIDE, Source

PIECE_ROWS = 2**17
_CHANGED = (
    "The data changed between two passes over them, so the results would be inconsistent. Analyse a snapshot: files "
    "that nothing writes to, or the saved result of a query that samples, reads a live table or can be read only once. "
    "Run no other query on a DuckDB connection while it is being read."
)
_PATIENCE = 5.0  # Seconds.


class ChangedError(ValueError):
    """Two reads of a stream gave different rows."""

    def __init__(self, message: str = _CHANGED) -> None:
        super().__init__(message)


class Piece(NamedTuple):
    """One or more rows in any library's table, and their numbers, as `PART_STRIDE` defines those."""

    frame: Any
    rows: Array


Summary = Callable[[Iterator[Any], Any], Any]


class Stream(ABC):
    """A table that is read in `n_tasks` independent runs of pieces. `parts` names its files or partitions."""

    header: list[Any]
    parts: Sequence[str]
    n_tasks = 1

    def select(self, columns: list[Any]) -> Self:
        """Return a stream that reads only these columns."""
        selected = copy.copy(self)
        selected.header = columns
        return selected

    @abstractmethod
    def count_rows(self) -> int: ...

    @cached_property
    def n_rows(self) -> int:
        return self.count_rows()

    def check_count(self, n_read: int) -> None:
        """A source can end early without an error, so every read is compared with a count."""
        if n_read != self.n_rows:
            raise ChangedError(f"One read gave {n_read:,} rows, but another counted {self.n_rows:,}. {_CHANGED}")

    @abstractmethod
    def collect(self) -> tuple[Any, Source | None]:
        """Return the whole table, and what names its rows by their parts."""

    def read_whole(self) -> tuple[Any, Source | None]:
        table, origin = self.collect()
        self.check_count(len(table))
        return table, origin

    def collect_if_under(self, limit: int) -> tuple[Any, Source | None] | None:
        return self.read_whole() if self.n_rows < limit else None

    @abstractmethod
    def total(self, function: Summary, arguments: Sequence[Any], n_jobs: int | None, bar: dict[str, Any]) -> Any:
        """Call `function` on each task's pieces with its own argument, and `merge` the results in a fixed order.

        `bar` holds the options of a progress bar.
        """

    def _origin(self, rows: Sequence[Array]) -> Source:
        """Name the rows of a table that was joined from pieces with these `rows`."""
        return Source("", rows=np.concatenate([np.empty(0, np.int64), *rows]), parts=self.parts)


def number_rows(n_rows: int, first: int = 0, part: int = 0) -> Array:
    return part * PART_STRIDE + first + np.arange(n_rows)


def progress_options(title: str, verbose: bool) -> dict[str, Any]:
    """A bar appears once a pass has taken some seconds, or at once if `verbose`."""

    return {"desc": title, "delay": 0 if verbose else _PATIENCE, "leave": verbose}


def counting_rows(pieces: Iterator[Piece], n_rows: int | None, bar: dict[str, Any]) -> Iterator[Piece]:
    from tqdm.auto import tqdm

    with tqdm(total=n_rows, unit=" rows", unit_scale=True, **bar) as progress:
        for piece in pieces:
            yield piece
            progress.update(len(piece.frame))
