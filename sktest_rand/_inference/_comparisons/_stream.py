"""Make the passes over a stream, and test each metric in each pair of arms from the sums that they leave.

This serves experiments in which each row was randomized alike within a few blocks, with no outcome model or a linear
one. The statistic, the variance and the diagnostic are those of every other test of means.
"""

import math
from collections.abc import Hashable, Mapping
from functools import partial
from itertools import product

import numpy as np

from ..._data import NeedsRowsError, Parts
from ..._draws import Dealing, Draws, Permutation, Resampling, large_size
from ..._runtime import check_memory, child_seed
from ..._scores import ArmPair, Regression, sum_factors, sum_moments
from ..._typing import Array
from .._large_sample._means import with_large_sample
from .._large_sample._student import variance_reduction
from .._result import Finding, Guarantee
from .._statistics._inversion import Question, infer_linear
from .._statistics._ratio import Ratio
from .._statistics._unit_sums import Totals
from ._contrast import Contrast
from ._stream_sums import N_SUMS, Deal, StreamedComparison, sum_groups


class StreamedExperiment:
    """The sums for some `comparisons` on `n_metrics` metrics. A comparison is the cells of an `ArmPair`, by any key.

    `coins` is as for `ArmPair`. `balance` holds the cells of every block and arm, if the covariates' totals are wanted;
    without `adjust` they serve only that. `refused` gives the reason for each (key, metric) that needs its rows.
    """

    def __init__(
        self,
        parts: Parts,
        comparisons: Mapping[Hashable, Array],
        n_metrics: int,
        coins: Array | None,
        resampling: Resampling,
        adjust: bool,
        fixed_weights: bool,
        balance: Array | None,
    ) -> None:
        self._parts, self._counts, self._resampling = parts, parts.counts.sum(axis=0), resampling
        self._balance = [] if balance is None else self._with_two_arms(balance)
        self._pairs = {
            key: ArmPair(np.array(cells), self._counts[cells], coins, bool(self._counts[given].any(axis=1).sum() > 1))
            for key, given in comparisons.items()
            if (cells := self._with_two_arms(given)) and self._counts[cells].min() > 1
        }
        self._dealings = self._deal()
        self._check_size(2 * n_metrics)
        no_arguments = [None] * len(parts.counts)
        found = parts.total(sum_moments, no_arguments)
        self.regressions, self.refused = {}, {}
        for key, metric in product(comparisons, range(n_metrics)):
            try:
                self.regressions[key, metric] = self._regression(found, key, metric, adjust, fixed_weights)
            except NeedsRowsError as error:
                self.refused[key, metric] = str(error)
        if uneven := {key: one for key, one in self.regressions.items() if one.may_leave_out(found["range"])}:
            for key, own in parts.total(partial(sum_factors, regressions=uneven), no_arguments).items():
                uneven[key].settle(**own)
        self._adjusts = adjust and len(found["range"].low) > 0
        self._comparisons = {
            key: StreamedComparison(one, one.without_covariates() if self._adjusts else None)
            for key, one in self.regressions.items()
        }
        self._sums = self._sum_groups(found["range"].low)
        self._draws: dict[Hashable, tuple[Draws, Array]] = {}

    def _with_two_arms(self, cells: Array) -> list[list[int]]:
        """Keep the cells that have rows, in the blocks that have two or more of those."""
        return [own for block in cells if len(own := block[self._counts[block] > 0].tolist()) > 1]

    def _deal(self) -> dict[tuple[int, ...], Dealing]:
        """Return each dealing by its cells. With two arms, the balance check shares those of the comparison."""
        n_groups = large_size(self._resampling.n_resamples)
        dealings = {
            tuple(cells): Dealing(self._counts[cells], n_groups // len(self._balance)) for cells in self._balance
        }
        for pair in self._pairs.values():
            # A block gets its share of the groups, by its rows or by its weight, whichever gives it more.
            rows = pair.counts.sum(axis=1)
            weights = rows * pair.row_weights[:, 0]
            for cells, share in zip(
                pair.cells.tolist(), np.maximum(rows / rows.sum(), weights / weights.sum()), strict=True
            ):
                dealings[tuple(cells)] = Dealing(self._counts[cells], math.ceil(share * n_groups))
        return dealings

    def _dealings_of(self, key: Hashable) -> list[Dealing]:
        return [self._dealings[tuple(cells)] for cells in self._pairs[key].cells.tolist()]

    def _check_size(self, n_estimands: int) -> None:
        n_groups = sum(dealing.n_groups for key in self._pairs for dealing in self._dealings_of(key))
        try:  # Two parts' sums and their total are held at once.
            check_memory(3 * 8.0 * N_SUMS * n_estimands * n_groups, "", "")
        except ValueError:
            raise NeedsRowsError(
                f"{n_estimands:,} estimates in each of {n_groups:,} groups of rows take too much memory (groups are no "
                f"larger than an arm, and the smallest has {self._counts[self._counts > 0].min():,} rows)"
            ) from None

    def _regression(self, found: dict, key: Hashable, metric: int, adjust: bool, fixed_weights: bool) -> Regression:
        moments = [found.get((metric, cell)) for cell in self._pairs[key].cells.flat] if key in self._pairs else [None]
        if any(own is None or own.effective_rows < 2 for own in moments):
            raise NeedsRowsError(
                "an arm has a metric with an effective sample size below two rows, overall or in a phase"
            )
        return Regression(metric, self._pairs[key], moments, adjust, fixed_weights)  # type: ignore[arg-type]

    def _sum_groups(self, origin: Array) -> dict:
        deals = {
            cells: Deal(cells, np.bincount(one.arms).tolist(), {}, origin if list(cells) in self._balance else None)
            for cells, one in self._dealings.items()
        }
        for key, comparison in self._comparisons.items():
            for block, cells in enumerate(comparison.regression.pair.cells.tolist()):
                deals[tuple(cells)].comparisons[key] = comparison, block
        # Blocks are dealt independently. The first has one seed, whichever other arms and segments there are.
        blocks = {tuple(cells): at for pair in self._pairs.values() for at, cells in enumerate(pair.cells.tolist())}
        blocks = {tuple(cells): at for at, cells in enumerate(self._balance)} | blocks
        dealers = [
            one.dealers(self._parts.counts[:, cells], child_seed(self._resampling.seed, "dealing", blocks[cells]))
            for cells, one in self._dealings.items()
        ]
        return (
            self._parts.total(partial(sum_groups, deals=[*deals.values()]), list(zip(*dealers, strict=True)))
            if deals
            else {}
        )

    def _draws_of(self, key: Hashable) -> tuple[Draws, Array]:
        """Return the draws of a pair's groups, which are numbered cell by cell, and the block of each."""
        if key not in self._draws:
            dealings = self._dealings_of(key)
            arms, rounds = (
                np.concatenate(own) for own in zip(*((one.arms, one.rounds) for one in dealings), strict=True)
            )
            blocks = np.repeat(np.arange(len(dealings)), [one.n_groups for one in dealings])
            law = Permutation(arms, blocks * (rounds.max() + 1) + rounds, 2)
            self._draws[key] = Draws(law, arms, self._resampling, rotate=True), blocks
        return self._draws[key]

    def test(self, key: Hashable, metric: int, question: Question) -> Finding:
        """Test a metric's effect or its lift, on draws of groups."""
        comparison = self._comparisons[key, metric]
        found = self._sums[key, metric]
        draws, blocks = self._draws_of(key)
        groups = np.vstack([found[cell, question.relative] for cell in self._pairs[key].cells.flat])
        (sizes, sums), origin = comparison.unit_sums(groups, question.relative), comparison.origins[question.relative]
        contrast = Contrast(draws, comparison.weights, blocks, sizes, studentize=True)

        def around(effect: float) -> Ratio:
            return next(contrast.ratios([sums.shifted(effect - origin)], effect))

        # The rows' own residuals restore any digits that the moments lost to a large mean.
        left = Totals(sums.values, sums.values, np.bincount(2 * blocks + draws.observed, sums.values).reshape(-1, 2))
        estimate = comparison.equation(question.relative)._replace(start=origin, residuals=left).estimate
        outcomes, influence = found["outcomes"], found[question.relative]
        inference = infer_linear(around(question.null_effect), around, estimate, question.about(outcomes.extremes))
        result = Finding.of(inference, "", None, guarantee=Guarantee.AVERAGE)
        if not question.relative:
            reduction = variance_reduction(influence, found["plain"]) if self._adjusts else 0.0
            result = result.with_estimate(variance_reduction=reduction)
        return with_large_sample(result, outcomes, influence and influence._replace(estimate=estimate), question)

    def covariate_totals(self) -> tuple[Array, Array]:
        """Return the covariates' totals in each block's first round of groups, and the groups' cells."""
        totals, homes = [], []
        for cells in map(tuple, self._balance):
            first = self._dealings[cells].rounds == 0
            totals.append(np.vstack([self._sums["covariates"][cell] for cell in cells])[first])
            homes.append(np.array(cells)[self._dealings[cells].arms[first]])
        return np.vstack(totals), np.concatenate(homes)
