"""Read when each row entered, and cut out the data as they stood at each look."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._base import Data
from .._data import (
    Covariates,
    Source,
    check_category_order,
    check_column_order,
    check_lengths,
    find_label,
    ordered_labels,
    period_keys,
    select_rows,
    show,
    show_all,
    to_pandas,
)
from .._runtime import gathering, warn
from .._typing import Array, Label, Outcomes, Values
from ..designs import _DesignView as DesignView
from ..exceptions import DataWarning

MOST_LOOKS = 500


@dataclass(frozen=True, kw_only=True)
class Running(Data):
    """The data so far. `entered` gives the first look of each row, or period, as a position among the `looks`.

    An `outcome_table` is (rows, looks, columns), with a single look if the outcomes are final.
    """

    A: Array
    entered: Array
    looks: list[Label]
    arms: list[Label]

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


def units_so_far(data: Data, entered: Array) -> Data:
    """Make data, whose rows have all entered, one look: fixed arm sizes are held within each look's entrants."""
    design = data.design
    return replace(data, design=design.within(_first_of_cluster(design, entered))) if design.fixes_sizes else data


def _first_of_cluster(design: DesignView, entered: Array) -> Array:
    if (clusters := design.by_row("clusters")) is None:
        return entered.astype(np.int64)
    return pd.Series(entered, dtype=np.int64).groupby(pd.factorize(clusters)[0]).transform("min").to_numpy()


def read_entry(entered: Values, name: str | Source, design: DesignView) -> tuple[Array, list[Label]]:
    """Return each row's position among the distinct values of `entered`, and those in order of time."""
    column = to_pandas(entered, str(name))
    source, (codes, looks) = Source.of(column, name), ordered_labels(column, name)
    if len(looks) > MOST_LOOKS:
        raise ValueError(
            f"{source} has {len(looks):,} values, each of which is a look, but the limit is {MOST_LOOKS}. Give each "
            "row the look that first included it, such as its day or its week, and not its own time of arrival."
        )
    if len(looks) > 1 and not (
        design.is_simple or design.over_time or design.in_order_of_entry or design.counts is not None
    ):
        raise ValueError(
            f"A {type(design.declared).__name__} does not specify how the units that enter at one look are assigned, "
            "given the assignments of earlier units. With this design, all units must have entered by the first look."
        )
    of_looks = source.at(np.unique(codes, return_index=True)[1])
    if isinstance(dtype := getattr(column, "dtype", None), pd.CategoricalDtype) and dtype.ordered:
        check_category_order(looks, of_looks)
    else:
        _, first, ranks = np.unique(period_keys(looks, of_looks).keys, return_index=True, return_inverse=True)
        codes, looks = ranks[codes], [looks[at] for at in first]
    rows = design.by_entry(len(codes))
    check_lengths(entered=len(codes), design=len(rows))
    if (design.over_time or design.in_order_of_entry) and (earlier := np.diff(codes[rows]) < 0).any():
        before, at = rows[earlier.argmax() :][:2].tolist()
        raise ValueError(
            f"{source} holds {show(looks[codes[at]])} in {source.place(at)}, after {show(looks[codes[before]])}. With "
            "this design, the rows must be in order of time, or `entered` must agree with its `order`."
        )
    return codes.astype(np.int16), looks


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
