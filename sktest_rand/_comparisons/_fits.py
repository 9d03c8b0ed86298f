"""The observed contrast as a weighted sum of the randomized units' totals, and the residuals that it leaves."""

import numpy as np

from .._large_sample import UnitWeights
from .._statistics import BaseContrast
from .._typing import Array


class ArmWeights:
    """Each arm is summarized by its weighted mean."""

    def __init__(self, contrast: BaseContrast) -> None:
        self._contrast, self._arms = contrast, contrast.draws.observed
        self.coefficients = contrast.coefficients
        shares = contrast.coefficients * contrast.sizes
        with np.errstate(invalid="ignore"):
            #: Each unit's share of its arm's weight, with all of its copies.
            self.shares = np.nan_to_num(shares / np.bincount(self._arms, shares)[self._arms])

    def terms(self, values: Array) -> Array:
        """What each unit adds to the contrast of `values`."""
        return self.coefficients * self._contrast.totals(values)

    def difference(self, values: Array) -> float:
        return float(self.coefficients @ self._contrast.totals(values))

    def errors(self, values: Array) -> Array:
        """What one copy of each unit adds, once its arm's fit is taken from `values`."""
        terms = self.terms(values)
        return (terms - self.shares * np.bincount(self._arms, terms)[self._arms]) / self._contrast.draws.law.copies

    def unit_weights(self, rows: Array) -> UnitWeights:
        """`rows` holds the position of each scored row in the user's data."""
        contrast, law = self._contrast, self._contrast.draws.law
        first_rows = np.full(law.n_units, -1)
        first_rows[contrast.units[::-1]] = rows[::-1]
        possible = np.abs(contrast.signed_weights)
        own = possible[np.arange(law.n_units), self._arms]
        return UnitWeights(
            law,
            self._arms,
            coefficients=np.abs(contrast.coefficients) * ((contrast.sizes > 0) | (first_rows >= 0)),
            leverages=self.shares / law.copies,
            loads=self.coefficients**2 * contrast.own_sizes / law.copies,
            reach=possible.max(axis=1) / np.where(own > 0, own, np.inf),
            rows=first_rows,
        )


class ArmRegressions(ArmWeights):
    """Each arm is summarized by the intercept of its weighted regression on centred `covariates`, as Lin does."""

    def __init__(self, contrast: BaseContrast, covariates: Array) -> None:
        super().__init__(contrast)
        self._regressors = np.column_stack([contrast.sizes, *(contrast.totals(column) for column in covariates.T)])
        self._solvers = np.zeros_like(self._regressors)  # What each unit's total adds to its arm's coefficients.
        weights = np.abs(np.nan_to_num(contrast.coefficients)) / np.where(contrast.sizes > 0, contrast.sizes, np.inf)
        for arm in (self._arms == 0, self._arms == 1):
            weighted = weights[arm, None] * self._regressors[arm]
            self._solvers[arm] = weighted @ np.linalg.pinv(weighted.T @ self._regressors[arm], 1e-8, hermitian=True)
        self.coefficients = np.sign(contrast.coefficients) * self._solvers[:, 0]
        leverages = np.einsum("uj,uj->u", self._solvers, self._regressors)
        # The variance allows for the leverage of an arm's mean, and these factors for that of the covariates.
        self._factors = np.sqrt((1 - self.shares) / np.where(leverages < 1 - 1e-8, 1 - leverages, np.inf))

    def errors(self, values: Array) -> Array:
        totals = self._contrast.totals(values)
        for arm in (self._arms == 0, self._arms == 1):
            totals[arm] -= self._regressors[arm] @ (totals[arm] @ self._solvers[arm])
        return self.coefficients * self._factors * totals
