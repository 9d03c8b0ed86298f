"""Scores that outliers, and noisy kinds of period, do not dominate."""

import numpy as np

from .._typing import Array
from ._adjustment import Adjustment

_HUBER = 1.345


def _robust_scale(values: Array) -> float:
    """1.4826 times the median size, which is the standard deviation of normal data, kept above 0 among ties."""
    sizes = np.abs(values)
    return float(max(1.4826 * np.median(sizes), 0.1 * np.quantile(sizes, 0.9)) or sizes.mean())


def mostly_ties(outcomes: Array) -> bool:
    """Whether the outcomes are mostly one value in each arm."""
    repeats = np.sort(np.unique(outcomes, return_counts=True)[1])[-2:]
    return bool(repeats[repeats > 1].sum() >= len(outcomes) / 2)


def huber_scores(adjust: Adjustment, outcomes: Array, noise: float) -> Array:
    """Residuals from a fit that outliers do not move, clipped at 1.345 robust standard deviations.

    The outcome model is refitted to its own fit plus the clipped residuals, which is Huber's iteration.
    """
    if mostly_ties(outcomes):  # The robust scale is 0, and clipping would erase the data.
        return adjust(outcomes, noise)
    residuals = outcomes - np.median(outcomes)
    fit = np.zeros(len(outcomes))
    for step in range(10 if adjust.linear else 2):
        bound = _HUBER * _robust_scale(residuals - fit) * (2 if step == 0 else 1)
        target = fit + np.clip(residuals - fit, -bound, bound)
        fit = target - adjust(target, noise)
    bound = _HUBER * _robust_scale(residuals - fit)
    return np.clip(residuals - fit, -bound, bound) if bound > noise else np.zeros(len(outcomes))


def precision_weights(residuals: Array, groups: Array) -> Array:
    """Return V (n + 5) / (sum of squares + 5 V) for each row's group of n, with V the overall variance.

    These are inverse variances, each shrunk toward the overall one as if by five more periods.
    """
    overall = np.mean(residuals**2)
    if overall == 0:
        return np.ones(len(residuals))
    return (overall * (np.bincount(groups) + 5) / (np.bincount(groups, residuals**2) + 5 * overall))[groups]
