"""The variance of a sum of one score for each unit, when units are dealt into cohorts."""

from functools import partial

import numpy as np

from .._engine import Draws, Law
from .._runtime import kernel, sum_by
from .._typing import Array

_LARGE = 5  # The fewest units from which a cohort's own variance is worth estimating.


class CohortVariance:
    """Adds up N s**2 over cohorts of N units whose scores have variance s**2: Neyman's conservative estimate.

    A small cohort, or one whose size is random, adds its squared scores as they are. That is larger by the square
    of the cohort's mean, so it is conservative too, and it serves cohorts of one.
    """

    def __init__(self, law: Law, observed: Array) -> None:
        sizes = np.bincount(observed, minlength=law.n_arms)
        centred = (sizes >= _LARGE) & (law.strata is not None)
        self._observed = observed
        self._mean_factors = np.where(centred, 1 / np.maximum(sizes - 1, 1), 0.0)
        self._square_factors = 1 + self._mean_factors

    def __call__(self, assignments: Array, scores: Array) -> Array:
        """Return the sum of `scores[unit, arm]` and its variance, with one column for each row of `assignments`."""
        sums, squares = _sums_by_arm(np.ascontiguousarray(assignments), scores)
        return np.array([sums.sum(axis=1), self._variance(sums, squares)])

    def under_draws(self, draws: Draws, scores: Array) -> Array:
        """Return the same for every assignment of the `draws`."""
        if not draws.rotates:
            return draws.apply(partial(self, scores=scores))
        both = draws.sums_by_arm(lambda arm: np.array([own := scores[:, arm].copy(), own**2]))
        return np.array([both[..., 0].sum(axis=1), self._variance(both[..., 0], both[..., 1])])

    def observed(self, scores: Array) -> float:
        """Return the variance under the observed assignment, from each unit's score in its own arm."""
        sums, squares = (np.bincount(self._observed, values, len(self._mean_factors)) for values in (scores, scores**2))
        return max(float(self._variance(sums, squares)), 0.0)

    def _variance(self, sums: Array, squares: Array) -> Array:
        # A product with a matrix could round differently from one row to the next.
        return (squares * self._square_factors - sums**2 * self._mean_factors).sum(axis=-1)


@kernel
def _sums_by_arm(assignments: Array, scores: Array) -> tuple[Array, Array]:
    """Sum the scores and their squares within each arm, in tiles of units whose scores stay in cache."""
    (n_draws, n_units), n_arms = assignments.shape, scores.shape[1]
    sums, squares = np.zeros((n_draws, n_arms)), np.zeros((n_draws, n_arms))
    tile = max(32, 16384 // n_arms)
    for first in range(0, n_units, tile):
        for draw in range(n_draws):
            for unit in range(first, min(first + tile, n_units)):
                arm = np.uint64(assignments[draw, unit])
                score = scores[unit, arm]
                sums[draw, arm] += score
                squares[draw, arm] += score * score
    return sums, squares


def centring_correction(law: Law) -> Array:
    """For each unit, sqrt(K / (K - 1)): it restores the spread that centring among its block's K units took away."""
    strata = np.zeros(law.n_units, np.int64) if law.strata is None else law.strata
    members = sum_by(strata, strata.max() + 1, (np.asarray(law.copies),))[0]
    return np.sqrt(members / np.maximum(members - 1, 1))[strata]
