"""Sums of per-unit scores over each cell, which is one arm of one group, under many draws."""

import numpy as np

from .._runtime import kernel
from .._typing import Array
from ._bits import BitLayout, choose_coin
from ._laws import Law, Permutation
from ._samplers import arm_planes
from ._sums import in_lanes, sum_bits

_LARGE_BLOCK = 256  # From about this mean size on, drawing a block's arms as bits is quicker than shuffling it.


def sum_cells(rows: Array, groups: Array, scores: Array, n_arms: int) -> Array:
    """Sum `scores` (units, scores) under rows of arm codes. The result is (draws, groups, arms, scores)."""
    cells = np.zeros((len(rows), groups.max() + 1, n_arms, scores.shape[1]))
    return _add_to_cells(np.ascontiguousarray(rows), groups, np.ascontiguousarray(scores), cells)


@kernel
def _add_to_cells(rows: Array, groups: Array, scores: Array, cells: Array) -> Array:
    for draw in range(len(rows)):
        for unit in range(len(groups)):
            group, arm = np.uint64(groups[unit]), np.uint64(rows[draw, unit])
            for score in range(scores.shape[1]):
                cells[draw, group, arm, score] += scores[unit, score]
    return cells


class LargeBlocks:
    """Gives `sum_cells` of random draws within blocks, without labels: each arm is drawn as bits, from the units left.

    A block's largest arm is not drawn, but takes the rest.
    """

    def __init__(self, law: Permutation, scores: Array) -> None:
        self._n_scores, self._blocks = scores.shape[1], []
        members = np.split(np.argsort(law.strata, kind="stable"), np.cumsum(law.sizes)[:-1])
        for units, counts in zip(members, law.counts, strict=True):
            arms = np.argsort(counts, kind="stable")[-np.count_nonzero(counts) :]
            left = np.cumsum(counts[arms][::-1])[::-1]
            steps = [(n, *choose_coin(size, n)) for size, n in zip(left[:-1], counts[arms[:-1]], strict=True)]
            lanes = in_lanes(scores[units].T, self._n_scores, BitLayout.in_order(len(units)))
            plan = np.array(steps, np.int64).reshape(-1, 3)
            self._blocks.append((len(units), arms, plan, lanes, scores[units].sum(axis=0)))
        self._n_arms = law.n_arms

    @staticmethod
    def suit(law: Law) -> bool:
        return isinstance(law, Permutation) and law.n_units >= _LARGE_BLOCK * len(law.sizes)

    def __call__(self, seed: int, start: int, n_draws: int) -> Array:
        cells = np.zeros((n_draws, len(self._blocks), self._n_arms, self._n_scores))
        for block, (size, arms, plan, lanes, total) in enumerate(self._blocks):
            planes = np.empty((len(plan), lanes.shape[1] // 64, n_draws), np.uint64)
            for arm, bits in zip(arms, arm_planes(seed, block, start, size, plan, planes), strict=False):
                cells[:, block, arm] = sum_bits(bits, lanes)[: self._n_scores].T
            cells[:, block, arms[-1]] = total - cells[:, block].sum(axis=1)
        return cells
