"""Deal the units of a completely randomized experiment into groups, without holding them all at once.

Each arm's units are dealt at random into groups of one size. Given the groups, every assignment of them is equally
likely, so redrawing whole groups is an exact test, and it needs only their sums (compare Domingo-Enrich, Dwivedi and
Mackey, "Cheap Permutation Testing").
"""

from collections.abc import Iterator

import numpy as np

from .._typing import Array
from ._counted import NUMPY_LIMIT, hypergeometric
from ._samplers import shuffle_runs

_HAND = 2**19  # How many units are dealt at a time.


class Dealing:
    """At least `n_groups` groups for arms of `counts` units. Each has a size, an arm, and a round that it swaps within.

    A round takes groups from the arms in proportion, and leaves the rest to a round of smaller groups. Once an arm has
    no units left, those of the others keep their arms.
    """

    def __init__(self, counts: Array, n_groups: int) -> None:
        rounds, largest = [], max(counts.sum() // n_groups, 1)
        while fewest := int(counts.min()):
            size = min(largest, fewest)
            rounds.append((size, np.array([fewest // size * count // fewest for count in counts.tolist()])))
            counts = counts - size * rounds[-1][1]
        rounds += [(counts[arm], np.arange(len(counts)) == arm) for arm in np.flatnonzero(counts)]
        self._round_sizes = np.array([size for size, _ in rounds])
        self._table = np.array([numbers for _, numbers in rounds], np.int64).T  # Groups, as (arms, rounds).
        self.n_groups = int(self._table.sum())

    @property
    def arms(self) -> Array:
        """Each group's arm. Groups are numbered arm by arm."""
        return np.repeat(np.arange(len(self._table)), self._table.sum(axis=1))

    @property
    def rounds(self) -> Array:
        return np.concatenate([np.repeat(np.arange(len(numbers)), numbers) for numbers in self._table])

    def deal(self, arms: Array, seed: int) -> Array:
        """Return a group for each of the units, given all of their `arms`."""
        groups = np.empty(len(arms), np.uint32)
        (dealers,) = self.dealers((self._table @ self._round_sizes)[None], seed)
        for arm, dealer in enumerate(dealers):
            own = np.concatenate([groups[:0], *dealer.hands()])
            groups[np.flatnonzero(arms == arm)] = own + np.uint32(self._table[:arm].sum())
        return groups

    def dealers(self, counts: Array, seed: int) -> Iterator[list["Dealer"]]:
        """Yield a dealer for each arm of each part of the data, given the parts' `counts` as (parts, arms).

        Each part gets a random share of the places in its arms' groups, so the order of the rows does not matter.
        """
        rng, places = np.random.default_rng(seed), [np.repeat(self._round_sizes, numbers) for numbers in self._table]
        for part, own in enumerate(counts):
            yield [Dealer(_take(rng, places[arm], n), [seed, part, arm + 1]) for arm, n in enumerate(own)]


class Dealer:
    """Gives each of some units a random one of the `places` that one arm's groups have for them."""

    def __init__(self, places: Array, seed: list[int]) -> None:
        self._places, self._seed = places.astype(np.min_scalar_type(places.max())), seed

    def hands(self) -> Iterator[Array]:
        """Yield the units' groups in order, counted from the arm's first."""
        rng, places = np.random.default_rng(self._seed), self._places.astype(np.int64)
        while left := places.sum():
            groups = np.repeat(np.arange(len(places), dtype=np.uint32), _take(rng, places, min(left, _HAND)))
            yield shuffle_runs(groups, np.array([len(groups)]), rng.integers(2**63))


def _take(rng: np.random.Generator, places: Array, n: int) -> Array:
    """Remove `n` of the `places` at random, and return how many were taken from each group."""
    if n == places.sum():
        taken = places.copy()
    elif places.sum() < NUMPY_LIMIT:
        taken = rng.multivariate_hypergeometric(places, n)
    else:
        taken = hypergeometric(rng, places, n, 1)[0]
    places -= taken
    return taken
