"""The outcomes that the null of a constant effect holds fixed.

Every such null fixes `outcomes - effect * dose`. The dose is 1 for the treated and 0 for controls; or the treatment
received, for the effect of that; or `lift_dose`, for a lift.
"""

import numpy as np

from ..._runtime import largest, rounding_noise
from ..._typing import Array


def lift_dose(outcomes: Array, treated: Array) -> Array:
    """A lift of r fixes the treated outcomes, and the untreated ones times 1 + r.

    Those are what each row would show under treatment. Dividing the treated ones by 1 + r gives the same test, but
    not one that is linear in r. The effect of treatment on this dose is the mean untreated outcome.
    """
    return np.nan_to_num(outcomes) * (treated - 1)


def size_of(dose: Array) -> float:
    """The most that one unit of effect moves an outcome. It sets what counts as rounding error."""
    return largest(dose) or 1.0


def noise_after(shifted: Array, effect: float, dose: Array) -> float:
    """The rounding noise of outcomes that have had an effect removed."""
    return rounding_noise(shifted, abs(effect) and abs(effect) * size_of(dose))


def remove_effect(outcomes: Array, effect: float, dose: Array) -> Array:
    """Subtract the null effect, and restore the ties that rounding breaks.

    0.3 - 0.2 is not 0.1 in floating point. Without this, the last digit would tell a learner, or a statistic that
    ranks outcomes, who was treated.
    """
    shifted = np.ascontiguousarray(outcomes - effect * dose)
    if effect == 0:
        return shifted
    values = shifted.reshape(-1)
    ordered = np.sort(values)[: np.count_nonzero(~np.isnan(values))]
    gaps = np.diff(ordered, prepend=-np.inf)
    starts = gaps > 1e-15 * (np.abs(ordered) + abs(effect) * size_of(dose))
    if gaps[~starts].any():
        values[np.argsort(values)[: len(ordered)]] = ordered[starts][np.cumsum(starts) - 1]
    return shifted
