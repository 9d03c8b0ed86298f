"""Place each row of a long frame in a panel."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._data import (
    PeriodKeys,
    Source,
    check_category_order,
    check_whole_digits,
    distinct_cells,
    find_label,
    period_keys,
    show,
)
from .._runtime import check_memory, warn
from .._typing import Array, Label
from ..exceptions import DataWarning
from ._columns import Columns


class Cells:
    """The unit and the period of each row of the frame. `keys` puts the `periods`, all of one `kind`, in order."""

    def __init__(self, table: Columns, unit: Label, time: Label) -> None:
        self.table, self.time = table, time
        self.unit_of, self.units = table.labels(unit)
        column = table.complete(time)
        self._categories = list(column.cat.categories) if getattr(column.dtype, "ordered", False) else None
        codes, cells, source = distinct_cells(column, table.source(time))
        check_whole_digits(cells, source)
        labels = column.iloc[np.unique(codes, return_index=True)[1]].tolist()
        self.kind, keys = self._keys_of(labels, source)
        self.keys, first, positions = np.unique(keys, return_index=True, return_inverse=True)
        self.period_of, self.periods = positions[codes], [labels[at] for at in first]
        if self._categories is not None:
            check_category_order(self.periods, source.at(first))
        self._check_steps(table.source(time), self._categories is None and not self.kind.startswith("dates"))
        check_memory(8.0 * len(self.units) * len(self.periods), "This panel", "Group the times into fewer periods.")
        self.shape = len(self.units), len(self.periods)
        self.cell_of = self.unit_of * len(self.periods) + self.period_of

    def _check_steps(self, source: Source, may_wrap: bool) -> None:
        """Point out a skipped period, and numbers that start again, as weeks do at a new year."""
        gaps = np.diff(self.keys)
        uneven = len(gaps) > 1 and gaps.max() > 1.5 * gaps.min()
        if may_wrap and (first := self._rotation()):
            message = (
                f"{source} goes from {show(self.periods[-1])} to {show(self.periods[0])} in the order of the rows, but "
                f"{show(self.periods[0])} is read as the first period. If the numbers start again, as at a new year, "
                "use dates or an ordered pandas Categorical; if not, sort the rows."
            )
            if uneven and gaps.argmax() + 1 == first:
                raise ValueError(message)
            warn(message, DataWarning)
        if uneven:
            before, after = self.periods[gaps.argmax()], self.periods[gaps.argmax() + 1]
            warn(
                f"The periods are unevenly spaced: {show(before)} is followed by {show(after)}. Lags are counted in "
                "observed periods, not in elapsed time.",
                DataWarning,
            )

    def _rotation(self) -> int:
        """The period that the rows begin with, if every unit's go on from there and wrap round; otherwise 0."""
        order, n_periods = np.argsort(self.unit_of, kind="stable"), len(self.periods)
        same_unit, periods = np.diff(self.unit_of[order]) == 0, self.period_of[order]
        first = int(np.bincount(periods[np.append(True, ~same_unit)]).argmax())
        wraps = np.count_nonzero(same_unit & (np.diff(periods) < 0)) >= max(len(self.units) / 2, 2)
        return (
            first if n_periods > 2 and wraps and (np.diff((periods - first) % n_periods)[same_unit] >= 0).all() else 0
        )

    def require_single_rows(self) -> None:
        repeated = pd.Series(self.cell_of).duplicated()
        if repeated.any():
            raise ValueError(
                f"The frame has a duplicated row for {self.name_row(repeated.argmax())}. If rows are individuals "
                "within a cluster, pass `weight=True` to average them; or pass their ids as `unit` and the cluster as "
                "`clusters`."
            )

    def _keys_of(self, labels: Sequence[Any], source: Source) -> PeriodKeys:
        if self._categories is None:
            return period_keys(labels, source)
        positions = [find_label(label, self._categories) for label in labels]
        if None in positions:
            at = positions.index(None)
            raise ValueError(
                f"{source} holds {show(labels[at])} in {source.place(at)}, which is not a category of {self.time!r}."
            )
        return PeriodKeys("categories", np.array(positions, float))

    def keys_beside_periods(self, labels: list[Any], source: Source) -> PeriodKeys:
        """Read other times together with the periods, which may settle whether the day or the month comes first."""
        together = source.at(np.minimum(np.arange(len(labels) + len(self.periods)), len(labels) - 1))
        with suppress(ValueError):
            kind, keys = self._keys_of(labels + self.periods, together)
            if kind == self.kind and np.array_equal(keys[len(labels) :], self.keys):
                return PeriodKeys(kind, keys[: len(labels)])
        found = self._keys_of(labels, source)
        # Numbers that are in order by themselves may not be so together, as in 22024 and 12025.
        if found.kind == self.kind == "numbers":
            period_keys([*found.keys, *self.keys], together)
        return found

    def name(self, unit: int, period: int) -> str:
        return f"unit {show(self.units[unit])} in period {show(self.periods[period])}"

    def name_row(self, row: int) -> str:
        return self.name(self.unit_of[row], self.period_of[row])

    def spread(self, name: Label, values: Array) -> Array:
        """Return each cell's one value, NaN if it has none, refusing a column that varies within a cell."""
        matrix, given = np.full(self.shape, np.nan), ~np.isnan(values)
        matrix.flat[self.cell_of[given]] = values[given]
        if (differs := given & (matrix.flat[self.cell_of] != values)).any():
            raise ValueError(
                f"Column {name!r} varies among the rows of {self.name_row(differs.argmax())}. All rows of a unit must "
                "share its treatment, so `unit` must name the unit of randomization."
            )
        return matrix

    def unit_rows(self, name: Label, values: Array, skip_gaps: bool = False) -> Array:
        """Return a row for each unit, refusing a column whose `values`, as they were read, vary within a unit."""
        column, codes = self.table[name], pd.factorize(values)[0]
        counted = codes >= 0 if skip_gaps else np.ones(len(codes), bool)
        order = np.lexsort((self.period_of, ~counted, self.unit_of))
        first = order[np.searchsorted(self.unit_of[order], np.arange(len(self.units)))]
        if (differs := (counted & (codes != codes[first[self.unit_of]]))[order]).any():
            row = order[differs.argmax()]
            raise ValueError(
                f"Column {name!r} varies within a unit: it is {show(column[row])} for {self.name_row(row)}, "
                f"but {show(column[first[self.unit_of[row]]])} before. It must hold one value for each unit."
            )
        return first

    def per_unit(self, name: Label, values: Array, skip_gaps: bool = False) -> pd.Series:
        return self.table[name].iloc[self.unit_rows(name, values, skip_gaps)].reset_index(drop=True)
