"""Queries, which run once for each pass and hand over their result in batches."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import narwhals.stable.v2 as nw

from .._text import Source
from ._stream import PIECE_ROWS, Piece, Stream, Summary, counting_rows


class Query(Stream):
    parts = ("the query's result",)

    @abstractmethod
    def _batches(self) -> Iterable[Any]: ...

    def _pieces(self) -> Iterator[Piece]:
        first_row = 0
        for batch in filter(len, self._batches()):
            yield Piece(batch, first_row)
            first_row += len(batch)

    def total(self, function: Summary, arguments: Sequence[Any], n_jobs: int | None, bar: dict[str, Any]) -> Any:
        return function(counting_rows(self._pieces(), None, bar), arguments[0])


class LazyQuery(Query):
    """A Polars lazy frame or a DuckDB relation."""

    def __init__(self, query: Any) -> None:
        self._query = nw.from_native(query)
        self.header = self._query.collect_schema().names()

    @property
    def _selected(self) -> Any:
        return self._query.select(self.header)

    def count_rows(self) -> int:
        return int(self._query.select(nw.len()).collect().item())

    def collect(self) -> tuple[Any, Source | None]:
        return self._selected.collect().to_native(), None

    def collect_if_under(self, limit: int) -> tuple[Any, Source | None] | None:
        """A small query runs only once."""
        head = self._selected.head(limit).collect()
        return (head.to_native(), None) if len(head) < limit else None

    def _batches(self) -> Iterable[Any]:
        query = self._selected.to_native()
        if self._query.implementation.is_polars():
            return query.collect_batches(chunk_size=PIECE_ROWS)
        read = query.to_arrow_reader if hasattr(type(query), "to_arrow_reader") else query.fetch_arrow_reader
        return read(PIECE_ROWS)


class DatasetQuery(Query):
    """A PyArrow dataset that is filtered, or is not made of Parquet files."""

    def __init__(self, dataset: Any) -> None:
        self._dataset, self.header = dataset, dataset.schema.names

    def count_rows(self) -> int:
        return self._dataset.count_rows()

    def collect(self) -> tuple[Any, Source | None]:
        return self._dataset.to_table(columns=self.header), None

    def _batches(self) -> Iterable[Any]:
        return self._dataset.to_batches(columns=self.header, batch_size=PIECE_ROWS, fragment_readahead=1)
