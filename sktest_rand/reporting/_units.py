"""Total a table of events by randomized unit, whole or piece by piece."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._data import Measured, Source, as_labels, show, show_all
from .._runtime import check_room, warn
from .._typing import Array, Label
from ..exceptions import AssumptionWarning
from ..frames import _Columns as Columns
from ._request import Request
from ._survey import Text, numbers_and_text, read_covariate

_FEWEST_TO_JOIN = 2**20
_COPIES = 6  # Of the totals, at the peak of joining them.


class UnitTotals(NamedTuple):
    """Tables of totals, yet to be joined. Each is indexed by id, and its columns are (how to join, what, which).

    A column of labels has its first cell. The least and the greatest of its cells' hashes show whether they differ.
    """

    tables: list[pd.DataFrame]

    @classmethod
    def of(cls, table: Columns, request: Request, measured: Sequence[Measured]) -> "UnitTotals":
        rows = table.source(request.unit).rows
        columns: dict[tuple[str, str, Label], object] = {
            ("first", "row", 0): np.arange(len(table)) if rows is None else rows
        }
        columns["sum", "events", 0] = np.ones(len(table))
        for at, (values, denominators) in enumerate(measured):
            present = ~np.isnan(values)
            columns["sum", "value", at], columns["sum", "present", at] = values, present
            if denominators is not None:
                columns["sum", "denominator", at] = np.where(present, denominators, 0.0)
        for at, name in enumerate(_described(request)):
            column, source = table.complete(name) if name in request.labels else table[name], table.source(name)
            read = Text.of(column, source) if name in request.labels else read_covariate(column, source)
            if isinstance(read, Text):
                kind = "category" if isinstance(column.dtype, pd.CategoricalDtype) else "label"
                columns["first", kind, at], read = column.array, read.as_numbers()
            else:
                columns["sum", "number", at], columns["sum", "numbers", at] = read, ~np.isnan(read)
            columns["min", "spread", at] = columns["max", "spread", at] = read
        return cls([_join([pd.DataFrame(columns, pd.Index(table.complete(request.unit).to_numpy()))])])

    def merge(self, other: "UnitTotals") -> "UnitTotals":
        """Joining only once the later tables outgrow the first keeps the whole cost linear."""
        first, *rest = tables = self.tables + other.tables
        return UnitTotals([_join(tables)] if sum(map(len, rest)) > max(len(first), _FEWEST_TO_JOIN) else tables)


def _described(request: Request) -> list[Label]:
    return list(dict.fromkeys([*request.labels, *request.covariates]))


def _join(tables: list[pd.DataFrame], sort: bool = False) -> pd.DataFrame:
    n_bytes = _COPIES * 8.0 * sum(table.size for table in tables)
    check_room(n_bytes, "The totals of all units", "Total the events by unit in the query, and leave out `unit=`.")
    groups = pd.concat(tables).groupby(level=0, sort=sort)
    return pd.DataFrame({column: groups[[column]].agg(column[0]).iloc[:, 0] for column in groups.obj.columns})


class Units(NamedTuple):
    """One row for each unit, in the order of their `ids`. `source` places each at its first event.

    `events` holds how many events each unit has with a value of each metric, and how many without.
    """

    ids: pd.Index
    frame: pd.DataFrame
    measured: list[Measured]
    source: Source
    events: list[Array]

    @classmethod
    def of(cls, totals: UnitTotals, request: Request, parts: Sequence[str]) -> "Units":
        table = _join(totals.tables, sort=True)
        source = Source(f"Column {request.unit!r}", rows=table["first", "row", 0].to_numpy(), parts=parts)
        as_labels(table.index.to_series(), source)  # An id that is spelled in two ways would count as two units.
        if (mixed := _varies(table, 0)).any():
            _report_mixed(table.index, mixed, request, source)
            table, source = table[~mixed], source.at(np.flatnonzero(~mixed))
        columns = {name: _one_value(table, at, name, source) for at, name in enumerate(_described(request))}
        measured = [_totals(table, at, metric.per) for at, metric in enumerate(request.metrics.values())]
        present = [table["sum", "present", at].to_numpy(float) for at in range(len(measured))]
        events = [np.array([own, table["sum", "events", 0] - own]) for own in present]
        return cls(table.index, pd.DataFrame(columns).reset_index(drop=True), measured, source, events)

    def name_unit(self, row: int, shape: Iterable[int] = ()) -> str:
        return f"unit {show(self.ids[row])}"


def _varies(table: pd.DataFrame, at: int) -> Array:
    return (table["min", "spread", at] < table["max", "spread", at]).to_numpy()


def _report_mixed(ids: pd.Index, mixed: Array, request: Request, source: Source) -> None:
    found = f"{mixed.sum():,} of the {len(ids):,} units in column {show(request.unit)} ({show_all(ids[mixed][:4], 3)})"
    if request.mixed_units == "raise" or mixed.all():
        raise ValueError(
            f"{found} are seen in more than one arm; the first of them first appears in "
            f"{source.place(mixed.argmax())}. Check that this column is the unit of randomization, and how arms were "
            "logged. `mixed_units='omit'` leaves them out."
        )
    warn(
        f"{found} are seen in more than one arm, and are left out. That biases the results if treatment affects who is "
        "seen in two arms.",
        AssumptionWarning,
    )


def _one_value(table: pd.DataFrame, at: int, name: Label, source: Source) -> pd.Series:
    """Return each unit's label, or the mean of its numbers."""
    keys = [key for kind in ("label", "category") if (key := ("first", kind, at)) in table]
    if keys and ("sum", "numbers", at) in table and table["sum", "numbers", at].any():
        raise numbers_and_text(name)
    varies, labels = _varies(table, at), [table[key] for key in keys]
    if varies.any():
        unit = f"unit {show(table.index[varies.argmax()])}, which first appears in {source.place(varies.argmax())}"
        found = f"Column {show(name)} varies within {varies.sum():,} units, such as {unit}"
        if labels:
            raise ValueError(f"{found}. Give each unit the one value that it had when it was randomized.")
        warn(f"{found}. Their means are used, which biases the results if treatment affects them.", AssumptionWarning)
    if labels:  # Parts may store a column in different ways, and categories whose levels differ lose their type.
        joined = labels[0] if len(labels) == 1 else labels[0].astype(object).fillna(labels[1].astype(object))
        return joined.astype("category") if ("first", "category", at) in table else joined
    return table["min", "spread", at].where(~varies, table["sum", "number", at] / table["sum", "numbers", at])


def _totals(table: pd.DataFrame, at: int, per: str | None) -> Measured:
    """A mean over rows is a ratio of totals, since treatment may change how many rows a unit has.

    Treatment may then also change whether any of a unit's rows has a value, so a unit without one keeps totals of 0.
    """
    counts = table["sum", "present", at].to_numpy(float)
    keeps_all = per != "unit" and table["sum", "events", 0].max() > 1
    values = np.where((counts > 0) | keeps_all, table["sum", "value", at], np.nan)
    if ("sum", "denominator", at) in table:
        counts = table["sum", "denominator", at].to_numpy(float)
    elif per == "unit":
        return Measured(values, None)
    return Measured(values, np.where(np.isnan(values), np.nan, counts))
