"""A stream's last pass: deal its scored rows into groups, and reduce them as units in memory are reduced."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ..._data import Chunk, Measured, merge
from ..._draws import Dealer
from ..._runtime import compact, sum_by
from ..._scores import Regression
from ..._typing import Array
from .._large_sample._members import Members
from .._statistics._arm_rows import ArmRows
from .._statistics._unit_sums import Totals, UnitSums
from ._arm_weights import ArmWeights, Equation

#: A group holds the sums of its rows' sizes, residuals and slopes, and of these products of two of them.
_PRODUCTS = list(combinations_with_replacement(range(3), 2))
N_SUMS = 3 + len(_PRODUCTS)


class StreamedComparison:
    """What a `Comparison` and its `LinearScore` are to rows in memory, for one metric in one pair of arms.

    The cells' totals, which give the estimates and the weights, follow from the `regression`. All else is added up
    from the rows, part by part. If it has covariates, the `plain` regression is the same without them.
    """

    def __init__(self, regression: Regression, plain: Regression | None = None) -> None:
        self.regression, pair = regression, regression.pair
        self._plain = None if plain is None else StreamedComparison(plain)
        sizes, self._totals = regression.totals()
        blocks = np.arange(len(sizes)) if pair.coins is None else None
        members = pair.counts if regression.evened else regression.counts
        self.weights = ArmWeights(pair.chances, blocks, pair.counts, members, sizes, np.array([-1.0, 1.0]))
        self._row_weights = pair.row_weights / pair.chances
        if pair.blocked and (regression.counts < pair.counts).any():  # As in `Comparison.arm_rows`.
            signed = self.weights.coefficients
            levels = np.average(signed, axis=1, weights=regression.counts, keepdims=True)
            self._row_weights = self._row_weights * regression.balance * (1 - levels / signed)
        self._arm_weights, numerators, strays = (
            (self._row_weights * totals).sum(axis=0)
            for totals in (regression.denominators, regression.numerators, regression.strays)
        )
        self._means, self._shifts = numerators / self._arm_weights, strays / self._arm_weights
        #: The effect and the lift at which the groups' residuals are taken, so that their squares keep their digits.
        self.origins = [np.nan_to_num(self.equation(relative).estimate) for relative in (False, True)]

    def equation(self, relative: bool, scores: Array | None = None) -> Equation:
        """Return the equation of the effect or the lift, for the rows that have these `scores`."""
        scores = np.empty((6, 0)) if scores is None else scores
        outcomes, *doses, residuals, of_effect, of_lift = map(Totals, scores, scores, self._totals)
        slope, regression = of_lift if relative else of_effect, self.regression
        sizes = regression.noise, regression.dose_sizes[relative]
        return Equation(self.weights, 0.0, residuals, slope, of_effect, outcomes, doses[relative], *sizes)

    def reduce(self, block: int, side: int, rows: Array, covariates: Array, metric: Measured) -> tuple[dict, list]:
        """Return the sums of some rows of a cell for the large-sample tests, and each scale's products for groups."""
        counts, sizes, own_sizes, scores = self.regression.score(block, side, covariates, metric)
        members = Members(
            np.full(len(rows), 2 * block + side),
            self.weights.counts.size,
            compact(counts),
            compact(sizes),
            compact(own_sizes),
            rows,
        )
        weights, products = self.weights.unit_weights(members), []
        found: dict = {"outcomes": self._arm_rows(block, side, metric).summed(self._arm_weights, self._means)}
        if (plain := self._plain) is not None:
            influence = plain.equation(
                False, plain.regression.score(block, side, covariates[:0], metric).scores
            ).influence(weights)
            found["plain"] = influence and influence._replace(terms=None)
        for relative, origin in enumerate(self.origins):
            equation = self.equation(bool(relative), scores)
            found[relative] = (influence := equation.influence(weights)) and influence._replace(terms=None)
            slopes = equation.slope.of_units
            columns = members.sizes, equation.residuals.of_units - origin * slopes, slopes
            products.append([*zip(columns), *((columns[j], columns[k]) for j, k in _PRODUCTS)])
        return found, products

    def _arm_rows(self, block: int, side: int, metric: Measured) -> ArmRows:
        """As in `Sample.arm_rows`, what the numerators hold over denominators of 0 is shared among the other rows."""
        seen = ~np.isnan(metric.values) & (metric.denominators is None or metric.denominators > 0)
        values, given = metric if seen.all() else metric.take(seen)
        outcomes = values if given is None else values / given + self._shifts[side]
        weights = np.broadcast_to(self._row_weights[block, side] * (1 if given is None else given), values.shape)
        return ArmRows(outcomes, np.full(len(values), side == 1), weights, np.arange(len(values)), given)

    def unit_sums(self, groups: Array, relative: bool) -> tuple[Array, UnitSums]:
        """Return the sizes of the `groups`, which are (groups, sums), and their other sums at the origin."""
        sizes, values, slopes, *upper = np.ascontiguousarray(groups.T)
        products = [[upper[_PRODUCTS.index((min(j, k), max(j, k)))] for k in range(3)] for j in range(3)]
        return sizes, UnitSums(values, self.regression.noise, slopes, self.regression.dose_sizes[relative], products)


class Deal(NamedTuple):
    """Some `cells` of one block, and their numbers of groups.

    The groups sum the scores of the `comparisons`, for which this is the given `block`; and perhaps the covariates.
    """

    cells: tuple[int, ...]
    n_groups: list[int]
    comparisons: dict[Hashable, tuple[StreamedComparison, int]]
    covariates_about: Array | None


class _Queue:
    """The groups that a dealer gives, taken in chunks of any size."""

    def __init__(self, dealer: Dealer) -> None:
        self._hands, self._held = dealer.hands(), np.empty(0, np.uint32)

    def take(self, n_rows: int) -> Array:
        while len(self._held) < n_rows:
            self._held = np.append(self._held, next(self._hands))
        taken, self._held = self._held[:n_rows], self._held[n_rows:]
        return taken


def sum_groups(chunks: Iterator[Chunk], dealers: Sequence[list[Dealer]], deals: Sequence[Deal]) -> dict:
    """Return each comparison's sums by its key, with its groups' by (cell, relative); and the covariates' by cell."""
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

    def add(sums: dict, key: Hashable, products: Sequence[Sequence[Array]]) -> None:
        sums[key] = merge(sums.get(key), sum_by(groups, deal.n_groups[side], *products).T)

    if deal.covariates_about is not None:
        add(found.setdefault("covariates", {}), cell, list(zip(covariates - deal.covariates_about[:, None])))
    for key, (comparison, block) in deal.comparisons.items():
        sums, products = comparison.reduce(block, side, rows, covariates, metrics[comparison.regression.metric])
        found[key] = merge(found.get(key), sums)
        for relative, own in enumerate(products):
            add(found[key], (cell, relative), own)
