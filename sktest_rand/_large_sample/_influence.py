"""All that the large-sample test needs to know of an estimate."""

from typing import NamedTuple

from .._engine import Law
from .._typing import Array


class UnitWeights(NamedTuple):
    """How an estimate weights the randomized units. Each array has a value for each unit, or for one of its copies."""

    law: Law
    observed: Array
    #: The size of the factor c by which the unit's total enters the estimate. It is 0 if the unit takes no part.
    coefficients: Array
    #: The share of a shift in the unit's own outcomes that the fitted means would absorb.
    leverages: Array
    #: c**2 times the unit's size, which is the variance of its term if all rows are independent and alike.
    loads: Array
    #: The largest c that any arm would give the unit, over the one that it got.
    reach: Array
    #: One of the unit's rows in the user's data, to name it by.
    rows: Array
    #: The share of its own outcome in the level that was subtracted from it, if that is not its block's mean.
    absorbed: Array | None = None


class Influence(NamedTuple):
    """An estimate, and what each randomized unit adds to its error.

    A lift or a complier effect is a difference between the arms over a `denominator`. At a gap g between the estimate
    and the effect under test, its influence values are `values + g * slopes`. `predicted` is the part of each
    unit's term that blocks and the outcome model took away.
    """

    estimate: float
    values: Array
    units: UnitWeights
    slopes: Array | None = None
    denominator: float = 1.0
    predicted: Array | None = None
