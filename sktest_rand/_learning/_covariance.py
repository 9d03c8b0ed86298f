"""The covariance of residuals across periods, and whitening by it."""

from collections.abc import Iterator

import numpy as np

from .._typing import Array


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
