"""The forms in which covariates are offered to a user's estimator."""

from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from .._inputs import Covariates
from .._typing import Model

#: Parameters of scikit-learn's, LightGBM's, XGBoost's and CatBoost's estimators that point at columns of `X`.
_ABOUT_COLUMNS = {
    *("steps", "transformers", "categorical_features", "monotonic_cst", "interaction_cst", "categorical_feature"),
    *("monotone_constraints", "interaction_constraints", "feature_types", "enable_categorical", "cat_features"),
}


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
