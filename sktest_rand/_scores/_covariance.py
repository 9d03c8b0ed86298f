"""The covariance of residuals across periods, and whitening by it."""

from collections.abc import Iterator

import numpy as np

from .._typing import Array

MAX_PERIODS = 2000
_LONG, _MOST_WORK = 200, 1e11  # A panel is factorized once for each pattern of gaps, at periods**3 operations.


def too_long(seen: Array) -> str | None:
    """Say why the covariance of a panel with these outcomes (units, periods) is out of reach, if it is."""
    n_periods = seen.shape[1]
    if n_periods > MAX_PERIODS:
        return f"`Y` has {n_periods:,} periods, above the limit of {MAX_PERIODS:,}"
    if n_periods > _LONG and (n := len(np.unique(np.packbits(seen, axis=1), axis=0))) * n_periods**3 > _MOST_WORK:
        most = int(_MOST_WORK / n_periods**3)
        return f"`Y` has {n:,} patterns of missing outcomes, above the limit of {most:,} for {n_periods:,} periods"
    return None


def check_panel_length(seen: Array) -> None:
    if problem := too_long(seen):
        raise ValueError(
            f"{problem}, in an analysis that needs the covariance of every pair of periods. Group the periods, such as "
            "days into weeks; or use LagEffectTest, or RolloutTest with statistic='difference'."
        )


def shrunk_covariance(values: Array, seen: Array) -> Array:
    """Estimate the covariance of centred rows, which are 0 where not `seen`.

    It is share * target + (1 - share) * sample, where the target has equal variances and equal correlations, the form
    that a unit effect gives. The share is the summed variance of the sample's entries over their summed squared
    distance from the target (Ledoit and Wolf, "A well-conditioned estimator for large-dimensional covariance
    matrices"), and never less than periods / (units + periods).
    """
    n_units, n_periods = values.shape
    seen = seen.astype(float)
    counts = seen.T @ seen
    pairs = np.maximum(counts, 1)
    sample = values.T @ values / pairs
    variance = np.trace(sample * counts) / max(np.trace(counts), 1)
    if variance == 0:
        return np.eye(n_periods)
    shared = ((sample * counts).sum() - np.trace(sample * counts)) / max(counts.sum() - np.trace(counts), 1)
    shared = np.clip(shared, 0, variance)
    target = shared + (variance - shared) * np.eye(n_periods)
    sample = np.where(counts > 0, sample, target)
    squares = values**2 / variance
    noise = np.maximum(squares.T @ squares / pairs - (sample / variance) ** 2, 0) / pairs
    distance = (((sample - target) / variance) ** 2).sum()
    share = np.clip(noise.sum() / distance if distance > 0 else 1.0, n_periods / (n_units + n_periods), 1)
    spectrum, vectors = np.linalg.eigh(share * target + (1 - share) * sample)
    # Covariances from different pairs of units need not fit together; the floor is the size of that misfit.
    floor = max(1e-6 * variance, -spectrum[0])
    return (vectors * np.maximum(spectrum, floor)) @ vectors.T


def precisions(covariance: Array, seen: Array) -> Iterator[tuple[Array | slice, Array]]:
    """Yield the rows that share a pattern of seen periods, and the inverse covariance on those periods."""
    if seen.all():
        yield slice(None), np.linalg.inv(covariance)
        return
    patterns, codes = np.unique(seen, axis=0, return_inverse=True)
    order = np.argsort(codes.ravel(), kind="stable")
    for pattern, rows in zip(patterns, np.split(order, np.cumsum(np.bincount(codes.ravel()))[:-1]), strict=True):
        precision = np.zeros_like(covariance)
        precision[np.ix_(pattern, pattern)] = np.linalg.inv(covariance[np.ix_(pattern, pattern)])
        yield rows, precision


def whiten(values: Array, covariance: Array, seen: Array) -> Array:
    """Multiply each row by the inverse covariance of the periods that it has."""
    result = np.zeros_like(values)
    for rows, precision in precisions(covariance, seen):
        result[rows] = values[rows] @ precision
    return result
