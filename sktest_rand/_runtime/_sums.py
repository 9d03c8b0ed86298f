"""Sum long columns by group, and pass columns to kernels, with as few copies as possible."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from .._typing import Array
from ._jit import inlined, kernel

_CACHED = 130_000  # Numbers that are worked on together. Rows that were a power of 2 apart would evict each other.


def batches(n_rows: int, width: int = 1) -> list[slice]:
    """Cut rows into runs of which `width` columns fit in the processor's cache."""
    size = max(_CACHED // max(width, 4), 1000)
    return [slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size)]


def sum_by(groups: Array, n_groups: int, *products: Sequence[Array | float]) -> Array:
    """Sum each product of columns over each group. The result is (products, groups), and no columns give the count."""
    groups, sums, found = np.require(groups, np.uint32, ["C", "W"]), np.empty((len(products), n_groups)), {}
    for own, factors in zip(sums, products, strict=True):
        columns = [factor for factor in factors if isinstance(factor, np.ndarray)]
        if (key := tuple(map(id, columns))) not in found:
            first, *rest = columns or [np.ones(1)]
            # Rows take turns among several sums, or with few groups each addition would wait for the last.
            turns = np.zeros((4 if n_groups < 1000 else 1, n_groups))
            _add_products(turns, groups, for_kernel(first), for_kernel(reduce(np.multiply, rest) if rest else 1.0))
            found[key] = turns.sum(axis=0)
        own[:] = found[key] * math.prod(factor for factor in factors if not isinstance(factor, np.ndarray))
    return sums


@kernel
def _add_products(sums: Array, groups: Array, first: Array, second: Array) -> None:
    last_turn = np.uint64(len(sums) - 1)
    for at in range(np.uint64(len(groups))):
        sums[at & last_turn, groups[at]] += entry(first, at) * entry(second, at)


def compact(values: Array) -> Array | float:
    """Return a constant array as a number, which costs nothing to sum."""
    return float(values[0]) if values[0] == values[-1] and (values == values[0]).all() else values


def lists_all(positions: Array, n_values: int) -> bool:
    """Whether the positions are 0, 1, 2 and so on, as the rows' units are when each row is a unit."""
    if positions.dtype == bool or not len(positions) == n_values > 0:
        return False
    return bool(positions[-1] == n_values - 1 and _counts_up(np.require(positions, np.int64, ["C", "W"])))


@kernel
def _counts_up(positions: Array) -> bool:
    differences = 0
    for at in range(len(positions)):
        differences |= positions[at] ^ at
    return differences == 0


def gather(values: Array, positions: Array) -> Array:
    """Return `values[positions]`, which may be `values` itself."""
    return values if lists_all(positions, len(values)) else values[positions]


def scatter(values: Array | None, positions: Array, n_totals: int) -> Array:
    """Return the total of the values, or of ones, at each position. It may be `values` itself, or read-only."""
    if lists_all(positions, n_totals):
        return np.broadcast_to(1.0, n_totals) if values is None else values
    return sum_by(positions, n_totals, () if values is None else (values,))[0]


def for_kernel(values: Array | float) -> Array:
    """Return a column in the one form that `entry` reads. If it is known to be constant, it has a single entry."""
    column = np.atleast_1d(values)
    column = np.ascontiguousarray(column if column.strides[0] else column[:1], float).view()
    column.flags.writeable = False
    return column


@inlined
def entry(column: Array, at: int) -> float:
    return column[at] if len(column) > 1 else column[0]
