"""Simulations I and II of Zhang and Zhao, "Multiple conditional randomization tests"."""

from collections.abc import Callable

import numpy as np

from .._data import check_choice, check_integer
from .._experiment import Experiment
from .._typing import Array, RandomState, Values
from ..designs import StaggeredDesign
from ._common import generator, lag_profile, realized_effects

_INTERACTIONS: dict[str, Callable[[Array], Array]] = {
    "quadratic": np.square,
    "exponential": lambda x: 2 * np.exp(x / 2),
    "tanh": lambda x: 5 * np.tanh(x),
}


def make_stepped_wedge(
    n_units: int = 300,
    n_periods: int = 8,
    *,
    effects: float | Values = 0.0,
    interaction: str | None = None,
    random_state: RandomState = None,
) -> Experiment:
    """Simulate a stepped wedge with equal cohorts starting in every period, the last taking the remainder.

    The outcome is a unit effect (variance 0.25), a trend in x + t (x has variance 0.25), the lagged effect, and
    noise (variance 0.1). `X` holds x and the baseline outcome of period 0.

    Parameters
    ----------
    n_units, n_periods : int
    effects : float or sequence of float, default=0.0
        The effect at every lag, or at lags 0, 1, ... with zeros after.
    interaction : {None, "quadratic", "exponential", "tanh"}
        Simulation II's covariate-by-time interaction.
    random_state : int, RandomState, Generator or None

    References
    ----------
    - Zhang and Zhao (2022), "Multiple conditional randomization tests".
    """
    check_choice(interaction, "interaction", (None, *_INTERACTIONS))
    size = check_integer(n_units, "n_units", check_integer(n_periods, "n_periods", 2)) // n_periods
    rng = generator(random_state)
    design = StaggeredDesign(
        cohort_sizes=dict.fromkeys(range(1, n_periods), size) | {n_periods: n_units - size * (n_periods - 1)}
    )
    A = design.sample(1, rng)[0]
    level, x = rng.normal(0, 0.5, (2, n_units, 1))
    drift = x + np.arange(n_periods + 1)
    trend = 0.5 * drift if interaction is None else 0.45 * drift + 0.1 * _INTERACTIONS[interaction](drift)
    untreated = level + trend + rng.normal(0, np.sqrt(0.1), drift.shape)
    Y = untreated[:, 1:] + realized_effects(np.tile(lag_profile(effects, n_periods), (n_units, 1)), A)
    return Experiment(np.column_stack([x, untreated[:, 0]]), Y, A, design)
