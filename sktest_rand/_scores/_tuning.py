"""Score a test's learners on held-out outcomes, with neither the assignment nor the p-value."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._data import Covariates, check_lengths, check_outcomes, check_weights
from .._runtime import child_seed
from .._typing import Array, Model, Outcomes, Table, Values
from ._adjustment import check_classifier
from ._learners import Learner
from ._linear import centre
from ._stacking import assign_folds

REFUSAL = (
    "cannot be tuned from outside: a hyperparameter search scores all of `Y`, but under this null hypothesis some "
    "outcomes may depend on the assignment, so the choice of model could depend on it too and make the test invalid. "
    "There are two valid ways to tune: put the search inside, as `outcome_model=GridSearchCV(...)`, or adjust the "
    "p-value for the search with MinPSearch. A parameter that states an assumption, such as `carryover`, cannot be "
    "tuned in any way: set it from what you know of the treatment."
)


class TuningData(NamedTuple):
    """Covariates, and outcomes as (rows, periods) with their weights. An outcome without weight is NaN."""

    covariates: Covariates
    outcomes: Array
    weights: Array | None

    def take(self, rows: Array) -> "TuningData":
        return TuningData(
            self.covariates.take(rows), self.outcomes[rows], None if self.weights is None else self.weights[rows]
        )

    def period(self, period: int) -> tuple[Covariates, Array, Array | None]:
        """The rows that have an outcome in this period."""
        covariates, outcomes, weights = self.take(~np.isnan(self.outcomes[:, period]))
        return covariates, outcomes[:, period], None if weights is None else weights[:, period]


def read(X: Table | None, Y: Outcomes, sample_weight: Values | None, like: Covariates | None = None) -> TuningData:
    outcomes = check_outcomes(Y)
    covariates, shape = Covariates(X, len(outcomes), like), (len(outcomes), -1)
    check_lengths(Y=len(outcomes), X=covariates.n_rows)
    if sample_weight is None:
        return TuningData(covariates, outcomes.reshape(shape), None)
    weights = check_weights(sample_weight, outcomes)
    return TuningData(covariates, np.where(weights == 0, np.nan, outcomes).reshape(shape), weights.reshape(shape))


class Scorer:
    """An outcome model for each period, fitted on training rows."""

    def __init__(self, model: Model, training: TuningData, seed: int) -> None:
        self.like, self._learners = training.covariates.without_rows(), {}
        for period in range(training.outcomes.shape[1]):
            rows, outcomes, weights = training.period(period)
            if len(outcomes):
                check_classifier(model, outcomes)
                learner = Learner(model, child_seed(seed, "outcome_model")).fit(rows, outcomes, weights)
                variance = np.average(centre(outcomes, None, weights) ** 2, weights=weights)
                self._learners[period] = learner, float(variance) or 1.0

    def score(self, held_out: TuningData) -> float:
        """One minus the held-out squared error, relative to the target's variance, averaged over the periods."""
        errors = []
        for period, (learner, variance) in self._learners.items():
            rows, outcomes, weights = held_out.period(period)
            if len(outcomes):
                errors.append(np.average((outcomes - learner.predict(rows)) ** 2, weights=weights) / variance)
        return float(1 - np.mean(errors)) if errors else 0.0


def cross_score(train: Callable[[TuningData], Scorer], rows: TuningData, seed: int) -> float:
    folds = assign_folds(np.arange(len(rows.outcomes)), seed)
    splits = [folds == fold for fold in range(folds.max() + 1)]
    return float(np.mean([train(rows.take(~split)).score(rows.take(split)) for split in splits]))
