"""Adjust p-values to control the family-wise error rate or the false discovery rate."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from .._base import BaseTest
from .._data import check_choice
from .._draws import Null, smallest_p_value
from .._inference import COMBINATIONS, Result
from .._typing import Array, Values
from ._combine import check_p_values, check_test_weights, combine_p_values

_SUBSET_LIMIT = 12


def adjust_p_values(
    p_values: Values,
    method: str = "holm",
    *,
    combine: str = "fisher",
    weights: Values | None = None,
    grid_sizes: Sequence[int] | None = None,
) -> Array:
    """Return p-values that may each be compared with the level, with the error over all of them controlled.

    Parameters
    ----------
    p_values : array-like of shape (n_tests,)
    method : {"holm", "closed", "bh", "by"}, default="holm"
        "holm" is valid under any dependence. "closed" gives each null the largest combined p-value of any set
        that contains it, and needs what `combine` needs. These control the family-wise error. The false discovery
        rate is controlled by "bh" (Benjamini and Hochberg) for tests that are independent or positively dependent,
        and by "by" (Benjamini and Yekutieli) under any dependence.
    combine, weights, grid_sizes
        For "closed", as in `combine_p_values`. With `weights` or `grid_sizes` every set is visited, so there
        may be at most 12 p-values.

    References
    ----------
    - Benjamini and Hochberg (1995), "Controlling the false discovery rate: a practical and powerful approach to
      multiple testing".
    - Benjamini and Yekutieli (2001), "The control of the false discovery rate in multiple testing under dependency".
    - Holm (1979), "A simple sequentially rejective multiple test procedure".
    - Marcus, Peritz and Gabriel (1976), "On closed testing procedures with special reference to ordered analysis of
      variance".

    Examples
    --------
    >>> from sktest_rand.multitest import adjust_p_values
    >>> adjust_p_values([0.01, 0.04, 0.03]).round(2).tolist()
    [0.03, 0.06, 0.06]
    """
    check_choice(method, "method", ("holm", "closed", "bh", "by"))
    check_choice(combine, "combine", COMBINATIONS)
    values = check_p_values(p_values)
    n_tests, order, adjusted = len(values), np.argsort(values), values.copy()
    if method != "closed" and (weights is not None or grid_sizes is not None):
        name = "Holm's method" if method == "holm" else f"method={method!r}"
        raise ValueError(
            f"{name} takes no `weights` or `grid_sizes`; use method='closed', with combine='weighted_z' for weights."
        )
    if method in ("bh", "by"):
        return stats.false_discovery_control(values, method=method).reshape(-1)
    if method == "holm":
        adjusted[order] = np.minimum(1.0, np.maximum.accumulate(values[order] * np.arange(n_tests, 0, -1)))
        return adjusted
    sets: Any
    if weights is None and grid_sizes is None:
        # With a symmetric combination, a null's worst companions are the largest other p-values.
        sets = (np.append(order[i], order[j:]) for i in range(n_tests) for j in range(i + 1, n_tests))
    elif n_tests > _SUBSET_LIMIT:
        raise ValueError(
            f"Closed testing with `weights` or `grid_sizes` visits every subset, so the limit is {_SUBSET_LIMIT} "
            f"p-values; got {n_tests}. Leave them out."
        )
    else:
        sets = (list(s) for size in range(2, n_tests + 1) for s in itertools.combinations(range(n_tests), size))
        weights = None if weights is None else check_test_weights(weights, n_tests, combine)
    for members in sets:
        combined = combine_p_values(
            values[members],
            combine,
            weights=None if weights is None else weights[members],
            grid_sizes=None if grid_sizes is None else [grid_sizes[member] for member in members],
        )
        adjusted[members] = np.maximum(adjusted[members], combined)
    return adjusted


def shared_nulls(tests: Sequence[BaseTest], results: Sequence[Result]) -> list[Null] | None:
    """Return the results' nulls if all were computed on the same draws, which the design alone decides."""
    keys: list[Any] = [
        (result.significance.conditioning, getattr(test, "n_resamples", None), test.random_state)
        for test, result in zip(tests, results, strict=True)
    ]
    nulls = [null for result in results if (null := result.significance.null) is not None]
    if len(nulls) < len(results) or any(key != keys[0] for key in keys):
        return None
    # An outcome with nothing to compare has a p-value of 1 under every draw.
    like = max(nulls, key=lambda null: len(null.values))
    blank = Null(np.zeros(len(like.values)), like.weights, 0.0, like.alternative, like.exact)
    return [null if len(null.values) == len(like.values) else blank for null in nulls]


def _chance_below(smallest: Array, level: float, weights: Array) -> float:
    return min(1.0, max(level, float(weights @ (smallest <= level * (1 + 1e-10)) / weights.sum())))


def single_step(nulls: Sequence[Null]) -> tuple[Array, Null]:
    """Return each p-value's chance of being matched by the smallest of all, and the null of that smallest."""
    p_values = np.array([null.p_values() for null in nulls])
    smallest = p_values.min(axis=0)
    adjusted = np.array([_chance_below(smallest, null.p_value, null.weights) for null in nulls])
    joint, bonferroni = smallest_p_value(p_values, nulls[0]), len(nulls) * np.array([null.p_value for null in nulls])
    # Below the draws' floor, only Bonferroni's rule is known to hold.
    if any(null.bound is not None for null in nulls):
        adjusted = np.where(bonferroni < joint.floor, bonferroni, adjusted)
        joint = replace(joint, bound=lambda _: float(bonferroni.min()))
    return adjusted, joint


def step_down(nulls: Sequence[Null]) -> tuple[Array, Array]:
    """Westfall and Young's step-down: each p-value meets the smallest of itself and the larger ones.

    Also returns the smallest p-value of all under each draw.
    """
    raw = np.array([null.p_value for null in nulls])
    order, adjusted, smallest = np.argsort(raw, kind="stable"), np.empty(len(raw)), np.ones(len(nulls[0].values))
    for index in order[::-1]:
        smallest = np.minimum(smallest, nulls[index].p_values())
        adjusted[index] = _chance_below(smallest, raw[index], nulls[index].weights)
    adjusted[order] = np.maximum.accumulate(adjusted[order])
    return adjusted, smallest
