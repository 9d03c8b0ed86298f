"""Functions of the covariates along which an effect may vary. They are built without the assignment."""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from .._typing import Array

_QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)
MAX_FEATURES = 60  # In each family.


def _standardize(columns: Array, sign: int) -> Array:
    """Centre and scale columns. For a one-sided test, use their positive and negative parts instead."""
    spread = columns.std(axis=0)
    varies = spread > 1e-9 * np.abs(columns).max(axis=0, initial=0.0)
    columns = (columns[:, varies] - columns[:, varies].mean(axis=0)) / spread[varies]
    return np.maximum(np.hstack([columns, -columns]), 0) if sign else columns


def _screen(columns: Array, energy: Array, most: int) -> Array:
    """Keep the columns along which the size of the residuals varies most, as it does where an effect does."""
    if columns.shape[1] <= most:
        return columns
    relevance = np.abs(energy @ columns) + np.abs(energy @ columns**2) / 2
    return columns[:, np.sort(np.argsort(-relevance, kind="stable")[:most])]


def feature_families(covariates: Array, energy: Array, sign: int, most: int = MAX_FEATURES) -> dict[str, Array]:
    """Return linear terms, thresholds and products of two, with at most `most` columns in each family."""
    energy = (energy - energy.mean()) * (np.ptp(energy) > 1e-9 * energy.max())
    base = _screen(_standardize(covariates, 0), energy, most)
    leading = _screen(base, energy, max(int(np.sqrt(2 * most + 0.25) - 0.5), 1)).T
    continuous = [len(np.unique(column)) > 2 for column in leading]
    steps = [
        column > cut + 1e-9
        for column in leading[continuous]
        for cut in np.unique(np.quantile(column, _QUANTILES, method="nearest"))
    ]
    pairs = combinations_with_replacement(range(len(leading)), 2)
    products = [leading[i] * leading[j] for i, j in pairs if i != j or continuous[i]]
    families: dict[str, Any] = {"linear": base.T, "threshold": steps, "product": products}
    built = {name: _standardize(np.array(columns, float).T, sign) for name, columns in families.items() if len(columns)}
    return {name: _screen(columns, energy, most) for name, columns in built.items() if columns.shape[1]}
