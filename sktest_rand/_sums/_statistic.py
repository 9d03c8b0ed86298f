"""The studentized contrast under each redraw of the groups."""

from collections.abc import Callable

import numpy as np

from .._engine import Draws
from .._statistics import Ratio
from .._typing import Array
from ._regression import Estimand, Regression

#: Which of the sums enter the variance, and not the means.
_SQUARES = np.array([False, False, True, True, True, False, True, True, True])


def _arm_sums(draws: Draws, sums: Array, regression: Regression) -> list[Array]:
    """Return each arm's weighted sums under every assignment, with those of the denominators."""
    pair, variance_weights = regression.pair, regression.pair.variance_weights(regression.sizes)
    weights = np.where(_SQUARES[:, None, None], variance_weights, pair.weights)  # As (sums, blocks, arms).
    if len(pair.cells) > 1:
        control, treated = (sums * weights[:, pair.blocks, side] for side in (0, 1))
        both = draws.treated_sums([*control, *treated], 2 * len(sums))
        return [control.sum(axis=1)[:, None] - both[: len(sums)], both[len(sums) :]]
    treated = draws.treated_sums(sums, len(sums))
    arms = [sums.sum(axis=1)[:, None] - treated, treated]
    if not regression.sized:
        arms = [
            np.vstack([arm, np.full((2, arm.shape[1]), n), arm[:2]])
            for arm, n in zip(arms, pair.counts[0], strict=True)
        ]
    return [arm * weights[..., side] for side, arm in enumerate(arms)]


def ratios_of(draws: Draws, sums: Array, regression: Regression, estimand: Estimand) -> Callable[[float], Ratio]:
    """Return `Contrast`'s statistic around any effect, from the groups' `sums` as `CellSums` orders them.

    A draw that leaves an arm empty has contrast 0.
    """
    contrast, variance, filled = np.zeros((2, 1)), np.zeros((3, 1)), np.ones(len(draws.weights), bool)
    for sign, (u, d, uu, ud, dd, n, nn, nu, nd) in zip((-1, 1), _arm_sums(draws, sums, regression), strict=True):
        filled &= n > 1e-12 * regression.sizes.sum()
        n = np.where(filled, n, 1.0)
        u, d = u / n, d / n
        contrast = contrast + sign * np.array([u, -d])
        squares = [uu - u * (2 * nu - u * nn), -2 * (ud - u * nd - d * nu + u * d * nn), dd - d * (2 * nd - d * nn)]
        variance = variance + np.array(squares) / n**2
    (a, b), (c, d, e) = contrast * filled, variance

    def around(effect: float) -> Ratio:
        s = effect - estimand.origin
        noise = estimand.noise + 1e-15 * abs(s) * estimand.dose_size
        shifted = np.array([a + b * s, b]), np.array([c + (d + e * s) * s, d + 2 * e * s, e])
        return Ratio.of_contrast(draws, *shifted, effect, noise, estimand.dose_size)

    return around
