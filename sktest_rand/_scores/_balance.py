"""Remove the blocks' levels without changing whose effects an estimate averages."""

from dataclasses import dataclass

import numpy as np

from .._runtime import scatter
from .._typing import Array

_STEPS = 30


@dataclass(frozen=True)
class BlockBalance:
    """Splits each row's weight into a share compared `within` its block and a share compared `across` blocks.

    A row centred on its block's mean is in part compared with itself. Where a block has K randomized units of sizes
    n, adding up to N, a unit's effect then counts n (1 - n / N) K / (K - 1) times, and not n times. That is no
    fault if sizes are equal, but otherwise large clusters count too little, and a row whose partner is missing not
    at all. (With a coin for each unit, the factor K / (K - 1) is absent.)

    So units are centred with weights c in place of n, chosen to make that count n. No choice can do so for a unit
    that is larger than the rest of its block. What it lacks is made up by residuals that are not centred within
    blocks. The two counts add up to n whatever c is, so the contrast is unbiased for the average over rows.
    """

    blocks: Array
    within: Array
    across: Array
    weights: Array | float

    @classmethod
    def of(cls, units: Array, blocks: Array, strata: Array | None, weights: Array | None) -> "BlockBalance | None":
        """Return the split for these rows, or None where plain centring is already right.

        `strata` holds the block of every randomized unit where arm sizes are fixed, and is None for coins.
        """
        sizes = scatter(weights, units, units.max() + 1 if strata is None else len(strata))
        spare: Array | float
        if strata is None:
            home, spare = np.zeros(len(sizes), np.int64), 1.0
            home[units] = blocks
        elif lopsided(sizes, strata) or (weights is not None and lopsided(weights, blocks)):
            home, spare = strata, (1 - 1 / np.bincount(strata))[strata]
        else:
            return None

        def rest_of_block(values: Array) -> Array:
            """The share of its block's total that is not the unit's own."""
            return 1 - values / np.maximum(np.bincount(home, values), 1e-300)[home]

        wanted = spare * np.minimum(sizes, np.bincount(home, sizes)[home] - sizes)
        pulls = wanted
        for _ in range(_STEPS):
            previous, pulls = pulls, wanted / np.maximum(rest_of_block(pulls), 1e-3)
            if np.allclose(pulls, previous, rtol=1e-9, atol=0):
                break
        counted = pulls * rest_of_block(pulls) / np.where(spare > 0, spare, 1)
        lacking = np.where(np.abs(sizes - counted) > 1e-6 * sizes, sizes - counted, 0.0)
        return cls(
            blocks, pulls[units] / sizes[units], lacking[units] / sizes[units], 1.0 if weights is None else weights
        )

    def __call__(self, blocked: Array, unblocked: Array | float) -> Array:
        """Combine residuals from a fit with a level for each block, and from a fit without."""
        pulls = self.within * self.weights
        levels = np.bincount(self.blocks, pulls * blocked) / np.maximum(np.bincount(self.blocks, pulls), 1e-300)
        return self.within * (blocked - levels[self.blocks]) + self.across * unblocked


def lopsided(values: Array, groups: Array) -> bool:
    """Whether the values differ within some group."""
    if values.min() == values.max():
        return False
    any_member = np.empty(groups.max() + 1)
    any_member[groups] = values
    others = any_member[groups]
    return bool((np.abs(values - others) > 1e-12 * np.abs(others)).any())
