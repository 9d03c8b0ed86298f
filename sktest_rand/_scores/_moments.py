"""The first pass for a stream's regressions: each metric's moments in each cell."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._data import Chunk, Measured, merge_all
from .._typing import Array


class Moments(NamedTuple):
    """The number of some rows, their columns' means, and their sums of products about those."""

    n_rows: int
    means: Array
    products: Array

    @classmethod
    def of(cls, columns: Sequence[Array]) -> "Moments":
        centred = np.array(columns)
        means = centred.mean(axis=1)
        centred -= means[:, None]
        return cls(centred.shape[1], means, centred @ centred.T)

    def merge(self, other: "Moments") -> "Moments":
        """Chan, Golub and LeVeque's update, which loses no digits to a large mean."""
        n_rows, gap = self.n_rows + other.n_rows, other.means - self.means
        between = np.outer(gap, gap) * (self.n_rows * other.n_rows / n_rows)
        return Moments(n_rows, self.means + gap * (other.n_rows / n_rows), self.products + other.products + between)

    def select(self, columns: list[int]) -> "Moments":
        return Moments(self.n_rows, self.means[columns], self.products[np.ix_(columns, columns)])


class Range(NamedTuple):
    """The least and the greatest value of each of some columns."""

    low: Array
    high: Array

    def merge(self, other: "Range") -> "Range":
        return Range(np.minimum(self.low, other.low), np.maximum(self.high, other.high))


class MetricMoments(NamedTuple):
    """Of the rows that have a value: the moments of the covariates, the denominator and the numerator, in that order.

    A plain metric's denominator is 1. `stray` is the total of the numerators whose denominator is 0.
    """

    moments: Moments
    denominators: Range
    least_positive: float
    stray: float

    @classmethod
    def of(cls, moments: Moments, metric: Measured) -> "MetricMoments":
        values, denominators = metric
        if denominators is None:
            return cls(moments, Range(np.ones(()), np.ones(())), 1.0, 0.0)
        ends, positive = Range(denominators.min(), denominators.max()), denominators > 0
        return cls(moments, ends, np.where(positive, denominators, np.inf).min(), float(values @ ~positive))

    def merge(self, other: "MetricMoments") -> "MetricMoments":
        least, stray = min(self.least_positive, other.least_positive), self.stray + other.stray
        return MetricMoments(
            self.moments.merge(other.moments), self.denominators.merge(other.denominators), least, stray
        )

    @property
    def effective_rows(self) -> float:
        n_rows, means, products = self.moments
        return (n_rows * means[-2]) ** 2 / (products[-2, -2] + n_rows * means[-2] ** 2 or 1)


def sum_moments(chunks: Iterator[Chunk], _: None) -> dict | None:
    """Return the "range" of the covariates, and the `MetricMoments` of each (metric, cell) that has values."""
    return merge_all(
        _summarize(cell, covariates, metrics) for chunk in chunks for cell, _, covariates, metrics in chunk.by_cell()
    )


def _summarize(cell: int, covariates: Array, metrics: list[Measured]) -> dict:
    found: dict = {"range": Range(covariates.min(axis=1), covariates.max(axis=1))}
    gaps = [np.isnan(metric.values) for metric in metrics]
    complete = {at: metric for at, metric in enumerate(metrics) if not gaps[at].any()}
    alike = [(covariates, complete)] if complete else []
    for at, missing in enumerate(gaps):
        if at not in complete and not missing.all():
            alike.append((covariates[:, ~missing], {at: metrics[at].take(~missing)}))
    for columns, batch in alike:
        found |= {(at, cell): own for at, own in _summarize_together(columns, batch)}
    return found


def _summarize_together(covariates: Array, metrics: dict[int, Measured]) -> Iterator[tuple[int, MetricMoments]]:
    """Metrics of the same rows share one matrix product."""
    n_covariates, n_rows = covariates.shape
    columns, places = [*covariates, np.ones(n_rows)], {}
    for at, (values, denominators) in metrics.items():
        columns += [values] if denominators is None else [denominators, values]
        places[at] = [n_covariates if denominators is None else len(columns) - 2, len(columns) - 1]
    joint = Moments.of(columns)
    for at, metric in metrics.items():
        yield at, MetricMoments.of(joint.select([*range(n_covariates), *places[at]]), metric)
