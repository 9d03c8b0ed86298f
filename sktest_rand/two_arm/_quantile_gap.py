"""Estimate a difference in quantiles, and test it in large samples whatever the arms' shapes."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtr, stdtrit

from .._engine import from_tails, signs, tail_level
from .._statistics import Comparison, ConfidenceInterval, Question, satterthwaite
from .._typing import Array


class ArmQuantiles:
    """One arm's weighted quantile function, and how surely its outcomes place the level `q`."""

    def __init__(self, values: Array, shares: Array, q: float) -> None:
        order = np.argsort(values)
        self._values, self._edges = values[order], np.append(0, np.cumsum(shares[order]))
        self._step, self._q = float(shares.min()), q
        #: The standard error of the share of outcomes below the true quantile, were the rows independent.
        self.error = float(np.sqrt(q * (1 - q) * (shares @ shares)))
        #: With equal weights, this is NumPy's default quantile.
        self.estimate = self._mean_from(q * (1 - self._step))

    def _mean_from(self, start: float) -> float:
        """Average the quantile function over as much weight as the lightest row has, which holds two rows at most."""
        row = int(np.clip(np.searchsorted(self._edges, start, "right") - 1, 0, len(self._values) - 1))
        beyond = np.clip((start + self._step - self._edges[row + 1]) / self._step, 0, 1)
        here, following = self._values[row], self._values[min(row + 1, len(self._values) - 1)]
        return float(here + round(beyond, 9) * (following - here))

    def distance(self, errors: float) -> float:
        """How far it is from the estimate to the quantile that many errors away (Woodruff's limit), if there is one."""
        level = self._q + errors * self.error
        if not 0 <= level <= 1:
            return np.inf
        return max(0.0, np.sign(errors) * (self._mean_from(max(level - self._step / 2, 0)) - self.estimate))

    @property
    def smooth(self) -> bool:
        """Whether the outcomes near the quantile have no large tie or gap, so that it moves in step with its level."""
        first, last = np.searchsorted(self._edges[1:-1], self._q + np.array([-3, 3]) * self.error)
        values, shares = self._values[first : last + 1], np.diff(self._edges[first : last + 2])
        steps = np.diff(values, prepend=values[0])
        tied = np.bincount(np.cumsum(steps > 0), shares * (steps == 0))
        return bool(tied.max() <= self.error and steps.max() <= steps.sum() / 3)

    def influence(self, values: Array) -> Array:
        """What each outcome adds to the quantile's error: its side of the quantile, over the density there."""
        low, high = np.clip(self._q + np.array([-2, 2]) * self.error - self._step / 2, 0, 1 - self._step)
        sparsity = (self._mean_from(high) - self._mean_from(low)) / max(high - low, self._step)
        return sparsity * np.sign(values - self.estimate) / 2


class QuantileGap:
    """The difference between two arms' quantiles, with limits that assume nothing about their shapes.

    Each arm has Woodruff's limits ("Confidence intervals for medians and other position measures"), and their
    distances from the estimates are added in squares (Zou and Donner, "Construction of confidence limits about effect
    measures: a general approach"). What blocks, clusters and covariates do to the estimate and its error is found from
    the quantiles' influence values, by the same contrast as for a mean. Those values say nothing at a tie or a gap,
    so there the `unadjusted` comparison is used.
    """

    def __init__(self, comparison: Comparison, unadjusted: Comparison, outcomes: Array, q: float) -> None:
        sides = self._sides = comparison.sides(outcomes)
        rows = ~sides.treated, sides.treated
        self._control, self._treated = arms = [ArmQuantiles(outcomes[own], sides.shares[own], q) for own in rows]
        self.quantiles = self._control.estimate, self._treated.estimate
        smooth = all(arm.smooth for arm in arms)
        comparison = comparison if smooth else unadjusted
        influence = sides.deviations(np.where(sides.treated, *(arm.influence(outcomes) for arm in arms[::-1])))
        adjustment = np.nan_to_num(comparison.estimate(influence)) if smooth and influence.any() else 0.0
        adjustment *= abs(adjustment) > 1e-9 * np.abs(influence).max()
        self.estimate = self._treated.estimate - self._control.estimate + float(adjustment)
        self._design_factor = self._error_ratio(comparison, influence, adjustment)
        self._degrees = satterthwaite((sides.by_cluster(np.ones(1)) ** 2).sum(axis=1))

    def _error_ratio(self, comparison: Comparison, influence: Array, adjustment: float) -> float:
        """The estimate's standard error, over what it would be with independent rows and no adjustment."""
        sides, test = self._sides, comparison.student(influence, adjustment)
        independent = np.linalg.norm(sides.shares * influence)
        if test is None or not independent:  # Nothing shows how alike a cluster's rows are, so assume the worst.
            return float(np.sqrt(max(arm.effective_rows / arm.effective_clusters for arm in sides.arms)))
        return float(test.error / independent)

    def _reach(self, t: float, side: int) -> float:
        """How far the limit on one `side` is from the estimate, at `t` standard errors."""
        errors = side * t * self._design_factor
        return float(np.hypot(self._treated.distance(errors), self._control.distance(-errors)))

    def rough_error(self) -> float:
        """About one standard error, to set the steps of a search."""
        reaches = [self._reach(t, side) / t for t in (1, 2) for side in (-1, 1)]
        outcomes = self._sides.outcomes
        return max(filter(np.isfinite, reaches), default=0.0) or float(outcomes.std() / np.sqrt(len(outcomes)))

    def p_value(self, effect: float, alternative: str) -> float:
        side, gap, t = 1 if effect > self.estimate else -1, abs(effect - self.estimate), 40.0
        if gap <= 1e-12 * np.abs(self.quantiles).max():
            return 1.0 if len(signs(alternative)) == 2 or not self._reach(1.0, 1) + self._reach(1.0, -1) else 0.5
        gap *= 1 - 1e-9  # With ties a limit stays at one value over many levels, and the first of them counts.
        if self._reach(t, side) > gap:
            t = brentq(lambda at: min(self._reach(at, side) / gap, 2) - 1, 0, t, maxiter=500)
        return from_tails([float(stdtr(self._degrees, sign * side * t)) for sign in signs(alternative)])

    def interval(self, question: Question) -> ConfidenceInterval:
        assert question.alpha is not None
        critical = max(-stdtrit(self._degrees, tail_level(question.alpha, question.alternative)), 0.0)
        low, high = (np.inf if side == question.open_side else self._reach(critical, side) for side in (-1, 1))
        return ConfidenceInterval(self.estimate - low, self.estimate + high)
