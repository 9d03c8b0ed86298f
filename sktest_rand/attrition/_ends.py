"""Find the interval of method="bound" with few passes over all tables, where one pass is all that the budget allows."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy.special import ndtri

from .._statistics import ConfidenceInterval, find_crossing
from ._asymptotic import asymptotic_worst_case
from ._bound import first_bounds
from ._lee import Bounds
from ._problem import Problem

_MARGIN, _PRECISION = 0.03, 0.02  # In standard errors.


def certified_ends(
    problem: Callable[[float], Problem], lee: Bounds, error: float, level: float
) -> ConfidenceInterval | None:
    """Each end is within about 0.05 standard errors beyond the last effect accepted. None if one is far off."""
    low, high = (_end(problem, bound, side * error, level) for side, bound in zip((-1, 1), lee, strict=True))
    return None if np.isnan(low + high) else ConfidenceInterval(low, high)


def _end(problem: Callable[[float], Problem], bound: float, unit: float, level: float) -> float:
    """Follow the tables of one size to where they are rejected, and check the other sizes just beyond that.

    As in any search outward, tables that are rejected at one effect are taken to be rejected further out.
    """

    def at(errors: float) -> Problem:
        return problem(bound + errors * unit)

    def p_value(kept: int, errors: float) -> float:
        return float(first_bounds(at(errors), [kept])[0])

    reach = _crossing(lambda errors: asymptotic_worst_case(at(errors)).high, level, 2.0)
    if np.isnan(reach):
        return np.nan
    kept, sizes = len(asymptotic_worst_case(there := at(reach)).table), np.array(there.sizes_kept)
    while not np.isnan(found := _crossing(partial(p_value, kept), level, reach)):
        reach = max(found, reach) + _MARGIN
        bounds = first_bounds(at(reach), sizes)
        if bounds.max() <= level:
            return float(bound + reach * unit)
        kept, sizes = sizes[bounds.argmax()], sizes[bounds > level]
    return np.nan


def _crossing(p_value: Callable[[float], float], level: float, start: float) -> float:
    """Find where a p-value falls to the level. On the normal scale it is nearly a line."""
    margin = cache(lambda errors: float(ndtri(np.clip(p_value(errors), 1e-12, 1 - 1e-12)) - ndtri(level)) or -1e-12)
    points = np.maximum(start + np.sign(margin(start)) * np.array([0, 0.4, 1.2, 3.2, 9.2]), 0.0)
    return find_crossing(margin, points, _PRECISION)
