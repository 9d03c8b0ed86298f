"""Test every metric in every arm and segment, from the rows or from their sums, wherever the table is."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base import ATTRITION_REMEDY, check_entry_order, check_gaps, split_arms
from .._data import (
    FEWER_COVARIATES,
    MOST_INDICATORS,
    PIECE_ROWS,
    ChangedError,
    Measured,
    NeedsRowsError,
    Stream,
    as_frame,
    open_stream,
    show,
    show_all,
)
from .._draws import grouped_size
from .._runtime import check_memory, check_room, gathering, warn
from .._scores import check_classifier, classifies
from .._typing import Label
from ..exceptions import DataWarning, NoComparisonError, PowerWarning
from ..frames import _Columns as Columns
from ..frames import _find_columns as find_columns
from ..two_arm import RandomizationTest
from ._checks import Assignment
from ._notes import Notes, in_readout_words
from ._request import Request
from ._rows import Place, Row, as_data, batches, infer_rows, row_test
from ._streamed import Passes, Surveyed, total_by_unit
from ._summed import Layout, SummedRows
from ._trial import Trial, read_trial, trial_of_units

#: The working memory of an analysis of rows, at its peak: for each row, and for each of its cells.
_ROW_BYTES, _CELL_BYTES = 400, 24


class Progress(NamedTuple):
    """A running experiment's latest `look` within its plan, how many it has had, and its place in the `plan`, in words.

    If it `needs_order`, its earlier looks repeat only while the rows keep their order.
    """

    look: Label
    n_looks: int
    plan: str
    needs_order: bool


class Findings(NamedTuple):
    """`caps` holds what each capped metric was clipped at.

    `linked` has the (metric, arm, column) whose segments share clusters, with any joint test that their effects differ.
    """

    layout: Layout
    rows: dict[Place, Row]
    assignment: Assignment
    notes: Notes
    caps: dict[Label, float]
    linked: dict[tuple[Label, Label, Label], float | None]
    categories: list[str]
    progress: Progress | None = None


def find(frame: Any, request: Request, test: RandomizationTest, verbose: bool) -> Findings:
    """Run a `request` with the settings of a `test`, whose seed is fixed."""
    request.check_order(frame)
    if (stream := open_stream(frame)) is None:
        return _in_memory(read_trial(*load(frame, request)), test)
    request, needed = _select(stream, request)
    if (collected := needed.collect_if_under(grouped_size(test.n_resamples))) is None:
        try:
            return _streamed(needed, request, test, verbose)
        except NeedsRowsError as error:
            reason = str(error)
        collected = _collect(needed, f"The data cannot be analysed in parts, because {reason}.")
    return _in_memory(read_trial(request, _columns(collected, stream, request)), test)


def load(frame: Any, request: Request) -> tuple[Request, Columns]:
    """Bring the columns of a request into memory."""
    request.check_order(frame)
    if (stream := open_stream(frame)) is None:
        frame, header = as_frame(frame, "frame")
        request = request.matched_to(header)
        return request, request.find_in(frame)
    request, needed = _select(stream, request)
    collected = _collect(needed, "The data cannot be analysed in parts, because `entered=` needs all rows at once.")
    return request, _columns(collected, stream, request)


def _select(stream: Stream, request: Request) -> tuple[Request, Stream]:
    request = request.matched_to(stream.header)
    positions = sorted(set(find_columns(request.columns, stream.header).values()))
    return request, stream.select([stream.header[at] for at in positions])


def _columns(collected: tuple[Any, Any], stream: Stream, request: Request) -> Columns:
    if (table := request.find_in(*collected)).n_blank:  # Such rows may be dropped only if they are blank throughout.
        return request.find_in(*_collect(stream, "Some rows are blank in every column that is used."))
    return table


def _collect(stream: Stream, reason: str) -> tuple[Any, Any]:
    n_rows = stream.n_rows
    n_bytes = n_rows * (_ROW_BYTES + _CELL_BYTES * len(stream.header))
    check_room(
        n_bytes,
        f"{reason} Collecting all {n_rows:,} rows",
        "Change the analysis so that it can run in parts, or analyse a random sample.",
    )
    return stream.read_whole()


def uses_learner(request: Request, test: RandomizationTest) -> bool:
    return bool(request.covariates) and test.outcome_model not in (None, "linear")


def _streamed(stream: Stream, request: Request, test: RandomizationTest, verbose: bool) -> Findings:
    passes = Passes(stream, test.n_jobs, verbose)
    if not request.design.knows_only_chances:
        raise NeedsRowsError("the design declares blocks, clusters, sizes or a probability for each row")
    for name, metric in request.metrics.items():
        if metric.test is not None:
            raise NeedsRowsError(f"the test of {show(name)} is not the default one")
        if metric.per != "unit" and (metric.quantile or metric.cap):
            raise NeedsRowsError(f"the metric {show(name)} needs a quantile of all rows")
    if request.unit is not None:
        units = total_by_unit(passes, request)
        return _in_memory(trial_of_units(request, units, request.design.of_units(None, units)), test)
    if uses_learner(request, test):
        raise NeedsRowsError("`outcome_model` is a learner, which needs all rows at once; 'linear' does not")
    _check_width(stream, len(request.covariates), len(request.covariates))
    surveyed = Surveyed(passes, request)
    if surveyed.many_levels and test.outcome_model is not None:
        _prefer_rows(stream, surveyed)
    _check_width(stream, len(request.covariates), sum(surveyed.widths))
    try:
        found = SummedRows(surveyed.layout, surveyed.parts_by, surveyed.widths, test, passes)
    except ChangedError:
        if stream.n_tasks == 1 or not surveyed.has_the_rows_of(Surveyed(passes, request)):
            raise
        raise NeedsRowsError("their rows move between parts from one pass to the next, as after a shuffle") from None
    for place, reason in found.refused.items():
        if place.by is None:
            raise NeedsRowsError(reason)
        found.rows[place] = Row.blank(f"The segment cannot be analysed in parts, because {reason}.")
    return Findings(surveyed.layout, found.rows, found.assignment, found.notes, {}, {}, surveyed.categories)


def _check_width(stream: Stream, n_covariates: int, n_encoded: int) -> None:
    """At its peak, a pass holds four copies of a piece's covariates as they are read, and three as they are encoded."""
    n_rows = min(stream.n_rows, PIECE_ROWS)
    what = f"The {n_encoded:,} encoded covariates of {n_rows:,} rows at a time"
    check_memory(8.0 * n_rows * n_encoded, what, FEWER_COVARIATES)
    check_room(8.0 * n_rows * (4 * n_covariates + 3 * n_encoded), what, FEWER_COVARIATES)


def _prefer_rows(stream: Stream, surveyed: Surveyed) -> None:
    """Random effects need the rows. If those do not fit in memory, say what is done instead."""
    reason, n_rows = f"{show_all(surveyed.many_levels)} has many levels", stream.n_rows
    try:
        check_memory(8.0 * n_rows * sum(surveyed.widths), "", "")  # For the check of balance.
        check_room(n_rows * (_ROW_BYTES + _CELL_BYTES * (len(stream.header) + sum(surveyed.widths))), "", "")
    except ValueError:
        warn(
            f"The covariate {reason}, and the rows do not fit in memory, so only its {MOST_INDICATORS} most common "
            "levels are adjusted for. The results are valid, but intervals may be longer than they could be.",
            PowerWarning,
        )
    else:
        raise NeedsRowsError(reason)


def _in_memory(trial: Trial, test: RandomizationTest) -> Findings:
    request, notes = trial.request, Notes()
    rows: dict[Place, Row] = {}
    layout = Layout(request, {name: one.labels for name, one in trial.columns.items()}, trial.control)
    check_learner(trial, test)
    assignment = Assignment.of_rows(trial, test._check_parameters())
    for by in [None, *request.by]:
        for code, segment in enumerate(layout.labels.get(by, [None])):
            places = [
                Place(by, segment, name, arm) for arm in trial.arms if arm != trial.control for name in trial.metrics
            ]
            own = trial if by is None else trial.take(trial.columns[by].codes == code)
            rows |= from_rows(own, places, test, notes)
    return findings_of(trial, layout, rows, assignment, notes, test)


def check_learner(trial: Trial, test: RandomizationTest) -> None:
    by_default = [one for name, one in trial.metrics.items() if trial.request.metrics[name].test is None]
    for one in by_default if classifies(test.outcome_model) else ():
        ratio = isinstance(one, Measured) and one.denominators is not None
        check_classifier(test.outcome_model, np.append(*one) if ratio else one.values)


def findings_of(
    trial: Trial, layout: Layout, rows: dict[Place, Row], assignment: Assignment, notes: Notes, test: RandomizationTest
) -> Findings:
    _check_missing_events(trial, notes)
    data, linked = trial.everyone, {}
    for metric in trial.metrics.values():
        if isinstance(metric, Measured):
            check_entry_order(replace(data, Y=metric.values))
    for by in (by for by in trial.request.by if data.design.splits_clusters(data.A, trial.columns[by].codes)):
        for place in (place for place in rows if place.by is None):
            own = row_test(trial, place.metric, place.arm, test)
            with gathering():  # The rows have given these cautions.
                found = own._compare_segments(own._transformed(as_data(trial, place.metric)), trial.columns[by].codes)
            linked[place.metric, place.arm, by] = found
    return Findings(layout, rows, assignment, notes, trial.caps, linked, data.covariates.categories)


def _check_missing_events(trial: Trial, notes: Notes) -> None:
    """A unit's total hides which of its events have no value, so the tests' own check cannot see that."""
    for arm in [arm for arm in trial.arms if arm != trial.control and trial.partial_gaps]:
        law, observed, units, *_ = split_arms(trial.everyone, arm, trial.control)
        for name, events in trial.partial_gaps.items():
            absent, rows = np.nonzero(events * (units >= 0))
            with notes.about([Place(None, None, name, arm)]):
                check_gaps(
                    absent == 1, units[rows], law, law.probabilities, observed, ATTRITION_REMEDY, events[absent, rows]
                )
                if trial.request.metrics[name].per == "unit":
                    warn("Events without a value add nothing to their units' totals, as if they were 0.", DataWarning)


def from_rows(trial: Trial, places: list[Place], test: RandomizationTest, notes: Notes) -> dict[Place, Row]:
    """Test some rows of one segment. If there is nothing to compare, that is an error only for everyone."""
    rows: dict[Place, Row] = {}
    present = np.flatnonzero(np.bincount(trial.columns[trial.request.treatment].codes))
    for arm in dict.fromkeys(place.arm for place in places):
        in_arm = {place.metric: place for place in places if place.arm == arm}
        for batch in batches(trial, list(in_arm)):
            with notes.about(own := [in_arm[name] for name in batch]):
                try:
                    if not np.isin([trial.arms.index(arm), trial.arms.index(trial.control)], present).all():
                        raise NoComparisonError("The segment has no rows of this arm, or none of the control.")
                    found = infer_rows(trial, batch, arm, test)
                except NoComparisonError as error:
                    if own[0].by is None:
                        raise
                    found = [Row.blank(in_readout_words(str(error)))] * len(batch)
            rows |= zip(own, found, strict=True)
    return rows
