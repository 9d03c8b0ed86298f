"""Parquet files, which are read one row group at a time."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa
from pyarrow import dataset as ds
from tqdm.auto import tqdm

from ..._runtime import run_tasks
from .._tables import to_pandas
from .._text import Source
from ._parts import merge_all
from ._stream import PIECE_ROWS, Piece, Stream, Summary, counting_rows, first_row_of

_TASK_ROWS = 2**21


class _RowGroup(NamedTuple):
    fragment: Any
    schema: Any
    first_row: int
    n_rows: int


def open_files(path: str | os.PathLike) -> Any:
    """Return a file or a folder as a dataset. Folders named as in `arm=control` give a column."""
    if "://" not in (name := os.fspath(path)) and not Path(name).exists():
        raise FileNotFoundError(f"`frame` is the path {name!r}, but there is no such file or folder.")
    try:
        found = ds.dataset(name, format="parquet", partitioning="hive")
    except pa.ArrowInvalid as error:
        raise ValueError(
            f"`frame` is the path {name!r}, which must be a Parquet file or a folder of them. Read other formats "
            f"first, as with polars.scan_csv(...) or pandas.read_csv(...). PyArrow says: {error}"
        ) from error
    if not found.files:
        raise ValueError(f"`frame` is the folder {name!r}, which holds no Parquet files.")
    return found


def parquet_files(dataset: Any) -> list[Any] | None:
    """Return the files of a dataset that is nothing but Parquet files."""
    if not isinstance(dataset, ds.FileSystemDataset) or not isinstance(dataset.format, ds.ParquetFileFormat):
        return None
    try:
        return list(dataset.get_fragments())
    except ValueError:  # It has a filter.
        return None


def _own_schema(file: Any, of_dataset: Any) -> Any:
    """Return a file's columns, and those that its folders' names give."""
    try:
        own, keys = file.physical_schema, ds.get_partition_keys(file.partition_expression)
    except (pa.ArrowException, OSError) as error:
        raise _unreadable(file, error) from error
    return pa.schema([*own, *(of_dataset.field(key) for key in keys if key not in own.names)])


def _unreadable(file: Any, error: Exception) -> ValueError:
    return ValueError(f"The part {file.path!r} could not be read as Parquet. PyArrow says: {error}")


class ParquetFiles(Stream):
    """Each file is read in its own types, since PyArrow's casts to those of the first can change values."""

    def __init__(self, files: list[Any], schema: Any) -> None:
        schemas = [_own_schema(file, schema) for file in files]
        self._schema, self.header = (
            schema,
            list(dict.fromkeys(name for own in [schema, *schemas] for name in own.names)),
        )
        self.parts = [f"part {file.path!r}" for file in files]
        self._tasks: list[list[_RowGroup]] = [[]]
        in_task = 0
        for part, file in enumerate(files):
            first_row = first_row_of(part)
            for group in file.split_by_row_group():
                if in_task >= _TASK_ROWS:
                    self._tasks.append([])
                    in_task = 0
                n_rows = group.row_groups[0].num_rows
                self._tasks[-1].append(_RowGroup(group, schemas[part], first_row, n_rows))
                first_row, in_task = first_row + n_rows, in_task + n_rows
        self.n_tasks = len(self._tasks)

    def count_rows(self) -> int:
        return sum(group.n_rows for task in self._tasks for group in task)

    def _pieces(self, task: int) -> Iterator[Piece]:
        options = ds.ParquetFragmentScanOptions(pre_buffer=False, use_buffered_stream=True, buffer_size=2**20)
        for fragment, schema, first_row, _ in self._tasks[task]:
            if absent := [name for name in self.header if name not in schema.names]:
                raise ValueError(f"The part {fragment.path!r} has no column {absent[0]!r}, which other parts have.")
            reading = {"batch_size": PIECE_ROWS, "batch_readahead": 1, "fragment_scan_options": options}
            try:
                for batch in filter(len, fragment.to_batches(schema, self.header, use_threads=False, **reading)):
                    yield Piece(batch, first_row)
                    first_row += len(batch)
            except (pa.ArrowException, OSError) as error:
                raise _unreadable(fragment, error) from error

    def collect(self) -> tuple[Any, Source | None]:
        pieces = [piece for task in range(self.n_tasks) for piece in self._pieces(task)]
        tables = [pa.Table.from_batches([piece.frame]) for piece in pieces] or [self._schema.empty_table()]
        if all(table.schema.equals(tables[0].schema) for table in tables):
            table = pa.concat_tables(tables)
        else:
            table = pd.concat([to_pandas(table, "frame") for table in tables], ignore_index=True)
        return table, self._origin([(piece.first_row, len(piece.frame)) for piece in pieces])

    def total(self, function: Summary, arguments: Sequence[Any], n_jobs: int | None, bar: dict[str, Any]) -> Any:
        if self.n_tasks == 1:
            return function(counting_rows(self._pieces(0), self.count_rows(), bar), arguments[0])
        results = run_tasks(_run_task, list(enumerate(arguments)), self, function, n_jobs=n_jobs)
        return merge_all(tqdm(results, total=self.n_tasks, unit=" parts", **bar))


def _run_task(task: tuple[int, Any], files: ParquetFiles, function: Summary) -> Any:
    return function(files._pieces(task[0]), task[1])
