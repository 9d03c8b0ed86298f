"""Predict outcomes from categories of many levels, in time and memory that grow with the rows alone.

A level's effect is its mean residual, shrunk toward 0 as in the best linear unbiased predictor (Robinson, "That BLUP is
a good thing: the estimation of random effects"). Each randomized unit is left out of its own level's mean, so the
prediction absorbs none of that unit's effect. Several categories and the line are fitted in turn, each to what the
others leave (Ghosh, Hastie and Owen, "Backfitting for large scale crossed random effects regressions").
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._data import Covariates
from .._typing import Array
from ._linear import LinearSmoother, centre

_MOST_SWEEPS, _SETTLED = 20, 1e-3


class _Category:
    """A cell is the rows that one unit has in one level. A negative code is a level of its own."""

    def __init__(self, codes: Array, units: Array, weights: Array | None) -> None:
        self.codes = codes = np.where(codes < 0, codes.max() + 1 + np.arange(len(codes)), codes)
        self._cells, keys = pd.factorize(codes * (units.max() + 1) + units)
        self._levels, self._weights = keys // (units.max() + 1), 1.0 if weights is None else weights
        self._sizes = np.bincount(self._cells, weights)
        self._others = self._of_others(self._sizes)
        #: The cells whose level has other units.
        self.shared = self._others > 1e-9 * self._sizes

    def _of_others(self, values: Array) -> Array:
        return np.bincount(self._levels, values)[self._levels] - values

    def predict(self, residuals: Array) -> Array:
        """The variances between and within levels come from comparing each cell with the rest of its level."""
        totals, shared = np.bincount(self._cells, self._weights * residuals), self.shared
        rest, sizes, others = self._of_others(totals)[shared], self._sizes[shared], self._others[shared]
        own, mean, predictions = totals[shared] / sizes, rest / others, np.zeros(len(totals))
        if (between := sizes @ (own * mean) / sizes.sum()) > 0:
            within = sizes @ (own - mean) ** 2 / (1 + sizes / others).sum()
            predictions[shared] = rest / (others + within / between)
        return predictions[self._cells]


class RandomEffects:
    """The `covariates`' columns of many levels. It is false if no level has rows of two `units`."""

    def __init__(self, covariates: Covariates, units: Array, blocks: Array | None, weights: Array | None) -> None:
        def usable(columns: Iterable[Array]) -> list[_Category]:
            return [one for codes in columns if (one := _Category(codes, units, weights)).shared.any()]

        self._regressors, self._weights = covariates.regressors, weights
        self._categories = usable(covariates.levels.values())
        self._within = [
            LinearSmoother(self._regressors, one.codes, weights) for one in self._categories if self._regressors.size
        ]
        # Blocks are only set aside here. Centring within them would let a unit's outcome into its own prediction.
        self._blocks = usable([blocks] if blocks is not None and self._categories else [])

    def __bool__(self) -> bool:
        return bool(self._categories)

    def predict(self, outcomes: Array, line: LinearSmoother | None) -> Array:
        """Return the sum of each row's effects, beside the `line` through the regressors."""
        first_line, columns = self._start(outcomes, line)
        parts, predictions = {column: np.zeros(len(outcomes)) for column in columns}, np.zeros(len(outcomes))
        for sweep in range(_MOST_SWEEPS):
            left = self._less_line(outcomes, predictions, line if sweep else first_line) - sum(parts.values())
            left = centre(left, None, self._weights)
            for column, part in parts.items():
                left += part
                part[:] = column.predict(left)
                left -= part
            before, predictions = predictions, np.sum([parts[column] for column in self._categories], axis=0)
            if np.std(predictions - before) <= _SETTLED * np.std(left):
                break
        return predictions

    def _start(self, outcomes: Array, line: LinearSmoother | None) -> tuple[LinearSmoother | None, list[_Category]]:
        """Backfitting can settle on a poor solution, so it starts from the slopes and the category that predict best.

        Slopes may be those within a category's levels. What nested categories share goes to the first of them.
        """
        errors = {}
        for slopes in [None] if line is None else [line, *self._within]:
            left = centre(self._less_line(outcomes, 0.0, slopes), None, self._weights)
            errors[slopes] = {one: np.std(left - one.predict(left)) for one in self._blocks + self._categories}
        best = min(errors, key=lambda slopes: min(errors[slopes].values()))
        return best, sorted(errors[best], key=errors[best].__getitem__)

    def _less_line(self, outcomes: Array, effects: Array | float, line: LinearSmoother | None) -> Array:
        return outcomes if line is None else outcomes - line.regression(outcomes - effects)(self._regressors)
