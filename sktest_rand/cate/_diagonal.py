"""The size of a lag-invariant effect, from how the residual variance changes over time."""

from typing import Any

import numpy as np

from .._data import Covariates
from .._scores import NotIdentifiedError, TrainingData
from .._typing import Array, Model, RandomState
from ._sign import UnsignedCATE


def _variance_contrast(probabilities: Array) -> Array:
    """The variance of being treated in each period, p (1 - p), less its mean over periods."""
    treated = np.cumsum(probabilities[:, :-1], axis=1)
    variance = treated * (1 - treated)
    return variance - variance.mean(axis=1, keepdims=True)


class DiagonalCATE(UnsignedCATE):
    """Estimate an effect that is the same at every lag (Zheng and Zhang, 2026, section 4.2).

    The residual variance in period t is effect**2 * v_t plus noise, where v_t is the variance of being treated by
    then. The slope on v_t gives the squared effect. It assumes that the noise variance is constant over time.

    Parameters
    ----------
    {cate_models}
    {sign}
    {cate_execution}

    Attributes
    ----------
    cate_, unsigned_cate_ : ndarray of shape (n_units, n_periods)
        The effect at each lag, with its sign and without.

    References
    ----------
    - Zheng and Zhang (2026), "Fit CATE once: model-assisted randomization tests without sample splitting".

    Examples
    --------
    >>> from sktest_rand.cate import DiagonalCATE
    >>> from sktest_rand.datasets import START_PROBABILITIES, make_heterogeneous_rollout
    >>> X, Y, A, design = make_heterogeneous_rollout(5000, effects=3, random_state=0)
    >>> learner = DiagonalCATE(outcome_model="linear", moment_model=None, sign=1).fit(X, Y, START_PROBABILITIES)
    >>> round(learner.cate_[0, 0])
    3
    """

    def __init__(
        self,
        *,
        outcome_model: Model = "lightgbm",
        moment_model: Model = "lightgbm",
        sign: int | str = "trajectory",
        n_jobs: int | None = None,
        random_state: RandomState = None,
    ) -> None:
        self.outcome_model = outcome_model
        self.moment_model = moment_model
        self.sign = sign
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _check_design(self, probabilities: Array) -> None:
        super()._check_design(probabilities)
        flat = np.abs(_variance_contrast(probabilities)).max(axis=1) < 1e-9
        if (flat := flat & (probabilities.max(axis=1) < 1)).any():
            raise NotIdentifiedError(
                f"The design does not identify the effect for DiagonalCATE: for row {flat.argmax()}, the variance of "
                "the treatment indicator is the same in every period, so the effect cannot be distinguished from "
                "noise. Use MixtureCATE."
            )

    def _learn(self, sample: TrainingData) -> dict[str, Any]:
        contrast = _variance_contrast(sample.probabilities)
        # The least-squares slope is linear in the squared residuals, so one regression pools all periods.
        slopes = (contrast * sample.residuals**2).sum(axis=1) / np.maximum((contrast**2).sum(axis=1), 1e-18)
        self._squares = sample.regress(self.moment_model, "moment_model", slopes[:, None])[0]
        self._n_periods = contrast.shape[1]
        return self._orient(self._predict(sample.covariates, None), sample)

    def _predict(self, covariates: Covariates, probabilities: Array | None) -> Array:
        size = np.sqrt(np.maximum(self._squares.predict(covariates), 0))
        return self._canonical(np.tile(size[:, None], self._n_periods))
