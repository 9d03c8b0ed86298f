"""What the statistic and the estimate read of the randomized units: sums, by unit and by cell."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._draws import Draws
from ..._runtime import gather
from ..._typing import Array


class UnitSums(NamedTuple):
    """A score's total in each unit of the draws. At a shift of the effect it is `values - shift * slope`.

    Where those units are groups of randomized units, `products[j][k]` sums the products of the members' own totals, in
    the order size, value, slope. In a group of one they follow from the totals. `noise` is a score's rounding error.
    """

    values: Array
    noise: float
    slope: Array | None = None
    dose_size: float = 1.0
    products: Sequence[Sequence[Array]] | None = None

    def shifted(self, shift: float) -> "UnitSums":
        """Return the sums of groups at another effect."""
        assert self.slope is not None and self.products is not None
        change = np.array([[1, 0, 0], [0, 1, -shift], [0, 0, 1]])
        products = np.einsum("ij,jkg,lk->ilg", change, self.products, change)
        noise = self.noise + 1e-15 * abs(shift) * self.dose_size
        return UnitSums(self.values - shift * self.slope, noise, self.slope, self.dose_size, symmetric(products))


def symmetric(products: Sequence[Sequence[Array]] | Array) -> list[list[Array]]:
    """Make the products below the diagonal the very arrays of those above it, so that each is summed once."""
    upper = [list(row) for row in products]
    return [[upper[min(j, k)][max(j, k)] for k in range(len(upper))] for j in range(len(upper))]


class Totals(NamedTuple):
    """A score's total in one copy of each of some randomized units, and in each whole cell, as (classes, arms)."""

    of_units: Array
    by_cell: Array  # The same, with the units in order of their cells.
    of_cells: Array


def blocks_of(draws: Draws, units: Array) -> Array | None:
    """The block of each row, or None where there are none."""
    blocks = draws.law.blocks
    return None if blocks is None else gather(blocks, units)


def copies_of(draws: Draws, units: Array) -> Array | int:
    """How many identical rows each stands for. Its weights count them all."""
    copies = draws.law.copies
    return copies[units] if isinstance(copies, np.ndarray) else copies
