"""Covariates in two forms: the user's own table, and a numeric matrix for models that need one."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._runtime import check_memory, check_room, warn
from .._typing import Array, Label, Table
from ..exceptions import DataWarning
from ._checks import index_of
from ._features import holds_numbers, read_feature
from ._tables import as_array, to_pandas
from ._text import Source, fold, show, show_all

MAX_LEVELS = 100  # Rarer levels of a categorical column share the all-zero code.
FEWER_COVARIATES = "Use fewer covariates, or merge categories: each category is encoded as a column of its own."


class Covariates:
    """`X`, checked and encoded.

    Numbers and dates are kept, with missing values replaced by the mean and flagged in an extra column. Other
    columns are one-hot encoded, with a missing value as one more level. `like` reuses an earlier encoding.
    Messages name rows as the `source` does. With `counts`, each row stands for that many in learning the encoding.
    """

    def __init__(
        self,
        X: Table | None,
        n_rows: int | None = None,
        like: "Covariates | None" = None,
        source: Source | None = None,
        counts: Array | None = None,
    ) -> None:
        self.index = index_of(X)
        self.table = _as_table(X, n_rows)
        self.n_rows, self.n_columns = self.table.shape
        if like is not None and (like.n_columns, like.names) != (self.n_columns, self.names or like.names):
            raise ValueError(
                f"`X` has {self.n_columns} features, but the estimator was fitted on {like.n_columns}; the "
                "columns and their order must be the same."
            )
        given = [_column(self.table, j) for j in range(self.n_columns)]
        sources = [
            replace(source or Source(""), title="`X`", columns=[name]) for name in self.names or range(self.n_columns)
        ]
        categorical = [like is not None and isinstance(like._encoding[j], list) for j in range(self.n_columns)]
        columns = [read_feature(*arguments, counts) for arguments in zip(given, sources, categorical, strict=True)]
        self._encoding: list[Any] = [_learn(column, counts) for column in columns] if like is None else like._encoding
        for column, cells, code, source in zip(columns, given, self._encoding, sources, strict=True):
            if like is None:
                _warn_if_lost(column, cells, code, source, counts)
            elif column.dtype == object and not isinstance(code, list):
                raise ValueError(
                    f"`X` holds {show(cells.iloc[0])} in {source.place(0)}, which had numbers when fitting."
                )
        for j, (column, cells) in enumerate(zip(columns, given, strict=True)):
            if column.dtype == object and len(pd.unique(column)) < cells.nunique(dropna=False):
                self._respell(j, column, cells)
        width = sum(map(_width, self._encoding))
        n_bytes, what = 8.0 * width * self.n_rows, f"The {width:,} encoded covariates of {self.n_rows:,} rows"
        check_memory(n_bytes, what, FEWER_COVARIATES)
        check_room(2 * n_bytes, what, FEWER_COVARIATES)  # A test also holds a copy of the rows that it compares.
        self.matrix = np.empty((self.n_rows, width), order="F")
        encoded = (part for column, code in zip(columns, self._encoding, strict=True) for part in _encode(column, code))
        for j, part in enumerate(encoded):
            self.matrix[:, j] = part
        #: Whether the table holds only numbers, none missing, so that any learner can take it.
        self.plain = all(holds_numbers(cells) and not cells.hasnans for cells in given)

    def _respell(self, j: int, levels: Array, cells: pd.Series) -> None:
        """Give learners that take the table one spelling of each category too."""
        spelled = cells.groupby(levels).transform("first")
        self.table = self.table.copy()
        if isinstance(self.table, pd.DataFrame):
            self.table.isetitem(j, spelled.to_numpy(object))
        else:
            self.table[:, j] = spelled

    @property
    def names(self) -> list[Any] | None:
        return list(self.table.columns) if isinstance(self.table, pd.DataFrame) else None

    @property
    def widths(self) -> list[int]:
        """How many columns of `matrix` each of the user's has."""
        return list(map(_width, self._encoding))

    def column(self, key: Label) -> Any:
        """Return one of the user's columns, by name or else by position."""
        if self.names is not None and key in self.names:
            return self.table[key]
        if isinstance(key, int | np.integer) and 0 <= key < self.n_columns:
            return self.table[:, key] if self.names is None else self.table.iloc[:, key]
        raise ValueError(
            f"`X` has no column {key!r}; it has {show_all(self.names or range(self.n_columns), 20) or 'none'}."
        )

    def tidy_table(self) -> Any:
        """The user's columns in their places, as floats with NaN where missing, or as pandas categories."""
        columns, at = [], 0
        for j, code in enumerate(self._encoding):
            if isinstance(code, list):
                columns.append(_column(self.table, j).astype("category").array)
            else:
                columns.append(np.where(code[1] and self.matrix[:, at + 1] == 1, np.nan, self.matrix[:, at]))
            at += _width(code)
        frame = pd.DataFrame(dict(enumerate([*columns, *self.matrix[:, at:].T])))
        return frame.to_numpy() if self.names is None else frame.set_axis(self.names, axis=1)

    def describe_split(self, position: int, threshold: float) -> tuple[str, str]:
        """Say in words which rows have a column of `matrix` at most `threshold`, and which above it."""
        for j, code in enumerate(self._encoding):
            name = f"x{j}" if self.names is None else self.names[j]
            if position >= _width(code):
                position -= _width(code)
            elif isinstance(code, list) or position:
                cells = _column(self.table, j)
                level = code[position] if isinstance(code, list) else None
                found = "missing" if level is None else show(_as_written(level, cells))
                return f"{name} is not {found}", f"{name} is {found}"
            else:
                return f"{name} <= {threshold:.6g}", f"{name} > {threshold:.6g}"
        raise IndexError(position)

    def take(self, rows: Array) -> "Covariates":
        """Select rows by position or by a mask."""
        if rows.dtype == bool and rows.all():
            return self
        part, rows = copy.copy(self), np.flatnonzero(rows) if rows.dtype == bool else rows
        part.table = self.table.take(rows, axis=0)
        part.matrix, part.n_rows = self.matrix.T.take(rows, axis=1).T, len(rows)  # Columns stay contiguous.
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
    X = to_pandas(X, "X")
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


def _column(table: Any, j: int) -> pd.Series:
    if isinstance(table, pd.DataFrame):
        return table.iloc[:, j]
    return pd.Series(table[:, j], dtype=object if table.dtype == object else None, copy=False)


def _as_written(level: Label, cells: pd.Series) -> Label:
    """Return the user's first spelling of a category."""
    return next((cell for cell in cells.unique() if isinstance(cell, str) and fold(cell) == level), level)


def _learn(column: Array, copies: Array | None) -> Any:
    """Return the levels of a categorical column, or a numeric one's mean and whether it has gaps."""
    if column.dtype == object:
        codes, levels = pd.factorize(column)
        counts = np.bincount(codes + 1, copies, len(levels) + 1)
        # A level seen once predicts only its own row. Equally frequent levels are kept or pooled together.
        least = 1 if len(counts) <= MAX_LEVELS else np.sort(counts)[-MAX_LEVELS - 1]
        return [level for level, count in zip([None, *levels], counts, strict=True) if count > least]
    if not (missing := np.isnan(column)).any() and len(column):
        return float(np.average(column, weights=copies)), False
    weights = None if copies is None else copies[~missing]
    return (0.0 if missing.all() else float(np.average(column[~missing], weights=weights)), bool(missing.any()))


def _width(code: Any) -> int:
    """How many columns `_encode` gives: one for each level, or the number and any flag of its gaps."""
    return len(code) if isinstance(code, list) else 1 + code[1]


def _encode(column: Array, code: Any) -> list[Array]:
    if isinstance(code, list):
        codes, levels = pd.factorize(column)
        known = {None: -1} | {level: at for at, level in enumerate(levels)}
        return [codes == known.get(level, -2) for level in code]
    missing = np.isnan(column)
    return [np.where(missing, code[0], column) if missing.any() else column] + [missing] * code[1]


def _warn_if_lost(column: Array, cells: pd.Series, code: Any, source: Source, counts: Array | None) -> None:
    """Say so if encoding leaves nothing of a column, or nothing of most of its rows."""
    name, present = show(source.columns[0]), ~pd.isna(column)
    if len(column) and not present.any():
        warn(f"Column {name} of `X` has no values, so it is not used.", DataWarning)
    elif isinstance(code, list):
        lost = present & ~pd.Series(column, dtype=object).isin(code).to_numpy()
        n_lost, n_present = (np.sum(rows if counts is None else counts[rows]) for rows in (lost, present))
        if 2 * n_lost > n_present:
            warn(
                f"Column {name} of `X` is read as categories, but in {n_lost:,} of its {n_present:,} rows the "
                f"value is too rare to learn from and is not used, such as {show(cells.iloc[lost.argmax()])} in "
                f"{replace(source, columns=()).place(lost.argmax())}. Convert the column to numbers or dates, group "
                "its values, or leave it out.",
                DataWarning,
            )
