"""Group rows that are alike before treatment: by their chance of treatment, and then by their covariates."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._data import show
from .._draws import Filtered, Resampling, choose_held
from .._runtime import warn
from .._scores import LinearSmoother, Stacker, centre
from .._typing import Array, Model
from ..exceptions import DataWarning
from ._trial import AttritionTrial

_CHANCE_BINS, _MOST_CELLS, _SMALLEST_CELL = 10, 20, 4
_ASSUMED_FIT = 0.5  # The share of the outcome's variance that a single covariate is taken to explain.
_LEARNER_SLOPES = 25  # A learner gets as many more training rows as this many slopes would.
_ROWS_PER_SLOPE, _LEAST_SHARE, _MOST_SHARE, _FEWEST_TRAINING_ROWS = 8, 0.05, 0.25, 12


class CovariateScore(NamedTuple):
    """What orders the rows (`values`) or sorts them into `kinds`, and the share of variance that it should explain.

    `held` marks the randomized units whose outcomes it was learned from, which the test must not redraw.
    """

    values: Array
    kinds: Array
    fit: float
    held: Array | None = None


def score_covariates(trial: AttritionTrial, model: Model, resampling: Resampling) -> CovariateScore:
    """Combine covariates by a `model` that is fitted on units that are then held fixed. One alone needs no line."""
    covariates, none = trial.covariates, np.zeros(len(trial.units), np.int64)
    table = pd.DataFrame(covariates.tidy_table())
    _check_known(table, trial.reported)
    if covariates.n_columns == 1 and model == "linear":
        column = table.iloc[:, 0]
        if column.dtype.kind == "f":
            return CovariateScore(column.fillna(0.0).to_numpy(), column.isna().to_numpy() * 1, _ASSUMED_FIT)
        kinds = covariates.levels[0] if covariates.levels else covariates.matrix @ np.arange(1, covariates.width + 1)
        return CovariateScore(none, kinds, 0.0)
    if not covariates.matrix.shape[1]:
        return CovariateScore(none, none, 0.0)
    n_rows, n_slopes = covariates.matrix.shape
    share = float(
        np.clip(
            _ROWS_PER_SLOPE * (n_slopes + 1 + _LEARNER_SLOPES * (model != "linear")) / n_rows, _LEAST_SHARE, _MOST_SHARE
        )
    )
    # A listed or sampled design may have no other assignment that agrees with the units held.
    can_hold = not trial.law.slow or (isinstance(trial.law, Filtered) and trial.law.strata is not None)
    if can_hold and _MOST_SHARE * n_rows >= _FEWEST_TRAINING_ROWS and trial.law.n_units >= _FEWEST_TRAINING_ROWS:
        held = choose_held(trial.law, share, resampling.seed)
        return CovariateScore(*_learn(trial, held[trial.units] & trial.reported, model, resampling), held)
    warn(
        "`X` is not used: this design cannot spare units as a training set for learning how to combine the "
        "covariates. Pass only the one covariate that best predicts the outcome.",
        DataWarning,
    )
    return CovariateScore(none, none, 0.0)


def _check_known(table: pd.DataFrame, reported: Array) -> None:
    """Gaps that come with the outcome's would put non-reporters in a cell of their own, out of the worst case."""
    for name, column in table.items():
        gaps = column.isna().to_numpy()
        if np.count_nonzero(~reported) >= _SMALLEST_CELL and gaps[~reported].all() and gaps[reported].mean() < 0.5:
            raise ValueError(
                f"Column {show(name)} of `X` is missing for every unit that did not report, so it does not seem to be "
                "a baseline (pre-treatment) covariate. Leave it out."
            )


def _learn(trial: AttritionTrial, rows: Array, model: Model, resampling: Resampling) -> tuple[Array, Array, float]:
    none, matrix = np.zeros(len(trial.units), np.int64), trial.covariates.matrix
    if rows.sum() < _SMALLEST_CELL:
        return none, none, 0.0
    arms = trial.treated[rows] * 1
    # Ranks within arms, so that neither an outlier nor the effect moves the line.
    target = centre(pd.Series(trial.outcomes[rows]).groupby(arms).rank(pct=True).to_numpy(), arms)
    smoother, rest, learned = LinearSmoother(matrix[rows], arms), target, 0.0
    if model != "linear":
        stacker = Stacker(
            model, trial.covariates.take(rows), trial.units[rows], None, resampling.seed, resampling.n_jobs
        )
        learners, predictions = stacker.cross_fit(target)
        weight = stacker.weigh(learners, [smoother.residuals(target)], [smoother.residuals(target - predictions)])[1]
        rest = target - weight * predictions
        learned = weight * sum(learner.predict(trial.covariates) / len(learners) for learner in learners)
    left, spare = (smoother.residuals(rest) ** 2).sum(), max(rows.sum() - matrix.shape[1] - 2, rows.sum() / 2 - 1)
    fit = 1 - left / spare / (target @ target / (rows.sum() - 2)) if target.any() else 0.0
    return smoother.regression(rest)(matrix) + learned, none, max(float(fit), 0.0)


def chance_groups(trial: AttritionTrial, chances: Array) -> Array:
    """Each row's block, split where rows' `chances` of treatment differ."""
    levels, codes = np.unique(np.round(chances, 9), return_inverse=True)
    if len(levels) > _CHANCE_BINS:
        codes = (pd.Series(codes).rank(pct=True).to_numpy() * _CHANCE_BINS * (1 - 1e-9)).astype(np.int64)
    if trial.law.strata is None:
        return codes
    return _crossed(trial.law.strata[trial.units], codes) if trial.law.slow else trial.law.strata[trial.units]


def cells_of(groups: Array, values: Array, kinds: Array, fit: float) -> Array:
    """Cut each group by `kinds`, and then into equal parts by `values`. Ties stay together."""
    parts = _crossed(groups, kinds)
    parts = _crossed(groups, np.where(np.bincount(parts)[parts] < _SMALLEST_CELL, 0, parts + 1))
    sizes = np.bincount(parts)
    positions = (pd.Series(values).groupby(parts).rank().to_numpy() - 0.5) / sizes[parts]
    return _crossed(parts, np.floor(positions * _number_of_cells(sizes, fit)[parts]))


def _number_of_cells(sizes: Array, fit: float) -> Array:
    """Choose the k with the least variance.

    k equal cells of a normal score leave about k**-1.6 of its variance, and ranking in cells of m rows costs a factor
    of (m + 1) / (m - 1).
    """
    options = np.arange(1, _MOST_CELLS + 1)
    rows = sizes[:, None] / options
    variance = (1 - fit + fit * options**-1.6) * (rows + 1) / np.maximum(rows - 1, 1e-9)
    return options[np.where(rows >= _SMALLEST_CELL, variance, np.inf).argmin(axis=1)]


def _crossed(first: Array, second: Array) -> Array:
    second = pd.factorize(second)[0]
    return pd.factorize(first * (second.max() + 1) + second)[0]
