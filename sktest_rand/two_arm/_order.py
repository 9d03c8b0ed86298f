"""Statistics of the order of the residuals: ranks and the Kolmogorov-Smirnov distance."""

import numpy as np

from .._engine import Null
from .._runtime import kernel
from .._statistics import TIES, Comparison, Inference, Question, heavily_tied, remove_effect, without_collapsed_interval
from .._typing import Array
from ._shift import hodges_lehmann

_ESTIMAND = "the Hodges-Lehmann shift: the median difference between a treated and a control outcome"


def infer_from_order(comparison: Comparison, outcomes: Array, statistic: str, question: Question) -> Inference:
    """Test by "rank" or "ks". Both estimate the Hodges-Lehmann shift."""

    def evaluate(effect: float) -> tuple[Null, Array]:
        if statistic == "rank":
            return comparison.null_of(_rank_scores(comparison, outcomes, effect), effect, question.alternative)
        null = _kolmogorov_smirnov(comparison, outcomes, effect, question.alternative)
        return null, null.values

    tied = heavily_tied(*(outcomes[comparison.treated == arm] for arm in (0, 1)))
    effect = hodges_lehmann(comparison, outcomes, adjust=not tied)
    if tied:
        return Inference(
            *evaluate(question.null_effect), effect=effect, confint=None, estimand=_ESTIMAND, withheld=TIES
        )
    inference = comparison.test(outcomes, evaluate, question, effect)._replace(estimand=_ESTIMAND)
    return without_collapsed_interval(inference, outcomes, comparison.treated, question)


def _tied_outcomes(comparison: Comparison, outcomes: Array, effect: float) -> Array | None:
    """Return the outcomes less the null effect, if they are so tied that they must not be adjusted before ordering.

    Residuals would order tied outcomes by their covariates alone, and bury the few that differ in that noise. The
    choice looks only at what the null holds fixed, so it cannot reveal the assignment.
    """
    if comparison.adjust.only_centres:
        return None
    shifted = remove_effect(outcomes, effect, comparison.treated)
    return shifted if heavily_tied(shifted) else None


def _rank_scores(comparison: Comparison, outcomes: Array, effect: float) -> Array:
    """Rank the residuals; or, if the outcomes are heavily tied, take the residuals of their ranks."""
    if (tied := _tied_outcomes(comparison, outcomes, effect)) is not None:
        return comparison.adjust(_midranks(tied, 0.0, comparison.sample_weight))
    return _midranks(*comparison.orderable(outcomes, effect), comparison.sample_weight)


def _sort_with_ties(values: Array, noise: float) -> tuple[Array, Array]:
    """Return the sorting order, and which sorted values end a run of values equal up to rounding."""
    order = np.argsort(values)
    return order, np.append(np.diff(values[order]) > noise, True)


def _midranks(values: Array, noise: float, weights: Array | None) -> Array:
    """A row of weight w, relative to the mean weight, takes up w ranks."""
    order, ends = _sort_with_ties(values, noise)
    last = np.flatnonzero(ends) + 1
    top = last if weights is None else np.cumsum(weights[order] / weights.mean())[last - 1]
    ranks = np.empty(len(values))
    ranks[order] = np.repeat(top - (np.diff(top, prepend=0) - 1) / 2, np.diff(last, prepend=0))
    return ranks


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


def _kolmogorov_smirnov(comparison: Comparison, outcomes: Array, effect: float, alternative: str) -> Null:
    """The largest gap between the arms' weighted distribution functions, in the direction of the alternative."""
    contrast = comparison.contrast
    tied = _tied_outcomes(comparison, outcomes, effect)
    order, ends = _sort_with_ties(*(comparison.orderable(outcomes, effect) if tied is None else (tied, 0.0)))
    units = contrast.units[order]
    weights = np.array([np.broadcast_to(weight, contrast.sizes.shape)[units] for weight in contrast.weights])
    if contrast.row_weights is not None:
        weights = weights * contrast.row_weights[order]
    gaps = comparison.draws.apply(lambda rows: _largest_gaps(np.ascontiguousarray(rows), units, weights, ends))
    values = {"greater": gaps[0], "less": gaps[1]}.get(alternative, gaps.max(axis=0))
    return comparison.draws.null(values, 1e-10, "greater")
