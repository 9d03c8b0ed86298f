"""How small a difference must be to count as rounding error."""

import numpy as np

from .._typing import Array

RELATIVE_TOLERANCE = 1e-11
_EPSILON = float(np.finfo(np.float64).eps)


def rounding_noise(values: Array, offset: float = 0.0) -> float:
    """The size below which a difference between these data, or averages of them, is taken for rounding.

    It follows the spread of the data, not the statistic, which can be 0. The second term is the error that
    the values already had as floating-point numbers, before any `offset` was subtracted from them.
    """
    values = values[np.isfinite(values)]
    if not values.size:
        return 0.0
    spread = np.abs(values - values.mean()).mean()
    return float(RELATIVE_TOLERANCE * spread + 4 * _EPSILON * (np.abs(values).max() + offset))
