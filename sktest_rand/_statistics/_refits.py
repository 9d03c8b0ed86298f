"""Find an interval with few reruns of a costly test: predict each end, rerun there, and solve again."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from .._engine import ABSOLUTE, Null, signs
from ._intervals import ConfidenceInterval, Margin, find_crossing

_MOST_RERUNS, _UNSETTLED = 3, 0.25
_FEWEST_UNITS, _FEWEST_WITH_LEARNER = 1000, 100
_STEP, _LEARNER_STEP = 0.025, 0.075
_WEAK_REACH, _FAR = 4, 1e4  # In standard errors.


class Predictions(NamedTuple):
    """`around(effect)` reruns the test there, and returns a margin that is exact there and cheap nearby.

    An end is settled when a rerun moves it by less than `step` of its distance from the estimate. What error is left is
    then far smaller, except that the jumps of a learner such as boosted trees remain.

    If the effect is a `ratio` whose denominator may be near 0, the p-value can level off or rise again further out.
    """

    around: Callable[[float], Margin]
    step: float
    ratio: bool

    @classmethod
    def if_large(
        cls, around: Callable[[float], Margin], n_units: int, learner: bool, ratio: bool
    ) -> "Predictions | None":
        """In a small experiment, the null distribution moves too much with the effect, and a full search is cheap."""
        if n_units < (_FEWEST_WITH_LEARNER if learner else _FEWEST_UNITS):
            return None
        return cls(around, _LEARNER_STEP if learner else _STEP, ratio)

    def interval(
        self, start: float, estimate: float, scale: float, open_side: int, least: float
    ) -> ConfidenceInterval | None:
        """Predict from the run at `start`. Returns None if an end is far off or does not settle."""
        first, ends = self.around(start), []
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
