"""Invert a test: find the constant effects that it does not reject."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ._null import signs, tail_level

REACH = 15.0  # Effects beyond sinh(REACH), over a million standard errors, count as infinite.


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
) -> ConfidenceInterval | None:
    """Bracket each end of the interval around `estimate`, then find it to within `precision * scale`.

    `margin(effect)` is negative where the test rejects, and `scale` is about one standard error. The ends
    returned are on the rejected side, and agree with the margins already `known`. `open_side` is 1 or -1 for an
    end known to be infinite, 0 for neither, and None for a user's statistic, which is tried no further out than
    it must be. `guesses` are tried if the estimate is rejected; with no accepted effect the result is None.
    """
    seen = {(effect - estimate) / scale: value or 1e-300 for effect, value in known.items()}

    def evaluate(step: float) -> float:
        if step not in seen:
            seen[step] = margin(estimate + step * scale) or 1e-300
        return seen[step]

    nearby = [0.0, *((guess - estimate) / scale for guess in guesses), *seen]
    nearby += [sign * step for step in (0.5, 1, 1.5, 2, 3, 4, 6, 8, 16, 64, 1e3) for sign in (1, -1)]
    if not any(evaluate(step) > 0 for step in nearby):
        return None

    def end(side: int) -> float:
        # In a tiny experiment the p-value can rise again far from the estimate.
        if side == open_side or (open_side is not None and evaluate(side * np.sinh(REACH)) > 0):
            return side * np.inf
        start = inner = side * max(side * at for at, value in seen.items() if value > 0)
        for step in (2.5, 5, 12, 50, 1e3, np.sinh(REACH)):
            outer = start + side * step
            if evaluate(outer) < 0:
                brentq(evaluate, inner, outer, xtol=precision, maxiter=200, disp=False)
                last = max(side * at for at, value in seen.items() if value > 0)
                return estimate + side * scale * min(side * at for at in seen if side * at > last)
            inner = outer
        return side * np.inf

    return ConfidenceInterval(float(end(-1)), float(end(1)))


def bounded_interval(
    largest_tail: Callable[[float, float, int], float],
    estimate: float,
    scale: float,
    alpha: float,
    alternative: str,
) -> ConfidenceInterval | None:
    """Find the outermost effects not rejected, even where the p-value is not monotone.

    `largest_tail(a, b, sign)` bounds the one-sided p-value from above over the effects between a and b, and is
    tight as b approaches a. Ranges are halved, outermost first, until one cannot be ruled out.
    """
    level = tail_level(alpha, alternative)

    def end(sign: int) -> float:
        def effect(position: float) -> float:
            return estimate + sign * scale * float(np.sinh(position))

        if sign not in signs(alternative) or largest_tail(effect(-REACH), effect(-REACH), sign) > level:
            return -sign * np.inf
        ranges = [(-REACH, REACH)]
        while ranges:
            a, b = ranges.pop()
            if largest_tail(effect(a), effect(b), sign) > level:
                if b - a < 1e-10:
                    return effect(a)
                ranges += [((a + b) / 2, b), (a, (a + b) / 2)]
        return sign * np.inf

    return as_interval(end(1), end(-1))


def as_interval(low: float, high: float) -> ConfidenceInterval | None:
    """Return the interval, or None where every effect is rejected."""
    return None if low > high or low == np.inf or high == -np.inf else ConfidenceInterval(float(low), float(high))
