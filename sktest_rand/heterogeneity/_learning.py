"""Fit a CATE learner, or a search over them, and score one for a search around the test."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.metrics import check_scoring
from sklearn.pipeline import Pipeline

from .._data import Covariates
from .._runtime import child_seed, gathering, warn
from .._scores import (
    AssignmentFreeCATE,
    BaseCATE,
    Blinded,
    Learner,
    RevealedCATE,
    Scorer,
    TuningData,
    parts_of,
    seeded_clone,
)
from .._typing import Array, Model
from ..cate import MixtureCATE, RLearnerCATE
from ..exceptions import DataWarning

_UNSCORED = -1e6  # Below any log-likelihood. Unlike NaN, it leaves the outcome models to be compared.


def filled_outcomes(outcomes: Array, covariates: Covariates) -> Array:
    """Replace each missing outcome by its linear prediction."""
    outcomes = outcomes.copy()
    for column in outcomes.T:
        if (absent := np.isnan(column)).all():
            column[:] = 0.0
        elif absent.any():
            line = Learner("linear", 0).fit(covariates.take(~absent), column[~absent])
            column[absent] = line.predict(covariates.take(absent))
    return outcomes


def _is_search(model: Model) -> bool:
    """Whether this is a scikit-learn search over CATE learners, and not over regressors."""
    return hasattr(model, "cv") and holds_learner(model)


def holds_learner(model: Model) -> bool:
    return any(isinstance(part, BaseCATE) for part in parts_of(model))


def needs_starts(model: Model) -> bool:
    """For a search, whether any candidate does. The choice among them then has seen the starts too."""
    return not holds_learner(model) or any(isinstance(part, RevealedCATE) for part in parts_of(model))


def chosen(model: Any) -> BaseCATE:
    """Return a learner itself, or the one that a fitted search or a pipeline of one step holds."""
    model = getattr(model, "best_estimator_", model)
    if not isinstance(learner := model[0] if isinstance(model, Pipeline) and len(model) == 1 else model, BaseCATE):
        raise TypeError(
            "Where `cate_model` holds learners from `sktest_rand.cate`, each candidate must be one, or a Pipeline with "
            f"that one step, but got {model!r}. Put other steps in a Pipeline that ends in the test, and wrap a "
            "regressor in RLearnerCATE."
        )
    return learner


class _Candidate(BaseEstimator):
    """Stands for a `learner` in a search whose `X` holds the positions of rows, so that all arguments are cut alike."""

    def __init__(self, learner: Any, fit_rows: Callable[..., Any], score_rows: Callable[..., float]) -> None:
        self.learner, self.fit_rows, self.score_rows = learner, fit_rows, score_rows

    def set_params(self, **parameters: Any) -> Self:
        self.learner.set_params(**parameters)
        return self

    def fit(self, X: Array, y: None = None) -> Self:
        self.fit_rows(self.learner, X[:, 0])
        return self

    def score(self, X: Array, y: None = None) -> float:
        return self.score_rows(self.learner, X[:, 0])


def fit_effects(model: Model, blinded: Blinded, fixed_starts: Array | None, seed: int) -> Any:
    """Fit a CATE learner or a search. `fixed_starts` is each randomized unit's start, or NaN if it is redrawn."""
    layout, seed = blinded.layout, child_seed(seed, "cate_model")
    outcomes, chances = filled_outcomes(blinded.outcomes, layout.covariates), layout.start_probabilities

    def fit(learner: Any, rows: Array) -> Any:
        own = chosen(learner)
        arguments: list[Any] = [layout.covariates.take(rows), outcomes[rows], chances[rows]]
        if not isinstance(own, AssignmentFreeCATE):
            assert fixed_starts is not None
            arguments.append(fixed_starts[layout.units[rows]])
        if layout.weights is None:
            own.fit(*arguments)
        else:
            own._fit(*arguments, weights=layout.weights[rows].mean(axis=1))  # type: ignore[misc]
        return learner

    def score(learner: Any, rows: Array) -> float:
        return chosen(learner).score(layout.covariates.take(rows), outcomes[rows], chances[rows])

    own = seeded_clone(model if holds_learner(model) else RLearnerCATE(model), seed)
    try:
        if not _is_search(own):
            return fit(own, np.ones(len(outcomes), bool))
        if own.scoring is not None:
            raise ValueError("A search over CATE learners uses their own `score`, so leave out `scoring`.")
        estimator, refit = own.estimator, own.refit
        own.set_params(estimator=_Candidate(estimator, fit, score), refit=refit if callable(refit) else False)
        own.fit(np.arange(len(outcomes))[:, None], **_groups_for(own.cv, layout.units))
        own.set_params(estimator=estimator, refit=refit).scorer_ = check_scoring(estimator)
        best = clone(estimator).set_params(**clone(own.best_params_, safe=False))
        own.best_estimator_ = fit(best, np.ones(len(outcomes), bool))
        return own
    except Exception as error:
        error.add_note(f"Raised while fitting `cate_model` ({type(own).__name__}).")
        raise


def _groups_for(splitter: object, units: Array) -> dict[str, Array]:
    return {"groups": units} if "Group" in type(splitter).__name__ else {}


class CATEScorer(Scorer):
    """Adds to the outcome model's score that of a CATE learner, less that of independent normal outcomes.

    The default learner is a mixture.
    """

    def __init__(self, model: Model, cate_model: Model, training: TuningData, chances: Array, seed: int) -> None:
        super().__init__(model, training, seed)
        self._cate, variances = None, [variance for _, variance in self._learners.values()]
        self._baseline = -float(np.mean(1 + np.log(2 * np.pi * np.array(variances)))) / 2
        if cate_model is not None and (needs_starts(cate_model) or _is_search(cate_model)):
            warn(
                "A search around the test cannot score a `cate_model` that needs the assignment or is a search itself, "
                "and ranks it last. Put the search inside, as `cate_model=GridSearchCV(...)`, or use MinPSearch.",
                DataWarning,
            )
            return
        learner = seeded_clone(MixtureCATE() if cate_model is None else cate_model, child_seed(seed, "cate_model"))
        weights = None if training.weights is None else np.nan_to_num(training.weights).mean(axis=1)
        with gathering():  # The refitted test gives the cautions.
            outcomes = filled_outcomes(training.outcomes, training.covariates)
            self._cate = chosen(learner)._fit(training.covariates, outcomes, chances, weights=weights)

    def score(self, held_out: TuningData) -> float:
        covariates, outcomes, _ = held_out
        own = _UNSCORED if self._cate is None else self._cate.score(covariates, filled_outcomes(outcomes, covariates))
        return super().score(held_out) + own - self._baseline
