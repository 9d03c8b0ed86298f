"""Find a threshold in one covariate that separates units by their fitted effects."""

from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._data import Covariates, as_numbers, check_choice, check_integer, check_real
from .._runtime import child_seed, resolve_seed
from .._scores import AssignmentFreeCATE, seeded_clone
from .._typing import Array, Label, Model, RandomState, Table, Values
from ._mixture import MixtureCATE


class CATEStump(BaseEstimator):
    """Split units in two by a bagged regression stump on their fitted effects (Zheng and Zhang, 2026, C.3.2).

    It never sees the assignment, so `SubgroupTest` can test the groups that it finds. That takes several periods, or
    a continuous outcome and a large effect; otherwise give `SubgroupTest` a regressor.

    Parameters
    ----------
    column : name or position, optional
        The numeric covariate to split on; by default the one that splits best.
    cate_model : DiagonalCATE, OffDiagonalCATE or MixtureCATE, optional
        By default `MixtureCATE`. Its effects are each unit's own, so the bootstrap sees their noise; the paper's
        `DiagonalCATE` is smoothed over `X` first, and overshoots the threshold more often.
    direction : {None, "decreasing", "increasing"}
        Allow only splits whose mean effect falls, or rises, across the threshold.
    n_bootstrap : int, default=200
    quantile : float, default=0.05
        The threshold is this quantile of the bootstrap thresholds, counted from the side with the smaller
        effects, which keeps affected units out of that group.
    min_fraction : float, default=0.1
        The least share of units on either side.
    random_state : int, RandomState, Generator or None

    Attributes
    ----------
    column_, threshold_
    cate_ : ndarray of shape (n_units, n_periods)

    References
    ----------
    - Zheng and Zhang (2026), "Fit CATE once: model-assisted randomization tests without sample splitting".
    """

    def __init__(
        self,
        column: Label = None,
        *,
        cate_model: Model = None,
        direction: str | None = None,
        n_bootstrap: int = 200,
        quantile: float = 0.05,
        min_fraction: float = 0.1,
        random_state: RandomState = None,
    ) -> None:
        self.column = column
        self.cate_model = cate_model
        self.direction = direction
        self.n_bootstrap = n_bootstrap
        self.quantile = quantile
        self.min_fraction = min_fraction
        self.random_state = random_state

    def fit(self, X: Table | None, Y: Values, probabilities: Values) -> Self:
        """Learn effects as `cate_model` does, and then the threshold."""
        check_choice(self.direction, "direction", (None, "decreasing", "increasing"))
        check_real(self.quantile, "quantile", 0, 1)
        check_real(self.min_fraction, "min_fraction", 0, 0.5)
        model = MixtureCATE(moment_model=None) if self.cate_model is None else self.cate_model
        if not isinstance(model, AssignmentFreeCATE):
            raise TypeError(f"`cate_model` must be a learner that does not see the assignment, but got {model!r}.")
        seed, table = resolve_seed(self.random_state), Covariates(X)
        cate = seeded_clone(model, seed).fit(X, Y, probabilities).cate_
        effects, frame = cate.mean(axis=1), pd.DataFrame(table.table).infer_objects()
        numeric = [name for name, values in frame.items() if values.dtype.kind in "biuf" and not values.isna().any()]
        candidates = {name: _values(table, name) for name in (numeric if self.column is None else [self.column])}
        gains = {name: self._split(values, effects, np.ones(len(values))) for name, values in candidates.items()}
        column = max(gains, key=lambda name: gains[name][0], default=None)
        if column is None or np.isnan(gains[column][1]):
            raise ValueError(
                f"No numeric covariate has a threshold with {self.min_fraction:.0%} of the units on each side."
            )
        values, rng = candidates[column], np.random.default_rng(child_seed(seed, "bootstrap"))
        thresholds = [
            self._split(
                values, effects, np.bincount(rng.integers(len(values), size=len(values)), minlength=len(values))
            )[1]
            for _ in range(check_integer(self.n_bootstrap, "n_bootstrap", 1))
        ]
        above = values > gains[column][1]
        quantile = self.quantile if abs(effects[above].mean()) >= abs(effects[~above].mean()) else 1 - self.quantile
        self.threshold_ = float(np.nanquantile([*thresholds, gains[column][1]], quantile, method="nearest"))
        self.column_, self.cate_ = column, cate
        return self

    def _split(self, values: Array, effects: Array, weights: Array) -> tuple[float, float]:
        """Return the largest fall in squared error, and the threshold that gives it."""
        levels, codes = np.unique(values, return_inverse=True)
        count = np.cumsum(np.bincount(codes, weights))[:-1]
        left = np.cumsum(np.bincount(codes, weights * (effects - np.average(effects, weights=weights))))[:-1]
        allowed = np.minimum(count, len(values) - count) >= self.min_fraction * len(values)
        if not allowed.any():
            return -1.0, np.nan
        gains = np.where(allowed, left**2 / np.maximum(count * (len(values) - count), 1), -1.0)
        if self.direction is not None:
            gains[allowed & ((left > 0) != (self.direction == "decreasing"))] = 0.0
        return float(gains.max()), float(levels[gains.argmax()])

    def predict(self, X: Table | None) -> Array:
        """Return "low" for units at or below the threshold, and "high" for the rest."""
        check_is_fitted(self)
        return np.where(_values(Covariates(X), self.column_) > self.threshold_, "high", "low")


def _values(covariates: Covariates, column: Label) -> Array:
    values = as_numbers(covariates.column(column), f"X[{column!r}]")
    if np.isnan(values).any():
        raise ValueError(
            f"Column {column!r} of `X` is missing in row {np.isnan(values).argmax()}, so that row cannot be placed in "
            "a group."
        )
    return values
