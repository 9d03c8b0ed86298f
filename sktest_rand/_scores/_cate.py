"""What the CATE learners share: checked inputs, residuals, and the additive model of Zheng and Zhang."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._data import (
    Covariates,
    as_numbers,
    as_vector,
    check_indexes,
    check_lengths,
    check_outcomes,
    check_start_probabilities,
    check_starts,
    index_of,
    place,
)
from .._docs import fill
from .._runtime import child_seed, resolve_seed, rounding_noise, run_tasks, warn
from .._typing import Array, Model, RandomState, Table, Values
from ..exceptions import EstimateWarning
from ._covariance import check_panel_length
from ._learners import Learner, check_model, check_settings
from ._mixture import log_likelihood

#: "lightgbm" here means boosted stumps, which are smooth enough to predict in sample.
STUMPS = {
    "num_leaves": 2,
    "num_iterations": 90,
    "learning_rate": 0.1,
    "min_data_in_leaf": 5,
    "max_bin": 511,
    "min_data_in_bin": 1,
}
_FEW_VALUES = 10


class NotIdentifiedError(ValueError):
    """The design or the panel does not determine the effect for this learner."""


def effect_paths(effects: Array) -> Iterator[Array]:
    """Yield the effects (units, lags) laid out in calendar time, for each start 1, ..., T + 1."""
    for delay in range(effects.shape[1] + 1):
        path = np.zeros_like(effects)
        path[:, delay:] = effects[:, : effects.shape[1] - delay]
        yield path


def expected_path(effects: Array, probabilities: Array) -> Array:
    """The effect in each period, averaged over the start."""
    total = np.zeros_like(effects)
    for chance, path in zip(probabilities.T, effect_paths(effects), strict=True):
        total += chance[:, None] * path
    return total


@dataclass(frozen=True)
class TrainingData:
    """A learner's data. Residuals are in units of `scale`, and probabilities have shape (units, T + 1)."""

    covariates: Covariates
    outcomes: Array
    residuals: Array
    scale: float
    probabilities: Array
    starts: Array
    seed: int
    n_jobs: int | None
    weights: Array | None = None  # One for each unit.

    def regress(self, model: Model, role: str, targets: Array) -> list[Learner]:
        """Fit one regression on the covariates for each column of `targets`."""
        learner = Learner(model, child_seed(self.seed, role), role, **STUMPS)
        shared = targets, learner, self.covariates, self.weights
        return list(run_tasks(_fit_column, range(targets.shape[1]), *shared, n_jobs=self.n_jobs))


def _fit_column(index: int, targets: Array, learner: Learner, covariates: Covariates, weights: Array | None) -> Learner:
    return learner.fit(covariates, targets[:, index], weights)


def predict_all(learners: list[Learner], covariates: Covariates) -> Array:
    return np.column_stack([learner.predict(covariates) for learner in learners])


def full_probabilities(probabilities: Values, n_units: int, n_periods: int) -> Array:
    values = np.atleast_2d(check_start_probabilities(probabilities))
    if values.shape[1] not in (n_periods, n_periods + 1):
        raise ValueError(
            f"`probabilities` has {values.shape[1]} columns, but {n_periods} periods need one for each start period, "
            "and one more if some units are never treated."
        )
    check_lengths(Y=n_units, probabilities=len(values) if len(values) > 1 else None)
    return np.broadcast_to(np.pad(values, [(0, 0), (0, n_periods + 1 - values.shape[1])]), (n_units, n_periods + 1))


class BaseCATE(BaseEstimator):
    """Checks the inputs, takes residuals, calls `_learn`, and stores its result."""

    outcome_model: Model
    random_state: RandomState
    n_jobs: int | None
    cate_: Array

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls.__doc__ = fill(cls.__doc__)

    def set_params(self, **parameters: Any) -> Self:
        """Set parameters, as in scikit-learn."""
        check_settings(parameters, self.get_params(deep=False))
        return super().set_params(**parameters)

    def _fit(
        self,
        X: Table | Covariates | None,
        Y: Values,
        probabilities: Values,
        starts: Values | None = None,
        weights: Array | None = None,
    ) -> Self:
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        for role in ("outcome_model", "moment_model", "regressor"):
            check_model(getattr(self, role, None), role)
        outcomes = _complete_panel(Y)
        covariates = X if isinstance(X, Covariates) else Covariates(X, len(outcomes))
        check_lengths(Y=len(outcomes), X=covariates.n_rows)
        check_panel_length(np.ones(outcomes.shape, bool))
        check_indexes(Y=index_of(Y), X=covariates.index, starts=index_of(starts))
        chances = full_probabilities(probabilities, *outcomes.shape)
        self._check_design(chances)
        if starts is None and outcomes.shape[1] == 1:
            _warn_if_blind(outcomes, type(self).__name__)
        revealed = np.empty(0) if starts is None else _check_revealed(starts, chances)
        seed = resolve_seed(self.random_state)
        sample = TrainingData(covariates, outcomes, outcomes, 1.0, chances, revealed, seed, self.n_jobs, weights)
        residuals, self._outcome_learners = outcomes, []
        # Stumps climb a slope slowly, and what they leave would pass for a lasting effect; a line goes first.
        for model in ["linear"] * (self.outcome_model == "lightgbm") + [self.outcome_model]:
            self._outcome_learners.append(learners := sample.regress(model, "outcome_model", residuals))
            residuals = residuals - predict_all(learners, covariates)
        # Working in units of the residuals' spread makes every penalty and tolerance relative.
        scale = float(np.sqrt(np.mean(residuals**2)))
        residuals, scale = (residuals / scale, scale) if scale > rounding_noise(outcomes) else (0 * residuals, 0.0)
        results = self._learn(replace(sample, residuals=residuals, scale=scale))
        self._like, self._scale = covariates.without_rows(), scale
        self._mean_probabilities = chances.mean(axis=0)
        self._probabilities = chances[:1] if (chances == chances[0]).all() else None
        self.__dict__.update(results, n_features_in_=covariates.n_columns)
        return self

    def _check_design(self, probabilities: Array) -> None:
        if (probabilities.max(axis=1) == 1).all():
            raise NotIdentifiedError(
                "Every unit's start period is fixed (it has probability 1), so the design does not identify the effect."
            )

    def _learn(self, sample: TrainingData) -> dict[str, Any]:
        raise NotImplementedError

    def _predict(self, covariates: Covariates, probabilities: Array | None) -> Array:
        raise NotImplementedError

    def predict(self, X: Table | Covariates | None, probabilities: Values | None = None) -> Array:
        """Return the effect at each lag, of shape (n_units, n_periods).

        A learner that orients each unit by its own trajectory has none for a new unit, and returns the effect up
        to sign. `probabilities` is needed only by `OffDiagonalCATE`, when they vary by unit.
        """
        check_is_fitted(self, "cate_")
        covariates = X if isinstance(X, Covariates) else self._like.for_new_rows(X)
        chances = self._probabilities
        if probabilities is not None:
            chances = full_probabilities(probabilities, covariates.n_rows, self.cate_.shape[1])
        return self._scale * self._predict(covariates, chances)

    def score(self, X: Table | Covariates | None, Y: Values, probabilities: Values | None = None) -> float:
        """Return the mean log-likelihood of held-out outcomes. It needs no assignment, and compares any two learners.

        A unit's residuals are modelled as its predicted effects plus correlated normal noise, mixed over the starts
        that it could have had and over the effect's sign. `probabilities` are by default the mean of those in `fit`.
        """
        check_is_fitted(self, "cate_")
        outcomes = _complete_panel(Y)
        covariates = X if isinstance(X, Covariates) else Covariates(X, len(outcomes), like=self._like)
        check_lengths(Y=len(outcomes), X=covariates.n_rows)
        if outcomes.shape[1] != self.cate_.shape[1]:
            raise ValueError(f"`Y` has {outcomes.shape[1]} periods, but had {self.cate_.shape[1]} when fitting.")
        chances = self._mean_probabilities if probabilities is None else probabilities
        chances = full_probabilities(chances, *outcomes.shape)
        residuals = outcomes - sum(predict_all(learners, covariates) for learners in self._outcome_learners)
        effects = self.predict(covariates, chances)
        mean = expected_path(effects, chances)
        return log_likelihood(residuals, lambda: (path - mean for path in effect_paths(effects)), chances)


def _complete_panel(Y: Values) -> Array:
    outcomes = check_outcomes(Y)
    outcomes = outcomes.reshape(len(outcomes), -1)
    if np.isnan(outcomes).any():
        raise ValueError(f"`Y` is missing (NaN) in {place(np.argwhere(np.isnan(outcomes))[0])}.")
    return outcomes


class AssignmentFreeCATE(BaseCATE):
    """A learner whose `fit` has no way to receive the assignment."""

    def fit(self, X: Table | None, Y: Values, probabilities: Values) -> Self:
        """Learn from covariates, outcomes of shape (n_units, T), and the design's start probabilities.

        `probabilities` has a column for each start 1, ..., T and one for never treated, and either one row for
        all units or one for each.
        """
        return self._fit(X, Y, probabilities)


def _warn_if_blind(outcomes: Array, learner: str) -> None:
    """An effect shows without the assignment only as spread beyond the noise, and a discrete outcome has none."""
    counts = np.unique(outcomes, return_counts=True)[1]
    discrete = (len(counts) <= _FEW_VALUES < len(outcomes) / 2) or (len(counts) == 2 < len(outcomes))
    if discrete or counts.max() > max(len(outcomes) / 2, 1):
        warn(
            f"{learner} has nothing to learn from: `Y` has one period and is binary or heavily tied, and this learner "
            "does not see the assignment. The spread of such an outcome carries no information about the effect, so "
            "the fitted effects only reproduce the outcomes. Use a regressor, as `cate_model` or as SubgroupTest's "
            "`splitter`.",
            EstimateWarning,
        )


class RevealedCATE(BaseCATE):
    """A learner that also uses the starts of some units."""

    def fit(self, X: Table | None, Y: Values, probabilities: Values, starts: Values) -> Self:
        """Learn as the other learners do, and from `starts`, which is NaN where the start is not revealed."""
        return self._fit(X, Y, probabilities, as_vector(starts, "starts") if index_of(starts) is None else starts)


def _check_revealed(starts: Values, probabilities: Array) -> Array:
    values = as_numbers(as_vector(starts, "starts"), "starts")
    check_lengths(Y=len(probabilities), starts=len(values))
    hidden = np.isnan(values)
    if hidden.all():
        raise ValueError("`starts` gives no unit's start period: every value is NaN.")
    values = np.minimum(check_starts(np.where(hidden, 1, values), "starts"), probabilities.shape[1])
    if (impossible := ~hidden & (probabilities[np.arange(len(values)), values.astype(int) - 1] == 0)).any():
        raise ValueError(f"Row {impossible.argmax()} of `starts` has probability 0 under `probabilities`.")
    return np.where(hidden, np.nan, values)
