"""Features of the covariates, along which an effect may vary."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from .._typing import Array

_QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)
MAX_FEATURES = 60  # In each family.


def varies(columns: Array) -> Array:
    return columns.std(axis=0) > 1e-9 * np.abs(columns).max(axis=0, initial=0.0)


def thresholds(column: Array) -> Array:
    """A few values at which to cut a column that has more than two."""
    cuts = np.unique(np.quantile(column, _QUANTILES, method="nearest"))
    return cuts if len(np.unique(column)) > 2 else cuts[:0]


class _Scaling(NamedTuple):
    """Centres and scales the `usable` columns, and keeps some. With a `sign`, it has their two parts instead."""

    usable: Array
    means: Array
    spreads: Array
    sign: int
    kept: Array | slice

    @classmethod
    def fit_transform(cls, columns: Array, energy: Array, sign: int, most: int) -> tuple["_Scaling", Array]:
        used = columns[:, usable := varies(columns)]
        scaled = (scaling := cls(usable, used.mean(axis=0), used.std(axis=0), sign, slice(None)))(columns)
        return scaling._replace(kept=(kept := _screen(scaled, energy, most))), scaled[:, kept]

    def __call__(self, columns: Array) -> Array:
        columns = (columns[:, self.usable] - self.means) / self.spreads
        return (np.maximum(np.hstack([columns, -columns]), 0) if self.sign else columns)[:, self.kept]


def _screen(columns: Array, energy: Array, most: int) -> Array:
    """Choose the columns along which the size of the residuals varies most, as it does where an effect does."""
    if columns.shape[1] <= most:
        return np.arange(columns.shape[1])
    relevance = np.abs(energy @ columns) + np.abs(energy @ columns**2) / 2
    return np.sort(np.argsort(-relevance, kind="stable")[:most])


class Features:
    """Three families: linear terms, thresholds and products of two. `sign` is not 0 for a one-sided test."""

    def __init__(self, sign: int = 0) -> None:
        self._sign = sign

    def fit_transform(self, covariates: Array, energy: Array, most: int) -> dict[str, Array]:
        """Return at most `most` standardized columns in each family."""
        energy = (energy - energy.mean()) * (np.ptp(energy) > 1e-9 * energy.max())
        self._base, base = _Scaling.fit_transform(covariates, energy, 0, most)
        cuts = {j: thresholds(base[:, j]) for j in _screen(base, energy, max(int(np.sqrt(2 * most + 0.25) - 0.5), 1))}
        self._steps = [(j, cut) for j, own in cuts.items() for cut in own]
        self._pairs = [(i, j) for i, j in combinations_with_replacement(cuts, 2) if i != j or len(cuts[i])]
        found = {name: _Scaling.fit_transform(raw, energy, self._sign, most) for name, raw in self._raw(base).items()}
        self._scalings = {name: scaling for name, (scaling, columns) in found.items() if columns.shape[1]}
        return {name: found[name][1] for name in self._scalings}

    def transform(self, covariates: Array) -> dict[str, Array]:
        raw = self._raw(self._base(covariates))
        return {name: scaling(raw[name]) for name, scaling in self._scalings.items()}

    def _raw(self, base: Array) -> dict[str, Array]:
        steps = [base[:, j] > cut + 1e-9 for j, cut in self._steps]
        families = {
            "linear": list(base.T),
            "threshold": steps,
            "product": [base[:, i] * base[:, j] for i, j in self._pairs],
        }
        return {name: np.array(columns, float).T for name, columns in families.items() if columns}
