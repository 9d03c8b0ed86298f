"""Parquet files, which are read in runs of row groups."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa
from pyarrow import dataset as ds
from tqdm.auto import tqdm

from ..._runtime import run_tasks
from .._tables import to_pandas
from .._text import Source
from ._arrow import joined, scan
from ._parts import merge_all
from ._stream import PIECE_ROWS, Piece, Stream, Summary, counting_rows, number_rows

_TASK_ROWS = 2**21


class _Run(NamedTuple):
    """Consecutive row groups of one `part`."""

    part: int
    row_groups: list[int]
    first_row: int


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
    return pa.schema([*own, *(of_dataset.field(key) for key in keys if key not in own.names)], own.metadata)


def _unreadable(file: Any, error: Exception) -> ValueError:
    return ValueError(f"The part {file.path!r} could not be read as Parquet. PyArrow says: {error}")


class ParquetFiles(Stream):
    """Files are read with their dataset's options and `schema`.

    If the user gave only a path, each is read in its `own_types`, since casts to those of the first can change values.
    """

    def __init__(self, files: list[Any], schema: Any, own_types: bool) -> None:
        found = [_own_schema(file, schema) for file in files]  # This also names a file that cannot be opened.
        self._files, self._schema, self._schemas = files, schema, found if own_types else [schema] * len(files)
        self.header = list(dict.fromkeys(name for own in [schema, *self._schemas] for name in own.names))
        self.parts = [f"part {file.path!r}" for file in files]
        self._tasks: list[list[_Run]] = [[]]
        in_task = 0
        for part, file in enumerate(files):
            first_row = 0
            for group in (group for group in file.row_groups if group.num_rows):
                if in_task >= _TASK_ROWS:
                    self._tasks.append([])
                    in_task = 0
                if not (runs := self._tasks[-1]) or runs[-1].part != part:
                    runs.append(_Run(part, [], first_row))
                runs[-1].row_groups.append(group.id)
                first_row, in_task = first_row + group.num_rows, in_task + group.num_rows
        self.n_tasks = len(self._tasks)

    def count_rows(self) -> int:
        return sum(group.num_rows for file in self._files for group in file.row_groups)

    def _batches(self, task: int) -> Iterator[Piece]:
        for part, row_groups, first_row in self._tasks[task]:
            file, schema = self._files[part], self._schemas[part]
            if absent := [name for name in self.header if name not in schema.names]:
                raise ValueError(f"The part {file.path!r} has no column {absent[0]!r}, which other parts have.")
            options = {"batch_size": PIECE_ROWS, "batch_readahead": 1, "use_threads": False}
            try:
                batches = scan(file.subset(row_group_ids=row_groups), schema, self.header, schema=schema, **options)
                for batch in filter(len, batches):
                    yield Piece(batch, number_rows(len(batch), first_row, part))
                    first_row += len(batch)
            except (pa.ArrowException, OSError) as error:
                raise _unreadable(file, error) from error

    def _pieces(self, task: int) -> Iterator[Piece]:
        return joined(self._batches(task), PIECE_ROWS)

    def collect(self) -> tuple[Any, Source | None]:
        pieces = [piece for task in range(self.n_tasks) for piece in self._pieces(task)]
        tables = [piece.frame for piece in pieces] or [self._schema.empty_table()]
        if all(table.schema.equals(tables[0].schema) for table in tables):
            table = pa.concat_tables(tables)
        else:
            frames = [to_pandas(table, "frame") for table in tables]
            categories = frames[0].select_dtypes("category")  # Joining those whose levels differ loses their type.
            table = pd.concat(frames, ignore_index=True).astype(dict.fromkeys(categories, "category"))
        return table, self._origin([piece.rows for piece in pieces])

    def total(self, function: Summary, arguments: Sequence[Any], n_jobs: int | None, bar: dict[str, Any]) -> Any:
        if self.n_tasks == 1:
            return function(counting_rows(self._pieces(0), self.n_rows, bar), arguments[0])
        results = run_tasks(_run_task, list(enumerate(arguments)), self, function, n_jobs=n_jobs)
        return merge_all(tqdm(results, total=self.n_tasks, unit=" parts", **bar))


def _run_task(task: tuple[int, Any], files: ParquetFiles, function: Summary) -> Any:
    return function(files._pieces(task[0]), task[1])
