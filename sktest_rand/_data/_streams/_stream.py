"""What every kind of stream offers."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from .._text import PART_STRIDE, Source

PIECE_ROWS = 2**17
CHANGED = (
    "The data changed between two passes over them, so the sums from the two passes are inconsistent. Analyse a "
    "snapshot: files that nothing writes to, or the saved result of a query that samples or that reads a live table."
)
_PATIENCE = 5.0  # Seconds.


class Piece(NamedTuple):
    """One or more consecutive rows in any library's table, and the number of the first, as `PART_STRIDE` defines it."""

    frame: Any
    first_row: int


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

    @abstractmethod
    def collect(self) -> tuple[Any, Source | None]:
        """Return the whole table, and what names its rows by their parts."""

    def collect_if_under(self, limit: int) -> tuple[Any, Source | None] | None:
        return self.collect() if self.count_rows() < limit else None

    @abstractmethod
    def total(self, function: Summary, arguments: Sequence[Any], n_jobs: int | None, bar: dict[str, Any]) -> Any:
        """Call `function` on each task's pieces with its own argument, and `merge` the results in a fixed order.

        `bar` holds the options of a progress bar.
        """

    def _origin(self, runs: Sequence[tuple[int, int]]) -> Source:
        """Name the rows of a table that was joined from `runs`, each a first row and a length."""
        rows = [first + np.arange(length) for first, length in runs]
        return Source("", rows=np.concatenate([np.empty(0, np.int64), *rows]), parts=self.parts)


def first_row_of(part: int) -> int:
    return part * PART_STRIDE


def progress_options(title: str, verbose: bool) -> dict[str, Any]:
    """A bar appears once a pass has taken some seconds, or at once if `verbose`."""

    return {"desc": title, "delay": 0 if verbose else _PATIENCE, "leave": verbose}


def counting_rows(pieces: Iterator[Piece], n_rows: int | None, bar: dict[str, Any]) -> Iterator[Piece]:
    from tqdm.auto import tqdm

    with tqdm(total=n_rows, unit=" rows", unit_scale=True, **bar) as progress:
        for piece in pieces:
            yield piece
            progress.update(len(piece.frame))
