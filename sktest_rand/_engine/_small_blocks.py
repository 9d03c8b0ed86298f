"""Draw many small blocks by looking their arrangements up in tables."""

from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy.special import comb

from .._typing import Array
from ._draw_kernels import table_bits

LARGEST = 16
_TABLE_SIZE, _TABLE_BITS = 2**14, 32
_WORTH_TABLES = 512  # Units.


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
