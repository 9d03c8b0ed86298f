"""A Dask frame, whose partitions are summed where they are, so that only their total comes back."""

import sys
from collections.abc import Sequence
from typing import Any

import dask
import pandas as pd
from dask.dataframe import dispatch
from tqdm.auto import tqdm
from tqdm.dask import TqdmCallback

from ..._runtime import one_blas_thread, quietly
from .._text import Source
from ._parts import merge
from ._stream import PIECE_ROWS, Piece, Stream, Summary, number_rows


class _Opaque:
    """Dask looks for its own objects in tuples and dataclasses, and rebuilds them. It leaves this alone."""

    def __init__(self, value: Any) -> None:
        self.value = value


class DaskFrame(Stream):
    def __init__(self, frame: Any) -> None:
        self._frame, self.header, self.n_tasks = frame, list(frame.columns), frame.npartitions
        self.parts = [f"part {part} (a Dask partition)" for part in range(frame.npartitions)]

    def count_rows(self) -> int:
        return len(self._frame)

    def select(self, columns: list[Any]) -> "DaskFrame":
        # Optimizing lets Dask read only these columns. It may also join small partitions.
        return DaskFrame(self._frame[columns].optimize())

    def collect(self) -> tuple[Any, Source | None]:
        frames = dask.compute(*self._frame.to_delayed())
        origin = self._origin([number_rows(len(frame), part=part) for part, frame in enumerate(frames)])
        return dispatch.concat(list(frames)), origin

    def total(self, function: Summary, arguments: Sequence[Any], n_jobs: int | None, bar: dict[str, Any]) -> Any:
        shared = dask.delayed(_Opaque(function))
        sums = level = [
            dask.delayed(_sum_partition)(frame, part, shared, _Opaque(argument))
            for part, (frame, argument) in enumerate(zip(self._frame.to_delayed(), arguments, strict=True))
        ]
        while len(level) > 1:
            level = [*map(dask.delayed(merge), level[::2], level[1::2]), *level[len(level) // 2 * 2 :]]
        if (client := _client()) is None:
            with TqdmCallback(**bar):
                return level[0].compute()
        with quietly():  # Dask warns of a large graph, and advises scattering, which would not survive a lost worker.
            total, *marks = client.compute([level[0], *map(dask.delayed(_done), sums)])
        for _ in tqdm(sys.modules["distributed"].as_completed(marks), total=len(marks), unit=" parts", **bar):
            if total.done():
                break
        return total.result()


def _sum_partition(frame: pd.DataFrame, part: int, function: _Opaque, argument: _Opaque) -> Any:
    rows, runs = number_rows(len(frame), part=part), range(0, len(frame), PIECE_ROWS)
    pieces = (Piece(frame.iloc[start : start + PIECE_ROWS], rows[start : start + PIECE_ROWS]) for start in runs)
    with one_blas_thread():
        return function.value(pieces, argument.value)


def _done(_: Any) -> None:
    """Tells the progress bar that a partition has been summed, without bringing its sums back."""


def _client() -> Any:
    """Return the distributed client that `compute` would use, if there is one."""
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None
