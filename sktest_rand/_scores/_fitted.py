"""Hand a fitted learner to the user."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin

from .._data import Covariates
from .._typing import Array, Table
from ._learners import Learner


class FittedModel(RegressorMixin, BaseEstimator):
    """A fitted learner behind the encoding that it was trained with, so that it predicts from `X` as it was passed.

    The learner's own fitted attributes, such as `best_params_`, can be read from this object too.

    Attributes
    ----------
    estimator_ : estimator or lightgbm.Booster
    feature_names_in_ : ndarray
        The columns of `X`, if they have names.
    feature_importances_ : ndarray
        If the learner has them, one for each column of `X`.
    encoded_names_ : list of str
        The columns of the numeric matrix that the learner got, unless it got the table.
    """

    _learner: Learner
    _like: Covariates

    @classmethod
    def of(cls, learner: Learner, like: Covariates) -> Any:
        """Return the user's own estimator where that needs no encoding."""
        if learner.stands_alone and not like.added:
            return learner.estimator
        model = cls()
        model._learner, model._like = learner, like
        model.estimator_ = learner.estimator
        model.n_features_in_ = like.n_columns
        model.encoded_names_ = like.encoded_names
        if like.own_names:
            model.feature_names_in_ = np.array(like.own_names, object)
        return model

    def fit(self, X: Table, y: Array) -> Self:
        """Do nothing. scikit-learn's tools for inspection ask for this method."""
        return self

    def predict(self, X: Table) -> Array:
        return self._learner.predict(self._like.for_new_rows(X))

    @property
    def feature_importances_(self) -> Array:
        fitted, like = self._learner.estimator, self._like
        found = fitted.feature_importance("gain") if self._learner.model == "lightgbm" else fitted.feature_importances_
        if len(found) == like.width:
            found = np.bincount(
                np.repeat(range(like.n_columns), like.widths), found[: sum(like.widths)], like.n_columns
            )
        return found[: like.n_columns]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not (name.endswith("_") or name.startswith("get_")):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return getattr(vars(self).get("estimator_"), name)

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        return f"FittedModel({self._learner.model!r})"
