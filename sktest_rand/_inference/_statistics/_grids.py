"""Combine p-values on the grids that randomization tests give them."""

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..._typing import Array, Values

COMBINATIONS = ("weighted_z", "fisher", "bonferroni")
_ENUMERATION_LIMIT = 50_000


class GridCombination:
    """Weighted Z or Fisher for p-values that each dominate a uniform on 1/m, 2/m, ..., 1, with m known.

    Each p-value is scored at the middle of its grid cell, so a p-value of 1 has a finite score. The sum is
    referred to its exact law under independent uniforms on those grids. With too many combinations to list,
    scores are rounded to a fine lattice, for the data and the law alike, and the law is a convolution.
    """

    def __init__(self, method: str, weights: Array, grid_sizes: Sequence[int]) -> None:
        self._method, self._sizes = method, np.array(grid_sizes, np.int64)
        self._weights = weights / np.linalg.norm(weights)
        self._listed = len(grid_sizes) == 1 or math.prod(grid_sizes) <= _ENUMERATION_LIMIT
        self._step = 1e-10 if self._listed else 0.005 if method == "weighted_z" else 0.025

    def _raw_scores(self, ranks: Array, sizes: Any) -> Array:
        middle = (ranks - 0.5) / sizes
        return -2 * np.log(middle) if self._method == "fisher" else -ndtri(middle)

    def _round(self, scores: Array, weights: Values) -> Array:
        return np.rint(scores * (1.0 if self._method == "fisher" else weights) / self._step).astype(np.int64)

    @cached_property
    def _law(self) -> tuple[Array, Array]:
        """The possible sums in increasing order, and the chance of a sum at least as large as each."""
        raw = {size: self._raw_scores(np.arange(1, size + 1), size) for size in set(self._sizes.tolist())}
        scores = [self._round(raw[size], weight) for size, weight in zip(self._sizes, self._weights, strict=True)]
        if self._listed:
            sums = np.sort(reduce(lambda a, b: np.add.outer(a, b).ravel(), scores))
            return sums, np.arange(len(sums), 0, -1) / len(sums)
        chances = reduce(np.convolve, (np.bincount(score - score[-1]) / len(score) for score in scores))
        return sum(score[-1] for score in scores) + np.arange(len(chances)), np.cumsum(chances[::-1])[::-1]

    def _sum(self, p_values: Values) -> int:
        ranks = np.clip(np.ceil(np.asarray(p_values) * self._sizes - 1e-7), 1, self._sizes)
        return int(self._round(self._raw_scores(ranks, self._sizes), self._weights).sum())

    def statistic(self, p_values: Values) -> float:
        return self._sum(p_values) * self._step

    def p_value(self, p_values: Values) -> float:
        sums, tails = self._law
        slack = len(self._sizes) if self._listed else 0  # Sums that differ only by rounding are ties.
        return float(np.clip(tails[np.searchsorted(sums, self._sum(p_values) - slack)], 1e-300, 1))

    def quantiles(self, n: int) -> Array:
        sums, tails = self._law
        return sums[np.searchsorted(-tails, -(np.arange(n, 0, -1) - 0.5) / n, "right") - 1] * self._step
