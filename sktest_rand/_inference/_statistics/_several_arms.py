"""Every arm's mean under every draw, with a conservative covariance, and statistics of any difference among them."""

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

from ..._draws import Draws, Law, Null, Product
from ..._runtime import lists_all, sum_by
from ..._scores import LinearSmoother, lopsided
from ..._typing import Array
from ._arm_fit import EMPTY
from ._tails import centring_correction

_RIDGE = 1e-9  # Keeps a difference between arms that have no variance finite, and far beyond any other.
_TOLERANCE = 1e-8


class ArmEstimates(NamedTuple):
    """`means[j]` is (draws, arms) for column j, and `covariances[j, k]` (draws, arms, arms) for j <= k."""

    means: list[Array]
    covariances: dict[tuple[int, int], Array]
    filled: Array  # Whether every arm has rows.


class ArmMeans:
    """Hajek's mean of the units' totals in each arm, from their sums over each group and arm.

    The groups are the blocks or, unless those fix arm sizes and chances, the sets of units with equal chances. A block
    that has two units or more in each of its arms adds Neyman's variance, s**2 / n, to each. Any other adds the outer
    product of its own departures from the arms' means, as a pair does in the paired t-test (Pashley and Miratrix,
    "Insights on variance estimation for blocked and matched pairs designs").
    """

    def __init__(self, draws: Draws, sizes: Array) -> None:
        self._draws, self._sizes, (codes, chances, blocks) = draws, sizes, draws.classes
        groups, self._fixed = np.arange(len(chances)), blocks is not None
        if blocks is not None and len(blocks) > blocks.max() + 1:  # A sampled design's chances may vary in a block.
            members = np.unique(blocks, return_index=True)[1]
            if np.allclose(chances, chances[members[blocks]]):
                groups, chances = blocks, chances[members]
            else:
                self._fixed = False
        self.groups, self.chances = codes if len(groups) == len(chances) else groups[codes], chances
        self.weights = (chances > 0) / np.where(chances > 0, chances, 1)
        of_cells = sum_by(draws.cells, draws.classes.chances.size, (), (sizes,)).reshape(2, len(groups), -1)
        self._counts, self._cell_sizes = (sum_by(groups, len(chances), *zip(table.T)).T for table in of_cells)
        # Where every cell's size is the same in all draws, it needs no sums.
        self._known_sizes = self._fixed and not lopsided(sizes, self.groups)
        self.total_size = float(self._cell_sizes.sum())
        self._choose_variances(self._cell_sizes.sum(axis=1))

    def _choose_variances(self, group_sizes: Array) -> None:
        counts, present = self._counts, (self.chances > 0) & (group_sizes > 0)[:, None]
        rows = present * group_sizes[:, None]
        shares = (rows / np.maximum(rows.sum(axis=0), 1e-300)).max(axis=1)
        self._whole = self._fixed & (present & (counts == 1)).any(axis=1) & (shares < 1 - 1e-9)
        self._whole_factors = 1 / np.sqrt(1 - shares[self._whole])  # Restores what the arms' means took away.
        self._inverse_counts = self._fixed / np.maximum(counts, 1)
        factors = counts / np.maximum(counts - 1, 1) if self._fixed else 1.0
        self._square_weights = ~self._whole[:, None] * factors * self.weights**2
        within = (present & ~self._whole[:, None] & ((counts > 1) | (not self._fixed))).any(axis=0)
        #: The covariance's degrees of freedom, as far as whole blocks limit them.
        self.degrees = float(np.where(within, np.inf, present[self._whole].sum(axis=0) - 1).min())
        #: Whether some block lacks an arm.
        self.incomplete = bool((present != (group_sizes > 0)[:, None]).any())

    def under_draws(self, totals: Sequence[Array], statistic: Callable[[ArmEstimates], Array]) -> Array:
        """Evaluate a statistic of the columns' moments, with one column of results for each assignment."""
        return self._draws.apply_to_cells(
            self.groups, self._features(totals), lambda cells: statistic(self._moments(cells, len(totals)))
        )

    def _features(self, totals: Sequence[Array]) -> list[Product]:
        columns = [*totals] if self._known_sizes else [*totals, self._sizes]
        return [*Product.each(columns), *map(Product, combinations_with_replacement(columns, 2))]

    def _moments(self, cells: Array, n_columns: int) -> ArmEstimates:
        """`cells` holds the features' sums, as (draws, groups, arms, features)."""
        width, size = n_columns + (not self._known_sizes), n_columns  # The sizes follow the columns.
        sums = [cells[..., j] for j in range(width)] + [self._cell_sizes[None]] * self._known_sizes
        counts = np.einsum("dga,ga->da", sums[size], self.weights)
        filled, counts = (counts > EMPTY).all(axis=1), np.maximum(counts, EMPTY)
        means = [np.einsum("dga,ga->da", sums[j], self.weights) / counts for j in range(n_columns)]
        spreads = {}
        for at, (j, k) in enumerate(combinations_with_replacement(range(width), 2), width):
            about_cell_means = cells[..., at] - sums[j] * sums[k] * self._inverse_counts
            spreads[j, k] = np.einsum("dga,ga->da", about_cell_means, self._square_weights)
        whole, factors = self._whole, self.weights[self._whole] * self._whole_factors[:, None]
        departures = [
            (sums[j][:, whole] - means[j][:, None] * sums[size][:, whole]) * factors / counts[:, None]
            for j in range(n_columns)
        ]
        covariances, arms = {}, np.arange(counts.shape[1])
        for j, k in combinations_with_replacement(range(n_columns), 2):
            own = spreads[j, k]
            if not self._known_sizes:  # A unit's residual is its total less its size times the arm's mean.
                own = own - means[j] * spreads[k, size] - means[k] * spreads[j, size]
                own = own + means[j] * means[k] * spreads[size, size]
            covariances[j, k] = departures[j].transpose(0, 2, 1) @ departures[k]
            covariances[j, k][:, arms, arms] += own / counts**2
        return ArmEstimates(means, covariances, np.broadcast_to(filled, len(cells)))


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
    return LinearSmoother(columns, law.blocks, budget=np.inf).basis
