"""All that the large-sample test needs to know of an estimate: sums of the units' influence values."""

from typing import NamedTuple

import numpy as np

from ..._runtime import entry, for_kernel, inlined, kernel, reordered
from ..._typing import Array
from ._members import Members, Runs
from ._variance import Pooling, RobustVariance, UnitWeights, WeightSums, hc2_factor, leverage_of


class Terms(NamedTuple):
    """A value for each of some `Members`, in order of their kinds, which is computed where it is needed and not stored.

    It is `coefficients * (first + factor * second - centres * size)`, with the coefficient and centre of its kind.
    """

    first: Array
    second: Array
    factor: float
    coefficients: Array
    centres: Array

    @classmethod
    def of(
        cls,
        first: Array,
        second: Array | None = None,
        factor: float = 0.0,
        coefficients: Array | float = 1.0,
        centres: Array | float = 0.0,
    ) -> "Terms":
        first, second = (for_kernel(np.ascontiguousarray(one)) for one in (first, first if second is None else second))
        return cls(first, second, float(factor), for_kernel(coefficients), for_kernel(centres))

    def values(self, units: Members) -> Array:
        """Return them in the units' own order."""
        return _evaluate(self, units.runs)[units.positions]


class Influence(NamedTuple):
    """An estimate, and sums of what each randomized unit adds to its error.

    A lift or a complier effect is a difference between the arms over a `denominator`. At a gap g between the estimate
    and the effect under test, its influence values are `values + g * slopes`. A unit's prediction is the part of its
    value that blocks and the outcome model took away.
    """

    estimate: float
    denominator: float
    noise: float  # The rounding error of a value, for each unit of its size.
    weights: WeightSums
    by_group: Array  # As `_sum_values` lists them.
    by_arm: Array  # The sums of the squared values, of their products with the predictions, and of those squared.
    #: The units that could dominate: each one's row, reach, absolute value and absolute prediction.
    suspects: list[tuple[int, float, float, float]]
    #: The values themselves and their weights, unless the units were read in parts.
    terms: tuple[Terms, UnitWeights] | None = None

    @classmethod
    def of(
        cls,
        estimate: float,
        values: Array | Terms,
        weights: UnitWeights,
        slopes: Array | Terms | None = None,
        denominator: float = 1.0,
        unadjusted: Terms | None = None,
        noise: float = 0.0,
    ) -> "Influence":
        """`unadjusted` holds the values with their predictions."""
        units, reach = weights.units, for_kernel(weights.reach)
        values = values if isinstance(values, Terms) else Terms.of(units.arranged(values))
        if not isinstance(slopes, Terms):
            slopes = Terms.of(values.first, coefficients=0.0) if slopes is None else Terms.of(units.arranged(slopes))
        by_group, by_arm = np.zeros((len(weights.sums.by_group), 7)), np.zeros((weights.n_arms, 3))
        unadjusted, arms = unadjusted or values, np.array(weights.arms, np.uint32)
        _sum_values(by_group, by_arm, values, slopes, unadjusted, units.runs, weights.pooling, arms)
        suspects = _largest_terms(values, unadjusted, units.runs, reach, change_between_arms(by_arm))
        named = [(int(units.arranged_rows[at]), far, value, prediction) for at, far, value, prediction in suspects]
        return cls(estimate, denominator, noise, weights.sums, by_group, by_arm, named, (values, weights))

    def merge(self, other: "Influence") -> "Influence":
        return self._replace(
            weights=self.weights.merge(other.weights),
            by_group=self.by_group + other.by_group,
            by_arm=self.by_arm + other.by_arm,
            suspects=self.suspects + other.suspects,
            terms=None,
        )

    def covariances(self, variance: RobustVariance) -> tuple[float, float, float]:
        """Return the variance of the values, their covariance with the slopes, and the variance of those."""
        value, slope, f_value, f_slope, *products = self.by_group.T
        values, slopes = (value, f_value), (slope, f_slope)
        pairs = zip((values, values, slopes), (values, slopes, slopes), products, strict=True)
        square, covariance, growth = (variance.covariance(*pair) for pair in pairs)
        if square <= self.noise**2 * self.weights.squared_sizes:
            square = covariance = 0.0
        return square, covariance, max(growth, 0.0)


def change_between_arms(by_arm: Array) -> float:
    """How much of its prediction a unit's value would gain in another arm, if effects follow them as they seem to.

    A model can fit a huge unit well in the larger arm, and so hide that the smaller arm has none like it.
    """
    squared_values, products, squares = by_arm.T
    if not squares.sum() > 1e-18 * squared_values.sum():
        return 0.0
    return float(np.ptp(products[squares > 0] / squares[squares > 0]))


@inlined
def _value(terms: Terms, kind: int, at: int, size: float) -> float:
    total = terms.first[at] + terms.factor * terms.second[at]
    return entry(terms.coefficients, kind) * (total - entry(terms.centres, kind) * size)


@kernel
def _evaluate(terms: Terms, units: Runs) -> Array:
    values = np.empty(len(terms.first))
    for kind in range(len(units.edges) - 1):
        for at in range(units.edges[kind], units.edges[kind + 1]):
            values[at] = _value(terms, kind, at, entry(units.sizes, at))
    return values


@inlined
def _total(terms: Terms, units: Runs, kind: int) -> float:
    total = 0.0
    for at in range(units.edges[kind], units.edges[kind + 1]):
        total += entry(units.counts, at) * _value(terms, kind, at, entry(units.sizes, at))
    return total


@reordered
def _sum_values(
    by_group: Array,
    by_arm: Array,
    values: Terms,
    slopes: Terms,
    unadjusted: Terms,
    units: Runs,
    pooling: Pooling,
    arms: Array,
) -> None:
    """For values v, slopes s and factors f, add v, s, f v, f s, f v v, f v s and f s s to each group's sums.

    For predictions p, add v v, v p and p p to each arm's.
    """
    for kind in range(len(units.edges) - 1):
        partner, factor, partners_v, partners_s = pooling.partners[kind], pooling.factors[kind], 0.0, 0.0
        if partner >= 0:
            partners_v, partners_s = _total(values, units, partner), _total(slopes, units, partner)
        vv = vp = pp = sum_v = sum_s = fv = fs = fvv = fvs = fss = 0.0
        for at in range(units.edges[kind], units.edges[kind + 1]):
            count, size = entry(units.counts, at), entry(units.sizes, at)
            v, s = _value(values, kind, at, size), _value(slopes, kind, at, size)
            p = _value(unadjusted, kind, at, size) - v
            vv, vp, pp = vv + count * v * v, vp + count * v * p, pp + count * p * p
            v, s, f = v + partners_v, s + partners_s, count * hc2_factor(factor, leverage_of(pooling, kind, size))
            sum_v, sum_s, fv, fs = sum_v + count * v, sum_s + count * s, fv + f * v, fs + f * s
            fvv, fvs, fss = fvv + f * v * v, fvs + f * v * s, fss + f * s * s
        for column, total in enumerate((vv, vp, pp)):
            by_arm[arms[kind], column] += total
        for column, total in enumerate((sum_v, sum_s, fv, fs, fvv, fvs, fss)):
            by_group[pooling.groups[kind], column] += total if factor else 0.0


@kernel
def _largest_terms(
    values: Terms, unadjusted: Terms, units: Runs, reach: Array, change: float
) -> tuple[tuple[int, float, float, float], ...]:
    """Find the unit with the largest value, that with the largest in another arm, and that with the largest prediction.

    The last matters where these units are only a part of those that the `change` will be found from.
    """
    observed = elsewhere = predicted = (units.edges[0], 0.0, 0.0, 0.0)
    most_elsewhere = most_predicted = 0.0
    for kind in range(len(units.edges) - 1):
        own_reach = entry(reach, kind)
        for at in range(units.edges[kind], units.edges[kind + 1]):
            signed = _value(values, kind, at, entry(units.sizes, at))
            value, prediction = abs(signed), abs(_value(unadjusted, kind, at, entry(units.sizes, at)) - signed)
            unit = at, own_reach, value, prediction
            if value > observed[2]:
                observed = unit
            if own_reach * (value + change * prediction) > most_elsewhere:
                most_elsewhere, elsewhere = own_reach * (value + change * prediction), unit
            if own_reach * prediction > most_predicted:
                most_predicted, predicted = own_reach * prediction, unit
    return observed, elsewhere, predicted
