"""Covariates in two forms: the user's own table, and a numeric matrix for models that need one."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import _safe_indexing

from .._runtime import check_memory
from .._typing import Array, Label, Table
from ._arrays import as_array, from_polars
from ._checks import index_of
from ._messages import show, show_all

MAX_LEVELS = 100  # Rarer levels of a categorical column share the all-zero code.


class Covariates:
    """`X`, checked and encoded.

    Numbers and dates are kept, with missing values replaced by the mean and flagged in an extra column. Other
    columns are one-hot encoded, with a missing value as one more level. `like` reuses an earlier encoding.
    """

    def __init__(self, X: Table | None, n_rows: int | None = None, like: "Covariates | None" = None) -> None:
        self.index = index_of(X)
        self.table = _as_table(X, n_rows)
        self.n_rows, self.n_columns = self.table.shape
        if like is not None and (like.n_columns, like.names) != (self.n_columns, self.names or like.names):
            raise ValueError(
                f"`X` has {self.n_columns} features, but the estimator was fitted on {like.n_columns}; the "
                "columns and their order must be the same."
            )
        columns = [_as_column(self.table, j) for j in range(self.n_columns)]
        self._encoding: list[Any] = [_learn(column) for column in columns] if like is None else like._encoding
        width = sum(len(code) if isinstance(code, list) else 1 + code[1] for code in self._encoding)
        check_memory(8.0 * width * self.n_rows, "The encoded covariates", "Pass fewer columns in `X`.")
        self.matrix = np.empty((self.n_rows, width), order="F")
        encoded = (part for column, code in zip(columns, self._encoding, strict=True) for part in _encode(column, code))
        for j, part in enumerate(encoded):
            self.matrix[:, j] = part
        #: Whether the table holds only numbers, none missing, so that any learner can take it.
        self.plain = all(c.dtype.kind == "f" and not np.isnan(c).any() for c in columns) and not (
            isinstance(self.table, pd.DataFrame) and any(d.kind in "mM" for d in self.table.dtypes)
        )

    @property
    def names(self) -> list[Any] | None:
        return list(self.table.columns) if isinstance(self.table, pd.DataFrame) else None

    def column(self, key: Label) -> Any:
        """Return one of the user's columns, by name or else by position."""
        if self.names is not None and key in self.names:
            return self.table[key]
        if isinstance(key, int | np.integer) and 0 <= key < self.n_columns:
            return self.table[:, key] if self.names is None else self.table.iloc[:, key]
        raise ValueError(
            f"`X` has no column {key!r}; it has {show_all(self.names or range(self.n_columns), 20) or 'none'}."
        )

    def take(self, rows: Array) -> "Covariates":
        """Select rows by position or by a mask."""
        if rows.dtype == bool and rows.all():
            return self
        part = copy.copy(self)
        part.table = self.table.iloc[rows] if isinstance(self.table, pd.DataFrame) else self.table[rows]
        part.matrix, part.n_rows = self.matrix[rows], len(part.table)
        return part

    def averaged(self, groups: Array) -> "Covariates":
        """One row for each run of equal `groups`: the mean of numbers, and the first of other values."""
        first = np.flatnonzero(np.diff(groups, prepend=-1))
        result = self.take(first)
        if len(first) < len(groups) and self.matrix.shape[1]:
            result.matrix = np.add.reduceat(self.matrix, first) / np.diff(first, append=len(groups))[:, None]
            frame = pd.DataFrame(self.table).infer_objects()
            how = {name: "mean" if dtype.kind in "biuf" else "first" for name, dtype in frame.dtypes.items()}
            result.table = (
                frame.groupby(groups).agg(how) if self.names is not None else frame.groupby(groups).agg(how).to_numpy()
            )
        return result

    def extend(self, values: Array, names: Sequence[str]) -> "Covariates":
        """Append numeric columns, such as earlier outcomes; missing values in them get the column's mean."""
        missing = np.isnan(values)
        if missing.any():
            means = np.where(missing, 0, values).sum(axis=0) / np.maximum((~missing).sum(axis=0), 1)
            values = np.where(missing, means, values)
        wider = copy.copy(self)
        wider.matrix = np.hstack([self.matrix, values])
        if isinstance(self.table, pd.DataFrame):
            extra = pd.DataFrame(values, index=self.table.index, columns=[f"_{name}" for name in names])
            wider.table = pd.concat([self.table, extra], axis=1)
        else:
            wider.table = np.hstack([self.table, values])
        return wider


def _as_table(X: Table | None, n_rows: int | None) -> Any:
    X = from_polars(X)
    if X is None:
        return np.empty((n_rows or 0, 0))
    if isinstance(X, pd.Series | pd.DataFrame):
        return pd.DataFrame(X)
    if sparse.issparse(X):
        check_memory(16.0 * X.shape[0] * X.shape[1], "Making the sparse `X` dense", "Pass fewer columns.")
        X = X.toarray()
    table = as_array(X, "X")
    if table.ndim not in (1, 2):
        raise ValueError(f"`X` must have one row per unit and one column per covariate, not shape {table.shape}.")
    return table[:, None] if table.ndim == 1 else table


def _as_column(table: Any, j: int) -> Array:
    """Return a column as floats if it holds numbers or times, and as objects otherwise."""
    named = isinstance(table, pd.DataFrame)
    name = show(table.columns[j]) if named else j
    column = table.iloc[:, j] if named else table[:, j]
    if column.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: column {name} of `X` holds complex numbers.")
    if column.dtype == object or column.dtype.kind in "USmM":
        column = pd.Series(column).infer_objects()
        if pd.api.types.infer_dtype(column) in ("integer", "floating", "mixed-integer-float", "decimal", "boolean"):
            column = column.where(column.notna(), np.nan).astype(float)
        elif column.dtype.kind in "mM":
            column = column - pd.Series(["1970"], dtype=column.dtype)[0] if column.dtype.kind == "M" else column
            column = column.dt.total_seconds()
    if column.dtype.kind not in "biuf":
        return np.asarray(pd.Series(column).astype(object).where(pd.notna(column), None))
    values = column.to_numpy(float, na_value=np.nan) if isinstance(column, pd.Series) else np.asarray(column, float)
    if np.isinf(values).any():
        raise ValueError(f"`X` is infinite in row {np.argmax(np.isinf(values))}, column {name}.")
    return values


def _learn(column: Array) -> Any:
    """Return the levels of a categorical column, or a numeric one's mean and whether it has gaps."""
    if column.dtype == object:
        codes, levels = pd.factorize(column)
        counts = np.bincount(codes + 1, minlength=len(levels) + 1)
        # A level seen once predicts only its own row. Equally frequent levels are kept or pooled together.
        least = 1 if len(counts) <= MAX_LEVELS else np.sort(counts)[-MAX_LEVELS - 1]
        return [level for level, count in zip([None, *levels], counts, strict=True) if count > least]
    missing = np.isnan(column)
    return (0.0 if missing.all() else float(column[~missing].mean()), bool(missing.any()))


def _encode(column: Array, code: Any) -> list[Array]:
    if isinstance(code, list):
        codes, levels = pd.factorize(column)
        known = {None: -1} | {level: at for at, level in enumerate(levels)}
        return [codes == known.get(level, -2) for level in code]
    if column.dtype == object:
        raise ValueError("A column of `X` that was numeric when fitting now holds other values.")
    missing = np.isnan(column)
    return [np.where(missing, code[0], column)] + [missing] * code[1]


def select_rows(X: Table | None, rows: Array) -> Any:
    """Return a copy of the user's `X`, in its own type, with the rows that a mask or positions select."""
    if X is None or (rows.dtype == bool and rows.all()):
        return copy.deepcopy(X)
    return copy.deepcopy(_safe_indexing(X, np.flatnonzero(rows) if rows.dtype == bool else rows))
