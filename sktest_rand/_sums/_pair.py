"""Two arms that are compared within blocks, and the groups that their rows are dealt into."""

import math

import numpy as np

from .._engine import Dealing, Draws, Permutation, Resampling, large_size
from .._statistics import variance_factors
from .._typing import Array


class Pair:
    """`cells` holds the codes of each block's control and treated cell, and `counts` their numbers of rows.

    A block with n0 and n1 rows has the weight n0 n1 / (n0 + n1), as in a regression with a level for each block.
    `coins` are the two arms' chances, or None if their sizes were fixed. Every array is (blocks, 2).
    """

    def __init__(self, cells: Array, counts: Array, coins: Array | None, n_draws: int) -> None:
        self.cells, self.counts, self._coins = cells, counts, coins
        self.chances = counts / counts.sum(axis=1, keepdims=True) if coins is None else coins[None]
        #: A row's weight in the estimand. Over its chance of its arm, that gives its weight in its arm's mean.
        self.row_weights = np.broadcast_to(self.chances.prod(axis=1, keepdims=True), cells.shape)
        self.weights = self.row_weights / self.chances
        # A block gets its share of the groups, by its rows or by its weight, whichever gives it more.
        rows, weights = counts.sum(axis=1), (counts * self.row_weights).sum(axis=1)
        shares = np.maximum(rows / rows.sum(), weights / weights.sum())
        self.dealings = [
            Dealing(own, math.ceil(share * large_size(n_draws))) for own, share in zip(counts, shares, strict=True)
        ]
        #: The block of each group. Groups are numbered cell by cell.
        self.blocks = np.repeat(np.arange(len(cells)), [dealing.n_groups for dealing in self.dealings])

    def draws(self, resampling: Resampling) -> Draws:
        arms = np.concatenate([dealing.arms for dealing in self.dealings])
        rounds = np.concatenate([dealing.rounds for dealing in self.dealings])
        return Draws(Permutation(arms, self.blocks * (rounds.max() + 1) + rounds, 2), arms, resampling, rotate=True)

    def variance_weights(self, sizes: Array) -> Array:
        """The weight of a row's squared residual in the statistic, as in `Contrast`, given the cells' total `sizes`."""
        if self._coins is not None:
            return self.weights**2
        factors = variance_factors(self.counts.T, (self.row_weights * sizes).sum(axis=1))
        assert factors is not None
        return self.weights**2 * factors.T
