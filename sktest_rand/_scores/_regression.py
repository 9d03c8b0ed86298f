"""Score a stream's rows as `Adjustment` and `Reducer` would in memory, by a regression that is found from moments.

Within a cell, every score is linear in a row's z = (covariates less their block's means, denominator, numerator, 1).
So it is written as a form: an array of (blocks, 2, columns of z) whose product with z is the row's score.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._data import Chunk, Measured, NeedsRowsError, merge, merge_all
from .._runtime import RELATIVE_TOLERANCE
from .._typing import Array
from ._leverage import TOLERATED_BIAS, LeftOut
from ._linear import whitening
from ._moments import MetricMoments, Range

_EPSILON = float(np.finfo(float).eps)
_COVARIATES, _SIZE, _VALUE, _ONE = slice(-3), -3, -2, -1  # The columns of z.
#: Each arm's coefficients of the denominator and the numerator in the outcome, an effect's dose and a lift's.
_SCORES = [[0, 1], [0, 1]], [[0, 0], [1, 0]], [[0, -1], [0, 0]]


class ArmPair(NamedTuple):
    """Two arms that are compared within blocks, as (blocks, 2): the codes of the `cells`, and their numbers of rows.

    `coins` are the arms' chances, or None if their sizes were fixed. The pair is `blocked` if its rows lie in several
    blocks, even if only one of those has both arms.
    """

    cells: Array
    counts: Array
    coins: Array | None
    blocked: bool

    @property
    def chances(self) -> Array:
        return self.counts / self.counts.sum(axis=1, keepdims=True) if self.coins is None else self.coins[None]

    @property
    def row_weights(self) -> Array:
        """A block of n0 and n1 rows has the weight n0 n1 / (n0 + n1), as in a regression with a level for each."""
        return self.chances.prod(axis=1, keepdims=True)


class Regression:
    """Least squares with a level for each block, over the rows of a `pair` that have a value of one `metric`.

    Its six scores are the outcome, the dose of an effect and that of a lift: first as they are, and then as residuals.
    `moments` go cell by cell. Unless it says otherwise, an array is (blocks, 2) or starts so.
    """

    def __init__(
        self, metric: int, pair: ArmPair, moments: Sequence[MetricMoments], adjust: bool, fixed_weights: bool
    ) -> None:
        self.metric, self.pair, shape = metric, pair, pair.cells.shape
        self._moments, self._fixed_weights = moments, fixed_weights
        #: How many rows have a value.
        self.counts = np.reshape([float(cell.moments.n_rows) for cell in moments], shape)
        self.strays = np.reshape([cell.stray for cell in moments], shape)
        self._means = np.reshape([np.append(cell.moments.means, 1) for cell in moments], (*shape, -1))
        self._products = np.array([np.pad(cell.moments.products, (0, 1)) for cell in moments])
        self._products = self._products.reshape(*shape, *self._products.shape[1:])
        self._in_blocks, self._n_rows = self.counts.sum(axis=1, keepdims=True), self.counts.sum()
        self._centres = np.einsum("ba,baj->bj", self.counts / self._in_blocks, self._means[..., _COVARIATES])
        self._means[..., _COVARIATES] -= self._centres[:, None]
        #: Each cell's sum of z.
        self._sums = self.counts[..., None] * self._means
        self.denominators, self.numerators = self._sums[..., _SIZE], self._sums[..., _VALUE]
        of_totals = not fixed_weights or np.ptp(merge_all(cell.denominators for cell in moments)) > 0
        self._set_weights(bool(of_totals), np.reshape([cell.least_positive for cell in moments], shape))
        between = np.einsum("bai,baj->baij", self._sums, self._means)
        self._in_cells = (self._products + between)[..., _COVARIATES, _COVARIATES]
        products = adjust * np.einsum("b,baij->ij", self._weights[:, 0], self._in_cells)
        self._whitening = whitening(products, np.abs(self._centres).max(axis=0), self._n_rows)
        if 2 * self._whitening.shape[1] > self._n_rows - len(self.counts):
            raise NeedsRowsError("a metric has too few values for its covariates")
        self._set_forms(of_totals)
        #: Each cell's sum of z times the rows' factors, if the regression leaves each row out of its own fit.
        self._left_out_sums: Array | None = None

    def without_covariates(self) -> "Regression":
        moments = [cell._replace(moments=cell.moments.select([-2, -1])) for cell in self._moments]
        return Regression(self.metric, self.pair, moments, False, self._fixed_weights)

    def _set_weights(self, of_totals: bool, least_denominators: Array) -> None:
        pair, complete = self.pair, (self.counts == self.pair.counts).all()
        #: The weights of the regression, and those of the rows' totals, of which the lightest row's is 1.
        self._weights = pair.row_weights**of_totals / np.average(pair.row_weights**of_totals, weights=self._in_blocks)
        self._scales = pair.row_weights / (pair.row_weights * least_denominators).min()
        #: Whether all rows of a block count as of one size, and what `BlockBalance` multiplies residuals by.
        self.evened = pair.blocked and not complete and not of_totals
        self._all_rows = pair.counts.sum(axis=1, keepdims=True)
        self.balance = ((1 - 1 / self._all_rows) / (1 - 1 / self._in_blocks)) ** pair.blocked

    def _set_forms(self, of_totals: bool) -> None:
        scores = np.zeros((len(_SCORES), *self._means.shape))
        scores[..., _SIZE:_ONE] = np.array(_SCORES)[:, None]
        linearized = [self._linearized(form) for form in scores]
        spreads, size = [self._spread(form) for form in linearized], self.denominators.sum() / self._n_rows
        noise = RELATIVE_TOLERANCE * spreads[0] + 4 * _EPSILON * np.abs(self._means[..., _VALUE]).max()
        #: The rounding error of a residual, and the size of each dose, for each unit of a denominator.
        self.noise, self.dose_sizes = noise / size, [spread / size or 1.0 for spread in spreads[1:]]
        scores = np.array(linearized) if of_totals else scores
        # Moments can show that an outcome is constant, but not that a residual is 0: they lose half of its digits.
        residuals = [self._residual(scores[0] * (spreads[0] > noise)), *map(self._residual, scores[1:])]
        # A treatment that is explained to that precision has no estimate, and rounding must not bound one.
        residuals[1] *= self._spread(residuals[1]) > 1e-7 * spreads[1]
        self._forms = np.concatenate([scores, residuals])

    def _linearized(self, form: Array) -> Array:
        """Take the overall ratio times the denominator from a form, as `TotalsComparison` does."""
        form, weights = form.copy(), self.pair.row_weights
        form[..., _SIZE] -= (weights * (form * self._sums).sum(axis=2)).sum() / (weights * self.denominators).sum()
        return form

    def _residual(self, form: Array) -> Array:
        residual = form.copy()
        residual[..., _ONE] = -(form * self._sums).sum(axis=(1, 2))[:, None] / self._in_blocks
        products = np.einsum("b,baij,baj->i", self._weights[:, 0], self._products, residual)
        products += np.einsum("ba,bai->i", self._weights * (residual * self._sums).sum(axis=2), self._means)
        residual[..., _COVARIATES] = -self._whitening @ (products[_COVARIATES] @ self._whitening)
        return residual

    def _spread(self, form: Array) -> float:
        between = (self.counts * (form * self._means).sum(axis=2) ** 2).sum()
        return float(np.sqrt(max(np.einsum("bai,baij,baj->", form, self._products, form) + between, 0) / self._n_rows))

    def may_leave_out(self, covariates: Range) -> bool:
        """Whether leverages could be uneven enough for `evening_factors`. Their squares sum to at most rank * max."""
        reach = np.maximum(covariates.high - self._centres, self._centres - covariates.low).max(axis=0)
        largest = ((reach @ np.abs(self._whitening)) ** 2).sum() * self._leverage_weights.max()
        return bool(2 * self._whitening.shape[1] * largest > TOLERATED_BIAS**2)

    @property
    def _leverage_weights(self) -> Array:
        return (self._weights / (1 - 1 / self._in_blocks) ** self.pair.blocked)[:, 0]

    def _factors(self, z: Array, block: int) -> tuple[Array, LeftOut]:
        basis, weights = self._whitening.T @ z[_COVARIATES], self._leverage_weights
        in_blocks = np.einsum("baij,ik,jk->b", self._in_cells, self._whitening, self._whitening, optimize=True)
        mean = (self._weights[:, 0] * weights) @ in_blocks / self._n_rows
        return LeftOut.of(weights[block] * np.einsum("ji,ji->i", basis, basis), mean)

    def sum_factors(self, block: int, side: int, covariates: Array, metric: Measured) -> dict:
        """Return what `settle` needs of some rows of one cell."""
        z, sums = self._columns(block, covariates, metric), np.zeros_like(self._sums)
        z = z[:, z[_ONE] > 0]
        factors, changes = self._factors(z, block)
        sums[block, side] = z @ factors
        return {"changes": changes, "sums": sums}

    def settle(self, changes: LeftOut, sums: Array) -> None:
        """Leave rows out of their own fits, if `evening_factors` would."""
        if changes.matters(TOLERATED_BIAS):
            self._left_out_sums = sums

    def _columns(self, block: int, covariates: Array, metric: Measured) -> Array:
        """Return z as (columns, rows). It is 0 in the rows that have no value."""
        z, (values, denominators) = np.ones((len(covariates) + 3, covariates.shape[1])), metric
        np.subtract(covariates, self._centres[block, :, None], out=z[_COVARIATES])
        z[_SIZE], z[_VALUE] = 1 if denominators is None else denominators, values
        z[:, np.flatnonzero(np.isnan(values))] = 0
        return z

    def _uncentred_totals(self) -> Array:
        totals = np.einsum("sbaj,baj->sba", self._forms, self._sums)
        if self._left_out_sums is not None:
            totals[3:] = np.einsum("sbaj,baj->sba", self._forms[3:], self._left_out_sums)
        return totals

    def _levels(self) -> Array:
        """What is taken from each score in each block, as (scores, blocks, 1).

        Residuals are centred again after any factors. The others lose the mean of all rows, if those are evened.
        """
        in_blocks = self._uncentred_totals().sum(axis=2, keepdims=True)
        return np.concatenate([self.evened * in_blocks[:3] / self._all_rows, in_blocks[3:] / self._in_blocks])

    def totals(self) -> tuple[Array, Array]:
        """Return each cell's total size, and its totals of the six scores."""
        totals, levels = self._uncentred_totals(), self._levels()
        totals[:3] -= levels[:3] * self.pair.counts
        totals[3:] = (totals[3:] - levels[3:] * self.counts) * self.balance
        sizes = self._even_sizes * self.pair.counts if self.evened else self.denominators
        return self._scales * sizes, self._scales * totals

    @property
    def _even_sizes(self) -> Array:
        return self.denominators.sum(axis=1, keepdims=True) / self._all_rows

    def score(self, block: int, side: int, covariates: Array, metric: Measured) -> "ScoredRows":
        """Score some rows of one cell."""
        z, scale, levels = self._columns(block, covariates, metric), self._scales[block], self._levels()[:, block]
        scores, present = self._forms[:, block, side] @ z, z[_ONE]
        if self._left_out_sums is not None:
            scores[3:] *= self._factors(z, block)[0]
        scores[:3] -= levels[:3]
        scores[3:] -= levels[3:] * present
        scores *= scale * np.repeat([1, *self.balance[block]], 3)[:, None]
        own_sizes = scale * z[_SIZE]
        if not self.evened:
            return ScoredRows(present, own_sizes, own_sizes, scores)
        return ScoredRows(
            np.ones(len(present)), np.full(len(present), scale * self._even_sizes[block]), own_sizes, scores
        )


class ScoredRows(NamedTuple):
    """Whether each row takes part, its sizes as in `Reducer`, and its six `scores` times its weight."""

    counts: Array
    sizes: Array
    own_sizes: Array
    scores: Array


def sum_factors(chunks: Iterator[Chunk], _: None, regressions: dict[Any, Regression]) -> dict:
    """The pass that only uneven covariates need, such as rare categories."""
    found: dict = {}
    for chunk in chunks:
        for cell, _rows, covariates, metrics in chunk.by_cell():
            for key, one in regressions.items():
                for block, side in np.argwhere(one.pair.cells == cell):
                    found[key] = merge(found.get(key), one.sum_factors(block, side, covariates, metrics[one.metric]))
    return found
