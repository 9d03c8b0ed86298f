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


def residual_ranks(adjust: Adjustment, outcomes: Array, noise: float) -> Array:
    """Rank the residuals; or, if the outcomes are heavily tied, take the residuals of their ranks.

    Residuals would order tied outcomes by their covariates alone, and bury the few that differ in that noise. The
    choice looks only at what the null holds fixed, so it cannot reveal the assignment.
    """
    if adjust.only_centres:  # Centring on the mean would let one huge value swamp the others' digits.
        return midranks(outcomes, 0.0, adjust.weights)
    if heavily_tied(outcomes):
        return adjust(midranks(outcomes, 0.0, adjust.weights))
    return midranks(adjust(outcomes, noise), noise, adjust.weights)
