"""One estimand for means, weighted means, ratios of totals, lifts and complier effects."""

from functools import cache, cached_property

import numpy as np

from ..._runtime import largest
from ..._scores import all_copies
from ..._typing import Array
from .._large_sample._influence import Influence
from .._large_sample._student import variance_reduction
from .._statistics._arm_rows import ArmRows
from .._statistics._imputation import noise_after, remove_effect, size_of
from .._statistics._intervals import find_crossing
from .._statistics._ratio import Ratio
from .._statistics._unit_sums import Totals, UnitSums
from ._arm_weights import Equation, usable_derivative
from ._comparison import Comparison


class _Outcome:
    """One column of a comparison's outcomes, and what its tests on both scales share."""

    def __init__(self, comparison: Comparison, given: Array, received: Array | None) -> None:
        self.comparison, self.given, self.received = comparison, given, received
        self.scored = comparison.scored(given)
        #: The totals of the residuals under the null of no effect, their rounding noise, and the outcomes' totals.
        self.unshifted: tuple[Totals, float, Totals] | None = None

    @cached_property
    def arm_rows(self) -> ArmRows:
        return self.comparison.arm_rows(self.given, self.received)


class LinearScore:
    """The effect at which the arms do not differ in `outcomes - effect * dose`, after the comparison's adjustment.

    That is what the null of the effect holds fixed, and all that a learner is ever given. The dose is the treatment;
    or what was `received`; or, if the effect is `relative`, the `lift_dose`.
    """

    def __init__(
        self, comparison: Comparison, outcomes: Array | _Outcome, relative: bool = False, received: Array | None = None
    ) -> None:
        self._outcome = outcomes if isinstance(outcomes, _Outcome) else _Outcome(comparison, outcomes, received)
        self.comparison, self.outcomes, self.dose = comparison, self._outcome.scored, comparison.pattern
        #: Whether the effect is a difference between the arms, and not a ratio of two.
        self.relative, self.is_difference = relative, not relative and received is None
        if relative:
            self.dose = comparison.scored(self._outcome.given, comparison.sample.treated - 1)
        elif received is not None:
            self.dose = comparison.scored(received)
        self.dose_size = size_of(self.dose)

    def under(self, comparison: Comparison) -> "LinearScore":
        """Return the same estimand in another comparison of the same sample."""
        return LinearScore(comparison, self._outcome.given, self.relative, self._outcome.received)

    def as_lift(self) -> "LinearScore":
        return LinearScore(self.comparison, self._outcome, relative=True)

    @property
    def arm_rows(self) -> ArmRows:
        return self._outcome.arm_rows

    @cached_property
    def slope(self) -> Array:
        """How residuals fall per unit of null effect. With a learner it only guides the estimate."""
        return self.comparison.slope if self._has_common_slope else self._response(self.dose)

    @property
    def _has_common_slope(self) -> bool:
        """Whether the slope is the comparison's, which serves all of its outcomes."""
        return self.is_difference and not self.comparison.adjust.borrows

    def _response(self, dose: Array) -> Array:
        """The neighbours' weights depend on the outcomes, so their response is a secant across the interval."""
        adjust = self.comparison.adjust
        if not adjust.borrows:
            return adjust.response(dose)
        outcomes, size = self.outcomes - self.start * self.dose, size_of(dose)
        reach = 2 * rough_error(self.comparison, adjust.less_neighbours(outcomes)) or largest(outcomes) or 1.0
        above, below = (adjust.less_neighbours(outcomes + side * reach / size * dose) for side in (1, -1))
        return (above - below) * (size / reach / 2)

    @cached_property
    def _dose_and_slope(self) -> list[Totals]:
        comparison = self.comparison
        return comparison.pattern_and_slope if self._has_common_slope else comparison.totals(self.dose, self.slope)

    @cached_property
    def _arm_slope(self) -> Totals:
        """The slope of a difference between the arms."""
        comparison = self.comparison
        if self.is_difference:
            return self._dose_and_slope[1]
        if comparison.adjust.borrows:
            return comparison.totals(self._response(comparison.pattern))[0]
        return comparison.pattern_and_slope[1]

    def residuals(self, effect: float) -> tuple[Array, float]:
        """Return the residuals under the null of `effect`, and their rounding noise."""
        shifted, adjust, predictions = self.outcomes, self.comparison.adjust, self.comparison.predictions
        # A linear map keeps rounding errors small, and the tie rule absorbs them; a learner might split on them.
        if effect:
            shifted = shifted - effect * self.dose if adjust.linear else remove_effect(shifted, effect, self.dose)
        noise = noise_after(shifted, effect, self.dose)
        return adjust(shifted if predictions is None else shifted - predictions, noise), noise

    @property
    def _unshifted(self) -> tuple[Totals, float, Totals]:
        if self._outcome.unshifted is None:
            residuals, noise = self.residuals(0.0)
            of_residuals, of_outcomes = self.comparison.totals(residuals, self.outcomes)
            self._outcome.unshifted = of_residuals, noise, of_outcomes
        return self._outcome.unshifted

    def sums(self, effect: float, shifts: bool) -> UnitSums:
        """The units' residuals under the null of `effect`; with `shifts`, also how they move from there."""
        comparison, copies = self.comparison, self.comparison.draws.law.copies
        if effect:
            residuals, noise = self._fitted if effect == vars(self).get("start") else self.residuals(effect)
            values = comparison.reducer(residuals)
        else:
            values, noise = all_copies(self._unshifted[0].of_units, copies), self._unshifted[1]
        slope = all_copies(self._dose_and_slope[1].of_units, copies) if shifts else None
        # Regressions within small arms magnify rounding errors.
        return UnitSums(values, noise * (100 if comparison.interacts else 1), slope, self.dose_size)

    def ratio(self, effect: float, shifts: bool = False) -> Ratio:
        return next(self.comparison.contrast.ratios([self.sums(effect, shifts)], effect))

    @cached_property
    def _start(self) -> float:
        """The effect that the estimate is one step from. A learner is fitted at the estimate of least squares.

        In a time series that can be many standard errors off, so the neighbours' residuals are first set equal.
        """
        comparison, adjust = self.comparison, self.comparison.adjust
        if adjust.linear:
            return 0.0
        level, derivative = (
            comparison.observed(adjust.response(values - values[0], 0.0)) for values in (self.outcomes, self.dose)
        )
        start = level / (derivative := usable_derivative(derivative, self.is_difference, self.dose_size))
        if not adjust.borrows or not np.isfinite(start):
            return start

        @cache
        def step(effect: float) -> float:
            return comparison.observed(adjust.less_neighbours(self.outcomes - effect * self.dose)) / derivative

        points = start + step(start) * np.array([0, 1.1, 2, 4, 8])
        return float(np.nan_to_num(find_crossing(step, points, 0.003 * abs(step(start)) + 1e-300), nan=start))

    @cached_property
    def start(self) -> float:
        """The effect at which the model of the estimate is fitted."""
        return float(np.nan_to_num(self._start))

    @cached_property
    def _fitted(self) -> tuple[Array, float]:
        return self.residuals(self.start)

    def residuals_near(self, effect: float) -> Array:
        """The residuals at `effect`, with any learner held as it was fitted for the estimate."""
        (residuals, noise), shift = self._fitted, effect - self.start
        residuals = residuals - shift * self.slope
        return residuals * (largest(residuals) > noise)

    @cached_property
    def _equation(self) -> Equation:
        comparison, (dose, slope) = self.comparison, self._dose_and_slope
        if comparison.adjust.linear:
            residuals, noise, outcomes = self._unshifted
        else:
            (residuals, outcomes), noise = comparison.totals(self._fitted[0], self.outcomes), self._fitted[1]
        arm_slope = self._arm_slope
        return Equation(comparison.fit, self._start, residuals, slope, arm_slope, outcomes, dose, noise, self.dose_size)

    @property
    def estimate(self) -> float:
        return self._equation.estimate

    @cached_property
    def influence(self) -> Influence | None:
        return self._equation.influence(self.comparison.unit_weights)

    def variance_reduction(self) -> float | None:
        """The share of the estimate's variance that the covariates remove."""
        comparison, centring = self.comparison, self.comparison.adjust.centring
        if comparison.adjust.unused and not comparison.interacts:
            return 0.0
        outcomes, dose = self._equation.outcomes, self._equation.dose
        if centring.blocks is not None:
            outcomes, dose = comparison.totals(centring(self.outcomes), centring(self.dose))
        arm_slope = dose if self.is_difference else comparison.pattern_and_slope[0]
        plain = self._equation._replace(
            fit=comparison.means, residuals=outcomes, slope=dose, arm_slope=arm_slope, start=0.0
        )
        weights = comparison.means.unit_weights(comparison.members) if comparison.interacts else comparison.unit_weights
        return variance_reduction(self.influence, plain.influence(weights))

    @property
    def dose_residuals(self) -> Array:
        """What is left of the dose after the adjustment and the arms' difference in it."""
        comparison = self.comparison
        difference = comparison.fit.difference(self._dose_and_slope[1])
        return self.slope - difference / max(comparison.attenuation, 1e-9) * comparison.slope

    def step(self, effect: float) -> float:
        """About one standard error, to set the steps of a search near `effect`."""
        comparison, effect = self.comparison, effect if np.isfinite(effect) else 0.0
        residuals = comparison.adjust.less_neighbours(self.outcomes - effect * self.dose)
        error = rough_error(comparison, residuals) or float(np.abs(self.outcomes).max() * 1e-3)
        if self.is_difference:
            return error
        derivative = max(abs(comparison.observed(self.slope)), rough_error(comparison, self.slope))
        return error / (derivative or self.dose_size)


def rough_error(comparison: Comparison, residuals: Array) -> float:
    """The spread of a contrast over the draws, roughly: sqrt(sum of squared totals / (n1 n0))."""
    reducer = comparison.reducer
    sizes = np.bincount(comparison.treated.astype(np.int64), reducer.row_weights, 2)
    return float(np.sqrt((reducer(residuals) ** 2 / comparison.draws.law.copies).sum() / max(sizes.prod(), 1)))
