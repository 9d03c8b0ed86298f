"""Scores for the randomized units, described by their factors so that they need not all be held at once."""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._runtime import sum_by
from .._typing import Array


class ByClass(NamedTuple):
    """One of the `values` for each unit, chosen by its code. It must be the same for units that can swap arms."""

    values: Array
    codes: Array

    def of(self, units: Array | slice) -> Array:
        return self.values[self.codes[units]]


class Product(NamedTuple):
    """A score for each unit: the product of its entries in the `factors`, times any `weights`."""

    factors: tuple[Array, ...]
    weights: ByClass | None = None

    @classmethod
    def each(cls, scores: Iterable["Array | Product"]) -> list["Product"]:
        return [score if isinstance(score, Product) else cls((score,)) for score in scores]

    @property
    def key(self) -> tuple[int, ...]:
        """Products of the very same arrays have equal keys, whatever their weights are."""
        return tuple(sorted(map(id, self.factors)))

    def values(self, n_units: int) -> Array:
        factors = [*self.factors] + ([] if self.weights is None else [self.weights.of(slice(None))])
        return reduce(np.multiply, factors) if factors else np.ones(n_units)


def totals_of(products: Sequence[Product], n_units: int) -> Array:
    """Sum each product over all units."""
    totals, by_class = np.empty(len(products)), {}
    for at, product in enumerate(products):
        if (weights := product.weights) is None:
            factors = product.factors
            totals[at] = np.einsum(",".join("u" * len(factors)) + "->", *factors) if factors else n_units
            continue
        if product.key not in by_class:
            by_class[product.key] = sum_by(weights.codes, len(weights.values), product.factors)[0]
        totals[at] = weights.values @ by_class[product.key]
    return totals
