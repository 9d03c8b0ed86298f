"""The untreated outcomes that a constant effect implies."""

import numpy as np

from .._typing import Array


def remove_effect(outcomes: Array, effect: float, treated: Array) -> Array:
    """Subtract the null effect, and restore the ties that rounding breaks.

    0.3 - 0.2 is not 0.1 in floating point. Without this, the last digit would tell a learner, or a statistic that
    ranks outcomes, who was treated.
    """
    shifted = np.ascontiguousarray(outcomes - effect * treated)
    if effect == 0:
        return shifted
    values = shifted.reshape(-1)
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    ordered = values[order]
    starts = np.diff(ordered, prepend=-np.inf) > 1e-15 * (np.abs(ordered) + abs(effect))
    values[order] = ordered[starts][np.cumsum(starts) - 1]
    return shifted
