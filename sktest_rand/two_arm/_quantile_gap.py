"""Estimate a difference in quantiles, and test it in large samples whatever the arms' shapes."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtr, stdtrit

from .._draws import from_tails, signs, tail_level
from .._inference import Comparison, ConfidenceInterval, LinearScore, Question, StudentTest
from .._typing import Array


class ArmQuantiles:
    """One arm's weighted quantile function, and how surely its outcomes place the level `q`."""

    def __init__(self, values: Array, shares: Array, q: float) -> None:
        values, shares = values[shares > 0], shares[shares > 0]
        order = np.argsort(values)
        self._values, self._edges = values[order], np.append(0, np.cumsum(shares[order]))
        self._step, self._q = float(shares.min()), q
        #: The standard error of the share of outcomes below the true quantile, were the rows independent.
        self.error = float(np.sqrt(q * (1 - q) * (shares @ shares)))
        #: With equal weights, this is NumPy's default quantile.
        self.estimate = self._mean_from(q * (1 - self._step))

    def _mean_from(self, start: float) -> float:
        """Average the quantile function over as much weight as the lightest row has, which holds two rows at most."""
        row = min(max(int(self._edges.searchsorted(start, "right")) - 1, 0), len(self._values) - 1)
        beyond = min(max(float(start + self._step - self._edges[row + 1]) / self._step, 0.0), 1.0)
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
    so there no outcome model is used. Each limit is moved inward to a difference between two outcomes.
    """

    def __init__(self, comparison: Comparison, outcomes: Array, q: float) -> None:
        arm_rows = self.arm_rows = comparison.arm_rows(outcomes)
        rows = ~arm_rows.treated, arm_rows.treated
        self._distinct = [np.unique(outcomes[own]) for own in rows]
        self._control, self._treated = arms = [ArmQuantiles(outcomes[own], arm_rows.shares[own], q) for own in rows]
        self.quantiles = self._control.estimate, self._treated.estimate
        smooth = all(arm.smooth for arm in arms)
        values = arm_rows.deviations(np.where(arm_rows.treated, *(arm.influence(outcomes) for arm in arms[::-1])))
        #: The quantiles' influence values, as the outcomes of a comparison of means.
        self.linearized = LinearScore(comparison if smooth else type(comparison)(comparison.sample, None), values)
        self.influence = self.linearized.influence
        adjustment = self.influence.estimate if smooth and self.influence is not None else 0.0
        adjustment *= abs(adjustment) > 1e-9 * np.abs(values).max()
        self.estimate = self._treated.estimate - self._control.estimate + float(adjustment)
        student, independent = StudentTest.of(self.influence), np.linalg.norm(arm_rows.shares * values)
        self.error = None if student is None else student.error
        self.degrees = 1.0 if student is None else student.degrees
        # The estimate's standard error, over what it would be with independent rows and no adjustment.
        if student is not None and independent:
            self._design_factor = float(student.error / independent)
        else:  # Nothing shows how alike a cluster's rows are, so assume the worst.
            self._design_factor = float(
                np.sqrt(max(arm.effective_rows / arm.effective_clusters for arm in arm_rows.arms))
            )

    def next_difference(self, effect: float, direction: int) -> float:
        """The first difference between a treated and a control outcome from `effect` on, upward if `direction` is 1.

        Between two such differences, subtracting an effect leaves the outcomes in one order.
        """
        control, treated = (direction * values[::direction] for values in self._distinct)
        slack = 1e-13 * max(np.abs(control).max(), np.abs(treated).max())
        partners = np.searchsorted(control, treated - direction * effect + slack, "right") - 1
        differences = (treated - control[partners])[partners >= 0]
        return float(direction * differences.min()) + 0.0 if len(differences) and np.isfinite(effect) else effect

    def trimmed(self, confint: ConfidenceInterval) -> ConfidenceInterval:
        """Move each end inward to the next difference, if the interval holds one."""
        low, high = self.next_difference(confint.low, 1), self.next_difference(confint.high, -1)
        return ConfidenceInterval(low, high) if low <= high else confint

    def _reach(self, t: float, side: int) -> float:
        """How far the limit on one `side` is from the estimate, at `t` standard errors."""
        errors = side * t * self._design_factor
        return float(np.hypot(self._treated.distance(errors), self._control.distance(-errors)))

    def rough_error(self) -> float:
        """About one standard error, to set the steps of a search."""
        reaches = [self._reach(t, side) / t for t in (1, 2) for side in (-1, 1)]
        outcomes = self.arm_rows.outcomes
        return max(filter(np.isfinite, reaches), default=0.0) or float(outcomes.std() / np.sqrt(len(outcomes)))

    def p_value(self, effect: float, alternative: str) -> float:
        side = 1 if effect > self.estimate else -1
        gap, t = abs(self.next_difference(effect, side) - self.estimate), 40.0
        if min(gap, abs(effect - self.estimate)) <= 1e-12 * np.abs(self.quantiles).max():
            return 1.0 if len(signs(alternative)) == 2 or not self._reach(1.0, 1) + self._reach(1.0, -1) else 0.5
        gap *= 1 - 1e-9  # With ties a limit stays at one value over many levels, and the first of them counts.
        if self._reach(t, side) > gap:
            t = brentq(lambda at: min(self._reach(at, side) / gap, 2) - 1, 0, t, maxiter=500)
        return from_tails([float(stdtr(self.degrees, sign * side * t)) for sign in signs(alternative)])

    def interval(self, question: Question) -> ConfidenceInterval:
        assert question.alpha is not None
        critical = max(-stdtrit(self.degrees, tail_level(question.alpha, question.alternative)), 0.0)
        low, high = (np.inf if side == question.open_side else self._reach(critical, side) for side in (-1, 1))
        return self.trimmed(ConfidenceInterval(self.estimate - low, self.estimate + high))
