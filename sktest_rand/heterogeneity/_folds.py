"""Predict each fold's effects from the folds before it.

Ordinary cross-fitting would make the folds' statistics dependent under the null (Wager, "Sequential validation of
treatment heterogeneity"). Here a fold's predictions are fixed once the earlier folds' arms are, so its test is exact
given those arms, and the errors of estimates from all folds form a martingale.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._draws import Resampling, order_units
from .._panel import Panel, SharpNull
from .._runtime import child_seed
from .._scores import Learner
from .._typing import Array, Model
from ._signals import Signals, effect_signals

#: Pairs halve the variation that a learner sees, so its predictions may need doubling. Any more would be a guess.
_LARGEST_SLOPE = 2.0


@dataclass(frozen=True)
class HeldOut:
    """What was learned. Every array but `unit_folds` has a value for each row, and the first fold's values are 0."""

    unit_folds: Array
    folds: Array
    deviations: Array  # The predicted effect, less the mean prediction in the row's fold.
    averages: Array  # The average effect in the earlier folds.
    prognosis: Array  # (rows, periods): what the outcome model adds to the linear one.
    panel: Panel  # With that as one more covariate.
    weights: Array  # In the average effect.
    learner: Learner  # Trained on all folds.

    @property
    def n_folds(self) -> int:
        return int(self.unit_folds.max()) + 1

    def centred(self, values: Array) -> Array:
        return values - _fold_means(values, self.folds, self.weights)

    def calibrated(self, contrasts: Array, responses: Array) -> tuple[Array, float]:
        """Return the held-out effects, and the factor for the deviations of the last `learner`.

        A learner also fits noise. So its deviations are multiplied by the slope of the effect on them, in the folds
        that have been held out so far (Chernozhukov and others, "Generic machine learning inference on heterogeneous
        treatment effects in randomized experiments"). That slope is the sum of the rows' `contrasts` over that of their
        `responses`, each times the deviation. Later folds count more, as their learners are more like the next one.
        """
        top, bottom = (
            np.cumsum(np.bincount(self.folds, self.folds * self.deviations * values, self.n_folds))
            for values in (contrasts, responses)
        )
        slopes = np.clip(np.divide(top, bottom, out=np.ones(len(top)), where=bottom > 0), 0, _LARGEST_SLOPE)
        return self.averages + slopes[self.folds - 1] * self.deviations, float(slopes[-1])


def learn_in_order(
    sharp: SharpNull, cate_model: Model, outcome_model: Model, n_folds: int, resampling: Resampling
) -> HeldOut:
    """`sharp` has the linear outcome model. The outcome model's learner, if there is one, is also trained in order."""
    panel, law, seed = sharp.panel, sharp.panel.law, child_seed(resampling.seed, "cate_model")
    n_folds, unit_folds = min(n_folds, law.n_units), np.empty(law.n_units, np.int64)
    unit_folds[order_units(law, n_folds, seed)] = np.arange(law.n_units) * n_folds // law.n_units
    folds, prognosis, extended = unit_folds[panel.units], np.zeros(panel.Y.shape), panel
    predictions, averages = np.zeros((2, len(folds)))
    outcomes = _row_means(panel)

    def train(rows: Array) -> tuple[Learner, Signals]:
        signals = Signals(*np.zeros((2, len(rows))))
        if sharp.layout.seen[rows].any():
            signals = effect_signals(extended.keeping(rows), sharp.layout.probabilities, seed)
        usable = signals if signals.weights.any() else signals._replace(weights=1.0 * rows)
        learner = Learner(cate_model, seed, "cate_model", **_boosting(int(np.count_nonzero(usable.weights))))
        return usable.fit(learner, panel.covariates), usable

    for fold in range(1, n_folds):
        earlier, own = folds < fold, folds == fold
        learner, signals = train(earlier)
        predictions[own] = learner.predict(panel.covariates.take(own))
        averages[own] = np.average(signals.values, weights=signals.weights)
        if outcome_model not in (None, "linear") and (past := outcomes.weights * earlier).any():
            predicted = outcomes._replace(weights=past).fit(Learner(outcome_model, seed), panel.covariates)
            values = predicted.predict(panel.covariates)[:, None] * np.ones(panel.n_periods)
            prognosis[own] = sharp.scorer.response(values / (np.abs(values).max() or 1.0))[own] * np.abs(values).max()
            extended = replace(panel, covariates=panel.covariates.extend(prognosis.mean(1)[:, None], ["prognosis"]))
    learner, _ = train(folds >= 0)
    weights = _weights(sharp)
    deviations = predictions - _fold_means(predictions, folds, weights)
    deviations *= np.abs(deviations) > 1e-10 * np.abs(predictions).max()
    return HeldOut(unit_folds, folds, deviations, averages, prognosis, extended, weights, learner)


def _boosting(n_rows: int) -> dict[str, Any]:
    """Effects are far noisier than outcomes, so the trees are small and their thresholds are random.

    A split must gain 2, which is Akaike's penalty, since the target has a variance of 1. The last rounds are free of
    that, as an interaction of two covariates may show nothing at its first split.
    """
    return {
        "num_iterations": 100,
        "learning_rate": 0.05,
        "num_leaves": int(np.clip(np.cbrt(n_rows) / 3, 4, 31)),
        "min_data_in_leaf": int(max(min(2 * np.sqrt(n_rows), n_rows / 8), 2)),
        "extra_trees": True,
        "min_gain_to_split": [2.0] * 80 + [0.0] * 20,
    }


def _row_means(panel: Panel) -> Signals:
    """Each row's mean outcome, and its total weight."""
    weights = panel.layout.relative_weights
    totals = weights.sum(axis=1)
    return Signals((np.nan_to_num(panel.Y) * (weights / np.where(totals > 0, totals, 1)[:, None])).sum(axis=1), totals)


def _weights(sharp: SharpNull) -> Array:
    """How much each row counts in the average effect. They depend on no outcome and no arm."""
    layout = sharp.layout.by_row()
    treated = layout.propensity > 0 if sharp.panel.two_arms else layout.propensity
    return (layout.counts * treated * (layout.waiting > 0)).sum(axis=1)


def _fold_means(values: Array, folds: Array, weights: Array) -> Array:
    return (np.bincount(folds, weights * values) / np.maximum(np.bincount(folds, weights), 1e-300))[folds]
