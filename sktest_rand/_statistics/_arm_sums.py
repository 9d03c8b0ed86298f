"""Sums of products of per-unit factors over each arm, with every distinct product summed once."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from .._engine import ByClass, Draws, Product, totals_of
from .._typing import Array

#: One value for each randomized unit or each draw, or a float where they are all the same.
Factor: TypeAlias = Array | float
Weight: TypeAlias = ByClass | float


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
