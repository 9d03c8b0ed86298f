"""Probability laws of an assignment: one arm code for each randomized unit."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln

from .._runtime import batches
from .._typing import Array
from ._bits import LARGEST, BitLayout, SmallBlocks, plan_blocks, probability_planes
from ._samplers import bernoulli_bits, independent_labels, permutation_bits, permutation_labels, ranked_labels

_LOG_COUNT_LIMIT = 40.0  # Counts above e**40 are reported as infinite; they are never enumerated.


class Classes(NamedTuple):
    """Sets of units that have the same chances, and the same block if the blocks' arm sizes are fixed."""

    codes: Array  # Each unit's class.
    chances: Array  # Of each arm, as (classes, arms).
    blocks: Array | None  # Each class's block.

    @classmethod
    def of(cls, probabilities: Array, strata: Array | None) -> "Classes":
        codes = np.zeros(len(probabilities), np.int64) if strata is None else strata
        for chances in probabilities.T:
            if chances.min() < chances.max():
                own, distinct = pd.factorize(chances)
                codes = pd.factorize(codes * len(distinct) + own)[0]
        members = np.zeros(codes.max(initial=0) + 1, np.int64)
        if len(members) > 1:
            members[codes] = np.arange(len(codes))
        return cls(codes, probabilities[members], None if strata is None else strata[members])


class Law(ABC):
    """The distribution of a vector of `n_units` arm codes, each below `n_arms`."""

    n_units: int
    n_arms: int
    #: Each unit's block, if the blocks' arm sizes are fixed. Unless the law is `slow`, their units are exchangeable.
    strata: Array | None = None
    #: Whether all assignments are equally likely.
    uniform = False
    #: Whether draws come from the user's Python code, and so are worth keeping.
    slow = False
    #: Whether it is known which units move together, as the variance of an average effect must know.
    known_dependence = True
    #: Where `probabilities` come from: "derived" from the design, "stated" by the user, or "unknown" (a blind guess).
    chances = "derived"
    #: How many identical units each one stands for.
    copies: Array | int = 1

    @property
    @abstractmethod
    def count(self) -> float:
        """The number of assignments; infinite when unknown or astronomically large."""

    @property
    @abstractmethod
    def probabilities(self) -> Array:
        """The chance of each arm for each unit, of shape (units, arms)."""

    @abstractmethod
    def draw(self, seed: int, start: int, n_draws: int) -> Array:
        """Return the draws with indexes from `start` on, one a row. They are `Design.sample`'s, so never change."""

    @abstractmethod
    def restrict(self, observed: Array, free: Array, recode: Array) -> "Law":
        """Return the law of `recode[assignment[free]]`, given that other units keep their observed arms.

        Free units are also conditioned to stay within the arms whose `recode` is not negative.
        """

    @abstractmethod
    def hold(self, observed: Array, free: Array) -> "Law":
        """Return the law of the whole assignment, given that units not `free` keep their observed arms."""

    @property
    def blocks(self) -> Array | None:
        """The `strata`, or None if there is only one."""
        return self.strata if self.strata is not None and self.strata.any() else None

    @property
    def strata_or_zeros(self) -> Array:
        """The `strata`, with all units in one if the arms' sizes are not fixed."""
        return np.zeros(self.n_units, np.int64) if self.strata is None else self.strata

    @cached_property
    def classes(self) -> Classes:
        return Classes.of(self.probabilities, self.strata)

    def enumerate(self, start: int, n_draws: int) -> tuple[Array, Array]:
        """Return the assignments with ranks from `start` on, and weights proportional to their chances."""
        raise TypeError("These assignments cannot be listed.")

    def resolve(self, n_resamples: float) -> "Law":
        """Return an equal law that knows its count, if that can be found at a cost like that of sampling."""
        return self

    @cached_property
    def layout(self) -> BitLayout:
        return BitLayout.in_order(self.n_units)

    def draw_bits(self, seed: int, start: int, n_draws: int) -> Array:
        """Return the draws that tests make of two arms, packed by `layout`. They follow the same law as `draw`."""
        return self.layout.pack(self.draw(seed, start, n_draws))


class Permutation(Law):
    """All rearrangements of `labels` within strata, equally likely."""

    uniform = True
    strata: Array

    def __init__(self, labels: Array, strata: Array, n_arms: int) -> None:
        self.n_units, self.n_arms = len(labels), n_arms
        n_strata = strata.max(initial=-1) + 1
        counts = np.bincount(strata * n_arms + labels if n_strata > 1 else labels, minlength=n_strata * n_arms)
        present = counts.reshape(-1, n_arms).any(axis=1)
        self.strata = strata if present.all() else (np.cumsum(present) - 1)[strata]
        # Only the counts are kept, so draws cannot depend on the observed arrangement.
        self.counts = counts.reshape(-1, n_arms)[present]
        self.sizes = self.counts.sum(axis=1)
        self._edges = np.concatenate([[0], np.cumsum(self.sizes)])

    @cached_property
    def _units(self) -> Array:
        return np.argsort(self.strata, kind="stable")

    @cached_property
    def count(self) -> float:
        if gammaln(self.sizes + 1).sum() - gammaln(self.counts + 1).sum() > _LOG_COUNT_LIMIT:
            return math.inf
        return math.prod(self._totals.tolist())

    @cached_property
    def _totals(self) -> Array:
        totals = np.ones(len(self.sizes), np.int64)
        for stratum in np.flatnonzero(self.counts.max(axis=1) < self.sizes):
            counts = self.counts[stratum]
            totals[stratum] = math.prod(map(math.comb, np.cumsum(counts).tolist(), counts.tolist()))
        return totals

    @property
    def probabilities(self) -> Array:
        return self.classes.chances.take(self.strata, axis=0)

    @cached_property
    def classes(self) -> Classes:
        return Classes(self.strata, self.counts / self.sizes[:, None], np.arange(len(self.sizes)))

    @cached_property
    def _plan(self) -> tuple[Array, int, int, Array]:
        return plan_blocks(self.sizes, self.counts[:, 1])

    @cached_property
    def layout(self) -> BitLayout:
        first, n_words, _, _ = self._plan
        positions = np.empty(self.n_units, np.int64)
        positions[self._units] = np.arange(self.n_units) + np.repeat(first - self._edges[:-1], self.sizes)
        return BitLayout(positions, n_words)

    def draw_bits(self, seed: int, start: int, n_draws: int) -> Array:
        if self._small_blocks is None:
            return self._block_by_block(seed, start, n_draws, self._plan[3])
        _, n_words, n_pairs, blocks = self._plan
        if len(others := blocks[blocks[:, 1] > LARGEST]) or n_pairs:
            return self._small_blocks.add_to(self._block_by_block(seed, start, n_draws, others), seed, start)
        return self._small_blocks.add_to(np.zeros((n_words, n_draws), np.uint64), seed, start)

    @cached_property
    def _small_blocks(self) -> SmallBlocks | None:
        blocks = self._plan[3]
        return SmallBlocks(blocks[blocks[:, 1] <= LARGEST]) if SmallBlocks.suit(blocks) else None

    def _block_by_block(self, seed: int, start: int, n_draws: int, blocks: Array) -> Array:
        return permutation_bits(seed, start, self.layout.empty(n_draws), self._plan[2], blocks)

    def draw(self, seed: int, start: int, n_draws: int) -> Array:
        if self.n_arms == 2:
            return self.layout.unpack(self._block_by_block(seed, start, n_draws, self._plan[3]))
        labels = np.repeat(np.tile(np.arange(self.n_arms, dtype=np.int16), len(self.sizes)), self.counts.ravel())
        return permutation_labels(seed, start, n_draws, labels, self._units, self._edges)

    def enumerate(self, start: int, n_draws: int) -> tuple[Array, Array]:
        rows = ranked_labels(start, n_draws, self.counts, self._totals, self._units, self._edges)
        return rows, np.ones(n_draws)

    def restrict(self, observed: Array, free: Array, recode: Array) -> "Permutation":
        return Permutation(recode[observed[free]], self.strata[free], int(recode.max()) + 1)

    def hold(self, observed: Array, free: Array) -> "Permutation":
        strata = np.where(free, self.strata, len(self.sizes) + observed)
        return Permutation(observed, strata, self.n_arms)


class Independent(Law):
    """Each unit draws its arm on its own."""

    def __init__(self, probabilities: Array) -> None:
        self.n_units, self.n_arms = probabilities.shape
        self._probabilities = probabilities

    @cached_property
    def count(self) -> float:
        count = 1
        for rows in batches(self.n_units):
            options = (self._probabilities[rows] > 0).sum(axis=1)
            if math.log(count) + np.log(options).sum() > _LOG_COUNT_LIMIT:
                return math.inf
            count *= int(options.prod())
        return count

    @property
    def probabilities(self) -> Array:
        return self._probabilities

    @cached_property
    def _planes(self) -> tuple[Array, Array, Array]:
        return probability_planes(self._probabilities[:, 1], self.layout)

    def draw_bits(self, seed: int, start: int, n_draws: int) -> Array:
        return bernoulli_bits(seed, start, self.layout.empty(n_draws), *self._planes)

    def draw(self, seed: int, start: int, n_draws: int) -> Array:
        if self.n_arms == 2:
            return self.layout.unpack(self.draw_bits(seed, start, n_draws))
        cumulative = np.ascontiguousarray(np.cumsum(self._probabilities, axis=1))
        return independent_labels(seed, start, n_draws, cumulative / cumulative[:, -1:])

    def enumerate(self, start: int, n_draws: int) -> tuple[Array, Array]:
        rows = np.tile(self._probabilities.argmax(axis=1).astype(np.int16), (n_draws, 1))
        weights, rest = np.ones(n_draws), np.arange(start, start + n_draws)
        for unit in np.flatnonzero((self._probabilities > 0).sum(axis=1) > 1):
            arms = np.flatnonzero(self._probabilities[unit])
            rest, digit = np.divmod(rest, len(arms))
            rows[:, unit] = arms[digit]
            weights *= self._probabilities[unit, arms[digit]]
        return rows, weights

    def restrict(self, observed: Array, free: Array, recode: Array) -> Law:
        merged = self._probabilities[free] @ (recode[:, None] == np.arange(recode.max() + 1))
        return Independent(merged / merged.sum(axis=1, keepdims=True))

    def hold(self, observed: Array, free: Array) -> Law:
        return Independent(np.where(free[:, None], self._probabilities, np.eye(self.n_arms)[observed]))


class Listed(Law):
    """An explicit list of assignments, with weights proportional to their chances."""

    slow, known_dependence = True, False

    def __init__(self, rows: Array, weights: Array, n_arms: int) -> None:
        self.rows, self.weights = rows.astype(np.int16), weights
        self.n_units, self.n_arms = rows.shape[1], n_arms

    @property
    def count(self) -> float:
        return len(self.rows)

    @property
    def probabilities(self) -> Array:
        totals = np.column_stack([self.weights @ (self.rows == arm) for arm in range(self.n_arms)])
        return totals / totals.sum(axis=1, keepdims=True)

    def draw(self, seed: int, start: int, n_draws: int) -> Array:
        # NumPy promises to keep the integers of PCG64, but not what a Generator makes of them.
        uniform = (np.random.PCG64([seed, start]).random_raw(n_draws) >> np.uint64(11)) * 2.0**-53
        ends = np.cumsum(self.weights / self.weights.sum())
        return self.rows[np.searchsorted(ends / ends[-1], uniform, "right")]

    def enumerate(self, start: int, n_draws: int) -> tuple[Array, Array]:
        return self.rows[start : start + n_draws], self.weights[start : start + n_draws]

    def restrict(self, observed: Array, free: Array, recode: Array) -> Law:
        keep = satisfies(self.rows, observed, free, recode)
        return Listed(recode[self.rows[keep][:, free]], self.weights[keep], int(recode.max()) + 1)

    def hold(self, observed: Array, free: Array) -> Law:
        keep = satisfies(self.rows, observed, free, np.arange(self.n_arms))
        return Listed(self.rows[keep], self.weights[keep], self.n_arms)


def satisfies(rows: Array, observed: Array, free: Array, recode: Array) -> Array:
    """Tell which rows meet the condition of `Law.restrict`."""
    return np.asarray(np.where(free, recode[rows] >= 0, rows == observed).all(axis=1))
