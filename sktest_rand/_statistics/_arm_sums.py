"""Sums of products of per-unit factors over each arm, with every distinct product summed once."""

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple, TypeAlias

import numpy as np

from .._engine import Draws
from .._typing import Array

#: One value for each randomized unit or each draw, or a float where they are all the same.
Factor: TypeAlias = Array | float


def compact(values: Array) -> Factor:
    """Return a constant array as a number, so that it costs no column in the engine."""
    return float(values[0]) if (values == values[0]).all() else values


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
        self._products: dict[tuple[int, ...], list[Array]] = {}

    def request(self, arm: int, *factors: Factor) -> ArmSum:
        arrays = [factor for factor in factors if isinstance(factor, np.ndarray)]
        constant = math.prod(factor for factor in factors if not isinstance(factor, np.ndarray))
        if len(arrays) == 2 and arrays[0] is arrays[1] and _constant_square(arrays[0]):
            constant, arrays = constant * float(arrays[0][0]) ** 2, []
        product = tuple(sorted(map(id, arrays)))
        self._products[product] = arrays
        return ArmSum(arm, product, constant)

    def compute(self) -> Callable[[ArmSum], Factor]:
        """Return a function that gives each requested sum under every assignment. Controls' sums are what is left."""
        draws, products = self._draws, dict(self._products)
        totals: dict[tuple[int, ...], float] = {}
        treated: dict[tuple[int, ...], Factor] = {}
        if () in products and draws.law.strata is not None:  # The number treated is the same in every draw.
            del products[()]
            totals[()], treated[()] = draws.law.n_units, float(draws.observed.sum())

        def column(product: tuple[int, ...]) -> Array:
            values = reduce(np.multiply, products[product]) if product else np.ones(draws.law.n_units)
            totals[product] = float(values.sum())
            return values

        treated.update(zip(products, draws.treated_sums(map(column, products), len(products)), strict=True))

        def value(wanted: ArmSum) -> Factor:
            over_treated = treated[wanted.product]
            return wanted.constant * (over_treated if wanted.arm else totals[wanted.product] - over_treated)

        return value
