"""Invert a test: find the constant effects that it does not reject."""

import math
from collections.abc import Callable, Iterable
from functools import cache
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import brentq

from ..._draws import ABSOLUTE, Null, signs

#: Maps an effect to how far the test is from rejecting it, which is negative where it does.
Margin: TypeAlias = Callable[[float], float]

REACH = 15.0  # Effects beyond sinh(REACH), over a million standard errors, count as infinite.
_MOST_RERUNS, _UNSETTLED = 3, 0.25
_FEWEST_UNITS, _FEWEST_WITH_LEARNER = 1000, 100
_STEP = 0.025
_WEAK_REACH, _FAR = 4, 1e4  # In standard errors.


class ConfidenceInterval(NamedTuple):
    """The smallest and the largest effect that the test does not reject."""

    low: float
    high: float


def find_crossing(margin: Margin, points: Iterable[float], xtol: float, rtol: float = 1e-15) -> float:
    """Walk along `points` until the `margin` changes sign, and return its root there; NaN if it never does."""
    signed = cache(lambda at: margin(at) or 1e-300)  # A margin of 0 accepts, and must not end the search.
    for near, far in pairwise(points):
        if (signed(near) > 0) != (signed(far) > 0):
            return float(brentq(signed, near, far, xtol=xtol, rtol=rtol, maxiter=500, disp=False))
    return np.nan


def search_interval(
    margin: Margin,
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
        start = side * max(side * at for at, value in seen.items() if value > 0)
        points = (max(start + side * step, lowest) for step in (0, 2.5, 5, 12, 50, 1e3, np.sinh(REACH)))
        if np.isnan(find_crossing(evaluate, points, precision)):
            return side * np.inf
        last = max(side * at for at, value in seen.items() if value > 0)
        return estimate + side * scale * min(side * at for at in seen if side * at > last)

    return ConfidenceInterval(float(end(-1)), float(end(1)))


def outermost(may_accept: Callable[[float, float], bool], estimate: float, unit: float, most_ranges: int) -> float:
    """Find the last effect not rejected in the direction of `unit`, even where the p-value is not monotone.

    This is a branch and bound. `may_accept(low, high)` is false only if every effect between the two is rejected, and
    is exact as they meet. Ranges are halved, outermost first, until one cannot be ruled out; after `most_ranges`, the
    first such range ends the search. `unit` is about one standard error.
    """

    def effect(position: float) -> float:
        return estimate - unit * math.sinh(position)

    if may_accept(effect(-REACH), effect(-REACH)):
        return unit * np.inf
    ranges = [(0.0, REACH), (-2.5, 0.0), (-REACH, -2.5)]  # Far ranges are ruled out whole.
    while ranges:
        (a, b), most_ranges = ranges.pop(), most_ranges - 1
        if may_accept(*sorted([effect(a), effect(b)])):
            if b - a < 1e-12 or most_ranges < 0:
                return effect(a)
            ranges += [((a + b) / 2, b), (a, (a + b) / 2)]
    return -unit * np.inf


def span(*intervals: tuple[float, float] | None) -> ConfidenceInterval | None:
    """Return the smallest interval that holds all of these."""
    ends = [float(end) for interval in intervals for end in interval or ()]
    return ConfidenceInterval(min(ends), max(ends)) if ends else None


def as_interval(low: float, high: float) -> ConfidenceInterval | None:
    """Return the interval, or None where every effect is rejected."""
    return None if low > high or low == np.inf or high == -np.inf else ConfidenceInterval(float(low), float(high))


class Predictions(NamedTuple):
    """`around(effect)` reruns the test there, and returns a margin that is exact there and cheap nearby.

    An end is settled when a rerun moves it by less than `step` of its distance from the estimate. What error is left is
    then far smaller. A learner such as boosted trees jumps at every refit, which more reruns cannot mend, so its `step`
    is large. The first prediction is from the run at `start`, by default the null effect.

    If the effect is a `ratio` whose denominator may be near 0, the p-value can level off or rise again further out.
    """

    around: Callable[[float], Margin]
    step: float
    ratio: bool
    start: float | None = None

    @classmethod
    def if_large(
        cls, around: Callable[[float], Margin], n_units: int, learner: bool, ratio: bool
    ) -> "Predictions | None":
        """In a small experiment, the null distribution moves too much with the effect, and a full search is cheap."""
        if n_units < (_FEWEST_WITH_LEARNER if learner else _FEWEST_UNITS):
            return None
        return cls(around, _UNSETTLED if learner else _STEP, ratio)

    def interval(
        self, null_effect: float, estimate: float, scale: float, open_side: int, least: float
    ) -> ConfidenceInterval | None:
        """Returns None if an end is far off or does not settle."""
        first, ends = self.around(null_effect if self.start is None else self.start), []
        for side in (-1, 1):
            end = side * np.inf if side == open_side else self._end(first, estimate, side * scale, least)
            if np.isnan(end):
                return None
            ends.append(float(end))
        return ConfidenceInterval(*ends)

    def _end(self, first: Margin, estimate: float, unit: float, least: float) -> float:
        reach = _crossing(lambda at: first(estimate + at * unit), 2.0, 1.5, 1e-2)
        for _ in range(_MOST_RERUNS):
            if not estimate + reach * unit > least:
                return np.nan
            margin, before = self.around(estimate + reach * unit), reach
            reach = _crossing(lambda at, margin=margin: margin(estimate + at * unit), before, 1.02, 1e-4)  # type: ignore[misc]
            if abs(reach - before) < self.step * before:
                break
        if not abs(reach - before) < _UNSETTLED * before:
            return np.nan
        far = estimate + _FAR * unit
        if self.ratio and (reach > _WEAK_REACH or (far > least and self.around(far)(far) > 0)):
            return np.nan
        return estimate + reach * unit


def _crossing(margin: Margin, start: float, factor: float, precision: float) -> float:
    """Find where the margin turns negative, in ever larger steps from a positive `start`; NaN if that is not near."""
    margin, points = cache(margin), [start]
    direction = 1 if margin(start) >= 0 else -1
    while factor < 1000:
        points, factor = [*points, points[-1] * factor**direction], factor**2
    return find_crossing(margin, points, 1e-300, precision)


def with_draws_held(
    null: Null, observed: Callable[[float], float], effect: float, alternative: str, alpha: float
) -> Margin:
    """The margin near `effect`, if only the `observed` statistic moves. The draws' critical values hardly do."""
    value = (lambda at: abs(observed(at))) if alternative == ABSOLUTE else observed
    if null.floor > alpha:
        return lambda at: 1.0
    draws = np.arange(len(null.values)) > 0  # Those that tie with the observed value here do so by chance.
    margins, sides, here = np.array(null.margins(alpha, draws)), np.array(signs(null.alternative)), value(effect)
    return lambda at: float((margins - sides * (value(at) - here)).min())
