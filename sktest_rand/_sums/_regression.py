"""One metric's regression and estimates in one pair of arms, from moments alone.

Within a cell, every residual is linear in a row's z = (covariates less their block's means, denominator, numerator, 1).
So it is written as a form: an array of (blocks, 2, columns of z) whose product with z is the row's value.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._learning import TOLERATED_BIAS, leave_out, whitening
from .._runtime import RELATIVE_TOLERANCE
from .._typing import Array
from ._moments import CovariateRange, Moments
from ._pair import Pair
from ._parts import NeedsRowsError

_EPSILON = float(np.finfo(float).eps)
_COVARIATES, _SIZE, _VALUE, _ONE = slice(-3), -3, -2, -1  # The columns of z.


class Estimand(NamedTuple):
    """An effect or a lift, as `LinearScore` defines it. Its arrays are what the last pass needs for each row.

    There are three `forms`: the residual at the effect `origin`; the dose, by which it falls with the effect; and what
    is left of the dose after the arms' difference in it. Each has three further columns. A row's value is its factor
    times the form's, less the first. Its error is that value less its denominator times the second, less the third.
    """

    estimate: float
    origin: float
    derivative: float
    attenuation: float
    forms: Array
    predicted_means: Array  # Each arm's mean of what the regression took from the first form.
    change: float  # As in `_change_between_arms`, for each unit of a prediction.
    noise: float
    dose_size: float


class Regression:
    """Least squares with a level for each block, over the rows of a `pair` that have a value of one `metric`.

    `moments` go cell by cell. Unless it says otherwise, an array is (blocks, 2) or starts so.
    """

    def __init__(self, metric: int, pair: Pair, moments: Sequence[Moments], adjust: bool) -> None:
        self.metric, self.pair, shape = metric, pair, pair.cells.shape
        self.counts = np.reshape([cell.weight for cell in moments], shape)
        self._means = np.reshape([np.append(cell.means, 1) for cell in moments], (*shape, -1))
        self._scatters = np.array([np.pad(cell.scatter, (0, 1)) for cell in moments])
        self._scatters = self._scatters.reshape(*shape, *self._scatters.shape[1:])
        self._shares, self._n_rows = self.counts / self.counts.sum(axis=1, keepdims=True), self.counts.sum()
        #: Each block's mean covariates.
        self.centres = np.einsum("ba,baj->bj", self._shares, self._means[..., _COVARIATES])
        self._means[..., _COVARIATES] -= self.centres[:, None]
        #: Each cell's total denominator and total numerator, and each arm's weighted total denominator.
        self.sizes, self.totals = self.counts * self._means[..., _SIZE], self.counts * self._means[..., _VALUE]
        self.arm_sizes = (pair.weights * self.sizes).sum(axis=0)
        is_ratio = self._scatters[..., _SIZE, _SIZE].any() or np.ptp(self._means[..., _SIZE]) > 0
        #: Whether the groups need sums of denominators. They do not in one block of rows that all have a size of 1.
        self.sized = bool(is_ratio or len(self.sizes) > 1 or (self.sizes != pair.counts).any())
        # As with rows, only the regression of a ratio is weighted.
        self._weights = (
            pair.row_weights / np.average(pair.row_weights, weights=self.counts) if is_ratio else np.ones(shape)
        )
        between = np.einsum("ba,bai,baj->baij", self.counts, self._means, self._means)
        scatter = np.einsum("ba,baij->ij", self._weights, self._scatters + between)[_COVARIATES, _COVARIATES]
        self._whitening = whitening(scatter * adjust, np.abs(self.centres).max(axis=0), self._n_rows)
        if 2 * self._whitening.shape[1] > self._n_rows - len(self.sizes):
            raise NeedsRowsError("a metric has too few values for its covariates")
        #: Each cell's sum of z, times the rows' factors if the regression `leaves_out`.
        self._sums, self.leaves_out = self.counts[..., None] * self._means, False

    def may_leave_out(self, bounds: CovariateRange) -> bool:
        """Whether leverages could be uneven enough for `evening_factors`. Their squares sum to at most rank * max."""
        reach = np.maximum(bounds.high - self.centres, self.centres - bounds.low).max(axis=0)
        largest = ((reach @ np.abs(self._whitening)) ** 2).sum() * self._weights.max()
        return bool(self._whitening.shape[1] * largest > TOLERATED_BIAS**2)

    def factors(self, covariates: Array, block: int) -> tuple[Array, Array]:
        """Return `leave_out` of some rows of a block."""
        basis = self._whitening.T @ (covariates - self.centres[block, :, None])
        kept = np.maximum(1 - self._weights[block, 0] * np.einsum("ji,ji->i", basis, basis), 1e-9)
        return leave_out(kept / (1 - len(basis) / self._n_rows))

    def settle(self, squares: float, sums: Array) -> None:
        """Leave rows out of their own fits, as `evening_factors` would, given their c**2 and the sums with factors."""
        if squares > TOLERATED_BIAS**2:
            self._sums, self.leaves_out = sums, True

    def estimand(self, relative: bool) -> Estimand:
        values = self._linearized([[0, 1], [0, 1]])
        pattern = self._linearized([[0, 0], [1, 0]])
        dose = self._linearized([[0, -1], [0, 0]]) if relative else pattern
        size, level = self.sizes.sum() / self._n_rows, np.abs(self._means[..., _VALUE]).max()
        noise, dose_size = RELATIVE_TOLERANCE * self._spread(values) + 4 * _EPSILON * level, self._spread(dose) / size
        # Moments can show that an outcome is constant, but not that a residual is 0: they lose half of its digits.
        values, pattern, dose = map(self._residual, (values * (self._spread(values) > noise), pattern, dose))
        attenuation, derivative = self._contrast(pattern), self._contrast(dose)
        usable = (abs(derivative) if relative else derivative) > 1e-9 * dose_size
        origin = self._contrast(values) / derivative if usable else 0.0
        dose = dose * (usable or relative)
        residual, rest = values - origin * dose, relative * (dose - derivative / max(attenuation, 1e-9) * pattern)
        predicted = -residual
        predicted[..., _SIZE:_ONE] = 0
        return Estimand(
            estimate=origin if usable else np.nan,
            origin=origin,
            derivative=derivative,
            attenuation=attenuation,
            forms=np.array([self._completed(form) for form in (residual, dose, rest)]),
            predicted_means=self._arm_means(predicted),
            change=self._change(self._about_arm_means(residual), self._about_arm_means(predicted)),
            noise=noise / size,
            dose_size=dose_size or 1.0,
        )

    def _linearized(self, coefficients: list[list[int]]) -> Array:
        """Return the form with each arm's coefficients of the denominator and the numerator.

        As in `TotalsComparison`, its overall ratio times the denominator is taken from it.
        """
        form, weights = np.zeros_like(self._means), self.pair.row_weights
        form[..., _SIZE:_ONE] = coefficients
        form[..., _SIZE] -= (weights * self.counts * self._cell_means(form)).sum() / (weights * self.sizes).sum()
        return form

    def _residual(self, form: Array) -> Array:
        residual = form.copy()
        residual[..., _ONE] = -(self._shares * self._cell_means(form)).sum(axis=1, keepdims=True)
        products = np.einsum("ba,baij,baj->i", self._weights, self._scatters, residual)
        products += np.einsum("ba,bai->i", self._weights * self.counts * self._cell_means(residual), self._means)
        residual[..., _COVARIATES] = -self._whitening @ (products[_COVARIATES] @ self._whitening)
        return residual

    def _cell_means(self, form: Array) -> Array:
        return (form * self._means).sum(axis=2)

    def _products(self, first: Array, second: Array) -> Array:
        """Each cell's sum of the product of two forms."""
        between = self.counts * self._cell_means(first) * self._cell_means(second)
        return np.einsum("bai,baij,baj->ba", first, self._scatters, second) + between

    def _spread(self, form: Array) -> float:
        return float(np.sqrt(max(self._products(form, form).sum(), 0) / self._n_rows))

    def _offsets(self, form: Array) -> Array:
        """Each block's mean of a form's values, which the factors may have moved from 0."""
        return (form * self._sums).sum(axis=(1, 2))[:, None] / self.counts.sum(axis=1, keepdims=True)

    def _cell_sums(self, form: Array) -> Array:
        return (form * self._sums).sum(axis=2) - self.counts * self._offsets(form) * self.leaves_out

    def _arm_means(self, form: Array) -> Array:
        return (self.pair.weights * self._cell_sums(form)).sum(axis=0) / self.arm_sizes

    def _contrast(self, form: Array) -> float:
        return float(self._arm_means(form) @ [-1, 1])

    def _about_arm_means(self, form: Array) -> Array:
        centred = form.copy()
        centred[..., _SIZE] -= self._arm_means(form)
        return centred

    def _completed(self, form: Array) -> Array:
        means = self._arm_means(form)
        further = (
            self._offsets(form) * self.leaves_out,
            means,
            (self._cell_sums(form) - self.sizes * means) / self.counts,
        )
        return np.dstack([form, *np.broadcast_arrays(*further)])

    def _change(self, errors: Array, predictions: Array) -> float:
        products, squares, total = (
            (self.pair.weights**2 * self._products(*both)).sum(axis=0)
            for both in ((predictions, errors), (predictions, predictions), (errors, errors))
        )
        return float(np.ptp(products / squares)) if squares.min() > 0 and squares.sum() > 1e-18 * total.sum() else 0.0
