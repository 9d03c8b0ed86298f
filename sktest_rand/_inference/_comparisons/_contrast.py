"""The weighted contrast of two arms or of several, with its variance, under every draw."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from ..._draws import ByClass, Draws
from ..._runtime import compact
from ..._typing import Array
from .._statistics._arm_fit import ArmFit, ArmMoments, ArmSums, Factor, Weight, check_regression_size
from .._statistics._ratio import Ratio
from .._statistics._several_arms import ArmEstimates, ArmMeans
from .._statistics._tails import ChernoffBound
from .._statistics._unit_sums import UnitSums
from ._arm_weights import ArmWeights


class Contrast:
    """Compares arm 1 with arm 0 under each draw. A draw that leaves an arm without rows has contrast 0.

    Each unit of the `draws` has one of the `sizes`, and is in one of the `classes` of the `weights`. If `studentize`,
    the contrast is divided by a conservative standard error. With the totals of `covariates`, an arm's mean is the
    intercept of a weighted regression within the arm (Lin's estimator).
    """

    def __init__(
        self,
        draws: Draws,
        weights: ArmWeights,
        classes: Array,
        sizes: Array,
        studentize: bool,
        covariates: Sequence[Array] = (),
    ) -> None:
        self.draws, self.sizes, self._classes = draws, sizes, classes
        if covariates:
            check_regression_size(len(covariates), draws)
        self._regressors = [compact(sizes), *covariates]
        self._inverse_sizes = compact(1 / np.where(sizes > 0, sizes, 1)) if covariates else 1.0
        self._weights = self._by_arm(weights.inverse_chances)
        self._variance_weights = None
        if studentize and (table := _variance_weights(weights)) is not None:
            self._variance_weights = self._by_arm(table)
        self.studentized = self._variance_weights is not None

    def _by_arm(self, table: Array) -> list[Weight]:
        """Weights that are the same in both arms are one object, so that their sums are computed once."""
        control, treated = (
            values if isinstance(values := compact(column), float) else ByClass(values, self._classes)
            for column in table.T
        )
        return [treated if np.array_equal(*table.T) else control, treated]

    @property
    def unit_weights(self) -> list[Factor]:
        """Each unit's inverse chance of each arm."""
        return [weight if isinstance(weight, float) else weight.of(slice(None)) for weight in self._weights]

    @property
    def by_unit(self) -> tuple[Array, Array]:
        """The inverse chances, and the weights of the squared residuals in the variance, each as (arms, units)."""
        chances, squares = (
            np.array([np.full(len(self.sizes), one) if isinstance(one, float) else one.of(slice(None)) for one in own])
            for own in (self._weights, self._variance_weights or self._weights)
        )
        return chances, squares

    @property
    def even_variance_weight(self) -> float | None:
        """The v of `_variance_weights`, if the arms are equal and it is the same for every unit in both."""
        weights = self._variance_weights
        if weights is None or weights[0] is not weights[1] or self._weights[0] is not self._weights[1]:
            return None
        return weights[0] if isinstance(weights[0], float) else None

    def ratios(self, columns: Sequence[UnitSums], origin: float, draws: Draws | None = None) -> Iterator[Ratio]:
        """Yield the statistic of each column as a function of the shift from `origin`.

        All columns share one pass over the draws, or over other `draws` of the same law.
        """
        draws = draws or self.draws
        sums, for_copies = ArmSums(draws), 1 / draws.law.copies
        requests = [[self._request(sums, arm, column, for_copies) for arm in (0, 1)] for column in columns]
        values = sums.compute()

        def ratio(at: int) -> Ratio:
            control, treated = (ArmFit(arm, values) for arm in requests[at])
            numerator = np.empty((len(treated.intercepts), len(draws.weights)))
            for row, first, second in zip(numerator, treated.intercepts, control.intercepts, strict=True):
                row[:] = first - second
            numerator *= control.has_rows & treated.has_rows
            variance = control.variance() + treated.variance() if self.studentized else None
            found = Ratio.of_contrast(draws, numerator, variance, origin, columns[at].noise, columns[at].dose_size)
            return self.bounded(found, columns[at])

        return map(ratio, range(len(columns)))

    def bounded(self, ratio: Ratio, column: UnitSums) -> Ratio:
        """Give a statistic the bound of this column's contrast, if the draws are meant for a level that needs one."""
        if not (draws := self.draws).wants_bound:
            return ratio

        @cache
        def bound() -> ChernoffBound:
            slopes, p = 0 * column.values if column.slope is None else column.slope, draws.probabilities[:, 1].copy()
            noise = column.noise / column.dose_size
            return ChernoffBound(column.values, slopes, p, draws.law.strata, draws.observed, noise)

        return replace(ratio, bound=cache(lambda shift, sign: bound().tail(shift, sign)))

    def _request(self, sums: ArmSums, arm: int, column: UnitSums, for_copies: Factor) -> ArmMoments:
        responses = [column.values] + ([] if column.slope is None else [column.slope])
        every = [*self._regressors, *responses]

        def product(j: int, k: int) -> Sequence[Factor]:
            """The square of a total over m copies is m times the sum of their squares."""
            return (every[j], every[k], for_copies) if column.products is None else (column.products[j][k],)

        return ArmMoments.request(
            sums,
            arm,
            x=self._regressors,
            y=responses,
            product=product,
            inverse_sizes=self._inverse_sizes,
            w=self._weights[arm],
            v=None if self._variance_weights is None else self._variance_weights[arm],
        )


def _variance_weights(weights: ArmWeights) -> Array | None:
    """The weight v of a unit's squared residual in each cell, or None if the design leaves no variance estimate.

    With coins, v = w**2 for the inverse probability w, which is the robust variance of weighted least squares. With
    fixed arm sizes, v = w**2 f / kept, where `_block_factors` gives f. Fitting the arms' means takes away a share
    1 - kept = sum over blocks of mix (block's rows / all rows)**2 of the squares, so that is put back.
    """
    if (blocks := weights.blocks) is None:
        return weights.inverse_chances**2
    arm_sizes = np.array([np.bincount(blocks, counts) for counts in weights.counts.T])
    factors, mix = _block_factors(arm_sizes)
    rows = np.bincount(blocks, weights.sizes @ np.ones(2)) * (arm_sizes > 0).all(axis=0)
    kept = 1 - mix @ (rows / (rows.sum() or 1)) ** 2
    return None if kept < 1e-9 else weights.inverse_chances**2 * (factors / kept).take(blocks, axis=1).T


def _block_factors(arm_sizes: Array) -> tuple[Array, Array]:
    """Return the factor f of each arm and block, and each block's `mix`, from the sizes n as (arms, blocks).

    Two estimates of a block's variance are conservative for the average effect (Pashley and Miratrix, "Insights on
    variance estimation for blocked and matched pairs designs"): Neyman's, s1**2 / n1 + s0**2 / n0, and the square of
    the block's own contrast. Neither is a sum over units, but a blend of the two is. With K = n0 + n1 and

        odds = (n0**2 / (n1 - 1) + n1**2 / (n0 - 1)) / K**2,   mix = odds / (1 + odds),   f = (1 - mix) n / (n - 1),

    squared deviations from the block's mean add up to 1 - mix of the first and mix of the second. Where an arm has one
    unit, only the second exists, so mix = 1, and that unit's deviation gives it with f = (K / (K - 1))**2; the two
    units of a pair take half each. One block gives Welch's t, and pairs give the paired t.
    """
    other_arm, block_sizes = arm_sizes[::-1], arm_sizes.sum(axis=0)
    degrees, single = np.maximum(arm_sizes - 1, 1), arm_sizes == 1
    odds = (other_arm**2 / degrees).sum(axis=0) / block_sizes**2
    mix = np.where((arm_sizes > 1).all(axis=0), odds / (1 + odds), 1.0)
    from_single_unit = single * (block_sizes / np.maximum(other_arm, 1)) ** 2 / np.maximum(single.sum(axis=0), 1)
    return (1 - mix) * arm_sizes / degrees + from_single_unit, mix


class ArmsContrast:
    """Adds up the arms' means times `arm_coefficients`, whose positive ones sum to 1 and negative ones to -1.

    Its exact null moves each arm in proportion to its coefficient (Wu and Ding, "Randomization Tests for Weak Null
    Hypotheses in Randomized Experiments"). Its other arguments, and `ratios`, are those of `Contrast`.
    """

    def __init__(self, draws: Draws, arm_coefficients: Array, sizes: Array, studentize: bool) -> None:
        self.draws, self._of_arms, self.means = draws, arm_coefficients, ArmMeans(draws, sizes)
        self.studentized = studentize and self.means.degrees >= 1

    def ratios(self, columns: Sequence[UnitSums], origin: float) -> Iterator[Ratio]:
        for column in columns:
            totals = [column.values] + ([] if column.slope is None else [column.slope])
            numerator, variance = np.split(self.means.under_draws(totals, self._polynomials), [len(totals)])
            variance[1:2] *= 2
            yield Ratio.of_contrast(
                self.draws, numerator, variance if self.studentized else None, origin, column.noise, column.dose_size
            )

    def _polynomials(self, moments: ArmEstimates) -> Array:
        """The contrast of each column, then its variances and covariance. It is 0 if an arm is empty."""
        c = self._of_arms
        contrasts = [(means * c).sum(axis=1) * moments.filled for means in moments.means]
        return np.array(contrasts + [(part * np.outer(c, c)).sum(axis=(1, 2)) for part in moments.covariances.values()])
