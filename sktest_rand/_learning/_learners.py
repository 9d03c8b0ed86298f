"""Clone, seed and fit the user's learners, or ours."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone, is_classifier
from sklearn.utils.validation import has_fit_parameter

from .._inputs import Covariates
from .._typing import Array, Estimator, Model
from ._linear import LinearSmoother


def check_model(model: object, role: str = "outcome_model") -> None:
    if model is None or (isinstance(model, str) and model in ("linear", "lightgbm")):
        return
    if isinstance(model, type) or not all(hasattr(model, name) for name in ("fit", "get_params")):
        raise ValueError(
            f"`{role}` must be None, 'linear', 'lightgbm' or a scikit-learn estimator instance, but got {model!r}."
        )


def classifies(model: Model) -> bool:
    return hasattr(model, "__sklearn_tags__") and is_classifier(model)


def seeded_clone(model: Model, seed: int) -> Any:
    """Clone a learner. Its parts get this seed, and one thread, unless the user chose otherwise."""
    model = clone(model)
    _seed_parts(model, seed % 2**31)
    return model


def _seed_parts(part: Any, seed: int) -> None:
    if isinstance(part, dict):
        part = list(part.values())
    if isinstance(part, list | tuple):
        for item in part:
            _seed_parts(item, seed)
    elif hasattr(part, "get_params") and not isinstance(part, type):
        parameters = part.get_params(deep=False)
        if parameters.get("random_state", 0) is None:
            part.set_params(random_state=seed)
        if parameters.get("n_jobs", 1) is None and not type(part).__module__.startswith("sklearn"):
            # To LightGBM and XGBoost, None means every core.
            part.set_params(n_jobs=1)
        _seed_parts(parameters, seed)
    elif hasattr(part, "split") and getattr(part, "random_state", 0) is None:
        part.random_state = seed  # A shuffling splitter; cloning made this a copy.


@contextmanager
def blame(role: str, model: object) -> Iterator[None]:
    """Let a learner's error through as it is, with the learner's role named."""
    try:
        yield
    except Exception as error:
        note = f"Raised by `{role}` ({model if isinstance(model, str) else type(model).__name__})"
        if len(error.args) == 1 and isinstance(error.args[0], str):
            error.args = (f"{note}: {error.args[0]}",)
        else:
            error.add_note(note)
        raise


def _selects_columns(model: Model) -> bool:
    assert model is not None and not isinstance(model, str)
    return any(name.endswith(("steps", "transformers")) for name in model.get_params(deep=True))


class Learner:
    """One regression on covariates by `model`: None (the mean), "linear", "lightgbm" or an estimator.

    A pipeline gets the user's own table, so that it can select columns by name. Other learners get it only if
    it is all numbers, and the encoded matrix otherwise. A classifier is fitted to whether the target is in
    the upper half of its range, which for a binary outcome is the outcome itself.
    """

    def __init__(self, model: Model, seed: int, role: str = "outcome_model", **boosting: Any) -> None:
        self.model, self.seed, self.role, self.boosting = model, seed, role, boosting

    def fit(self, covariates: Covariates, target: Array, weights: Array | None = None) -> "Learner":
        """Return a fitted copy."""
        fitted = copy.copy(self)
        with blame(self.role, self.model):
            fitted._fit(covariates, target, weights)
        return fitted

    def _fit(self, covariates: Covariates, target: Array, weights: Array | None) -> None:
        self._estimator: Any = None
        self._raw, self._offset, self._scale = False, float(np.average(target, weights=weights)), 1.0
        if self.model is None or not covariates.matrix.shape[1] or np.ptp(target) == 0:
            return
        if self.model == "linear":
            self._estimator = LinearSmoother(covariates.matrix, weights=weights).regression(target)
        elif self.model == "lightgbm":
            # Standardized, so that the trees do not depend on the outcome's units.
            self._scale = float(target.std())
            self._estimator = self._boost(covariates.matrix, (target - self._offset) / self._scale, weights)
        else:
            self._offset = 0.0
            if classifies(self.model):
                self._offset, self._scale = float(target.min()), float(np.ptp(target))
                target = (target > self._offset + self._scale / 2).astype(int)
            try:
                self._fit_estimator(covariates, target, weights)
            except ValueError as error:
                if target.min() > 0 or classifies(self.model):
                    raise
                # Taking out an effect can make counts negative, which a Poisson or gamma loss refuses.
                self._offset = float(target.min() - 0.01 * np.ptp(target))
                try:
                    self._fit_estimator(covariates, target - self._offset, weights)
                except ValueError:
                    raise error from None

    def _fit_estimator(self, covariates: Covariates, target: Array, weights: Array | None) -> None:
        def fit(raw: bool) -> None:
            self._raw, self._estimator = raw, seeded_clone(self.model, self.seed)
            _fit_weighted(self._estimator, self._features(covariates), target.copy(), weights, self.seed)

        try:
            fit(covariates.plain or _selects_columns(self.model))
        except (ValueError, TypeError) as error:
            if covariates.plain or not self._raw:
                raise
            try:  # A pipeline with no encoder or imputer of its own.
                fit(False)
            except (ValueError, TypeError):
                raise error from None

    def _boost(self, matrix: Array, target: Array, weights: Array | None) -> Any:
        import lightgbm

        n_rows = len(target)
        parameters = {
            "objective": "regression",
            "num_iterations": 100,
            "learning_rate": 0.08,
            "num_leaves": int(np.clip(np.sqrt(n_rows) / 3, 4, 63)),
            "min_data_in_leaf": int(np.clip(n_rows / 20, 2, 20)),
            "max_bin": 63 if n_rows < 5000 else 255,
            "min_data_in_bin": 1 if n_rows < 100 else 3,
            "seed": self.seed % 2**31,
            "num_threads": 1,
            "deterministic": True,
            "force_col_wise": True,
            "feature_pre_filter": False,
            "verbosity": -1,
        } | self.boosting
        rounds = parameters.pop("num_iterations")
        data = lightgbm.Dataset(np.ascontiguousarray(matrix), target, weight=weights, params=parameters)
        return lightgbm.train(parameters, data, num_boost_round=rounds, keep_training_booster=True).free_dataset()

    def _features(self, covariates: Covariates) -> Any:
        table = (covariates.table if self._raw else covariates.matrix).copy()
        if isinstance(table, pd.DataFrame) and len({isinstance(name, str) for name in table.columns}) > 1:
            table.columns = table.columns.map(str)  # scikit-learn refuses a mix of named and numbered columns.
        return table

    def predict(self, covariates: Covariates) -> Array:
        if self._estimator is None:
            return np.full(covariates.n_rows, self._offset)
        if self.model == "linear":
            return self._estimator(covariates.matrix)
        with blame(self.role, self.model):
            if self.model == "lightgbm":
                values = self._estimator.predict(np.ascontiguousarray(covariates.matrix), num_threads=1)
            elif classifies(self.model) and hasattr(self._estimator, "predict_proba"):
                values = self._estimator.predict_proba(self._features(covariates))[:, -1]
            else:
                values = self._estimator.predict(self._features(covariates))
            values = np.asarray(values, float).reshape(covariates.n_rows)
            if not np.isfinite(values).all():
                raise ValueError("its predictions are not all finite.")
        return self._offset + self._scale * values


def _fit_weighted(estimator: Estimator, features: Any, target: Array, weights: Array | None, seed: int) -> None:
    """Fit with sample weights; a learner that takes none is given rows resampled in proportion to them."""
    if weights is None:
        estimator.fit(features, target)
    elif has_fit_parameter(estimator, "sample_weight"):
        estimator.fit(features, target, sample_weight=weights)
    else:
        marks = (np.arange(2 * len(target)) + np.random.default_rng(seed).random()) / (2 * len(target))
        rows = np.minimum(np.searchsorted(np.cumsum(weights) / weights.sum(), marks), len(target) - 1)
        estimator.fit(features.iloc[rows] if isinstance(features, pd.DataFrame) else features[rows], target[rows])
