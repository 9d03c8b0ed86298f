"""A panel as learners may know it: everything but who got which schedule."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._data import Covariates
from .._typing import Array


def add_up(values: Array, units: Array, n_units: int) -> Array:
    """Add up the rows of each unit. If every unit has one row, `values` itself is returned."""
    if np.array_equal(units, np.arange(n_units)):
        return values
    return np.column_stack([np.bincount(units, column, n_units) for column in values.T])


@dataclass(frozen=True)
class PanelLayout:
    """What the design and the covariates say about a panel. It is the same under every assignment."""

    covariates: Covariates
    seen: Array  # (rows, periods): whether there is an outcome.
    units: Array  # The randomized unit of each row.
    strata: Array | None  # The block of each randomized unit, where arm sizes are fixed.
    probabilities: Array  # (randomized units, arms)
    exposure: Array  # (arms, periods): 1 where the arm is treated.
    starts: Array | None  # The start period of each arm, T + 1 if never; None in a crossover.
    weights: Array | None = None  # (rows, periods): the user's, 0 where there is no outcome.
    transition: int = 0  # The periods from a start in which an arm is neither treated nor untreated.

    @property
    def n_units(self) -> int:
        return len(self.probabilities)

    @property
    def n_periods(self) -> int:
        return self.seen.shape[1]

    @property
    def blocks(self) -> Array | None:
        """The block of each row, or None where there are none."""
        return self.strata[self.units] if self.strata is not None and self.strata.any() else None

    @cached_property
    def propensity(self) -> Array:
        """Each randomized unit's chance of being treated in each period."""
        return self.probabilities @ self.exposure

    @cached_property
    def untreated(self) -> Array:
        """(arms, periods): 1 where the arm is a control."""
        if not self.transition:
            return 1 - self.exposure
        return (np.arange(1, self.n_periods + 1) < self.require_starts()[:, None]).astype(float)

    @cached_property
    def waiting(self) -> Array:
        """Its chance of being untreated, which is exactly 0 where no arm is."""
        return self.probabilities @ self.untreated

    @cached_property
    def counts(self) -> Array:
        """Its number of outcomes in each period, or their relative weight."""
        return self.totals(self.seen.astype(float))

    @cached_property
    def emphasis(self) -> Array | float:
        """A factor on each randomized unit's weight in each period, in the average effect. It is 1 in a roll-out.

        In a crossover it divides the unit's weight equally between the two phases, whatever their lengths and the
        sequences' sizes. The unit is then compared with itself, so that its own level cancels. That weight is the mean
        over each row's observed periods, so that a row does not count less for having missed some.
        """
        if self.starts is not None:
            return 1.0
        divisors = 4 * self.counts_by_phase[:, self.phases] * self.propensity
        mean_weights = self.relative_weights.sum(axis=1) / np.maximum(self.seen.sum(axis=1), 1)
        totals = self.n_periods * self.add_up(mean_weights[:, None])
        return np.divide(totals, divisors, out=np.zeros(divisors.shape), where=divisors > 0)

    @property
    def phases(self) -> Array:
        """The phase of each period of a crossover, as 0 or 1."""
        return (self.exposure[0] != self.exposure[0, 0]) * 1

    @property
    def counts_by_phase(self) -> Array:
        """Each randomized unit's `counts` in the two phases of a crossover."""
        return self.counts @ np.eye(2)[self.phases]

    @property
    def start_probabilities(self) -> Array:
        """The chances as the CATE learners take them: by row, and by start from 1 to T + 1."""
        table = np.zeros((self.n_units, self.n_periods + 1))
        table[:, self.require_starts() - 1] = self.probabilities
        return table[self.units]

    def by_row(self) -> "PanelLayout":
        """The same, with each row as a unit of its own and without blocks, to score the rows one by one."""
        return replace(
            self, units=np.arange(len(self.units)), strata=None, probabilities=self.probabilities[self.units]
        )

    def require_starts(self) -> Array:
        if self.starts is None:
            raise ValueError("A crossover has no start period from which to count a lag. Use RolloutTest.")
        return self.starts

    @cached_property
    def relative_weights(self) -> Array:
        """The weight of each outcome, scaled to average 1."""
        return self.seen * 1.0 if self.weights is None else self.weights / self.weights[self.seen].mean()

    def add_up(self, values: Array) -> Array:
        """Add up the rows of each randomized unit."""
        return add_up(values, self.units, self.n_units)

    def totals(self, values: Array) -> Array:
        """Add up one value for each outcome, by the outcomes' weights."""
        return self.add_up(values if self.weights is None else values * self.relative_weights)

    def means(self, values: Array) -> Array:
        return self.totals(values) / np.where(self.counts > 0, self.counts, 1)

    def by_arm(self, values: Array) -> Array:
        """Score each unit and arm by the sum over periods of `values` times (treated - chance of being treated)."""
        return values @ self.exposure.T - (values * self.propensity).sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Blinded:
    """All that a null of one constant effect holds fixed, and so all that learning code is given.

    `outcomes` have that effect removed, and differences below `noise` are rounding errors.
    """

    layout: PanelLayout
    outcomes: Array
    noise: float
