"""The weighted difference between two arms, with its variance, for any two-arm law."""

from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from itertools import combinations_with_replacement as pairs
from typing import Any

import numpy as np

from .._engine import Draws, Ratio
from .._typing import Array
from ._arm_sums import ArmSums, Factor, compact
from ._blocks import lopsided
from ._sides import Sides, unequal_chances

_EMPTY = 0.5  # Every weight is at least 1, so a weighted count below this is rounding error.


class Contrast:
    """Compares the rows in `units` (the randomized unit of each row) between arm 1 and arm 0.

    Each arm's mean weights a row by its `row_weights` over its chance of being in that arm (Hajek's estimator). With
    `covariates` it is the intercept of a weighted regression within the arm (Lin's estimator). A draw that
    leaves an arm without rows has contrast 0.

    If `studentize`, the contrast is divided by a conservative standard error. In blocks, that needs each unit to be
    of one size: a unit's total is then taken from its block's mean total, and it counts as one of the mean size.
    """

    def __init__(
        self,
        draws: Draws,
        units: Array,
        covariates: Array | None = None,
        row_weights: Array | None = None,
        studentize: bool = False,
    ) -> None:
        self.draws, self.units = draws, units
        self.row_weights = None if row_weights is None else row_weights / row_weights.min()
        p = draws.probabilities[:, 1]
        random = (p > 0) & (p < 1)
        self.weights = [compact(random / np.where(random, chance, 1)) for chance in (1 - p, p)]
        if np.array_equal(*self.weights):
            self.weights[0] = self.weights[1]
        self.sizes = np.bincount(units, self.row_weights, draws.law.n_units).astype(float)
        strata = draws.law.strata
        self.evened = studentize and strata is not None and strata.any() and lopsided(self.sizes, strata)
        if self.evened:
            self.sizes = self._block_means(self.sizes)
        self._regressors = [compact(self.sizes)]
        self._regressors += [] if covariates is None else [self.totals(column) for column in covariates.T]
        self._inverse_sizes = compact(1 / np.where(self.sizes > 0, self.sizes, 1))
        self.treated = draws.observed[units].astype(float)
        self.studentized = studentize and self._variance_weights is not None

    @staticmethod
    def blocks(draws: Draws, units: Array) -> Array | None:
        """The block of each row, or None where there are none."""
        strata = draws.law.strata
        return strata[units] if strata is not None and strata.any() else None

    def _block_means(self, values: Array) -> Array:
        strata = self.draws.law.strata
        assert strata is not None
        return (np.bincount(strata, values) / np.bincount(strata))[strata]

    def totals(self, values: Array) -> Array:
        """Each randomized unit's weighted sum of its rows."""
        totals = np.bincount(
            self.units, values if self.row_weights is None else values * self.row_weights, len(self.sizes)
        )
        return totals - self._block_means(totals) if self.evened else totals

    @cached_property
    def coefficients(self) -> Array:
        """What each unit's total is multiplied by in the observed contrast; NaN if an arm has no rows."""
        arms = self.draws.observed
        weights = np.where(arms, *self.weights[::-1])
        counts = np.bincount(arms, weights * self.sizes, 2)
        return weights * (np.array([-1, 1]) / np.where(counts > _EMPTY, counts, np.nan))[arms]

    def observed(self, values: Array) -> float:
        """The observed difference in weighted means."""
        return float(self.coefficients @ self.totals(values))

    def observed_variance(self, residuals: Array) -> float | None:
        """The variance of `observed`, from residuals that differ by nothing between the arms."""
        if self._variance_weights is None:
            return None
        arms = self.draws.observed
        factors = (
            np.where(arms, *self._variance_weights[::-1]) / np.maximum(np.where(arms, *self.weights[::-1]), 1) ** 2
        )
        return float(factors @ (self.coefficients * self.totals(residuals)) ** 2)

    def sides(self, outcomes: Array) -> Sides:
        """The rows, with the weights that they have in their arms' means."""
        weights = np.where(self.draws.observed, *self.weights[::-1])[self.units]
        weights = weights if self.row_weights is None else weights * self.row_weights
        return Sides(outcomes, self.treated == 1, weights, self.units, self._bottleneck)

    @cached_property
    def _bottleneck(self) -> tuple[int, float] | None:
        if not isinstance(self.weights[1], np.ndarray):
            return None
        return unequal_chances(1 / self.weights[1][(self.sizes > 0) & (self.weights[1] > 0)])

    @cached_property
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
    ) -> Iterator[Ratio]:
        """Yield the statistic of each `outcome - shift * slope` as a function of the shift, from one pass."""
        variance_weights = self._variance_weights if self.studentized else None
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
