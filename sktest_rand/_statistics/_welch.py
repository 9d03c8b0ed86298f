"""Welch's small-sample tests, for a small arm that may be noisier than the large ones."""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from .._typing import Array
from ._base_contrast import BaseContrast

#: With fewer units Welch's approximation fails too, and `fit` warns. With more, the draws need no help.
_FEWEST_UNITS, _ENOUGH_UNITS = 4, 30
_UNEQUAL_SIZES, _UNEQUAL_VARIANCES = 1.5, 4


class ArmSpreads(NamedTuple):
    """For each arm: its mean's relative variance, the degrees of freedom of that, and its coefficient in a contrast.

    The draws mix all arms' units, so they miss how little a small, noisy arm says about its own variance.
    """

    variances: Array
    degrees: Array
    coefficients: Array

    @staticmethod
    def has_small_arm(contrast: BaseContrast) -> bool:
        return bool(_FEWEST_UNITS <= _effective_units(contrast).min() < _ENOUGH_UNITS)

    @property
    def unequal(self) -> bool:
        """Whether the arms differ in size, or more than two of them in spread. Two equal arms' spreads cancel."""
        spreads_differ = len(self.degrees) > 2 and self.variances.max() >= _UNEQUAL_VARIANCES * self.variances.min()
        return bool(spreads_differ or self.degrees.max() >= _UNEQUAL_SIZES * self.degrees.min())

    @classmethod
    def of(cls, contrast: BaseContrast, residuals: Array) -> "ArmSpreads":
        arms, strata, units = contrast.draws.observed, contrast.draws.law.strata, _effective_units(contrast)
        shares, parts = contrast.coefficients * contrast.sizes, contrast.coefficients * contrast.totals(residuals)
        coefficients = np.bincount(arms, shares)
        parts -= shares * (np.bincount(arms, parts) / coefficients)[arms]
        variances = np.bincount(arms, parts**2) / coefficients**2 * units / (units - 1)
        counts, n_blocks = np.bincount(arms), 1 if strata is None else strata.max() + 1
        free_share = np.maximum(counts - n_blocks, np.minimum(counts, n_blocks) - 1) / counts
        return cls(np.maximum(variances / (variances.max() or 1.0), 1e-12), units * free_share, coefficients)

    @property
    def contrast_degrees(self) -> float:
        """Satterthwaite's degrees of freedom for the contrast."""
        terms = self.coefficients**2 * self.variances
        return float(1 / ((terms / terms.sum()) ** 2 / self.degrees).sum())

    def omnibus_p_value(self, wald: float) -> float:
        """Refer the Wald statistic of all differences to F, as Welch's analysis of variance does."""
        k, precisions = len(self.variances), 1 / self.variances
        doubt = ((1 - precisions / precisions.sum()) ** 2 / self.degrees).sum() / (k**2 - 1)
        return float(fdtrc(k - 1, 1 / (3 * doubt), wald / (k - 1) / (1 + 2 * (k - 2) * doubt)))


def _effective_units(contrast: BaseContrast) -> Array:
    """Kish's number of randomized units in each arm."""
    arms, shares = contrast.draws.observed, contrast.coefficients * contrast.sizes
    return np.round(np.bincount(arms, shares) ** 2 / np.bincount(arms, shares**2), 9)
