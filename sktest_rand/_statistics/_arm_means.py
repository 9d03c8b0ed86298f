"""Every arm's mean under every draw, with a covariance that is conservative for the average effects."""

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from .._engine import Draws, sum_cells
from .._typing import Array
from ._arm_fit import EMPTY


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
        self._draws, self._sizes = draws, sizes
        keys, self._fixed = draws.probabilities, False
        if (strata := draws.law.strata) is not None:
            members = np.unique(strata, return_index=True)[1]
            if not draws.law.slow or np.allclose(keys, keys[members[strata]]):
                keys, self._fixed = strata, True
        _, first, groups = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        self.groups, self.chances = groups.ravel(), draws.probabilities[first]
        self.weights = (self.chances > 0) / np.where(self.chances > 0, self.chances, 1)
        self._counts = sum_cells(draws.observed[None], self.groups, np.ones((len(sizes), 1)), draws.law.n_arms)[
            0, ..., 0
        ]
        # Where every cell's size is the same in all draws, it needs no sums.
        self._known_sizes = self._fixed and np.allclose(sizes, sizes[first][self.groups], rtol=1e-12, atol=0)
        self._cell_sizes = self._counts * sizes[first, None]
        self._choose_variances(np.bincount(self.groups, sizes))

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

    def _features(self, totals: Sequence[Array]) -> Array:
        columns = [*totals] if self._known_sizes else [*totals, self._sizes]
        return np.column_stack(columns + [a * b for a, b in combinations_with_replacement(columns, 2)])

    def _moments(self, cells: Array, n_columns: int) -> ArmEstimates:
        """`cells` holds the features' sums, as (draws, groups, arms, features)."""
        width, size = n_columns + (not self._known_sizes), n_columns  # The sizes follow the columns.
        sums = [cells[..., j] for j in range(width)] + [self._cell_sizes[None]] * self._known_sizes
        counts = np.einsum("dga,ga->da", sums[size], self.weights)
        filled, counts = (counts > EMPTY).all(axis=1), np.maximum(counts, EMPTY)
        means = [np.einsum("dga,ga->da", sums[j], self.weights) / counts for j in range(n_columns)]
        scatter = {}
        for at, (j, k) in enumerate(combinations_with_replacement(range(width), 2), width):
            about_cell_means = cells[..., at] - sums[j] * sums[k] * self._inverse_counts
            scatter[j, k] = np.einsum("dga,ga->da", about_cell_means, self._square_weights)
        whole, factors = self._whole, self.weights[self._whole] * self._whole_factors[:, None]
        departures = [
            (sums[j][:, whole] - means[j][:, None] * sums[size][:, whole]) * factors / counts[:, None]
            for j in range(n_columns)
        ]
        covariances, arms = {}, np.arange(counts.shape[1])
        for j, k in combinations_with_replacement(range(n_columns), 2):
            own = scatter[j, k]
            if not self._known_sizes:  # A unit's residual is its total less its size times the arm's mean.
                own = own - means[j] * scatter[k, size] - means[k] * scatter[j, size]
                own = own + means[j] * means[k] * scatter[size, size]
            covariances[j, k] = departures[j].transpose(0, 2, 1) @ departures[k]
            covariances[j, k][:, arms, arms] += own / counts**2
        return ArmEstimates(means, covariances, np.broadcast_to(filled, len(cells)))
