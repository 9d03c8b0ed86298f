"""Sums of products of per-unit factors over each arm, with every distinct product summed once."""

import math
from collections.abc import Hashable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from .._engine import Draws
from .._typing import Array

Factor = Any  # A float, or an array with one value per randomized unit.


def compact(values: Array) -> Factor:
    """Return a constant array as a number, so that it costs no column in the engine."""
    return float(values[0]) if (values == values[0]).all() else values


def _constant_square(values: Array) -> bool:
    """True of the centred assignment when the arms are equal."""
    return abs(values[0]) == abs(values[-1]) and bool((np.abs(values) == abs(values[0])).all())


class ArmSums:
    """Holds `sums[key]`, for each term `key: (arm, factor, ...)`, under every assignment of a two-arm law."""

    def __init__(self, draws: Draws, terms: Mapping[Hashable, tuple[Any, ...]]) -> None:
        products: dict[tuple[int, ...], list[Array]] = {}
        self._terms = {}
        for key, (arm, *factors) in terms.items():
            arrays = [factor for factor in factors if isinstance(factor, np.ndarray)]
            if len(arrays) == 2 and arrays[0] is arrays[1] and _constant_square(arrays[0]):
                factors.append(float(arrays[0][0]) ** 2)
                arrays = []
            name = tuple(sorted(map(id, arrays)))
            products[name] = arrays
            self._terms[key] = arm, name, math.prod(f for f in factors if not isinstance(f, np.ndarray))
        self._totals: dict[tuple[int, ...], float] = {}
        self._treated: dict[tuple[int, ...], Any] = {}
        if () in products and draws.law.strata is not None:  # The number treated is the same in every draw.
            del products[()]
            self._totals[()], self._treated[()] = draws.law.n_units, float(draws.observed.sum())

        def column(name: tuple[int, ...]) -> Array:
            values = reduce(np.multiply, products[name]) if name else np.ones(draws.law.n_units)
            self._totals[name] = float(values.sum())
            return values

        sums = draws.treated_sums(map(column, products), len(products))
        self._treated.update(zip(products, sums, strict=True))

    def __getitem__(self, key: Hashable) -> Any:
        arm, name, constant = self._terms[key]
        return constant * (self._treated[name] if arm else self._totals[name] - self._treated[name])
