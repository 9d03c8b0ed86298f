"""The readout of a running experiment: every row is a sequential test, at an equal share of the level."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data import show
from .._draws import Look, Resampling, Stages, signs
from .._runtime import gathering, issue, warn
from .._typing import Array, Label
from ..exceptions import AssumptionWarning
from ..frames import _Columns as Columns
from ..sequential import _Monitor as Monitor
from ..sequential import _read_entry as read_entry
from ..sequential import _Schedule as Schedule
from ..sequential import _units_so_far as units_so_far
from ..two_arm import RandomizationTest
from ._checks import Assignment
from ._findings import Findings, Progress, check_learner, findings_of, from_rows, load
from ._notes import Notes
from ._request import Request
from ._rows import Place, Row, as_data, look_at, row_test
from ._summed import Layout
from ._table import places_in_order
from ._trial import EventValues, Trial, read_trial

_FINAL = (
    "Every look takes a time to an event as known when its row entered. If follow-up went on after that, the earlier "
    "looks change between readouts, which makes the test invalid. Use SequentialTest, which takes each look's outcomes."
)


def follow(frame: Any, request: Request, test: RandomizationTest, schedule: Schedule) -> Findings:
    """Replay every look within the plan, and report the latest."""
    request, table = load(frame, request)
    whole = read_trial(request, table)
    check_learner(whole, test)
    layout = Layout(request, {name: one.labels for name, one in whole.columns.items()}, whole.control)
    entered, looks = read_entry(table.complete(request.entered), table.source(request.entered), request.design)
    _check_new_rows(whole, of_units := _of_units(request, table, entered), looks)
    fractions = schedule.fractions(np.cumsum(np.bincount(of_units, minlength=len(looks))))
    if len(looks) > 1 and any(
        one.test is not None and one._inner._changes_with_follow_up for one in request.metrics.values()
    ):
        warn(_FINAL, AssumptionWarning)
    places = places_in_order(layout)
    alpha = (test._question.alpha or 0.05) / len(places)
    monitors, parts = (
        {place: Monitor(alpha) for place in places},
        _Parts(replace(request, known=layout.labels), table, test._check_parameters()),
    )
    allowances = {n_tails: schedule.allowances(fractions, n_tails) for n_tails in (1, 2)}
    for look in range(len(fractions)):
        parts.cut(entered, look)
        for place, monitor in monitors.items():
            if len((trial := parts[place]).everyone.Y):
                own, draws = row_test(trial, place.metric, place.arm, test), look_at(trial, place.metric)
                assert draws is not None
                allowance = allowances[len(signs(own._question.alternative))][look]
                monitor.look(looks[look], own, as_data(trial, place.metric), draws, allowance)
            else:
                monitor.skip(looks[look], "The segment has no rows yet.")
    notes, complete = Notes(), fractions[-1] == 1
    rows = {place: _latest(parts[place], place, test, monitors[place], complete, notes) for place in places}
    if n_later := len(looks) - len(fractions):
        issue([schedule.overrun(looks[len(fractions) - 1], n_later)])
    stopped_at = {place: monitor.stopped_at for place, monitor in monitors.items()}
    found = findings_of(whole, layout, rows, Assignment.of_rows(whole, test._check_parameters()), notes, test)
    progress = Progress(looks[len(fractions) - 1], str(schedule), float(fractions[-1]), stopped_at)
    return found._replace(caps=parts.trial.caps, progress=progress)


class _Parts:
    """The data of each row of the readout at one look, with the draws that it shares with its other looks."""

    trial: Trial

    def __init__(self, request: Request, table: Columns, resampling: Resampling) -> None:
        self._request, self._table, self._resampling = request, table, resampling
        self._stages: dict[tuple, Stages] = defaultdict(Stages)

    def cut(self, entered: Array, look: int) -> None:
        """Read the rows so far as a table of their own, so that totals, caps and encodings know nothing later."""
        request, rows = self._request, np.argsort(entered, kind="stable")[: np.count_nonzero(entered <= look)]
        request, table = replace(request, design=request.design.so_far(rows)), self._table.take(rows)
        with gathering():  # The whole table has given these cautions.
            self.trial = read_trial(request, table)
        self._entered = _of_units(request, table, entered[rows])
        self._segments: dict[tuple, Trial] = {}

    def __getitem__(self, place: Place) -> Trial:
        if (segment := place[:2]) not in self._segments:
            self._segments[segment] = self._segment(*segment)
        trial = self._segments[segment]
        if (look := trial.look) is None:
            return trial
        of_events = isinstance(trial.metrics[place.metric], EventValues)
        return replace(trial, look=replace(look, stages=self._stages[segment, place.arm, of_events]))

    def _segment(self, by: Label, segment: Label) -> Trial:
        trial, entered = self.trial, self._entered
        if by is not None:
            chosen = trial.columns[by].codes == trial.columns[by].labels.index(segment)
            if not chosen.any():
                return replace(trial, everyone=replace(trial.everyone, Y=np.zeros(0)))
            trial, entered = trial.take(chosen), entered[chosen]
        look = Look.of(self._resampling, entered, trial.arms, Stages())
        return replace(trial, everyone=units_so_far(trial.everyone, entered), look=look)


def _of_units(request: Request, table: Columns, entered: Array) -> Array:
    """A unit enters with its first event. Units are in the order of their ids."""
    if request.unit is None:
        return entered
    return pd.Series(entered).groupby(table[request.unit].to_numpy()).min().to_numpy()


def _latest(trial: Trial, place: Place, test: RandomizationTest, monitor: Monitor, complete: bool, notes: Notes) -> Row:
    """The latest look's estimates and repeated intervals, beside the p-value of all looks."""
    verdict = monitor.verdicts[-1]
    if not len(trial.everyone.Y):
        return Row.blank("The segment has no rows within the plan.")
    row = from_rows(trial, [place], test.set_params(confidence_level=verdict.confidence_level), notes)[place]
    effect = monitor.conclude(verdict.repeated(row.effect), complete, latest_only=True)
    return row._replace(effect=effect, lift=verdict.repeated(row.lift))


def _check_new_rows(trial: Trial, entered: Array, looks: list[Label]) -> None:
    """The number of rows sets each one's share of the level, so it should be the same at every look."""
    for name in [trial.request.treatment, *trial.request.by]:
        codes, labels = trial.columns[name]
        if (first := pd.Series(entered).groupby(codes).min()).any():
            warn(
                f"{show(labels[first.idxmax()])} in column {show(name)} first appears at look "
                f"{show(looks[first.max()])}. It adds rows to the readout, so each row now has a smaller share of the "
                "significance level than in any readout before that look. Do not rely on a rejection in an earlier "
                "readout unless `stopped_at` still shows it.",
                AssumptionWarning,
            )
