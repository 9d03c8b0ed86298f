"""Ranks, with ties up to rounding and with weights; and outcomes whose ties leave a shift without meaning."""

import numpy as np
import pandas as pd

from ..._scores import Adjustment
from ..._typing import Array
from ._arm_rows import ArmRows
from ._inversion import Inference, Question

_FEW_EVENTS, _LEAST_USUAL = 5, 10

TIES = (
    "So many outcomes are tied that a constant shift has no meaning for this statistic, so there is no interval. The "
    "p-value for no effect is still valid. For an interval, use the default statistic, which estimates the average "
    "effect; or WinTest, which estimates how often a treated unit has the better outcome."
)


def heavily_tied(values: Array, copies: Array | int = 1, treated: Array | None = None) -> bool:
    """Whether two outcomes, from one arm if `treated` is given, tie at least one time in ten, as on ten points."""
    copies, ties, pairs = np.broadcast_to(copies, values.shape), 0.0, 0.0
    for rows in [slice(None)] if treated is None else [treated == 0, treated == 1]:
        counts = np.bincount(pd.factorize(values[rows])[0], copies[rows])
        ties += float(counts @ (counts - 1)) / 2
        pairs += float(counts.sum() * (counts.sum() - 1)) / 2
    return bool(ties >= max(0.1 * pairs, 10))


def has_few_events(arm_rows: ArmRows) -> bool:
    """Whether most outcomes have one value, and some arm has only a few that differ from it."""
    codes = pd.factorize(arm_rows.outcomes)[0]
    counts = np.bincount(codes, np.broadcast_to(arm_rows.copies, codes.shape))
    usual = counts.max() >= max(counts.sum() / 2, _LEAST_USUAL)
    return bool(usual and arm_rows.counts(1.0 * (codes != counts.argmax())).min() < _FEW_EVENTS)


def without_collapsed_interval(
    inference: Inference, outcomes: Array, treated: Array, question: Question, copies: Array | int = 1
) -> Inference:
    """Withhold an interval that ties have shrunk to a point, or to nothing, and so made look certain."""
    if question.alpha is None:
        return inference
    distinct = [np.unique(outcomes[treated == arm]) for arm in (0, 1)]
    if sum(map(len, distinct)) > np.broadcast_to(copies, outcomes.shape).sum() / 2 or max(map(len, distinct)) == 1:
        return inference
    spacing = min(np.median(np.diff(values)) for values in distinct if len(values) > 1)
    if inference.confint is not None and inference.confint.high - inference.confint.low > 1e-4 * spacing:
        return inference
    return inference._replace(confint=None, withheld=TIES)


def sort_with_ties(values: Array, noise: float) -> tuple[Array, Array]:
    """Return the sorting order, and which sorted values end a run of values equal up to rounding."""
    order = np.argsort(values)
    return order, np.append(np.diff(values[order]) > noise, True)


def midranks(values: Array, noise: float, weights: Array | None) -> Array:
    """A row of weight w, relative to the mean weight, takes up w ranks."""
    order, ends = sort_with_ties(values, noise)
    last = np.flatnonzero(ends) + 1
    top = last if weights is None else np.cumsum(weights[order] / weights.mean())[last - 1]
    ranks = np.empty(len(values))
    ranks[order] = np.repeat(top - (np.diff(top, prepend=0) - 1) / 2, np.diff(last, prepend=0))
    return ranks


def orderable(adjust: Adjustment, outcomes: Array, noise: float, copies: Array | int = 1) -> tuple[Array, float]:
    """Return the residuals or, if they are heavily tied, the outcomes; and the gap within which two are tied.

    Residuals would order tied outcomes by their covariates alone, and bury the few that differ in that noise. The
    choice looks only at what the null holds fixed, so it cannot reveal the assignment.
    """
    # Centring on the mean would let one huge value swamp the others' digits.
    if adjust.only_centres or heavily_tied(outcomes, copies):
        return outcomes, 0.0
    return adjust(outcomes, noise), noise


def residual_ranks(adjust: Adjustment, outcomes: Array, noise: float, copies: Array | int = 1) -> tuple[Array, Array]:
    """Rank what is `orderable`, and return that too. Ranks of tied outcomes are adjusted afterwards."""
    values, noise = orderable(adjust, outcomes, noise, copies)
    ranks = np.mean(copies) * midranks(values, noise, adjust.weights)
    return adjust(ranks) if values is outcomes and not adjust.only_centres else ranks, values
