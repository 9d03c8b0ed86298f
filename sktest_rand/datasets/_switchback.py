"""The simulation models of Liu and Zhong, "Randomization Tests in Switchback Experiments"."""

from collections.abc import Mapping

import numpy as np

from .._data import check_choice, check_real
from .._experiment import Experiment
from .._typing import Array, RandomState, Values
from ..designs import SwitchbackDesign
from ._common import generator


def _lagged_sum(schedule: Array, effects: float | Values | Mapping[int, float]) -> Array:
    """Add up effect * treatment at each lag. Before and after the experiment there is no treatment."""
    by_lag = effects if isinstance(effects, Mapping) else dict(enumerate(np.atleast_1d(effects)))
    reach = max(map(abs, by_lag), default=0)
    padded = np.pad(schedule.astype(float), reach)
    return sum(
        (effect * padded[reach - lag :][: len(schedule)] for lag, effect in by_lag.items()), np.zeros(len(schedule))
    )


def make_switchback(
    n_periods: int = 300,
    *,
    effects: float | Values | Mapping[int, float] = 0.0,
    carryover: int = 2,
    noise: str = "gaussian",
    random_state: RandomState = None,
) -> Experiment:
    """Simulate model (31) of Liu and Zhong (2026), under their optimal design.

    The outcome has the trend log t. Its noise has the scale log t where treatment has settled, and is 0 elsewhere.

    Parameters
    ----------
    n_periods : int, default=300
    effects : float, sequence or mapping, default=0.0
        The effect of treatment 0, 1, 2, ... periods earlier; or a mapping from lag to effect, in which a negative
        lag is anticipation.
    carryover : int, default=2
        Sets the design, and how long treatment takes to settle.
    noise : {"gaussian", "cauchy"}
    random_state : int, RandomState, Generator or None

    References
    ----------
    - Liu and Zhong (2026), "Randomization tests in switchback experiments".
    """
    check_choice(noise, "noise", ("gaussian", "cauchy"))
    rng, design = generator(random_state), SwitchbackDesign.optimal(n_periods, carryover)
    A, periods = design.sample(1, rng)[0], np.arange(1, n_periods + 1)
    recent = _lagged_sum(A, np.ones(carryover + 1))
    settled = (recent == 0) | (recent == np.minimum(periods, carryover + 1))
    shocks = rng.normal(size=n_periods) if noise == "gaussian" else rng.standard_cauchy(n_periods)
    return Experiment(None, np.log(periods) * (1 + shocks * settled) + _lagged_sum(A, effects), A, design)


def make_ar1_switchback(
    n_periods: int = 1200,
    block_length: int = 6,
    *,
    effects: float | Values | Mapping[int, float] = 0.0,
    p: float = 0.5,
    mean: float = 0.0,
    sd: float = 1.0,
    autocorrelation: float = 0.5,
    random_state: RandomState = None,
) -> Experiment:
    """Simulate a distributed-lag model with stationary AR(1) noise of marginal standard deviation `sd`.

    This is model (16) of Liu and Zhong (2026). `effects` and `random_state` are as in `make_switchback`, and `p` is
    each block's probability of treatment.

    References
    ----------
    - Liu and Zhong (2026), "Randomization tests in switchback experiments".
    """
    from scipy.signal import lfilter

    check_real(autocorrelation, "autocorrelation", -1, 1)
    rng, design = generator(random_state), SwitchbackDesign.regular(n_periods, block_length, p)
    A, shocks = design.sample(1, rng)[0], rng.normal(0, sd, n_periods)
    shocks[1:] *= np.sqrt(1 - autocorrelation**2)
    return Experiment(None, mean + lfilter([1], [1, -autocorrelation], shocks) + _lagged_sum(A, effects), A, design)
