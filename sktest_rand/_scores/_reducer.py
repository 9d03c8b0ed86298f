"""Reduce the rows' scores to the totals of their randomized units."""

import numpy as np

from .._runtime import lists_all, scatter
from .._typing import Array
from ._balance import lopsided


class Reducer:
    """`units` holds the randomized unit of each row, and a row counts in its total by its `row_weights`.

    With `denominators`, the rows' scores are numerators, and a unit's size is its total denominator. A unit may stand
    for several identical `copies`, which the weights all count.

    A variance within blocks needs their units to be of one size. Where those of the `even_blocks` are not, a unit's
    total is taken from its block's mean total, and it counts as one of the mean size.
    """

    def __init__(
        self,
        units: Array,
        n_units: int,
        copies: Array | int,
        row_weights: Array | None,
        denominators: Array | None,
        even_blocks: Array | None,
    ) -> None:
        self.units, self._n_units, sizes = units, n_units, row_weights
        self._rows_are_units = lists_all(units, n_units)
        if denominators is not None:
            sizes = denominators if row_weights is None else row_weights * denominators
        self.row_weights: Array | None = None
        if sizes is not None:  # The lightest row gets the weight 1.
            own = sizes / copies[units] if isinstance(copies, np.ndarray) else sizes
            lightest = own.min() or own[own > 0].min()
            self.row_weights = sizes = sizes / lightest
            if denominators is not None:
                self.row_weights = np.broadcast_to((1 if row_weights is None else row_weights) / lightest, len(units))
        #: Each unit's total weight. `sizes` holds the one that it counts with.
        self.own_sizes = self.sizes = scatter(sizes, units, n_units)
        uneven = even_blocks is not None and lopsided(per_copy(self.sizes, copies), even_blocks)
        self._even_blocks = even_blocks if uneven else None
        if uneven:
            self.sizes = self._block_means(self.sizes)

    def _block_means(self, values: Array) -> Array:
        assert self._even_blocks is not None
        return (np.bincount(self._even_blocks, values) / np.bincount(self._even_blocks))[self._even_blocks]

    def __call__(self, values: Array) -> Array:
        """Return each unit's weighted sum of its rows, which may be `values` itself."""
        totals = values if self.row_weights is None else values * self.row_weights
        totals = totals if self._rows_are_units else scatter(totals, self.units, self._n_units)
        return totals if self._even_blocks is None else totals - self._block_means(totals)

    def first_of(self, rows: Array) -> Array:
        """Return the first of each unit's `rows`, or -1 if it has none."""
        if self._rows_are_units:
            return rows
        first = np.full(self._n_units, -1)
        first[self.units[::-1]] = rows[::-1]
        return first


def per_copy(totals: Array, copies: Array | int) -> Array:
    """The total of one of the identical units that each stands for."""
    return totals / copies if isinstance(copies, np.ndarray) else totals


def all_copies(totals: Array, copies: Array | int) -> Array:
    return totals * copies if isinstance(copies, np.ndarray) else totals
