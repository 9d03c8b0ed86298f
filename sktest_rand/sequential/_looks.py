"""Cut out the data as they stood at each look."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._base import MOST_LOOKS, Data, units_so_far
from .._data import Covariates, check_column_order, find_label, select_rows, show, show_all, to_pandas
from .._runtime import gathering, warn
from .._typing import Array, Label, Outcomes
from ..exceptions import DataWarning


@dataclass(frozen=True, kw_only=True)
class Running(Data):
    """The data so far. `entered` gives the first look of each row, or period, as a position among the `looks`.

    An `outcome_table` is (rows, looks, columns), with a single look if the outcomes are final. The experiment has
    ended if the last look is `final`.
    """

    A: Array
    entered: Array
    looks: list[Label]
    arms: list[Label]
    final: bool

    @property
    def sizes(self) -> list[int]:
        return np.cumsum(np.bincount(self.entered, minlength=len(self.looks))).tolist()

    def at(self, look: int) -> tuple[Data, Array]:
        """Return the data as they stood at a look, and when their rows or periods entered."""
        if self.design.over_time:
            return self._periods_so_far(self.sizes[look]), self.entered[: self.sizes[look]]
        rows = np.flatnonzero(self.entered <= look)
        X = self.X if len(rows) == len(self.Y) else select_rows(self.X, rows)

        def column(values: Array) -> Array:
            return values[rows] if values.ndim == 1 else values[rows, min(look, values.shape[1] - 1)]

        data = Data(
            X,
            self._encoded(X, len(rows)),
            column(self.Y),
            self.A[rows],
            self.design if len(rows) == len(self.Y) else self.design.so_far(rows),
            None if self.weights is None else column(self.weights),
            received=None if self.received is None else self.received[rows],
            outcome_table=None if self.outcome_table is None else column(self.outcome_table),
        )
        return units_so_far(data, self.entered[rows]), self.entered[rows]

    def _periods_so_far(self, n_periods: int) -> Data:
        rows = np.flatnonzero(np.arange(self.covariates.n_rows) % len(self.entered) < n_periods)
        X, Y = None if self.X is None else select_rows(self.X, rows), self.Y[..., :n_periods]
        return Data(
            X,
            self._encoded(X, len(Y)),
            Y,
            self.A[..., :n_periods],
            self.design.first_periods(self.entered[:n_periods]),
            None if self.weights is None else self.weights[..., :n_periods],
        )

    def _encoded(self, X: Any, n_rows: int) -> Covariates:
        """Learn the encoding anew, so that later rows' means and categories do not reach an earlier look."""
        with gathering():
            return self.covariates if X is self.X is not None else type(self.covariates)(X, n_rows)


def match_columns(Y: Outcomes, values: Array, entered: Array, looks: list[Label]) -> tuple[Array, list[Label]]:
    """Return `read_entry` for running totals, whose columns are the looks. Some of those may have had no entrants."""
    check_column_order(Y)
    n_looks, table = values.shape[1], to_pandas(Y, "Y")
    if n_looks > MOST_LOOKS:
        raise ValueError(f"`Y` has {n_looks:,} columns, each of which is a look, but the limit is {MOST_LOOKS}.")
    candidates = [table.columns.tolist()] if isinstance(table, pd.DataFrame) else []
    candidates += [looks] * (len(looks) == n_looks)
    if isinstance(looks[0], int | float):
        candidates.append([looks[0] + step for step in range(n_looks)])
    for names in candidates:
        positions: list[Any] = [find_label(look, names) for look in looks]
        if positions[0] == 0 and None not in positions and positions == sorted(positions):
            names = [looks[positions.index(at)] if at in positions else name for at, name in enumerate(names)]
            entered = np.array(positions, np.int16)[entered]
            _warn_of_early_values(values, entered, names)
            return entered, names
    raise ValueError(
        f"`Y` has {n_looks} columns, which should hold the running totals at each look, but they cannot be matched to "
        f"the {len(looks)} values of `entered` ({show_all(looks)}). Name each column by its look, in order of time, "
        "starting with the first look that anyone entered."
    )


def _warn_of_early_values(values: Array, entered: Array, looks: list[Label]) -> None:
    if (early := (np.arange(len(looks)) < entered[:, None]) & (np.nan_to_num(values) != 0)).any():
        row, look = np.argwhere(early)[0]
        warn(
            f"`Y` has {early.sum():,} values from before their rows entered, which are not used. For example, "
            f"row {row} holds {values[row, look]:g} at look {show(looks[look])}, but entered at "
            f"{show(looks[entered[row]])}. Check that the columns of `Y` are running totals, one for each look.",
            DataWarning,
        )
