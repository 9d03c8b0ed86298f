"""Exact laws of sums over the treated: by listing tables of counts, or by convolution."""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from .._runtime import kernel
from .._typing import Array
from ._counted import treated_in_strata
from ._laws import Law

#: Anything less likely than this is left out of an exact law, so it is the smallest tail that one gives.
NEGLIGIBLE = 1e-300
_FINEST = 10**5  # Steps between the least score and the greatest.
_LARGE_BLOCK = 64
_PER_VALUE = 1000  # What each value of the law costs later on, in additions.


def window(copies: Any, p: Any) -> Array:
    """The least and the greatest number treated whose chance may not be negligible, by Bernstein's inequality."""
    exponent = -np.log(NEGLIGIBLE)
    reach = exponent / 3 + np.sqrt(exponent**2 / 9 + 2 * exponent * copies * p * (1 - p))
    return np.array([np.maximum(copies * p - reach, 0), np.minimum(copies * p + reach, copies)]).astype(np.int64)


def log_choices(n: int, low: int, high: int) -> Array:
    """log(n choose k) for k from `low` to `high`, less the first. Differences of log-gammas would lose digits."""
    k = np.arange(low, high)
    return np.append(0.0, np.cumsum(np.log((n - k) / (k + 1))))


class Tables(NamedTuple):
    """`treated` is (tables, kinds that vary), with the observed table first. `kinds` gives each unit's, or -1."""

    treated: Array
    weights: Array
    kinds: Array

    @classmethod
    def of(cls, law: Law, observed: Array, kinds: Array, limit: float) -> "Tables | None":
        """Units of one kind must share their block, or their chance. Returns None if the tables may exceed `limit`."""
        copies = np.bincount(kinds, np.broadcast_to(law.copies, law.n_units)).astype(np.int64)
        member = np.empty(len(copies), np.int64)
        member[kinds] = np.arange(law.n_units)
        p, blocks = law.probabilities[member, 1], None if law.strata is None else law.strata[member]
        varies, (low, high) = (p > 0) & (p < 1), window(copies, p)
        widths, order = high - low, np.flatnonzero(varies)
        if blocks is not None:  # A block's largest kind takes the rest.
            n_treated, sizes = treated_in_strata(law), np.bincount(blocks, copies).astype(np.int64)
            order = np.lexsort((copies, blocks))
            widths = np.minimum(widths, np.minimum(n_treated, sizes - n_treated)[blocks])
            widths[order[np.diff(blocks[order], append=-1) != 0]] = 0
            order = order[(varies & (np.bincount(blocks)[blocks] > 1))[order]]
        if not len(order) or np.log1p(widths[order]).sum() > np.log(limit):
            return None
        treated, logs = np.zeros((1, 0), np.int64), np.zeros(1)
        for at, kind in enumerate(order):
            first, last = np.full(len(logs), low[kind]), np.full(len(logs), high[kind])
            own = log_choices(copies[kind], low[kind], high[kind])
            if blocks is None:
                own += np.log(p[kind] / (1 - p[kind])) * np.arange(len(own))
            else:
                alike = blocks[order] == blocks[kind]
                left, later = n_treated[blocks[kind]] - treated @ alike[:at], copies[order][at + 1 :] @ alike[at + 1 :]
                first, last = np.maximum(first, left - later), np.minimum(last, left)
            options = np.maximum(last - first + 1, 0)
            parents = np.repeat(np.arange(len(logs)), options)
            counts = np.arange(len(parents)) + (first + options - np.cumsum(options))[parents]
            treated, logs = np.column_stack([treated[parents], counts]), logs[parents] + own[counts - low[kind]]
        chances = np.exp(logs - logs.max())
        chances /= chances.sum()
        seen, kept = np.bincount(kinds, observed * law.copies)[order], chances > NEGLIGIBLE
        positions = np.full(len(copies), -1)
        positions[order] = np.arange(len(order))
        return cls(np.vstack([seen, treated[kept]]), np.append(NEGLIGIBLE, chances[kept]), positions[kinds])

    def sums(self, scores: Array, law: Law, observed: Array) -> Array:
        """Sum `scores` (scores, units), which must be alike within each kind, over the treated of each table."""
        members = self.kinds == np.arange(self.treated.shape[1])[:, None]
        per_copy = scores @ members.T / (members * law.copies).sum(axis=1)
        return np.einsum("sk,tk->st", per_copy, self.treated) + (scores @ (observed * (self.kinds < 0)))[:, None]


class SumLaws:
    """Finds such laws if they take no more than `budget` additions, and keeps them: ranks' recur at every effect."""

    def __init__(self, law: Law, budget: float) -> None:
        assert law.strata is not None
        self._strata, self._budget, self._n_treated = law.strata, budget, treated_in_strata(law)
        self._copies = np.broadcast_to(law.copies, law.n_units)
        self._sizes = np.bincount(law.strata, self._copies).astype(np.int64)
        self._known: dict[bytes, Array | None] = {}

    def __call__(self, scores: Array, observed: Array) -> tuple[Array, Array] | None:
        """Return the sums of one copy's `scores`, the observed one first, and their chances; or None."""
        least = np.full(len(self._sizes), np.inf)
        np.minimum.at(least, self._strata, scores)
        gaps = (scores - least[self._strata]) * ((self._n_treated > 0) & (self._n_treated < self._sizes))[self._strata]
        if (step := common_step(gaps)) is None:
            return None
        whole = np.rint(gaps / step).astype(np.int64)
        order = np.lexsort((whole, self._strata))
        if (key := whole[order].tobytes() + self._copies[order].tobytes()) not in self._known:
            self._known[key] = self._chances(whole[order], self._strata[order], self._copies[order])
        if (found := self._known[key]) is None:
            return None
        totals, chances = found
        shifts = np.append(0.0, totals - (observed * self._copies) @ whole)
        return (observed * self._copies) @ scores + step * shifts, np.append(NEGLIGIBLE, chances)

    def _chances(self, whole: Array, strata: Array, copies: Array) -> Array | None:
        """The scores are sorted within each block, from 0."""
        edges = np.append(0, np.cumsum(np.bincount(strata)))
        smaller = np.minimum(self._n_treated, self._sizes - self._n_treated)
        tops = whole[edges[1:] - 1]
        n_top, amounts = np.bincount(strata, copies * (whole == tops[strata])), np.bincount(strata, copies * whole)
        two_valued = (amounts == n_top * tops) & (self._sizes > _LARGE_BLOCK) & (tops > 0)
        listed = (tops > 0) & ~two_valued
        lengths = np.where(
            two_valued, np.ptp(window(n_top, self._n_treated / self._sizes), axis=0), np.inf
        ) * tops.clip(1)
        lengths = np.minimum(np.minimum(smaller * tops, amounts), lengths) + 1
        within = (listed * smaller * (self._sizes - smaller) * lengths).sum() / 4
        across = (lengths * (tops > 0)) @ (np.cumsum(lengths - 1) - lengths + 2)
        if within + across + _PER_VALUE * lengths.sum() > self._budget:
            return None
        units = np.repeat(whole[listed[strata]], copies[listed[strata]])
        first, chances = 0, np.ones(1)
        if listed.any():
            first, chances = _sum_over_blocks(units, self._sizes[listed], self._n_treated[listed])
        for block in np.flatnonzero(two_valued):
            least, own = _hypergeometric(int(n_top[block]), self._sizes[block], self._n_treated[block])
            spread = np.zeros((len(own) - 1) * tops[block] + 1)
            spread[:: tops[block]] = own
            first, chances = first + least * tops[block], np.convolve(chances, spread)
        kept = np.flatnonzero(chances > NEGLIGIBLE)
        return np.array([first + kept, chances[kept]])


def common_step(gaps: Array) -> float | None:
    """Return a number of which all these are whole multiples, up to rounding; or None if there is only a tiny one."""
    top = gaps.max()
    if not top:
        return None
    n_steps = 1
    while n_steps <= _FINEST:
        misses = np.abs(gaps / top - np.rint(gaps / top * n_steps) / n_steps)
        if misses.max() <= 1e-11:
            return float(top / n_steps)
        finer = Fraction(gaps[misses.argmax()] / top * n_steps).limit_denominator(_FINEST // n_steps).denominator
        if finer == 1:
            break
        n_steps *= finer
    return None


def _hypergeometric(n_marked: int, size: int, n_treated: int) -> tuple[int, Array]:
    """The fewest marked units among the treated that are worth listing, and the chances from there on."""
    low, high = window(n_marked, n_treated / size)
    low, high = max(low, n_treated - size + n_marked), min(high, n_treated)
    logs = log_choices(n_marked, low, high) + log_choices(size - n_marked, n_treated - high, n_treated - low)[::-1]
    chances = np.exp(logs - logs.max())
    return low, chances / chances.sum()


@kernel
def _sum_over_blocks(scores: Array, sizes: Array, n_treated: Array) -> tuple[int, Array]:
    """Return the least total of the treated units' scores, and the chances from there on."""
    first, chances, at = 0, np.ones(1), 0
    for block in range(len(sizes)):
        least, own = _sum_in_block(scores[at : at + sizes[block]], n_treated[block])
        both = np.zeros(len(chances) + len(own) - 1)
        for total in range(len(own)):
            if own[total]:
                _add_multiple(both[total:], chances, own[total], len(chances))
        low, high = 0, len(both)
        while both[low] < NEGLIGIBLE:
            low += 1
        while both[high - 1] < NEGLIGIBLE:
            high -= 1
        first, chances, at = first + least + low, both[low:high], at + sizes[block]
    return first, chances


@kernel
def _sum_in_block(scores: Array, n_treated: int) -> tuple[int, Array]:
    """Take sorted scores one at a time. `ways[j, s]` counts the ways that j of them exceed their least sum by s.

    Row j is scaled by the odds of treatment to the power j, and all rows now and then, to keep the counts in range.
    """
    n, k = len(scores), min(n_treated, len(scores) - n_treated)
    below = np.zeros(n + 1, np.int64)
    for unit in range(n):
        below[unit + 1] = below[unit] + scores[unit]
    ways = np.zeros((k + 1, below[n] - below[n - k] - below[k] + 1))
    ways[0, 0], odds, growth = 1.0, k / (n - k), 1.0
    for unit in range(n):
        for j in range(min(unit + 1, k), max(k - n + unit, 0), -1):
            width = below[unit] - below[unit - j + 1] - below[j - 1] + 1
            _add_multiple(ways[j, scores[unit] - scores[j - 1] :], ways[j - 1], odds, width)
        growth *= 1 + odds
        if growth > 1e100:
            for j in range(k + 1):
                for total in range(ways.shape[1]):
                    ways[j, total] /= growth
            growth = 1.0
    chances, scale = np.empty(ways.shape[1]), 1 / ways[k].sum()
    for total in range(len(chances)):  # If the controls were counted, the treated have the rest.
        chances[total if k == n_treated else len(chances) - 1 - total] = scale * ways[k, total]
    return below[n_treated], chances


@kernel
def _add_multiple(target: Array, source: Array, factor: float, length: int) -> None:
    for at in range(np.uint64(length)):
        target[at] += factor * source[at]
