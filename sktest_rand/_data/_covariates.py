"""Covariates in two forms: the user's own table, and a numeric matrix for models that need one."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._runtime import check_memory, check_room, warn
from .._typing import Array, Label, Table
from ..exceptions import DataWarning
from ._checks import index_of
from ._encodings import Levels, learn_encoding
from ._features import holds_numbers, read_feature
from ._tables import as_array, to_pandas
from ._text import Source, fold, show, show_all
from ._timing import Timing

FEWER_COVARIATES = "Use fewer covariates, or merge categories: each category is encoded as a column of its own."


class Covariates:
    """`X`, checked and encoded.

    Numbers and dates are kept, with missing values replaced by the mean and flagged in an extra column. Other columns
    are categories, with a missing value as one more level. If a column has at most sqrt(rows) levels that repeat, and
    at most `MOST_INDICATORS`, its indicators join the numbers as the `regressors` of least squares. Otherwise its codes
    are among the `levels`, which are random effects. `matrix` has both, for any other model.

    `like` reuses an earlier encoding. Messages name rows as the `source` does. With `counts`, each row stands for that
    many in learning the encoding.
    """

    #: Whether these rows, or more, have been compared between the arms, so that a rerun need not do it again.
    balance_is_checked = False
    #: Where and when the rows are, if they are the periods of a time series.
    timing: Timing | None = None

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
        if like is not None:
            self.check_columns(like.n_columns, like.own_names)
        given = [self._cells(j, like) for j in range(self.n_columns)]
        sources = [
            replace(source or Source(""), title="`X`", columns=[name]) for name in self.names or range(self.n_columns)
        ]
        categorical = [like is not None and isinstance(like._encoding[j], Levels) for j in range(self.n_columns)]
        columns = [read_feature(*arguments, counts) for arguments in zip(given, sources, categorical, strict=True)]
        self._encoding: list[Any] = (
            [learn_encoding(column, counts) for column in columns] if like is None else like._encoding
        )
        for column, cells, code, source in zip(columns, given, self._encoding, sources, strict=True):
            if like is None:
                _warn_if_lost(column, cells, code, source, counts)
            elif column.dtype == object and not isinstance(code, Levels):
                raise ValueError(
                    f"`X` holds {show(cells.iloc[0])} in {source.place(0)}, which had numbers when fitting."
                )
        for j, (column, cells) in enumerate(zip(columns, given, strict=True)):
            if column.dtype == object and len(pd.unique(column)) < cells.nunique(dropna=False):
                self._respell(j, column, cells)
        self.regressors, at = _allocate(self.n_rows, sum(code.width for code in self._encoding if not code.many)), 0
        #: The codes of each column of many levels, by its position. A level that does not repeat has the code -1.
        self.levels: dict[int, Array] = {}
        for j, (column, code) in enumerate(zip(columns, self._encoding, strict=True)):
            if code.many:
                self.levels[j] = code.codes(column)
                continue
            for part in code.encode(column):
                self.regressors[:, at], at = part, at + 1
        #: The mean of each column that `extend` has added, by its name.
        self.added: dict[str, float] = {}
        #: Whether the table holds only numbers, none missing, so that any learner can take it.
        self.plain = all(holds_numbers(cells) and not cells.hasnans for cells in given)

    def check_columns(self, n_columns: int, names: list[Any] | None = None, owner: str = "sktest_rand") -> None:
        """Refuse new rows whose columns are not those of `fit`. The messages have the words of scikit-learn's."""
        if n_columns != self.n_columns:
            hint = " Reshape your data if it is a single row." if self.n_columns == 1 else ""
            raise ValueError(
                f"X has {self.n_columns} features, but {owner} is expecting {n_columns} features as input. The "
                f"columns and their order must be those of `fit`.{hint}"
            )
        if names and self.names and names != self.names:
            raise ValueError(
                f"`X` has the features {show_all(self.names)}, but the estimator was fitted on {show_all(names)}; the "
                "columns and their order must be the same."
            )

    def _cells(self, j: int, like: "Covariates | None") -> pd.Series:
        """Return a column, categorical only if that of `like` was: its labels are then taken as they are spelled."""
        cells = _column(self.table, j)
        if like is not None and isinstance(_column(like.table, j).dtype, pd.CategoricalDtype):
            return cells.astype("category")
        return cells.astype(object) if like is not None and isinstance(cells.dtype, pd.CategoricalDtype) else cells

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
    def own_names(self) -> list[Any] | None:
        """The names of the user's columns."""
        return self.names and self.names[: self.n_columns]

    @property
    def labels(self) -> list[Any]:
        """The same, or x0, x1 and so on."""
        return self.own_names or [f"x{j}" for j in range(self.n_columns)]

    @property
    def widths(self) -> list[int]:
        """How many columns of `matrix` each of the user's has."""
        return [code.width for code in self._encoding]

    @property
    def width(self) -> int:
        return sum(self.widths) + len(self.added)

    def owners(self, regressors_only: bool = False) -> Array:
        """For each column of `matrix`, or of `regressors`, the position of the user's column that it encodes."""
        widths = [0 if regressors_only and code.many else code.width for code in self._encoding]
        return np.repeat(np.arange(len(widths)), widths)

    @cached_property
    def matrix(self) -> Array:
        """All covariates as numbers. A column of many levels has indicators of the most common ones."""
        if not self.levels:
            return self.regressors
        matrix, in_line = _allocate(self.n_rows, self.width), np.ones(self.width, bool)
        for j, codes in self.levels.items():
            first, width = sum(self.widths[:j]), self.widths[j]
            matrix[:, first : first + width], in_line[first : first + width] = codes[:, None] == range(width), False
        matrix[:, in_line] = self.regressors
        return matrix

    @property
    def encoded_names(self) -> list[str]:
        """The names of the columns of `matrix`."""
        own = (name for label, code in zip(self.labels, self._encoding, strict=True) for name in code.names(label))
        return [*own, *(f"_{name}" for name in self.added)]

    @property
    def categories(self) -> list[str]:
        """Each column that was read as categories, in words."""
        found = zip(self.labels, self._encoding, strict=True)
        return [f"{label} ({code.n_levels:,} levels)" for label, code in found if isinstance(code, Levels)]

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
            if isinstance(code, Levels):
                columns.append(_column(self.table, j).astype("category").array)
            else:
                gaps = code.has_gaps and self.regressors[:, at + 1] == 1
                columns.append(np.where(gaps, np.nan, self.regressors[:, at]))
            at += 0 if code.many else code.width
        frame = pd.DataFrame(dict(enumerate([*columns, *self.regressors[:, at:].T])))
        return frame.to_numpy() if self.names is None else frame.set_axis(self.names, axis=1)

    def shares_explained(self, values: Array) -> Array:
        """For each of the user's columns, the share of the variance of `values` that lies between its levels or tenths.

        It is adjusted for their number, as R**2 is.
        """
        shares = np.zeros(self.n_columns)
        if not self.n_columns or len(np.unique(values)) < 2:
            return shares
        table, deviations = pd.DataFrame(self.tidy_table()), values - values.mean()
        for j in range(self.n_columns):
            column = table.iloc[:, j]
            many = not isinstance(self._encoding[j], Levels) and column.nunique() > 10
            codes = pd.factorize(np.ceil(10 * column.rank(pct=True)) if many else column, use_na_sentinel=False)[0]
            within = deviations - (np.bincount(codes, deviations) / np.bincount(codes))[codes]
            if spare := len(values) - codes.max() - 1:
                shares[j] = 1 - (within @ within / spare) / deviations.var(ddof=1)
        return shares

    def describe_split(self, position: int, threshold: float) -> tuple[str, str]:
        """Say in words which rows have a column of `matrix` at most `threshold`, and which above it."""
        for j, (name, code) in enumerate(zip(self.labels, self._encoding, strict=True)):
            if position >= code.width:
                position -= code.width
            elif isinstance(code, Levels) or position:
                cells = _column(self.table, j)
                level = code.repeated[position] if isinstance(code, Levels) else None
                found = "missing" if level is None else show(_as_written(level, cells))
                return f"{name} is not {found}", f"{name} is {found}"
            else:
                return f"{name} <= {threshold:.6g}", f"{name} > {threshold:.6g}"
        raise IndexError(position)

    def take(self, rows: Array) -> "Covariates":
        """Select rows by position or by a mask."""
        if rows.dtype == bool and rows.all():
            return self
        part, rows = self._copy(), np.flatnonzero(rows) if rows.dtype == bool else rows
        part.table, part.levels = self.table.take(rows, axis=0), {j: codes[rows] for j, codes in self.levels.items()}
        part.regressors, part.n_rows = self.regressors.T.take(rows, axis=1).T, len(rows)  # Columns stay contiguous.
        part.timing = self.timing and self.timing.take(rows)
        return part

    def without_rows(self) -> "Covariates":
        """The encoding alone, which a fitted model keeps for new rows."""
        return self.take(np.zeros(0, np.int64))

    def timed(self, timing: Timing | None) -> "Covariates":
        spare = self._copy()
        spare.timing = timing
        return spare

    def _copy(self) -> "Covariates":
        spare = copy.copy(self)
        vars(spare).pop("matrix", None)
        return spare

    def for_new_rows(self, X: Table | None) -> "Covariates":
        """Encode other rows of the user's table in the same way. Added columns are at their means."""
        new = Covariates(X, 1, like=self)
        for j, code in enumerate(self._encoding):
            if isinstance(code, Levels):
                _check_levels(new._cells(j, self), code, Source("`X`", columns=[self.labels[j]]))
        return new.extend(np.tile([*self.added.values()], (new.n_rows, 1)), [*self.added]) if self.added else new

    def averaged(self, groups: Array) -> "Covariates":
        """One row for each run of equal `groups`: the mean of numbers, and the first of other values."""
        first = np.flatnonzero(np.diff(groups, prepend=-1))
        result = self.take(first)
        if len(first) < len(groups) and self.width:
            result.regressors = np.add.reduceat(self.regressors, first) / np.diff(first, append=len(groups))[:, None]
            frame = pd.DataFrame(self.table).infer_objects()
            how = {name: "mean" if dtype.kind in "biuf" else "first" for name, dtype in frame.dtypes.items()}
            result.table = (
                frame.groupby(groups).agg(how) if self.names is not None else frame.groupby(groups).agg(how).to_numpy()
            )
        return result

    def for_learners(self) -> "Covariates":
        """The same, with the market and the clock as columns."""
        if not (columns := self.timing and self.timing.features):
            return self
        return self.extend(np.column_stack(list(columns.values())).astype(float), list(columns))

    def extend(self, values: Array, names: Sequence[str]) -> "Covariates":
        """Append numeric columns, such as earlier outcomes; missing values in them get the column's mean."""
        missing = np.isnan(values)
        means = np.where(missing, 0, values).sum(axis=0) / np.maximum((~missing).sum(axis=0), 1)
        values, wider = np.where(missing, means, values), self._copy()
        wider.regressors = np.hstack([self.regressors, values])
        wider.added = self.added | dict(zip(names, means.tolist(), strict=True))
        if isinstance(self.table, pd.DataFrame):
            extra = pd.DataFrame(values, index=self.table.index, columns=[f"_{name}" for name in names])
            wider.table = pd.concat([self.table, extra], axis=1)
        else:
            wider.table = np.hstack([self.table, values])
        return wider


class Unread(Covariates):
    """The `given` input of a pipeline. Only its steps need understand it, so it is neither checked nor encoded."""

    def __init__(self, X: Table | None, n_rows: int | None = None) -> None:
        table = _as_table(X, n_rows)
        super().__init__(None, len(table))
        self.given, self.index, self.table, self.n_columns = X, index_of(X), table, table.shape[1]


def _allocate(n_rows: int, width: int) -> Array:
    n_bytes, what = 8.0 * width * n_rows, f"The {width:,} encoded covariates of {n_rows:,} rows"
    check_memory(n_bytes, what, FEWER_COVARIATES)
    check_room(2.3 * n_bytes, what, FEWER_COVARIATES)  # A test also holds a centred copy, and works on it in batches.
    return np.empty((n_rows, width), order="F")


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


def _check_levels(cells: pd.Series, code: Levels, source: Source) -> None:
    """Say so if a column of new rows holds other categories than those of `fit`."""
    name = show(source.columns[0])
    if holds_numbers(cells.astype(object)) and cells.notna().any() and code.are_words:
        raise ValueError(
            f"Column {name} of `X` holds numbers, but held text when fitting. Pass the rows in the form that `fit` "
            "took, without encoding them."
        )
    if (unseen := code.unseen(read_feature(cells, source, True, None))).any():
        warn(
            f"In {unseen.sum():,} of its {len(cells):,} rows, column {name} of `X` holds a category that `fit` did not "
            f"see, such as {show(cells.iloc[unseen.argmax()])} in row {unseen.argmax()}. The model knows nothing about "
            "it, so check its spelling, and trust those predictions less.",
            DataWarning,
        )


def _warn_if_lost(column: Array, cells: pd.Series, code: Any, source: Source, counts: Array | None) -> None:
    """Say so if encoding leaves nothing of a column, or nothing of most of its rows."""
    name, present = show(source.columns[0]), ~pd.isna(column)
    if len(column) and not present.any():
        warn(f"Column {name} of `X` has no values, so it is not used.", DataWarning)
    elif isinstance(code, Levels):
        n_lost, n_present = len(code.single), np.sum(present if counts is None else counts[present])
        if 2 * n_lost > n_present and (lost := present & (code.codes(column) < 0)).any():
            warn(
                f"Column {name} of `X` is read as categories, but in {lost.sum():,} of its {n_present:,} rows the "
                f"value is too rare to learn from and is not used, such as {show(cells.iloc[lost.argmax()])} in "
                f"{replace(source, columns=()).place(lost.argmax())}. Convert the column to numbers or dates, group "
                "its values, or leave it out.",
                DataWarning,
            )
