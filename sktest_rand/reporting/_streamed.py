"""A stream as `Parts`: surveyed once, and checked against that survey in every later pass."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._inputs import Source, ordered_labels
from .._streams import CHANGED, Piece, Stream, progress_options
from .._sums import Chunk, NeedsRowsError, merge, merge_all
from .._typing import Array, Label
from ._request import Request
from ._survey import Checksum, Encoder, Rows, survey
from ._trial import choose_control


class StreamedParts:
    def __init__(self, stream: Stream, request: Request, n_jobs: int | None, verbose: bool) -> None:
        self._stream, self._n_jobs, self._verbose, self._passes = stream, n_jobs, verbose, 0
        tasks = range(stream.n_tasks)
        found = self._read(partial(survey, request=request, parts=stream.parts), tasks)
        if not found["arms"]:
            raise ValueError(CHANGED)
        column, _, source = merge_all(found["arms"][task] for task in sorted(found["arms"])).as_column(stream.parts)
        self.arms = ordered_labels(column, source)[1]
        self.control = choose_control(self.arms, request.control, source)
        encoders = [
            Encoder(name, found["cells"].get(name), found["numbers"].get(name), stream.parts)
            for name in request.covariates
        ]
        if request.missing == "raise" and (gaps := next(filter(None, found["gaps"].values()), None)):
            gaps.refuse()
        in_tasks: list[dict] = [found["arms"][task].found if task in found["arms"] else {} for task in tasks]
        self.counts = np.array([[own.get(arm, (0,))[0] for arm in self.arms] for own in in_tasks])
        self._checksums = [found["checksums"].get(task) for task in tasks]
        self._reader = _Reader(request, stream.parts, {arm: at for at, arm in enumerate(self.arms)}, encoders)

    def name_row(self, row: int) -> str:
        return Source("", parts=self._stream.parts).place(row)

    def _read(self, function: Callable[[Iterator[Piece], Any], Any], arguments: Sequence[Any]) -> Any:
        self._passes += 1
        bar = progress_options(f"Reading, pass {self._passes}", self._verbose)
        return self._stream.total(function, arguments, self._n_jobs, bar)

    def total(self, function: Callable[[Iterator[Chunk], Any], Any], arguments: Sequence[Any]) -> Any:
        tasks = list(zip(self.counts, self._checksums, arguments, strict=True))
        return self._read(partial(_sum_task, reader=self._reader, function=function), tasks)


class _Reader(NamedTuple):
    """What a worker needs to turn pieces into chunks."""

    request: Request
    parts: Sequence[str]
    codes: dict[Label, int]
    encoders: list[Encoder]

    def chunks(self, pieces: Iterator[Piece], counts: Array, expected: Checksum | None) -> Iterator[Chunk]:
        left, checksum = counts.copy(), None
        try:
            for piece in pieces:
                if len(piece.frame):
                    rows = Rows.of(piece, self.request, self.parts)
                    chunk, checksum = self._chunk(rows, piece.first_row), merge(checksum, rows.checksum)
                    left -= np.bincount(chunk.arms, minlength=len(left))
                    if left.min() < 0:
                        break
                    yield chunk
        except (KeyError, ValueError, NeedsRowsError) as error:  # The survey read the same rows without any.
            raise ValueError(CHANGED) from error
        if left.any() or (expected is not None and not expected.matches(checksum)):  # type: ignore[arg-type]
            raise ValueError(CHANGED)

    def _chunk(self, rows: Rows, first_row: int) -> Chunk:
        arms = np.array([self.codes[arm] for arm in rows.arms.cells.tolist()], np.int8)[rows.arms.codes]
        encoded = [encode(column) for encode, column in zip(self.encoders, rows.covariates, strict=True)]
        covariates = np.concatenate([np.empty((0, len(arms))), *encoded])
        return Chunk(arms, covariates, [metric for metric, _ in rows.metrics], first_row)


def _sum_task(pieces: Iterator[Piece], task: tuple[Array, Checksum | None, Any], reader: _Reader, function: Any) -> Any:
    counts, checksum, argument = task
    return function(reader.chunks(pieces, counts, checksum), argument)
