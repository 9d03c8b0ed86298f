"""The one variance of a sum of influence values, with its degrees of freedom.

It is a weighted sum of squares, sum f (value - its group's mean)**2, that is conservative for an average effect.

Where the design fixes the arms' sizes, a group is one arm of one block, and f is Neyman's n / (n - 1). A block with a
single unit in some arm has no variance of its own, so such blocks are pooled, arm by arm (Pashley and Miratrix,
"Insights on variance estimation for blocked and matched pairs designs"). A pair counts as one unit. With coins, and in
a group of one, no mean is subtracted. Throughout, f grows with a unit's leverage as in HC2.

Without blocks this is the HC2 variance, or CR2 for clusters, which for equal weights is Welch's. For pairs it is that
of the paired t-test. Everything is found from sums over the units, which can be added up part by part.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._draws import Law
from ..._runtime import entry, for_kernel, inlined, kernel
from ..._typing import Array
from ._members import Members, Runs

_NONE = 1e-9


class Pooling(NamedTuple):
    """For each kind of unit: its group, and its f apart from leverage and Neyman's factor.

    One unit of a pair stands for both. It names its partner's kind, whose own factor is 0; other units name -1. A
    unit's leverage is its size times `leverages`, plus that of its partner.
    """

    groups: Array
    factors: Array
    partners: Array
    leverages: Array
    partners_leverages: Array


class WeightSums(NamedTuple):
    """The sums `by_group` that `_sum_weights` lists, and what the diagnostic needs of the units' sizes.

    A unit's size is here its share of its arm's mean. The `largest` is the greatest size in any arm, with its row.
    """

    by_group: Array
    centres: bool  # Whether the groups' sizes are fixed, so that their means are subtracted.
    largest_leverage: float
    squared_sizes: float
    largest: tuple[float, int]

    def merge(self, other: "WeightSums") -> "WeightSums":
        return self._replace(
            by_group=self.by_group + other.by_group,
            largest_leverage=max(self.largest_leverage, other.largest_leverage),
            squared_sizes=self.squared_sizes + other.squared_sizes,
            largest=max(self.largest, other.largest, key=lambda found: found[0]),
        )


@dataclass(frozen=True)
class UnitWeights:
    """How an estimate weights the `units`. Each array has a value for each kind of unit, whose `members` it counts.

    The `units` may be only some of the members.
    """

    n_arms: int
    arms: Array
    blocks: Array | None  # If the arms' sizes are fixed.
    members: Array
    #: The size of the factor c by which a unit's total enters the estimate. It is 0 if the unit takes no part.
    coefficients: Array
    #: Times a unit's size, the share of a shift in its own outcomes that the fitted means would absorb.
    leverages: Array
    #: Times a unit's own size, the variance of its term if all rows are independent and alike.
    loads: Array
    #: The largest c that any arm would give a unit, over the one that it got.
    reach: Array
    units: Members
    #: The share of its own outcome in the level that was subtracted from it, if that is not its block's mean.
    absorbed: Array | None = None

    @classmethod
    def of_each(cls, law: Law, observed: Array, rows: Array, coefficients: Array, **others: Array) -> "UnitWeights":
        """Make each unit a kind of its own, of size 1."""
        counts = (coefficients > 0) * np.asarray(law.copies, float)
        units = Members(np.arange(len(observed)), len(observed), counts, 1.0, 1.0, rows)
        return cls(law.n_arms, observed, law.strata, counts, coefficients, units=units, **others)

    def for_each_unit(self) -> "UnitWeights":
        """Return the same weights in that form."""
        units, kinds = self.units, self.units.kinds
        return UnitWeights(
            self.n_arms,
            self.arms[kinds],
            None if self.blocks is None else self.blocks[kinds],
            members=np.broadcast_to(units.counts, kinds.shape),
            coefficients=self.coefficients[kinds] * np.greater(units.counts, 0),
            leverages=self.leverages[kinds] * units.sizes,
            loads=self.loads[kinds] * units.own_sizes,
            reach=self.reach[kinds],
            units=Members(np.arange(len(kinds)), len(kinds), units.counts, 1.0, 1.0, units.rows),
        )

    @cached_property
    def pooling(self) -> Pooling:
        counts, blocks = (self.coefficients > 0) * self.members, self.blocks
        groups, factors, partners = self.arms.astype(np.int64), 1.0 * (counts > 0), np.full(len(counts), -1)
        if blocks is not None:
            cells = blocks * self.n_arms + groups
            alone = (counts > 0) & (np.bincount(cells, counts)[cells] == 1)
            pooled, sizes = np.bincount(blocks, alone)[blocks] > 0, np.bincount(blocks, counts)[blocks]
            paired, larger = pooled & (sizes == 2) & (counts > 0), pooled & (sizes > 2) & (counts > 0)
            groups = np.select([paired, pooled], [0, 1 + groups], 1 + self.n_arms + cells)
            groups = (np.cumsum(np.bincount(groups) > 0) - 1)[groups]
            if larger.any():
                factors[larger] = self._restoring_factors(blocks, counts, sizes, larger)
            if paired.any():
                first, second = np.flatnonzero(paired)[np.argsort(blocks[paired], kind="stable")].reshape(-1, 2).T
                partners[first], factors[second] = second, 0.0
        leverages, unit_sizes, total = self.leverages, self.units.runs.sizes, 1.0
        if partners.max() >= 0:  # A pair's leverage is its share of all units'.
            total = (leverages * (self.coefficients > 0)) @ self.units.by_kind(unit_sizes)
            leverages = np.where(partners >= 0, leverages / total, leverages)
        of_partners = self._of_partners(partners, self.leverages / total, unit_sizes)
        return Pooling(groups, factors * (factors > _NONE), partners, for_kernel(leverages), of_partners)

    def _of_partners(self, partners: Array, table: Array, sizes: Array) -> Array:
        """For each kind, its partner's entry in a `table` times that partner's size; or 0."""
        return for_kernel(np.append(table * self.units.by_kind(sizes), 0.0)[partners] if partners.max() >= 0 else 0.0)

    def _restoring_factors(self, blocks: Array, counts: Array, sizes: Array, chosen: Array) -> Array:
        """Restore the spread that the `chosen` units lost when the mean of their block of K units was subtracted.

        The factor K / (K - 2) (1 - sum c**2 / (K (K - 1) c**2)) is unbiased whatever the units' variances are (Hartley,
        Rao and Kiefer, "Variance estimation with one unit per stratum"). With one treated unit in a block, it gives the
        square of the block's own estimate.
        """
        squares, size = self.coefficients**2, sizes[chosen]
        in_block = np.bincount(blocks, counts * squares)[blocks[chosen]]
        factors = size / (size - 2) * np.maximum(1 - in_block / (size * (size - 1) * squares[chosen]), 0)
        return factors if self.absorbed is None else factors * (1 - 1 / size) / (1 - self.absorbed[chosen])

    @cached_property
    def sums(self) -> WeightSums:
        units, pooling = self.units, self.pooling
        by_group = np.zeros((pooling.groups.max() + 1, 11))
        sizes = self.loads / np.where(self.coefficients > 0, self.coefficients, 1)
        partners_loads = self._of_partners(pooling.partners, self.loads, units.runs.own_sizes)
        tables = map(for_kernel, (self.loads, partners_loads, sizes, self.reach))
        leverage, squares, size, at = _sum_weights(by_group, units.runs, pooling, *tables)
        return WeightSums(by_group, self.blocks is not None, leverage, squares, (size, int(units.arranged_rows[at])))


@inlined
def hc2_factor(factor: float, leverage: float) -> float:
    return factor / max(1 - leverage, _NONE)


@kernel
def _sum_weights(
    by_group: Array, units: Runs, pooling: Pooling, loads: Array, partners_loads: Array, sizes: Array, reach: Array
) -> tuple[float, float, float, np.uint64]:
    """Sum the products of the leverages h, the loads l and the factors f that `RobustVariance` names.

    Also return the largest leverage, the sum of the squared sizes, and the largest size in any arm with its position.
    """
    largest_leverage, squared_sizes, largest, found = 0.0, 0.0, 0.0, np.uint64(0)
    for kind in range(len(units.edges) - 1):
        at, end, factor = units.edges[kind], units.edges[kind + 1], pooling.factors[kind]
        while at < end:
            # Where the sizes and the copies are constant, the first unit stands for all of its kind.
            n_alike = end - at if len(units.counts) == len(units.sizes) == len(units.own_sizes) == 1 else np.uint64(1)
            count, own_size = n_alike * entry(units.counts, at), entry(units.own_sizes, at)
            size = entry(sizes, kind) * own_size
            squared_sizes += count * size**2
            if entry(reach, kind) * size > largest:
                largest, found = entry(reach, kind) * size, at
            if count and factor:
                h = leverage_of(pooling, kind, entry(units.sizes, at))
                f, load = hc2_factor(factor, h), entry(loads, kind) * own_size + entry(partners_loads, kind)
                largest_leverage, fl = max(largest_leverage, h), f * load
                terms = 1.0, h, load, f, fl, f * h * h, fl * h, fl * load, fl * fl, fl * fl * h, fl * f * h * h
                for column in range(11):
                    by_group[pooling.groups[kind], column] += count * terms[column]
            at += n_alike
    return largest_leverage, squared_sizes, largest, found


@inlined
def leverage_of(pooling: Pooling, kind: int, size: float) -> float:
    return entry(pooling.leverages, kind) * size + entry(pooling.partners_leverages, kind)


class RobustVariance:
    """Finishes the variance and its `degrees` of freedom, given the `sums` over all units."""

    def __init__(self, sums: WeightSums) -> None:
        members, leverages, *self._products = sums.by_group.T
        #: Whether the design leaves a variance to estimate. An arm of one unit does not.
        self.exists = bool(members.any() and sums.largest_leverage < 1 - _NONE)
        centred = (members > 1) & sums.centres
        self._centring = centred / np.maximum(members, 1)
        self._neyman = np.where(centred, (members - leverages) / np.maximum(members - 1, 1), 1)
        self.degrees = self._degrees(np.where(centred & (leverages > 0), leverages, 1))

    def covariance(self, first: tuple[Array, Array], second: tuple[Array, Array], products: Array) -> float:
        """Each pair holds the groups' sums of some values, and of f times them; `products` those of f times both.

        The result is 0 if it is only what rounding leaves of the products.
        """
        means, factors = (self._centring * first[0], self._centring * second[0]), self._products[1]
        centred = products - means[0] * second[1] - means[1] * (first[1] - means[0] * factors)
        found = float(self._neyman @ centred)
        return found if abs(found) > 1e-13 * abs(self._neyman @ products) else 0.0

    def _degrees(self, of_group: Array) -> float:
        """Bell and McCaffrey's tr(F C)**2 / tr((F C)**2), for the factors F and the covariance C of the residuals.

        See "Bias reduction in standard errors for linear regression with multi-stage samples". The terms are taken to
        be independent with variances l, the loads, and each to lose its share w of its group's sum, which is its
        leverage h over that `of_group`. In a group, C = diag(l) - w v' - v w' with v = l - w sum(l) / 2, so both traces
        are sums over units.
        """
        (loads, _, fl, fhh, fhl, fll, ffll, ffllh, fflhh), neyman = self._products, self._neyman
        half = loads / 2
        ww, wl = neyman * fhh / of_group**2, neyman * fhl / of_group
        wv, vv = wl - half * ww, neyman * fll - half * (2 * wl - half * ww)
        trace = neyman @ fl - 2 * wv.sum()
        square = neyman**2 @ (ffll - 4 * (ffllh - half * fflhh / of_group) / of_group) + 2 * (ww @ vv + wv @ wv)
        return max(float(trace**2 / square), 1.0) if square > 0 else 1.0
