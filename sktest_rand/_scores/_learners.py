"""Clone, seed and fit the user's learners, or ours, on covariates in a form that they take."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.utils.validation import has_fit_parameter

from .._data import Covariates
from .._typing import Array, Estimator, Model
from ._linear import LinearSmoother

#: Parameters of scikit-learn's, LightGBM's, XGBoost's and CatBoost's estimators that point at columns of `X`.
_ABOUT_COLUMNS = {
    *("steps", "transformers", "categorical_features", "monotonic_cst", "interaction_cst", "categorical_feature"),
    *("monotone_constraints", "interaction_constraints", "feature_types", "enable_categorical", "cat_features"),
}


def check_model(model: object, role: str = "outcome_model") -> None:
    if model is None or (isinstance(model, str) and model in ("linear", "lightgbm")):
        return
    if isinstance(model, type) or not all(hasattr(model, name) for name in ("fit", "get_params")):
        raise ValueError(
            f"`{role}` must be None, 'linear', 'lightgbm' or a scikit-learn estimator instance, but got {model!r}."
        )


def check_settings(parameters: dict[str, Any], current: dict[str, Any]) -> None:
    """Refuse a parameter of a model that is, or is about to be, only a name."""
    for key in parameters:
        role, _, setting = key.partition("__")
        model = parameters.get(role, current.get(role, key))
        if setting and role in current and (model is None or isinstance(model, str)) and role != "estimator":
            example = "LGBMRegressor(verbose=-1)" if model == "lightgbm" else "Ridge()"
            raise ValueError(
                f"`{key}` cannot be set, because `{role}` is {model!r}, which has no parameters. Pass an estimator "
                f"instead, such as `{role}={example}`."
            )


def classifies(model: Model) -> bool:
    return hasattr(model, "__sklearn_tags__") and is_classifier(model)


def seeded_clone(model: Model, seed: int) -> Any:
    """Clone a learner. Its parts get this seed, and one thread, unless the user chose otherwise."""
    copied, users_own = clone(model), {id(part): part for part in parts_of(model)}
    for part in parts_of(copied):
        if id(part) not in users_own:  # A frozen model is its own clone, and is the user's to change.
            _seed(part, seed % 2**31)
    return copied


def _seed(part: Any, seed: int) -> None:
    if hasattr(part, "get_params"):
        parameters = part.get_params(deep=False)
        if parameters.get("random_state", 0) is None:
            part.set_params(random_state=seed)
        if parameters.get("n_jobs", 1) is None and not type(part).__module__.startswith("sklearn"):
            # To LightGBM and XGBoost, None means every core.
            part.set_params(n_jobs=1)
    elif getattr(part, "random_state", 0) is None:
        part.random_state = seed  # A shuffling splitter.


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


class Learner:
    """One regression on covariates by `model`: None (the mean), "linear", "lightgbm" or an estimator.

    An estimator gets the covariates in the first of its `forms_for` that it accepts. A classifier is fitted to whether
    the target is in the upper half of its range, which for a binary outcome is the outcome itself.
    """

    def __init__(self, model: Model, seed: int, role: str = "outcome_model", **boosting: Any) -> None:
        self.model, self.seed, self.role, self.boosting = model, seed, role, boosting

    def fit(self, covariates: Covariates, target: Array, weights: Array | None = None) -> "Learner":
        """Return a fitted copy."""
        fitted = copy.copy(self)
        with blame(self.role, self.model):
            fitted._fit(covariates, target, weights)
        return fitted

    def rescaled(self, intercept: float, slope: float) -> "Learner":
        """Return a copy that predicts this linear function of the present predictions."""
        other = copy.copy(self)
        other._offset, other._scale = intercept + slope * self._offset, slope * self._scale
        return other

    @property
    def estimator(self) -> Any:
        """The fitted estimator, or None if the target or the covariates left nothing to fit."""
        return self._estimator

    @property
    def stands_alone(self) -> bool:
        """Whether that estimator takes the table as it is given, and predicts the target in its own units."""
        return vars(self).get("_form") is _as_given and (self._offset, self._scale) == (0, 1)

    def _fit(self, covariates: Covariates, target: Array, weights: Array | None) -> None:
        self._estimator: Any = None
        self._offset, self._scale = float(np.average(target, weights=weights)), 1.0
        if self.model is None or not covariates.width or np.ptp(target) == 0:
            return
        if self.model == "linear":
            self._offset, self._estimator = 0.0, LinearSmoother(covariates.matrix, weights=weights).regression(target)
        elif self.model == "lightgbm":
            # Standardized, so that the trees do not depend on the outcome's units.
            self._scale = float(target.std())
            weights = None if weights is None else weights / weights.mean()
            self._estimator = self._boost(covariates.matrix, (target - self._offset) / self._scale, weights)
        else:
            self._offset = 0.0
            if classifies(self.model):
                self._offset, self._scale = float(target.min()), float(np.ptp(target))
                target = (target > self._offset + self._scale / 2).astype(int)
            try:
                self._fit_estimator(covariates, target, weights)
            except Exception as error:  # LightGBM and XGBoost have errors of their own.
                if target.min() > 0 or classifies(self.model) or isinstance(error, MemoryError):
                    raise
                # Taking out an effect can make counts negative, which a Poisson, Tweedie or gamma loss refuses.
                self._offset = float(target.min() - 0.01 * np.ptp(target))
                try:
                    self._fit_estimator(covariates, target - self._offset, weights)
                except Exception:
                    raise error from None

    def _fit_estimator(self, covariates: Covariates, target: Array, weights: Array | None) -> None:
        errors = []
        for form in forms_for(self.model, covariates):
            self._form, self._estimator = form, seeded_clone(self.model, self.seed)
            try:
                return _fit_weighted(self._estimator, form(covariates), target.copy(), weights, self.seed)
            except MemoryError:
                raise
            except Exception as error:
                errors.append(error)
        raise errors[0]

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
        by_round = {name: parameters.pop(name) for name, value in self.boosting.items() if isinstance(value, list)}
        data = lightgbm.Dataset(np.ascontiguousarray(matrix), target, weight=weights, params=parameters)
        # LightGBM refuses to change a parameter if no feature can be split.
        changes = by_round and any(map(data.construct().feature_num_bin, range(matrix.shape[1])))
        callbacks: list[Any] = [lightgbm.reset_parameter(**by_round)] if changes else []
        return lightgbm.train(parameters, data, rounds, keep_training_booster=True, callbacks=callbacks).free_dataset()

    def predict(self, covariates: Covariates) -> Array:
        if self._estimator is None:
            return np.full(covariates.n_rows, self._offset)
        if self.model == "linear":
            return self._offset + self._scale * self._estimator(covariates.matrix)
        with blame(self.role, self.model):
            if self.model == "lightgbm":
                values = self._estimator.predict(np.ascontiguousarray(covariates.matrix), num_threads=1)
            elif classifies(self.model) and hasattr(self._estimator, "predict_proba"):
                values = self._estimator.predict_proba(self._form(covariates))[:, -1]
            else:
                values = self._estimator.predict(self._form(covariates))
            values = np.asarray(values, float).reshape(covariates.n_rows)
            if not np.isfinite(values).all():
                raise ValueError("its predictions are not all finite.")
        return self._offset + self._scale * values


def _weight_parameter(estimator: Any) -> str | None:
    """The keyword by which `fit` takes sample weights, through any pipeline, search or transformed target."""
    from sklearn.compose import TransformedTargetRegressor
    from sklearn.pipeline import Pipeline

    if has_fit_parameter(estimator, "sample_weight"):
        return "sample_weight"
    if isinstance(estimator, Pipeline):
        step, last = estimator.steps[-1]
        return f"{step}__{inner}" if (inner := _weight_parameter(last)) else None
    if isinstance(estimator, TransformedTargetRegressor):
        return "sample_weight" if estimator.regressor is None else _weight_parameter(estimator.regressor)
    return _weight_parameter(estimator.estimator) if type(estimator).__name__.endswith("SearchCV") else None


def _fit_weighted(estimator: Estimator, features: Any, target: Array, weights: Array | None, seed: int) -> None:
    """Fit with sample weights; a learner that takes none is given rows resampled in proportion to them."""
    if weights is None:
        estimator.fit(features, target)
    elif name := _weight_parameter(estimator):
        with config_context(enable_metadata_routing=False):  # With routing, each part would have to ask for them.
            estimator.fit(features, target, **{name: weights.copy()})
    else:
        marks = (np.arange(2 * len(target)) + np.random.default_rng(seed).random()) / (2 * len(target))
        rows = np.minimum(np.searchsorted(np.cumsum(weights) / weights.sum(), marks), len(target) - 1)
        estimator.fit(features.iloc[rows] if isinstance(features, pd.DataFrame) else features[rows], target[rows])


def parts_of(part: Any) -> Iterator[Any]:
    """Yield every estimator and splitter within this one, itself included."""
    if isinstance(part, dict):
        part = list(part.values())
    if isinstance(part, list | tuple):
        for item in part:
            yield from parts_of(item)
    elif hasattr(part, "get_params") and not isinstance(part, type):
        yield part
        yield from parts_of(part.get_params(deep=False))
    elif hasattr(part, "split") and not isinstance(part, str):
        yield part


def forms_for(model: Model, covariates: Covariates) -> list[Callable[[Covariates], Any]]:
    """Return the forms to try, in order.

    An estimator that points at columns needs them as the user has them, since encoding renames and moves them. Others
    get the user's table first only if it is all numbers. The choice looks at `X` and the estimator alone.
    """
    if any(map(_points_at_columns, parts_of(model))):
        return [_as_given, _tidied, _numbered, _encoded]
    if covariates.plain and not type(model).__module__.startswith("lightgbm"):  # LightGBM prints what it refuses.
        return [_as_given, _encoded]
    return [_encoded, _as_given]


def _points_at_columns(part: Any) -> bool:
    if not hasattr(part, "get_params"):
        return False
    if type(part).__name__ == "FrozenEstimator":  # It knows only the columns that it was trained on.
        return True
    settings = (value for name, value in part.get_params(deep=False).items() if name in _ABOUT_COLUMNS)
    return any(value is not None and value is not False and str(value) != "from_dtype" for value in settings)


def _as_given(covariates: Covariates) -> Any:
    return _named_alike(covariates.table.copy())


def _tidied(covariates: Covariates) -> Any:
    return _named_alike(covariates.tidy_table())


def _numbered(covariates: Covariates) -> Any:
    """For a learner that points at positions, and refuses some of the names."""
    table = pd.DataFrame(covariates.tidy_table())
    return table.set_axis([f"x{j}" for j in range(table.shape[1])], axis=1)


def _encoded(covariates: Covariates) -> Any:
    return covariates.matrix.copy()


def _named_alike(table: Any) -> Any:
    if isinstance(table, pd.DataFrame) and len({isinstance(name, str) for name in table.columns}) > 1:
        table.columns = table.columns.map(str)  # scikit-learn refuses a mix of named and numbered columns.
    return table
