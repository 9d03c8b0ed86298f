"""All that the large-sample test needs to know of an estimate: sums of the units' influence values."""

from typing import NamedTuple

import numpy as np

from .._runtime import entry, for_kernel, inlined, kernel
from .._typing import Array
from ._variance import Members, Pooling, RobustVariance, UnitWeights, WeightSums, hc2_factor, leverage_of


class Terms(NamedTuple):
    """A value for each of some `Members`, which is computed where it is needed and not stored.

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
        first: Array | float,
        second: Array | float = 0.0,
        factor: float = 0.0,
        coefficients: Array | float = 1.0,
        centres: Array | float = 0.0,
    ) -> "Terms":
        return cls(for_kernel(first), for_kernel(second), float(factor), for_kernel(coefficients), for_kernel(centres))

    def add_to(self, values: Array, units: Members, sign: float = 1.0) -> Array:
        _add_terms(values, self, units, sign)
        return values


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
        values, slopes = (
            one if isinstance(one, Terms) else Terms.of(0.0 if one is None else one) for one in (values, slopes)
        )
        units, unadjusted, reach = weights.units, unadjusted or values, for_kernel(weights.reach)
        by_group, by_arm = np.zeros((len(weights.sums.by_group), 7)), np.zeros((weights.n_arms, 3))
        setting = (
            weights.pooling,
            weights.leverage_sum,
            for_kernel(weights.leverages),
            np.array(weights.arms, np.uint32),
        )
        _sum_values(by_group, by_arm, values, slopes, unadjusted, units, *setting)
        suspects = [
            (int(units.rows[at]), float(weights.reach[units.kinds[at]]), value, prediction)
            for at, value, prediction in _largest_terms(values, unadjusted, units, reach, change_between_arms(by_arm))
        ]
        return cls(estimate, denominator, noise, weights.sums, by_group, by_arm, suspects, (values, weights))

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
def _value(terms: Terms, units: Members, at: int) -> float:
    kind, total = units.kinds[at], entry(terms.first, at) + terms.factor * entry(terms.second, at)
    return entry(terms.coefficients, kind) * (total - entry(terms.centres, kind) * entry(units.sizes, at))


@kernel
def _add_terms(values: Array, terms: Terms, units: Members, sign: float) -> None:
    for at in range(len(values)):
        values[at] += sign * _value(terms, units, at)


@kernel
def _sum_values(
    by_group: Array,
    by_arm: Array,
    values: Terms,
    slopes: Terms,
    unadjusted: Terms,
    units: Members,
    pooling: Pooling,
    leverage_sum: float,
    leverages: Array,
    arms: Array,
) -> None:
    """For values v, slopes s and factors f, add v, s, f v, f s, f v v, f v s and f s s to each group's sums."""
    for at in range(len(units.kinds)):
        kind, count = units.kinds[at], entry(units.counts, at)
        if not count:
            continue
        v, s, arm = _value(values, units, at), _value(slopes, units, at), arms[kind]
        prediction = _value(unadjusted, units, at) - v
        by_arm[arm, 0] += count * v * v
        by_arm[arm, 1] += count * v * prediction
        by_arm[arm, 2] += count * prediction * prediction
        partner = pooling.partners[kind]
        if partner >= 0:
            v, s = v + _value(values, units, partner), s + _value(slopes, units, partner)
        if pooling.factors[kind]:
            f = hc2_factor(pooling.factors[kind], leverage_of(at, units, pooling, leverage_sum, leverages))
            terms, group = (v, s, f * v, f * s, f * v * v, f * v * s, f * s * s), pooling.groups[kind]
            for column in range(7):
                by_group[group, column] += count * terms[column]


@kernel
def _largest_terms(
    values: Terms, unadjusted: Terms, units: Members, reach: Array, change: float
) -> tuple[tuple[int, float, float], ...]:
    """Find the unit with the largest value, that with the largest in another arm, and that with the largest prediction.

    The last matters where these units are only a part of those that the `change` will be found from.
    """
    observed = elsewhere = predicted = (0, 0.0, 0.0)
    most_elsewhere = most_predicted = 0.0
    for at in range(len(units.kinds)):
        signed, own_reach = _value(values, units, at), entry(reach, units.kinds[at])
        value, prediction = abs(signed), abs(_value(unadjusted, units, at) - signed)
        if value > observed[1]:
            observed = at, value, prediction
        if own_reach * (value + change * prediction) > most_elsewhere:
            most_elsewhere, elsewhere = own_reach * (value + change * prediction), (at, value, prediction)
        if own_reach * prediction > most_predicted:
            most_predicted, predicted = own_reach * prediction, (at, value, prediction)
    return observed, elsewhere, predicted
