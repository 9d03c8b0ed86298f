"""Find the period in which each unit starts treatment."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._data import Source, distinct_cells, find_label, fold, is_number, period_keys, says_no_value, show
from .._runtime import warn
from .._typing import Array, Label
from ..exceptions import DataWarning
from ._cells import Cells

_END_OF_TIME = re.compile(r"(?<![\d.:])9999(?![\d.])|^2262-04-11")  # A database's last date, and that of pandas.


def read_starts(name: Label, never: Label, cells: Cells) -> Array:
    """Return each unit's start, counted from 1, from a column of times."""
    column = cells.table[name].astype(object)
    codes, labels, source = distinct_cells(column, cells.table.source(name))
    dated = np.flatnonzero([not _means_never(label, never, cells.kind) for label in labels])
    if not len(dated):
        raise ValueError(f"{source} says that no unit is ever treated.")
    if never is None and (zero := find_label(0, labels.tolist())) is not None:
        raise ValueError(
            f"Unit {show(cells.units[cells.unit_of[codes == zero].min()])} has start 0 in column {name!r}. If 0 means "
            "never treated, pass `never=0`; if it is a period, pass `never=float('inf')`."
        )
    try:
        kind, found = cells.keys_beside_periods(labels[dated].tolist(), source.at(dated))
    except ValueError as error:
        raise ValueError(f"{error} If a value means never treated, pass it as `never=`.") from None
    if kind != cells.kind:
        raise ValueError(
            f"{source} holds {kind}, such as {show(labels[dated[0]])}, but column {cells.time!r} holds "
            f"{cells.kind}, such as {show(cells.periods[0])}. Write both the same way."
        )
    keys = np.full(len(labels) + 1, np.inf)
    keys[dated] = found
    rows = cells.unit_rows(name, keys[codes])
    starts = keys[codes[rows]]
    if (early := starts < cells.keys[0]).any():
        raise ValueError(
            f"Unit {show(cells.units[early.argmax()])} starts in {show(column[rows[early.argmax()]])}, before the "
            f"first period ({show(cells.periods[0])}), so its lags are unknown. If that value means never treated, "
            "pass it as `never=`."
        )
    if (starts > cells.keys[-1]).all():
        raise ValueError(f"Every start period in column {name!r} is after the last period, {show(cells.periods[-1])}.")
    if kind == "numbers" and cells.keys[-1] < 1e6 and (full := (starts >= 19_000_101) & (starts <= 20_981_231)).any():
        raise ValueError(
            f"Column {name!r} holds {starts[full.argmax()]:.0f}, which looks like a date, but column {cells.time!r} "
            f"holds {show(cells.periods[0])}. Write both the same way; or, if it means never treated, pass it "
            f"as `never=`."
        )
    end = cells.keys[-1] + (np.diff(cells.keys).min() / 2 if len(cells.keys) > 1 else 0)  # Nearer it than the next.
    if (inside := (starts < end) & ~np.isin(starts, cells.keys)).any():
        warn(
            f"Unit {show(cells.units[inside.argmax()])} starts in {show(column[rows[inside.argmax()]])}, which is not "
            f"one of the periods; {inside.sum():,} of {len(starts):,} units are like that. They count as "
            "untreated until the next period, which biases the estimate if the earlier outcome includes treated time. "
            "If it does, round the starts down, and pass `transition=1` to leave that period out.",
            DataWarning,
        )
    return np.where(starts > cells.keys[-1], np.inf, np.searchsorted(cells.keys, starts) + 1.0)


def _means_never(label: Any, never: Label, kind_of_periods: str) -> bool:
    if is_number(label):
        return label == np.inf or (never is not None and find_label(never, [label]) is not None)
    if says_no_value(label) or fold(str(label)) in ("never", "inf", "infinity"):
        return True
    if kind_of_periods != "numbers" and _END_OF_TIME.search(str(label)):
        return True
    if never is None:
        return False
    if fold(str(never)) == fold(str(label)):
        return True
    with suppress(ValueError):  # The same time or number, written in another way.
        (kind, keys), (own_kind, own_keys) = (period_keys([value], Source("")) for value in (never, label))
        return kind == own_kind and keys[0] == own_keys[0]
    return False


def infer_starts(on: Array, cells: Cells, clusters: Array | None, transition: int) -> Array:
    """Find each start from 0/1 values, pooling the rows of a cluster. `on` is NaN where a row is absent."""
    periods = np.arange(1, on.shape[1] + 1)
    first_on = np.where(on == 1, periods, on.shape[1] + 1).min(axis=1)
    if (off := (on == 0) & (periods > first_on[:, None])).any():
        raise ValueError(
            f"Treatment switches off for {cells.name(*np.argwhere(off)[0])}, but in a roll-out a unit stays treated. "
            "The frame is not a crossover either: a CrossoverDesign has two opposite sequences, in which every unit "
            "switches once, after the same period."
        )
    last_off = np.where(on == 0, periods, 0).max(axis=1)
    if clusters is not None:
        first_on = pd.Series(first_on).groupby(clusters).transform("min").to_numpy()
        if (mixed := last_off >= first_on).any():
            row = int(mixed.argmax())
            raise ValueError(
                f"Cluster {show(clusters[row])} has started treatment, but not {cells.name(row, last_off[row] - 1)}. "
                "All units of a cluster must start in the same period."
            )
        last_off = pd.Series(last_off).groupby(clusters).transform("max").to_numpy()
    hidden, ends = first_on - last_off - 1, first_on > on.shape[1]
    # A transition without rows hides just its own periods, in every unit that starts.
    if transition and (hidden[~ends] == transition).all() and (hidden[ends] <= transition).all():
        first_on = last_off + 1
    if (unclear := first_on > last_off + 1).any():
        row = int(unclear.argmax())
        raise ValueError(
            f"The frame has no row for {cells.name(row, last_off[row])}, so its start period is unknown. Pass a "
            "`start` column."
        )
    if on.shape[1] > 1 and set(first_on) == {1, on.shape[1] + 1}:
        warn(
            "`treatment` never changes within a unit, so the treated units are taken to be treated from the first "
            "period. If the column only marks the units that are ever treated, that is wrong. In either case, pass "
            "their starts as `start=` to be explicit.",
            DataWarning,
        )
    return np.where(first_on > on.shape[1], np.inf, first_on)
