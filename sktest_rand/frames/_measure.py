"""Reduce the rows of each cell to one outcome, and perhaps its weight."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._data import check_weights
from .._runtime import warn
from .._typing import Array, Label
from ..exceptions import DataWarning
from ._columns import Columns


class Measure:
    """Each row's `amounts` and `weights`. A cell's outcome is the ratio of their totals.

    `outcome` names a column, or a (numerator, denominator) pair. `weight` is None, True or a column.
    """

    def __init__(self, table: Columns, outcome: Label, weight: Label) -> None:
        self.weighted = outcome not in table or (weight is not None and weight is not False)
        self._outcome, self._source = outcome, table.source(outcome)
        if outcome in table:
            values = table.outcomes(outcome)
            self.weights = _weights(table, weight_column(weight), values)
            self.amounts = values * self.weights
        elif weight_column(weight) is not None:
            raise ValueError("A ratio is weighted by its denominator, so it takes no `weight` column.")
        else:
            assert isinstance(outcome, tuple)
            self.amounts = table.outcomes(outcome[0])
            self.weights = _weights(table, outcome[1], self.amounts)
        #: The rows that should have an outcome, and have none.
        self.absent = np.isnan(self.amounts) & (self.weights != 0)

    def totals(self, cells: Array, n_cells: int) -> tuple[Array, Array]:
        """Add up amounts and weights in order of value, so that not even the last digit depends on the rows' order."""
        rows = np.lexsort((self.weights, self.amounts))[: np.count_nonzero(~np.isnan(self.amounts))]
        amounts, weights = (np.bincount(cells[rows], values[rows], n_cells) for values in (self.amounts, self.weights))
        return amounts.astype(float), weights.astype(float)

    def means(self, cells: Array, n_cells: int, name: Callable[[int], str]) -> tuple[Array, Array]:
        """Return each cell's outcome, NaN if it has no weight, and its weight."""
        amounts, weights = self.totals(cells, n_cells)
        if (undefined := (weights == 0) & (amounts != 0)).any():
            raise ValueError(
                f"The ratio {self._outcome!r} is {amounts[undefined.argmax()]:g} / 0 for "
                f"{name(int(undefined.argmax()))}. Correct the rows, or use longer periods."
            )
        return amounts / np.where(weights > 0, weights, np.nan), weights

    def allow_for_gaps(self, weights: Array, cells: Array, absent: Array) -> Array:
        """Warn of rows that lack their outcome. A cell that has no others is missing, and not merely empty."""
        if absent.any():
            warn(
                f"{absent.sum():,} rows have no outcome (the first is {self._source.place(absent.argmax())}), and are "
                "left out, with their weights. That assumes that treatment does not affect which outcomes are missing. "
                "If a blank means 0, fill it in.",
                DataWarning,
            )
        return np.where((weights == 0) & (np.bincount(cells, absent, len(weights)) > 0), np.nan, weights)


def weight_column(weight: Any) -> Label:
    return None if isinstance(weight, bool) else weight


def as_outcome(outcome: Any) -> Label:
    return tuple(outcome) if isinstance(outcome, list) else outcome


def _weights(table: Columns, name: Label, outcomes: Array) -> Array:
    return np.ones(len(table)) if name is None else check_weights(table[name], outcomes, table.source(name))
