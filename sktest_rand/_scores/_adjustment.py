"""Remove from outcomes what the covariates explain, without ever seeing the assignment."""

from dataclasses import dataclass

import numpy as np

from .._data import Covariates, show
from .._runtime import child_seed, largest, rounding_noise, run_tasks
from .._typing import Array, Model
from ._balance import BlockBalance
from ._learners import Learner, classifies
from ._leverage import evening_factors
from ._linear import LinearSmoother, centre

N_FOLDS = 5
_HUBER = 1.345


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


def _predict_fold(
    fold: int, learner: Learner, covariates: Covariates, target: Array, weights: Array | None, folds: Array
) -> Array:
    held_out = folds == fold
    fitted = learner.fit(covariates.take(~held_out), target[~held_out], None if weights is None else weights[~held_out])
    return fitted.predict(covariates.take(held_out))


@dataclass(frozen=True)
class LinearMap:
    """Residuals from blocks' levels and least squares. It holds no learner, and keeps nothing that it is given.

    So it may be applied to the treatment indicator, to find how residuals move with the null effect. With a `balance`,
    `unblocked` gives the residuals that are compared across blocks. `factors` are as `evening_factors` gives them.
    """

    blocks: Array | None
    balance: BlockBalance | None
    weights: Array | None
    smoother: LinearSmoother | None = None
    unblocked: LinearSmoother | None = None
    factors: Array | None = None

    def __call__(self, values: Array, noise: float | None = None) -> Array:
        return self.finish(self.within_blocks(values), values, rounding_noise(values) if noise is None else noise)

    def within_blocks(self, values: Array) -> Array:
        if self.smoother is None:
            return centre(values, self.blocks, self.weights)
        residuals = self.smoother.residuals(values)
        return residuals if self.factors is None else centre(self.factors * residuals, self.blocks, self.weights)

    def finish(self, residuals: Array, values: Array, noise: float) -> Array:
        """Balance the `residuals` of `values`, and return zeros if they are no larger than rounding `noise`."""
        if self.balance is not None:
            across = centre(values, None, self.weights) if self.unblocked is None else self.unblocked.residuals(values)
            residuals = self.balance(residuals, across)
        return residuals if largest(residuals) > noise else np.zeros_like(residuals)


class Adjustment:
    """Maps outcomes to residuals, centred within blocks.

    It is built from covariates, clusters, blocks and weights alone, and is called only on outcomes that the null holds
    fixed. Anything else goes to one of its two linear maps. `centring` uses no model. `response` tells how residuals
    move when outcomes do: exactly if the adjustment is `linear`, and leaving the learner out otherwise.

    With a `balance`, residuals are centred as it says, so that their contrast estimates the average over rows.
    For the same reason, a linear model leaves each cluster out of its own fit if it could otherwise bias that contrast
    by more than `tolerated_bias` standard errors. It uses at most half of the degrees of freedom, after `spare` of
    them are set aside.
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
        weights: Array | None = None,
        tolerated_bias: float = np.inf,
        spare: int = 0,
    ) -> None:
        clusters = np.arange(covariates.n_rows) if clusters is None else clusters
        self._covariates, self._blocks, self.weights, self._n_jobs = covariates, blocks, weights, n_jobs
        unused = model is None or not covariates.matrix.shape[1]
        self.linear = unused or model == "linear"
        self.only_centres = unused and blocks is None
        degrees = covariates.n_rows - (1 if blocks is None else np.count_nonzero(np.bincount(blocks)))
        smoother = None
        if self.linear and not unused:
            smoother = LinearSmoother(covariates.matrix, blocks, weights, budget=max(degrees - spare, 1e-9) / 2)
        unblocked = None
        if balance is not None and balance.across.any() and not unused:
            # Given many degrees of freedom, covariates that name the blocks would centre within them after all.
            n_blocks = np.count_nonzero(np.bincount(balance.blocks))
            unblocked = LinearSmoother(covariates.matrix, None, weights, budget=n_blocks / 5)
        factors = None if smoother is None else evening_factors(smoother, clusters, blocks, weights, tolerated_bias)
        self.leaves_out = factors is not None
        self._map = LinearMap(blocks, balance, weights, smoother, unblocked, factors)
        self.centring = LinearMap(blocks, balance, weights)
        self.response = self._map if self.linear else self.centring
        #: Whether covariates use so many degrees of freedom that large-sample theory does not apply.
        self.saturated = smoother is not None and smoother.rank > degrees / 2
        if not self.linear:
            self._learner = Learner(model, child_seed(seed, "outcome_model"))
            self._folds = assign_folds(clusters, seed)

    def __call__(self, outcomes: Array, noise: float | None = None) -> Array:
        """Return the residuals, or zeros if they are no larger than rounding `noise`."""
        noise = rounding_noise(outcomes) if noise is None else noise
        residuals = self._map.within_blocks(outcomes)
        if not self.linear and largest(residuals) > noise:
            residuals = self._subtract_learned(outcomes, residuals)
        return self._map.finish(residuals, outcomes, noise)

    def _subtract_learned(self, outcomes: Array, centred: Array) -> Array:
        """Subtract c times the cross-fitted predictions f, where c = f . y / f . f is kept between 0 and 1."""
        target, weights = outcomes, self.weights
        if self._blocks is not None and not classifies(self._learner.model):
            # Block means are removed below, so the learner should not spend itself on them. They are put back
            # in part, as far as the covariates explain them, or the learner's target would be distorted.
            line = LinearSmoother(self._covariates.matrix, self._blocks, weights).regression(outcomes)
            explained = line(self._covariates.matrix)
            target = explained + centre(outcomes - explained, self._blocks, weights)
        predictions = centre(self._cross_predict(target), self._blocks, weights)
        # Shrinking predictions that do not help means that a poor learner costs almost no power.
        weighted = predictions if weights is None else weights * predictions
        size = weighted @ predictions
        return centred - np.clip(weighted @ centred / size, 0, 1) * predictions if size > 0 else centred

    def _cross_predict(self, target: Array) -> Array:
        """Predict each fold from the others."""
        predictions, n_folds = np.full(len(target), target.mean()), int(self._folds.max()) + 1
        if n_folds > 1:
            shared = self._learner, self._covariates, target, self.weights, self._folds
            for fold, part in enumerate(run_tasks(_predict_fold, range(n_folds), *shared, n_jobs=self._n_jobs)):
                predictions[self._folds == fold] = part
        return predictions


def _robust_scale(values: Array) -> float:
    """1.4826 times the median size, which is the standard deviation of normal data, kept above 0 among ties."""
    sizes = np.abs(values)
    return float(max(1.4826 * np.median(sizes), 0.1 * np.quantile(sizes, 0.9)) or sizes.mean())


def mostly_ties(outcomes: Array) -> bool:
    """Whether the outcomes are mostly one value in each arm."""
    repeats = np.sort(np.unique(outcomes, return_counts=True)[1])[-2:]
    return bool(repeats[repeats > 1].sum() >= len(outcomes) / 2)


def huber_scores(adjust: Adjustment, outcomes: Array, noise: float) -> Array:
    """Residuals from a fit that outliers do not move, clipped at 1.345 robust standard deviations.

    The outcome model is refitted to its own fit plus the clipped residuals, which is Huber's iteration.
    """
    if mostly_ties(outcomes):  # The robust scale is 0, and clipping would erase the data.
        return adjust(outcomes, noise)
    residuals = outcomes - np.median(outcomes)
    fit = np.zeros(len(outcomes))
    for step in range(10 if adjust.linear else 2):
        bound = _HUBER * _robust_scale(residuals - fit) * (2 if step == 0 else 1)
        target = fit + np.clip(residuals - fit, -bound, bound)
        fit = target - adjust(target, noise)
    bound = _HUBER * _robust_scale(residuals - fit)
    return np.clip(residuals - fit, -bound, bound) if bound > noise else np.zeros(len(outcomes))


def precision_weights(residuals: Array, groups: Array) -> Array:
    """Return V (n + 5) / (sum of squares + 5 V) for each row's group of n, with V the overall variance.

    These are inverse variances, each shrunk toward the overall one as if by five more periods.
    """
    overall = np.mean(residuals**2)
    if overall == 0:
        return np.ones(len(residuals))
    return (overall * (np.bincount(groups) + 5) / (np.bincount(groups, residuals**2) + 5 * overall))[groups]
