"""Statistics of the order of the residuals: ranks and the Kolmogorov-Smirnov distance."""

import numpy as np

from .._base import Comparison
from .._engine import Null, kernel
from .._typing import Array


def _sort_with_ties(values: Array, noise: float) -> tuple[Array, Array]:
    """Return the sorting order, and which sorted values end a run of values equal up to rounding."""
    order = np.argsort(values)
    return order, np.append(np.diff(values[order]) > noise, True)


def midranks(values: Array, noise: float) -> Array:
    order, ends = _sort_with_ties(values, noise)
    last = np.flatnonzero(ends) + 1
    lengths = np.diff(last, prepend=0)
    ranks = np.empty(len(values))
    ranks[order] = np.repeat(last - (lengths - 1) / 2, lengths)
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


def kolmogorov_smirnov(comparison: Comparison, outcomes: Array, effect: float, alternative: str) -> Null:
    """The largest gap between the arms' weighted distribution functions, in the direction of the alternative."""
    contrast = comparison.contrast
    order, ends = _sort_with_ties(*comparison.orderable(outcomes, effect))
    units = contrast.units[order]
    weights = np.array([np.broadcast_to(weight, contrast.sizes.shape)[units] for weight in contrast.weights])
    gaps = comparison.draws.apply(lambda rows: _largest_gaps(np.ascontiguousarray(rows), units, weights, ends))
    values = {"greater": gaps[0], "less": gaps[1], "two-sided": gaps.max(axis=0)}[alternative]
    return comparison.draws.null(values, 1e-10, "greater")
