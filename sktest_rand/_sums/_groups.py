"""The last pass: deal the rows into groups, and add up their residuals for both tests."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._engine import Dealer
from .._runtime import kernel, reordered
from .._typing import Array
from ._parts import Chunk, Measured
from ._regression import Estimand, Regression

#: For residuals u, doses d and denominators n, a group holds the sums of u, d, uu, ud and dd; and of n, nn, nu and nd,
#: unless every row has a value and a denominator of 1.
FEWEST_SUMS, MOST_SUMS = 5, 9
_BLOCK = 1000  # Rows that are scored together, in cache. Arrays that are a power of 2 apart would evict each other.


@dataclass
class CellSums:
    """One estimand's sums in one cell.

    `groups` is (groups, sums). Let e be a row's error, g the same for the third form, s its share of the cell's
    denominator, and f be 1 / (1 - its leverage). `robust` holds the sums of f e e, f e g, f g g, f s**2 and
    (f s)**2 (1 - 2 s). `largest` holds the greatest denominator, |e|, and |e| as it would be in the other arm; `rows`
    says which rows have them.
    """

    groups: Array
    robust: Array
    largest: Array
    rows: Array

    @classmethod
    def empty(cls, n_groups: int, n_sums: int) -> "CellSums":
        return cls(np.zeros((n_groups, n_sums)), np.zeros(5), np.zeros(3), np.zeros(3, np.int64))

    def merge(self, other: "CellSums") -> "CellSums":
        largest, rows = (
            np.maximum(self.largest, other.largest),
            np.where(other.largest > self.largest, other.rows, self.rows),
        )
        return CellSums(self.groups + other.groups, self.robust + other.robust, largest, rows)


class Task(NamedTuple):
    """One `block` of a regression, and its estimands by whether they are relative."""

    regression: Regression
    block: int
    estimands: dict[bool, Estimand]


class Deal(NamedTuple):
    """Some `cells` of one block, their numbers of groups, and what to sum in those: tasks, and perhaps covariates."""

    cells: tuple[int, ...]
    n_groups: list[int]
    tasks: list[Task]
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
    """Return `CellSums` by (deal's cells, cell, metric, relative), and the covariates' sums by (deal's cells, cell)."""
    queues: dict[int, list[tuple[Deal, _Queue]]] = {}
    for deal, own in zip(deals, dealers, strict=True):
        for cell, dealer in zip(deal.cells, own, strict=True):
            queues.setdefault(cell, []).append((deal, _Queue(dealer)))
    found: dict = {}
    for chunk in chunks:
        for cell, rows, covariates, metrics in chunk.by_cell():
            for deal, queue in queues.get(cell, ()):
                _add_chunk(found, deal, cell, queue.take(len(rows)), rows, covariates, metrics)
    return found


def _add_chunk(
    found: dict, deal: Deal, cell: int, groups: Array, rows: Array, covariates: Array, metrics: list[Measured]
) -> None:
    side = deal.cells.index(cell)
    n_groups = deal.n_groups[side]
    if deal.covariates_about is not None:
        centred = covariates - deal.covariates_about[:, None]
        sums = np.array([np.bincount(groups, column, n_groups) for column in centred]).reshape(-1, n_groups)
        found[deal.cells, cell] = found.get((deal.cells, cell), 0) + sums
    for regression, block, estimands in deal.tasks:
        of_rows = _rows_with_values(regression, block, metrics[regression.metric], covariates, groups, rows)
        size, centre = regression.sizes[block, side], regression.centres[block]
        leverage = regression.pair.weights[block, side] * size / regression.arm_sizes[side]
        for relative, one in estimands.items():
            if (key := (deal.cells, cell, regression.metric, relative)) not in found:
                found[key] = CellSums.empty(n_groups, MOST_SUMS if regression.sized else FEWEST_SUMS)
            own, forms = found[key], one.forms[:, block, side].copy()
            of_cell = size, leverage, one.predicted_means[side], one.change
            _add_rows(own.groups, own.robust, own.largest, own.rows, forms, centre, of_cell, *of_rows)


def _rows_with_values(
    regression: Regression, block: int, metric: Measured, covariates: Array, groups: Array, rows: Array
) -> tuple[Array, ...]:
    """Return the arguments of `_add_rows` that describe rows. Denominators and factors are empty if they all are 1."""
    (values, denominators), empty = metric, np.empty(0)
    if regression.sized and (absent := np.isnan(values)).any():
        covariates, groups, rows = covariates.compress(~absent, axis=1), groups[~absent], rows[~absent]
        values, denominators = metric.take(~absent)
    if denominators is None:
        denominators = np.ones(len(values)) if regression.sized else empty
    factors = regression.factors(covariates, block)[0] if regression.leaves_out else empty
    return covariates, values, denominators, factors, groups, rows


@reordered
def _add_rows(
    sums: Array,
    robust: Array,
    largest: Array,
    largest_rows: Array,
    forms: Array,
    centre: Array,
    of_cell: tuple[float, float, float, float],
    covariates: Array,
    values: Array,
    denominators: Array,
    factors: Array,
    groups: Array,
    rows: Array,
) -> None:
    """Add to the fields of `CellSums`. `forms` are the cell's, as `Estimand` has them."""
    size, leverage, predicted_mean, change = of_cell
    ones, scored, terms = np.ones(_BLOCK), np.empty((3, _BLOCK)), np.empty((3, _BLOCK))
    for start in range(0, len(values), _BLOCK):
        y = values[start : start + _BLOCK]
        n = denominators[start : start + _BLOCK] if len(denominators) else ones
        factor = factors[start : start + _BLOCK] if len(factors) else ones
        for at in range(3):
            _score(scored[at], forms[at], covariates, start, centre, n, y, factor)
        u, d, g = scored[0], scored[1], scored[2]
        (un, uy), (u_mean, u_centre), (g_mean, g_centre) = forms[0, -6:-4], forms[0, -2:], forms[2, -2:]
        ee = eg = gg = hh = spread = 0.0
        n_larger = 0
        for i in range(len(y)):
            e, share = u[i] - n[i] * u_mean, n[i] * (1 / size)
            error, slope, f = e - u_centre, g[i] - n[i] * g_mean - g_centre, 1 / max(1 - leverage * share, 1e-9)
            ee, eg, gg = ee + f * error * error, eg + f * error * slope, gg + f * slope * slope
            hh, spread = hh + f * share * share, spread + (f * share) ** 2 * (1 - 2 * share)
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
    of_size, of_value, constant, offset = form[-6:-2]
    for i in range(len(y)):
        scored[i] = of_size * n[i] + of_value * y[i] + constant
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
