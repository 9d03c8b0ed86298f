"""The last pass: deal the rows into groups, and add up their residuals for both tests."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._engine import Dealer
from .._runtime import kernel
from .._typing import Array
from ._parts import Chunk, Metric
from ._regression import Estimand, Regression

#: For denominators n, residuals u and doses d: the sums of n, u, d, nn, nu, nd, uu, ud and dd.
N_SUMS = 9


@dataclass
class ArmSums:
    """One estimand's sums in one arm.

    `groups` is (groups, N_SUMS). Let e be a row's error, g the same for the third form, h its leverage, and f be
    1 / (1 - h). `robust` holds the sums of f e e, f e g, f g g, f h**2 and (f h)**2 (1 - 2 h). `largest` holds the
    greatest denominator, |e|, and |e| as it would be in the other arm; `rows` says which rows have them.
    """

    groups: Array
    robust: Array
    largest: Array
    rows: Array

    @classmethod
    def empty(cls, n_groups: int) -> "ArmSums":
        return cls(np.zeros((n_groups, N_SUMS)), np.zeros(5), np.zeros(3), np.zeros(3, np.int64))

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
    side, ones = deal.arms.index(arm), np.ones(len(rows))
    n_groups = deal.n_groups[side]
    if deal.covariates_about is not None:
        centred = covariates - deal.covariates_about[:, None]
        sums = np.array([np.bincount(groups, column, n_groups) for column in centred])
        found[deal.arms, arm] = found.get((deal.arms, arm), 0) + sums
    for regression, estimands in deal.estimands:
        (values, denominators), centred = metrics[regression.metric], covariates - regression.centre[:, None]
        factors = regression.factors(centred)[0] if regression.leaves_out else ones
        of_rows = values, ones if denominators is None else denominators, factors, rows
        for relative, one in estimands.items():
            if (key := (deal.arms, arm, regression.metric, relative)) not in found:
                found[key] = ArmSums.empty(n_groups)
            own, forms = found[key], one.forms[:, side]
            of_forms = np.column_stack([forms[:, -2:], one.offsets, one.means[:, side]])
            of_arm = regression.sizes[side], one.predicted_means[side], one.change
            terms = _score_rows(own.robust, own.largest, own.rows, forms[:, :-2] @ centred, of_forms, of_arm, of_rows)
            _add_to_groups(own.groups, groups, terms)


@kernel
def _score_rows(
    robust: Array,
    largest: Array,
    largest_rows: Array,
    fitted: Array,
    of_forms: Array,
    of_arm: tuple[float, float, float],
    of_rows: tuple[Array, Array, Array, Array],
) -> Array:
    """Return each row's n, u and d, which are 0 if it has no value, and add to the other fields of `ArmSums`.

    Each of the forms has the coefficients of n and y, its offset, and its mean in the arm.
    """
    (size, predicted_mean, change), (values, denominators, factors, rows) = of_arm, of_rows
    (un, uy, u0, u_mean), (dn, dy, d0, _), (gn, gy, g0, g_mean) = of_forms[0], of_forms[1], of_forms[2]
    terms = np.zeros((3, len(values)))
    ee = eg = gg = hh = spread = 0.0
    most_n, most_e, most_elsewhere = largest
    for at in range(len(values)):
        y, n, factor = values[at], denominators[at], factors[at]
        if np.isnan(y):
            continue
        unadjusted = un * n + uy * y
        u = factor * (unadjusted + fitted[0, at]) - u0
        d = factor * (dn * n + dy * y + fitted[1, at]) - d0
        terms[0, at], terms[1, at], terms[2, at] = n, u, d
        e, g = u - n * u_mean, factor * (gn * n + gy * y + fitted[2, at]) - g0 - n * g_mean
        h = n * (1 / size)
        f = 1 / max(1 - h, 1e-9)
        ee, eg, gg = ee + f * e * e, eg + f * e * g, gg + f * g * g
        hh, spread = hh + f * h * h, spread + (f * h) ** 2 * (1 - 2 * h)
        elsewhere = abs(e) + change * abs(unadjusted - u - n * predicted_mean)
        if n > most_n:
            most_n, largest_rows[0] = n, rows[at]
        if abs(e) > most_e:
            most_e, largest_rows[1] = abs(e), rows[at]
        if elsewhere > most_elsewhere:
            most_elsewhere, largest_rows[2] = elsewhere, rows[at]
    largest[0], largest[1], largest[2] = most_n, most_e, most_elsewhere
    for column, term in enumerate((ee, eg, gg, hh, spread)):
        robust[column] += term
    return terms


@kernel
def _add_to_groups(sums: Array, groups: Array, terms: Array) -> None:
    for at in range(len(groups)):
        group, n, u, d = np.uint64(groups[at]), terms[0, at], terms[1, at], terms[2, at]
        sums[group, 0] += n
        sums[group, 1] += u
        sums[group, 2] += d
        sums[group, 3] += n * n
        sums[group, 4] += n * u
        sums[group, 5] += n * d
        sums[group, 6] += u * u
        sums[group, 7] += u * d
        sums[group, 8] += d * d
