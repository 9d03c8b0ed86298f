"""The randomized units of an estimate, by kind. Units of one kind are weighted alike."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._runtime import entry, for_kernel, kernel, reordered, sum_by
from ..._typing import Array


class Runs(NamedTuple):
    """The columns of `Members` in order of their kinds, as kernels read them. Kind k runs from edge k to the next."""

    edges: Array
    counts: Array
    sizes: Array
    own_sizes: Array


@dataclass(frozen=True)
class Members:
    """Some randomized units. Each has one of `n_kinds` kinds, and a number of copies, which is 0 if it takes no part.

    `sizes` and `own_sizes` are those of one copy, as in `Reducer`. `rows` holds one of each unit's rows in the user's
    data, to name it by.
    """

    kinds: Array
    n_kinds: int
    counts: Array | float
    sizes: Array | float
    own_sizes: Array | float
    rows: Array

    @cached_property
    def _edges(self) -> Array:
        if self._in_order:
            return np.searchsorted(self.kinds, np.arange(self.n_kinds + 1, dtype=self.kinds.dtype)).astype(np.uint64)
        return np.append(0, np.cumsum(sum_by(self.kinds, self.n_kinds, ())[0])).astype(np.uint64)

    @cached_property
    def _in_order(self) -> bool:
        return bool((self.kinds[1:] >= self.kinds[:-1]).all())

    @cached_property
    def positions(self) -> Array | slice:
        """Where each unit stands in order of their kinds."""
        if self._in_order:
            return slice(None)
        return _take_places(np.require(self.kinds, np.uint32, ["C", "W"]), self._edges.copy())

    def arranged(self, values: Array | float) -> Array:
        """Put a value for each unit in that order, in which sums can use vector instructions."""
        values = for_kernel(values)
        if len(values) == 1 or isinstance(self.positions, slice):
            return values
        return for_kernel(_place(np.empty(len(values)), self.positions, values))

    @cached_property
    def runs(self) -> Runs:
        sizes = self.arranged(self.sizes)
        own_sizes = sizes if self.own_sizes is self.sizes else self.arranged(self.own_sizes)
        return Runs(self._edges, self.arranged(self.counts), sizes, own_sizes)

    def by_kind(self, arranged: Array) -> Array:
        """Sum some values over each kind, counting every copy."""
        return _sum_runs(self.runs, arranged)

    @cached_property
    def arranged_rows(self) -> Array:
        return self.arranged(self.rows)


@kernel
def _take_places(kinds: Array, next_places: Array) -> Array:
    positions = np.empty(len(kinds), np.uint32)
    for at in range(len(kinds)):
        positions[at] = next_places[kinds[at]]
        next_places[kinds[at]] += 1
    return positions


@kernel
def _place(arranged: Array, positions: Array, values: Array) -> Array:
    for at in range(len(values)):
        arranged[positions[at]] = values[at]
    return arranged


@reordered
def _sum_runs(units: Runs, values: Array) -> Array:
    sums = np.empty(len(units.edges) - 1)
    for kind in range(len(sums)):
        total = 0.0
        for at in range(units.edges[kind], units.edges[kind + 1]):
            total += entry(units.counts, at) * entry(values, at)
        sums[kind] = total
    return sums
