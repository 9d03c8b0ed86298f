"""Remove from outcomes what the covariates explain, without ever seeing the assignment."""

import numpy as np

from .._inputs import Covariates, show
from .._runtime import child_seed, rounding_noise, run_tasks
from .._typing import Array, Model
from ._balance import BlockBalance
from ._learners import Learner, classifies
from ._linear import LinearSmoother, centre

N_FOLDS = 5


def check_classifier(model: Model, Y: Array) -> None:
    if classifies(model) and len(values := np.unique(Y[~np.isnan(Y)])) > 2:
        raise ValueError(
            f"`outcome_model` is a classifier, but `Y` has {len(values)} distinct values ({show(values[0])}, "
            f"{show(values[1])}, {show(values[2])}, ...). Use a regressor unless the outcome is binary."
        )


def assign_folds(clusters: Array, seed: int) -> Array:
    """Deal whole clusters into folds at random."""
    present, codes = np.unique(clusters, return_inverse=True)
    return (np.random.default_rng(child_seed(seed, "folds")).permutation(len(present)) % N_FOLDS)[codes]


def _predict_fold(fold: int, learner: Learner, covariates: Covariates, target: Array, folds: Array) -> Array:
    held_out = folds == fold
    return learner.fit(covariates.take(~held_out), target[~held_out]).predict(covariates.take(held_out))


def cross_predict(learner: Learner, covariates: Covariates, target: Array, folds: Array, n_jobs: int | None) -> Array:
    """Predict each fold from the others."""
    predictions, n_folds = np.full(len(target), target.mean()), int(folds.max()) + 1
    if n_folds > 1:
        parts = run_tasks(_predict_fold, range(n_folds), learner, covariates, target, folds, n_jobs=n_jobs)
        for fold, part in enumerate(parts):
            predictions[folds == fold] = part
    return predictions


class Adjustment:
    """Maps outcomes to residuals, centred within blocks.

    It is built from covariates, clusters and blocks alone. The caller keeps a test valid by handing it only
    outcomes that the null holds fixed. `linear` tells whether the map is linear in the outcome.

    With a `balance`, residuals are centred as it says, so that their contrast estimates the average over rows.
    """

    def __init__(
        self,
        model: Model,
        covariates: Covariates,
        seed: int,
        n_jobs: int | None,
        clusters: Array | None = None,
        blocks: Array | None = None,
        balance: BlockBalance | None = None,
    ) -> None:
        self._covariates, self._blocks, self._n_jobs = covariates, blocks, n_jobs
        unused = model is None or not covariates.matrix.shape[1]
        self.linear = unused or model == "linear"
        self.only_centres = unused and blocks is None
        self._smoother = LinearSmoother(covariates.matrix, blocks) if self.linear and not unused else None
        self._balance, self._unblocked = balance, None
        if balance is not None and balance.across.any() and not unused:
            # Given many degrees of freedom, covariates that name the blocks would centre within them after all.
            n_blocks = np.count_nonzero(np.bincount(balance.blocks))
            self._unblocked = LinearSmoother(covariates.matrix, budget=n_blocks / 5)
        #: Whether covariates use so many degrees of freedom that large-sample theory does not apply.
        self.saturated = self._smoother is not None and self._smoother.penalized
        if not self.linear:
            self._learner = Learner(model, child_seed(seed, "outcome_model"))
            clusters = np.arange(covariates.n_rows) if clusters is None else clusters
            self._folds = assign_folds(clusters, seed)

    def __call__(self, outcomes: Array, noise: float | None = None) -> Array:
        """Return the residuals, or zeros if they are no larger than rounding `noise`."""
        noise = rounding_noise(outcomes) if noise is None else noise
        residuals = centre(outcomes, self._blocks) if self._smoother is None else self._smoother.residuals(outcomes)
        if not self.linear and np.abs(residuals).max() > noise:
            residuals = self._subtract_learned(outcomes, residuals)
        if self._balance is not None:
            unblocked = centre(outcomes) if self._unblocked is None else self._unblocked.residuals(outcomes)
            residuals = self._balance(residuals, unblocked)
        return residuals if np.abs(residuals).max(initial=0.0) > noise else np.zeros_like(residuals)

    def centre(self, values: Array) -> Array:
        """Return the residuals that no model would give."""
        centred = centre(values, self._blocks)
        return centred if self._balance is None else self._balance(centred, centre(values))

    def response(self, change: Array, noise: float | None = None) -> Array:
        """Return how residuals move when outcomes move by `change`. No learner is fitted, so `change` may be anything.

        For a linear map this is exact. With a learner it leaves the learner out, and only guides an estimate.
        """
        return self(change, noise) if self.linear else self.centre(change)

    def _subtract_learned(self, outcomes: Array, centred: Array) -> Array:
        """Subtract c times the cross-fitted predictions f, where c = f . y / f . f is kept between 0 and 1."""
        target = outcomes
        if self._blocks is not None and not classifies(self._learner.model):
            # Block means are removed below, so the learner should not spend itself on them. They are put back
            # in part, as far as the covariates explain them, or the learner's target would be distorted.
            line = LinearSmoother(self._covariates.matrix, self._blocks).regression(outcomes)
            explained = line(self._covariates.matrix)
            target = explained + centre(outcomes - explained, self._blocks)
        predictions = cross_predict(self._learner, self._covariates, target, self._folds, self._n_jobs)
        predictions = centre(predictions, self._blocks)
        # Shrinking predictions that do not help means that a poor learner costs almost no power.
        size = predictions @ predictions
        return centred - np.clip(predictions @ centred / size, 0, 1) * predictions if size > 0 else centred
