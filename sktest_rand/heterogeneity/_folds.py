"""Predict each fold's effects from the folds before it.

Ordinary cross-fitting would make the folds' statistics dependent under the null (Wager, "Sequential validation of
treatment heterogeneity"). Here a fold's predictions are fixed once the earlier folds' arms are, so its test is exact
given those arms, and the errors of estimates from all folds form a martingale.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._draws import Resampling, order_units
from .._panel import Panel, SharpNull
from .._runtime import child_seed, largest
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
    deviations: Array  # The predicted effect, less the same learner's mean prediction for all rows.
    ranks: Array  # The share of all rows' weight for which that learner predicts less. Ties are broken at random.
    averages: Array  # That learner's estimate of the average effect.
    prognosis: Array  # (rows, periods): what the outcome model adds to the linear one.
    panel: Panel  # With that as one more covariate.
    weights: Array  # In the average effect.
    learner: Learner  # Trained on all folds.

    @property
    def n_folds(self) -> int:
        return int(self.unit_folds.max()) + 1

    def centred(self, values: Array) -> Array:
        """Subtract each fold's mean. What is left is 0 if it is only rounding error."""
        means = np.bincount(self.folds, self.weights * values) / np.maximum(
            np.bincount(self.folds, self.weights), 1e-300
        )
        return _beyond_rounding(values - means[self.folds], values)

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
    deviations, ranks, averages = np.zeros((3, len(folds)))
    outcomes, weights, ties = _row_means(panel), row_weights(sharp), np.random.default_rng(seed).random(len(folds))

    def train(rows: Array) -> tuple[Learner, Signals]:
        signals = Signals(*np.zeros((2, len(rows))))
        if sharp.layout.seen[rows].any():
            signals = effect_signals(extended.keeping(rows), sharp.layout.probabilities, seed)
        usable = signals if signals.weights.any() else signals._replace(weights=1.0 * rows)
        learner = Learner(cate_model, seed, "cate_model", **_boosting(int(np.count_nonzero(usable.weights))))
        return usable.fit(learner, panel.covariates), usable

    for fold in range(1, n_folds):
        earlier, own = folds < fold, folds == fold
        with _trained_on(earlier):
            learner, signals = train(earlier)
            predicted = learner.predict(panel.covariates)
            if outcome_model not in (None, "linear") and (past := outcomes.weights * earlier).any():
                prognosis[own] = _beyond_line(sharp, outcomes._replace(weights=past), Learner(outcome_model, seed))[own]
                column = prognosis.mean(axis=1, keepdims=True)
                extended = replace(panel, covariates=panel.covariates.extend(column, ["prognosis"]))
        centred = _beyond_rounding(predicted - np.average(predicted, weights=weights), predicted)
        deviations[own], ranks[own] = centred[own], _ranks(centred, ties, weights)[own]
        averages[own] = np.average(signals.values - centred, weights=signals.weights)
    return HeldOut(unit_folds, folds, deviations, ranks, averages, prognosis, extended, weights, train(folds >= 0)[0])


@contextmanager
def _trained_on(rows: Array) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        error.add_note(
            f"The learner was trained on {rows.sum():,} of the {len(rows):,} rows, as each fold is predicted from the "
            "folds before it. It must work with so few, and accept categories that it has not seen. A lower `n_folds` "
            "gives it more rows."
        )
        raise


def _beyond_line(sharp: SharpNull, outcomes: Signals, learner: Learner) -> Array:
    """Fit the learner, and take the linear model out of its predictions, in each period."""
    covariates = sharp.panel.covariates
    size = largest(values := outcomes.fit(learner, covariates).predict(covariates)) or 1.0
    return size * sharp.scorer.response(np.outer(values / size, np.ones(sharp.panel.n_periods)))


def _beyond_rounding(differences: Array, values: Array) -> Array:
    return differences * (np.abs(differences) > 1e-10 * largest(values))


def _ranks(values: Array, ties: Array, weights: Array) -> Array:
    order, ranks = np.lexsort([ties, values]), np.empty(len(values))
    ranks[order] = np.cumsum(weights[order]) - weights[order] / 2
    return ranks / weights.sum()


def _boosting(n_rows: int) -> dict[str, Any]:
    """Effects are far noisier than outcomes, so the trees are small and their thresholds are random.

    A split must gain 2, which is Akaike's penalty, since the target has a variance of 1. The last rounds are free of
    that, as an interaction of two covariates may show nothing at its first split.
    """
    return {
        "num_iterations": 100,
        "learning_rate": 0.05,
        "num_leaves": int(np.clip(np.cbrt(n_rows) / 3, 4, 31)),
        "min_data_in_leaf": int(max(np.sqrt(n_rows) / 2, 2)),
        "extra_trees": True,
        "min_gain_to_split": [2.0] * 80 + [0.0] * 20,
    }


def _row_means(panel: Panel) -> Signals:
    """Each row's mean outcome, and its total weight."""
    weights = panel.layout.relative_weights
    totals = weights.sum(axis=1)
    return Signals((np.nan_to_num(panel.Y) * (weights / np.where(totals > 0, totals, 1)[:, None])).sum(axis=1), totals)


def row_weights(sharp: SharpNull) -> Array:
    """How much each row counts in the average effect. They depend on no outcome and no arm."""
    layout = sharp.layout.by_row()
    treated = layout.propensity > 0 if sharp.panel.two_arms else layout.propensity
    return (layout.counts * treated * (layout.waiting > 0)).sum(axis=1)
