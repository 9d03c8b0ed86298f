"""The weighted difference between two arms, with its variance, for any two-arm law."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from .._engine import Draws
from .._typing import Array
from ._arm_fit import EMPTY, ArmFit, ArmMoments, check_regression_size
from ._arm_sums import ArmSums, Factor, compact
from ._base_contrast import BaseContrast, Scores
from ._ratio import Ratio


class Contrast(BaseContrast):
    """Compares arm 1 with arm 0. A draw that leaves an arm without rows has contrast 0.

    With `covariates`, an arm's mean is the intercept of a weighted regression within the arm (Lin's estimator).
    """

    def __init__(
        self,
        draws: Draws,
        units: Array,
        covariates: Array | None = None,
        row_weights: Array | None = None,
        studentize: bool = False,
        denominators: Array | None = None,
    ) -> None:
        super().__init__(draws, units, row_weights, studentize, denominators)
        p = draws.probabilities[:, 1]
        random = (p > 0) & (p < 1)
        self.weights = [compact(random / np.where(random, chance, 1)) for chance in (1 - p, p)]
        if np.array_equal(self.weights[0], self.weights[1]):
            self.weights[0] = self.weights[1]
        if covariates is not None:
            check_regression_size(covariates.shape[1], draws)
        self._regressors = [compact(self.sizes)]
        self._regressors += [] if covariates is None else [self.totals(column) for column in covariates.T]
        self._inverse_sizes = compact(1 / np.where(self.sizes > 0, self.sizes, 1))
        self.treated = self.pattern = draws.observed[units].astype(float)
        self.studentized = studentize and self.has_variance

    @property
    def signed_weights(self) -> Array:
        control, treated = (np.broadcast_to(weights, self.sizes.shape) for weights in self.weights)
        return np.column_stack([-control, treated])

    @cached_property
    def coefficients(self) -> Array:
        arms = self.draws.observed
        weights = np.where(arms, *self.weights[::-1])
        counts = np.bincount(arms, weights * self.sizes, 2)
        return weights * (np.array([-1, 1]) / np.where(counts > EMPTY, counts, np.nan))[arms]

    @property
    def has_variance(self) -> bool:
        return self._variance_weights is not None

    @property
    def even_variance_weight(self) -> float | None:
        """The v of `_single_variance_weights`, if the arms are equal and it is the same for every unit in both."""
        weights = self._single_variance_weights
        if weights is None or weights[0] is not weights[1] or self.weights[0] is not self.weights[1]:
            return None
        return None if isinstance(weights[0], np.ndarray) else weights[0]

    @cached_property
    def _variance_weights(self) -> list[Factor] | None:
        """The square of a total over m copies is m times the sum of their squares."""
        weights, copies = self._single_variance_weights, self.draws.law.copies
        return weights if weights is None or isinstance(copies, int) else [v / copies for v in weights]

    @cached_property
    def _single_variance_weights(self) -> list[Factor] | None:
        """The weight v of each unit's squared residual in each arm, or None if the design leaves no variance estimate.

        With coins, v = w**2 for the inverse probability w, which is the robust variance of weighted least squares. With
        fixed arm sizes, v = w**2 f / kept, where `_block_factors` gives f. Fitting the arms' means takes away a share
        1 - kept = sum over blocks of mix (block's rows / all rows)**2 of the squares, so that is put back.
        """
        strata = self.draws.law.strata
        if strata is None:
            squares = self.weights[1] ** 2
            return [squares if self.weights[0] is self.weights[1] else self.weights[0] ** 2, squares]
        arm_sizes = np.array(
            [np.bincount(strata, (self.draws.observed == arm) * self.draws.law.copies) for arm in (0, 1)]
        )
        if (factors := variance_factors(arm_sizes, np.bincount(strata, self.sizes))) is None:
            return None
        result = [compact(self.weights[arm] ** 2 * factors[arm][strata]) for arm in (0, 1)]
        return [result[1]] * 2 if np.array_equal(result[0], result[1]) else result

    def ratios(self, columns: Sequence[Scores], origin: float, draws: Draws | None = None) -> Iterator[Ratio]:
        """All columns share one pass over the draws, or over other `draws` of the same law."""
        draws = draws or self.draws
        sums = ArmSums(draws)
        slopes = {id(column.slope): column.slope for column in columns}  # Columns that share one share its sums.
        moves = {key: [] if slope is None else [self.totals(-slope)] for key, slope in slopes.items()}
        variance_weights = self._variance_weights if self.studentized else None
        requests = [
            [
                ArmMoments.request(
                    sums,
                    arm,
                    x=self._regressors,
                    y=[totals, *moves[id(column.slope)]],
                    inverse_sizes=self._inverse_sizes,
                    w=self.weights[arm],
                    v=None if variance_weights is None else variance_weights[arm],
                )
                for arm in (0, 1)
            ]
            for column, totals in ((column, self.totals(column.values)) for column in columns)
        ]
        values = sums.compute()

        def ratio(at: int) -> Ratio:
            control, treated = (ArmFit(arm, values) for arm in requests[at])
            numerator = np.empty((len(treated.intercepts), len(draws.weights)))
            for row, first, second in zip(numerator, treated.intercepts, control.intercepts, strict=True):
                row[:] = first - second
            numerator *= control.has_rows & treated.has_rows
            variance = control.variance() + treated.variance() if self.studentized else None
            return Ratio.of_contrast(draws, numerator, variance, origin, columns[at].noise, columns[at].dose_size)

        return map(ratio, range(len(columns)))


def variance_factors(arm_sizes: Array, block_sizes: Array) -> Array | None:
    """Return f / kept for each arm and block, as `Contrast._single_variance_weights` defines them, or None."""
    factors, mix = _block_factors(arm_sizes)
    rows = block_sizes * (arm_sizes > 0).all(axis=0)
    kept = 1 - mix @ (rows / (rows.sum() or 1)) ** 2
    return None if kept < 1e-9 else factors / kept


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
