"""The least variable unbiased scores for a roll-out's average effect."""

import numpy as np
from scipy.linalg import solve_triangular

from .._typing import Array

_BATCH_CELLS = 2**22
_SOLVE_FROM = 100  # With this many periods, solving for each pattern in turn is quicker than inverting a batch.


def carried_innovations(totals: Array, weights: Array, covariance: Array, transition: int = 0) -> list[Array]:
    """Return what is new in each period's total, times how much of it carries into that period and later ones.

    The estimate is a weighted sum of each unit's trajectory (Roth and Sant'Anna, "Efficient Estimation for Staggered
    Rollout Designs"). It is unbiased for the average effect if treated periods have their `weights` w, and
    each period's weights average 0 over the starts. Those before a unit's start are free, and are chosen for least
    variance.

    With `covariance` = L L', let e = L^-1 totals be the innovations, and b = L' w. Innovations are uncorrelated, so the
    problem splits by period. With treatment x and chance of treatment p, the solution scores a unit by

        the sum over periods of b e (x - p) / (1 - p),

    and this function returns b e. Any covariance gives an unbiased estimate. A period without weight is not used.

    A `transition` has weight 0, so an innovation within it counts only as far as it carries into the treated periods.
    Item m of the result is for a unit that is m periods from those: there, b leaves out the first m rows of L.
    """
    usable = weights > 0
    packed = np.ascontiguousarray(np.packbits(usable, axis=1))
    _, first, codes = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    result, identity = np.empty((transition + 1, *totals.shape)), np.eye(len(covariance))
    batch = max(1, _BATCH_CELLS // covariance.size)
    for start in range(0, len(first), batch):
        patterns = usable[first[start : start + batch]]
        roots = np.linalg.cholesky(np.where(patterns[:, :, None] & patterns[:, None, :], covariance, identity))
        inverses = np.linalg.inv(roots) if len(covariance) <= _SOLVE_FROM else None
        for at, rows in enumerate(members[start : start + batch]):
            if inverses is None:
                innovations = solve_triangular(roots[at], totals[rows].T, lower=True).T
            else:
                innovations = totals[rows] @ inverses[at].T
            for m in range(transition + 1):
                result[m, rows] = weights[rows] @ (np.tril(roots[at], -m) if m else roots[at]) * innovations
    return list(result)
