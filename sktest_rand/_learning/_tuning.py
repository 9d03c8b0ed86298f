"""Score a test's learners on held-out outcomes, with neither the assignment nor the p-value."""

from collections.abc import Sequence

import numpy as np

from .._inputs import Covariates, check_lengths, check_outcomes
from .._runtime import child_seed
from .._typing import Array, Model, Outcomes, Table
from ._adjustment import assign_folds, check_classifier
from ._learners import Learner

REFUSAL = (
    "cannot be tuned from outside: a search scores all of `Y`, but under this null some outcomes may depend on "
    "the assignment, so the choice could leak it into the test. There are two safe ways: put the search inside, as "
    "`outcome_model=GridSearchCV(...)`, or pay for it with MinPSearch."
)


def read(X: Table | None, Y: Outcomes, like: Covariates | None = None) -> tuple[Covariates, Array]:
    outcomes = check_outcomes(Y)
    covariates = Covariates(X, len(outcomes), like)
    check_lengths(Y=len(outcomes), X=covariates.n_rows)
    return covariates, outcomes.reshape(len(outcomes), -1)


class Scorer:
    """Chains of models, fitted on training rows. The second of a chain predicts the first's squared residuals."""

    def __init__(self, chains: Sequence[Sequence[Model]], covariates: Covariates, outcomes: Array, seed: int) -> None:
        self.like, self._chains = covariates.take(np.zeros(0, np.int64)), []
        for period, column in enumerate(outcomes.T):
            seen = ~np.isnan(column)
            for chain in chains if seen.any() else ():
                check_classifier(chain[0], column)
                rows, target, fitted = covariates.take(seen), column[seen], []
                for model in chain:
                    learner = Learner(model, child_seed(seed, "outcome_model")).fit(rows, target)
                    fitted.append((learner, float(target.var()) or 1.0))
                    target = (target - learner.predict(rows)) ** 2
                self._chains.append((period, fitted))

    def score(self, covariates: Covariates, outcomes: Array) -> float:
        """One minus the held-out squared error, relative to the target's variance, averaged over the learners."""
        errors = []
        for period, learners in self._chains:
            seen = ~np.isnan(outcomes[:, period])
            rows, target = covariates.take(seen), outcomes[seen, period]
            for learner, variance in learners if seen.any() else ():
                target = (target - learner.predict(rows)) ** 2
                errors.append(target.mean() / variance)
        return float(1 - np.mean(errors)) if errors else 0.0


def cross_score(chains: Sequence[Sequence[Model]], covariates: Covariates, outcomes: Array, seed: int) -> float:
    folds = assign_folds(np.arange(len(outcomes)), seed)
    splits = [folds == fold for fold in range(folds.max() + 1)]
    scorers = (Scorer(chains, covariates.take(~rows), outcomes[~rows], seed) for rows in splits)
    return float(
        np.mean([s.score(covariates.take(rows), outcomes[rows]) for s, rows in zip(scorers, splits, strict=True)])
    )
