"""The rank test's interval, widened where the data show that a shift is not the average effect."""

import numpy as np

from .._engine import Draws
from .._report import Caution
from .._statistics import ConfidenceInterval, Events, Sides, chance_of_sum, span
from ._lee import LeeBounds
from ._ranks import RankTest

_SUGGESTIVE = 0.15  # A bound from `chance_of_sum` at about two standard errors.
_FAR, _VERY_FAR = 0.75, 1.25  # In standard errors.
_WIDENED = Caution(
    "widened",
    "Ranks and means disagree here, as they do if effects vary, tails are heavy, or blocks are too small for the Lee "
    "bounds to use. `p_value_` is for a constant effect. `confint_` is widened to hold a large-sample interval around "
    "the Lee bounds, for the average effect.",
)


def interval_by_ranks(
    ranks: RankTest, lee: LeeBounds, sides: Sides, draws: Draws, alpha: float
) -> tuple[ConfidenceInterval | None, tuple[Caution, ...]]:
    """If the arms differ by a shift, that is the average effect too, and the exact interval serves both."""
    average, errors = lee.interval(alpha), lee.errors
    if any(events.binary and events.trials is None for events in Events.find(sides)):  # Only 0 can be added to those.
        keeps_zero = 2 * min(null.p_value for null in ranks.nulls(0.0, 0.0)) > alpha
        return span(average, (0.0, 0.0) if keeps_zero else None), ()
    exact = ranks.interval(alpha, 1e-7 * (errors.max() or 1.0))
    if exact is None:
        return average, (_WIDENED,)
    beyond = np.array([exact.low - average.low, average.high - exact.high])
    if (beyond > 0).any() and _on_a_lattice(sides):
        return span(exact, average), ()
    if (beyond > _VERY_FAR * errors).any() or ((beyond > 0).any() and _spreads_differ(sides, draws)):
        return span(exact, average), (_WIDENED,)
    return span(exact, average) if (beyond > _FAR * errors).any() else exact, ()


def _on_a_lattice(sides: Sides) -> bool:
    """Whether ties move the rank sum by about a standard error, so that its interval ends only at certain values."""
    counts = np.unique(sides.outcomes, return_counts=True)[1] * 1.0
    return bool(counts @ (counts - 1) > len(sides.outcomes) ** 1.5)


def _spreads_differ(sides: Sides, draws: Draws) -> bool:
    spreads = np.abs(sides.deviations(sides.outcomes))
    weights = np.ones(len(spreads)) if sides.sample_weight is None else sides.sample_weight
    totals = np.bincount(sides.units, weights * (spreads - np.average(spreads, weights=weights)), draws.law.n_units)
    setting = draws.probabilities, draws.law, draws.observed
    return any(chance_of_sum(np.outer(totals, [0, sign]), *setting) < _SUGGESTIVE for sign in (1, -1))
