"""Test the means of a table that is read in parts, for everyone and in each segment."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._base import ATTRITION_REMEDY, AllArms, Data, check_gaps
from .._data import Covariates, Parts
from .._draws import Counted
from .._inference import StreamedExperiment
from .._runtime import warn
from .._scores import Regression
from .._typing import Array, Label, UnitNames
from ..designs import _DesignView as DesignView
from ..exceptions import DataWarning
from ..two_arm import RandomizationTest
from ._checks import Assignment, Balance
from ._notes import Notes
from ._request import Request
from ._rows import Place, Row
from ._sample_ratio import Counts


class Layout(NamedTuple):
    """The ordered `labels` of the arms, the phases and the segments, by their columns' names.

    The cells of `Parts` are numbered by (segment, phase, arm), for the segments of one column `by` or for everyone.
    """

    request: Request
    labels: dict[Label, list[Label]]
    control: Label

    def shape(self, by: Label) -> tuple[int, ...]:
        return tuple(len(self.labels.get(name, [None])) for name in (by, self.request.phases, self.request.treatment))

    def cells(self, by: Label, codes: dict[Label, Array]) -> Array:
        """Combine the codes of each column."""
        first, *rest = self.request.cell_columns(by)
        cells = codes[first]
        for name in rest:
            cells = cells * len(self.labels[name]) + codes[name]
        return cells

    def outline(self, names: UnitNames) -> Data:
        """Data with one row of each arm, which stand for those of a stream. Its units have these `names`."""
        arms = self.labels[self.request.treatment]
        design = DesignView(self.request.design.rebuilt(np.arange(len(arms))).declared, (names, None))
        return Data(None, Covariates(None, len(arms)), np.zeros(len(arms)), pd.Series(arms).to_numpy(), design)

    def coins(self, outline: Data) -> Array | None:
        """Check the arms' labels against the design, and return their chances if it tosses coins."""
        found = AllArms.of(outline, self.labels[self.request.treatment], self.control)
        return found.plan.law.probabilities[0, found.codes] if found.plan.law.strata is None else None


class SummedRows:
    """Finds the rows of every metric, for everyone and in each segment. Those that need their data are `refused`."""

    def __init__(
        self,
        layout: Layout,
        parts_by: Callable[[Label], Parts],
        widths: list[int],
        test: RandomizationTest,
        names: UnitNames,
    ) -> None:
        self._layout, self._test, self._outline = layout, test, layout.outline(names)
        self._resampling, self._coins, request = test._check_parameters(), layout.coins(self._outline), layout.request
        self._widths = dict(zip(request.covariates, widths, strict=True))
        self.rows: dict[Place, Row] = {}
        self.refused: dict[Place, str] = {}
        self.notes = Notes()
        self.assignment = self._assignment(parts := parts_by(None), self._test_segments(None, parts))
        for by in request.by:
            self._test_segments(by, parts_by(by))

    def _test_segments(self, by: Label, parts: Parts) -> StreamedExperiment:
        layout, test, metrics = self._layout, self._test, self._layout.request.metrics
        arms = layout.labels[layout.request.treatment]
        cells = np.arange(parts.counts.shape[1]).reshape(layout.shape(by))
        control = arms.index(layout.control)
        others = [code for code in range(len(arms)) if code != control]
        comparisons = {
            (segment, arms[code]): own[:, [control, code]]
            for segment, own in zip(layout.labels.get(by, [None]), cells, strict=True)
            for code in others
        }
        coins = None if self._coins is None or layout.request.phases is not None else self._coins[[control, *others]]
        balance = cells[0][:, [control, *others]] if by is None and self._widths else None
        settings = coins, self._resampling, test.outcome_model is not None, test.fixed_weights, balance
        summed = StreamedExperiment(parts, comparisons, len(metrics), *settings)  # type: ignore[arg-type]
        questions = [test._question._replace(relative=relative) for relative in (False, True)]
        for key in comparisons:
            for at, metric in enumerate(metrics):
                place = Place(by, key[0], metric, key[1])
                if (key, at) in summed.refused:
                    self.refused[place] = summed.refused[key, at]
                    continue
                regression = summed.regressions[key, at]
                with self.notes.about([place]):
                    _check_rows(regression, parts.counts.sum(axis=0)[comparisons[key]].sum())
                effect, lift = (
                    test._without_curve(test._finish(summed.test(key, at, one), self._outline, one))
                    for one in questions
                )
                self.rows[place] = Row.of_means(effect, lift, regression.counts.sum(axis=0).astype(int).tolist())
        return summed

    def _assignment(self, parts: Parts, summed: StreamedExperiment) -> Assignment:
        request, labels = self._layout.request, self._layout.labels
        arms, table = labels[request.treatment], parts.counts.sum(axis=0).reshape(self._layout.shape(None)[1:])
        shares = table.sum(axis=0) / table.sum() if self._coins is None else self._coins
        declared = np.broadcast_to(shares, table.shape) if request.design.declares_shares else None
        balance = None
        if self._widths and (table > 0).sum(axis=1).max() > 1:
            balance = Balance.of_groups(*summed.covariate_totals(), len(arms), self._widths, self._resampling)
        return Assignment(Counts(arms, table, declared, labels.get(request.phases)), balance, len(table) > 1)


def _check_rows(regression: Regression, n_rows: int) -> None:
    """Warn of rows that cannot be compared, and if the metric is missing more often in one of the two arms."""
    counts, present = regression.pair.counts, regression.counts.astype(np.int64)
    if left_out := n_rows - counts.sum():
        warn(f"{left_out:,} rows are in phases that lack one of the two arms, and are not compared.", DataWarning)
    copies = np.array([present, counts - present])
    absent, blocks, arms = np.nonzero(copies)
    law = Counted.in_strata(copies[copies > 0], arms, blocks, 2)
    check_gaps(absent == 1, np.arange(len(arms)), law, law.probabilities, arms, ATTRITION_REMEDY)
