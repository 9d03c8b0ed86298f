"""Summarize a row's earlier outcomes for a linear model that has few units to learn from."""

import numpy as np

from .._typing import Array

_UNITS_PER_COLUMN = 10


def summarize_history(history: Array, n_units: int) -> tuple[Array, Array | None]:
    """Return the columns to regress on, and any predictions to subtract first.

    With few units, a regression on every past period would cost all the precision that it gains. So ten units pay for
    one column: each row's mean over the past, and then its latest periods. Where they pay for none, the mean's
    coefficient is taken from the past itself.
    """
    n_columns = n_units // _UNITS_PER_COLUMN
    if history.shape[1] <= n_columns:
        return history, None
    past = np.ma.masked_invalid(history)
    past = past - past.mean(axis=0)
    means = past.mean(axis=1)
    if n_columns:
        return np.column_stack([means.filled(np.nan), history[:, :-n_columns:-1]]), None
    return history[:, :0], _reliability(past) * means.filled(0.0)


def _reliability(past: np.ma.MaskedArray) -> float:
    """The share of the variance of the rows' means that is lasting, by analysis of variance; a half if it is unknown.

    It is the best coefficient for predicting another period, if all periods are equally correlated.
    """
    counts = past.count(axis=1)
    between = float((past.mean(axis=1).filled(0.0) ** 2) @ counts / max(np.count_nonzero(counts), 1))
    if counts.max() < 2 or not between:
        return 0.5
    within = float(((past - past.mean(axis=1, keepdims=True)) ** 2).sum() / np.maximum(counts - 1, 0).sum())
    return max(1 - within / between, 0.0)
