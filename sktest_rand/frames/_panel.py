"""From a long frame, one row per unit and period, to a panel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._condition import DesignView
from .._experiment import Experiment
from .._inputs import as_binary, as_numbers, show, warn
from .._runtime import check_memory
from .._typing import Array, Label, SupportsArray
from ..designs import StaggeredDesign
from ._columns import as_list, select_columns, sorted_labels
from ._times import time_keys


def to_panel(
    frame: SupportsArray,
    *,
    unit: Label,
    time: Label,
    outcome: Label,
    start: Label = None,
    treatment: Label = None,
    never: Label = None,
    covariates: Sequence[Label] = (),
    blocks: Label = None,
    clusters: Label = None,
) -> Experiment:
    """Turn a long frame into `(X, Y, A, design)` for the roll-out tests.

    Units are put in the order of their ids and periods in the order of time; the design keeps both as
    `unit_labels` and `period_labels`. A unit and period with no row is NaN in `Y`.

    Parameters
    ----------
    frame : pandas or Polars DataFrame
        One row per unit and period, in any order.
    unit, time, outcome : column names
        Periods may be numbers, dates, date strings, labels such as "2016Q1" or "week 10", or an ordered
        categorical. Lags count the periods that occur in the frame.
    start : column name, optional
        When the unit starts treatment, written like `time`. A start between two periods counts from the later
        one. NaN, inf and a start after the last period are never treated.
    treatment : column name, optional
        0 or 1, in place of `start`. If both are given they must agree.
    never : optional
        The value of `start` that means never treated, such as 0.
    covariates : column names
        Constant within each unit.
    blocks, clusters : column names, optional
        Groups that were randomized separately, and groups of units that started together.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktest_rand.frames import to_panel
    >>> frame = pd.DataFrame({"id": list("aabb"), "year": [2020, 2021] * 2, "y": [1, 5, 2, 3], "on": [0, 1, 0, 0]})
    >>> X, Y, A, design = to_panel(frame, unit="id", time="year", outcome="y", treatment="on")
    >>> Y.tolist(), A.tolist()
    ([[1.0, 5.0], [2.0, 3.0]], [2.0, inf])
    """
    if start is None and treatment is None:
        raise ValueError("Say when units were treated: pass a `start` column or a 0/1 `treatment` column.")
    covariates = as_list(covariates)
    complete = [unit, time, treatment, blocks, clusters]
    table = select_columns(frame, [*complete, outcome, start, *covariates], complete)
    cells = _Cells(table, unit, time)
    for name in {blocks, clusters} - {None}:
        sorted_labels(table[name])  # Refuses labels that differ only in spacing or type.
    Y = cells.spread(as_numbers(table[outcome], str(outcome)))
    groups = {
        key: None if name is None else cells.per_unit(table[name]).to_numpy()
        for key, name in (("blocks", blocks), ("clusters", clusters))
    }
    on = None if treatment is None else cells.spread(as_binary(table[treatment], str(treatment)))
    if start is None:
        assert on is not None
        A = _infer_starts(on, cells, groups["clusters"])
    else:
        A = _read_starts(table[start], never, cells)
        if on is not None and (wrong := on == (np.arange(1, Y.shape[1] + 1) < A[:, None])).any():
            raise ValueError(f"Columns {start!r} and {treatment!r} disagree for {cells.name(*np.argwhere(wrong)[0])}.")
    X = pd.DataFrame({name: cells.per_unit(table[name], skip_gaps=True) for name in covariates}) if covariates else None
    design = StaggeredDesign(**groups, n_units=len(Y), unit_labels=cells.units, period_labels=cells.periods)
    DesignView(design).plan(A)
    return Experiment(X, Y, A, design)


class _Cells:
    """The unit and the period of each row of the frame."""

    def __init__(self, table: pd.DataFrame, unit: Label, time: Label) -> None:
        self.unit_of, self.units = sorted_labels(table[unit])
        column, self.time = table[time], time
        codes, labels = pd.factorize(column)
        self.categories = list(column.cat.categories) if getattr(column.dtype, "ordered", False) else None
        self.labels = list(labels)
        self.kind, keys = self.keys_of(self.labels, time)
        self.keys, first, positions = np.unique(keys, return_index=True, return_inverse=True)
        self.period_of, self.periods = positions[codes], [self.labels[at] for at in first]
        gaps = np.diff(self.keys)
        if len(gaps) > 1 and gaps.max() > 1.5 * gaps.min():
            before, after = self.periods[gaps.argmax()], self.periods[gaps.argmax() + 1]
            warn(f"The periods are unevenly spaced: {show(before)} is followed by {show(after)}. Lags count periods.")
        check_memory(8.0 * len(self.units) * len(self.periods), "This panel", "Group the times into fewer periods.")
        repeated = pd.Series(self.unit_of * len(self.periods) + self.period_of).duplicated()
        if repeated.any():
            raise ValueError(
                f"The frame has a duplicated row for {self.name_row(repeated.argmax())}. If rows are individuals "
                "within a cluster, pass their ids as `unit` and the cluster as `clusters`."
            )

    def keys_of(self, labels: list[Any], name: Label) -> tuple[str, Array]:
        if self.categories is None:
            return time_keys(labels, name)
        if unknown := [label for label in labels if label not in self.categories]:
            raise ValueError(f"Column {name!r} holds {show(unknown[0])}, which is not a category of {self.time!r}.")
        return "categories", np.array([self.categories.index(label) for label in labels], float)

    def name(self, unit: int, period: int) -> str:
        return f"unit {show(self.units[unit])} in period {show(self.periods[period])}"

    def name_row(self, row: int) -> str:
        return self.name(self.unit_of[row], self.period_of[row])

    def spread(self, values: Array) -> Array:
        matrix = np.full((len(self.units), len(self.periods)), np.nan)
        matrix[self.unit_of, self.period_of] = values
        return matrix

    def per_unit(self, column: pd.Series, skip_gaps: bool = False) -> pd.Series:
        """Return each unit's one value, refusing a column that varies within a unit."""
        codes = pd.factorize(column)[0]
        counted = codes >= 0 if skip_gaps else np.ones(len(codes), bool)
        order = np.lexsort((self.period_of, ~counted, self.unit_of))
        first = order[np.searchsorted(self.unit_of[order], np.arange(len(self.units)))]
        if (differs := (counted & (codes != codes[first[self.unit_of]]))[order]).any():
            row = order[differs.argmax()]
            raise ValueError(
                f"Column {column.name!r} varies within a unit: it is {show(column[row])} for {self.name_row(row)}, "
                f"but {show(column[first[self.unit_of[row]]])} before. It must hold one value for each unit."
            )
        return column.iloc[first].reset_index(drop=True)


def _read_starts(column: pd.Series, never: Label, cells: _Cells) -> Array:
    column = column.astype(object)
    untreated = column.isna() | column.isin([np.inf, "inf", "Inf", never])
    starts = cells.per_unit(column.where(~untreated, None))
    codes, labels = pd.factorize(starts)
    if never is None and (zero := starts.isin([0, "0"])).any():
        raise ValueError(
            f"Unit {show(cells.units[zero.argmax()])} has start 0 in column {column.name!r}. If 0 means never treated, "
            "pass `never=0`; if it is a period, pass `never=float('inf')`."
        )
    if not len(labels):
        raise ValueError(f"Column {column.name!r} says that no unit is ever treated.")
    kind, keys = (
        cells.keys_of(list(labels), column.name)
        if not cells.kind.startswith("dates")
        else _date_keys(list(labels), cells, column.name)
    )
    if kind != cells.kind:
        raise ValueError(
            f"Column {column.name!r} holds {kind}, such as {show(labels[0])}, but column {cells.time!r} holds "
            f"{cells.kind}, such as {show(cells.periods[0])}. Write both the same way."
        )
    if (early := (keys < cells.keys[0])[codes] & (codes >= 0)).any():
        raise ValueError(
            f"Unit {show(cells.units[early.argmax()])} starts in {show(starts[early.argmax()])}, before the "
            "first period "
            f"({show(cells.periods[0])}), so its lags are unknown. If that value means never treated, pass it as "
            "`never=`."
        )
    if (keys > cells.keys[-1]).all():
        raise ValueError(f"Every start in column {column.name!r} is after the last period, {show(cells.periods[-1])}.")
    periods = np.searchsorted(cells.keys, keys) + 1.0
    return np.append(np.where(periods > len(cells.keys), np.inf, periods), np.inf)[codes]


def _date_keys(labels: list[Any], cells: _Cells, name: Label) -> tuple[str, Array]:
    """Read starts together with the periods, which may settle whether the day or the month comes first."""
    if all(isinstance(label, str) for label in labels + cells.labels):
        kind, keys = time_keys(labels + cells.labels, name)
        return kind, keys[: len(labels)]
    return time_keys(labels, name)


def _infer_starts(on: Array, cells: _Cells, clusters: Array | None) -> Array:
    """Find each start from 0/1 values, pooling the rows of a cluster. `on` is NaN where a row is absent."""
    periods = np.arange(1, on.shape[1] + 1)
    first_on = np.where(on == 1, periods, on.shape[1] + 1).min(axis=1)
    if (off := (on == 0) & (periods > first_on[:, None])).any():
        raise ValueError(
            f"Treatment switches off for {cells.name(*np.argwhere(off)[0])}, but in a roll-out a unit stays treated."
        )
    last_off = np.where(on == 0, periods, 0).max(axis=1)
    if clusters is not None:
        first_on = pd.Series(first_on).groupby(clusters).transform("min").to_numpy()
        if (mixed := last_off >= first_on).any():
            row = int(mixed.argmax())
            raise ValueError(
                f"Cluster {show(clusters[row])} has started, but not {cells.name(row, last_off[row] - 1)}. The design "
                "starts whole clusters."
            )
        last_off = pd.Series(last_off).groupby(clusters).transform("max").to_numpy()
    if (unclear := first_on > last_off + 1).any():
        row = int(unclear.argmax())
        raise ValueError(
            f"The frame has no row for {cells.name(row, last_off[row])}, so its start is unknown. Pass a "
            "`start` column."
        )
    return np.where(first_on > on.shape[1], np.inf, first_on)
