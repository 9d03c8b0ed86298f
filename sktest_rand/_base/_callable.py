"""Evaluate the user's own statistic under each assignment."""

import copy
import threading
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.utils import _safe_indexing

from .._engine import Draws, Null, rounding_noise
from .._typing import Array
from ._learners import blame

_CHUNK = 64  # Small, so that progress shows and Ctrl-C stops soon even if the statistic is slow.
_FILTERS = threading.Lock()  # Warning filters are shared by all threads.


def select_rows(X: Any, rows: Array) -> Any:
    """Return a copy of the user's `X`, in its own type, with the rows that a mask or positions select."""
    if X is None or (rows.dtype == bool and rows.all()):
        return copy.deepcopy(X)
    return copy.deepcopy(_safe_indexing(X, np.flatnonzero(rows) if rows.dtype == bool else rows))


def callable_null(
    statistic: Callable[..., Any], X: Any, outcomes: Array, units: Array, draws: Draws, alternative: str
) -> Null:
    """Return the values of `statistic(X, outcomes, assignment)`, with `units` mapping rows to the law's units."""

    def evaluate(assignment: Array) -> float:
        if assignment.min() == assignment.max():
            return _with_empty_arm(statistic, X, outcomes, assignment)
        with blame("statistic", getattr(statistic, "__name__", statistic)):
            value = np.asarray(statistic(X, outcomes.copy(), assignment))
        if value.size != 1 or value.dtype.kind not in "biuf":
            raise ValueError(f"`statistic` must return one number, but returned {value!r}.")
        if np.isnan(value):
            raise ValueError(
                f"`statistic` returned NaN for the assignment that treats rows {np.flatnonzero(assignment)[:10]}. "
                "No assignment can be dropped without biasing the p-value: return a fixed number there."
            )
        return value.item()

    values = draws.apply(lambda rows: np.array([evaluate(row[units].astype(np.int64)) for row in rows]), _CHUNK)
    # The statistic is taken to be as precise, relative to its spread, as the outcomes are to theirs.
    finite, spread = values[np.isfinite(values)], np.abs(outcomes - outcomes.mean()).mean()
    relative = min(rounding_noise(outcomes) / spread, 1e-6) if spread else 1e-11
    if not finite.size:
        return draws.null(values, 0.0, alternative)
    middle = np.median(finite)
    tolerance = relative * np.quantile(np.abs(finite - middle), 0.9) + 1e-14 * abs(middle)
    return draws.null(values, float(tolerance), alternative)


def _with_empty_arm(statistic: Callable[..., Any], X: Any, outcomes: Array, assignment: Array) -> float:
    """A statistic may be undefined when an arm is empty; it then counts as 0."""
    with _FILTERS, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            value = float(statistic(X, outcomes.copy(), assignment))
        except (ArithmeticError, ValueError, IndexError):
            return 0.0
    return 0.0 if np.isnan(value) else value
