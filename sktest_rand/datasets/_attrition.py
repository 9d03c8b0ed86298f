"""The simulation of Chang and Yu, "Randomization Inference For the Always-Reporter Treatment Effect"."""

import numpy as np

from .._data import check_integer
from .._experiment import Experiment
from .._typing import RandomState
from ..designs import CompleteDesign
from ._common import generator


def make_attrition(
    n_units: int = 100,
    *,
    effect: float = 0.0,
    shares: tuple[float, float, float] = (0.9, 0.05, 0.05),
    random_state: RandomState = None,
) -> Experiment:
    """Simulate standard normal outcomes in two equal arms, with NaN for units that do not report.

    Parameters
    ----------
    n_units : int, default=100
    effect : float, default=0.0
    shares : three floats, default=(0.9, 0.05, 0.05)
        The shares of units that report always, only if treated, and never.
    random_state : int, RandomState, Generator or None

    References
    ----------
    - Chang and Yu (2026), "Randomization inference for the always-reporter treatment effect".
    """
    if len(shares) != 3 or min(shares) < 0 or not np.isclose(sum(shares), 1):
        raise ValueError(f"`shares` must be three non-negative numbers that sum to 1, but got {shares!r}.")
    rng = generator(random_state)
    design = CompleteDesign(n_units=check_integer(n_units, "n_units", 2), n_treated=n_units // 2)
    A, kind = design.sample(1, rng)[0], np.searchsorted(np.cumsum(shares[:2]) * n_units, rng.permutation(n_units) + 0.5)
    return Experiment(None, np.where(kind <= A, rng.normal(size=n_units) + effect * A, np.nan), A, design)
