"""Spend the level on the randomization distribution itself.

The observed assignment is one among the draws. Each look removes those with the smallest p-values, until the share
removed so far is what the spending function allows. The test rejects when the observed assignment is removed.

This is done for all overall levels at once, and a look never removes at one level what it would keep at a higher one.
So each draw has a least level at which it has been removed, and that of the observed assignment is the p-value.
"""

from typing import NamedTuple

import numpy as np

from .._draws import Null, Stage, tail_level
from .._runtime import kernel
from .._typing import Array
from ._spending import Allowance


class Critical(NamedTuple):
    """One look's `p_values` under the draws, in rising order, and the least overall level at which each rejects."""

    p_values: Array
    levels: Array

    @classmethod
    def never(cls) -> "Critical":
        return cls(np.zeros(0), np.zeros(0))

    def threshold(self, alpha: float) -> float:
        """The largest p-value that rejects at the overall level `alpha`, or 0 if none does."""
        return float(self.p_values[self.levels <= tail_level(alpha, "greater")].max(initial=0.0))

    def adjusted(self, p_value: float) -> float:
        """The least overall level at which this look rejects with this p-value."""
        levels = self.levels[self.p_values * (1 + 1e-12) >= p_value]
        return max(float(levels.min(initial=1.0)), p_value)


class Boundary:
    """The draws' record over the looks so far."""

    def __init__(self) -> None:
        self._stage: Stage | None = None
        self._levels = np.zeros(0)  # The least level at which each draw has been removed; infinite if there is none.
        self._corrections = np.zeros((2, 0))  # Further levels, and the shares to count as removed at them.

    def advance(self, stage: Stage, null: Null, allowance: Allowance) -> Critical:
        """Take the next look, whose statistic under the draws of its `stage` is `null`."""
        self._inherit(stage)
        p_values, shares = _with_ties_restored(null.p_values()), _shares(stage)
        levels, shares = np.append(self._levels, self._corrections[0]), np.append(shares, self._corrections[1])
        removed, order = np.flatnonzero(np.isfinite(levels)), np.argsort(p_values)
        removed, most = removed[np.argsort(levels[removed])], float(allowance.spent(np.ones(1))[0])
        needed = _sweep(p_values, order, shares, removed, allowance.spent(levels[removed]), most)
        found = np.full(len(order), np.inf)
        found[needed < most] = allowance.level(needed[needed < most])
        self._levels[order] = np.minimum(self._levels[order], found)
        distinct = np.append(True, np.diff(p_values[order]) > 0)
        return Critical(p_values[order][distinct], found[distinct])

    def _inherit(self, stage: Stage) -> None:
        """Give each draw the record of its first part.

        When the assignments become too many to list, what the listed looks spent is known exactly. It stands in for
        the share of the sampled draws that they happen to have removed.
        """
        earlier, self._stage = self._stage, stage
        if earlier is None:
            self._levels = np.full(len(stage.draws.weights), np.inf)
            return
        before, self._levels = self._levels, self._levels[stage.parents(earlier)]
        if earlier.draws.exact and not stage.draws.exact:
            self._corrections = np.hstack([[before, _shares(earlier)], [self._levels, -_shares(stage)]])


def _with_ties_restored(p_values: Array) -> Array:
    """Equal p-values must be removed together, but sums of unequal chances differ in their last digits."""
    distinct, codes = np.unique(p_values, return_inverse=True)
    largest = distinct[np.append(np.diff(distinct) > 1e-10 * distinct[1:], True)]
    return largest[np.searchsorted(largest, distinct)][codes]


def _shares(stage: Stage) -> Array:
    return stage.draws.weights / stage.draws.weights.sum()


@kernel
def _sweep(p_values: Array, order: Array, shares: Array, removed: Array, earlier: Array, most: float) -> Array:
    """For each draw in the rising `order` of `p_values`, return the least allowance with which this look removes it.

    The draws `removed` before are gone at any allowance from their `earlier` one up, which rises along that array.
    The allowance falls from `most`. Whenever it no longer covers the share that is gone, or the largest p-value that
    this look still removes, the draws with that p-value are spared together.
    """
    reasons = np.zeros(len(shares), np.int64)  # A draw is gone if this look removes it, or an earlier one, or both.
    reasons[order] += 1
    reasons[removed] += 1
    needed, allowance, gone = np.empty(len(order)), most, shares[reasons > 0].sum()
    now, before = len(order) - 1, len(removed) - 1
    while now >= 0:
        p_value = p_values[order[now]]
        # Rounding in the running sum must not put a share that equals a p-value, or an allowance, above it.
        need = gone if gone > p_value + 1e-12 else p_value
        if before >= 0 and need <= earlier[before] + 1e-12:
            allowance = min(allowance, earlier[before])
            last = earlier[before]
            while before >= 0 and earlier[before] == last:
                reasons[removed[before]] -= 1
                gone -= shares[removed[before]] * (reasons[removed[before]] == 0)
                before -= 1
        else:
            allowance = min(allowance, need)
            while now >= 0 and p_values[order[now]] == p_value:
                needed[now] = allowance
                reasons[order[now]] -= 1
                gone -= shares[order[now]] * (reasons[order[now]] == 0)
                now -= 1
    return needed
