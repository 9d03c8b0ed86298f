"""Tell which kind of stream a table is. Each library is imported only when its own kind is given."""

import os
from importlib.util import find_spec
from typing import Any

from narwhals import dependencies

from .._tables import is_dask
from ._queries import DatasetQuery, DuckDBQuery, LazyQuery
from ._stream import Stream


def open_stream(data: Any) -> Stream | None:
    """Return None for a table that is in memory, or whose library cannot hand it over in parts."""
    is_path, has_arrow = isinstance(data, str | os.PathLike), find_spec("pyarrow") is not None
    if is_path and not has_arrow:
        raise ImportError("Reading Parquet files needs PyArrow. Install it with `pip install pyarrow`.")
    if is_path or (type(data).__module__.startswith("pyarrow.") and hasattr(data, "get_fragments")):
        from ._folders import open_files
        from ._parquet import ParquetFiles, parquet_files

        dataset = open_files(data) if is_path else data
        files = parquet_files(dataset)
        return DatasetQuery(dataset) if files is None else ParquetFiles(files, dataset.schema, is_path)
    if is_dask(data) and data.ndim == 2:
        from ._dask import DaskFrame

        return DaskFrame(data)
    if dependencies.is_polars_lazyframe(data) and hasattr(data, "collect_batches"):
        return LazyQuery(data)
    return DuckDBQuery(data) if dependencies.is_duckdb_relation(data) and has_arrow else None
