"""One arm's weighted regression and the variance of its intercept, under every draw, from sums alone."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from itertools import combinations_with_replacement
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._draws import ByClass, Draws, Product, totals_of
from ..._runtime import check_memory
from ..._typing import Array

#: One value for each randomized unit or each draw, or a float where they are all the same.
Factor: TypeAlias = Array | float
Weight: TypeAlias = ByClass | float
#: Every weight is at least 1, so a weighted count below this is rounding error.
EMPTY = 0.5
_BATCH = 256  # Draws whose regressions are solved together, in cache.
_JITTER, _LEAST_PIVOT = 1e-11, 1e-6


def _constant_square(values: Array) -> bool:
    """True of the centred assignment when the arms are equal."""
    return abs(values[0]) == abs(values[-1]) and bool((np.abs(values) == abs(values[0])).all())


class ArmSum(NamedTuple):
    """A sum that was asked for: over `arm`, of `constant` times the `product` of some arrays, named by identity."""

    arm: int
    product: tuple[int, ...]
    constant: float


class ArmSums:
    """Collects the sums that statistics `request`, and computes them all in one pass over the draws."""

    def __init__(self, draws: Draws) -> None:
        self._draws = draws
        self._products: dict[tuple[int, ...], Product] = {}

    def request(self, arm: int, weight: Weight, *factors: Factor) -> ArmSum:
        arrays = tuple(factor for factor in factors if isinstance(factor, np.ndarray))
        constant = math.prod(factor for factor in (weight, *factors) if isinstance(factor, float))
        if len(arrays) == 2 and arrays[0] is arrays[1] and _constant_square(arrays[0]):
            constant, arrays = constant * float(arrays[0][0]) ** 2, ()
        product = Product(arrays, None if isinstance(weight, float) else weight)
        key = product.key if product.weights is None else (*product.key, id(weight))
        self._products[key] = product
        return ArmSum(arm, key, constant)

    def compute(self) -> "SumValues":
        """Compute every requested sum under every assignment."""
        draws = self._draws
        products = dict(zip(self._products, draws.reduce(list(self._products.values())), strict=True))
        totals = dict(zip(products, totals_of(list(products.values()), draws.law.n_units).tolist(), strict=True))
        if draws.law.strata is not None:  # The number treated is the same in every draw.
            products.pop((), None)
        rows = {product: at for at, product in enumerate(products)}
        return SumValues(rows, totals, float(np.count_nonzero(draws.observed)), draws.treated_sums(products.values()))


class SumValues(NamedTuple):
    """`treated[rows[product]]` is a product's sum over the treated. Controls' sums are what is left of its total."""

    rows: dict[tuple[int, ...], int]
    totals: dict[tuple[int, ...], float]
    n_treated: float
    treated: Array

    def __call__(self, wanted: ArmSum) -> Factor:
        over_treated = self.treated[self.rows[wanted.product]] if wanted.product in self.rows else self.n_treated
        return wanted.constant * (over_treated if wanted.arm else self.totals[wanted.product] - over_treated)

    def affine(self, wanted: ArmSum) -> tuple[int, float, float]:
        """Return the same as a row, an offset and a factor."""
        if wanted.product not in self.rows:
            return 0, float(self(wanted)), 0.0
        if wanted.arm:
            return self.rows[wanted.product], 0.0, wanted.constant
        return self.rows[wanted.product], wanted.constant * self.totals[wanted.product], -wanted.constant


def check_regression_size(n_covariates: int, draws: Draws) -> None:
    """A regression within each arm needs a sum for every two covariates, held for each unit and for each draw."""
    n_sums, n_units = (n_covariates + 3) * (n_covariates + 4) / 2, draws.law.n_units
    check_memory(
        8.0 * n_sums * max(2 * draws.n_draws, n_units),
        f"statistic='lin' with {n_covariates:,} encoded covariates, {n_units:,} units and {draws.n_draws:,} draws",
        "It sums the product of every pair of covariates. Use fewer covariates, or statistic='studentized', which "
        "takes any number.",
    )


class ArmMoments(NamedTuple):
    """The sums over one arm's randomized units that its regression needs.

    Each unit has regressors x, the first of which is its size n and the rest its covariates' totals, and responses y:
    the total of its residuals and, for an interval, that total's slope in the null effect. With weights w for the fit
    and v for the variance:

        design[j][k]           = sum w (x_j / n) x_k
        response[i][j]         = sum w (x_j / n) y_i
        design_squares[j][k]   = sum v x_j x_k
        cross[i][j]            = sum v x_j y_i
        response_squares[i][k] = sum v y_i y_k

    The last three are empty if no variance is wanted. `design_squares` is empty too if it is a multiple of `design`.
    """

    design: list[list[ArmSum]]
    response: list[list[ArmSum]]
    design_squares: list[list[ArmSum]]
    cross: list[list[ArmSum]]
    response_squares: list[list[ArmSum]]

    @classmethod
    def request(
        cls,
        sums: ArmSums,
        arm: int,
        *,
        x: Sequence[Factor],
        y: Sequence[Factor],
        product: Callable[[int, int], Sequence[Factor]],
        inverse_sizes: Factor,
        w: Weight,
        v: Weight | None,
    ) -> "ArmMoments":
        """`product(j, k)` gives the factors of the product of two columns, which are those of x and then of y."""
        by_size = [(), *((covariate, inverse_sizes) for covariate in x[1:])]
        of_x, of_y = range(len(x)), range(len(x), len(x) + len(y))

        def squares(first: range, second: range) -> list[list[ArmSum]]:
            return [] if v is None else [[sums.request(arm, v, *product(j, k)) for k in second] for j in first]

        lower = [[sums.request(arm, w, *own, column) for column in x[: j + 1]] for j, own in enumerate(by_size)]
        alike = len(x) > 1 and all(factor is None or isinstance(factor, float) for factor in (inverse_sizes, w, v))
        return cls(
            design=[[lower[max(j, k)][min(j, k)] for k in of_x] for j in of_x],
            response=[[sums.request(arm, w, *own, column) for own in by_size] for column in y],
            design_squares=[] if alike else squares(of_x, of_x),
            cross=squares(of_y, of_x),
            response_squares=squares(of_y, of_y),
        )


class ArmFit:
    """Solves design b = response. The intercept b[0] is Hajek's weighted mean or, with covariates, Lin's."""

    def __init__(self, moments: ArmMoments, value: SumValues) -> None:
        self._moments, self._value = moments, value
        count = value(moments.design[0][0])
        self.has_rows, self._count = count > EMPTY, np.maximum(count, EMPTY)
        if len(moments.design) == 1:
            self._coefficients = [[value(row[0]) / self._count] for row in moments.response]
        else:
            self._coefficients = self._regress()

    @property
    def intercepts(self) -> list[Array]:
        """One for each response."""
        return [coefficients[0] for coefficients in self._coefficients]

    def _regress(self) -> list[list[Array]]:
        rows, sums = self._moments.design + self._moments.response, self._value.treated
        index, offset, factor = np.array([[*map(self._value.affine, row)] for row in rows]).transpose(2, 0, 1).copy()
        index, counts, solutions = index.astype(np.int64), np.full(sums.shape[1], self._count), []
        for start in range(0, len(counts), _BATCH):
            systems = sums[:, start : start + _BATCH].T.copy().take(index, axis=1)
            systems *= factor
            systems += offset
            systems /= counts[start : start + _BATCH, None, None]
            systems[:, 0, 0] = 1.0
            solutions.append(solve_each(systems))
        return [list(coefficients) for coefficients in np.concatenate(solutions, axis=2)]

    def variance(self) -> Array:
        """Return the intercept's variance, sum v e**2 / (sum w n)**2, as a polynomial in the shift s of the effect.

        This is the sandwich estimate. The residual is e = e_0 + s e_1, where e_i = y_i - b_i . x, and

            sum v e_i e_k = response_squares[i][k] - b_k . cross[i] + b_i . (design_squares b_k - cross[k]).

        The last term is 0 if `design_squares` is a multiple of `design`.
        """
        moments, b = self._moments, self._coefficients
        cross = [[self._value(wanted) for wanted in row] for row in moments.cross]
        unexplained = [
            [
                _dot([self._value(wanted) for wanted in row], b[k]) - cross[k][j]
                for j, row in enumerate(moments.design_squares)
            ]
            for k in range(len(b))
        ]
        powers = [np.zeros(1)] * (2 * len(b) - 1)
        for i, k in combinations_with_replacement(range(len(b)), 2):
            product = self._value(moments.response_squares[i][k]) - _dot(cross[i], b[k])
            if moments.design_squares:
                product = product + _dot(unexplained[k], b[i])
            powers[i + k] = product * ((1 if i == k else 2) / self._count**2)
        return np.array(np.broadcast_arrays(*powers))


def solve_each(systems: Array) -> Array:
    """Solve normal equations whose diagonal is about 1, and return (right sides, unknowns, draws).

    `systems` is (draws, rows, unknowns): each draw's symmetric matrix, with its right sides as further rows. Where a
    draw cannot identify every slope, the smallest solution is taken.
    """
    n_draws, n_rows, k = systems.shape
    # The Cholesky factor of a matrix that is bordered by its right sides holds their forward substitution.
    bordered = np.zeros((n_draws, n_rows, n_rows))
    bordered[..., :k] = systems
    bordered[:, range(n_rows), range(n_rows)] += np.where(np.arange(n_rows) < k, _JITTER, 1e300)
    try:
        lower = np.linalg.cholesky(bordered).transpose(1, 2, 0)
    except np.linalg.LinAlgError:  # Rounding has made a singular matrix indefinite, even with the jitter.
        return _smallest_solutions(systems)
    solutions, pivots = lower[k:, :k].copy(), lower[range(k), range(k)]
    for j in reversed(range(k)):
        solutions[:, j] /= pivots[j]
        solutions[:, :j] -= solutions[:, j, None] * lower[j, :j]
    if (singular := pivots.min(axis=0) ** 2 < _LEAST_PIVOT).any():
        solutions[..., singular] = _smallest_solutions(systems[singular])
    return solutions


def _smallest_solutions(systems: Array) -> Array:
    k = systems.shape[2]
    return (systems[:, k:] @ np.linalg.pinv(systems[:, :k], 1e-8, hermitian=True)).transpose(1, 2, 0)


def _dot(first: Iterable[Factor], second: Iterable[Array]) -> Array:
    return reduce(np.add, (a * b for a, b in zip(first, second, strict=True)))
