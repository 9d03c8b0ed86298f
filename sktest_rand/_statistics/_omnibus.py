"""Statistics of any difference among several arms."""

import numpy as np
from scipy.linalg import helmert

from .._engine import Draws, Law, Null, Product
from .._learning import LinearSmoother
from .._runtime import lists_all, sum_by
from .._typing import Array
from ._arm_means import ArmEstimates, ArmMeans
from ._cohorts import centring_correction

_RIDGE = 1e-9  # Keeps a difference between arms that have no variance finite, and far beyond any other.
_TOLERANCE = 1e-8


def wald(draws: Draws, means: ArmMeans, totals: Array) -> tuple[Null, Array]:
    """The Wald statistic of all differences between the arms, each with its own variance (Wu and Ding's X**2).

    It is 0 if an arm is empty. A value W is compared as sqrt(W / (1 + W)), which rounding errors hardly move.
    """
    differences = helmert(draws.law.n_arms)
    totals = totals * (means.total_size / (np.linalg.norm(totals) or 1.0))  # Variances are now about 1.
    ridge = _RIDGE * np.eye(len(differences))

    def statistic(moments: ArmEstimates) -> Array:
        gaps = differences @ moments.means[0][..., None]
        covariance = differences @ moments.covariances[0, 0] @ differences.T + ridge
        return np.abs((gaps * np.linalg.solve(covariance, gaps)).sum(axis=(1, 2))) * moments.filled

    values = means.under_draws([totals], statistic)
    return draws.null(np.sqrt(values / (1 + values)), _TOLERANCE, "greater"), values


def pooled_chi_square(draws: Draws, means: ArmMeans, totals: Array) -> tuple[Null, Array]:
    """Add up, over the columns of the units' `totals`, the form of the arms' sums in their covariance under the null.

    They must be centred within blocks. For one column of ranks it is Kruskal and Wallis's H. For outcomes it orders
    draws as the F statistic does.
    """
    squared_corrections = centring_correction(draws.law) ** 2
    present, inverses = (means.chances > 0) * 1.0, []
    for column in totals.T:
        spread = sum_by(means.groups, len(present), (column, column, squared_corrections))[0]
        covariance = np.diag(spread @ means.weights) - (present.T * spread) @ present
        inverses.append(np.linalg.pinv(covariance, 1e-10, hermitian=True))

    def statistic(cells: Array) -> Array:
        sums = np.einsum("dgaf,ga->dfa", cells, means.weights)
        return np.maximum(np.einsum("dfa,fab,dfb->d", sums, np.array(inverses), sums), 0.0)

    values = draws.apply_to_cells(means.groups, Product.each(totals.T), statistic)
    return draws.null(np.sqrt(values), _TOLERANCE, "greater"), values


def whitened(columns: Array, units: Array, law: Law) -> Array:
    """Total the centred columns of rows by randomized unit, and make the totals orthonormal within blocks."""
    if not lists_all(units, law.n_units):
        totals = np.empty((law.n_units, columns.shape[1]), order="F")
        for at, column in enumerate(columns.T):
            centred = column - column.mean()
            total = np.bincount(units, centred)
            # Clusters that all have the same make-up leave only rounding errors.
            totals[:, at] = total * (np.ptp(column) > 0 and total @ total > 1e-10 * (centred @ centred))
        columns = totals
    return LinearSmoother(
        columns, law.strata if law.strata is not None and law.strata.any() else None, budget=np.inf
    ).basis
