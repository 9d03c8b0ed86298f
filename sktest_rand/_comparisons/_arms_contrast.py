"""A linear contrast of several arms' means."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._engine import Draws
from .._statistics import ArmEstimates, ArmMeans, Ratio, UnitSums
from .._typing import Array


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
