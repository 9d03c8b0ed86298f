"""Bound a `Ratio` over ranges of effects."""

import numpy as np

from .._runtime import kernel
from .._typing import Array


@kernel
def _value(rows: Array, draw: int, shift: float, zero: float) -> float:
    contrast = rows[0, draw] + rows[1, draw] * shift
    if zero < 0:
        return contrast
    square = rows[2, draw] + (rows[3, draw] + rows[4, draw] * shift) * shift
    return contrast / np.sqrt(max(square, contrast * contrast)) if abs(contrast) > zero else 0.0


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
    observed = np.int64(0)  # A literal 0 would compile each helper a second time.
    least, most = _range(rows, observed, first, second, sign, zero)
    slack = tolerance + growth * max(abs(first), abs(second))
    start, stop = sign * _value(rows, observed, first, zero), sign * _value(rows, observed, second, zero)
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
