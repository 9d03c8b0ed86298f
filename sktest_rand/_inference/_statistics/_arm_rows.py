"""The outcomes behind an estimate, and how much evidence each arm really holds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._runtime import entry, for_kernel, reordered, sum_by
from ..._typing import Array


class Arm(NamedTuple):
    """One side of a contrast. An effective number is Kish's, (sum of weights)**2 / (sum of squared weights)."""

    size: int
    mean: float
    effective_rows: float
    effective_clusters: float


class DoseGap(NamedTuple):
    """How much more of the dose the treated arm got, and a rough standard error. For a lift it is the control mean."""

    gap: float
    error: float


@dataclass(frozen=True)
class ArmRows:
    """Each compared outcome, whether it was treated, its weight within its arm, and its randomized unit."""

    outcomes: Array
    treated: Array
    weights: Array
    units: Array
    sample_weight: Array | None = None  # The user's own, which `weights` already include.
    dose: Array | None = None  # What the effect is per unit of, if that is not the treatment assigned.
    copies: Array | int = 1  # How many rows each stands for, each randomized on its own. `weights` count them all.

    @classmethod
    def join(cls, parts: Sequence["ArmRows"]) -> "ArmRows":
        columns = zip(*((part.outcomes, part.treated, part.weights, part.units) for part in parts), strict=True)
        outcomes, treated, weights, units = map(np.concatenate, columns)
        given = [part.sample_weight for part in parts if part.sample_weight is not None]
        return cls(outcomes, treated, weights, units, sample_weight=np.concatenate(given) if given else None)

    @cached_property
    def _codes(self) -> Array:
        return self.treated.astype(np.int64)

    @cached_property
    def shares(self) -> Array:
        """The weights, scaled to add up to 1 in each arm."""
        return self.weights / self.totals(self.weights)[self._codes]

    def totals(self, values: Array) -> Array:
        """Add up one value for each row, over the control arm and over the treated one."""
        return np.bincount(self._codes, values, 2)

    def counts(self, values: Array) -> Array:
        """The same over every copy of each row."""
        return self.totals(values * self.copies)

    def means(self, values: Array) -> Array:
        return self.totals(self.shares * values)

    def deviations(self, values: Array) -> Array:
        return values - self.means(values)[self._codes]

    @property
    def arms(self) -> tuple[Arm, Arm]:
        return self.sums.arms

    @cached_property
    def sums(self) -> "OutcomeSums":
        weights, totals = sum_by(self.treated, 2, (self.weights,), (self.weights, self.outcomes))
        weights = np.where(weights > 0, weights, np.inf)
        sums = self.summed(weights, totals / weights)
        if self.dose is None:
            return sums
        of_dose = replace(self, outcomes=self.dose, sample_weight=None, dose=None).sums
        return sums._replace(dose=of_dose.gap(np.array([-1, 1])))

    def summed(self, arm_weights: Array, means: Array) -> "OutcomeSums":
        """Reduce these rows, which may be only some of those that give the arms their total weights and `means`."""
        outcomes, given = self.outcomes, self.sample_weight
        extremes = np.array([outcomes.min(initial=np.inf), outcomes.max(initial=-np.inf)])
        columns = for_kernel(outcomes), for_kernel(self.weights), np.array(self.treated), extremes

        def by_arm(copies: Array | int) -> Array:
            return np.array(
                [_sum_arm(*columns, for_kernel(copies), arm, arm_weights[arm], means[arm]) for arm in (0, 1)]
            ).T

        rows, deviations, squares, at_least, at_greatest, own_squares, *terms = by_arm(self.copies)
        trial = None if given is None or not len(given) else trial_weight(outcomes, given)
        of_trials = np.array(terms) if given is None or trial is None else by_arm(self.copies * given)[-3:]
        clusters, clustered = terms[0], np.diag(own_squares)
        if not (self.units[1:] > self.units[:-1]).all():  # In a roll-out, a unit serves both arms.
            arms, n_cells = self.treated.view(np.uint8), 2 * self.units.max() + 2
            shares = self.weights / arm_weights[arms]
            found = sum_by(2 * self.units + arms, n_cells, (shares,), (shares, outcomes - means[arms]))
            sizes, errors = found.reshape(2, -1, 2)
            clusters, clustered = np.einsum("ua,ua->a", sizes, sizes), errors.T @ errors
        return OutcomeSums(
            means,
            rows,
            deviations,
            squares,
            extremes,
            at_extremes=np.array([at_least, at_greatest]),
            terms=np.array(terms),
            trial_weight=trial,
            trial_terms=of_trials,
            clusters=clusters,
            clustered=clustered,
        )


class OutcomeSums(NamedTuple):
    """All that a large-sample test reads of the outcomes. An array's last axis is the arm, and rows count each copy.

    A row's deviation is from its arm's weighted mean, and its term is its squared share of its arm's weight.
    """

    means: Array
    rows: Array
    deviations: Array  # Their sum, and that of their `squares`.
    squares: Array
    extremes: Array  # The least and the greatest outcome in either arm.
    at_extremes: Array  # How many rows have each.
    terms: Array  # The sums of the terms, of their products with the deviations, and of their squares.
    trial_weight: float | None  # The sample weight of one trial, if those weights count trials.
    trial_terms: Array  # The same as `terms`, if a row were as many rows as its sample weight.
    clusters: Array  # The sum of the squares of the randomized units' shares.
    clustered: Array  # The sums of products of their total deviations times shares, as (arms, arms).
    dose: DoseGap | None = None  # For a complier effect.

    def merge(self, other: "OutcomeSums") -> "OutcomeSums":
        extremes = np.array([min(self.extremes[0], other.extremes[0]), max(self.extremes[1], other.extremes[1])])
        weights = [self.trial_weight, other.trial_weight]
        added = "rows", "deviations", "squares", "terms", "trial_terms", "clusters", "clustered"
        return self._replace(
            extremes=extremes,
            at_extremes=np.sum(
                [one.at_extremes * (one.extremes == extremes)[:, None] for one in (self, other)], axis=0
            ),
            trial_weight=None if None in weights else trial_weight(np.zeros(2), np.array(weights)),
            **{name: getattr(self, name) + getattr(other, name) for name in added},
        )

    @property
    def arms(self) -> tuple[Arm, Arm]:
        """The control arm and the treated one. An empty arm has NaN for all but its size."""
        blank = np.where(self.rows > 0, 0.0, np.nan)
        columns = (
            np.rint(self.rows).astype(np.int64),
            self.means + blank,
            1 / (self.terms[0] + blank),
            1 / (self.clusters + blank),
        )
        control, treated = (Arm(*values) for values in zip(*(column.tolist() for column in columns), strict=True))
        return control, treated

    def variance(self, coefficients: Array) -> float:
        """A rough variance of the arms' means times the `coefficients`, which allows for clusters."""
        return max(float(coefficients @ self.clustered @ coefficients), 0.0)

    def gap(self, coefficients: Array) -> DoseGap:
        """Return that combination of the means. It is 0 if it is only a rounding error."""
        size = np.abs(coefficients) @ (np.abs(self.means) + np.sqrt(self.squares / np.maximum(self.rows, 1)))
        gap = float(coefficients @ self.means)
        return DoseGap(gap if abs(gap) > 1e-13 * size else 0.0, float(np.sqrt(self.variance(coefficients))))


@reordered
def _sum_arm(
    outcomes: Array, weights: Array, treated: Array, extremes: Array, copies: Array, arm: int, total: float, mean: float
) -> tuple[float, ...]:
    """Return one arm's sums, in the order in which `ArmRows.summed` names them."""
    rows = deviations = squares = at_least = at_greatest = own_squares = terms = products = squared_terms = 0.0
    least, greatest, inverse = extremes[0], extremes[1], 1 / total
    for at in range(len(outcomes)):
        own, n_copies = 1.0 * (treated[at] == arm), entry(copies, at)
        count, deviation, share = own * n_copies, own * (outcomes[at] - mean), own * entry(weights, at) * inverse
        of_copy = share / n_copies
        term = share * of_copy
        rows, deviations, squares = rows + count, deviations + count * deviation, squares + count * deviation**2
        at_least += count * (outcomes[at] == least)
        at_greatest += count * (outcomes[at] == greatest)
        own_squares += term * deviation**2
        terms, products, squared_terms = terms + term, products + term * deviation, squared_terms + term * of_copy**2
    return rows, deviations, squares, at_least, at_greatest, own_squares, terms, products, squared_terms


def trial_weight(rates: Array, weights: Array) -> float | None:
    """Return the weight of one trial, if the weights are numbers of trials up to a common factor, and rates of events.

    One row of 3 clicks in 10 views is then treated as its ten rows of 0 and 1 would be.
    """
    if rates.min() < 0 or rates.max() > 1:
        return None
    unit = 1.0 if _whole(weights) else float(np.diff(np.unique(weights), prepend=0).min())
    trials = weights / unit
    if trials.max() > 1e12 or not _whole(trials) or not _whole(rates * trials):
        return None
    return unit * int(np.gcd.reduce(np.round(np.append(trials, rates * trials)).astype(np.int64)))


def _whole(values: Array) -> bool:
    return bool((np.abs(values - np.round(values)) <= 1e-6).all() and (values.max() >= 0.5 or not values.any()))
