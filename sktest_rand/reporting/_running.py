"""The readout of a running experiment: every row is a sequential test, at an equal share of the level."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._base import read_entry, units_so_far
from .._data import is_lazy, show
from .._draws import Look, Resampling, Stages
from .._runtime import child_seed, gathering, issue, warn
from .._typing import Array, Label
from ..exceptions import AssumptionWarning
from ..frames import _Columns as Columns
from ..sequential import SequentialTest
from ..two_arm import RandomizationTest
from ._checks import Assignment
from ._findings import Findings, Progress, check_learner, findings_of, from_rows, load, uses_learner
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
_EVENTS_OF_ONE = (
    "The plan counts the events of the first metric. If treatment changes those, the share of the level at each look "
    "depends on the assignment, so the other metrics' p-values are valid only in large samples. A plan by `n_units` or "
    "`n_looks` is exact for all."
)


def follow(frame: Any, request: Request, test: RandomizationTest, plan: SequentialTest, final: bool) -> Findings:
    """Replay every look within the `plan`, and report the latest."""
    request, table = load(frame, request)
    whole, resampling = read_trial(request, table), test._check_parameters()
    check_learner(whole, test)
    layout = Layout(request, {name: one.labels for name, one in whole.columns.items()}, whole.control)
    entered, looks = read_entry(table.complete(request.entered), table.source(request.entered), request.design)
    _check_new_rows(whole, of_units := _of_units(request, table, entered), looks)
    if len(looks) > 1 and any(
        one.test is not None and one._inner._changes_with_follow_up for one in request.metrics.values()
    ):
        warn(_FINAL, AssumptionWarning)
    if plan.n_events is not None and len(request.metrics) > 1:
        warn(_EVENTS_OF_ONE, AssumptionWarning)
    # The draws follow what the rows hold when they enter. Totals, caps and clusters can tell rows apart later on.
    differ_later = request.design.declares_units or any(one.cap for one in request.metrics.values())
    reordered = is_lazy(frame) or request.unit is not None or (request.design.is_simple and differ_later)
    order = _by_contents(request, table, entered, resampling.seed) if reordered else np.argsort(entered, kind="stable")
    places, notes = places_in_order(layout), Notes()
    parts = _Parts(replace(request, known=layout.labels), table.take(order), entered[order], order, resampling)
    course = plan._course(looks, np.cumsum(np.bincount(of_units, minlength=len(looks))).tolist(), final, len(places))
    course.follow(lambda look: parts.at(look, places, test))
    issue(course.cautions())
    rows = dict.fromkeys(places, Row.blank("The segment has no rows within the plan."))
    for place in places:  # The latest look's estimates and repeated intervals stand beside the p-value of all looks.
        monitor = course.monitors[place]
        row, verdict = rows[place], monitor.verdicts[-1]
        if len((trial := parts[place]).everyone.Y):
            row = from_rows(trial, [place], verdict.at_own_level(test), notes)[place]
        question = (request.metrics[place.metric].test or test)._question
        effect = monitor.conclude(verdict.repeated(row.effect, question), course.complete, latest_only=True)
        effect = replace(effect, details=effect.details | {"conditional_power": verdict.conditional_power})
        rows[place] = row._replace(effect=effect, lift=verdict.repeated(row.lift, question))
    found = findings_of(whole, layout, rows, Assignment.of_rows(whole, resampling), notes, test)
    needs_order = not reordered and (uses_learner(request, test) or any(one.test for one in request.metrics.values()))
    progress = Progress(course.latest, len(looks), _in_words(course, final), needs_order)
    return found._replace(caps=parts.trial.caps, progress=progress)


def _in_words(course: Any, final: bool) -> str:
    schedule, fraction = course.schedule, course.fractions[-1]
    if schedule.open_ended:
        words = f"at {fraction:.0%} of the expected {schedule}, in an open-ended plan"
    else:
        words = f"at {min(fraction, 1):.0%} of the planned {schedule}"
    words += " of the first metric" * (schedule.measure == "events")
    ended = final and not schedule.ends_at(fraction)
    return words + ". It is the final look, which is valid only if the results were not the reason for ending" * ended


def _by_contents(request: Request, table: Columns, entered: Array, seed: int) -> Array:
    """Order the rows by look, and within each look at random, in a way that their values alone decide."""
    columns = [table[name] for name in request.columns if name in table and name != request.unit]
    # A later look may bring a missing value, which turns whole numbers into floats.
    numbers = [column.astype(float) for column in columns if column.dtype.kind in "biuf"]
    labels = [column for column in columns if column.dtype.kind not in "biuf"]
    labels += [] if request.unit is None else [table[request.unit]]
    labels += [pd.Series(own) for own in map(request.design.by_row, ("blocks", "clusters", "p")) if own is not None]
    with np.errstate(over="ignore"):  # A query's sums vary in their last digits, so those only break ties.
        keys = numbers, labels + [column.astype(np.float32) for column in numbers]
    hashes = [pd.util.hash_pandas_object(pd.concat(own, axis=1, ignore_index=True), index=False) for own in keys if own]
    order = np.lexsort((*hashes, entered))
    by_look = enumerate(np.split(order, np.cumsum(np.bincount(entered))[:-1]))
    return np.concatenate([np.random.default_rng(child_seed(seed, "rows", at)).permutation(own) for at, own in by_look])


class _Parts:
    """The data of each row of the readout at one look, with the draws that it shares with its other looks.

    The `table` is in order of the looks at which its rows `entered`. The design knows them by their `positions`.
    """

    trial: Trial

    def __init__(
        self, request: Request, table: Columns, entered: Array, positions: Array, resampling: Resampling
    ) -> None:
        self._request, self._table, self._resampling = request, table, resampling
        self._of_rows, self._positions = entered, positions
        self._sources: dict[tuple, dict] = defaultdict(dict)
        self._stages: dict[Place, Stages] = {}

    def at(self, look: int, places: list[Place], like: RandomizationTest) -> dict[Any, Any]:
        """Read the rows so far as a table of their own, so that totals, caps and encodings know nothing later."""
        request, rows = self._request, np.flatnonzero(self._of_rows <= look)
        request, table = replace(request, design=request.design.so_far(self._positions[rows])), self._table.take(rows)
        with gathering():  # The whole table has given these cautions.
            self.trial = read_trial(request, table)
        self._entered = _of_units(request, table, self._of_rows[rows])
        self._segments: dict[tuple, Trial] = {}
        return {
            place: (
                row_test(own, place.metric, place.arm, like),
                as_data(own, place.metric),
                look_at(own, place.metric),
            )
            if len((own := self[place]).everyone.Y)
            else "The segment has no rows yet."
            for place in places
        }

    def __getitem__(self, place: Place) -> Trial:
        if (segment := place[:2]) not in self._segments:
            self._segments[segment] = self._segment(*segment)
        trial = self._segments[segment]
        if (look := trial.look) is None:
            return trial
        sources = self._sources[segment, place.arm, isinstance(trial.metrics[place.metric], EventValues)]
        return replace(trial, look=replace(look, stages=self._stages.setdefault(place, Stages(sources))))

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
