"""Remove from outcomes what the covariates explain, without ever seeing the assignment."""

import copy
from dataclasses import dataclass

import numpy as np

from .._data import Covariates, show
from .._runtime import largest, rounding_noise
from .._typing import Array, Model
from ._balance import BlockBalance
from ._learners import classifies
from ._leverage import evening_factors, unit_leverages
from ._linear import LinearSmoother, centre
from ._neighbours import Neighbours
from ._random_effects import RandomEffects
from ._stacking import Stacker

_HUBER = 1.345


def check_classifier(model: Model, Y: Array) -> None:
    if classifies(model) and len(values := np.unique(Y[~np.isnan(Y)])) > 2:
        raise ValueError(
            f"`outcome_model` is a classifier, but `Y` has {len(values)} distinct values ({show(values[0])}, "
            f"{show(values[1])}, {show(values[2])}, ...). Use a regressor unless the outcome is binary."
        )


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
        """Return the residuals, or zeros if they are no larger than rounding `noise`."""
        blocks, weights = self.blocks, self.weights
        residuals = centre(values, blocks, weights) if self.smoother is None else self.smoother.residuals(values)
        if self.factors is not None:
            residuals = centre(self.factors * residuals, blocks, weights)
        if self.balance is not None:
            across = centre(values, None, weights) if self.unblocked is None else self.unblocked.residuals(values)
            residuals = self.balance(residuals, across)
        noise = rounding_noise(values) if noise is None else noise
        return residuals if largest(residuals) > noise else np.zeros_like(residuals)


class Adjustment:
    """Maps outcomes to residuals, centred within blocks.

    It is built from covariates, clusters, blocks and weights alone, and is called only on outcomes that the null holds
    fixed. Anything else goes to one of its two linear maps. `centring` uses no model. `response` tells how residuals
    move when outcomes do: exactly if the adjustment is `linear`, and by least squares alone otherwise.

    The linear model is least squares, with random effects for categories of many levels unless it must be `linear`. In
    a time series it also uses each section's neighbours. A learner is stacked with it: the residuals with and without
    each of the two are averaged, with the weights that give the clusters' totals the least variance.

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
        linear: bool = False,
    ) -> None:
        clusters = np.arange(covariates.n_rows) if clusters is None else clusters
        self._covariates, self._blocks, self.weights = covariates, blocks, weights
        #: Whether there is no model, or nothing for it to use.
        self.unused = model is None or not (covariates.width or covariates.timing)
        self.only_centres = self.unused and blocks is None
        features = None if self.unused or model == "linear" else covariates.for_learners()
        self._stacker = (
            Stacker(model, features, clusters, weights, seed, n_jobs) if features and features.width else None
        )
        self.learns = learns = self._stacker is not None
        self._effects = None if self.unused or linear else RandomEffects(covariates, clusters, blocks, weights)
        degrees = covariates.n_rows - (1 if blocks is None else np.count_nonzero(np.bincount(blocks)))
        self._line = unblocked = None
        if not self.unused and (regressors := covariates.regressors).shape[1]:
            self._line = LinearSmoother(regressors, blocks, weights, budget=max(degrees - spare, 1e-9) / 2)
            if balance is not None and balance.across.any():
                # Given many degrees of freedom, covariates that name the blocks would centre within them after all.
                n_blocks = np.count_nonzero(np.bincount(balance.blocks))
                unblocked = LinearSmoother(regressors, None, weights, budget=n_blocks / 5)
        too_many = self._line is not None and self._line.rank > degrees / 2
        #: Whether covariates use so many degrees of freedom that large-sample theory does not apply.
        self.saturated = too_many and not learns
        line = self._line if self.saturated or not too_many else None  # A learner then does without it.
        factors = None if line is None else evening_factors(line, clusters, blocks, weights, tolerated_bias)
        self.leaves_out = factors is not None
        self.response = LinearMap(blocks, balance, weights, line, unblocked, factors)
        self.centring = LinearMap(blocks, balance, weights)
        timing, in_line = None if self.unused else covariates.timing, covariates.regressors if line else None
        self._neighbours = timing and Neighbours(timing, in_line, clusters, blocks, weights)
        #: Whether a unit's residual holds a good part of some other units' outcomes, and so of their effects.
        self.borrows = bool(self._neighbours)
        self.linear = not (learns or self._effects or self.borrows)
        #: The share of a unit's own effect that the line leaves in its residual, on average.
        self._kept = 1 - unit_leverages(line, clusters, blocks, weights).mean if line and learns else 1.0

    def __call__(self, outcomes: Array, noise: float | None = None) -> Array:
        """Return the residuals, or zeros if they are no larger than rounding `noise`."""
        noise = rounding_noise(outcomes) if noise is None else noise
        residuals = self._less_linear_model(outcomes, noise)
        if self._stacker is None or not residuals.any():
            return residuals
        target = outcomes if classifies(self._stacker.model) else self._less_block_levels(outcomes)
        learners, predictions = self._stacker.cross_fit(target)
        # Without the line, residuals are scaled to hold as much of an effect, so that their sizes can be compared.
        without, left = [residuals, self._kept * self.centring(outcomes, noise)], outcomes - predictions
        with_them = [self._less_linear_model(left, noise), self._kept * self.centring(left, noise)]
        residuals = self._stacker.weigh(learners, without, with_them) @ (without + with_them)
        return residuals if largest(residuals) > noise else np.zeros_like(residuals)

    def again(self) -> "Adjustment":
        """The same for other outcomes of these rows, whose learners are recorded apart."""
        other = copy.copy(self)
        other._stacker = copy.copy(self._stacker)
        return other

    def _less_linear_model(self, values: Array, noise: float) -> Array:
        if self._effects and self.response(values, noise).any():
            values = values - self._effects.predict(values, self.response.smoother)
        return self.less_neighbours(values, noise)

    def less_neighbours(self, values: Array, noise: float | None = None) -> Array:
        """Return the residuals from least squares and, in a time series, from the neighbours."""
        noise = rounding_noise(values) if noise is None else noise
        if self._neighbours:
            values = values - self._neighbours.predict(values)
        return self.response(values, noise)

    def _less_block_levels(self, outcomes: Array) -> Array:
        """A learner should not spend itself on the levels of blocks or markets, unless covariates explain them."""
        timing = self._covariates.timing
        if (blocks := timing.markets if timing and timing.markets.any() else self._blocks) is None:
            return outcomes
        explained = 0.0 if self._line is None else self._line.regression(outcomes)(self._covariates.regressors)
        return explained + centre(outcomes - explained, blocks, self.weights)


def _robust_scale(values: Array) -> float:
    """1.4826 times the median size, which is the standard deviation of normal data, kept above 0 among ties."""
    sizes = np.abs(values)
    return float(max(1.4826 * np.median(sizes), 0.1 * np.quantile(sizes, 0.9)) or sizes.mean())


def mostly_ties(outcomes: Array) -> bool:
    """Whether the outcomes are mostly one value in each arm."""
    outcomes = outcomes[~np.isnan(outcomes)]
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
    for step in range(2 if adjust.learns else 10):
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
