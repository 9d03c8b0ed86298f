"""Ranks, with ties up to rounding and with weights."""

import numpy as np

from .._learning import Adjustment
from .._typing import Array
from ._ties import heavily_tied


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
