"""A mixture over each unit's start and effect size, fitted by EM without the assignment."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from .._typing import Array
from ._covariance import shrunk_covariance

_SIZES = np.array([1.5, 3, 6])  # Initial effects, in standard errors of one unit's own estimate.
_PRIOR_COUNT = 0.25  # Keeps every class alive, so that a response too rare to fit is still scored.
_BATCH_CELLS = 2**19


@dataclass
class Mixture:
    """Residuals are offset + size * (exposure of the start - centred * mean exposure) + correlated noise.

    A class is `centred` if the outcome model has absorbed its mean response, as it does when covariates identify
    the responders; a hidden class is not. Class 0 does not respond.
    """

    exposure: Array
    sizes: Array
    centred: Array
    shares: Array
    offset: Array
    covariance: Array

    def _terms(self, residuals: Array, probabilities: Array) -> tuple[Array, Array]:
        """The inner product of each path with the residuals and with itself, as (units, arms, classes)."""
        precision, mean = np.linalg.inv(self.covariance), probabilities @ self.exposure
        white, paths = (residuals - self.offset) @ precision, self.exposure @ precision
        fit = (white @ self.exposure.T)[..., None] - (white * mean).sum(axis=1)[:, None, None] * self.centred
        shift = (mean @ precision * mean).sum(axis=1, keepdims=True) - 2 * mean @ paths.T
        return fit, (paths * self.exposure).sum(axis=1)[:, None] + shift[..., None] * self.centred

    def _log_joint(self, fit: Array, norm: Array) -> Array:
        return np.log(self.shares) + self.sizes * (fit - self.sizes / 2 * norm)

    def update(self, residuals: Array, probabilities: Array, sign: int) -> None:
        """One EM step."""
        fit, norm = self._terms(residuals, probabilities)
        posterior = _posterior(self._log_joint(fit, norm), probabilities)
        counts = posterior.sum(axis=(0, 1)) + _PRIOR_COUNT
        self.shares = counts / counts.sum()
        inertia = _PRIOR_COUNT * np.abs(norm).mean(axis=(0, 1)) + 1e-300
        sizes = np.einsum("nac,nac->c", posterior, fit) + inertia * self.sizes
        sizes /= np.einsum("nac,nac->c", posterior, norm) + inertia
        self.sizes = np.where((np.arange(len(sizes)) > 0) & (sign * sizes >= 0), sizes, 0.0)
        paths, mean = self.exposure, probabilities @ self.exposure
        first, second = posterior @ self.sizes, posterior.sum(axis=0) @ self.sizes**2
        by_unit, mixed = posterior.sum(axis=1), posterior @ (self.sizes**2 * self.centred)
        expected = first @ paths - (by_unit @ (self.sizes * self.centred))[:, None] * mean
        cross = paths.T @ mixed.T @ mean
        spread = (
            (paths.T * second) @ paths - cross - cross.T + (mean.T * mixed.sum(axis=1)) @ mean - expected.T @ expected
        )
        self.offset = (residuals - expected).mean(axis=0)
        noise = residuals - expected - self.offset
        covariance = shrunk_covariance(noise, np.ones(noise.shape, bool)) if noise.any() else 0.0
        self.covariance = covariance + spread / len(noise) + 1e-4 * np.eye(noise.shape[1])

    def score(self, residuals: Array, probabilities: Array) -> tuple[Array, Array]:
        """Return each unit's log-likelihood under each arm, and its posterior mean effect."""
        size, scores, effects = _batch_size(self), np.empty(probabilities.shape), np.empty(len(residuals))
        for rows in (slice(start, start + size) for start in range(0, len(residuals), size)):
            joint = self._log_joint(*self._terms(residuals[rows], probabilities[rows]))
            scores[rows] = logsumexp(joint, axis=2)
            effects[rows] = _posterior(joint, probabilities[rows]).sum(axis=1) @ self.sizes
        return scores, effects


def _batch_size(mixture: Mixture) -> int:
    return max(_BATCH_CELLS // (len(mixture.exposure) * len(mixture.sizes)), 200)


def _posterior(log_joint: Array, probabilities: Array) -> Array:
    with np.errstate(divide="ignore"):
        weights = log_joint + np.log(probabilities)[..., None]
    weights = np.exp(weights - weights.max(axis=(1, 2), keepdims=True))
    return weights / weights.sum(axis=(1, 2), keepdims=True)


def fit_mixture(
    residuals: Array, probabilities: Array, exposure: Array, seed: int, n_iter: int = 20, sign: int = 0
) -> tuple[Array, Array]:
    """Return each unit's log-likelihood under each arm, and its posterior mean effect.

    `exposure` (arms, periods) is each arm's response to an effect of 1. A `sign` of 1 or -1 allows only effects
    in that direction. A large sample is fitted on a random subset, and scored whole.
    """
    scale = np.sqrt(np.mean(residuals**2))
    if scale == 0:
        return np.zeros(probabilities.shape), np.zeros(len(residuals))
    residuals = residuals / scale
    covariance = shrunk_covariance(residuals, np.ones(residuals.shape, bool))
    chances = probabilities.mean(axis=0)
    deviations = exposure - chances @ exposure
    information = chances @ (np.linalg.solve(covariance, deviations.T).T * deviations).sum(axis=1)
    sizes = (sign * _SIZES if sign else np.append(_SIZES, -_SIZES)) / np.sqrt(max(4 * information, 1e-12)) * 1.5
    # In one period, a centred class cannot be told from its mirror image.
    kinds = [0.0, 1.0] if residuals.shape[1] > 1 else [0.0]
    sizes, centred = np.append(0, np.tile(sizes, len(kinds))), np.append(0, np.repeat(kinds, len(sizes)))
    shares = np.append(0.8, np.full(len(sizes) - 1, 0.2 / (len(sizes) - 1)))
    mixture = Mixture(exposure, sizes, centred, shares, np.zeros(residuals.shape[1]), covariance)
    rows = np.sort(np.random.default_rng(seed).permutation(len(residuals))[: _batch_size(mixture)])
    for _ in range(n_iter):
        mixture.update(residuals[rows], probabilities[rows], sign)
    scores, effects = mixture.score(residuals, probabilities)
    return scores, scale * effects


def log_likelihood(residuals: Array, paths: Callable[[], Iterator[Array]], probabilities: Array) -> float:
    """Return the mean log-likelihood for each outcome, if a unit's residuals are a path or its negative, plus noise.

    `paths()` yields those of all units under each start, whose chances are `probabilities`. The noise is normal. Its
    covariance, and the share of positive signs, are fitted by EM; they are as many numbers whatever the paths are.
    """
    seen, signs, shares = np.ones(residuals.shape, bool), np.array([1.0, -1.0]), np.full(2, 0.5)
    covariance = shrunk_covariance(residuals, seen)
    floor = 1e-4 * np.diag(np.diag(covariance))
    for _ in range(30):
        precision, spread, expected = np.linalg.inv(covariance), 0.0, np.zeros_like(residuals)
        white = residuals @ precision
        terms = [((white * path).sum(axis=1), (path @ precision * path).sum(axis=1)) for path in paths()]
        joint = np.log(shares) + np.stack([np.outer(fit, signs) - norm[:, None] / 2 for fit, norm in terms], axis=1)
        total = logsumexp(joint, axis=(1, 2), b=probabilities[..., None]) - (white * residuals).sum(axis=1) / 2
        total -= np.linalg.slogdet(2 * np.pi * covariance)[1] / 2
        posterior = _posterior(joint, probabilities)
        for path, chances in zip(paths(), posterior.swapaxes(0, 1), strict=True):
            expected += (chances @ signs)[:, None] * path
            spread = spread + (path.T * chances.sum(axis=1)) @ path
        shares = (posterior.sum(axis=(0, 1)) + _PRIOR_COUNT) / (len(residuals) + 2 * _PRIOR_COUNT)
        covariance = (
            shrunk_covariance(residuals - expected, seen) + (spread - expected.T @ expected) / len(white) + floor
        )
    return float(total.mean() / residuals.shape[1])
