"""The studentized contrast under each redraw of the groups."""

from collections.abc import Callable

import numpy as np

from .._engine import Draws
from .._statistics import Ratio
from .._typing import Array
from ._groups import FEWEST_SUMS
from ._regression import Estimand


def ratios_of(draws: Draws, sums: Array, estimand: Estimand, counts: Array, factors: Array) -> Callable[[float], Ratio]:
    """Return `Contrast`'s statistic around any effect, from the groups' `sums` as `ArmSums` orders them.

    The arms have `counts` rows, and their variances are multiplied by `factors`. A draw
    that leaves an arm empty has contrast 0.
    """
    treated = draws.treated_sums(sums, len(sums))
    contrast, variance, filled = np.zeros((2, 1)), np.zeros((3, 1)), np.ones(treated.shape[1], bool)
    arms = sums.sum(axis=1)[:, None] - treated, treated
    for sign, count, factor, (u, d, uu, ud, dd, *sizes) in zip((-1, 1), counts, factors, arms, strict=True):
        n, nn, nu, nd = sizes or (count, count, u, d)
        filled &= n > 1e-12 * (sums[FEWEST_SUMS].sum() if sizes else 0)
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
