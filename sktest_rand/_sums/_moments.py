"""The first pass: each metric's moments in each cell, from which its regression and its estimate follow."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._large_sample import trial_weight
from .._typing import Array
from ._parts import Chunk, Measured, merge_all


class Moments(NamedTuple):
    """The total weight of some rows, their columns' means, and their sums of products about those."""

    weight: float
    means: Array
    scatter: Array

    @classmethod
    def of(cls, columns: Sequence[Array], weights: Array | None = None) -> "Moments":
        means = np.array([np.average(column, weights=weights) for column in columns])
        centred = np.empty((len(columns), len(columns[0])))
        for column, mean, row in zip(columns, means, centred, strict=True):
            np.subtract(column, mean, out=row)
        if weights is None:
            return cls(float(centred.shape[1]), means, centred @ centred.T)
        return cls(float(weights.sum()), means, (centred * weights) @ centred.T)

    def merge(self, other: "Moments") -> "Moments":
        """Chan, Golub and LeVeque's update, which loses no digits to a large mean."""
        weight, gap = self.weight + other.weight, other.means - self.means
        between = np.outer(gap, gap) * (self.weight * other.weight / weight)
        return Moments(weight, self.means + gap * (other.weight / weight), self.scatter + other.scatter + between)

    def select(self, columns: list[int]) -> "Moments":
        return Moments(self.weight, self.means[columns], self.scatter[np.ix_(columns, columns)])

    def squares_about(self, value: float) -> float:
        """The sum of squared distances of a single column from `value`."""
        return float(self.scatter[0, 0] + self.weight * (self.means[0] - value) ** 2)


class Extremes(NamedTuple):
    """The least and the greatest of some values, and how many rows have each."""

    values: Array
    counts: Array

    @classmethod
    def of(cls, values: Array) -> "Extremes":
        ends = values.min(), values.max()
        return cls(np.array(ends), np.array([np.count_nonzero(values == end) for end in ends]))

    def merge(self, other: "Extremes") -> "Extremes":
        ends = np.array([min(self.values[0], other.values[0]), max(self.values[1], other.values[1])])
        return Extremes(ends, self.counts * (self.values == ends) + other.counts * (other.values == ends))


class MetricOutcomes(NamedTuple):
    """A metric's outcomes. Those of a ratio are numerators over positive denominators, which are their weights."""

    extremes: Extremes
    by_power: tuple[Moments, ...]  # With the weights to the powers 0, 1 and 2.
    fourth_powers: float  # Of the weights.
    trial_weight: int | None  # If the weights count trials.

    @classmethod
    def of_ratio(cls, numerators: Array, denominators: Array) -> "MetricOutcomes | None":
        if not (positive := denominators > 0).any():
            return None
        weights = denominators[positive]
        ratios, squares = numerators[positive] / weights, weights**2
        by_power = tuple(Moments.of([ratios], power) for power in (None, weights, squares))
        return cls(Extremes.of(ratios), by_power, float(squares @ squares), trial_weight(ratios, weights))

    @property
    def effective_rows(self) -> float:
        return self.by_power[1].weight ** 2 / self.by_power[2].weight

    def weighted(self, factor: float) -> "MetricOutcomes":
        """Multiply every row's weight."""
        by_power = (
            Moments(one.weight * factor**k, one.means, one.scatter * factor**k) for k, one in enumerate(self.by_power)
        )
        return self._replace(by_power=tuple(by_power), fourth_powers=self.fourth_powers * factor**4)

    def shifted(self, shift: float) -> "MetricOutcomes":
        """Add to every outcome, unless that is only a rounding error."""
        ends, counts = self.extremes
        if abs(shift) <= 1e-13 * np.abs(ends).max():
            return self
        by_power = tuple(moments._replace(means=moments.means + shift) for moments in self.by_power)
        return MetricOutcomes(Extremes(ends + shift, counts), by_power, self.fourth_powers, None)

    def merge(self, other: "MetricOutcomes") -> "MetricOutcomes":
        return MetricOutcomes(
            self.extremes.merge(other.extremes),
            tuple(map(Moments.merge, self.by_power, other.by_power)),
            self.fourth_powers + other.fourth_powers,
            self.trial_weight and other.trial_weight and math.gcd(self.trial_weight, other.trial_weight),
        )


class CovariateRange(NamedTuple):
    """The least and the greatest value of each covariate."""

    low: Array
    high: Array

    def merge(self, other: "CovariateRange") -> "CovariateRange":
        return CovariateRange(np.minimum(self.low, other.low), np.maximum(self.high, other.high))


def sum_moments(chunks: Iterator[Chunk], _: None) -> dict | None:
    """Return the covariates' "bounds", and the "moments" and "outcomes" of each (metric, cell) that has values.

    The moments' columns are the covariates, the denominator and the numerator. A plain metric's denominator is 1.
    """
    return merge_all(
        _summarize(cell, covariates, metrics) for chunk in chunks for cell, _, covariates, metrics in chunk.by_cell()
    )


def _summarize(cell: int, covariates: Array, metrics: list[Measured]) -> dict:
    found: dict = {
        "bounds": CovariateRange(covariates.min(axis=1), covariates.max(axis=1)),
        "moments": {},
        "outcomes": {},
    }
    gaps = [np.isnan(metric.values) for metric in metrics]
    complete = {at: metric for at, metric in enumerate(metrics) if not gaps[at].any()}
    batches = [(covariates, complete)] if complete else []
    for at, missing in enumerate(gaps):
        if at not in complete and not missing.all():
            batches.append((covariates[:, ~missing], {at: metrics[at].take(~missing)}))
    for columns, batch in batches:
        for at, moments, outcomes in _summarize_together(columns, batch):
            found["moments"][at, cell], found["outcomes"][at, cell] = moments, outcomes
    return found


def _summarize_together(
    covariates: Array, metrics: dict[int, Measured]
) -> Iterator[tuple[int, Moments, MetricOutcomes | None]]:
    """Metrics of the same rows share one matrix product."""
    n_covariates, n_rows = covariates.shape
    columns, places = [*covariates, np.ones(n_rows)], {}
    for at, (values, denominators) in metrics.items():
        columns += [values] if denominators is None else [denominators, values]
        places[at] = [n_covariates if denominators is None else len(columns) - 2, len(columns) - 1]
    joint = Moments.of(columns)
    for at, (values, denominators) in metrics.items():
        moments = joint.select([*range(n_covariates), *places[at]])
        if denominators is None:
            yield at, moments, MetricOutcomes(Extremes.of(values), (moments.select([-1]),) * 3, n_rows, None)
        else:
            yield at, moments, MetricOutcomes.of_ratio(values, denominators)
