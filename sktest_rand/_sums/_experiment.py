"""Make the passes over an experiment's parts, and test each metric in each arm from the sums.

This serves experiments in which each row was randomized alike, with no outcome model or a linear one. The estimate,
the statistic and the large-sample test are those of `_comparisons`, and `tests/sums` holds the two to each other.
"""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np

from .._condition import ATTRITION_REMEDY, check_gaps
from .._engine import Counted, Dealing, Draws, Resampling, large_size
from .._large_sample import with_evidence
from .._report import AVERAGE, Result
from .._runtime import check_memory, child_seed
from .._statistics import Question, infer_linear
from .._typing import Array
from ._evidence import evidence_of
from ._groups import MOST_SUMS, Deal, sum_groups
from ._moments import sum_moments
from ._parts import NeedsRowsError, Parts
from ._regression import Regression, sum_leverages
from ._statistic import ratios_of


def large_rows(n_draws: int) -> int:
    """The number of rows from which groups hold two or more."""
    return 2 * large_size(n_draws)


class SummedExperiment:
    """The sums for comparing each arm with the `control` on `n_metrics` metrics. Each pair of arms has its own groups.

    `scales` holds False for effects and True for lifts. `coins` are the arms' chances, or None if their sizes were
    fixed. Without `adjust`, the covariates serve only the `balance` check.
    """

    def __init__(
        self,
        parts: Parts,
        control: int,
        n_metrics: int,
        scales: Sequence[bool],
        coins: Array | None,
        resampling: Resampling,
        adjust: bool = True,
        balance: bool = False,
    ) -> None:
        self._counts, self._control, self._coins, self._resampling = (
            parts.counts.sum(axis=0),
            control,
            coins,
            resampling,
        )
        n_parts, n_arms = parts.counts.shape
        pairs = [(control, arm) for arm in range(n_arms) if arm != control]
        self._everyone = (control, *(arm for _, arm in pairs))
        self._dealings = {
            arms: Dealing(self._counts[list(arms)], large_size(resampling.n_resamples))
            for arms in pairs + [self._everyone] * balance
        }
        self._check_size(n_metrics * len(scales))
        found = parts.total(sum_moments, [n_arms] * n_parts)
        self._outcomes = found["outcomes"]
        self._regressions = {
            (metric, pair[1]): self._regression(found, metric, pair, adjust)
            for metric in range(n_metrics)
            for pair in pairs
        }
        if uneven := {key: one for key, one in self._regressions.items() if one.may_leave_out(found["bounds"])}:
            for key, leverages in parts.total(partial(sum_leverages, regressions=uneven), [None] * n_parts).items():
                uneven[key].settle(leverages)
        self._estimands = {
            key: {scale: one.estimand(scale) for scale in scales} for key, one in self._regressions.items()
        }
        deals = [
            Deal(
                arms,
                np.bincount(dealing.arms).tolist(),
                [(one, self._estimands[key]) for key, one in self._regressions.items() if one.arms == arms],
                found["bounds"].low if balance and arms == self._everyone else None,
            )
            for arms, dealing in self._dealings.items()
        ]
        seed = child_seed(resampling.seed, "dealing")
        dealers = (dealing.dealers(parts.counts[:, arms], seed) for arms, dealing in self._dealings.items())
        self._sums = parts.total(partial(sum_groups, deals=deals), list(zip(*dealers, strict=True)))
        self._draws = {
            pair: Draws(self._dealings[pair].law, self._dealings[pair].arms, resampling, rotate=True) for pair in pairs
        }

    def _check_size(self, n_estimands: int) -> None:
        if self._counts.min() < 2:
            raise NeedsRowsError("an arm has a single row")
        n_groups = sum(dealing.n_groups for dealing in self._dealings.values())
        what = f"its smallest arm has {self._counts.min():,} rows, and {n_estimands:,} estimates in {n_groups:,} groups"
        try:  # Two parts' sums and their total are held at once.
            check_memory(3 * 8.0 * MOST_SUMS * n_estimands * n_groups, what, "")
        except ValueError as error:
            raise NeedsRowsError(str(error).rstrip(". ")) from None

    def _regression(self, found: dict, metric: int, pair: tuple[int, int], adjust: bool) -> Regression:
        if any(self._outcomes.get((metric, arm)) is None for arm in pair):
            raise NeedsRowsError("a metric has no values in one of the arms")
        moments = [found["moments"][metric, arm] for arm in pair]
        return Regression(metric, pair, moments, self._counts[list(pair)].sum(), adjust)

    def n_rows(self, metric: int, arm: int) -> int:
        """How many of the arm's rows have a value of the metric."""
        return int(self._regressions[metric, arm].counts[1])

    def check_gaps(self, metric: int, arm: int) -> None:
        """Warn if the metric is missing more often in one of the two arms."""
        present = self._regressions[metric, arm].counts.astype(np.int64)
        copies = np.append(present, self._counts[[self._control, arm]] - present)
        absent, arms = np.array([False, False, True, True])[copies > 0], np.array([0, 1, 0, 1])[copies > 0]
        law = Counted.in_strata(copies[copies > 0], arms, np.zeros_like(arms), 2)
        check_gaps(absent, np.arange(len(arms)), law, law.probabilities, arms, ATTRITION_REMEDY)

    def result(
        self, metric: int, arm: int, question: Question, hypothesis: str = "", conditioning: Hashable = None
    ) -> Result:
        """Return what `compare_means` would, on draws of groups."""
        pair, regression = (self._control, arm), self._regressions[metric, arm]
        estimand, counts = self._estimands[metric, arm][question.relative], self._counts[list(pair)]
        sums = [self._sums[pair, side, metric, question.relative] for side in pair]
        outcomes = [self._outcomes[metric, side] for side in pair]
        chances = counts if self._coins is None else self._coins[list(pair)]
        evidence = evidence_of(regression, estimand, outcomes, sums, chances, question.relative)
        factors = counts / (counts - 1) if self._coins is None else np.ones(2)
        around = ratios_of(self._draws[pair], np.hstack([side.groups.T for side in sums]), estimand, counts, factors)
        inference = infer_linear(
            around(question.null_effect), around, estimand.estimate, question.about(evidence.extremes)
        )
        details = {"n_units": sum(side.size for side in evidence.arms)}
        result = Result.of(inference, hypothesis, conditioning, guarantee=AVERAGE, details=details)
        return with_evidence(result, evidence, question)

    def covariate_totals(self) -> tuple[Array, Array]:
        """Return the covariates' totals in the groups of the first round, which are of one size, and their arms."""
        dealing = self._dealings[self._everyone]
        totals, first = np.hstack([self._sums[self._everyone, arm] for arm in self._everyone]), dealing.rounds == 0
        return totals[:, first].T, dealing.arms[first]
