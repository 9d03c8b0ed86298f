"""Spend the level on the randomization distribution itself.

The observed assignment is one among the draws. Each look removes those with the smallest p-values, until the share
removed so far is what the spending function allows. The test rejects when the observed assignment is removed.

This is done for all overall levels at once, and a look never removes at one level what it would keep at a higher one.
So each draw has a least level at which it has been removed, and that of the observed assignment is the p-value.

A look may be allowed less than one draw's share of the level. So a thousandth of the level is set aside for a bound on
the p-value, which has no floor, and the draws give that up.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from .._draws import Null, Stage, tail_level
from .._runtime import child_seed, kernel
from .._typing import Array
from ._spending import Allowance

_FOR_BOUND = 1e-3


class Critical(NamedTuple):
    """One look's `p_values` under the draws, in rising order, and the least overall level at which each rejects.

    A p-value also rejects if it is within both the look's `allowance` and its share `for_bound` of the overall level.
    """

    p_values: Array
    levels: Array
    allowance: Allowance
    for_bound: float

    def threshold(self, alpha: float) -> float:
        """The largest p-value that rejects at the overall level `alpha`, or 0 if none does."""
        by_bound = min(float(self.allowance.spent(np.array(alpha))), self.for_bound * alpha)
        return float(self.p_values[self.levels <= tail_level(alpha, "greater")].max(initial=by_bound))

    def adjusted(self, p_value: float) -> float:
        """The least overall level at which this look rejects with this p-value."""
        by_bound = 1.0
        if 0 < p_value < min(float(self.allowance.spent(np.array(1.0))), self.for_bound):
            by_bound = max(float(self.allowance.level(np.array(p_value))), p_value / self.for_bound)
        return max(float(self.levels[self.p_values * (1 + 1e-12) >= p_value].min(initial=by_bound)), p_value)


class Boundary:
    """The draws' record over the looks so far."""

    def __init__(self) -> None:
        self._stage: Stage | None = None
        self._p_values = np.zeros(0)  # Those of the latest look.
        self._levels = np.zeros(0)  # The least level at which each draw has been removed; infinite if there is none.
        self._corrections = np.zeros((2, 0))  # Further levels, and the shares to count as removed at them.
        self._n_bounded, self._most = 0, 0.0  # How many looks have had the bound; the latest allowance at level 1.

    def advance(self, stage: Stage, null: Null, allowance: Allowance, has_bound: bool = False) -> Critical:
        """Take the next look, whose statistic under the draws of its `stage` is `null`."""
        most = float(allowance.spent(np.array(1.0)))
        if not self._n_bounded:  # The bound's part is set aside only while there is still room for it.
            is_only_look = self._stage is None and most >= 1  # That is the inner test itself.
            has_bound = has_bound and self._most < 1 - _FOR_BOUND and not is_only_look
        self._inherit(stage)
        for_bound, self._most = self._share_for_bound(stage) if has_bound else 0.0, most
        p_values = self._p_values = _with_ties_restored(null.p_values())
        levels, shares = self._record()
        removed, order = np.flatnonzero(np.isfinite(levels)), np.argsort(p_values)
        removed = removed[np.argsort(levels[removed])]
        needed = _sweep(p_values, order, shares, removed, allowance.spent(levels[removed]), most)
        found = np.full(len(order), np.inf)
        found[needed < most] = allowance.level(needed[needed < most])
        self._levels[order] = np.minimum(self._levels[order], found)
        distinct = np.append(True, np.diff(p_values[order]) > 0)
        return Critical(p_values[order][distinct], found[distinct], allowance, for_bound)

    def _record(self) -> Array:
        """The levels and the shares of the draws, and then those of the corrections."""
        assert self._stage is not None
        return np.hstack([[self._levels, _shares(self._stage)], self._corrections])

    def _share_for_bound(self, stage: Stage) -> float:
        """The k-th look with a bound has 1 / (k (k + 1)) of what is set aside.

        The draws give that up in whole draws, rounded at random. Rounding up would cost a test of few draws dearly.
        """
        if not self._n_bounded:
            n_draws, rng = len(self._levels), np.random.default_rng(child_seed(stage.draws.resampling.seed, "bound"))
            levels = np.arange(rng.random(), _FOR_BOUND * n_draws) / (_FOR_BOUND * n_draws)
            self._corrections = np.hstack([self._corrections, [levels, np.full(len(levels), 1 / n_draws)]])
        self._n_bounded += 1
        return _FOR_BOUND / (self._n_bounded * (self._n_bounded + 1))

    def conditional_power(
        self, z: float, fraction: float, allowance: Allowance, alpha: float, sides: tuple[int, ...]
    ) -> float:
        """The chance that one more look rejects, if this look has a `fraction` of its information and the trend lasts.

        The statistic is taken as Brownian motion that is now `z` standard errors out. The critical value is the one
        that spends what the `allowance` leaves on the draws that are still standing.
        """
        (levels, shares), level = self._record(), tail_level(alpha, "greater")
        left = float(allowance.spent(np.array(alpha))) - shares @ (levels <= level)
        standing = self._levels > level
        scores = -ndtri(np.minimum(self._p_values[standing] / len(sides), 1 - 1e-9))
        shares, turns = shares[: len(standing)][standing], (1, -1)[: len(sides)]

        def chance(mean: Array | float, critical: float) -> Array:
            return np.sum([ndtr((turn * mean - critical) / np.sqrt(1 - fraction)) for turn in turns], axis=0)

        if left <= 0:
            return 0.0
        critical = brentq(lambda at: shares @ chance(np.sqrt(fraction) * scores, at) - left, -40, 40, xtol=1e-4)
        return min(float(chance(sides[0] * z / np.sqrt(fraction), critical)), 1.0)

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
