"""A stream as `Parts`: surveyed once, and checked against that survey in every later pass."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._data import (
    ChangedError,
    Chunk,
    NeedsRowsError,
    Piece,
    Source,
    Stream,
    Summary,
    as_objects,
    compact_cells,
    merge,
    merge_all,
    ordered_labels,
    progress_options,
)
from .._typing import Array, Label
from ._request import Request
from ._summed import Layout
from ._survey import CheckedPiece, Checksum, Encoder, find_gaps, read_piece, survey
from ._trial import MOST_LEVELS, check_labels
from ._units import Units, UnitTotals


class Passes:
    """Makes passes over a stream, each with its progress bar."""

    def __init__(self, stream: Stream, n_jobs: int | None, verbose: bool) -> None:
        self._stream, self._n_jobs, self._verbose, self._done = stream, n_jobs, verbose, 0
        self.parts, self.tasks = stream.parts, range(stream.n_tasks)

    def total(self, function: Summary, arguments: Sequence[Any]) -> Any:
        self._done += 1
        return self._stream.total(
            function, arguments, self._n_jobs, progress_options(f"Reading, pass {self._done}", self._verbose)
        )

    def first(self, function: Callable[..., dict], request: Request) -> dict:
        """Make a pass that finds the "n_rows" and the "gaps" among other things, and check those two."""
        found = self.total(partial(function, request=request, parts=self.parts), self.tasks) or {}
        self._stream.check_count(found.get("n_rows", 0))
        if request.missing == "raise" and (gaps := next(filter(None, found["gaps"].values()), None)):
            gaps.refuse()
        return found

    def name_unit(self, row: int, shape: tuple[int, ...]) -> str:
        return Source("", parts=self.parts).place(row)


def total_by_unit(passes: Passes, request: Request) -> Units:
    """One pass totals the events. The units' totals must fit in memory."""
    return Units.of(passes.first(_total_events, request)["totals"], request, passes.parts)


def _total_events(pieces: Iterator[Piece], _: int, request: Request, parts: Sequence[str]) -> dict:
    found: dict = {}
    for piece in pieces:
        table, measured = read_piece(piece, request, parts)
        own = {"gaps": find_gaps(table, request, measured), "totals": UnitTotals.of(table, request, measured)}
        found = merge(found, own | {"n_rows": len(table)})
    return found


class Surveyed:
    """What the first pass found: the `layout` of the cells, and how to encode the covariates."""

    def __init__(self, passes: Passes, request: Request) -> None:
        self._passes = passes
        self._found = found = passes.first(survey, request)
        labels = {
            name: ordered_labels(*cells.as_column(passes.parts)[::2])[1] for name, cells in found["labels"].items()
        }
        self.layout = Layout(request, labels, check_labels(request, labels))
        if self.layout.shape(None)[1] > MOST_LEVELS:
            raise NeedsRowsError(f"there are more than {MOST_LEVELS} phases")
        self._encoders = [
            Encoder(name, found["cells"].get(name), found["numbers"].get(name), passes.parts)
            for name in request.covariates
        ]
        self.widths = [encoder.width for encoder in self._encoders]
        self.categories = [words for encoder in self._encoders for words in encoder.covariates.categories]
        #: The covariates whose levels are too many for least squares.
        self.many_levels = [
            name for name, one in zip(request.covariates, self._encoders, strict=True) if one.covariates.levels
        ]

    def has_the_rows_of(self, other: "Surveyed") -> bool:
        """Whether two surveys saw the same rows, in whichever parts."""
        first, second = (merge_all(one._found["checksums"].values()) for one in (self, other))
        return first.matches(second)

    def parts_by(self, by: Label) -> "_StreamedParts":
        layout, found = self.layout, self._found
        codes = {name: {label: at for at, label in enumerate(labels)} for name, labels in layout.labels.items()}
        counts = np.zeros((len(self._passes.tasks), math.prod(layout.shape(by))), np.int64)
        for (task, *labels), count in found["counts"][by].items():
            own = {
                name: codes[name][label] for name, label in zip(layout.request.cell_columns(by), labels, strict=True)
            }
            counts[task, layout.cells(by, own)] += count  # type: ignore[arg-type]
        checksums = [found["checksums"].get(task) for task in self._passes.tasks]
        return _StreamedParts(
            self._passes, counts, checksums, _Reader(layout, by, self._passes.parts, codes, self._encoders)
        )


class _Reader(NamedTuple):
    """What a worker needs to turn pieces into chunks."""

    layout: Layout
    by: Label
    parts: Sequence[str]
    codes: dict[Label, dict[Label, int]]
    encoders: list[Encoder]

    def chunks(self, pieces: Iterator[Piece], counts: Array, expected: Checksum | None) -> Iterator[Chunk]:
        left, checksum = counts.copy(), None
        try:
            for piece in pieces:
                rows = CheckedPiece.of(piece, self.layout.request, self.parts)
                chunk, checksum = self._chunk(rows, piece.rows, len(left)), merge(checksum, rows.checksum)
                left -= np.bincount(chunk.cells, minlength=len(left))
                if left.min() < 0:
                    break
                yield chunk
        except (KeyError, ValueError, NeedsRowsError) as error:  # The survey read the same rows without any.
            raise ChangedError from error
        if left.any() or (expected is not None and not expected.matches(checksum)):  # type: ignore[arg-type]
            raise ChangedError

    def _chunk(self, rows: CheckedPiece, numbers: Array, n_cells: int) -> Chunk:
        codes = {
            name: np.array([self.codes[name][label] for label in as_objects(text.cells)])[text.codes]
            for name, text in rows.labels.items()
        }
        cells = compact_cells(self.layout.cells(self.by, codes), n_cells)
        encoded = [encode(column) for encode, column in zip(self.encoders, rows.covariates, strict=True)]
        return Chunk(cells, np.concatenate([np.empty((0, len(cells))), *encoded]), rows.metrics, numbers)


class _StreamedParts:
    def __init__(self, passes: Passes, counts: Array, checksums: list[Checksum | None], reader: _Reader) -> None:
        self._passes, self.counts, self._checksums, self._reader = passes, counts, checksums, reader

    def total(self, function: Summary, arguments: Sequence[Any]) -> Any:
        tasks = list(zip(self.counts, self._checksums, arguments, strict=True))
        return self._passes.total(partial(_sum_task, reader=self._reader, function=function), tasks)


def _sum_task(
    pieces: Iterator[Piece], task: tuple[Array, Checksum | None, Any], reader: _Reader, function: Summary
) -> Any:
    counts, checksum, argument = task
    return function(reader.chunks(pieces, counts, checksum), argument)
