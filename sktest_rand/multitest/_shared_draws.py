"""Adjust p-values by their joint law under shared draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base import BaseTest
from .._engine import Null, smallest_p_value
from .._report import Result
from .._typing import Array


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
    return adjusted, smallest_p_value(p_values, nulls[0])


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
