"""Learners that use the starts of some units."""

from typing import Any

import numpy as np

from .._data import Covariates
from .._runtime import child_seed
from .._scores import (
    STUMPS,
    Learner,
    RevealedCATE,
    TrainingData,
    effect_paths,
    expected_path,
    predict_all,
    seeded_clone,
)
from .._typing import Array, Estimator, Model, RandomState
from ._off_diagonal import OffDiagonalCATE
from ._sign import UnsignedCATE


def _regress(model: Model, role: str, sample: TrainingData, products: Array, weights: Array) -> Learner:
    """Regress products / weights on the covariates, with those weights, over the rows that have any."""
    if sample.weights is not None:
        relative = sample.weights / sample.weights.mean()
        products, weights = products * relative, weights * relative
    rows = weights > 1e-12
    learner = Learner(model, child_seed(sample.seed, role), role, **STUMPS)
    if not rows.any():
        return learner.fit(sample.covariates, np.zeros(len(rows)))
    return learner.fit(
        sample.covariates.take(rows), products[rows] / weights[rows], weights[rows] / weights[rows].mean()
    )


class _LagRegression(RevealedCATE):
    """For each lag, regresses on the covariates a signal pooled over that lag's comparisons."""

    regressor: Any

    def _signal(self, residuals: Array, treated: Array, control: Array, p: Array, q: Array) -> tuple[Array, Array]:
        """Return products and weights from comparisons with chances `p` of being treated and `q` of control."""
        raise NotImplementedError

    def _learn(self, sample: TrainingData) -> dict[str, Any]:
        n_periods, starts = sample.residuals.shape[1], sample.starts[:, None]
        waiting = np.cumsum(sample.probabilities[:, ::-1], axis=1)[:, -2::-1]
        self._learners = []
        for lag in range(n_periods):
            begins = np.arange(1, n_periods - lag + 1)
            p, q = sample.probabilities[:, : n_periods - lag], waiting[:, lag:]
            usable = (p > 0) & (q > 0) & ~np.isnan(starts)
            p, q = np.where(usable, p, 0.5), np.where(usable, q, 0.5)
            signal = self._signal(sample.residuals[:, lag:], starts == begins, starts > begins + lag, p, q)
            products, weights = ((part * usable).sum(axis=1) for part in signal)
            self._learners.append(_regress(self.regressor, "regressor", sample, products, weights))
        return {"cate_": sample.scale * self._predict(sample.covariates, None)}

    def _predict(self, covariates: Covariates, probabilities: Array | None) -> Array:
        return predict_all(self._learners, covariates)


class RLearnerCATE(_LagRegression):
    """The R-learner for each lag, from the units whose starts are revealed (Zheng and Zhang, 2026, C.1).

    Parameters
    ----------
    regressor : None, "linear", "lightgbm" or regressor, default="lightgbm"
        Estimates a lag's effect given `X`, from revealed units only.
    outcome_model : None, "linear", "lightgbm" or regressor, default="lightgbm"
        Estimates each period's mean outcome given `X`, from all units.
    {cate_execution}

    Attributes
    ----------
    cate_ : ndarray of shape (n_units, n_periods)
        0 at a lag that the revealed units say nothing about.

    References
    ----------
    - Nie and Wager (2021), "Quasi-oracle estimation of heterogeneous treatment effects".
    - Zheng and Zhang (2026), "Fit CATE once: model-assisted randomization tests without sample splitting".
    """

    def __init__(
        self,
        regressor: Model = "lightgbm",
        *,
        outcome_model: Model = "lightgbm",
        n_jobs: int | None = None,
        random_state: RandomState = None,
    ) -> None:
        self.regressor = regressor
        self.outcome_model = outcome_model
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _signal(self, residuals: Array, treated: Array, control: Array, p: Array, q: Array) -> tuple[Array, Array]:
        centred = (treated * q - control * p) / (p + q)
        return centred * residuals, centred**2


class MomentCATE(_LagRegression):
    """The linear moment estimator for revealed starts (Zheng and Zhang, 2026, appendix B).

    Each period gives an estimate of each lag's effect; they are pooled by their inverse variances.

    Parameters
    ----------
    regressor : None, "linear", "lightgbm" or regressor, default="lightgbm"
        Estimates the moments given `X`, from revealed units only.
    outcome_model : None, "linear", "lightgbm" or regressor, default="lightgbm"
        Estimates each period's mean outcome given `X`, from all units.
    {cate_execution}

    Attributes
    ----------
    cate_ : ndarray of shape (n_units, n_periods)

    References
    ----------
    - Zheng and Zhang (2026), "Fit CATE once: model-assisted randomization tests without sample splitting".
    """

    def __init__(
        self,
        regressor: Model = "lightgbm",
        *,
        outcome_model: Model = "lightgbm",
        n_jobs: int | None = None,
        random_state: RandomState = None,
    ) -> None:
        self.regressor = regressor
        self.outcome_model = outcome_model
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _signal(self, residuals: Array, treated: Array, control: Array, p: Array, q: Array) -> tuple[Array, Array]:
        precision = p * q / (p + q)
        return precision * residuals * (treated / p - control / q), precision


class WarmStartCATE(RevealedCATE):
    """Learn the size of the effects from all units without their starts, and only the sign from revealed ones.

    This is the warm start of Zheng and Zhang (2026), with a change of our own. Each revealed unit votes by how much
    better one sign fits its whole trajectory under its true start.

    Parameters
    ----------
    estimator : DiagonalCATE or OffDiagonalCATE, default=OffDiagonalCATE()
    regressor : None, "linear", "lightgbm" or regressor, default="lightgbm"
        Estimates the sign given `X`. None gives one sign for all units.
    outcome_model : None, "linear", "lightgbm" or regressor, default="lightgbm"
        Estimates each period's mean outcome given `X`, for the votes.
    {cate_execution}

    Attributes
    ----------
    cate_ : ndarray of shape (n_units, n_periods)
    estimator_ : the fitted unsigned learner

    References
    ----------
    - Zheng and Zhang (2026), "Fit CATE once: model-assisted randomization tests without sample splitting".
    """

    def __init__(
        self,
        estimator: Estimator | None = None,
        *,
        regressor: Model = "lightgbm",
        outcome_model: Model = "lightgbm",
        n_jobs: int | None = None,
        random_state: RandomState = None,
    ) -> None:
        self.estimator = estimator
        self.regressor = regressor
        self.outcome_model = outcome_model
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _learn(self, sample: TrainingData) -> dict[str, Any]:
        estimator = OffDiagonalCATE() if self.estimator is None else self.estimator
        if not isinstance(estimator, UnsignedCATE):
            raise TypeError(f"`estimator` must be a DiagonalCATE or an OffDiagonalCATE, but got {estimator!r}.")
        estimator = seeded_clone(estimator, sample.seed).fit(sample.covariates, sample.outcomes, sample.probabilities)
        unsigned = estimator.unsigned_cate_ / (sample.scale or 1.0)
        paths = -expected_path(unsigned, sample.probabilities)
        for start, path in enumerate(effect_paths(unsigned), 1):
            paths += (sample.starts == start)[:, None] * path
        paths[np.isnan(sample.starts)] = 0
        votes, weights = (paths * sample.residuals).sum(axis=1), (paths**2).sum(axis=1)
        self._votes = _regress(self.regressor, "regressor", sample, votes, weights)
        return {"cate_": estimator.unsigned_cate_ * self._signs(sample.covariates), "estimator_": estimator}

    def _signs(self, covariates: Covariates) -> Array:
        return np.where(self._votes.predict(covariates) < 0, -1.0, 1.0)[:, None]

    def _predict(self, covariates: Covariates, probabilities: Array | None) -> Array:
        return self.estimator_.predict(covariates, probabilities) * self._signs(covariates) / (self._scale or 1.0)
