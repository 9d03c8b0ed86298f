"""Read PyArrow's datasets, and join the small batches that files and queries can give."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import dataset as ds

from ._stream import Piece


def scan(source: Any, schema: Any, names: list[str], /, **options: Any) -> Iterator[Any]:
    """Yield the named columns of a dataset or a fragment. Only a field's name is sure not to be read as a path."""
    for batch in source.to_batches(columns={name: ds.field(name) for name in names}, **options):
        yield batch.replace_schema_metadata(schema.metadata)


def with_ordered_categories(rows: Any) -> Any:
    """Return a table or a batch whose categories are in the order of their dictionaries."""
    fields = [
        field.with_type(pa.dictionary(field.type.index_type, field.type.value_type, ordered=True))
        if pa.types.is_dictionary(field.type)
        else field
        for field in rows.schema
    ]
    return rows.cast(pa.schema(fields))


def joined(pieces: Iterable[Piece], n_rows: int) -> Iterator[Piece]:
    """Join batches of one schema into tables of at most `n_rows`, as a piece has a cost however small it is."""
    run: list[Piece] = []
    size = 0
    for piece in pieces:
        if run and (size + len(piece.rows) > n_rows or not piece.frame.schema.equals(run[0].frame.schema)):
            yield _join(run)
            run, size = [], 0
        run.append(piece)
        size += len(piece.rows)
    if run:
        yield _join(run)


def _join(run: list[Piece]) -> Piece:
    return Piece(pa.Table.from_batches([piece.frame for piece in run]), np.concatenate([piece.rows for piece in run]))
