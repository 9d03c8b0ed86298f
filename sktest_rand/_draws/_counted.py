"""Tied units are interchangeable, so draw how many of each kind are treated, and not who."""

import math
from functools import cached_property

import numpy as np
import pandas as pd

from .._typing import Array
from ._bits import BitLayout, choose_coin
from ._laws import Independent, Law, Permutation
from ._samplers import pool_bits
from ._sums import in_lanes, sum_bits

_UNITS_PER_COUNT = 1000  # Drawing one count costs about as much as drawing and summing this many units as bits.
_FEW_KINDS, _FEWEST_UNITS = 32, 20_000
_MOST_COST = 100_000  # In units drawn as bits. Past this, rotating all of the units is quicker.
NUMPY_LIMIT = 10**9  # NumPy's hypergeometric sampler takes fewer of each sort than this.


class Counted(Law):
    """A `Permutation` or an `Independent` law in which each unit stands for `copies` that no statistic tells apart.

    A draw treats a share of a unit's copies, and gets that share of its score. It has no labels to show.
    """

    copies: Array

    def __init__(self, copies: Array, probabilities: Array, strata: Array | None) -> None:
        self.copies, self._probabilities, self.strata = copies, probabilities, strata
        self.n_units, self.n_arms = probabilities.shape

    @classmethod
    def in_strata(cls, copies: Array, labels: Array, strata: Array, n_arms: int) -> "Counted":
        strata = np.unique(strata, return_inverse=True)[1]
        counts = np.bincount(strata * n_arms + labels, copies, (strata.max() + 1) * n_arms).reshape(-1, n_arms)
        return cls(copies, (counts / counts.sum(axis=1, keepdims=True))[strata], strata)

    @property
    def count(self) -> float:
        return math.inf

    @property
    def probabilities(self) -> Array:
        return self._probabilities

    def draw(self, seed: int, start: int, n_draws: int) -> Array:
        raise TypeError("Units given as a table of counts cannot be assigned individually. Use one row for each unit.")

    def restrict(self, observed: Array, free: Array, recode: Array) -> Law:
        assert self.strata is not None
        return Counted.in_strata(self.copies[free], recode[observed[free]], self.strata[free], int(recode.max()) + 1)

    def hold(self, observed: Array, free: Array) -> Law:
        raise TypeError(
            "Units given as a table of counts cannot be held fixed individually. Use one row for each unit."
        )


def counting_pays(copies: Array, n_blocks: int) -> bool:
    """Whether drawing counts is much quicker than drawing the units."""
    cost = np.minimum(copies, _UNITS_PER_COUNT).sum() + n_blocks * _UNITS_PER_COUNT / 2
    return bool(
        cost < min(copies.sum() / 2, _MOST_COST) or (len(copies) <= _FEW_KINDS and copies.sum() >= _UNITS_PER_COUNT / 2)
    )


def worth_tallying(values: Array) -> bool:
    """Whether the values are many and, to judge by a sample of them, often tied."""
    if len(values) < _FEWEST_UNITS:
        return False
    sample = values[np.random.default_rng(0).integers(len(values), size=1000)]
    return len(np.unique(sample)) <= 0.6 * len(sample)


def tally(law: Law, observed: Array, values: Array) -> tuple[Counted, Array] | None:
    """Merge the units of a two-arm law that have one value, one arm and one block or chance; or None if few would.

    Also returns one unit of each kind, in order. The draws' law is the same however the units are merged.
    """
    if not isinstance(law, Permutation | Independent) or not worth_tallying(values):
        return None
    (keys, distinct), groups = pd.factorize(values), law.classes.codes
    if n_groups := int(groups.max()):
        keys = pd.factorize(keys + len(distinct) * groups)[0]
    keys *= 2
    keys += observed
    copies = np.bincount(keys)
    if not counting_pays(copies[copies > 0], n_groups + 1):
        return None
    members = np.empty(len(copies), np.int64)
    members[keys] = np.arange(len(keys))
    members = np.sort(members[copies > 0])
    if isinstance(law, Permutation):
        return Counted.in_strata(copies[keys[members]], observed[members], groups[members], 2), members
    return Counted(copies[keys[members]], law.probabilities[members], None), members


class CountedSums:
    """Sums `scores` (scores, units) over the treated copies. Units with few copies are pooled and drawn as bits."""

    def __init__(self, law: Counted, scores: Array) -> None:
        self._law, self._per_copy = law, scores / law.copies
        many = (law.copies >= _UNITS_PER_COUNT) | (law.n_units <= _FEW_KINDS)
        self._counted, few = np.flatnonzero(many), np.flatnonzero(~many)
        blocks = law.strata_or_zeros
        few = few[np.argsort(blocks[few], kind="stable")]
        self._loose = np.repeat(few, law.copies[few])
        self._pool_blocks, first, self._pool_sizes = np.unique(blocks[self._loose], True, return_counts=True)
        words = (self._pool_sizes + 63) // 64
        self._first_words, self._pool_chances = np.cumsum(words) - words, law.probabilities[self._loose[first], 1]
        positions = np.arange(len(self._loose)) + np.repeat(64 * self._first_words - first, self._pool_sizes)
        self._layout = BitLayout(positions, int(words.sum()))
        self._lanes = in_lanes(self._per_copy[:, self._loose], len(scores), self._layout)

    def __call__(self, seed: int, start: int, n_draws: int) -> Array:
        """The draws depend on `start` and `n_draws`, so chunks must always be cut alike."""
        counts = self._counts(np.random.default_rng([seed, start]), n_draws)
        sums = np.einsum("su,ud->sd", self._per_copy[:, self._counted], counts[: len(self._counted)])
        if not len(self._loose):
            return sums
        if self._law.strata is None:
            bits = self._coins.draw_bits(seed, start, n_draws)
        else:
            bits = pool_bits(seed, start, self._layout.empty(n_draws), self._pools, counts[len(self._counted) :])
        return sums + sum_bits(bits, self._lanes)[: len(sums)]

    @cached_property
    def _coins(self) -> Independent:
        return Independent(self._law.probabilities[self._loose])

    @cached_property
    def _pools(self) -> Array:
        coins = [
            choose_coin(size, round(p * size)) for size, p in zip(self._pool_sizes, self._pool_chances, strict=True)
        ]
        return np.column_stack([self._first_words, self._pool_sizes, coins])

    def _counts(self, rng: np.random.Generator, n_draws: int) -> Array:
        """The number treated of each counted unit and then, with fixed arm sizes, of each block's pool."""
        law, p = self._law, self._law.probabilities[:, 1]
        if law.strata is None:
            return rng.binomial(law.copies[self._counted, None], p[self._counted, None], (len(self._counted), n_draws))
        sizes = np.append(law.copies[self._counted], self._pool_sizes)
        blocks = np.append(law.strata[self._counted], self._pool_blocks)
        counts = np.empty((len(sizes), n_draws), np.int64)
        for block, n_treated in enumerate(treated_in_strata(law)):
            members = np.flatnonzero(blocks == block)
            counts[members] = hypergeometric(rng, sizes[members], n_treated, n_draws).T
        return counts


def treated_in_strata(law: Law) -> Array:
    assert law.strata is not None
    return np.rint(np.bincount(law.strata, law.copies * law.probabilities[:, 1])).astype(np.int64)


def hypergeometric(rng: np.random.Generator, sizes: Array, n_treated: int, n_draws: int) -> Array:
    """How many of each kind are among `n_treated` units chosen at random, one draw a row."""
    counts = np.zeros((n_draws, len(sizes)), np.int64)
    if max(sizes.max(), sizes.sum() - sizes.max()) < NUMPY_LIMIT:
        left, others = np.full(n_draws, n_treated), sizes.sum()
        for kind in np.argsort(-sizes, kind="stable"):
            others -= sizes[kind]
            counts[:, kind] = rng.hypergeometric(sizes[kind], others, left) if others else left
            left -= counts[:, kind]
    while len(draws := np.flatnonzero(lacking := n_treated - counts.sum(axis=1))):
        # Coins move about as many units as needed. Each round treats all units alike, so the end is exactly uniform.
        lacking = lacking[draws, None]
        movable = np.where(lacking > 0, sizes - counts[draws], counts[draws])
        counts[draws] += np.sign(lacking) * rng.binomial(movable, np.abs(lacking) / movable.sum(axis=1, keepdims=True))
    return counts
