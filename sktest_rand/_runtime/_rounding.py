"""How small a difference must be to count as rounding error."""

import numpy as np

from .._typing import Array
from ._sums import batches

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
    mean = values.mean()
    spread = sum(np.abs(values[rows] - mean).sum() for rows in batches(len(values))) / len(values)
    return float(RELATIVE_TOLERANCE * spread + 4 * _EPSILON * (size + offset))


def largest(values: Array) -> float:
    """The largest absolute value, found without a copy."""
    return max(float(values.max(initial=0)), -float(values.min(initial=0)))
