"""Recognize weighted rates that are counts of events out of trials."""

import numpy as np

from .._typing import Array


def count_trials(rates: Array, weights: Array) -> Array | None:
    """Return each row's number of trials, if the weights are such numbers up to a common factor.

    One row of 3 clicks in 10 views then gets the allowance for rare events that its ten rows of 0 and 1 would.
    """
    if rates.min() < 0 or rates.max() > 1:
        return None
    if not _whole(weights):
        weights = weights / np.diff(np.unique(weights), prepend=0).min()
    if weights.max() > 1e12 or not _whole(weights) or not _whole(rates * weights):
        return None
    return np.round(weights) / np.gcd.reduce(np.round(np.append(weights, rates * weights)).astype(np.int64))


def _whole(values: Array) -> bool:
    return bool((np.abs(values - np.round(values)) <= 1e-6).all() and (values.max() >= 0.5 or not values.any()))
