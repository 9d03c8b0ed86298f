"""Sum long columns by group, without making any array of their length."""

from collections.abc import Sequence

import numpy as np

from .._typing import Array
from ._jit import inlined, kernel

_CACHED = 130_000  # Numbers that are worked on together. Rows that were a power of 2 apart would evict each other.


def batches(n_rows: int, width: int = 1) -> list[slice]:
    """Cut rows into runs of which `width` columns fit in the processor's cache."""
    size = max(_CACHED // max(width, 4), 1000)
    return [slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size)]


def sum_by(groups: Array, n_groups: int, *products: Sequence[Array]) -> Array:
    """Sum each product of columns over each group. The result is (products, groups), and no columns give the count."""
    return np.ascontiguousarray(add_by(groups, np.zeros((n_groups, len(products))), *products).T)


def add_by(groups: Array, sums: Array, *products: Sequence[Array]) -> Array:
    """Add the same to `sums`, which is (groups, products), and return that."""
    runs = batches(len(groups), len(products))
    values = np.empty((len(products), runs[0].stop if runs else 0))
    for rows in runs:
        for row, factors in zip(values[:, : rows.stop - rows.start], products, strict=True):
            np.multiply(factors[0][rows] if factors else 1.0, factors[1][rows] if len(factors) > 1 else 1.0, out=row)
            for factor in factors[2:]:
                row *= factor[rows]
        _add_to_groups(sums, groups[rows].astype(np.uint32), values)
    return sums


@kernel
def _add_to_groups(sums: Array, groups: Array, values: Array) -> None:
    for at in range(len(groups)):
        group = groups[at]
        for column in range(len(values)):
            sums[group, column] += values[column, at]


def compact(values: Array) -> Array | float:
    """Return a constant array as a number, which costs nothing to sum."""
    return float(values[0]) if values[0] == values[-1] and (values == values[0]).all() else values


def lists_all(positions: Array, n_values: int) -> bool:
    """Whether the positions are 0, 1, 2 and so on, as the rows' units are when each row is a unit."""
    if positions.dtype == bool or not len(positions) == n_values > 0:
        return False
    return bool(positions[0] == 0 and positions[-1] == n_values - 1 and (positions[1:] > positions[:-1]).all())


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
