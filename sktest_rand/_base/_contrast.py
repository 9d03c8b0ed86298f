"""The weighted difference between two arms, with its variance, for any two-arm law."""

from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from itertools import combinations_with_replacement as pairs
from typing import Any

import numpy as np

from .._engine import Draws, Ratio
from .._typing import Array
from ._arm_sums import ArmSums, Factor, compact

_EMPTY = 0.5  # Every weight is at least 1, so a weighted count below this is rounding error.


class Contrast:
    """Compares the rows in `units` (the randomized unit of each row) between arm 1 and arm 0.

    Each arm's mean weights a row by the inverse of its chance of being in that arm (Hajek's estimator). With
    `covariates` it is the intercept of a weighted regression within the arm (Lin's estimator). A draw that
    leaves an arm without rows has contrast 0.
    """

    def __init__(self, draws: Draws, units: Array, covariates: Array | None = None) -> None:
        self.draws, self.units = draws, units
        p = draws.probabilities[:, 1]
        random = (p > 0) & (p < 1)
        self.weights = [compact(random / np.where(random, chance, 1)) for chance in (1 - p, p)]
        if np.array_equal(*self.weights):
            self.weights[0] = self.weights[1]
        self.sizes = np.bincount(units, minlength=draws.law.n_units)
        self._regressors = [compact(self.sizes.astype(float))]
        self._regressors += [] if covariates is None else [self.totals(column) for column in covariates.T]
        self._inverse_sizes = compact(1 / np.maximum(self.sizes, 1))
        self.treated = draws.observed[units].astype(float)

    @staticmethod
    def blocks(draws: Draws, units: Array) -> Array | None:
        """The block of each row, or None where there are none."""
        strata = draws.law.strata
        return strata[units] if strata is not None and strata.any() else None

    def totals(self, values: Array) -> Array:
        return np.bincount(self.units, values, minlength=len(self.sizes))

    @cached_property
    def _estimator(self) -> Array | None:
        """The weight of each row in `observed`, or None if no block has rows in both arms."""
        blocks, arms = self.blocks(self.draws, self.units), self.draws.observed[self.units]
        cells = arms if blocks is None else 2 * blocks + arms
        weights = None
        if self.weights[0] is not self.weights[1] and any(isinstance(w, np.ndarray) for w in self.weights):
            weights = np.where(self.draws.observed, *self.weights[::-1])[self.units]
        n_cells = 2 if blocks is None else 2 * blocks.max() + 2
        rows = np.bincount(cells, minlength=n_cells).reshape(-1, 2)
        shares = rows.sum(axis=1, keepdims=True) * (rows > 0).all(axis=1, keepdims=True)
        if not shares.any():
            return None
        totals = rows if weights is None else np.bincount(cells, weights, n_cells).reshape(-1, 2)
        per_cell = shares / shares.sum() * [-1, 1] / np.maximum(totals, _EMPTY)
        return per_cell.ravel()[cells] * (1.0 if weights is None else weights)

    def observed(self, values: Array) -> float:
        """The observed difference in means; within blocks, averaged in proportion to their sizes."""
        return np.nan if self._estimator is None else float(self._estimator @ (values - values[0]))

    def _variance_weights(self) -> list[Factor] | None:
        """The weight of each squared residual in each arm, or None if the design leaves no variance estimate.

        Within a block, squared deviations from the block's mean, weighted like this, add up to a mix of
        Neyman's variance estimate and the squared deviation of the block's contrast. Both are conservative for
        the average effect. One block gives Welch's statistic, and pairs give the paired t.
        """
        strata = self.draws.law.strata
        if strata is None:
            squares = self.weights[1] ** 2
            return [squares if self.weights[0] is self.weights[1] else self.weights[0] ** 2, squares]
        size, treated = np.bincount(strata).astype(float), np.bincount(strata, self.draws.observed)
        n = np.array([size - treated, treated])
        spare = np.maximum(n - 1, 1)
        odds = (n[::-1] ** 2 / spare).sum(axis=0) / size**2
        mix = np.where((n > 1).all(axis=0), odds / (1 + odds), 1.0)
        factors = (1 - mix) * n / spare
        factors += (n == 1) * (size / np.maximum(n[::-1], 1)) ** 2 / np.maximum((n == 1).sum(axis=0), 1)
        rows = np.bincount(strata, self.sizes) * (n > 0).all(axis=0)
        kept = 1 - mix @ (rows / max(rows.sum(), 1)) ** 2
        if kept < 1e-9:
            return None
        result = [compact(self.weights[arm] ** 2 * factors[arm][strata] / kept) for arm in (0, 1)]
        return [result[1]] * 2 if np.array_equal(*result) else result

    def ratios(
        self,
        outcomes: Sequence[Array],
        slope: Array | None,
        origin: float,
        noises: Sequence[float],
        studentize: bool = False,
    ) -> Iterator[Ratio]:
        """Yield the statistic of each `outcome - shift * slope` as a function of the shift, from one pass."""
        variance_weights = self._variance_weights() if studentize else None
        r, q = self._regressors, len(self._regressors)
        columns: dict[Any, Factor] = {("x", j): r[j] for j in range(q)}
        columns |= {("y", k): self.totals(outcome) for k, outcome in enumerate(outcomes)}
        xs, shared = list(columns)[:q], []
        if slope is not None:
            columns["slope"], shared = self.totals(-slope), ["slope"]
        terms: dict[Hashable, tuple[Any, ...]] = {}
        for arm in (0, 1):
            for j in range(q):
                row = (r[j], self._inverse_sizes) if j else ()
                terms |= {(arm, j, name): (arm, self.weights[arm], *row, column) for name, column in columns.items()}
            for k in range(len(outcomes) if variance_weights else 0):
                assert variance_weights is not None
                for a, b in pairs([*xs, ("y", k), *shared], 2):
                    terms[arm, "v", a, b] = (arm, variance_weights[arm], columns[a], columns[b])
        sums = ArmSums(self.draws, terms)
        for k, noise in enumerate(noises):
            numerator, variance = self._combine(sums, xs, [("y", k), *shared], variance_weights is not None)
            scale = float(np.sqrt(numerator[0] ** 2 @ self.draws.weights / self.draws.weights.sum()))
            scale = scale if scale > noise else 0.0
            yield Ratio(numerator, variance, self.draws.weights, self.draws.exact, origin, noise, scale)

    def _combine(self, sums: ArmSums, xs: list[Any], ys: list[Any], studentize: bool) -> tuple[Array, Array | None]:
        shape = self.draws.weights.shape
        numerator = np.zeros((len(ys), *shape))
        variance = np.zeros((2 * len(ys) - 1, *shape)) if studentize else None
        defined = np.ones(shape, bool)
        for arm in (0, 1):
            count = sums[arm, 0, xs[0]]
            defined &= count > _EMPTY
            count = np.maximum(count, _EMPTY)
            fits = self._regress(sums, arm, xs, ys, count)
            for row, fit in zip(numerator, fits, strict=True):
                row += fit[0] if arm else -fit[0]
            if variance is None:
                continue
            gram = {(a, b): sums[arm, "v", a, b] for a, b in pairs(xs, 2)}
            cross = [[sums[arm, "v", x, y] for x in xs] for y in ys]
            # The weighted product of two residuals, y_i - fit_i . x and y_j - fit_j . x, expanded into sums.
            errors = [
                [
                    sum(gram[min(a, b), max(a, b)] * f for b, f in zip(xs, fit, strict=True)) - c
                    for a, c in zip(xs, row, strict=True)
                ]
                for fit, row in zip(fits, cross, strict=True)
            ]
            for i, j in pairs(range(len(ys)), 2):
                product = sums[arm, "v", ys[i], ys[j]]
                for m in range(len(xs)):
                    product = product + fits[i][m] * errors[j][m] - fits[j][m] * cross[i][m]
                variance[i + j] += product * ((1 + (i != j)) / count**2)
        if not defined.all():
            numerator *= defined
        return numerator, variance

    def _regress(self, sums: ArmSums, arm: int, xs: list[Any], ys: list[Any], count: Any) -> Any:
        """Return one arm's coefficients, indexed by outcome and regressor, under each assignment."""
        if len(xs) == 1:
            return [[sums[arm, 0, y] / count] for y in ys]
        system = np.empty((len(self.draws.weights), len(xs), len(xs) + len(ys)))
        for j in range(len(xs)):
            for m, name in enumerate(xs + ys):
                system[:, j, m] = sums[arm, j, name] / count
        system[:, 0, 0] = 1.0
        gram, targets = system[..., : len(xs)], system[..., len(xs) :]
        # Covariates have unit variance. Where an arm cannot identify every slope, take the smallest solution.
        singular = np.linalg.det(gram) < 1e-6
        targets[singular] = np.linalg.pinv(gram[singular], 1e-8, hermitian=True) @ targets[singular]
        gram[singular] = np.eye(len(xs))
        return np.linalg.solve(gram, targets).T
