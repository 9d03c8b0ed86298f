"""Lee's trimming bounds ("Training, Wages, and Sample Selection"), and each unit's influence on them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._inference import (
    PRECISION,
    ArmRows,
    ConfidenceInterval,
    Events,
    Finding,
    Influence,
    Question,
    ScoreTest,
    StudentTest,
    UnitWeights,
    check_dominance,
    search_interval,
)
from .._typing import Array
from ._trial import AttritionTrial

#: The reporters that a cell should expect in an arm to be trimmed on its own, and to have its own level removed.
_OWN_TRIMMING, _OWN_LEVEL = 30, 4


class Bounds(NamedTuple):
    """The two ends of a range."""

    low: float
    high: float


def lowest_mean(values: Array, weights: Array, share: float) -> float:
    """The mean of the lowest `share` of the weight.

    Trimming is by rank, with a fractional last weight. Keeping all ties at a quantile would keep too many.
    """
    order = np.argsort(values)
    below = np.cumsum(weights[order]) - weights[order]
    return float(np.average(values[order], weights=np.clip(share * weights.sum() - below, 0, weights[order])))


class LeeBounds:
    """Bounds on the always-reporters' weighted average effect. `more` marks the rows of the arm that reports more.

    That arm's reporters are trimmed to the other arm's rate of response. Rows count by the inverse of their `chances`
    of treatment, or of control. `partitions` go from coarse to fine: cells of the covariates, blocks, and the two
    crossed. Large parts of the finest are trimmed on their own. Response rates in small ones are mostly noise, so
    those are trimmed together, within any large cell of the covariates, after removing the finest level that is known.
    """

    def __init__(self, trial: AttritionTrial, more: Array, chances: Array, partitions: Sequence[Array]) -> None:
        self._trial, self._more, self._seen = trial, more, trial.reported
        self.weights = trial.row_weights / np.where(trial.treated, chances, 1 - chances)
        self._rates = np.array([np.average(self._seen[arm], weights=self.weights[arm]) for arm in (more, ~more)])
        strata, smaller = np.zeros(len(more), np.int64), np.minimum(chances, 1 - chances)
        outcomes = np.where(self._seen, trial.outcomes - trial.outcomes[self._seen & ~more].mean(), 0.0)
        if any(parts.any() for parts in partitions):
            coarse, fine = partitions[0], partitions[-1]
            large = self._expected(fine, smaller) >= _OWN_TRIMMING
            wide = self._expected(coarse, smaller * ~large) >= _OWN_TRIMMING
            strata = np.select([large, wide], [fine + coarse.max() + 2, coarse + 1], 0)
            fewer = np.where(more == trial.treated, 1 - chances, chances)
            outcomes = outcomes - self._levels(outcomes, fewer, partitions) * ~large
            outcomes = outcomes - self._small_block_levels(outcomes, fewer)
        self._strata = np.split(np.argsort(strata, kind="stable"), np.cumsum(np.bincount(strata))[:-1])
        # If controls are trimmed, the effect is what they exceed the treated by in the negated outcome.
        flip = 1 if (more == trial.treated).all() else -1
        low, self._low_influence = self._lower_bound(flip * outcomes)
        high, self._high_influence = self._lower_bound(-flip * outcomes)
        self.bounds = Bounds(low, max(-high, low))

    @property
    def share(self) -> float:
        """The other arm's rate of response over that of the arm that should report more."""
        return float(self._rates[1] / self._rates[0])

    def _expected(self, cells: Array, chances: Array) -> Array:
        """For each row, about how many randomized units of its cell report in an arm that has these `chances`."""
        first = np.unique(cells * self._trial.law.n_units + self._trial.units, return_index=True)[1]
        return self._rates.min() * np.bincount(cells[first], chances[first])[cells]

    def _levels(self, outcomes: Array, chances: Array, partitions: Sequence[Array]) -> Array:
        """The mean of the part's sure always-reporters, without the row's own randomized unit.

        Its expectation is the same in either arm, and no outcome of a unit that treatment made report enters it.
        """
        levels, weights = np.zeros(len(outcomes)), self._trial.row_weights * (self._seen & ~self._more)
        for parts in filter(np.any, partitions):
            own = np.unique(parts * self._trial.law.n_units + self._trial.units, return_inverse=True)[1]
            total, size = (
                np.bincount(parts, v)[parts] - np.bincount(own, v)[own] for v in (weights * outcomes, weights)
            )
            usable = (self._expected(parts, chances) >= _OWN_LEVEL) & (size > 1e-9)
            levels = np.where(usable, total / np.where(usable, size, 1), levels)
        return levels

    def _small_block_levels(self, outcomes: Array, chances: Array) -> Array:
        """What the block's other units in the untrimmed arm predict, where a block is too small to expect reporters.

        Those that did not report count as 0. With two such units, the expectation is then again the same in either arm.
        """
        trial, sure = self._trial, self._seen & ~self._more
        if trial.law.strata is None:
            return np.zeros(len(outcomes))
        blocks, n_units, weights = trial.law.strata, trial.law.n_units, trial.row_weights
        sizes = np.bincount(trial.units, weights, n_units)
        means = np.bincount(trial.units, weights * sure * outcomes, n_units) / np.where(sizes > 0, sizes, 1)
        in_arm = np.bincount(trial.units, ~self._more, n_units) > 0
        counts = np.bincount(blocks, in_arm)[blocks]
        others = (np.bincount(blocks, means)[blocks] - means) / np.maximum(counts - in_arm, 1) * (counts > 1)
        guesses = others[trial.units] * (self._expected(blocks[trial.units], chances) < _OWN_LEVEL)
        size = (weights * sure) @ guesses**2
        return guesses * np.clip((weights * sure * outcomes) @ guesses / size, 0, 1) if size > 0 else 0 * guesses

    def _lower_bound(self, outcomes: Array) -> tuple[float, Array]:
        """Return the least that the trimmed arm's mean can exceed the other's, and what each row adds to its error.

        With c the last value kept and r the other arm's rate, the bound is the difference between the arms' means of
        min(Y - c, 0) and of Y - c, taken as 0 for units that did not report, over r. An error in c has no first-order
        effect on that.
        """
        parts = [part for rows in self._strata if (part := self._trim(outcomes, rows)) is not None]
        if not parts:
            return np.nan, np.zeros(len(outcomes))
        total = sum(part.size * part.rate for part in parts)
        bound = sum(part.size * part.rate * part.bound for part in parts) / total
        influence = np.zeros(len(outcomes))
        for part in parts:
            for rows, terms in (
                (part.trimmed, np.minimum(outcomes[part.trimmed] - part.cut, 0)),
                (part.other, part.cut - outcomes[part.other] - bound),
            ):
                shares, terms = self.weights[rows] / self.weights[rows].sum(), terms * self._seen[rows]
                influence[rows] = shares * (terms - shares @ terms) * part.size / total
        return float(bound), influence

    def _trim(self, outcomes: Array, rows: Array) -> "_Stratum | None":
        arms = rows[self._more[rows]], rows[~self._more[rows]]
        kept, others = (arm[self._seen[arm]] for arm in arms)
        if not len(kept) or not len(others):
            return None
        weights = self.weights
        rates = [weights[seen].sum() / weights[arm].sum() for seen, arm in zip((kept, others), arms, strict=True)]
        share = rates[1] / rates[0]
        bound = lowest_mean(outcomes[kept], weights[kept], share) - np.average(
            outcomes[others], weights=weights[others]
        )
        # Where nothing is trimmed, chance would trim a little; the largest value would overstate what that costs.
        noise = np.sqrt(sum((1 - rate) / len(seen) for rate, seen in zip(rates, (kept, others), strict=True)))
        order = kept[np.argsort(outcomes[kept])]
        last = np.searchsorted(np.cumsum(weights[order]), max(min(share, 1 - noise), 0) * weights[kept].sum())
        cut = outcomes[order[min(last, len(order) - 1)]]
        return _Stratum(*arms, self._trial.row_weights[rows].sum(), rates[1], float(bound), cut)

    @property
    def error(self) -> float:
        """The larger of the bounds' standard errors, or 0 if they have none."""
        return max((test.error for one in self.influences if (test := StudentTest.of(one))), default=0.0)

    @cached_property
    def arm_rows(self) -> ArmRows:
        """The reporters."""
        trial, seen = self._trial, self._seen
        given = None if trial.weights is None else trial.weights[seen]
        return ArmRows(trial.outcomes[seen], trial.treated[seen], self.weights[seen], trial.units[seen], given)

    @property
    def influences(self) -> list[Influence]:
        """Those on the lower and on the upper bound, with each block's level removed as the variance expects."""
        trial, law = self._trial, self._trial.law
        sizes, weights, reporting = (
            np.bincount(trial.units, values, law.n_units)
            for values in (trial.row_weights, self.weights, self.weights * self._seen)
        )
        of_arm, present = np.bincount(trial.observed, weights)[trial.observed], sizes > 0
        coefficients, rows = weights / np.where(present, sizes, 1) / of_arm, np.zeros(law.n_units, np.int64)
        rows[trial.units] = trial.rows
        loads, reach = coefficients * reporting / of_arm, np.ones(law.n_units)
        units = UnitWeights.of_each(
            law, trial.observed, rows, coefficients, leverages=weights / of_arm, loads=loads, reach=reach
        )
        signed, influences = np.where(trial.observed == 1, coefficients, -coefficients), []
        for bound, by_row in zip(self.bounds, (self._low_influence, self._high_influence), strict=True):
            values: Array = np.bincount(trial.units, by_row, law.n_units)
            if law.strata is not None:
                levels = np.bincount(law.strata, values / np.where(present, signed, 1))
                values = values - signed * (levels / np.maximum(np.bincount(law.strata, present), 1))[law.strata]
            influences.append(Influence.of(bound, values, units))
        return influences


class _Stratum(NamedTuple):
    """Each arm's rows, their total weight, the `other` arm's rate of response, the bound and the last value kept."""

    trimmed: Array
    other: Array
    size: float
    rate: float
    bound: float
    cut: float


class BoundsTest:
    """Covers the effect wherever it lies between the bounds, given a test of each.

    The p-value adds the two bounds' tails, after Imbens and Manski, "Confidence intervals for partially identified
    parameters". It is two-sided where the bounds meet, and one-sided where they are far apart.
    """

    def __init__(
        self, bounds: Bounds, tests: Sequence[StudentTest | ScoreTest], students: Sequence[StudentTest]
    ) -> None:
        self._bounds, self._tests = bounds, tests
        self.error, self.degrees = max(student.error for student in students), students[0].degrees

    def p_value(self, effect: float, alternative: str) -> float:
        return min(1.0, *(sum(test.p_value(effect, side) for test in self._tests) for side in ("greater", "less")))

    def interval(self, question: Question) -> ConfidenceInterval | None:
        (low, high), alpha = self._bounds, question.alpha
        assert alpha is not None

        def margin(effect: float) -> float:
            return self.p_value(effect, question.alternative) - alpha

        return search_interval(margin, (low + high) / 2, self.error + high - low or 1.0, PRECISION, 0, {})


def with_bounds_test(result: Finding, lee: LeeBounds, question: Question) -> Finding:
    """Each bound gets the score test if the outcome counts events, and otherwise Student's."""
    influences, events = lee.influences, Events.find(lee.arm_rows.sums)
    students = [student for influence in influences if (student := StudentTest.of(influence)) is not None]
    if not students:
        return result
    tests = [one if events is None else ScoreTest(events, one, one.estimate, 1.0, False) for one in students]
    result = replace(result, large_sample=BoundsTest(lee.bounds, tests, students))
    binary = events is not None and events.binary
    if events is not None and binary:
        result = result.with_estimate(limits=(-events.size, events.size))
    if question.alpha is None:
        return result
    checks = map(check_dominance, influences, [None if binary else student.error for student in students])
    return result.with_cautions(*next(filter(None, checks), ()))
