"""The observed contrast as a weighted sum of the randomized units' totals, and the errors that it leaves."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from .._large_sample._influence import Influence, Terms
from .._large_sample._members import Members
from .._large_sample._variance import UnitWeights
from .._statistics._arm_fit import EMPTY
from .._statistics._unit_sums import Totals


class ArmWeights:
    """An arm's mean weights a unit by the inverse of its chance of being in that arm (Hajek's estimator).

    All units of a cell, which is one arm of one class, are weighted alike. So this needs only tables of (classes,
    arms): the `chances`, the cells' `counts` of units, their numbers of `members` that take part, and their total
    `sizes`. `blocks` holds each class's block, if the arms' sizes are fixed. The contrast adds up the arms' means
    times the `arm_coefficients`.
    """

    def __init__(
        self, chances: Array, blocks: Array | None, counts: Array, members: Array, sizes: Array, arm_coefficients: Array
    ) -> None:
        self.blocks, self.counts, self._members, self.sizes = blocks, counts, members, sizes
        random = (chances > 0) & (chances < 1)
        self.inverse_chances = random / np.where(random, chances, 1)
        #: Each arm's coefficient, over the chance of that arm.
        self.signed = self.inverse_chances * arm_coefficients
        arm_sizes = np.einsum("ca,ca->a", self.inverse_chances, sizes)
        #: What one of size adds to its arm's mean. It is NaN in an arm that has units but no rows.
        self._shares = np.where(counts > 0, self.inverse_chances / np.where(arm_sizes > EMPTY, arm_sizes, np.nan), 0.0)
        #: What a unit's total is multiplied by in the contrast.
        self.coefficients = self._shares * arm_coefficients

    def difference(self, totals: Totals) -> float:
        return float(np.vdot(self.coefficients, totals.of_cells))

    def errors(self, first: Totals, second: Totals, factor: float, scale: float) -> Terms:
        """What each unit adds to `scale` times the contrast of `first + factor * second`, less its arm's fit."""
        means = np.einsum("ca,ca->a", self._shares, first.of_cells + factor * second.of_cells)
        centres = np.tile(means, len(self._shares))
        return Terms.of(first.by_cell, second.by_cell, factor, scale * self.coefficients.ravel(), centres)

    def unit_weights(self, units: Members) -> UnitWeights:
        """The kinds of the `units` must be their cells."""
        (n_classes, n_arms), possible = self.signed.shape, np.abs(self.signed)
        return UnitWeights(
            n_arms,
            arms=np.tile(np.arange(n_arms), n_classes),
            blocks=None if self.blocks is None else np.repeat(self.blocks, n_arms),
            members=self._members.ravel(),
            coefficients=np.abs(self.coefficients).ravel(),
            leverages=np.nan_to_num(self._shares).ravel(),
            loads=self.coefficients.ravel() ** 2,
            reach=(reduce(np.maximum, possible.T)[:, None] / np.where(possible > 0, possible, np.inf)).ravel(),
            units=units,
        )


class ArmRegressions:
    """Each arm is summarized by the intercept of its weighted regression on centred covariates, as Lin does.

    It does for those what the `weights` do for means. `covariates` holds the totals of the `units`.
    """

    def __init__(self, weights: ArmWeights, units: Members, covariates: Sequence[Array]) -> None:
        self._of_means = weights.unit_weights(units).for_each_unit()
        self._arms, signed = self._of_means.arms, np.nan_to_num(weights.coefficients.ravel()[units.kinds])
        sizes, self._own_sizes = np.broadcast_to(units.sizes, len(signed)), units.own_sizes
        self._regressors = np.column_stack([sizes, *covariates])
        self._solvers = np.zeros_like(self._regressors)  # What each unit's total adds to its arm's coefficients.
        by_size = np.abs(signed) / np.where(sizes > 0, sizes, np.inf)
        for arm in (self._arms == 0, self._arms == 1):
            weighted = by_size[arm, None] * self._regressors[arm]
            self._solvers[arm] = weighted @ np.linalg.pinv(weighted.T @ self._regressors[arm], 1e-8, hermitian=True)
        self._coefficients = np.sign(weights.coefficients.ravel()[units.kinds]) * self._solvers[:, 0]
        leverages = np.einsum("uj,uj->u", self._solvers, self._regressors)
        # The variance allows for the leverage of an arm's mean, and these factors for that of the covariates.
        self._factors = np.sqrt((1 - self._of_means.leverages) / np.where(leverages < 1 - 1e-8, 1 - leverages, np.inf))

    def difference(self, totals: Totals) -> float:
        return float(self._coefficients @ totals.of_units)

    def errors(self, first: Totals, second: Totals, factor: float, scale: float) -> Terms:
        totals = first.of_units + factor * second.of_units
        for arm in (self._arms == 0, self._arms == 1):
            totals[arm] -= self._regressors[arm] @ (totals[arm] @ self._solvers[arm])
        return Terms.of(scale * self._coefficients * self._factors * totals)

    def unit_weights(self, units: Members) -> UnitWeights:
        return replace(self._of_means, loads=self._coefficients**2 * self._own_sizes)


class Equation(NamedTuple):
    """The estimate is the effect at which the arms' `fit` shows no difference in the residuals.

    Those are the `residuals` at the effect `start`, and fall by the `slope` with each unit of effect. `arm_slope` is
    the slope of a difference between the arms, and is the very same if the effect is one. `outcomes` and `dose` are
    what the residuals and the slope were before any adjustment.
    """

    fit: ArmWeights | ArmRegressions
    start: float
    residuals: Totals
    slope: Totals
    arm_slope: Totals
    outcomes: Totals
    dose: Totals
    noise: float
    dose_size: float

    @property
    def derivative(self) -> float:
        return usable_derivative(self.fit.difference(self.slope), self.slope is self.arm_slope, self.dose_size)

    @property
    def estimate(self) -> float:
        return self.start + self.fit.difference(self.residuals) / self.derivative

    def influence(self, weights: UnitWeights) -> Influence | None:
        """Return the influence of the units that the totals and the `weights` describe."""
        fit, estimate, derivative = self.fit, self.estimate, self.derivative
        if not np.isfinite(estimate) or not (attenuation := fit.difference(self.arm_slope)) > 1e-9:
            return None
        errors, denominator = partial(fit.errors, scale=1 / derivative), derivative / attenuation
        return Influence.of(
            estimate,
            errors(self.residuals, self.slope, self.start - estimate),
            weights,
            # What is left of the dose after the adjustment and the arms' difference in it.
            slopes=None if self.slope is self.arm_slope else errors(self.slope, self.arm_slope, -denominator),
            denominator=denominator,
            unadjusted=errors(self.outcomes, self.dose, -estimate),
            noise=self.noise / abs(derivative),
        )


def usable_derivative(derivative: float, is_difference: bool, dose_size: float) -> float:
    """Return how fast a contrast falls with the effect, or NaN if it does not. Only a dose can make it rise."""
    return derivative if (derivative if is_difference else abs(derivative)) > 1e-9 * dose_size else np.nan
