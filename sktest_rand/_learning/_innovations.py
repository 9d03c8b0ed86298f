"""The least variable unbiased scores for a roll-out's average effect."""

import numpy as np
from scipy.linalg import solve_triangular

from .._typing import Array

_BATCH_CELLS = 2**22
_SOLVE_FROM = 100  # With this many periods, solving for each pattern in turn is quicker than inverting a batch.


def carried_innovations(totals: Array, covariance: Array, usable: Array) -> Array:
    """Return what is new in each period's total, times how much of it carries into that period and later ones.

    The estimate is a weighted sum of each unit's trajectory (Roth and Sant'Anna, "Efficient Estimation for Staggered
    Rollout Designs"). It is unbiased for the average effect if treated periods have weight 1, and each period's
    weights average 0 over the starts. The weights before a unit's start are free, and are chosen for least variance.

    With `covariance` = L L', let e = L^-1 totals be the innovations, and b = L' 1. Innovations are uncorrelated, so the
    problem splits by period. With treatment x and chance of treatment p, the solution scores a unit by

        the sum over periods of b e (x - p) / (1 - p),

    and this function returns b e. Any covariance gives an unbiased estimate. Each unit uses only its `usable` periods.
    """
    packed = np.ascontiguousarray(np.packbits(usable, axis=1))
    _, first, codes = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    result, identity = np.empty_like(totals), np.eye(len(covariance))
    batch = max(1, _BATCH_CELLS // covariance.size)
    for start in range(0, len(first), batch):
        patterns = usable[first[start : start + batch]]
        roots = np.linalg.cholesky(np.where(patterns[:, :, None] & patterns[:, None, :], covariance, identity))
        if len(covariance) > _SOLVE_FROM:
            for rows, root, pattern in zip(members[start:], roots, patterns, strict=False):
                result[rows] = solve_triangular(root, totals[rows].T, lower=True).T * (root.sum(axis=0) * pattern)
            continue
        maps = (roots.sum(axis=1) * patterns)[:, :, None] * np.linalg.inv(roots)
        for rows, matrix in zip(members[start:], maps, strict=False):
            result[rows] = totals[rows] @ matrix.T
    return result
