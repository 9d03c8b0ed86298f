"""Read a table that is in memory as checked data."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._base import Data, find_control_arm
from .._data import Covariates, Measured, Source, check_indexes, check_lengths, ordered_labels, show, show_all
from .._draws import Look
from .._typing import Array, Label
from ..designs import _DesignView as DesignView
from ..frames import _Columns as Columns
from ._metric import Gaps, capped, measure, read_for_test
from ._request import Request
from ._units import Units, UnitTotals

MOST_LEVELS = 100


class Coded(NamedTuple):
    """A column of labels, as codes that index its ordered `labels`."""

    codes: Array
    labels: list[Label]

    def among(self, labels: list[Label]) -> "Coded":
        return Coded(np.array([labels.index(label) for label in self.labels])[self.codes], labels)


class EventValues(NamedTuple):
    """A metric that has a value for each event, and each event's row among the units."""

    values: Array
    rows: Array


@dataclass(frozen=True)
class Trial:
    """`everyone` has an outcome of 0 in every row, and its design has any phases as blocks. The `declared` one has not.

    `columns` holds the arms, the phases and the segments by their columns' names.
    """

    request: Request
    everyone: Data
    declared: DesignView
    metrics: dict[Label, Measured | EventValues]
    columns: dict[Label, Coded]
    control: Label
    caps: dict[Label, float] = field(default_factory=dict)
    #: As `Units.events`, for the metrics in which some unit has a total although some of its events have no value.
    partial_gaps: dict[Label, Array] = field(default_factory=dict)
    #: All columns of the metrics that have several, with a row for each of the metric's values.
    tables: dict[Label, Array] = field(default_factory=dict)
    look: Look | None = None  # The draws, if these are the rows at one look of a sequential test.

    @property
    def arms(self) -> list[Label]:
        return self.columns[self.request.treatment].labels

    def take(self, chosen: Array) -> "Trial":
        """Return the rows in a mask, whose design holds the arms of all others fixed."""
        data, rows = self.everyone, np.flatnonzero(chosen)
        design = data.design.rebuilt(rows) if data.design.is_simple else data.design.subset(data.A, chosen)
        metrics = {
            name: one.take(rows) if isinstance(one, Measured) else _events_of(one, chosen)
            for name, one in self.metrics.items()
        }
        columns = {name: Coded(codes[rows], labels) for name, (codes, labels) in self.columns.items()}
        tables = {
            name: table[chosen[one.rows] if isinstance(one := self.metrics[name], EventValues) else chosen]
            for name, table in self.tables.items()
        }
        return replace(self, everyone=data.take(rows, design), metrics=metrics, columns=columns, tables=tables)


def _events_of(events: EventValues, chosen: Array) -> EventValues:
    kept = chosen[events.rows]
    return EventValues(events.values[kept], (np.cumsum(chosen) - 1)[events.rows[kept]])


def read_trial(request: Request, table: Columns) -> Trial:
    check_indexes(frame=table.index, design=request.design.index)
    check_lengths(
        frame=len(table),
        design=request.design.n_rows if request.unit is None or request.design.tells_rows_apart else None,
    )
    table.complete(request.treatment)
    measured, caps = {}, {}
    for name, metric in request.metrics.items():
        measured[name] = one = measure(table, metric)
        missing = request.missing if metric.test is None else metric._inner.missing
        if missing == "raise" and (gaps := Gaps.find(one, table.source(metric._columns[0]))):
            gaps.refuse()
        if metric.cap is not None and metric.per != "unit":
            values, caps[name] = capped(one.values, metric.cap)
            measured[name] = one._replace(values=values)
    tables = {name: read_for_test(table, metric) for name, metric in request.metrics.items() if metric._width > 1}
    if request.unit is None:
        return replace(_trial(request, table, request.design, dict(measured), caps), tables=tables)
    units = Units.of(UnitTotals.of(table, request, list(measured.values())), request, table.source(request.unit).parts)
    of_events = units.ids.get_indexer(table[request.unit].to_numpy())  # It is -1 for units that are left out.
    trial, kept = trial_of_units(request, units, request.design.of_units(of_events, units)), of_events >= 0
    by_event = {
        name: EventValues(measured[name].values[kept], of_events[kept])
        for name, metric in request.metrics.items()
        if metric._needs_events
    }
    tables = {name: values[kept] for name, values in tables.items()}
    return replace(trial, metrics=trial.metrics | by_event, caps=caps | trial.caps, tables=tables)


def trial_of_units(request: Request, units: Units, design: DesignView) -> Trial:
    metrics: dict[Label, Measured | EventValues] = {}
    caps = {}
    for (name, metric), one in zip(request.metrics.items(), units.measured, strict=True):
        if metric.cap is not None and metric.per == "unit":
            values, caps[name] = capped(one.values, metric.cap)
            one = one._replace(values=values)
        metrics[name] = one
    trial = _trial(request, Columns(units.frame, units.frame.columns, origin=units.source), design, metrics, caps)
    events = dict(zip(metrics, units.events, strict=True))
    gaps = {name: own for name, own in events.items() if own[1][~np.isnan(metrics[name].values)].any()}
    return replace(trial, partial_gaps=gaps)


def _trial(
    request: Request, table: Columns, design: DesignView, metrics: dict[Label, Measured | EventValues], caps: dict
) -> Trial:
    columns = {
        name: Coded(
            *ordered_labels(table[name] if name == request.treatment else table.complete(name), table.source(name))
        )
        for name in request.labels
    }
    if request.known is not None:
        columns = {name: one.among(request.known[name]) for name, one in columns.items()}
    control = check_labels(request, {name: one.labels for name, one in columns.items()})
    X = pd.DataFrame({name: table[name] for name in request.covariates}, copy=False) if request.covariates else None
    covariates = Covariates(X, len(table), source=table.source(request.treatment))
    covariates.balance_is_checked = True  # The readout has this among its checks.
    data = Data(X, covariates, np.zeros(len(table)), table[request.treatment].to_numpy(), design)
    if request.phases is not None:
        data = replace(data, design=design.within(columns[request.phases].codes).weighted_by_precision())
    return Trial(request, data, design, metrics, columns, control, caps)


def check_labels(request: Request, labels: dict[Label, list[Label]]) -> Label:
    """Check the distinct labels of the arms, the phases and the segments, and return the control's."""
    arms, source = labels[request.treatment], Source(f"Column {request.treatment!r}")
    if len(arms) < 2:
        raise ValueError(f"{source} has only one arm, {show(arms[0])}, so there is nothing to compare.")
    if (control := find_control_arm(arms, request.control)) is None:
        raise ValueError(f"{source} has the arms {show_all(arms)}. Name the control with `control=`.")
    for name in request.by:
        if len(labels[name]) > MOST_LEVELS:
            raise ValueError(
                f"Column {show(name)} of `by` has {len(labels[name]):,} values, above the limit of {MOST_LEVELS} "
                "segments. Group them first, as pandas.qcut does."
            )
    return control
