"""Notice where a user's statistic does not suit the alternative, or is on another scale than the estimate."""

import numpy as np
from scipy.stats import rankdata

from .._runtime import Caution
from .._typing import Array
from ..exceptions import PowerWarning

NO_DIRECTION = (
    "`statistic` has no direction: like F or chi-square, it stays about the same when a difference is reversed. A "
    "two-sided test would count its smallest values, which mean that the arms agree, as evidence of an effect. Pass "
    'alternative="greater", which for such a statistic detects a difference in either direction; or '
    'alternative="less" if small values are the evidence, as with a p-value.'
)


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
