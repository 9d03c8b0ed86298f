"""Statistics of the order of the residuals: ranks and the Kolmogorov-Smirnov distance."""

import numpy as np

from .._engine import Null
from .._learning import Adjustment
from .._runtime import kernel
from .._statistics import (
    TIES,
    Comparison,
    Inference,
    Question,
    heavily_tied,
    noise_after,
    remove_effect,
    residual_ranks,
    sort_with_ties,
    without_collapsed_interval,
)
from .._typing import Array
from ._block_ranks import BlockRanks, SignedRanks
from ._shift import hodges_lehmann

_WITHIN_BLOCKS = {"signed_rank": SignedRanks, "van_elteren": BlockRanks}
_ESTIMAND = "the Hodges-Lehmann shift: the median difference between a treated and a control outcome"


def infer_from_order(comparison: Comparison, outcomes: Array, statistic: str, question: Question) -> Inference:
    """Test by ranks of any kind, or by "ks". Each estimates a Hodges-Lehmann shift."""
    within = _WITHIN_BLOCKS[statistic](comparison) if statistic in _WITHIN_BLOCKS else None

    def evaluate(effect: float) -> tuple[Null, Array]:
        shifted = remove_effect(outcomes, effect, comparison.treated)
        noise = noise_after(shifted, effect, comparison.treated)
        if statistic == "rank":
            return comparison.null_of(residual_ranks(comparison.adjust, shifted, noise), effect, question.alternative)
        values, noise = _orderable(comparison.adjust, shifted, noise)
        if within is not None:
            return within.null(values, noise, question.alternative)
        null = _kolmogorov_smirnov(comparison, values, noise, question.alternative)
        return null, null.values

    tied = heavily_tied(*(outcomes[comparison.treated == arm] for arm in (0, 1)))
    effect = hodges_lehmann(comparison, outcomes, adjust=not tied, locate=None if within is None else within.shift)
    estimand = _ESTIMAND if within is None else within.estimand
    if tied:
        return Inference(*evaluate(question.null_effect), effect=effect, confint=None, estimand=estimand, withheld=TIES)
    inference = comparison.test(outcomes, evaluate, question, effect)._replace(estimand=estimand)
    return without_collapsed_interval(inference, outcomes, comparison.treated, question)


def _orderable(adjust: Adjustment, outcomes: Array, noise: float) -> tuple[Array, float]:
    """Return values to put in order, and the gap within which two are tied. `residual_ranks` gives the reasons."""
    if adjust.only_centres or heavily_tied(outcomes):
        return outcomes, 0.0
    return adjust(outcomes, noise), noise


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


def _kolmogorov_smirnov(comparison: Comparison, values: Array, noise: float, alternative: str) -> Null:
    """The largest gap between the arms' weighted distribution functions, in the direction of the alternative."""
    contrast = comparison.contrast
    order, ends = sort_with_ties(values, noise)
    units = contrast.units[order]
    weights = np.ascontiguousarray(np.abs(contrast.signed_weights[units]).T)
    if contrast.row_weights is not None:
        weights = weights * contrast.row_weights[order]
    gaps = comparison.draws.apply(lambda rows: _largest_gaps(np.ascontiguousarray(rows), units, weights, ends))
    values = {"greater": gaps[0], "less": gaps[1]}.get(alternative, gaps.max(axis=0))
    return comparison.draws.null(values, 1e-10, "greater")
