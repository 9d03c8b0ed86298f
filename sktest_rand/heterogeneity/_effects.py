"""Fit effects to what a null holds fixed, and to the starts of units that the test does not redraw."""

import numpy as np

from .._runtime import child_seed
from .._scores import AssignmentFreeCATE, BaseCATE, Blinded, Learner, seeded_clone
from .._typing import Array, Model
from ..cate import RLearnerCATE
from ._scores import SHARES, CATEScores


def filled_outcomes(blinded: Blinded) -> Array:
    """The outcomes less the null effect, with each missing one replaced by its linear prediction."""
    outcomes, covariates = blinded.outcomes.copy(), blinded.layout.covariates
    for column in outcomes.T:
        if (absent := np.isnan(column)).all():
            column[:] = 0.0
        elif absent.any():
            line = Learner("linear", 0).fit(covariates.take(~absent), column[~absent])
            column[absent] = line.predict(covariates.take(absent))
    return outcomes


def fit_effects(model: Model, blinded: Blinded, fixed_starts: Array | None, seed: int) -> BaseCATE:
    """Fit a CATE learner. `fixed_starts` is each randomized unit's start, or NaN if the test redraws it."""
    learner = seeded_clone(
        model if isinstance(model, BaseCATE) else RLearnerCATE(model), child_seed(seed, "cate_model")
    )
    layout = blinded.layout
    arguments = [layout.covariates, filled_outcomes(blinded), layout.start_probabilities]
    if not isinstance(learner, AssignmentFreeCATE):
        assert fixed_starts is not None
        arguments.append(fixed_starts[layout.units])
    try:
        if layout.weights is None:
            return learner.fit(*arguments)
        return learner._fit(*arguments, weights=layout.weights.mean(axis=1))
    except Exception as error:
        error.add_note(f"Raised while fitting `cate_model` ({type(learner).__name__}).")
        raise


def sparse_effects(scores: CATEScores, fixed_arms: Array, slope: Array) -> Array:
    """Estimate a lag-invariant effect for each row from arms that the test does not redraw.

    `slope` is how the residuals fall per unit of effect. Each feature's regression slope is weighted by the posterior
    chance that it is the one that matters, which is proportional to its prior share times exp(z**2 / 2).
    """
    layout, residuals, own = scores.layout, scores.residuals, (np.arange(len(fixed_arms)), fixed_arms)
    mean = scores.scorer.scores("efficient", residuals, residuals)
    response = scores.scorer.scores("efficient", slope, residuals)[own]
    families = {"mean": np.ones((len(mean), 1))} | scores.features(0)
    features = np.hstack(list(families.values()))
    prior = np.concatenate([np.full(f.shape[1], SHARES[name] / f.shape[1]) for name, f in families.items()])
    sums, variance = mean[own] @ features, (layout.probabilities * mean**2).sum(axis=1) @ features**2
    evidence = np.log(prior) + sums**2 / np.maximum(2 * variance, 1e-300)
    posterior = np.exp(evidence - evidence.max())
    information = response.mean() * (features**2).sum(axis=0)
    slopes = posterior / posterior.sum() * sums / np.where(information > 1e-12, information, np.inf)
    return np.tile((features @ slopes)[layout.units, None], layout.n_periods)
