"""Scores for the randomized units, and their compiled sums under many draws."""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .._runtime import kernel, sum_by
from .._typing import Array
from ._bits import BitLayout

LANES = 4  # Scores summed in one vector instruction.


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

    @classmethod
    def take(cls, products: Sequence["Product"], units: Array) -> list["Product"]:
        """Return the products of some units. Those that shared a factor still do."""
        arrays = [array for one in products for array in (*one.factors, *(one.weights or ())[1:])]
        taken = {key: array[units] for key, array in {id(array): array for array in arrays}.items()}
        return [
            cls(tuple(taken[id(one)] for one in factors), weights and weights._replace(codes=taken[id(weights.codes)]))
            for factors, weights in products
        ]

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


def in_lanes(columns: Iterable[Array], n_columns: int, layout: BitLayout) -> Array:
    """Lay out columns of per-unit scores for `sum_bits`."""
    lanes = np.zeros((-(-n_columns // LANES), 64 * layout.n_words, LANES))
    for index, column in enumerate(columns):
        lanes[index // LANES, :, index % LANES][layout.positions] = column
    return lanes


def _rows(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    """View a C-ordered array with `LANES` columns as a pointer to vectors."""
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(data, ir.VectorType(ir.DoubleType(), LANES).as_pointer())


@intrinsic
def _add_rows(typing_context: Any, table: Any, target: Any, source: Any, scores: Any, unit: Any) -> Any:
    """table[target] = table[source] + scores[unit], as one vector operation, which Numba does not emit."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        entries = _rows(context, builder, signature.args[0], args[0])
        score = builder.gep(_rows(context, builder, signature.args[3], args[3]), [args[4]])
        entry = builder.load(builder.gep(entries, [args[2]]), align=8)
        builder.store(builder.fadd(entry, builder.load(score, align=8)), builder.gep(entries, [args[1]]), 8)
        return context.get_dummy_value()

    return types.void(table, types.int64, types.int64, scores, types.int64), generate


@intrinsic
def _add_word(typing_context: Any, sums: Any, draw: Any, table: Any, word: Any) -> Any:
    """Add to sums[draw] the eight table rows that the bytes of `word` select."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        entries, word = _rows(context, builder, signature.args[2], args[2]), args[3]
        terms = []
        for byte in range(8):
            value = builder.and_(builder.lshr(word, word.type(8 * byte)), word.type(255))
            terms.append(builder.load(builder.gep(entries, [builder.add(value, word.type(256 * byte))]), align=8))
        while len(terms) > 1:
            terms = [builder.fadd(a, b) for a, b in zip(terms[::2], terms[1::2], strict=True)]
        target = builder.gep(_rows(context, builder, signature.args[0], args[0]), [args[1]])
        builder.store(builder.fadd(builder.load(target, align=8), terms[0]), target, 8)
        return context.get_dummy_value()

    return types.void(sums, types.int64, table, types.uint64), generate


@kernel
def sum_bits(bits: Array, scores: Array) -> Array:
    """Sum `scores` (groups, 64 * words, LANES) over each draw's set bits, from tables of all 256 subset sums."""
    n_words, n_draws = bits.shape
    result = np.empty((len(scores) * LANES, n_draws))
    table = np.zeros((8 * 256, LANES))
    for group in range(len(scores)):
        sums, lanes = np.zeros((n_draws, LANES)), scores[group]
        for index in range(n_words):
            for unit in range(64):
                base, half = 256 * (unit >> 3), 1 << (unit & 7)
                for subset in range(base, base + half):
                    _add_rows(table, subset + half, subset, lanes, 64 * index + unit)
            words = bits[index]
            for draw in range(n_draws):
                _add_word(sums, draw, table, words[draw])
        for lane in range(LANES):
            for draw in range(n_draws):
                result[group * LANES + lane, draw] = sums[draw, lane]
    return result


@kernel
def sum_labels(rows: Array, scores: Array) -> Array:
    """Sum scores[unit, arm] over units, in tiles of units whose scores stay in cache."""
    n_draws, n_units = rows.shape
    n_scores = scores.shape[2]
    sums = np.zeros((n_draws, n_scores))
    tile = max(32, 16384 // (scores.shape[1] * n_scores))
    for first in range(0, n_units, tile):
        last = min(first + tile, n_units)
        for draw in range(n_draws):
            if n_scores == 1:
                total = 0.0
                for unit in range(first, last):
                    total += scores[unit, np.uint64(rows[draw, unit]), 0]
                sums[draw, 0] += total
            else:
                for unit in range(first, last):
                    arm = np.uint64(rows[draw, unit])
                    for score in range(n_scores):
                        sums[draw, score] += scores[unit, arm, score]
    return sums.T
