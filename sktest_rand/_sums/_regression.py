"""One metric's regression and estimates in one pair of arms, from moments alone.

Within an arm, every residual is linear in a row's z = (centred covariates, denominator, numerator). So it is written as
a form: an array of (arms, columns of z) whose product with z is the row's value.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._learning import TOLERATED_BIAS, leave_out, whitening
from .._runtime import RELATIVE_TOLERANCE
from .._typing import Array
from ._moments import Bounds, Moments
from ._parts import Chunk, Metric, NeedsRowsError, merge

_EPSILON = float(np.finfo(float).eps)


class Estimand(NamedTuple):
    """An effect or a lift, as `LinearScore` defines it. Its arrays are what the last pass needs for each row.

    There are three `forms`: the residual at the effect `origin`; the dose, by which it falls with the effect; and what
    is left of the dose after the arms' difference in it. A row's value of each is its factor times the form's, less the
    form's `offset`. `means` (forms, arms) are the values' totals over the denominators' totals.
    """

    estimate: float
    origin: float
    derivative: float
    attenuation: float
    forms: Array
    offsets: Array
    means: Array
    predicted_means: Array  # The same for the covariates' share of the first form.
    change: float  # As in `_change_between_arms`, for each unit of a prediction.
    noise: float
    dose_size: float


class Regression:
    """Least squares over the rows of two arms that have a value of one `metric`, with the arms pooled."""

    def __init__(
        self, metric: int, arms: Sequence[int], moments: Sequence[Moments], n_dealt: int, adjust: bool
    ) -> None:
        self.metric, self.arms = metric, arms
        pooled = moments[0].merge(moments[1])
        self.centre, self._n_rows = pooled.means[:-2], pooled.weight
        self._whitening = whitening(pooled.scatter[:-2, :-2] * adjust, self.centre, self._n_rows)
        if 2 * self._whitening.shape[1] > self._n_rows - 1:
            raise NeedsRowsError("a metric has too few values for its covariates")
        #: Whether the rows that are dealt into groups differ in size, through gaps or denominators.
        self.sized = bool(pooled.weight < n_dealt or pooled.scatter[-2, -2] or pooled.means[-2] != 1)
        self.counts = np.array([arm.weight for arm in moments])
        self._means = np.array([arm.means for arm in moments]) - np.append(self.centre, [0, 0])
        self._scatters = np.array([arm.scatter for arm in moments])
        #: Each arm's total denominator, and its total numerator.
        self.sizes, self.totals = self.counts * self._means[:, -2:].T
        #: Each arm's sum of z, times the rows' factors if the regression `leaves_out`.
        self._sums, self.leaves_out = self.counts[:, None] * self._means, False

    def may_leave_out(self, bounds: Bounds) -> bool:
        """Whether leverages could be uneven enough for `evening_factors`. Their squares sum to at most rank * max."""
        reach = np.maximum(bounds.high - self.centre, self.centre - bounds.low)
        largest = ((reach @ np.abs(self._whitening)) ** 2).sum()
        return bool(self._whitening.shape[1] * largest > TOLERATED_BIAS**2)

    def factors(self, covariates: Array) -> tuple[Array, Array]:
        """Return `leave_out` of rows with these centred `covariates`."""
        basis = self._whitening.T @ covariates
        kept = np.maximum(1 - np.einsum("ji,ji->i", basis, basis), 1e-9)
        return leave_out(kept / (1 - len(basis) / self._n_rows))

    def settle(self, leverages: "Leverages") -> None:
        """Leave each row out of its own fit if `evening_factors` would."""
        if leverages.squares - leverages.largest > TOLERATED_BIAS**2:
            self._sums, self.leaves_out = leverages.sums, True

    def estimand(self, relative: bool) -> Estimand:
        # Each quantity has its overall ratio times the denominator taken from it, as in `TotalsComparison`.
        values = self._linearized([[0, 1], [0, 1]])
        pattern = self._linearized([[0, 0], [1, 0]])
        dose = self._linearized([[0, -1], [0, 0]]) if relative else pattern
        size, level = self.sizes.sum() / self._n_rows, np.abs(self._means[:, -1]).max()
        noise, dose_size = RELATIVE_TOLERANCE * self._spread(values) + 4 * _EPSILON * level, self._spread(dose) / size
        values, pattern, dose = map(self._residual, (values, pattern, dose))
        values *= self._spread(values) > noise
        attenuation, derivative = self._contrast(pattern), self._contrast(dose)
        usable = (abs(derivative) if relative else derivative) > 1e-9 * dose_size
        origin = self._contrast(values) / derivative if usable else 0.0
        forms = np.array([values - origin * dose, dose, dose - derivative / max(attenuation, 1e-9) * pattern])
        forms[2] *= relative
        predicted = -forms[0] * (np.arange(forms.shape[2]) < len(self.centre))
        errors, predictions = self._about_arm_means(forms[0]), self._about_arm_means(predicted)
        products, squares = self._products(predictions, errors), self._products(predictions, predictions)
        predicts = squares > 1e-18 * self._products(errors, errors)
        return Estimand(
            estimate=origin if usable else np.nan,
            origin=origin,
            derivative=derivative,
            attenuation=attenuation,
            forms=forms,
            offsets=np.array([self._offset(form) for form in forms]),
            means=np.array([self._arm_means(form) for form in forms]),
            predicted_means=self._arm_means(predicted),
            change=float(np.ptp(products / squares)) if predicts.all() and squares.all() else 0.0,
            noise=noise / size,
            dose_size=dose_size or 1.0,
        )

    def _linearized(self, coefficients: list[list[int]]) -> Array:
        """Return the form with these coefficients of the denominator and the numerator, less its overall ratio."""
        form = np.zeros_like(self._means)
        form[:, -2:] = coefficients
        form[:, -2] -= self.counts @ (form * self._means).sum(axis=1) / self.sizes.sum()
        return form

    def _residual(self, form: Array) -> Array:
        """Subtract the regression on the covariates from a form whose overall mean is 0."""
        products = np.einsum("aij,aj->i", self._scatters, form)
        products += (self.counts * (form * self._means).sum(axis=1)) @ self._means
        return form - np.append(self._whitening @ (products[:-2] @ self._whitening), [0, 0])

    def _products(self, first: Array, second: Array) -> Array:
        """Each arm's sum of the product of two forms."""
        between = self.counts * (first * self._means).sum(axis=1) * (second * self._means).sum(axis=1)
        return np.einsum("ai,aij,aj->a", first, self._scatters, second) + between

    def _spread(self, form: Array) -> float:
        return float(np.sqrt(max(self._products(form, form).sum(), 0) / self._n_rows))

    def _offset(self, form: Array) -> float:
        """The overall mean of a form's values, which the factors may have moved from 0."""
        return float((form * self._sums).sum() / self._n_rows)

    def _arm_means(self, form: Array) -> Array:
        return ((form * self._sums).sum(axis=1) - self.counts * self._offset(form)) / self.sizes

    def _contrast(self, form: Array) -> float:
        return float(self._arm_means(form) @ [-1, 1])

    def _about_arm_means(self, form: Array) -> Array:
        centred = form.copy()
        centred[:, -2] -= self._arm_means(form)
        return centred


class Leverages(NamedTuple):
    """The sum and the largest of the rows' c**2, as in `leave_out`, and each arm's sum of z times the factors."""

    squares: float
    largest: float
    sums: Array

    def merge(self, other: "Leverages") -> "Leverages":
        return Leverages(self.squares + other.squares, max(self.largest, other.largest), self.sums + other.sums)


def sum_leverages(chunks: Iterator[Chunk], _: None, regressions: dict[tuple[int, int], Regression]) -> dict:
    """The pass that only uneven covariates need, such as rare categories."""
    found: dict = {}
    for chunk in chunks:
        for arm in sorted({arm for regression in regressions.values() for arm in regression.arms}):
            covariates, metrics = chunk.in_arm(arm)[1:]
            own = {key: one for key, one in regressions.items() if arm in one.arms}
            found = merge(
                found, {key: _leverages(one, arm, covariates, metrics[one.metric]) for key, one in own.items()}
            )
    return found


def _leverages(regression: Regression, arm: int, covariates: Array, metric: Metric) -> Leverages:
    present = ~np.isnan(metric.values)
    centred, (values, denominators) = covariates[:, present] - regression.centre[:, None], metric.take(present)
    factors, squares = regression.factors(centred)
    sums = np.zeros((2, len(centred) + 2))
    size = factors.sum() if denominators is None else factors @ denominators
    sums[regression.arms.index(arm)] = np.append(centred @ factors, [size, factors @ values])
    return Leverages(squares.sum(), squares.max(initial=0.0), sums)
