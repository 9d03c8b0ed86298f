"""The test that several groups have one average effect, whatever that is."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import chdtrc, ndtr, ndtri

from ..._typing import Array
from .._result import Result

_GRID = 9


def heterogeneity_p_value(results: Sequence[Result], independent: bool = True) -> float:
    """Return the p-value of Cochran's Q, or NaN if fewer than two of the finished `results` have a large-sample test.

    Each group's own test turns a common effect into a normal score z, and Q is the least sum of z**2 over all effects.
    With normal estimates, that is the usual Q. This form keeps each test's allowance for few degrees of freedom, rare
    events, ties or a weak denominator.
    Groups that are not `independent` get Bonferroni's bound on the least max |z|.
    """
    found = [(one.effect, test) for one in results if (test := one.uncertainty.test) and np.isfinite(one.effect or 0)]
    if len(found) < 2:
        return np.nan

    def misfit(effect: float) -> float:
        tails = np.array([test.p_value(effect, "two-sided") / 2 for _, test in found])
        squares = ndtri(np.maximum(tails, 1e-300)) ** 2
        return float(squares.sum() if independent else squares.max())

    # The least value lies between the estimates, and perhaps in a narrow dip beside the most precise one. With
    # tied outcomes it may be at 0 alone.
    estimates = np.array([effect for effect, _ in found], float)
    grid: Array = np.union1d(estimates, [0, *np.linspace(estimates.min(), estimates.max(), _GRID)])
    best = int(np.argmin(values := [misfit(effect) for effect in grid]))
    low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    refined = minimize_scalar(lambda at: misfit(low + at * (high - low)), bounds=(0, 1), method="bounded").fun
    least = min(values[best], refined)
    return float(chdtrc(len(found) - 1, least) if independent else min(1.0, 2 * len(found) * ndtr(-np.sqrt(least))))
