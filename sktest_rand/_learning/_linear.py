"""Least squares as a fixed linear map of the outcome, which is what lets one pass give a whole interval."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from .._inputs import FEWER_COVARIATES
from .._runtime import check_room
from .._typing import Array


def centre(values: Array, blocks: Array | None = None, weights: Array | None = None) -> Array:
    """Subtract each column's mean, within blocks if there are any."""
    values = values - (values.mean(axis=0) if weights is None else weights @ values / weights.sum())
    if blocks is None:
        return values
    if values.ndim == 1:
        totals = np.bincount(blocks, values if weights is None else weights * values)
        return values - (totals / np.maximum(np.bincount(blocks, weights), 1e-300))[blocks]
    for column in values.T:
        column[:] = centre(column, blocks, weights)
    return values


def whitening(scatter: Array, means: Array, n_rows: float) -> Array:
    """Return the matrix that takes centred covariates with this `scatter` to an orthonormal basis of their span."""
    spread = np.sqrt(np.diag(scatter))
    inverse = 1 / np.where(_varies(spread, means, n_rows), spread, np.inf)
    return inverse[:, None] * _independent(*np.linalg.eigh(scatter * np.outer(inverse, inverse)))[1]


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
        check_room(2 * matrix.nbytes, f"A regression on {matrix.shape[1]:,} encoded covariates", FEWER_COVARIATES)
        self._blocks, self._weights = blocks, None if weights is None else weights / weights.mean()
        self._roots = None if self._weights is None else np.sqrt(self._weights)
        self._means = np.average(matrix, axis=0, weights=weights) if matrix.shape[1] else np.empty(0)
        centred = centre(matrix, blocks, self._weights)
        if self._roots is not None:
            centred *= self._roots[:, None]
        spread = np.sqrt(np.einsum("ij,ij->j", centred, centred))
        varies = _varies(spread, self._means, len(matrix))
        if blocks is not None:
            varies &= spread > 1e-10 * np.sqrt(len(matrix)) * matrix.std(axis=0)
        inverse = np.where(varies, 1 / np.where(varies, spread, 1), 0.0)
        centred *= inverse
        if len(matrix) >= matrix.shape[1]:
            squares, directions = np.linalg.eigh(centred.T @ centred)
        else:
            _, singular, transposed = np.linalg.svd(centred, full_matrices=False)
            squares, directions = singular**2, transposed.T
        squares, directions = _independent(squares, directions)
        self._basis = centred @ directions
        self._to_slopes = inverse[:, None] * directions
        if budget is None:
            budget = (len(matrix) - (1 if blocks is None else np.count_nonzero(np.bincount(blocks)))) / 2
        self._shrinkage = None
        if len(squares) > budget:
            penalty = np.exp(brentq(lambda x: (squares / (squares + np.exp(x))).sum() - budget, -80, 40))
            self._shrinkage = squares / (squares + penalty)

    @property
    def rank(self) -> int:
        return self._basis.shape[1]

    @property
    def standardized(self) -> Array:
        """Uncorrelated columns of variance 1, by the weights, that span the centred covariates."""
        columns = self._basis * np.sqrt(len(self._basis))
        return columns if self._roots is None else columns / self._roots[:, None]

    def _coordinates(self, centred: Array) -> Array:
        centred = centred if self._roots is None else centred * self._roots
        coordinates = self._basis.T @ centred
        if self._shrinkage is not None:
            return (coordinates.T * self._shrinkage).T
        # One refinement restores the accuracy that the normal equations lose.
        return coordinates + self._basis.T @ (centred - self._basis @ coordinates)

    def residuals(self, values: Array) -> Array:
        values = centre(values, self._blocks, self._weights)
        if not self._basis.shape[1]:
            return values
        fitted = self._basis @ self._coordinates(values)
        return values - (fitted if self._roots is None else fitted / self._roots)

    def leverages(self, units: Array) -> Array:
        """The share of a shift in all of a unit's rows that the covariates would absorb, for each code in `units`.

        It is |sum of w q over the unit|**2 / (its total weight), for the basis q that is orthonormal by the weights w.
        """
        roots = 1.0 if self._roots is None else self._roots
        shrinkage = np.ones(self._basis.shape[1]) if self._shrinkage is None else self._shrinkage
        if np.bincount(units).max() == 1:  # Quicker, and the usual case.
            return np.bincount(units, np.einsum("ij,ij,j->i", self._basis, self._basis, shrinkage))
        absorbed = np.zeros(units.max() + 1)
        for column, share in zip(self._basis.T, shrinkage, strict=True):
            absorbed += share * np.bincount(units, roots * column) ** 2
        return absorbed / np.maximum(np.bincount(units, self._weights), 1e-300)

    def regression(self, target: Array) -> _Line:
        """Return the fitted function, for new rows."""
        mean = np.average(target, weights=self._weights)
        slopes = self._to_slopes @ self._coordinates(target - mean)
        return _Line(float(mean - self._means @ slopes), slopes)
