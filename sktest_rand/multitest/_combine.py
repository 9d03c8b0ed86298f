"""Combine nearly independent p-values into one."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from .._data import as_numbers, as_vector, check_choice, check_integer, check_lengths, show
from .._inference import COMBINATIONS, GridCombination
from .._typing import Array, Values


def check_p_values(p_values: Values) -> Array:
    values = as_numbers(as_vector(p_values, "p_values"), "p_values")
    if not len(values):
        raise ValueError("`p_values` is empty.")
    if (bad := ~((values >= 0) & (values <= 1))).any():
        raise ValueError(f"`p_values` must lie between 0 and 1, but row {bad.argmax()} is {show(values[bad][0])}.")
    return values


def check_test_weights(weights: Values | None, n_tests: int, method: str) -> Array:
    if weights is None:
        return np.ones(n_tests)
    if method == "fisher":
        raise ValueError("Fisher's combination takes no `weights`; use 'weighted_z'.")
    values = as_numbers(as_vector(weights, "weights"), "weights")
    check_lengths(p_values=n_tests, weights=len(values))
    if (bad := ~(np.isfinite(values) & (values > 0))).any():
        raise ValueError(f"`weights` must be positive and finite, but row {bad.argmax()} is {show(values[bad][0])}.")
    return values


def combine_p_values(
    p_values: Values, method: str = "fisher", *, weights: Values | None = None, grid_sizes: Sequence[int] | None = None
) -> float:
    """Test that all the nulls are true, from one-sided p-values that point the same way.

    "fisher" and "weighted_z" need p-values that are independent, or that come from a sequence of tests each of
    which conditions on all the randomness that the earlier ones used (Zhang and Zhao, 2022). "bonferroni" is valid
    under any dependence.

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

    References
    ----------
    - Zhang and Zhao (2022), "Multiple conditional randomization tests".

    Examples
    --------
    >>> from sktest_rand.multitest import combine_p_values
    >>> round(combine_p_values([0.01, 0.2]), 4)
    0.0144
    >>> combine_p_values([0.1, 0.1], grid_sizes=[10, 10])
    0.01
    """
    check_choice(method, "method", COMBINATIONS)
    values = check_p_values(p_values)
    weights = check_test_weights(weights, len(values), method)
    if method == "bonferroni":
        return float(min(1.0, (values * weights.sum() / weights).min()))
    if grid_sizes is not None:
        check_lengths(p_values=len(values), grid_sizes=len(grid_sizes))
        sizes = [check_integer(size, "grid_sizes", 1) for size in grid_sizes]
        if max(sizes) > 10**7:
            raise ValueError(
                "A grid size is above the limit of 10,000,000. Leave `grid_sizes` out for p-values on so fine a grid, "
                "which are practically continuous."
            )
        return GridCombination(method, weights, sizes).p_value(values)
    if method == "fisher":
        with np.errstate(divide="ignore"):
            return float(chdtrc(2 * len(values), -2 * np.log(values).sum()))
    return 0.0 if (values == 0).any() else float(ndtr(weights @ ndtri(values) / np.linalg.norm(weights)))
