"""Where each unit of a two-arm draw sits among the packed bits, and how blocks are laid out to fill them."""

import math
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import comb

from .._typing import Array
from ._samplers import table_bits

LARGEST = 16
_TABLE_SIZE, _TABLE_BITS = 2**14, 32
_WORTH_TABLES = 512  # Units.


class BitLayout(NamedTuple):
    """The bit that holds each unit, and the number of 64-bit words in a draw."""

    positions: Array
    n_words: int

    @classmethod
    def in_order(cls, n_units: int) -> "BitLayout":
        return cls(np.arange(n_units), (n_units + 63) // 64)

    @classmethod
    def side_by_side(cls, layouts: list["BitLayout"]) -> "BitLayout":
        """The layout of several draws' words, one after the other."""
        starts = np.cumsum([0, *(layout.n_words for layout in layouts)])
        positions = [layout.positions + 64 * start for layout, start in zip(layouts, starts, strict=False)]
        return cls(np.concatenate(positions), int(starts[-1]))

    def empty(self, n_draws: int) -> Array:
        """Allocated here, not in a kernel: NumPy asks for huge pages, which large chunks fill much faster."""
        return np.empty((self.n_words, n_draws), np.uint64)

    def pack(self, rows: Array) -> Array:
        spread = np.zeros((len(rows), 64 * self.n_words), np.uint8)
        spread[:, self.positions] = rows
        return np.ascontiguousarray(np.packbits(spread, axis=1, bitorder="little").view(np.uint64).T)

    def unpack(self, bits: Array) -> Array:
        spread = np.unpackbits(np.ascontiguousarray(bits.T).view(np.uint8), axis=1, bitorder="little")
        return spread.take(self.positions, axis=1).astype(np.int16)


@lru_cache(4096)
def choose_coin(size: int, n_treated: int) -> tuple[int, int]:
    """Choose the cheapest coin: each binary digit costs a random word, and each missed unit a few flips."""
    best, choice = np.inf, (0, 0)
    for digits in range(13):
        bias = min(int(n_treated / size * (1 << digits) + 0.5), (1 << digits) - 1)
        p = bias / (1 << digits)
        miss = p * size - n_treated
        surplus_share = max(p if miss > 0 else 1 - p, 1e-3)
        cost = digits * size / 64 + 3 * math.sqrt(miss**2 + 0.64 * size * p * (1 - p)) / surplus_share
        if cost < best:
            best, choice = cost, (bias, digits)
    return choice


def plan_blocks(sizes: Array, n_treated: Array) -> tuple[Array, int, int, Array]:
    """Lay blocks out for `permutation_bits`: each block's first bit, the words, the pairs, the other blocks."""
    paired = (sizes == 2) & (n_treated == 1)
    n_pairs, starts = int(paired.sum()), []
    bit = (2 * n_pairs + 63) // 64 * 64
    for size in sizes[~paired].tolist():
        if (bit & 63) + size > 64:
            bit = (bit + 63) // 64 * 64
        starts.append(bit)
        bit += size
    blocks, first = np.zeros((len(starts), 5), np.int64), 2 * np.cumsum(paired) - 2
    blocks[:, 0] = first[~paired] = starts
    blocks[:, 1], blocks[:, 2] = sizes[~paired], n_treated[~paired]
    for row in np.flatnonzero(blocks[:, 1] > 64):
        blocks[row, 3:] = choose_coin(*blocks[row, 1:3].tolist())
    return first, (bit + 63) // 64, n_pairs, blocks


def probability_planes(p: Array, layout: BitLayout) -> tuple[Array, Array, Array]:
    """For `bernoulli_bits`: each word's binary digits of `p`, how many of them count, and the units at 1."""
    planes = np.zeros((layout.n_words, 64), np.uint64)
    depths = np.zeros(layout.n_words, np.int64)
    rest = np.where(p < 1, p, 0.0)
    for digit in range(64):
        if not rest.any():
            break
        rest = 2 * rest
        planes[:, digit] = layout.pack((rest >= 1)[None])[:, 0]
        depths[planes[:, digit] > 0] = digit + 1
        rest -= rest >= 1
    return planes, depths, layout.pack((p >= 1)[None])[:, 0].copy()


@lru_cache(maxsize=512)
def _arrangements(size: int, n_treated: int, n_blocks: int) -> Array:
    """Every arrangement of `n_blocks` like blocks that lie side by side, as bits."""
    if n_blocks > 1:
        first, rest = _arrangements(size, n_treated, 1), _arrangements(size, n_treated, n_blocks - 1)
        return (rest[:, None] << np.uint32(size) | first).ravel()
    return np.array([sum(bits) for bits in combinations([1 << unit for unit in range(size)], n_treated)], np.uint32)


class SmallBlocks:
    """One uniform integer picks an arrangement for a whole run of like blocks. `blocks` are rows of `plan_blocks`."""

    def __init__(self, blocks: Array) -> None:
        bit, size, n_treated = blocks[:, :3].T
        at = np.arange(len(blocks))
        follows = (np.diff(size) == 0) & (np.diff(n_treated) == 0) & (np.diff(bit) == size[1:]) & (bit[1:] % 64 > 0)
        place_in_run = at - np.maximum.accumulate(np.where(np.append(False, follows), 0, at))
        most = np.minimum(np.log(_TABLE_SIZE) // np.log(np.maximum(comb(size, n_treated), 2)), _TABLE_BITS // size)
        first = np.flatnonzero(place_in_run % most == 0)
        shape = LARGEST + 1, LARGEST + 1, _TABLE_BITS + 1
        keys = np.ravel_multi_index((size[first], n_treated[first], np.diff(first, append=len(blocks))), shape)
        kinds, kind = np.unique(keys, return_inverse=True)
        tables = [_arrangements(*map(int, np.unravel_index(key, shape))) for key in kinds]
        lengths = np.array([len(table) for table in tables])
        self._table = np.concatenate(tables)
        self._runs = np.column_stack([bit[first], (np.cumsum(lengths) - lengths)[kind], lengths[kind]])

    @staticmethod
    def suit(blocks: Array) -> bool:
        return bool(blocks[blocks[:, 1] <= LARGEST, 1].sum() >= _WORTH_TABLES)

    def add_to(self, bits: Array, seed: int, start: int) -> Array:
        return table_bits(seed, start, bits, self._runs, self._table)
