"""Estimate effects from the starts of units that the test does not redraw."""

import numpy as np

from .._typing import Array
from ._scores import SHARES, CATEScores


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
