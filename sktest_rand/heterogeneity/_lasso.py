"""Fit the effect given the covariates to noisy signals of it."""

import numpy as np

from .._learning import assign_folds, centre
from .._runtime import quietly
from .._typing import Array
from ._interactions import MAX_FEATURES, feature_families
from ._signals import Signals

_FEATURE_CELLS, _FEWEST_UNITS = 2**24, 10
_PENALTIES = np.geomspace(1, 0.02, 20)


def sparse_fit(signals: Signals, units: Array, covariates: Array, seed: int) -> Array:
    """Return a relaxed lasso's fit on the covariates, their thresholds and their products, for every row.

    The penalty, and whether to undo its shrinkage, are chosen on held-out clusters. So without evidence that the effect
    varies, the fit is nearly flat.
    """
    rows = signals.weights > 0
    if not rows.any():
        return np.full(len(rows), np.nan)
    weights = signals.weights[rows] / signals.weights[rows].mean()
    mean, target = np.average(signals.values[rows], weights=weights), centre(signals.values[rows], None, weights)
    relevance = np.zeros(len(rows))
    relevance[rows] = weights * target
    most = int(np.clip(_FEATURE_CELLS // (3 * len(rows)), 2, MAX_FEATURES))
    families = feature_families(covariates, relevance, 0, most)
    if not families or not target.any() or len(np.unique(units[rows])) < _FEWEST_UNITS:
        return np.full(len(rows), mean)
    features, scale = np.hstack(list(families.values())), np.abs(target).mean()
    features -= weights @ features[rows] / len(weights)
    x, y = features[rows] * np.sqrt(weights)[:, None], target * np.sqrt(weights) / scale
    penalties, folds = (np.abs(y @ x).max() / len(y) + 1e-12) * _PENALTIES, assign_folds(units[rows], seed)
    errors = np.zeros(2 * len(penalties))
    for held in (folds == fold for fold in range(folds.max() + 1)):
        errors += ((y[held, None] - x[held] @ _path(x[~held], y[~held], penalties)) ** 2).sum(axis=0)
    if errors.min() >= y @ y:
        return np.full(len(rows), mean)
    return mean + scale * features @ _path(x, y, penalties)[:, errors.argmin()]


def _path(x: Array, y: Array, penalties: Array) -> Array:
    """Return coefficients (features, fits): the lasso's at each penalty, and then least squares on what it kept."""
    from sklearn.linear_model import lasso_path

    gram, products = x.T @ x, y @ x
    with quietly():  # A fit that has not quite converged serves as well.
        shrunk = lasso_path(x, y, alphas=penalties, precompute=gram, Xy=products, max_iter=200)[1]
    relaxed = np.zeros_like(shrunk)
    for column, kept in zip(relaxed.T, shrunk.T != 0, strict=True):
        column[kept] = np.linalg.lstsq(gram[np.ix_(kept, kept)], products[kept], rcond=1e-8)[0] if kept.any() else []
    return np.hstack([shrunk, relaxed])
