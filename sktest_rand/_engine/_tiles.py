"""Draw a very large two-arm experiment a tile at a time, so that the bits in hand stay in cache."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .._runtime import child_seed
from .._typing import Array
from ._bits import Layout, choose_coin
from ._counted import hypergeometric
from ._draw_kernels import pool_bits
from ._laws import Independent, Law, Permutation

_FEWEST_UNITS, _TILE_UNITS = 2**20, 2**17
_GROUP = 1280  # Draws whose counts come from one random stream, however the chunks are cut.


class Tiles:
    """Small blocks and coins are grouped into tiles. A huge block is cut into several, whose counts are drawn first."""

    def __init__(self, law: Law, observed: Array) -> None:
        self._samplers: list[Callable[[int, int, int], Iterator[Array]]] = []
        positions, n_words = np.empty(law.n_units, np.int64), 0
        for units, layout, sampler in _parts(law, observed):
            positions[units], n_words = 64 * n_words + layout.positions, n_words + layout.n_words
            self._samplers.append(sampler)
        self.layout = Layout(positions, n_words)

    @staticmethod
    def suit(law: Law) -> bool:
        return isinstance(law, Permutation | Independent) and law.n_arms == 2 and law.n_units > _FEWEST_UNITS

    def __call__(self, seed: int, start: int, n_draws: int) -> Iterator[Array]:
        """Yield the bits of each tile in turn."""
        for part, sampler in enumerate(self._samplers):
            yield from sampler(child_seed(seed, "part", part), start, n_draws)

    def draw_bits(self, seed: int, start: int, n_draws: int) -> Array:
        return np.concatenate(list(self(seed, start, n_draws)))


def _parts(law: Law, observed: Array) -> Iterator[tuple[Array, Layout, Callable[[int, int, int], Iterator[Array]]]]:
    if law.strata is None:
        for units in np.array_split(np.arange(law.n_units), -(-law.n_units // _TILE_UNITS)):
            yield units, (part := Independent(law.probabilities[units])).layout, partial(_whole, part)
        return
    sizes = np.bincount(law.strata)
    ends, huge = np.cumsum(sizes), sizes > _TILE_UNITS
    cuts = ends[:-1][huge[:-1] | huge[1:] | (np.diff(ends // _TILE_UNITS) > 0)]
    for units in np.split(np.argsort(law.strata, kind="stable"), cuts):
        if huge[law.strata[units[0]]]:
            yield units, Layout.in_order(len(units)), partial(_in_pools, len(units), int(observed[units].sum()))
        else:
            blocks = Permutation(observed[units], law.strata[units] - law.strata[units[0]], 2)
            yield units, blocks.layout, partial(_whole, blocks)


def _whole(law: Law, seed: int, start: int, n_draws: int) -> Iterator[Array]:
    yield law.draw_bits(seed, start, n_draws)


def _in_pools(n_units: int, n_treated: int, seed: int, start: int, n_draws: int) -> Iterator[Array]:
    sizes = np.diff(np.arange(0, n_units, _TILE_UNITS), append=n_units)
    groups = range(start // _GROUP, (start + n_draws - 1) // _GROUP + 1)
    counts = np.vstack([hypergeometric(np.random.default_rng([seed, at]), sizes, n_treated, _GROUP) for at in groups])
    for tile, (size, own) in enumerate(zip(sizes, counts[start % _GROUP :][:n_draws].T, strict=True)):
        pool = np.array([[0, size, *choose_coin(size, round(size * n_treated / n_units))]])
        bits = np.empty(((size + 63) // 64, n_draws), np.uint64)
        yield pool_bits(child_seed(seed, tile), start, bits, pool, own[None].copy())
