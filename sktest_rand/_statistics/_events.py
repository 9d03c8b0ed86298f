"""Inference for outcomes that are binary or rare, to which no constant but 0 can be added."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ._sides import Sides
from ._trials import count_trials

_PLENTY = 30  # With this many events in each arm, an outcome that is not binary needs no special care.
_LEAST_USUAL, _PRIOR_EVENTS = 10, 5


@dataclass(frozen=True)
class Events:
    """An outcome read as a usual value plus events, each of which adds `size`.

    `values` holds each row's number of events. For amounts x that vary, such as revenue, the size is
    sum(x**2) / sum(x): a count of such events has the variance of a binomial count with the same mean. Where a row
    is a rate, `trials` holds the number of binary outcomes behind it.
    """

    sides: Sides
    values: Array
    size: float
    binary: bool
    trials: Array | None = None

    @classmethod
    def find(cls, sides: Sides) -> "list[Events]":
        """Return the events if the outcome is binary, or mostly one value with few departures in some arm.

        Departures above and below that value, such as sales and refunds, are two kinds of event.
        """
        y = sides.outcomes
        low, high = y.min(), y.max()
        if sides.sample_weight is not None and (trials := count_trials(y, sides.sample_weight)) is not None:
            return [cls(sides, y, 1.0, True, trials)]
        if ((y == 0) | (y == 1)).all():
            return [cls(sides, y, 1.0, True)]
        if all(np.ptp(y[sides.treated == arm]) == 0 for arm in (False, True)):
            return []  # One value in each arm is a shift without noise.
        if ((y == low) | (y == high)).all():
            return [cls(sides, (y == high) * 1.0, float(high - low), True)]
        copies = np.broadcast_to(sides.copies, y.shape)
        gaps = y - _middle(y, sides.copies)
        if copies[gaps == 0].sum() < max(copies.sum() / 2, _LEAST_USUAL):
            return []
        kinds = []
        for direction in (1, -1):
            amounts = np.maximum(direction * gaps, 0)
            if (squares := copies @ amounts**2) >= 0.1 * (
                copies @ gaps**2
            ):  # A smaller kind hardly moves the interval.
                size = squares / (copies @ amounts)
                kinds.append(cls(sides, amounts / size, float(direction * size), False))
        return kinds if np.sum([sides.counts(kind.values) for kind in kinds], axis=0).min() < _PLENTY else []

    @property
    def counts(self) -> Array:
        """The number of rows in each arm that have an event, or that lack one if those are fewer."""
        if self.trials is not None and (self.values % 1).any():  # Whole weights on 0 and 1 may be a survey's.
            return self._counts_of_trials
        with_event, without = (self.sides.counts(rows) for rows in (self.values > 0, self.values == 0))
        return np.minimum(with_event, without) if self.binary else with_event

    @property
    def _counts_of_trials(self) -> Array:
        return np.minimum(*(self.sides.totals(self.trials * rate) for rate in (self.values, 1 - self.values)))

    def effective_sizes(self, error: float | None, factor: float = 1.0) -> Array:
        """Each arm's number of independent rows, given the standard `error` of treated less `factor` times control.

        It is Kish's number over the design effect: the variance of the clusters' totals over that of independent rows.
        If blocks and covariates bring `error` below the former, it stands in.
        """
        sides, deviations = self.sides, self.sides.deviations(self.values)
        _, _, rows, clusters = np.array(sides.arms).T
        squares, trials = deviations**2, np.ones(1)
        if self.trials is not None:  # Count the trials within a row as if each had a row of its own.
            squares, trials = squares + self.values * (1 - self.values), self.trials
            rows = 1 / sides.totals(sides.shares**2 / trials)
        if not squares.max() > 1e-24:
            return clusters  # Nothing shows how alike a cluster's rows are, so assume the worst.
        variance = ((sides.by_cluster(deviations) @ [-factor, 1]) ** 2).sum()
        if error is not None:
            variance = min(variance, (error / self.size) ** 2)
        design_effect = variance / (sides.totals(sides.shares**2 / sides.copies / trials * squares) @ [factor**2, 1])
        if design_effect < 1:  # Blocks and covariates can explain a handful of events by luck.
            seen = (self.counts if self.trials is None else self._counts_of_trials).sum()
            design_effect = (seen * design_effect + _PRIOR_EVENTS) / (seen + _PRIOR_EVENTS)
        return rows / design_effect


def _middle(values: Array, copies: Array | int) -> float:
    if isinstance(copies, int):
        return float(np.partition(values, len(values) // 2)[len(values) // 2])
    order = np.argsort(values)
    return float(values[order[np.searchsorted(np.cumsum(copies[order]), copies.sum() // 2, "right")]])
