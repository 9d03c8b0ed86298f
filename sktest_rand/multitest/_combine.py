"""Combine nearly independent p-values into one."""

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from .._inputs import as_numbers, as_vector, check_choice, check_integer, check_lengths, show
from .._typing import Array

METHODS = ("weighted_z", "fisher", "bonferroni")
_ENUMERATION_LIMIT = 50_000


def check_p_values(p_values: Any) -> Array:
    values = as_numbers(as_vector(p_values, "p_values"), "p_values")
    if not len(values):
        raise ValueError("`p_values` is empty.")
    if (bad := ~((values >= 0) & (values <= 1))).any():
        raise ValueError(f"`p_values` must lie between 0 and 1, but row {bad.argmax()} is {show(values[bad][0])}.")
    return values


def check_weights(weights: Any, n_tests: int, method: str) -> Array:
    if weights is None:
        return np.ones(n_tests)
    if method == "fisher":
        raise ValueError("Fisher's combination takes no `weights`; use 'weighted_z'.")
    values = as_numbers(as_vector(weights, "weights"), "weights")
    check_lengths(p_values=n_tests, weights=len(values))
    if (bad := ~(np.isfinite(values) & (values > 0))).any():
        raise ValueError(f"`weights` must be positive and finite, but row {bad.argmax()} is {show(values[bad][0])}.")
    return values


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

    def _round(self, scores: Array, weights: Any) -> Array:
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

    def _sum(self, p_values: Any) -> int:
        ranks = np.clip(np.ceil(np.asarray(p_values) * self._sizes - 1e-7), 1, self._sizes)
        return int(self._round(self._raw_scores(ranks, self._sizes), self._weights).sum())

    def statistic(self, p_values: Any) -> float:
        return self._sum(p_values) * self._step

    def p_value(self, p_values: Any) -> float:
        sums, tails = self._law
        slack = len(self._sizes) if self._listed else 0  # Sums that differ only by rounding are ties.
        return float(np.clip(tails[np.searchsorted(sums, self._sum(p_values) - slack)], 1e-300, 1))

    def quantiles(self, n: int) -> Array:
        sums, tails = self._law
        return sums[np.searchsorted(-tails, -(np.arange(n, 0, -1) - 0.5) / n, "right") - 1] * self._step


def combine_p_values(
    p_values: Any, method: str = "fisher", *, weights: Any = None, grid_sizes: Sequence[int] | None = None
) -> float:
    """Test that all the nulls hold, from one-sided p-values that point the same way.

    "fisher" and "weighted_z" need p-values that are independent, or that come from a sequence of tests each of
    which conditions on all the randomness that the earlier ones used (Zhang and Zhao, "Multiple conditional
    randomization tests"). "bonferroni" holds under any dependence.

    Parameters
    ----------
    p_values : array-like of shape (n_tests,)
    method : {"fisher", "weighted_z", "bonferroni"}, default="fisher"
    weights : array-like of shape (n_tests,), optional
        Positive weights that do not depend on the assignment. Not for "fisher".
    grid_sizes : sequence of int, optional
        For each test, its number of equally likely assignments, or `n_resamples + 1` if it sampled them. The
        combination is then calibrated on those grids. That gains power in small experiments, and keeps one
        p-value of 1 from erasing the rest of a weighted Z.

    Examples
    --------
    >>> from sktest_rand.multitest import combine_p_values
    >>> round(combine_p_values([0.01, 0.2]), 4)
    0.0144
    >>> combine_p_values([0.1, 0.1], grid_sizes=[10, 10])
    0.01
    """
    check_choice(method, "method", METHODS)
    values = check_p_values(p_values)
    weights = check_weights(weights, len(values), method)
    if method == "bonferroni":
        return float(min(1.0, (values * weights.sum() / weights).min()))
    if grid_sizes is not None:
        check_lengths(p_values=len(values), grid_sizes=len(grid_sizes))
        sizes = [check_integer(size, "grid_sizes", 1) for size in grid_sizes]
        if max(sizes) > 10**7:
            raise ValueError(
                "A grid size is above the limit of 10,000,000. Leave `grid_sizes` out for such fine grids."
            )
        return GridCombination(method, weights, sizes).p_value(values)
    if method == "fisher":
        with np.errstate(divide="ignore"):
            return float(chdtrc(2 * len(values), -2 * np.log(values).sum()))
    return 0.0 if (values == 0).any() else float(ndtr(weights @ ndtri(values) / np.linalg.norm(weights)))
