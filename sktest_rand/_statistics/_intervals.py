"""Invert a test: find the constant effects that it does not reject."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

REACH = 15.0  # Effects beyond sinh(REACH), over a million standard errors, count as infinite.
_RANGE_BUDGET = 2000  # After this many ranges, the first that is not ruled out ends the search.


class ConfidenceInterval(NamedTuple):
    """The smallest and the largest effect that the test does not reject."""

    low: float
    high: float


def search_interval(
    margin: Callable[[float], float],
    estimate: float,
    scale: float,
    precision: float,
    open_side: int | None,
    known: dict[float, float],
    guesses: Iterable[float] = (),
    least: float = -np.inf,
) -> ConfidenceInterval | None:
    """Bracket each end of the interval around `estimate`, then find it to within `precision * scale`.

    `margin(effect)` is negative where the test rejects, and `scale` is about one standard error. The ends
    returned are on the rejected side, and agree with the margins already `known`. `open_side` is 1 or -1 for an
    end known to be infinite, 0 for neither, and None for a user's statistic, which is tried no further out than
    it must be. `guesses` are tried if the estimate is rejected; with no accepted effect the result is None. No effect
    below `least` is tried, and if that one is accepted the lower end is infinite.
    """
    lowest = (least - estimate) / scale
    seen = {(effect - estimate) / scale: value or 1e-300 for effect, value in known.items()}

    def evaluate(step: float) -> float:
        if step not in seen:
            seen[step] = margin(estimate + step * scale) or 1e-300
        return seen[step]

    nearby = [0.0, *((guess - estimate) / scale for guess in guesses), *seen]
    nearby += [sign * step for step in (0.5, 1, 1.5, 2, 3, 4, 6, 8, 16, 64, 1e3) for sign in (1, -1)]
    if not any(evaluate(step) > 0 for step in nearby if step >= lowest):
        return None

    def end(side: int) -> float:
        # In a tiny experiment the p-value can rise again far from the estimate.
        if side == open_side or (open_side is not None and evaluate(max(side * np.sinh(REACH), lowest)) > 0):
            return side * np.inf
        start = inner = side * max(side * at for at, value in seen.items() if value > 0)
        for step in (2.5, 5, 12, 50, 1e3, np.sinh(REACH)):
            outer = max(start + side * step, lowest)
            if evaluate(outer) < 0:
                brentq(evaluate, inner, outer, xtol=precision, maxiter=200, disp=False)
                last = max(side * at for at, value in seen.items() if value > 0)
                return estimate + side * scale * min(side * at for at in seen if side * at > last)
            inner = outer
        return side * np.inf

    return ConfidenceInterval(float(end(-1)), float(end(1)))


def bounded_interval(
    may_accept: Callable[[float, float], bool],
    estimate: float,
    scale: float,
    open_side: int,
) -> ConfidenceInterval | None:
    """Find the outermost effects not rejected, even where the p-value is not monotone.

    `may_accept(low, high)` is false only if every effect between the two is rejected, and is exact as they meet.
    Ranges are halved, outermost first, until one cannot be ruled out.
    """

    def end(side: int) -> float:
        def effect(position: float) -> float:
            return estimate - side * scale * float(np.sinh(position))

        if side == open_side or may_accept(effect(-REACH), effect(-REACH)):
            return side * np.inf
        ranges, budget = [(0.0, REACH), (-2.5, 0.0), (-REACH, -2.5)], _RANGE_BUDGET
        while ranges:
            (a, b), budget = ranges.pop(), budget - 1
            if may_accept(*sorted([effect(a), effect(b)])):
                if b - a < 1e-10 or budget < 0:
                    return effect(a)
                ranges += [((a + b) / 2, b), (a, (a + b) / 2)]
        return -side * np.inf

    return as_interval(end(-1), end(1))


def span(*intervals: tuple[float, float] | None) -> ConfidenceInterval | None:
    """Return the smallest interval that holds all of these."""
    ends = [float(end) for interval in intervals for end in interval or ()]
    return ConfidenceInterval(min(ends), max(ends)) if ends else None


def as_interval(low: float, high: float) -> ConfidenceInterval | None:
    """Return the interval, or None where every effect is rejected."""
    return None if low > high or low == np.inf or high == -np.inf else ConfidenceInterval(float(low), float(high))
