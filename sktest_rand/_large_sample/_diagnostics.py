"""What the influence values say about reading a result as the average effect."""

import numpy as np

from .._report import dominant_unit, moved_weights
from .._runtime import Caution
from .._typing import Array
from ._influence import Influence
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
    units = influence.units
    sizes = units.loads / np.where(units.coefficients > 0, units.coefficients, 1)
    by_size = units.reach * sizes / np.sqrt((units.law.copies * sizes**2).sum())
    if not error:
        return name_dominant(units.rows, by_size)
    elsewhere = units.reach * (np.abs(influence.values) + _change_between_arms(influence))
    return name_dominant(units.rows, by_size, np.abs(influence.values) / error, elsewhere / error)


def name_dominant(
    rows: Array, by_size: Array, observed: Array | float = 0.0, elsewhere: Array | float = 0.0
) -> tuple[Caution, ...]:
    """Apply the rule of `check_dominance` to the units' terms, which are in standard errors."""
    shares = np.maximum(by_size, np.maximum(observed, elsewhere / 2))
    return (dominant_unit(int(rows[shares.argmax()])),) if shares.max() > _DOMINANT else ()


def _change_between_arms(influence: Influence) -> Array | float:
    """How much a unit's value would differ in another arm, if effects follow the predictions as they seem to.

    A model can fit a huge unit well in the larger arm, and so hide that the smaller arm has none like it.
    """
    predicted, arms = influence.predicted, influence.units.observed
    if predicted is None or np.abs(predicted).max() <= 1e-9 * np.abs(influence.values).max():
        return 0.0
    products, squares = (np.bincount(arms, predicted * values) for values in (influence.values, predicted))
    return np.ptp(products[squares > 0] / squares[squares > 0]) * np.abs(predicted)


def check_fixed_weights(fixed: Influence | None, totals: Influence | None) -> tuple[Caution, ...]:
    """Compare the estimate that takes the weights as fixed with the difference in ratios of totals.

    Both are consistent unless treatment moves the weights, so a gap beyond chance shows that it does (Hausman,
    "Specification tests in econometrics").
    """
    if fixed is None or totals is None:
        return ()
    gap = StudentTest.of(Influence(fixed.estimate - totals.estimate, fixed.values - totals.values, totals.units))
    rounding = 1e-6 * (np.linalg.norm(fixed.values) + abs(fixed.estimate))
    if gap is None or abs(gap.estimate) <= rounding or gap.p_value(0.0, "two-sided") >= _MOVED_LEVEL:
        return ()
    return (moved_weights(totals.estimate),)
