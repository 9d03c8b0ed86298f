"""One estimand for means, weighted means, ratios of totals, lifts and complier effects."""

from functools import cached_property

import numpy as np

from .._large_sample import Influence
from .._statistics import ArmRows, Ratio, Scores, noise_after, remove_effect, size_of
from .._typing import Array
from ._comparison import Comparison


class LinearScore:
    """The effect at which the arms do not differ in `outcomes - effect * dose`, after the comparison's adjustment.

    That is what the null of the effect holds fixed, and all that a learner is ever given. The dose is the treatment;
    or what was `received`; or, if the effect is `relative`, the `lift_dose`.
    """

    def __init__(
        self, comparison: Comparison, outcomes: Array, relative: bool = False, received: Array | None = None
    ) -> None:
        self.comparison, self._given = comparison, (outcomes, relative, received)
        self.outcomes, self.dose = comparison.scored(outcomes), comparison.pattern
        #: Whether the effect is a difference between the arms, and not a ratio of two.
        self.is_difference = not relative and received is None
        if relative:
            self.dose = comparison.scored(outcomes, comparison.sample.treated - 1)
        elif received is not None:
            self.dose = comparison.scored(received)
        self.dose_size = 1.0 if self.dose is comparison.contrast.pattern else size_of(self.dose)

    def under(self, comparison: Comparison) -> "LinearScore":
        """Return the same estimand in another comparison of the same sample."""
        return LinearScore(comparison, *self._given)

    @cached_property
    def arm_rows(self) -> ArmRows:
        outcomes, _, received = self._given
        return self.comparison.sample.arm_rows(outcomes, received)

    @cached_property
    def slope(self) -> Array:
        """How residuals fall per unit of null effect. With a learner it only guides the estimate."""
        return self.comparison.slope if self.is_difference else self.comparison.adjust.response(self.dose)

    def residuals(self, effect: float) -> tuple[Array, float]:
        """Return the residuals under the null of `effect`, and their rounding noise."""
        outcomes, adjust, predictions = self.outcomes, self.comparison.adjust, self.comparison.predictions
        # A linear map keeps rounding errors small, and the tie rule absorbs them; a learner might split on them.
        shifted = outcomes - effect * self.dose if adjust.linear else remove_effect(outcomes, effect, self.dose)
        noise = noise_after(shifted, effect, self.dose)
        return adjust(shifted if predictions is None else shifted - predictions, noise), noise

    def scores(self, effect: float, shifts: bool) -> Scores:
        """The residuals under the null of `effect`; with `shifts`, also how they move from there."""
        residuals, noise = self.residuals(effect)
        if self.comparison.interacts:  # Regressions within small arms magnify rounding errors.
            noise *= 100
        return Scores(residuals, noise, self.slope if shifts else None, self.dose_size)

    def ratio(self, effect: float, shifts: bool = False) -> Ratio:
        return next(self.comparison.contrast.ratios([self.scores(effect, shifts)], effect))

    def _usable(self, derivative: float) -> float:
        """Return how fast a contrast falls with the effect, or NaN if it does not. Only a dose can make it rise."""
        return (
            derivative
            if (derivative if self.is_difference else abs(derivative)) > 1e-9 * np.abs(self.dose).mean()
            else np.nan
        )

    @cached_property
    def _start(self) -> float:
        """The estimate without the outcome model."""
        contrast, centring = self.comparison.contrast, self.comparison.adjust.centring
        level, derivative = (
            contrast.observed(centring(values - values[0], 0.0)) for values in (self.outcomes, self.dose)
        )
        return level / self._usable(derivative)

    @cached_property
    def _fitted(self) -> tuple[Array, float]:
        return self.residuals(np.nan_to_num(self._start))

    def residuals_near(self, effect: float) -> Array:
        """The residuals at `effect`, with any learner held as it was fitted for the estimate."""
        (residuals, noise), shift = self._fitted, effect - np.nan_to_num(self._start)
        residuals = residuals - shift * self.slope
        return residuals * (np.abs(residuals).max() > noise)

    @cached_property
    def derivative(self) -> float:
        return self._usable(self.comparison.fit.difference(self.slope))

    @cached_property
    def estimate(self) -> float:
        """With a learner, this is one step from the estimate without it."""
        if np.isnan(self._start + self.derivative):
            return np.nan
        return self._start + self.comparison.fit.difference(self._fitted[0]) / self.derivative

    @property
    def dose_residuals(self) -> Array:
        """What is left of the dose after the adjustment and the arms' difference in it."""
        comparison = self.comparison
        return self.slope - comparison.fit.difference(self.slope) / max(comparison.attenuation, 1e-9) * comparison.slope

    @cached_property
    def influence(self) -> Influence | None:
        comparison = self.comparison
        if not np.isfinite(self.estimate) or not comparison.attenuation > 1e-9:
            return None
        residuals = self.residuals_near(self.estimate)
        return Influence(
            self.estimate,
            comparison.fit.errors(residuals) / self.derivative,
            comparison.unit_weights,
            None if self.is_difference else comparison.fit.errors(self.dose_residuals) / self.derivative,
            self.derivative / comparison.attenuation,
            comparison.fit.errors(self.outcomes - self.estimate * self.dose - residuals) / self.derivative,
        )

    def step(self, effect: float) -> float:
        """About one standard error, to set the steps of a search near `effect`."""
        comparison = self.comparison
        residuals = comparison.adjust.response(self.outcomes - (effect if np.isfinite(effect) else 0.0) * self.dose)
        error = rough_error(comparison, residuals) or float(np.abs(self.outcomes).max() * 1e-3)
        if self.is_difference:
            return error
        derivative = max(abs(comparison.contrast.observed(self.slope)), rough_error(comparison, self.slope))
        return error / (derivative or self.dose_size)


def rough_error(comparison: Comparison, residuals: Array) -> float:
    """The spread of a contrast over the draws, roughly: sqrt(sum of squared totals / (n1 n0))."""
    contrast = comparison.contrast
    sizes = np.bincount(comparison.treated.astype(np.int64), contrast.row_weights, 2)
    return float(np.sqrt((contrast.totals(residuals) ** 2 / comparison.draws.law.copies).sum() / max(sizes.prod(), 1)))
