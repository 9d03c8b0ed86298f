"""The last pass: deal the rows into groups, and add up their residuals for both tests."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._engine import Dealer
from .._runtime import kernel, reordered
from .._typing import Array
from ._parts import Chunk, Metric
from ._regression import Estimand, Regression

#: For residuals u, doses d and denominators n, a group holds the sums of u, d, uu, ud and dd; and of n, nn, nu and nd,
#: unless every row has a value and a denominator of 1.
FEWEST_SUMS, MOST_SUMS = 5, 9
_BLOCK = 1000  # Rows that are scored together, in cache. Arrays that are a power of 2 apart would evict each other.


@dataclass
class ArmSums:
    """One estimand's sums in one arm.

    `groups` is (groups, sums). Let e be a row's error, g the same for the third form, h its leverage, and f be
    1 / (1 - h). `robust` holds the sums of f e e, f e g, f g g, f h**2 and (f h)**2 (1 - 2 h). `largest` holds the
    greatest denominator, |e|, and |e| as it would be in the other arm; `rows` says which rows have them.
    """

    groups: Array
    robust: Array
    largest: Array
    rows: Array

    @classmethod
    def empty(cls, n_groups: int, n_sums: int) -> "ArmSums":
        return cls(np.zeros((n_groups, n_sums)), np.zeros(5), np.zeros(3), np.zeros(3, np.int64))

    def merge(self, other: "ArmSums") -> "ArmSums":
        largest, rows = (
            np.maximum(self.largest, other.largest),
            np.where(other.largest > self.largest, other.rows, self.rows),
        )
        return ArmSums(self.groups + other.groups, self.robust + other.robust, largest, rows)


class Deal(NamedTuple):
    """Some `arms`, their numbers of groups, and what to sum in those: estimands, and perhaps the covariates."""

    arms: tuple[int, ...]
    n_groups: list[int]
    estimands: list[tuple[Regression, dict[bool, Estimand]]]
    covariates_about: Array | None


class _Queue:
    """The groups that a dealer gives, taken in chunks of any size."""

    def __init__(self, dealer: Dealer) -> None:
        self._hands, self._held = dealer.hands(), np.empty(0, np.int32)

    def take(self, n_rows: int) -> Array:
        while len(self._held) < n_rows:
            self._held = np.append(self._held, next(self._hands))
        taken, self._held = self._held[:n_rows], self._held[n_rows:]
        return taken


def sum_groups(chunks: Iterator[Chunk], dealers: Sequence[list[Dealer]], deals: Sequence[Deal]) -> dict:
    """Return `ArmSums` by (deal's arms, arm, metric, relative), and the covariates' sums by (deal's arms, arm)."""
    queues = [[_Queue(dealer) for dealer in own] for own in dealers]
    found: dict = {}
    for chunk in chunks:
        for arm in sorted({arm for deal in deals for arm in deal.arms}):
            rows, covariates, metrics = chunk.in_arm(arm)
            for deal, own in zip(deals, queues, strict=True):
                if arm in deal.arms and len(rows):
                    groups = own[deal.arms.index(arm)].take(len(rows))
                    _add_chunk(found, deal, arm, groups, chunk.first_row + rows, covariates, metrics)
    return found


def _add_chunk(
    found: dict, deal: Deal, arm: int, groups: Array, rows: Array, covariates: Array, metrics: list[Metric]
) -> None:
    side = deal.arms.index(arm)
    n_groups = deal.n_groups[side]
    if deal.covariates_about is not None:
        centred = covariates - deal.covariates_about[:, None]
        sums = np.array([np.bincount(groups, column, n_groups) for column in centred])
        found[deal.arms, arm] = found.get((deal.arms, arm), 0) + sums
    for regression, estimands in deal.estimands:
        of_rows = _rows_with_values(regression, metrics[regression.metric], covariates, groups, rows)
        for relative, one in estimands.items():
            if (key := (deal.arms, arm, regression.metric, relative)) not in found:
                found[key] = ArmSums.empty(n_groups, MOST_SUMS if regression.sized else FEWEST_SUMS)
            own, of_arm = found[key], (regression.sizes[side], one.predicted_means[side], one.change)
            forms = np.column_stack([one.forms[:, side], one.offsets, one.means[:, side]])
            _add_rows(own.groups, own.robust, own.largest, own.rows, forms, regression.centre, of_arm, *of_rows)


def _rows_with_values(
    regression: Regression, metric: Metric, covariates: Array, groups: Array, rows: Array
) -> tuple[Array, ...]:
    """Return the arguments of `_add_rows` that describe rows. Denominators and factors are empty if they all are 1."""
    (values, denominators), empty = metric, np.empty(0)
    if regression.sized and (absent := np.isnan(values)).any():
        covariates, groups, rows = covariates.compress(~absent, axis=1), groups[~absent], rows[~absent]
        values, denominators = metric.take(~absent)
    if denominators is None:
        denominators = np.ones(len(values)) if regression.sized else empty
    factors = regression.factors(covariates - regression.centre[:, None])[0] if regression.leaves_out else empty
    return covariates, values, denominators, factors, groups, rows


@reordered
def _add_rows(
    sums: Array,
    robust: Array,
    largest: Array,
    largest_rows: Array,
    forms: Array,
    centre: Array,
    of_arm: tuple[float, float, float],
    covariates: Array,
    values: Array,
    denominators: Array,
    factors: Array,
    groups: Array,
    rows: Array,
) -> None:
    """Add to the fields of `ArmSums`. Each of the `forms` is followed by its offset and its mean in the arm."""
    size, predicted_mean, change = of_arm
    ones, scored, terms = np.ones(_BLOCK), np.empty((3, _BLOCK)), np.empty((3, _BLOCK))
    for start in range(0, len(values), _BLOCK):
        y = values[start : start + _BLOCK]
        n = denominators[start : start + _BLOCK] if len(denominators) else ones
        factor = factors[start : start + _BLOCK] if len(factors) else ones
        for at in range(3):
            _score(scored[at], forms[at], covariates, start, centre, n, y, factor)
        u, d, g = scored[0], scored[1], scored[2]
        un, uy, u_mean, g_mean = forms[0, -4], forms[0, -3], forms[0, -1], forms[2, -1]
        ee = eg = gg = hh = spread = 0.0
        n_larger = 0
        for i in range(len(y)):
            e, slope, h = u[i] - n[i] * u_mean, g[i] - n[i] * g_mean, n[i] * (1 / size)
            f = 1 / max(1 - h, 1e-9)
            ee, eg, gg = ee + f * e * e, eg + f * e * slope, gg + f * slope * slope
            hh, spread = hh + f * h * h, spread + (f * h) ** 2 * (1 - 2 * h)
            elsewhere = abs(e) + change * abs((un - predicted_mean) * n[i] + uy * y[i] - u[i])
            terms[0, i], terms[1, i], terms[2, i] = n[i], abs(e), elsewhere
            n_larger += (n[i] > largest[0]) | (abs(e) > largest[1]) | (elsewhere > largest[2])
        for at, term in enumerate((ee, eg, gg, hh, spread)):
            robust[at] += term
        for i in range(len(y) if n_larger else 0):
            for at in range(3):
                if terms[at, i] > largest[at]:
                    largest[at], largest_rows[at] = terms[at, i], rows[start + i]
        _add_to_groups(sums, groups[start : start + _BLOCK], u, d, n)


@kernel
def _score(
    scored: Array, form: Array, covariates: Array, start: int, centre: Array, n: Array, y: Array, factor: Array
) -> None:
    """Evaluate one form for a block of rows."""
    of_size, of_value, offset = form[-4], form[-3], form[-2]
    for i in range(len(y)):
        scored[i] = of_size * n[i] + of_value * y[i]
    for j in range(len(centre)):
        column, slope, mean = covariates[j, start:], form[j], centre[j]
        for i in range(len(y)):
            scored[i] += slope * (column[i] - mean)
    for i in range(len(y)):
        scored[i] = factor[i] * scored[i] - offset


@kernel
def _add_to_groups(sums: Array, groups: Array, residuals: Array, doses: Array, denominators: Array) -> None:
    for i in range(len(groups)):
        group, u, d, n = np.uint64(groups[i]), residuals[i], doses[i], denominators[i]
        sums[group, 0] += u
        sums[group, 1] += d
        sums[group, 2] += u * u
        sums[group, 3] += u * d
        sums[group, 4] += d * d
        if sums.shape[1] == MOST_SUMS:
            sums[group, 5] += n
            sums[group, 6] += n * n
            sums[group, 7] += n * u
            sums[group, 8] += n * d
