"""Noisy measures of each row's effect, and their fit. They use the assignment, so no p-value may rest on them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data import Covariates
from .._panel import LagComparison, Panel
from .._runtime import quietly
from .._scores import Learner, PanelScores, assign_folds, centre
from .._typing import Array, Table
from ._features import MAX_FEATURES, Features

_FEATURE_CELLS, _FEWEST_UNITS = 2**24, 10
_PENALTIES = np.geomspace(1, 0.02, 20)


class Signals(NamedTuple):
    """For each row, a noisy value whose expectation is its effect, and the weight that it deserves (perhaps 0)."""

    values: Array
    weights: Array

    def fit(self, learner: Learner, covariates: Covariates) -> Learner:
        """Fit a regressor to the rows that have any weight."""
        used = self.weights > 0
        weights = self.weights[used] / self.weights[used].mean()
        return learner.fit(covariates.take(used), self.values[used], None if np.allclose(weights, 1) else weights)


class SparseFit(NamedTuple):
    """A linear function of the `features` of rows that are encoded `like` these; or, without any, a constant."""

    like: Covariates
    intercept: float
    features: Features | None = None
    slopes: Array | None = None

    def __call__(self, covariates: Covariates) -> Array:
        if self.features is None:
            return np.full(covariates.n_rows, self.intercept)
        return self.intercept + np.hstack(list(self.features.transform(covariates.matrix).values())) @ self.slopes

    def predict(self, X: Table | None) -> Array:
        return self(self.like.for_new_rows(X))


def _treated_signals(panel: Panel, probabilities: Array, seed: int) -> Signals:
    """Each row's term in the estimate of the average effect on the treated, over its share of that average."""
    layout = replace(panel.layout, probabilities=probabilities)
    scorer, rows = PanelScores(layout, "linear", seed, None), np.arange(len(panel.units))
    residuals = scorer.residuals(panel.blinded(0.0, layout))
    row_scorer = PanelScores(by_row := layout.by_row(), None, seed, None)
    terms, slopes = (
        row_scorer.scores("average", values, residuals)[rows, panel.observed[panel.units]]
        for values in (residuals, scorer.response(panel.scored(panel.treated)))
    )
    shares = (by_row.counts * by_row.propensity * (by_row.waiting > 0)).sum(axis=1)
    if not slopes.sum() > 1e-9:
        return Signals(np.zeros(len(rows)), np.zeros(len(rows)))
    effect = terms.sum() / slopes.sum()
    values = effect + (terms - effect * slopes) / slopes.sum() * shares.sum() / np.where(shares > 0, shares, 1)
    return Signals(values, shares)


def effect_signals(panel: Panel, probabilities: Array, seed: int) -> Signals:
    """Weight the signals as the test of the mean weights rows: with two arms, all alike, and not only the treated."""
    values, weights = _treated_signals(panel, probabilities, seed)
    return Signals(values, weights / np.maximum(probabilities[panel.units, 1], 1e-300) if panel.two_arms else weights)


def lag_signals(n_rows: int, comparisons: Sequence[LagComparison], seed: int) -> Signals:
    """Pool each row's signals over the comparisons that it serves in."""
    totals, weights = np.zeros((2, n_rows))
    for item in comparisons:
        if item.has_both_arms:
            own = _treated_signals(item.as_panel(), item.draws.probabilities, seed)
            totals[item.rows] += own.weights * own.values
            weights[item.rows] += own.weights
    return Signals(totals / np.where(weights > 0, weights, 1), weights)


def sparse_fit(signals: Signals, units: Array, covariates: Covariates, seed: int) -> SparseFit:
    """Fit a relaxed lasso on the covariates, their thresholds and their products.

    The penalty, and whether to undo its shrinkage, are chosen on held-out clusters. So without evidence that the effect
    varies, the fit is nearly flat.
    """
    rows, like = signals.weights > 0, covariates.without_rows()
    if not rows.any():
        return SparseFit(like, np.nan)
    weights = signals.weights[rows] / signals.weights[rows].mean()
    mean, target = np.average(signals.values[rows], weights=weights), centre(signals.values[rows], None, weights)
    relevance = np.zeros(len(rows))
    relevance[rows] = weights * target
    most = int(np.clip(_FEATURE_CELLS // (3 * len(rows)), 2, MAX_FEATURES))
    families = (recipe := Features()).fit_transform(covariates.matrix, relevance, most)
    if not families or not target.any() or len(np.unique(units[rows])) < _FEWEST_UNITS:
        return SparseFit(like, mean)
    features, scale = np.hstack(list(families.values())), np.abs(target).mean()
    features -= (centres := weights @ features[rows] / len(weights))
    x, y = features[rows] * np.sqrt(weights)[:, None], target * np.sqrt(weights) / scale
    penalties, folds = (np.abs(y @ x).max() / len(y) + 1e-12) * _PENALTIES, assign_folds(units[rows], seed)
    errors = np.zeros(2 * len(penalties))
    for held in (folds == fold for fold in range(folds.max() + 1)):
        errors += ((y[held, None] - x[held] @ _path(x[~held], y[~held], penalties)) ** 2).sum(axis=0)
    if errors.min() >= y @ y:
        return SparseFit(like, mean)
    slopes = scale * _path(x, y, penalties)[:, errors.argmin()]
    return SparseFit(like, mean - centres @ slopes, recipe, slopes)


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
