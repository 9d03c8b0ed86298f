"""Test every metric in every arm, from the rows or from their sums, wherever the table is."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._condition import AllArms, Data
from .._inputs import Covariates
from .._learning import check_classifier
from .._runtime import check_room
from .._streams import Stream, open_stream
from .._sums import NeedsRowsError, Parts, PartsInMemory, SummedExperiment, large_rows
from .._typing import Array, Label
from ..frames import _find_columns as find_columns
from ..two_arm import RandomizationTest
from ._checks import Assignment, run_checks
from ._notes import Notes
from ._request import Request
from ._rows import Row, as_data, batches, infer_rows
from ._streamed import StreamedParts
from ._trial import Trial, read_trial

#: The working memory of an analysis of rows, measured at its peak: for each row, and for each of its cells.
_ROW_BYTES, _CELL_BYTES = 400, 24


class Findings(NamedTuple):
    """`rows` is keyed by (metric, arm)."""

    rows: dict[tuple[Label, Label], Row]
    checks: pd.DataFrame
    control: Label


class Analysis:
    """Runs a `request` with the settings of a `test`, whose seed is fixed. Its `notes` gather the rows' cautions."""

    def __init__(self, request: Request, test: RandomizationTest, shares: Mapping | None, verbose: bool) -> None:
        self._request, self._test, self._shares, self._verbose = request, test, shares, verbose
        self._resampling, self.notes = test._check_parameters(), Notes()

    def run(self, frame: Any) -> Findings:
        if (stream := open_stream(frame)) is None:
            return self._in_memory(read_trial(self._request, frame))
        positions = sorted(set(find_columns(self._request.columns, stream.header).values()))
        needed = stream.select([stream.header[at] for at in positions])
        if (collected := needed.collect_if_under(large_rows(self._resampling.n_resamples))) is None:
            try:
                return self._streamed(needed)
            except NeedsRowsError as error:
                reason = str(error)
            collected = _collect(needed, f"The data cannot be analysed in parts, because {reason}.")
        if self._request.find_in(*collected).n_blank:  # Such rows may be dropped only if they are blank throughout.
            collected = _collect(stream, "Some rows are blank in every column that is used.")
        return self._in_memory(read_trial(self._request, *collected))

    @property
    def _uses_learner(self) -> bool:
        return bool(self._request.covariates) and self._test.outcome_model not in (None, "linear")

    def _streamed(self, stream: Stream) -> Findings:
        if self._uses_learner:
            raise NeedsRowsError("`outcome_model` is a learner, which needs all rows at once; 'linear' does not")
        if not self._request.design.knows_only_chances:
            raise NeedsRowsError("the design declares blocks, clusters, sizes or a chance for each row")
        parts = StreamedParts(stream, self._request, self._resampling.n_jobs, self._verbose)
        rows, checks = self._from_sums(parts, parts.arms, parts.control, list(self._request.metrics), parts.name_row)
        return Findings(rows, checks, parts.control)

    def _in_memory(self, trial: Trial) -> Findings:
        """Sums serve what `RandomizationTest` would take from sums, so that both give the same numbers."""
        test, data, checks = self._test, trial.everyone, None
        rows: dict[tuple[Label, Label], Row] = {}
        for values, denominators in trial.metrics.values():
            check_classifier(test.outcome_model, values if denominators is None else np.append(values, denominators))
        if not (self._uses_learner or data.design.tells_rows_apart) and len(data.Y) >= large_rows(test.n_resamples):
            if not data.design.knows_only_chances:
                AllArms.of(data, trial.arms, trial.control)  # Checks the declared sizes.
            names = [name for name, one in trial.metrics.items() if not test._counts_ties(as_data(trial, one))]
            metrics = [trial.metrics[name] for name in names]
            parts = PartsInMemory(trial.codes, data.covariates.matrix, metrics, test.n_jobs)
            with suppress(NeedsRowsError):
                rows, checks = self._from_sums(parts, trial.arms, trial.control, names, data.name_unit)
        if checks is None:
            checks = run_checks(Assignment.of_rows(trial, self._resampling), self._shares)
        arms = [arm for arm in trial.arms if arm != trial.control]
        for batch in batches({name: one for name, one in trial.metrics.items() if (name, arms[0]) not in rows}):
            for arm in arms:
                with self.notes.about(list(batch), arm):
                    found = infer_rows(trial, list(batch.values()), arm, test)
                rows |= {(metric, arm): row for metric, row in zip(batch, found, strict=True)}
        return Findings({(name, arm): rows[name, arm] for name in trial.metrics for arm in arms}, checks, trial.control)

    def _from_sums(
        self, parts: Parts, arms: list[Label], control: Label, metrics: list[Label], name_row: Callable[[int], str]
    ) -> tuple[dict[tuple[Label, Label], Row], pd.DataFrame]:
        request, test, counts = self._request, self._test, parts.counts.sum(axis=0)
        coins, adjust = _coins(request, arms, control), self._test.outcome_model is not None
        summed = SummedExperiment(
            parts,
            arms.index(control),
            len(metrics),
            [False, True],
            coins,
            self._resampling,
            adjust,
            bool(request.covariates),
        )
        declared = None if not request.design.declares_shares else counts / counts.sum() if coins is None else coins
        balance = summed.covariate_totals() if request.covariates else None
        checks = run_checks(Assignment.of_groups(arms, counts, declared, balance, self._resampling), self._shares)
        questions, rows = [self._test._question._replace(relative=relative) for relative in (False, True)], {}
        for at, metric in enumerate(metrics):
            for code, arm in enumerate(arms):
                if arm != control:
                    with self.notes.about([metric], arm):
                        summed.check_gaps(at, code)
                    effect, lift = (
                        test._without_curve(test._conclude(summed.result(at, code, one), one, name_row))
                        for one in questions
                    )
                    rows[metric, arm] = Row(effect, lift, summed.n_rows(at, code))
        return rows, checks


def _coins(request: Request, arms: list[Label], control: Label) -> Array | None:
    """Check the arms' labels against the design, and return their chances if it tosses coins."""
    design = request.design.without_sizes()
    one_of_each = Data(None, Covariates(None, len(arms)), np.zeros(len(arms)), pd.Series(arms).to_numpy(), design)
    found = AllArms.of(one_of_each, arms, control)
    return found.plan.law.probabilities[0, found.codes] if found.plan.law.strata is None else None


def _collect(stream: Stream, reason: str) -> tuple[Any, Any]:
    n_rows = stream.count_rows()
    n_bytes = n_rows * (_ROW_BYTES + _CELL_BYTES * len(stream.header))
    check_room(n_bytes, f"{reason} Collecting all {n_rows:,} rows", "Remove that cause, or analyse a random sample.")
    return stream.collect()
