"""How small a difference must be to count as rounding error."""

import numpy as np

from .._typing import Array
from ._jit import kernel, reordered
from ._sums import for_kernel

RELATIVE_TOLERANCE = 1e-11
_EPSILON = float(np.finfo(np.float64).eps)


def rounding_noise(values: Array, offset: float = 0.0) -> float:
    """The size below which a difference between these data, or averages of them, is taken for rounding.

    It follows the spread of the data, not the statistic, which can be 0. The second term is the error that
    the values already had as floating-point numbers, before any `offset` was subtracted from them.
    """
    values = values.ravel()
    if not np.isfinite(size := largest(values)):
        size = largest(values := values[np.isfinite(values)])
    if not values.size:
        return 0.0
    return float(RELATIVE_TOLERANCE * _mean_deviation(for_kernel(values)) + 4 * _EPSILON * (size + offset))


@reordered
def _mean_deviation(values: Array) -> float:
    total = deviations = 0.0
    for at in range(len(values)):
        total += values[at]
    for at in range(len(values)):
        deviations += abs(values[at] - total / len(values))
    return deviations / len(values)


def largest(values: Array) -> float:
    """The largest absolute value, or NaN if there is one, in one pass and without a copy."""
    return float(np.int64(_largest_bits(for_kernel(values.ravel("K")).view(np.int64))).view(float))


@kernel
def _largest_bits(values: Array) -> int:
    """Without their signs, floats are ordered as their bits are, and those can be compared by vector instructions."""
    found = 0
    for at in range(len(values)):
        found = max(found, values[at] & 0x7FFF_FFFF_FFFF_FFFF)
    return found
