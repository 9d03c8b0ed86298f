"""Evaluate and bound a `Ratio` over ranges of effects."""

import math
from typing import Any

import numpy as np

from .._runtime import kernel
from .._typing import Array
from ._intervals import REACH


@kernel
def _value(rows: Array, draw: int, shift: float, zero: float) -> float:
    contrast = rows[0, draw] + rows[1, draw] * shift
    if zero < 0:
        return contrast
    square = rows[2, draw] + (rows[3, draw] + rows[4, draw] * shift) * shift
    return contrast / np.sqrt(max(square, contrast * contrast)) if abs(contrast) > zero else 0.0


@kernel
def values_at(rows: Array, shift: float, zero: float) -> Array:
    values = np.empty(rows.shape[1])
    for draw in range(len(values)):
        values[draw] = _value(rows, draw, shift, zero)
    return values


@kernel
def _range(rows: Array, draw: int, first: float, second: float, sign: int, zero: float) -> tuple[float, float]:
    """The least and greatest signed value between two shifts: at an end, or at the one stationary point."""
    u, v = sign * _value(rows, draw, first, zero), sign * _value(rows, draw, second, zero)
    low, high = min(u, v), max(u, v)
    a, b, c, d, e = rows[0, draw], rows[1, draw], rows[2, draw], rows[3, draw], rows[4, draw]
    top, bottom = a * d - 2 * b * c, b * d - 2 * a * e
    if (top - first * bottom) * (top - second * bottom) < 0:
        w = sign * _value(rows, draw, top / bottom, zero)
        low, high = min(low, w), max(high, w)
    return low, high


@kernel
def sift(
    rows: Array,
    weights: Array,
    active: Array,
    first: float,
    second: float,
    sign: int,
    tolerance: float,
    growth: float,
    zero: float,
) -> tuple[float, float, int]:
    """Weigh the `active` draws that count toward the tail at every shift between two, and those that may at some.

    The latter are moved to the front of `active`, and their number is returned as well.
    """
    least, most = _range(rows, 0, first, second, sign, zero)
    slack = tolerance + growth * max(abs(first), abs(second))
    start, stop = sign * _value(rows, 0, first, zero), sign * _value(rows, 0, second, zero)
    certain, undecided, n_kept = 0.0, 0.0, 0
    for at in range(len(active)):
        draw = active[at]
        if zero < 0:  # A plain contrast: its gap to the observed one is linear.
            u = sign * _value(rows, draw, first, zero) - start
            v = sign * _value(rows, draw, second, zero) - stop
            low, high = min(u, v), max(u, v)
        else:
            low, high = _range(rows, draw, first, second, sign, zero)
            low, high = low - most, high - least
        if low >= -tolerance:
            certain += weights[draw]
        elif high >= -slack:
            undecided += weights[draw]
            active[at], active[n_kept] = active[n_kept], draw
            n_kept += 1
    return certain, undecided, n_kept


@kernel
def outermost(
    rows: Array,
    weights: Array,
    level: float,
    sign: int,
    centre: float,
    scale: float,
    start: float,
    tolerance: float,
    growth: float,
    zero: float,
) -> Any:
    """Branch and bound for the lowest (`sign` 1) or highest (-1) shift whose tail weight exceeds `level`.

    Shifts are `centre + sign * scale * sinh(position)`, for positions from `start` on. A range's halves look only at
    the draws that the range left undecided, kept at the front of `active`.
    """
    active = np.arange(len(weights))
    stack = np.empty((128, 4))
    stack[0, 0], stack[0, 1], stack[0, 2], stack[0, 3] = start, REACH, len(weights), 0.0
    depth, budget = 1, 200_000
    while depth:
        depth, budget = depth - 1, budget - 1
        a, b, n_active, counted = stack[depth, 0], stack[depth, 1], int(stack[depth, 2]), stack[depth, 3]
        first, second = centre + sign * scale * math.sinh(a), centre + sign * scale * math.sinh(b)
        certain, undecided, n_kept = sift(
            rows, weights, active[:n_active], first, second, sign, tolerance, growth, zero
        )
        counted += certain
        if counted + undecided <= level:
            continue
        if counted > level or b - a < 1e-12 or budget < 0:
            return -sign * np.inf if a == start else first
        # Ranges far out are ruled out whole, so the first cuts fall near the estimate.
        middle = -2.5 if a < -2.5 and b == REACH else 0.0 if b == REACH and a < 0 else (a + b) / 2
        for low, high in ((middle, b), (a, middle)):
            stack[depth, 0], stack[depth, 1], stack[depth, 2], stack[depth, 3] = low, high, n_kept, counted
            depth += 1
    return sign * np.inf
