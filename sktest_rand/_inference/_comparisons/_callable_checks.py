"""Find what a user's statistic measures, and notice where it does not suit the question."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import rankdata

from ..._draws import Null
from ..._runtime import Caution
from ..._typing import Array
from ...exceptions import PowerWarning

_CENTRAL_TAIL = 0.47  # With both tails this large, a value is as central as a thousand draws can tell.
NO_DIRECTION = (
    "`statistic` has no direction: like F or chi-square, it stays about the same when a difference is reversed. A "
    "two-sided test would count its smallest values, which mean that the arms agree, as evidence of an effect. Pass "
    'alternative="greater", which for such a statistic detects a difference in either direction; or '
    'alternative="less" if small values are the evidence, as with a p-value.'
)


def central_shift(
    observed: Callable[[float], float], null_at: Callable[[float], Null], start: float, step: float, reach: float
) -> float:
    """Return the effect at which the statistic is the median of its null distribution, or NaN if it ignores effects.

    This is the estimate of Hodges and Lehmann, "Estimates of location based on rank tests". `observed(effect)` is
    the statistic with that effect removed, and `null_at(effect)` its distribution. The search starts at `start`,
    with `step` about one standard error, and no effect is further away than `reach`. A statistic that rises on both
    sides, such as an absolute gap, is central twice; its estimate is where it turns.
    """
    null_at = cache(null_at)
    values = null_at(start).values
    spread = float(np.ptp(np.quantile(np.clip(values, -1e300, 1e300), [0.1, 0.9])))
    negligible = max(1e-6 * spread, 10 * null_at(start).tolerance)
    for distance in (4 * step, 40 * step, reach):
        below, above = (observed(start + side * distance) - values[0] for side in (-1, 1))
        if max(abs(below), abs(above)) > negligible:
            break
    else:
        return np.nan
    if below * above > 0 and min(abs(below), abs(above)) > negligible:
        bounds, sign = (start - distance, start + distance), np.sign(above)
        turn = minimize_scalar(lambda at: sign * observed(at), bounds=bounds, options={"xatol": 1e-3 * step})
        return float(turn.x) if turn.fun < sign * values[0] else start

    def offset(effect: float) -> float:
        null = null_at(effect)
        if min(null.tail(1), null.tail(-1)) >= _CENTRAL_TAIL:
            return 0.0
        order = np.argsort(null.values)
        middle = order[np.searchsorted(np.cumsum(null.weights[order]), null.weights.sum() / 2)]
        return float(np.clip(null.values[0], -1e300, 1e300) - np.clip(null.values[middle], -1e300, 1e300))

    if offset(start) == 0:
        return start
    slope = (above - below) / (2 * distance)
    move = float(np.clip(-offset(start) / slope, -reach, reach)) or step
    near, far = start, start + move
    while offset(near) * offset(far) > 0:
        if abs(far - start) > 4 * reach:
            raise ArithmeticError("No shift puts the statistic at the centre of its null distribution.")
        near, far, move = far, far + move / 2, 3 * move
    return float(brentq(offset, near, far, xtol=1e-6 * step, disp=False))


def lacks_direction(values: Array, swapped: Array, shifted: Array) -> bool:
    """Whether the statistic measures only the size of a difference, judging by its `values` under some draws.

    `swapped` are its values under those draws with the arms swapped, and `shifted` its two values with the treated
    outcomes moved far down and far up; either is NaN if it does not exist. A statistic has a direction if the swap
    reverses the order of its values, or if the shifts take it opposite ways. Failing both, it has none if the swap
    keeps that order, or if it is never negative and the shifts take it the same way.
    """
    if not values.min() < values.max():
        return False
    order = np.corrcoef(rankdata(values), rankdata(swapped))[0, 1] if swapped.min() < swapped.max() else 0.0
    ways = np.prod(1 * (shifted > values.max()) - 1 * (shifted < values.min()))
    if order < -0.5 or ways < 0:
        return False
    return bool(order > 0.5 or (values.min() >= 0 and ways > 0))


def check_centred(values: Array, weights: Array) -> tuple[Caution, ...]:
    """A statistic whose mean or median is 0 passes, since those two are never more than a standard deviation apart."""
    mean, deviation = _moments(values, weights)
    straddles = values.min() < 0 < values.max() or weights @ (values == 0) >= weights.sum() / 2
    if not deviation or (straddles and abs(mean) <= deviation):
        return ()
    message = (
        'two_sided="absolute" measures distance from 0, but under the null `statistic` is not centred on 0: its mean '
        f"is {mean:.3g}. So the test misses an effect that moves it toward 0, and the p-value may be far too large. "
        'Use two_sided="doubled", or centre the statistic, as by taking the logarithm of a ratio.'
    )
    return (Caution("not centred", message, PowerWarning),)


def check_scale(values: Array, weights: Array, shift: float, error: float) -> tuple[Caution, ...]:
    """Note an observed value that differs from the estimated `shift` by more than the standard error of either."""
    if not np.isfinite(shift) or abs(values[0] - shift) <= min(error, _moments(values, weights)[1]):
        return ()
    message = (
        "`effect_` and `confint_` describe a constant shift in `Y`, in the units of `Y`. They are not on the scale of "
        f"your `statistic`, whose own value is {values[0]:.4g} and is stored in `statistic_` if the test is fitted "
        "without a wrapper. The p-value is that of your statistic."
    )
    return (Caution("other scale", message),)


def _moments(values: Array, weights: Array) -> tuple[float, float]:
    """The mean and the standard deviation of the finite values."""
    finite = np.abs(values) < 1e150
    values, weights = values[finite], weights[finite]
    if not weights.any() or values.min() == values.max():
        return 0.0, 0.0
    mean = np.average(values, weights=weights)
    return float(mean), float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))
