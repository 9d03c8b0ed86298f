"""The simulation models of Zheng and Zhang, "Fit CATE Once"."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import rankdata

from .._data import as_numbers, as_vector, check_choice, check_integer
from .._experiment import Experiment
from .._typing import Array, RandomState, Values
from ..designs import StaggeredDesign
from ._common import generator, lag_profile, realized_effects

#: The shares that start in periods 1 to 5, and that are never treated.
START_PROBABILITIES = (0.1, 0.2, 0.2, 0.2, 0.2, 0.1)
_PERIODS = np.arange(1, 6)


def _roll_out(
    X: Array,
    untreated: Array,
    effects: Array,
    rng: np.random.Generator,
    return_effects: bool,
    shares: Sequence[float] = START_PROBABILITIES,
) -> Experiment | tuple[Experiment, Array]:
    sizes = np.diff(np.rint(len(X) * np.cumsum([0, *shares]))).astype(int)
    design = StaggeredDesign(cohort_sizes=dict(enumerate(sizes.tolist(), 1)))
    A, effects = design.sample(1, rng)[0], np.broadcast_to(effects, untreated.shape)
    experiment = Experiment(X, untreated + realized_effects(effects, A), A, design)
    return (experiment, effects.copy()) if return_effects else experiment


def make_heterogeneous_rollout(
    n_units: int = 300,
    *,
    model: str = "lag_invariant",
    effects: float | Values | None = None,
    return_effects: bool = False,
    random_state: RandomState = None,
) -> Experiment | tuple[Experiment, Array]:
    """Simulate five periods in which about 4% of units gain 3.5 and the rest lose 0.1.

    This is the model of Zheng and Zhang (2026, section 6.1).

    Parameters
    ----------
    n_units : int, default=300
    model : {"lag_invariant", "lagged"}
        "lag_invariant" has autocorrelated noise. In "lagged" the noise is independent, and effects decay by 0.9.
    effects : float or sequence of float, optional
        Replace the paper's effects with these, by lag, for every unit.
    return_effects : bool, default=False
        Return `(experiment, effects)`, with the true effects by unit and lag.
    random_state : int, RandomState, Generator or None

    References
    ----------
    - Zheng and Zhang (2026), "Fit CATE once: model-assisted randomization tests without sample splitting".
    """
    check_choice(model, "model", ("lag_invariant", "lagged"))
    rng = generator(random_state)
    X = rng.uniform(-2, 2, (check_integer(n_units, "n_units", 2), 5))
    X[:, 4] = rng.random(n_units) < 0.08 / (1 + np.exp(-X[:, 0]))
    noise = rng.normal(size=(n_units, 5))
    if model == "lag_invariant":
        noise = noise @ np.linalg.cholesky(0.5 ** np.abs(_PERIODS - _PERIODS[:, None])).T
    decay = 0.9 ** (_PERIODS - 1) if model == "lagged" else 1.0
    truth = np.where(X[:, 4:] == 1, 3.5, -0.1) * decay if effects is None else lag_profile(effects, 5)
    return _roll_out(X, np.outer(X.sum(axis=1), 0.7 + 0.1 * _PERIODS) + noise, truth, rng, return_effects)


def make_consistency_panel(
    n_units: int = 1600, *, return_effects: bool = False, random_state: RandomState = None
) -> Experiment | tuple[Experiment, Array]:
    """Simulate a panel with little noise, whose effects are (1.3, 1.15, 1, 0.85, 0.7 + 0.35 x).

    This is the model of Zheng and Zhang (2026, appendix C.1). The parameters are those of `make_heterogeneous_rollout`.

    References
    ----------
    - Zheng and Zhang (2026), "Fit CATE once: model-assisted randomization tests without sample splitting".
    """
    rng = generator(random_state)
    X = rng.uniform(-1, 1, (check_integer(n_units, "n_units", 2), 1))
    untreated = 0.45 + 0.1 * _PERIODS + X * (0.33 - 0.03 * _PERIODS) + rng.normal(0, 0.1, (n_units, 5))
    return _roll_out(X, untreated, 1.45 - 0.15 * _PERIODS + 0.35 * X * (_PERIODS == 5), rng, return_effects)


def make_county_panel(
    log_population: Values,
    outcomes: Values,
    *,
    study: str = "lagged",
    effect: float = 1.0,
    return_effects: bool = False,
    random_state: RandomState = None,
) -> Experiment | tuple[Experiment, Array]:
    """Simulate the semi-synthetic studies of Zheng and Zhang (2026, C.3) from a real panel, which you supply.

    Parameters
    ----------
    log_population : array-like of shape (n_units,)
    outcomes : array-like of shape (n_units, 5)
        Real outcomes, which set each period's mean and the scale of the noise.
    study : {"lagged", "subgroup"}
        "lagged" has a cubic trend and the paper's effects times `effect`. In "subgroup", the largest 35% of
        units lose `effect` at every lag.
    effect : float, default=1.0
    return_effects, random_state
        As in `make_heterogeneous_rollout`.

    References
    ----------
    - Zheng and Zhang (2026), "Fit CATE once: model-assisted randomization tests without sample splitting".
    """
    check_choice(study, "study", ("lagged", "subgroup"))
    x = as_numbers(as_vector(log_population, "log_population"), "log_population")
    real = as_numbers(outcomes, "outcomes")
    if real.shape != (len(x), 5):
        raise ValueError(f"`outcomes` must have shape {(len(x), 5)}, but has {real.shape}.")
    rng, X = generator(random_state), x[:, None]
    noise = real.std() * rng.normal(size=real.shape)
    if study == "subgroup":
        truth = -effect * (np.quantile(x, 0.65) < X)
        return _roll_out(X, real.mean(axis=0) + 0.04 * noise, truth, rng, return_effects, [1 / 6] * 6)
    z, rank = (X - x.mean()) / x.std(), 2 * (rankdata(x)[:, None] - 0.5) / len(x) - 1
    trend = z * [-0.9, -0.3, 0.15, 0.75, 1.35] + (z**2 - 1) * [-0.25, -0.08, 0.08, 0.3, 0.55]
    trend += (z**3 - 3 * z) * [-0.12, -0.03, 0.03, 0.12, 0.28]
    truth = -effect * (0.2 + 0.4 * _PERIODS + (0.5 * _PERIODS - 0.1) * rank)
    return _roll_out(X, real.mean(axis=0) + 2 * real.std() * trend + 0.3 * noise, truth, rng, return_effects)
