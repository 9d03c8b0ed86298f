"""Impute the outcomes of a transition, so that other starts can be drawn."""

from dataclasses import dataclass

import numpy as np

from .._learning import add_up
from .._typing import Array


@dataclass(frozen=True)
class TransitionImputer:
    """Fills each randomized unit's transition with its rows from the period next to it, plus another unit's change.

    The observed estimate gives these cells no weight. They serve the draws, in which a unit's gap lies elsewhere, and
    keep a site's level from leaving and re-entering its period's mean. They are no real outcomes, so a test that uses
    them holds only in large samples.
    """

    units: Array  # The randomized unit of each row.
    shares: Array  # (rows, periods): each outcome's share of its unit's weight.
    source: Array  # (units, periods): the period that a cell copies, or -1.
    lender: Array  # (units, periods): the unit whose change between the two periods is added.

    @classmethod
    def of(
        cls, weights: Array, units: Array, starts: Array, length: int, strata: Array | None, seed: int
    ) -> "TransitionImputer":
        """`weights` is 0 where there is no outcome, and `starts` counts each unit's start from 1."""
        totals = add_up(weights, units, len(starts))
        seen, n_periods, rng = totals > 0, weights.shape[1], np.random.default_rng(seed)
        source, lender = np.full((2, *seen.shape), -1)
        blocks = np.zeros(len(starts), np.int64) if strata is None else strata
        for start in np.unique(starts[starts <= n_periods]) - 1:
            for period in range(start, min(start + length, n_periods)):
                for neighbour in (at for at in (start - 1, start + length) if 0 <= at < n_periods):
                    takers = np.flatnonzero((starts == start + 1) & seen[:, neighbour] & (source[:, period] < 0))
                    if len(lenders := np.flatnonzero(seen[:, period] & seen[:, neighbour])):
                        source[takers, period] = neighbour
                        lender[takers, period] = _choose(lenders, blocks, blocks[takers], rng)
        return cls(units, weights / np.where(seen, totals, 1)[units], source, lender)

    def copied(self, values: Array) -> Array:
        """Return `values` (rows, periods), with each imputed cell given that of the cell which it copies."""
        source = self.source[self.units]
        return np.where(source >= 0, np.take_along_axis(values, source, axis=1), values)

    def __call__(self, outcomes: Array) -> Array:
        means = add_up(np.nan_to_num(outcomes) * self.shares, self.units, len(self.source))
        changes = means[self.lender, np.arange(means.shape[1])] - means[self.lender, self.source]
        return self.copied(outcomes) + (changes * (self.source >= 0))[self.units]


def _choose(lenders: Array, blocks: Array, wanted: Array, rng: np.random.Generator) -> Array:
    """Draw a lender from each `wanted` block, or from any where that has none."""
    lenders = lenders[np.argsort(blocks[lenders], kind="stable")]
    low, high = (np.searchsorted(blocks[lenders], wanted, side) for side in ("left", "right"))  # type: ignore[call-overload]
    return lenders[rng.integers(np.where(high > low, low, 0), np.where(high > low, high, len(lenders)))]
