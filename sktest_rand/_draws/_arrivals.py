"""Laws that assign two arms to units as they arrive, each by a rule that looks at the earlier ones."""

import math
from abc import abstractmethod

import numpy as np

from .._runtime import inlined, kernel
from .._typing import Array
from ._laws import Law, Listed
from ._sampled import Grouped
from ._samplers import below, stream, uniform

_MOST_LISTED = 50_000  # When no number of draws sets the limit.
_BATCH = 128


class Arrivals(Law):
    """The rule treats the two arms alike, so every unit's chance is one half. `levels` (units, factors) are codes.

    Each draw uses its random stream in the order of the units, so later units do not change the draws of earlier ones.
    """

    slow, n_arms, count = True, 2, math.inf

    def __init__(self, levels: Array) -> None:
        self.levels, self.n_units = np.ascontiguousarray(levels), len(levels)

    @abstractmethod
    def next_chances(self, rows: Array) -> Array:
        """For assignments of the first units, one a row: each unit's chance of arm 1, given the arms before it."""

    @abstractmethod
    def _of(self, levels: Array) -> "Arrivals":
        """The same rule for other units."""

    @property
    def probabilities(self) -> Array:
        return np.full((self.n_units, 2), 0.5)

    def resolve(self, n_resamples: float) -> Law:
        """List the assignments, one unit at a time, until there are too many."""
        rows, weights = np.zeros((1, 0), np.int16), np.ones(1)
        for _ in range(self.n_units):
            arms = np.tile(np.arange(2, dtype=np.int16), len(rows))
            rows = np.column_stack([rows.repeat(2, axis=0), arms])
            treated = self.next_chances(rows[::2])[:, -1]
            weights = (weights[:, None] * np.column_stack([1 - treated, treated])).ravel()
            rows, weights = rows[weights > 0], weights[weights > 0]
            if len(rows) > (n_resamples or _MOST_LISTED):
                return self
        return Grouped(Listed(rows, weights, 2), None)

    def restrict(self, observed: Array, free: Array, recode: Array) -> Law:
        """Units that share no level with the others are assigned apart from them."""
        if sorted(recode) == [0, 1] and not np.isin(self.levels[free], self.levels[~free]).any():
            return self._of(self.levels[free])
        return self._listed().restrict(observed, free, recode)

    def hold(self, observed: Array, free: Array) -> Law:
        return self._listed().hold(observed, free)

    def _listed(self) -> Law:
        if (listed := self.resolve(0)) is self:
            raise ValueError(
                "This design assigns each unit according to the arms of earlier units, so some units cannot be "
                "re-randomized while others keep their arms. A subgroup can be tested only if it consists of whole "
                "`strata` of the design."
            )
        return listed


class Minimization(Arrivals):
    """Gives the arm that leaves less weighted imbalance with chance `p`. With one factor, this is Efron's coin."""

    def __init__(self, levels: Array, weights: Array, p: float) -> None:
        super().__init__(levels)
        self._weights, self._p = weights / weights.sum(), p

    def _of(self, levels: Array) -> "Minimization":
        return Minimization(levels, self._weights, self._p)

    def draw(self, seed: int, start: int, n_draws: int) -> Array:
        return _draw_minimized(seed, start, n_draws, self.levels, self._weights, self._p)

    def next_chances(self, rows: Array) -> Array:
        return _minimized_chances(np.ascontiguousarray(rows.T, np.int16), self.levels, self._weights, self._p).T


@inlined
def _next_coins(coins: Array, excess: Array, levels: Array, weights: Array, p: float) -> None:
    """Set the chance of arm 1 for a unit with these `levels`, from the treated's `excess` (levels, assignments).

    Treating the unit widens the gap between a level's two counts unless the treated are behind, so only signs matter.
    """
    coins[:] = 0.0
    for factor in range(len(levels)):
        own, weight = excess[levels[factor]], weights[factor]
        for at in range(len(coins)):
            coins[at] += weight * (int(own[at] > 0) - int(own[at] < 0))
    for at in range(len(coins)):
        coins[at] = 0.5 + (p - 0.5) * (int(coins[at] < -1e-12) - int(coins[at] > 1e-12))


@inlined
def _count(arms: Array, excess: Array, levels: Array) -> None:
    for level in levels:
        own = excess[level]
        for at in range(len(arms)):
            own[at] += 2 * arms[at] - 1


@kernel
def _draw_minimized(seed: int, start: int, n_draws: int, levels: Array, weights: Array, p: float) -> Array:
    """A draw's steps wait for each other, so a batch of draws advances together."""
    rows = np.empty((n_draws, len(levels)), np.int16)
    for first in range(0, n_draws, _BATCH):
        size = min(_BATCH, n_draws - first)
        states = np.array([stream(seed, start + first + at) for at in range(size)])
        excess, coins, arms = np.zeros((levels.max() + 1, size), np.int32), np.empty(size), np.empty(size, np.int16)
        for unit in range(len(levels)):
            _next_coins(coins, excess, levels[unit], weights, p)
            for at in range(size):
                states[at], luck = uniform(states[at])
                rows[first + at, unit] = arms[at] = luck < coins[at]
            _count(arms, excess, levels[unit])
    return rows


@kernel
def _minimized_chances(columns: Array, levels: Array, weights: Array, p: float) -> Array:
    chances, excess = np.empty(columns.shape), np.zeros((levels[: len(columns)].max() + 1, columns.shape[1]), np.int32)
    for unit in range(len(columns)):
        _next_coins(chances[unit], excess, levels[unit], weights, p)
        _count(columns[unit], excess, levels[unit])
    return chances


class PermutedBlocks(Arrivals):
    """Each stratum fills one block after another. A block has one of the `halves`, all equally likely, in each arm."""

    def __init__(self, levels: Array, halves: Array) -> None:
        super().__init__(levels)
        self._halves = halves

    def _of(self, levels: Array) -> "PermutedBlocks":
        return PermutedBlocks(levels, self._halves)

    def draw(self, seed: int, start: int, n_draws: int) -> Array:
        return _draw_blocks(seed, start, n_draws, self.levels.ravel(), self._halves)

    def next_chances(self, rows: Array) -> Array:
        strata, chances = self.levels[: rows.shape[1], 0], np.empty(rows.shape)
        for stratum in np.unique(strata):
            members = strata == stratum
            chances[:, members] = _block_chances(np.ascontiguousarray(rows[:, members], np.int16), self._halves)
        return chances


@kernel
def _draw_blocks(seed: int, start: int, n_draws: int, strata: Array, halves: Array) -> Array:
    rows, left = np.empty((n_draws, len(strata)), np.int16), np.empty((strata.max() + 1, 2), np.int64)
    for draw in range(n_draws):
        state, left[:] = stream(seed, start + draw), 0
        for unit in range(len(strata)):
            stratum = strata[unit]
            if left[stratum, 0] + left[stratum, 1] == 0:
                state, choice = below(state, np.uint64(len(halves)))
                left[stratum, 0] = left[stratum, 1] = halves[choice]
            state, place = below(state, np.uint64(left[stratum, 0] + left[stratum, 1]))
            rows[draw, unit] = arm = int(np.int64(place) < left[stratum, 1])
            left[stratum, arm] -= 1
    return rows


@kernel
def _block_chances(rows: Array, halves: Array) -> Array:
    """The blocks' ends are hidden, so this follows the chance of each number of places that are open for arm 1.

    Earlier blocks are balanced, so the places open for arm 0 exceed those by the treated's `lead` so far.
    """
    chances, belief = np.zeros(rows.shape), np.empty(halves.max() + 1)
    for row in range(len(rows)):
        belief[:], lead = 0.0, 0
        belief[0] = 1.0
        for unit in range(rows.shape[1]):
            if lead == 0:
                ended, belief[0] = belief[0], 0.0
                for half in halves:
                    belief[half] += ended / len(halves)
            treated, control = 0.0, 0.0
            for places in range(len(belief)):
                chance = places / max(2 * places + lead, 1)
                if_treated, if_control = belief[places] * chance, belief[places] * (1 - chance)
                treated, control = treated + if_treated, control + if_control
                belief[places] = 0.0 if rows[row, unit] else if_control
                if rows[row, unit] and places:
                    belief[places - 1] = if_treated
            chances[row, unit] = treated / (treated + control)
            belief /= belief.sum()
            lead += 2 * rows[row, unit] - 1
    return chances
