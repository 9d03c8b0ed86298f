"""Least squares as a fixed linear map of the outcome, which is what lets one pass give a whole interval."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.optimize import brentq

from .._data import FEWER_COVARIATES
from .._runtime import batches, check_room, lists_all, scatter, sum_by
from .._typing import Array


def centre(values: Array, blocks: Array | None = None, weights: Array | None = None) -> Array:
    """Subtract each column's mean, within blocks if there are any."""
    values = values - (values.mean(axis=0) if weights is None else weights @ values / weights.sum())
    if blocks is None:
        return values
    columns, factors = values.T if values.ndim > 1 else [values], () if weights is None else (weights,)
    sums = sum_by(blocks, blocks.max() + 1, factors, *((*factors, column) for column in columns))
    for column, means in zip(columns, sums[1:] / np.maximum(sums[0], 1e-300), strict=True):
        for rows in batches(len(column)):
            column[rows] -= means[blocks[rows]]
    return values


def whitening(products: Array, means: Array, n_rows: float) -> Array:
    """Return the matrix that takes centred covariates with these `products` to an orthonormal basis of their span."""
    spread = np.sqrt(np.diag(products))
    inverse = 1 / np.where(_varies(spread, means, n_rows), spread, np.inf)
    return inverse[:, None] * _independent(*np.linalg.eigh(products * np.outer(inverse, inverse)))[1]


def _varies(spread: Array, means: Array, n_rows: float) -> Array:
    return spread > 1e-13 * np.sqrt(n_rows) * np.abs(means) + 1e-150


def _independent(squares: Array, directions: Array) -> tuple[Array, Array]:
    """Drop the directions in which covariates are collinear, and scale the others by their spread."""
    keep = squares > 1e-11 * squares.max(initial=0.0)
    return squares[keep], directions[:, keep] / np.sqrt(squares[keep])


@dataclass(frozen=True)
class _Line:
    intercept: float
    slopes: Array

    def __call__(self, matrix: Array) -> Array:
        return self.intercept + matrix @ self.slopes


class LinearSmoother:
    """Regression on `matrix` and block means.

    It is ordinary least squares unless that would use more degrees of freedom than `budget`, by default half of
    them. Then a ridge penalty, chosen from `matrix` alone, holds it to that, so that it cannot absorb the effect.
    """

    def __init__(
        self, matrix: Array, blocks: Array | None = None, weights: Array | None = None, budget: float | None = None
    ) -> None:
        check_room(1.25 * matrix.nbytes, f"A regression on {matrix.shape[1]:,} encoded covariates", FEWER_COVARIATES)
        self._blocks, self._weights, self._mean_weight = blocks, weights, 1.0 if weights is None else weights.mean()
        self._means = matrix.mean(axis=0) if weights is None else weights @ matrix / weights.sum()
        #: Columns that span the centred covariates, and are orthonormal by the weights over their mean.
        self.basis, self._runs = centre(matrix, blocks, weights), batches(*matrix.shape)
        squares, self._to_slopes = self._principal_directions(matrix)
        self._turn_basis(self._to_slopes)
        if len(squares) and squares.min() < 1e-3 * squares.max():  # Restore the digits that the products lost.
            correction = np.linalg.inv(np.linalg.cholesky(self._products(self.basis))).T
            self._to_slopes = self._to_slopes @ correction
            self._turn_basis(correction)
        if budget is None:
            budget = (len(matrix) - (1 if blocks is None else np.count_nonzero(np.bincount(blocks)))) / 2
        self._shrinkage = np.ones(len(squares))
        if len(squares) > budget:
            penalty = np.exp(brentq(lambda x: (squares / (squares + np.exp(x))).sum() - budget, -80, 40))
            self._shrinkage = squares / (squares + penalty)

    def _principal_directions(self, matrix: Array) -> tuple[Array, Array]:
        """Return the sums of squares of the standardized covariates' components, and the map to those components."""
        centred, (n_rows, n_columns) = self.basis, matrix.shape
        products = self._products(centred) if n_rows >= n_columns else None
        if products is None:
            centred = centred * (1 if self._weights is None else np.sqrt(self._weights / self._mean_weight)[:, None])
        spread = np.linalg.norm(centred, axis=0) if products is None else np.sqrt(np.diag(products))
        varies = _varies(spread, self._means, n_rows)
        if self._blocks is not None:
            varies &= spread > 1e-11 * np.sqrt(n_rows) * np.ptp(matrix, axis=0)
        inverse = 1 / np.where(varies, spread, np.inf)
        if products is None:
            _, singular, transposed = np.linalg.svd(centred * inverse, full_matrices=False)
            squares, directions = _independent(singular**2, transposed.T)
        else:
            squares, directions = _independent(*np.linalg.eigh(inverse[:, None] * products * inverse))
        return squares, inverse[:, None] * directions

    def _turn_basis(self, directions: Array) -> None:
        for rows in self._runs:
            self.basis[rows, : directions.shape[1]] = (directions.T @ self.basis[rows].T).T
        self.basis = self.basis[:, : directions.shape[1]]

    def _products(self, values: Array) -> Array:
        """The weighted sums of products of the basis with `values`."""
        if self._weights is None:
            return self.basis.T @ values
        parts = (self.basis[rows].T @ (values[rows].T * self._weights[rows]).T for rows in self._runs)
        return reduce(np.add, parts) / self._mean_weight

    @property
    def rank(self) -> int:
        return self.basis.shape[1]

    @property
    def standardized(self) -> Array:
        """Uncorrelated columns of variance 1, by the weights, that span the centred covariates."""
        return self.basis * np.sqrt(len(self.basis))

    def _coordinates(self, centred: Array) -> Array:
        return (self._products(centred).T * self._shrinkage).T

    def residuals(self, values: Array) -> Array:
        values = centre(values, self._blocks, self._weights)
        coordinates = self._coordinates(values)
        for rows in self._runs if self.rank else ():
            values[rows] -= self.basis[rows] @ coordinates
        return values

    def leverages(self, units: Array) -> Array:
        """The share of a shift in all of a unit's rows that the covariates would absorb, for each code in `units`.

        It is |sum of w q over the unit|**2 / (its total weight), for the basis q that is orthonormal by the weights w.
        """
        n_units, weights = units.max() + 1, () if self._weights is None else (self._weights,)
        if lists_all(units, n_units):  # Quicker, and the usual case.
            absorbed = np.empty(n_units)
            for rows in self._runs:
                absorbed[rows] = self.basis[rows] ** 2 @ self._shrinkage * (weights[0][rows] if weights else 1)
        else:
            absorbed = np.zeros(n_units)
            for column, share in zip(self.basis.T, self._shrinkage, strict=True):
                absorbed += share * sum_by(units, n_units, (*weights, column))[0] ** 2
            absorbed /= np.maximum(scatter(self._weights, units, n_units), 1e-300)
        absorbed /= self._mean_weight
        return absorbed

    def regression(self, target: Array) -> _Line:
        """Return the fitted function, for new rows."""
        mean = np.average(target, weights=self._weights)
        slopes = self._to_slopes @ self._coordinates(target - mean)
        return _Line(float(mean - self._means @ slopes), slopes)
