"""The test that several groups have one average effect, whatever that is."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import chdtrc, ndtr, ndtri

from ..._draws import from_tails
from ..._typing import Array
from .._result import Result

_GRID, _FAR = 9, 1e6


def heterogeneity_p_value(results: Sequence[Result], independent: bool = True, joint: float | None = None) -> float:
    """Return the p-value of Cochran's Q, or NaN if fewer than two of the finished `results` have a large-sample test.

    Each group turns a common effect into a normal score z, and Q is the least sum of z**2 over all effects. With normal
    estimates, that is the usual Q. As in the one rule, the p-value is the larger of two. The groups' large-sample tests
    give scores that allow for rare events, ties or a weak denominator, and their draws give scores that allow for skew.
    Groups that are not `independent` get Bonferroni's bound on the least max |z|. With the p-value of a `joint` test
    of such groups, twice the smaller of the two is returned.
    """
    found = [one for one in results if one.uncertainty.test and np.isfinite(one.effect or 0)]
    if len(found) < 2:
        return np.nan
    estimates = np.array([one.effect for one in found], float)
    scorers = [[scorer(one) for one in found] for scorer in (_large_sample_score, _randomization_score)]
    p_value = max(_least_misfit(own, estimates, independent) for own in scorers)
    return p_value if joint is None else from_tails([p_value, joint])


def _large_sample_score(result: Result) -> Callable[[float], float]:
    test = result.uncertainty.test
    assert test is not None
    return lambda effect: float(ndtri(max(test.p_value(effect, "two-sided") / 2, 1e-300)))


def _randomization_score(result: Result) -> Callable[[float], float]:
    """Give the studentized error the normal score of its place among the draws. Beyond them, it grows in proportion."""
    pivots, error, estimate = result.significance.pivots, result.uncertainty.standard_error, result.effect or 0.0
    if pivots is None or not error or not pivots.min() < 0 < pivots.max():
        return _large_sample_score(result)
    values, counts = np.unique(np.clip(pivots, -_FAR, _FAR), return_counts=True)
    scores = ndtri((np.cumsum(counts) - counts / 2 + 0.5) / (len(pivots) + 1))
    values, scores = (np.concatenate([_FAR * one[:1], one, _FAR * one[-1:]]) for one in (values, scores))
    return lambda effect: float(np.interp((estimate - effect) / error, values, scores))


def _least_misfit(scorers: Sequence[Callable[[float], float]], estimates: Array, independent: bool) -> float:
    def misfit(effect: float) -> float:
        squares = np.square([scorer(effect) for scorer in scorers])
        return float(squares.sum() if independent else squares.max())

    # The least value lies between the estimates, and perhaps in a narrow dip beside the most precise one. With
    # tied outcomes it may be at 0 alone.
    grid: Array = np.union1d(estimates, [0, *np.linspace(estimates.min(), estimates.max(), _GRID)])
    best = int(np.argmin(values := [misfit(effect) for effect in grid]))
    low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    refined = minimize_scalar(lambda at: misfit(low + at * (high - low)), bounds=(0, 1), method="bounded").fun
    least = min(values[best], refined)
    return float(chdtrc(len(scorers) - 1, least) if independent else min(1.0, 2 * len(scorers) * ndtr(-np.sqrt(least))))
