"""Effects from a mixture in which the start is a latent variable with a known prior."""

from typing import Any

import numpy as np

from .._data import Covariates, as_numbers, check_integer
from .._scores import AssignmentFreeCATE, TrainingData, effect_paths, fit_mixture
from .._typing import Array, Model, RandomState, Values


class MixtureCATE(AssignmentFreeCATE):
    """Estimate each unit's signed effect by treating its start as unknown.

    This learner is our own, for the setting of Zheng and Zhang (2026). Residual trajectories are modelled as a mixture
    over the start, whose prior is the design, and a few effect sizes. The noise may be correlated over time, and
    responders need not be identified by covariates.

    Parameters
    ----------
    outcome_model : None, "linear", "lightgbm" or regressor, default="lightgbm"
        Estimates each period's mean outcome given `X`.
    moment_model : None, "linear", "lightgbm" or regressor, default="lightgbm"
        Regresses the units' posterior effects on `X`, for `predict`.
    profile : array-like of shape (n_periods,), optional
        The shape of the effect over lags. By default it is flat.
    n_iter : int, default=20
        The number of EM steps.
    {cate_execution}

    Attributes
    ----------
    cate_ : ndarray of shape (n_units, n_periods)
        Each unit's posterior mean effect at each lag, given its own trajectory. It follows that unit's noise too, so
        for the effect given `X` use `predict`, or `CATEAssistedTest`.
    log_likelihood_ : ndarray of shape (n_units, n_periods + 1)
        Each unit's log-likelihood under each start, up to a constant for the unit.

    References
    ----------
    - Zheng and Zhang (2026), "Fit CATE once: model-assisted randomization tests without sample splitting".

    Examples
    --------
    >>> from sktest_rand.cate import MixtureCATE
    >>> from sktest_rand.datasets import START_PROBABILITIES, make_heterogeneous_rollout
    >>> X, Y, A, design = make_heterogeneous_rollout(2000, random_state=0)
    >>> effects = MixtureCATE(outcome_model="linear", random_state=0).fit(X, Y, START_PROBABILITIES).cate_[:, 0]
    >>> bool(effects[X[:, 4] == 1].mean() > 1 + effects[X[:, 4] == 0].mean())
    True
    """

    def __init__(
        self,
        *,
        outcome_model: Model = "lightgbm",
        moment_model: Model = "lightgbm",
        profile: Values | None = None,
        n_iter: int = 20,
        n_jobs: int | None = None,
        random_state: RandomState = None,
    ) -> None:
        self.outcome_model = outcome_model
        self.moment_model = moment_model
        self.profile = profile
        self.n_iter = n_iter
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _learn(self, sample: TrainingData) -> dict[str, Any]:
        n_periods, n_iter = sample.residuals.shape[1], check_integer(self.n_iter, "n_iter", 1)
        profile = np.ones(n_periods) if self.profile is None else as_numbers(self.profile, "profile")
        if profile.ndim != 1 or len(profile) < n_periods or not np.isfinite(profile).all():
            raise ValueError(f"`profile` must hold a finite number for each of the {n_periods} lags.")
        self._profile = profile[:n_periods]
        exposure = np.vstack(list(effect_paths(self._profile[None])))
        scores, effects = fit_mixture(sample.residuals, sample.probabilities, exposure, sample.seed, n_iter)
        self._sizes = sample.regress(self.moment_model, "moment_model", effects[:, None])[0]
        return {"cate_": sample.scale * np.outer(effects, self._profile), "log_likelihood_": scores}

    def _predict(self, covariates: Covariates, probabilities: Array | None) -> Array:
        return np.outer(self._sizes.predict(covariates), self._profile)
