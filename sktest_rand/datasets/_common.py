"""Pieces shared by the simulation models."""

import numpy as np

from .._runtime import child_seed, resolve_seed
from .._typing import Array, RandomState, Values


def generator(random_state: RandomState) -> np.random.Generator:
    return np.random.default_rng(child_seed(resolve_seed(random_state), "dataset"))


def lag_profile(effects: float | Values, n_periods: int) -> Array:
    """One effect for each lag: a number holds at every lag, and a short sequence is followed by zeros."""
    effects = np.asarray(effects, float)
    if effects.ndim == 0:
        return np.full(n_periods, effects)
    if effects.ndim > 1 or len(effects) > n_periods:
        raise ValueError(f"`effects` must be a number or at most {n_periods} numbers, but has shape {effects.shape}.")
    return np.pad(effects, (0, n_periods - len(effects)))


def realized_effects(effects: Array, starts: Array) -> Array:
    """Place each unit's effects by lag, of shape (units, periods), into calendar time."""
    lags = np.arange(1, effects.shape[1] + 1) - starts[:, None].astype(int)
    return np.take_along_axis(effects, np.maximum(lags, 0), axis=1) * (lags >= 0)
