"""Keep least squares from discounting the effects of units with unusual covariates.

A regression that is fitted in sample absorbs a share h of a unit's own effect, its leverage. A contrast of residuals
then averages the effects with weights 1 - h, which is biased if they vary with h, as when large customers gain more
(Lei and Ding, "Regression adjustment in completely randomized experiments with a diverging number of covariates").
Dividing each residual by 1 - h leaves the unit out of its own fit. That depends on the covariates alone, so tests stay
exact, and is linear, so one pass still gives the interval.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from .._runtime import batches, scatter, sum_by
from .._typing import Array
from ._linear import LinearSmoother

#: The bias that plain least squares may have at worst, in standard errors: alone, and where many estimates are pooled.
TOLERATED_BIAS, TOLERATED_IF_POOLED = 0.5, 0.1
_FEW_UNITS = 35  # With fewer, any covariate is uneven and the factors are noisy, so more is tolerated.
_LARGEST_FACTOR = 3  # Beyond this, a unit that is left out would be predicted wildly.
_MOST_LEVERAGE = 1 - 1e-9


class Leverages(NamedTuple):
    """The leverage and the size of each unit, and their `mean` leverage."""

    of_units: Array
    sizes: Array
    mean: float


def unit_leverages(smoother: LinearSmoother, units: Array, blocks: Array | None, weights: Array | None) -> Leverages:
    leverages = smoother.leverages(units)
    sizes = scatter(weights, units, len(leverages))
    if blocks is not None:  # The leverage is a share of what centring within the block has left.
        home = np.zeros(len(sizes), np.int64)
        home[units] = blocks
        of_blocks = np.maximum(sum_by(home, home.max() + 1, (sizes,))[0], 1e-300)
        for run in batches(len(sizes)):
            leverages[run] /= np.maximum(1 - sizes[run] / of_blocks[home[run]], 1e-9)
    mean = np.einsum("u,u", np.minimum(leverages, _MOST_LEVERAGE, out=leverages), sizes) / sizes.sum()
    return Leverages(leverages, sizes, mean)


def evening_factors(
    smoother: LinearSmoother, units: Array, blocks: Array | None, weights: Array | None, tolerated: float
) -> Array | None:
    """Return the factor for each row's residual, or None if they could not move the estimate by `tolerated` errors.

    If they change how many times each unit's effect counts by c, they move it by at most |c| conservative errors.
    """
    if tolerated == np.inf:
        return None
    leverages, sizes, mean = unit_leverages(smoother, units, blocks, weights)
    changes = (LeftOut.of(leverages[run][sizes[run] > 0], mean)[1] for run in batches(len(sizes)))
    if not reduce(LeftOut.merge, changes).matters(tolerated):
        return None
    return LeftOut.of(leverages, mean)[0][units]


class LeftOut(NamedTuple):
    """The number of units, and the sum and the largest of their c**2."""

    n_units: int
    squares: float
    largest: float

    @classmethod
    def of(cls, leverages: Array, mean: float) -> tuple[Array, "LeftOut"]:
        """Also return the factor of each of some units, given the `mean` leverage of all."""
        kept = (1 - np.minimum(leverages, _MOST_LEVERAGE)) / (1 - mean)
        factors = np.minimum(1 / kept, _LARGEST_FACTOR)
        squares = (kept * (factors - 1)) ** 2
        return factors, cls(len(squares), squares.sum(), squares.max(initial=0.0))

    def merge(self, other: "LeftOut") -> "LeftOut":
        return LeftOut(self.n_units + other.n_units, self.squares + other.squares, max(self.largest, other.largest))

    def matters(self, tolerated: float) -> bool:
        """One unit with a wild value is no pattern, and leaving it out would only add noise."""
        return self.squares - self.largest > (tolerated * max(1, _FEW_UNITS / self.n_units) ** 2) ** 2
