"""The door for tables: whichever library made a frame or a column, the inside sees pandas or NumPy."""

import copy
from typing import Any
from uuid import UUID

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import _safe_indexing

from .._typing import Array, Table
from ._text import Source, decoded

_LARGEST_EXACT_INTEGER = 2**53
_ID_TYPES = {str, bytes, UUID}
_DASK = ("dask.dataframe.", "dask_expr.")
_LAZY_LIBRARIES = (*_DASK, "ibis.", "polars.expr.", "pyspark.")


def to_pandas(data: Any, name: str) -> Any:
    """Convert any frame or column that Narwhals knows, and pass anything else through.

    Anything lazy is refused: two queries need not return their rows in the same order.
    """
    if data is None or isinstance(data, np.ndarray | list | tuple | int | float | str):
        return data
    if isinstance(data := _with_repeated_names(data), pd.Series | pd.DataFrame):
        return _without_arrow(data)
    if is_lazy(data):
        raise TypeError(
            f"`{name}` is a lazy frame or one of its columns, whose rows have no fixed order. Run the query once, with "
            "Polars' `.collect()`, Dask's `.compute()` or DuckDB's `.df()`, and take `X`, `Y`, `A` and the design's "
            "columns from the result."
        )
    table = _wrap(data)
    if isinstance(table, nw.DataFrame):
        return pd.DataFrame({column.name: _series(column) for column in table.iter_columns()})
    return _series(table) if isinstance(table, nw.Series) else data


def is_lazy(data: Any) -> bool:
    """Whether this is a query that has yet to run. Narwhals knows lazy frames, but not their columns."""
    if (type(data).__module__ + ".").startswith(_LAZY_LIBRARIES):
        return True
    return not isinstance(data, pd.DataFrame) and isinstance(_wrap(_with_repeated_names(data)), nw.LazyFrame)


def is_dask(data: Any) -> bool:
    return type(data).__module__.startswith(_DASK)


def _with_repeated_names(data: Any) -> Any:
    """Narwhals refuses a table in which two columns share a name, as a spreadsheet's empty ones do."""
    if nw.dependencies.is_pyarrow_table(data) and len(set(data.column_names)) < data.num_columns:
        columns = [_series(_wrap(column)) for column in data.columns]
        return pd.concat(columns, axis=1).set_axis(data.column_names, axis=1)
    return data


def _wrap(data: Any) -> Any:
    if (pyarrow := nw.dependencies.get_pyarrow()) is not None:  # Narwhals knows only the chunked forms of these two.
        if isinstance(data, pyarrow.Array):
            data = pyarrow.chunked_array([data])
        elif isinstance(data, pyarrow.RecordBatch):
            data = pyarrow.Table.from_batches([data])
        if isinstance(data, pyarrow.Table):
            data = _with_usual_types(data, pyarrow)
    return nw.from_native(data, pass_through=True, allow_series=True)


def _with_usual_types(table: Any, pyarrow: Any) -> Any:
    """PyArrow cannot select rows from views, and a Parquet file keeps only in pandas' metadata what is categorical."""
    columns = (table.schema.pandas_metadata or {}).get("columns", ())
    categorical = {column.get("field_name") for column in columns if column["pandas_type"] == "categorical"}
    for at, field in enumerate(table.schema):
        if usual := {"string_view": pyarrow.large_string(), "binary_view": pyarrow.large_binary()}.get(str(field.type)):
            table = table.set_column(at, field.name, table.column(at).cast(usual))
        # The metadata outlive a column that is replaced, so they are believed only of whole numbers and text.
        if field.name in categorical and (pyarrow.types.is_integer(field.type) or str(field.type) == "string"):
            table = table.set_column(at, field.name, table.column(at).dictionary_encode())
    return table


def _without_arrow(data: Any) -> Any:
    if isinstance(data, pd.Series):
        if not isinstance(data.dtype, pd.ArrowDtype):
            return data
        return _series(_wrap(data.array.__arrow_array__())).set_axis(data.index).rename(data.name)
    if not any(isinstance(dtype, pd.ArrowDtype) for dtype in data.dtypes):
        return data
    return pd.concat([_without_arrow(column) for _, column in data.items()], axis=1)


def _series(column: Any) -> pd.Series:
    """Narwhals's own `to_pandas` would need PyArrow, which a user of Polars may not have."""
    dtype, name, column = column.dtype, column.name or None, column.alias("cells")  # A name may look like a pattern.
    if str(getattr(column.to_native(), "type", "")) == "month_day_nano_interval":  # DuckDB takes a month as 30 days.
        cells = [cell and (30 * cell[0] + cell[1]) * 86_400 * 10**6 + cell[2] // 1000 for cell in column.to_list()]
        return pd.Series(np.array(cells, "m8[us]"), name=name)
    if dtype in (nw.Enum, nw.Categorical):
        # Older Polars calls the order in which it met the values an ordering.
        ordered = dtype == nw.Enum or (not column.implementation.is_polars() and nw.is_ordered_categorical(column))
        levels = dtype.categories if dtype == nw.Enum else None
        if ordered and levels is None:
            levels = column.cat.get_categories().to_list()
        return pd.Series(pd.Categorical(column.to_list(), levels, ordered=ordered), name=name)
    if dtype == nw.Datetime and dtype.time_zone:
        utc = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pd.Series(utc, name=name).dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    if dtype in (nw.Int128, nw.UInt128):  # NumPy has no such type.
        return pd.Series(column.to_list(), dtype=object, name=name).infer_objects()
    if dtype.is_integer() and 0 < column.null_count() < len(column) and column.abs().max() >= _LARGEST_EXACT_INTEGER:
        return pd.Series(column.to_list(), dtype=object, name=name)  # Floats would merge neighbouring ids.
    if dtype.is_integer() or dtype.is_float() or dtype in (nw.Boolean, nw.String, nw.Date, nw.Datetime, nw.Duration):
        return pd.Series(column.to_numpy(), name=name, copy=False)
    return pd.Series(column.to_list(), dtype=object, name=name)


def without_bytes(column: pd.Series) -> pd.Series:
    """Return a column with any bytes as text, since one label can be stored either way in different files."""
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    cells = column.cat.categories if is_categorical else column
    if cells.dtype != object or pd.api.types.infer_dtype(cells) not in ("bytes", "mixed", "mixed-integer"):
        return column
    texts = column.map(decoded, na_action="ignore")
    return texts.astype("category") if is_categorical else texts


def select_rows(X: Table | None, rows: Array) -> Any:
    """Return a copy of the user's `X`, in its own type, with the rows that a mask or positions select."""
    if X is None or (rows.dtype == bool and rows.all()):
        return copy.deepcopy(X)
    X, positions = _with_repeated_names(X), np.flatnonzero(rows) if rows.dtype == bool else rows
    if not isinstance(X, pd.Series | pd.DataFrame) and isinstance(table := _wrap(X), nw.DataFrame | nw.Series):
        return table[positions].to_native()
    return copy.deepcopy(_safe_indexing(X.tocsr() if sparse.issparse(X) else X, positions))


def as_frame(data: Any, name: str) -> tuple[Any, list[Any]]:
    """Return a frame of any library, after running it if it is lazy, and the names of its columns."""
    if is_dask(data):  # Narwhals leaves Dask to a separate package.
        data = data.compute()
    if isinstance(data := _with_repeated_names(data), pd.DataFrame):
        return data, list(data.columns)
    table = _wrap(data)
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    if not isinstance(table, nw.DataFrame):
        raise TypeError(
            f"`{name}` must be a pandas, Polars or PyArrow table, but got a {type(data).__name__}. Make one with "
            "pandas.DataFrame(...) or, from a file, pandas.read_csv(...)."
        )
    return table.to_native(), table.columns


def take_columns(frame: Any, positions: list[int]) -> list[pd.Series]:
    """Convert only the columns that are needed."""
    if isinstance(frame, pd.DataFrame):
        return [_without_arrow(frame.iloc[:, at]) for at in positions]
    table = _wrap(frame)
    return [_series(table[table.columns[at]]) for at in positions]


def as_array(data: object, name: str | Source) -> Array:
    """Return the values as an array, with masked entries missing and mixed lists kept as objects."""
    if data is None:
        raise ValueError(f"{Source.of(data, name)} is required, but got None.")
    data = to_pandas(data, str(name))
    if isinstance(data, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(data), None, data.data)  # type: ignore[call-overload]
    try:
        values = np.asarray(data)
    except UnicodeDecodeError:  # Bytes beside text.
        return np.asarray(data, dtype=object)
    except ValueError as error:
        raise ValueError(f"The rows of {Source.of(data, name)} have different lengths.") from error
    if values.dtype.kind in "US" and not isinstance(data, np.ndarray):
        return np.asarray(data, dtype=object)
    return values


def as_vector(data: object, name: str | Source) -> Array:
    values = as_array(data, name)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        found = (
            f"is the name {data!r}. Pass the column itself" if isinstance(data, str) else f"has shape {values.shape}"
        )
        raise ValueError(f"{Source.of(data, name)} must hold one value per row, but {found}.")
    return values


def distinct_cells(values: Any, source: Source) -> tuple[Array, Array, Source]:
    """Return each cell's code (-1 if missing), the distinct cells, and a source that places each at its first row."""
    if isinstance(values, pd.Series) and values.dtype == object:
        values = values.to_numpy()  # Or pandas 2 would convert the distinct cells to a type that it infers.
    try:
        codes, cells = pd.factorize(values)
    except TypeError as error:
        row, cell = next((row, cell) for row, cell in enumerate(values) if not pd.api.types.is_hashable(cell))
        raise TypeError(
            f"{source} contains {cell!r} in {source.place(row)}, but each cell must be one string or number."
        ) from error
    if (
        cells.dtype == object
        and pd.api.types.infer_dtype(cells) == "mixed"
        and len(_ID_TYPES & set(map(type, cells))) > 1
    ):
        merged, cells = pd.factorize(np.array([decoded(cell) for cell in cells], object))
        codes = np.append(merged, -1)[codes]
    # Codes count up in the order of first appearance.
    until = np.argmax(codes == len(cells) - 1) + 1 if len(cells) else 0
    first = np.searchsorted(np.maximum.accumulate(codes[:until]), np.arange(len(cells)))
    return codes.astype(np.int64, copy=False), np.asarray(cells), source.at(first)
