"""What the influence values say about reading a result as the average effect."""

import numpy as np

from .._report import dominant_unit, moved_weights
from .._runtime import Caution
from ._influence import Influence, change_between_arms
from ._student import StudentTest

#: In standard errors. A term of this size makes up nearly two thirds of the variance.
_DOMINANT = 0.8
_MOVED_LEVEL = 0.01


def check_dominance(influence: Influence, error: float | None = None) -> tuple[Caution, ...]:
    """Name the unit whose term could make up most of the standard error, as none may in large-sample theory.

    A unit is judged by its size and weight in its least likely arm, where its outcome may be unknown. Given the
    standard `error`, which a bounded outcome does not need, its influence value counts too: as observed, or at half of
    what it would be in that arm.
    """
    size, row = influence.weights.largest
    shares, change = (
        [(size / np.sqrt(influence.weights.squared_sizes or 1.0), row)],
        change_between_arms(influence.by_arm),
    )
    for row, reach, value, prediction in influence.suspects if error else ():
        shares.append((max(value, reach * (value + change * prediction) / 2) / (error or 1.0), row))
    share, row = max(shares, key=lambda found: found[0])
    return (dominant_unit(row),) if share > _DOMINANT else ()


def check_fixed_weights(fixed: Influence | None, totals: Influence | None) -> tuple[Caution, ...]:
    """Compare the estimate that takes the weights as fixed with the difference in ratios of totals.

    Both are consistent unless treatment moves the weights, so a gap beyond chance shows that it does (Hausman,
    "Specification tests in econometrics").
    """
    if fixed is None or totals is None:
        return ()
    assert fixed.terms is not None and totals.terms is not None
    (own, own_weights), (other, weights) = fixed.terms, totals.terms
    gaps = own.values(own_weights.units) - other.values(weights.units)
    gap = StudentTest.of(Influence.of(fixed.estimate - totals.estimate, gaps, weights))
    rounding = 1e-6 * (np.sqrt(fixed.by_arm[:, 0].sum()) + abs(fixed.estimate))
    if gap is None or abs(gap.estimate) <= rounding or gap.p_value(0.0, "two-sided") >= _MOVED_LEVEL:
        return ()
    return (moved_weights(totals.estimate),)
