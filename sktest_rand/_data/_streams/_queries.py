"""Queries, which run once for each pass and hand over their result in batches."""

import sys
from abc import abstractmethod
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any

from .._text import Source
from ._stream import PIECE_ROWS, Piece, Stream, Summary, counting_rows, number_rows


class Query(Stream):
    parts = ("the query's result",)

    @abstractmethod
    def _batches(self) -> Iterable[Any]: ...

    def _pieces(self) -> Generator[Piece, None, None]:
        first_row = 0
        for batch in filter(len, self._batches()):
            yield Piece(batch, number_rows(len(batch), first_row))
            first_row += len(batch)

    def total(self, function: Summary, arguments: Sequence[Any], n_jobs: int | None, bar: dict[str, Any]) -> Any:
        with closing(self._pieces()) as pieces:  # An error's traceback would otherwise keep the reader open.
            return function(counting_rows(pieces, self.n_rows, bar), arguments[0])


class LazyQuery(Query):
    """A Polars lazy frame. Columns are selected by position, because a name such as "*" would be a pattern."""

    def __init__(self, query: Any) -> None:
        self._query = query
        self.header = self._names = query.collect_schema().names()

    @property
    def _selected(self) -> Any:
        return self._query.select(sys.modules["polars"].nth([self._names.index(name) for name in self.header]))

    def _run(self, query: Any) -> Any:
        return query.collect()

    def count_rows(self) -> int:
        polars = sys.modules["polars"]
        try:
            return self._query.select(polars.len()).collect().item()
        except polars.exceptions.ColumnNotFoundError as error:  # A stream keeps only the columns of its first read.
            raise ValueError(
                "The query's rows could not be counted. If its source can be read only once, `.collect()` it first. "
                f"Polars says: {error}"
            ) from error

    def collect(self) -> tuple[Any, Source | None]:
        return self._run(self._selected), None

    def collect_if_under(self, limit: int) -> tuple[Any, Source | None] | None:
        """A small query runs only once, so it may be one that samples or that cannot be repeated."""
        if len(head := self._run(self._selected.limit(limit))) < limit:
            return head, None
        self.check_count(max(self.n_rows, limit))
        return None

    def _batches(self) -> Iterable[Any]:
        return self._selected.collect_batches(chunk_size=PIECE_ROWS)


class DuckDBQuery(LazyQuery):
    """A DuckDB relation. Its enums have an order, which it does not tell PyArrow."""

    def __init__(self, query: Any) -> None:
        self._query = query
        self.header = self._names = query.columns

    @property
    def _selected(self) -> Any:
        return self._query.project(", ".join(f"#{self._names.index(name) + 1}" for name in self.header))

    def _run(self, query: Any) -> Any:
        from ._arrow import with_ordered_categories

        return with_ordered_categories(query.to_arrow_table())

    def count_rows(self) -> int:
        return self._query.aggregate("count(*)").fetchall()[0][0]

    def _batches(self) -> Iterator[Any]:
        from ._arrow import with_ordered_categories

        query = self._selected
        read = query.to_arrow_reader if hasattr(type(query), "to_arrow_reader") else query.fetch_arrow_reader
        with read(PIECE_ROWS) as reader:
            yield from map(with_ordered_categories, reader)


class DatasetQuery(Query):
    """A PyArrow dataset that is filtered, or is not made of Parquet files."""

    def __init__(self, dataset: Any) -> None:
        self._dataset, self.header = dataset, dataset.schema.names

    def count_rows(self) -> int:
        return self._dataset.count_rows()

    def collect(self) -> tuple[Any, Source | None]:
        empty = self._dataset.schema.empty_table()
        return empty.from_batches(batches) if (batches := list(self._batches())) else empty, None

    def _batches(self) -> Iterable[Any]:
        from ._arrow import scan

        return scan(self._dataset, self._dataset.schema, self.header, batch_size=PIECE_ROWS, fragment_readahead=1)

    def _pieces(self) -> Generator[Piece, None, None]:
        from ._arrow import joined

        yield from joined(super()._pieces(), PIECE_ROWS)
