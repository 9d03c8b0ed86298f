"""Keep least squares from discounting the effects of units with unusual covariates.

A regression that is fitted in sample absorbs a share h of a unit's own effect, its leverage. A contrast of residuals
then averages the effects with weights 1 - h, which is biased if they vary with h, as when large customers gain more
(Lei and Ding, "Regression adjustment in completely randomized experiments with a diverging number of covariates").
Dividing each residual by 1 - h leaves the unit out of its own fit. That depends on the covariates alone, so tests stay
exact, and is linear, so one pass still gives the interval.
"""

import numpy as np

from .._typing import Array
from ._linear import LinearSmoother

#: The bias that plain least squares may have at worst, in standard errors: alone, and where many estimates are pooled.
TOLERATED_BIAS, TOLERATED_IF_POOLED = 0.5, 0.1
_FEW_UNITS = 35  # With fewer, any covariate is uneven and the factors are noisy, so more is tolerated.
_LARGEST_FACTOR = 3  # Beyond this, a unit that is left out would be predicted wildly.


def evening_factors(
    smoother: LinearSmoother, units: Array, blocks: Array | None, weights: Array | None, tolerated: float
) -> Array | None:
    """Return the factor for each row's residual, or None if they could not move the estimate by `tolerated` errors.

    If they change how many times each unit's effect counts by c, they move it by at most |c| conservative errors.
    """
    if tolerated == np.inf:
        return None
    sizes = np.bincount(units, weights)
    present = sizes > 0
    tolerated *= max(1, _FEW_UNITS / np.count_nonzero(present)) ** 2
    leverages = smoother.leverages(units)
    if blocks is not None:  # The leverage is a share of what centring within the block has left.
        home = np.zeros(len(sizes), np.int64)
        home[units] = blocks
        leverages /= np.maximum(1 - sizes / np.maximum(np.bincount(home, sizes), 1e-300)[home], 1e-9)
    kept = np.maximum(1 - leverages, 1e-9)
    factors, squares = leave_out(kept / np.average(kept, weights=sizes))
    squares = squares[present]
    # One unit with a wild value is no pattern, and leaving it out would only add noise.
    return factors[units] if squares.sum() - squares.max() > tolerated**2 else None


def leave_out(kept: Array) -> tuple[Array, Array]:
    """Return each unit's factor and its c**2, given the share of its effect that the fit has `kept`, over the mean."""
    factors = np.minimum(1 / kept, _LARGEST_FACTOR)
    return factors, (kept * (factors - 1)) ** 2
