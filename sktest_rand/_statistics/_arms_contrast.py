"""A linear contrast of several arms' means."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from .._engine import Draws
from .._typing import Array
from ._arm_fit import EMPTY
from ._arm_means import ArmEstimates, ArmMeans
from ._base_contrast import BaseContrast, Scores
from ._ratio import Ratio


class ArmsContrast(BaseContrast):
    """Adds up the arms' means times `arm_coefficients`, whose positive ones sum to 1 and negative ones to -1.

    Its exact null moves each arm in proportion to its coefficient (Wu and Ding, "Randomization Tests for Weak Null
    Hypotheses in Randomized Experiments").
    """

    def __init__(
        self,
        draws: Draws,
        units: Array,
        arm_coefficients: Array,
        row_weights: Array | None,
        studentize: bool,
        denominators: Array | None = None,
    ) -> None:
        super().__init__(draws, units, row_weights, studentize, denominators)
        self._of_arms, self.means = arm_coefficients, ArmMeans(draws, self.sizes)
        of_rows = arm_coefficients[draws.observed[units]]
        self.treated, self.pattern = (of_rows > 0) * 1.0, of_rows / (arm_coefficients @ arm_coefficients)
        self.studentized = studentize and self.has_variance

    @property
    def signed_weights(self) -> Array:
        return self.means.weights[self.means.groups] * self._of_arms

    @cached_property
    def coefficients(self) -> Array:
        arms = self.draws.observed
        weights = self.means.weights[self.means.groups, arms]
        counts = np.bincount(arms, weights * self.sizes, len(self._of_arms))
        return weights * (self._of_arms / np.where(counts > EMPTY, counts, np.nan))[arms]

    @property
    def has_variance(self) -> bool:
        return self.means.degrees >= 1

    def ratios(self, columns: Sequence[Scores], origin: float) -> Iterator[Ratio]:
        for values, noise, slope, dose_size in columns:
            totals = [self.totals(values)] + ([] if slope is None else [self.totals(-slope)])
            numerator, variance = np.split(self.means.under_draws(totals, self._polynomials), [len(totals)])
            if slope is not None:
                variance[1] *= 2
            yield Ratio.of_contrast(
                self.draws, numerator, variance if self.studentized else None, origin, noise, dose_size
            )

    def _polynomials(self, moments: ArmEstimates) -> Array:
        """The contrast of each column, then its variances and covariance. It is 0 if an arm is empty."""
        c = self._of_arms
        contrasts = [(means * c).sum(axis=1) * moments.filled for means in moments.means]
        return np.array(contrasts + [(part * np.outer(c, c)).sum(axis=(1, 2)) for part in moments.covariances.values()])
