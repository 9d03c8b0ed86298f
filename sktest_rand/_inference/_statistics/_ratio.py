"""Statistics whose dependence on the null effect is known in closed form, so one pass gives every effect."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._draws import ABSOLUTE, Draws, Null, signs, tail_level
from ..._runtime import RELATIVE_TOLERANCE, kernel
from ..._typing import Array
from ._intervals import ConfidenceInterval, as_interval, outermost, search_interval

_MOST_RANGES, _BOUND_PRECISION = 200_000, 1e-3


@dataclass(frozen=True)
class Ratio:
    """For each assignment, (a + b s) / sqrt(c + d s + e s**2) at a shift s of the null effect from `origin`.

    `numerator` holds the rows (a, b) and `variance` the rows (c, d, e), or None for a plain contrast. Either
    holds its first row alone when no other effect is needed. `noise` is the rounding error of the numerator,
    and `scale` its rough standard error. One unit of effect moves no outcome by more than `dose_size`.
    Any `bound` takes a shift and a tail, and is then that of `Null`.

    A studentized value t is compared as t / sqrt(1 + t**2). That keeps the order, stays accurate as the
    variance vanishes, puts a contrast with no variance at the extreme, and puts 0 / 0 at 0.
    """

    numerator: Array
    variance: Array | None
    weights: Array
    exact: bool
    origin: float
    noise: float
    scale: float
    dose_size: float = 1.0
    bound: Callable[[float, int], float] | None = None

    @classmethod
    def of(
        cls,
        draws: Draws,
        numerator: Array,
        variance: Array | None,
        *,
        origin: float,
        noise: float,
        scale: float | None = None,
        dose_size: float = 1.0,
    ) -> "Ratio":
        """By default `scale` is the numerator's standard deviation over the draws."""
        scale = float(numerator[0].std()) if scale is None else scale
        return cls(
            numerator=numerator,
            variance=variance,
            weights=draws.weights,
            exact=draws.exact,
            origin=origin,
            noise=noise,
            scale=scale,
            dose_size=dose_size,
        )

    @classmethod
    def of_contrast(
        cls, draws: Draws, numerator: Array, variance: Array | None, origin: float, noise: float, dose_size: float
    ) -> "Ratio":
        """For the contrast of scores that fall by their slopes, given its polynomials as if they rose by them.

        The numerator is centred on 0, so its scale is its root mean square.
        """
        for polynomial in (numerator,) if variance is None else (numerator, variance):
            polynomial[1:2] *= -1
        scale = float(np.sqrt(numerator[0] ** 2 @ draws.weights / draws.weights.sum()))
        return cls.of(
            draws, numerator, variance, origin=origin, noise=noise, scale=scale * (scale > noise), dose_size=dose_size
        )

    @classmethod
    def blank(cls, origin: float) -> "Ratio":
        """The statistic when there is nothing to compare: 0 at every effect."""
        return cls(np.zeros((2, 1)), None, weights=np.ones(1), exact=True, origin=origin, noise=0.0, scale=0.0)

    @property
    def statistics(self) -> Array:
        """The statistic at `origin`, on its own scale."""
        contrast = self.numerator[0]
        if self.variance is None:
            return contrast
        variance = np.where(self.variance[0] > 1e-13 * contrast**2, self.variance[0], 0.0)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(np.abs(contrast) > self.noise, contrast / np.sqrt(variance), 0.0)

    @property
    def root(self) -> float:
        """The effect at which the observed contrast is zero."""
        a, b = self.numerator[:, 0]
        return float(self.origin - a / b) if abs(b) > 1e-9 * self.dose_size else np.nan

    def cancels(self, effect: float) -> bool:
        """Whether `effect` explains so much of the data that values near it would lose their digits."""
        rest = self.numerator[0] + (effect - self.origin) * self.numerator[1]
        return bool(np.abs(rest).max() < 1e-3 * np.abs(self.numerator[0]).max())

    @cached_property
    def _coefficients(self) -> Array:
        rows = np.zeros((5, self.numerator.shape[1]))
        rows[: len(self.numerator)] = self.numerator
        if self.variance is not None:
            a, b = rows[:2]
            rows[2] = np.maximum(self.variance[0], 0.0) + a * a
            if len(self.variance) > 1:
                rows[3], rows[4] = self.variance[1] + 2 * a * b, self.variance[2] + b * b
        return rows

    @property
    def _tolerances(self) -> tuple[float, float, float]:
        """The tie tolerance at the origin, its growth with the shift, and the numerator that counts as 0.

        The last is negative for a plain contrast, which tells the kernels not to divide.
        """
        if self.variance is None:
            return self.noise, RELATIVE_TOLERANCE * self.dose_size, -1.0
        return (min(self.noise / self.scale, 1e-3) if self.scale else 0.0) + RELATIVE_TOLERANCE, 0.0, self.noise

    def null(self, alternative: str, effect: float | None = None) -> Null:
        shift = 0.0 if effect is None else effect - self.origin
        tolerance, growth, zero = self._tolerances
        a, b, c, d, e = self._coefficients
        values = a + b * shift
        if self.variance is not None:
            roots = np.sqrt(np.maximum(c + (d + e * shift) * shift, values * values))
            values = np.divide(values, roots, out=np.zeros(len(a)), where=np.abs(values) > zero)
        bound = self.bound and partial(self.bound, shift)
        return Null.of(values, self.weights, tolerance + growth * abs(shift), alternative, self.exact, bound)

    def pivots(self, effect: float) -> Array | None:
        """The studentized statistic at an effect, under each of some equally likely draws; or None."""
        if self.variance is None or len(np.unique(self.weights[1:])) != 1:
            return None
        bounded = self.null("greater", effect).values[1:]
        return bounded / np.sqrt(np.maximum(1 - bounded**2, 1e-12))

    def tail_bound(self, sign: int) -> "TailBound":
        return TailBound(self, sign)

    def interval(
        self, alpha: float, alternative: str, estimate: float, least: float = -np.inf
    ) -> ConfidenceInterval | None:
        """Return the outermost effects not rejected, whether or not the p-value is monotone.

        No effect below `least` is tried, and if that one is accepted the lower end is infinite.
        """
        slopes, level = self.numerator[1], tail_level(alpha, alternative)
        derivative = max(abs(slopes[0]), slopes.std()) or self.dose_size
        scale = self.scale / derivative or abs(estimate - self.origin) or 1.0
        if self.bound is not None and self.null(alternative).out_of_reach(alpha):

            def margin(effect: float) -> float:
                return self.null(alternative, effect).margin(alpha)

            return search_interval(margin, estimate, scale, _BOUND_PRECISION, sum(signs(alternative)), {}, least=least)
        if alternative == ABSOLUTE:
            return self._mirrored().interval(alpha, "two-sided", estimate, least)
        if alternative == "two-sided" and slopes[0] > 0:  # The search expects a statistic that falls with the effect.
            return replace(self, numerator=-self.numerator).interval(alpha, alternative, estimate, least)

        def end(sign: int) -> float:
            bound = self.tail_bound(sign)
            if sign > 0 and np.isfinite(least) and bound(least, least) > level:
                return -np.inf

            def may_accept(low: float, high: float) -> bool:
                return high >= least and bound(max(low, least), high) > level

            return outermost(may_accept, estimate, -sign * scale, _MOST_RANGES)

        return as_interval(*(end(sign) if sign in signs(alternative) else -sign * np.inf for sign in (1, -1)))

    def _mirrored(self) -> "Ratio":
        """Add each draw again, with the other sign."""
        return replace(
            self,
            numerator=np.hstack([self.numerator, -self.numerator]),
            variance=None if self.variance is None else np.tile(self.variance, 2),
            weights=np.tile(self.weights, 2),
        )


class TailBound:
    """Bounds one tail's p-value from above over a range of effects, tightly as the range narrows.

    A range within an earlier one looks only at the draws that the earlier one left undecided.
    """

    def __init__(self, ratio: Ratio, sign: int) -> None:
        self._ratio, self._sign, self._total = ratio, sign, ratio.weights.sum()
        self._active, self._tolerances = np.arange(len(ratio.weights)), ratio._tolerances
        self._ranges = [(-np.inf, np.inf, len(self._active), 0.0)]

    def __call__(self, low: float, high: float) -> float:
        while not self._ranges[-1][0] <= low <= high <= self._ranges[-1][1]:
            self._ranges.pop()
        ratio, (n_active, counted) = self._ratio, self._ranges[-1][2:]
        shifts = low - ratio.origin, high - ratio.origin
        certain, undecided, n_kept = sift(
            ratio._coefficients, ratio.weights, self._active[:n_active], *shifts, self._sign, *self._tolerances
        )
        self._ranges.append((low, high, n_kept, counted + certain))
        return min(1.0, (counted + certain + undecided) / self._total)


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
