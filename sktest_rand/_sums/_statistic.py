"""The studentized contrast under each redraw of the groups."""

from collections.abc import Callable

import numpy as np

from .._engine import Draws
from .._statistics import Ratio
from .._typing import Array
from ._regression import Estimand


def ratios_of(draws: Draws, sums: Array, estimand: Estimand, factors: Array) -> Callable[[float], Ratio]:
    """Return `Contrast`'s statistic around any effect, from the groups' `sums` as `ArmSums` orders them.

    Each arm's variance is multiplied by its one of the `factors`. A draw that leaves an arm empty has contrast 0.
    """
    treated = draws.treated_sums(sums, len(sums))
    contrast, variance, filled = np.zeros((2, 1)), np.zeros((3, 1)), np.ones(treated.shape[1], bool)
    for sign, factor, arm in zip((-1, 1), factors, (sums.sum(axis=1)[:, None] - treated, treated), strict=True):
        n, u, d, nn, nu, nd, uu, ud, dd = arm
        filled &= n > 1e-12 * sums[0].sum()
        n = np.where(filled, n, 1.0)
        u, d = u / n, d / n
        contrast = contrast + sign * np.array([u, -d])
        squares = [uu - u * (2 * nu - u * nn), -2 * (ud - u * nd - d * nu + u * d * nn), dd - d * (2 * nd - d * nn)]
        variance = variance + factor / n**2 * np.array(squares)
    (a, b), (c, d, e) = contrast * filled, variance

    def around(effect: float) -> Ratio:
        s = effect - estimand.origin
        noise = estimand.noise + 1e-15 * abs(s) * estimand.dose_size
        shifted = np.array([a + b * s, b]), np.array([c + (d + e * s) * s, d + 2 * e * s, e])
        return Ratio.of_contrast(draws, *shifted, effect, noise, estimand.dose_size)

    return around
