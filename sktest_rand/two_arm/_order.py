"""Statistics of the order of the residuals: ranks and the Kolmogorov-Smirnov distance."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from .._draws import Null
from .._inference import (
    TIES,
    ArmRows,
    Comparison,
    Inference,
    LinearScore,
    Margin,
    Question,
    heavily_tied,
    infer_by_search,
    midranks,
    noise_after,
    null_of,
    orderable,
    remove_effect,
    residual_ranks,
    sort_with_ties,
    with_draws_held,
    without_collapsed_interval,
)
from .._runtime import kernel
from .._typing import Array
from ._block_ranks import BlockRanks, SignedRanks

_WITHIN_BLOCKS = {"signed_rank": SignedRanks, "van_elteren": BlockRanks}
_ESTIMAND = "the Hodges-Lehmann shift: the median difference between a treated and a control outcome"


def infer_from_order(shift: LinearScore, statistic: str, question: Question) -> Inference:
    """Test by ranks of any kind, or by "ks". Each estimates a Hodges-Lehmann shift."""
    comparison, outcomes = shift.comparison, shift.outcomes
    order = _Order(comparison, outcomes, statistic, question)
    at_null, tied = order.evaluate(question.null_effect), heavily_tied(outcomes, comparison.copies, comparison.treated)
    effect = hodges_lehmann(shift, adjust=not tied, locate=None if order.within is None else order.within.shift)
    estimand = _ESTIMAND if order.within is None else order.within.estimand
    if tied:
        return Inference(*at_null, effect=effect, confint=None, estimand=estimand, withheld=TIES)
    smooth = len(np.unique(outcomes)) > len(outcomes) / 2  # With many ties, an end is one of a few gaps between values.
    inference = infer_by_search(shift, order.evaluate, question, effect, around=order.around if smooth else None)
    return without_collapsed_interval(
        inference._replace(estimand=estimand), outcomes, comparison.treated, question, comparison.copies
    )


class _Order:
    """One statistic of order, under the null of any effect."""

    def __init__(self, comparison: Comparison, outcomes: Array, statistic: str, question: Question) -> None:
        self._comparison, self._outcomes, self._statistic, self._question = comparison, outcomes, statistic, question
        self.within = _WITHIN_BLOCKS[statistic](comparison) if statistic in _WITHIN_BLOCKS else None
        self._run = lru_cache(1)(self._run_at)

    def evaluate(self, effect: float) -> tuple[Null, Array]:
        return self._run(effect)[:2]

    def _run_at(self, effect: float) -> tuple[Null, Array, Array]:
        """Also return the values that were put in order."""
        comparison, alternative = self._comparison, self._question.alternative
        shifted = remove_effect(self._outcomes, effect, comparison.treated)
        noise = noise_after(shifted, effect, comparison.treated)
        if self._statistic == "rank":
            ranks, values = residual_ranks(comparison.adjust, shifted, noise, comparison.copies)
            return *null_of(comparison, ranks, effect, alternative), values
        values, noise = orderable(comparison.adjust, shifted, noise)
        if self.within is not None:
            return *self.within.null(values, noise, alternative), values
        gaps = _largest_gap(comparison, values, noise, alternative)
        distances = comparison.draws.apply(gaps)
        return comparison.draws.null(distances, 1e-10, "greater"), distances, values

    def around(self, effect: float) -> Margin:
        (null, _, values), question = self._run(effect), self._question
        slope = self._comparison.treated if self._comparison.adjust.only_centres else self._comparison.slope
        assert question.alpha is not None
        return with_draws_held(
            null,
            lambda at: self._observed(values - (at - effect) * slope),
            effect,
            question.alternative,
            question.alpha,
        )

    def _observed(self, values: Array) -> float:
        comparison = self._comparison
        if self._statistic == "rank":
            ranks = np.mean(comparison.copies) * midranks(values, 0.0, comparison.adjust.weights)
            return comparison.observed(comparison.adjust.centring(ranks))
        if self.within is not None:
            return self.within.observed(values, 0.0)
        return float(
            _largest_gap(comparison, values, 0.0, self._question.alternative)(comparison.draws.observed[None])[0]
        )


@kernel
def _largest_gaps(rows: Array, units: Array, weights: Array, ends: Array) -> Array:
    """For each draw, how far the control distribution function rises above the treated one, and falls below."""
    gaps = np.zeros((2, len(rows)))
    for draw in range(len(rows)):
        row, control, treated = rows[draw], 0.0, 0.0
        for i in range(len(units)):
            arm = row[units[i]]
            control += (1 - arm) * weights[0, i]
            treated += arm * weights[1, i]
        if control > 0 and treated > 0:
            up, down, gap, above, below = 1 / control, 1 / treated, 0.0, 0.0, 0.0
            for i in range(len(units)):
                arm = row[units[i]]
                gap += (1 - arm) * weights[0, i] * up - arm * weights[1, i] * down
                if ends[i]:
                    above, below = max(above, gap), max(below, -gap)
            gaps[0, draw], gaps[1, draw] = above, below
    return gaps


def _largest_gap(comparison: Comparison, values: Array, noise: float, alternative: str) -> Callable[[Array], Array]:
    """Map draws to the largest gap between the arms' weighted distribution functions, on the alternative's side."""
    order, ends = sort_with_ties(values, noise)
    units = comparison.units[order]
    weights = np.ascontiguousarray(np.abs(comparison.signed_weights[units]).T)
    if comparison.reducer.row_weights is not None:
        weights = weights * comparison.reducer.row_weights[order]
    directions = {"greater": [0], "less": [1]}.get(alternative, [0, 1])
    return lambda rows: _largest_gaps(np.ascontiguousarray(rows), units, weights, ends)[directions].max(axis=0)


def hodges_lehmann(shift: LinearScore, adjust: bool, locate: Callable[[Array], float] | None = None) -> float:
    """Return the shift, with each difference weighted by its two rows' inverse probabilities.

    `locate(values)`, if given, finds the shift in another way. If `adjust`, outcomes first lose what blocks and
    covariates explain. That depends a little on the shift itself, so it is repeated until the shift settles.
    """
    locate = locate or partial(_median_difference, arm_rows=shift.arm_rows)
    comparison, effect = shift.comparison, locate(shift.outcomes)
    if not adjust or comparison.adjust.only_centres:
        return effect
    for _ in range(30 if comparison.adjust.linear else 2):
        residuals = shift.residuals(effect)[0]
        step = locate(residuals)
        effect += step
        if abs(step) <= 1e-4 * np.median(np.abs(residuals)) / np.sqrt(len(residuals)):
            break
    return effect


def _median_difference(values: Array, arm_rows: ArmRows) -> float:
    arms = []
    for rows in (np.flatnonzero(arm_rows.treated), np.flatnonzero(~arm_rows.treated)):
        rows = rows[np.argsort(values[rows])]
        arms += [values[rows], arm_rows.shares[rows]]
    # Where exactly half of the weight lies on each side of a gap, these are its two ends.
    nudge = min(1e-10, arms[1].min() * arms[3].min() / 4)
    return (_quantile(0.5 - nudge, *arms) + _quantile(0.5 + nudge, *arms)) / 2


def _quantile(level: float, treated: Array, treated_shares: Array, control: Array, control_shares: Array) -> float:
    """Find the smallest difference with `level` of the weight at or below it, without listing the differences."""
    from_here_on = np.append(np.cumsum(control_shares[::-1])[::-1], 0.0)
    low, high = treated[0] - control[-1], treated[-1] - control[0]
    while low < high:
        middle = min(low / 2 + high / 2, np.nextafter(high, low))
        first = np.searchsorted(control, treated - middle)  # Controls from here on give differences up to `middle`.
        if treated_shares @ from_here_on[first] >= level:
            has = first < len(control)
            high = min(middle, (treated[has] - control[first[has]]).max())
        else:
            has = first > 0
            low = max(np.nextafter(middle, high), (treated[has] - control[first[has] - 1]).min(initial=high))
    return float(high)
