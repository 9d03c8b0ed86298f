"""Find groups with a regressor, from units that the test then holds fixed."""

from typing import Any, NamedTuple

import numpy as np

from .._data import Covariates
from .._draws import Draws, Resampling, choose_held
from .._panel import Panel
from .._runtime import child_seed
from .._scores import FittedModel, Learner, classifies
from .._typing import Array, Estimator, Table
from ..exceptions import NoComparisonError
from ._signals import effect_signals

_MOST_LEAVES, _LEAST_SHARE = 8, 0.1


class Discovery(NamedTuple):
    """A fitted `learner`, for rows encoded `like` these. Its groups are named `leaves`, or the sides of a `cut`."""

    learner: Learner
    like: Covariates
    leaves: Array | None
    cut: float

    def groups(self, covariates: Covariates) -> Array:
        if self.leaves is not None:
            return self.leaves[self.learner.estimator.tree_.apply(np.ascontiguousarray(covariates.matrix, np.float32))]
        if np.isinf(self.cut):
            return np.full(covariates.n_rows, "all", object)
        return np.where(self.learner.predict(covariates) > self.cut, "high", "low").astype(object)

    def predict(self, X: Table | None) -> Array:
        return self.groups(self.like.for_new_rows(X))


def discover(
    model: Estimator, panel: Panel, covariates: Covariates, fraction: float, resampling: Resampling
) -> tuple[Array, dict[str, Any]]:
    """Return each row's group, and the fitted attributes. They depend on `X` and on the training units alone."""
    if classifies(model) or not covariates.matrix.shape[1]:
        raise ValueError("To discover groups, `splitter` must be a regressor, and `X` must hold covariates.")
    seed = child_seed(resampling.seed, "splitter")
    held = choose_held(panel.law, fraction, seed)
    shown = panel.select(held).with_transition_imputed(seed)
    signals = effect_signals(shown, Draws(shown.law, shown.observed, resampling).probabilities, seed)
    if not signals.weights.any():
        raise NoComparisonError(
            "The units that `splitter` trains on do not allow a comparison of treated and control units. Raise "
            "`train_fraction`."
        )
    learner, like = signals.fit(Learner(model, seed, "splitter"), shown.covariates), covariates.without_rows()
    effects = learner.predict(covariates)
    found = Discovery(learner, like, _leaves(learner.estimator, covariates), _best_cut(effects))
    return found.groups(covariates), {
        "splitter_": FittedModel.of(learner, like),
        "cate_": np.tile(effects[:, None], panel.n_periods),
        "training_rows_": panel.for_every_row(held[panel.units], False),
        "_predict_": found.predict,
    }


def _leaves(model: Any, covariates: Covariates) -> Array | None:
    """Name each node by the splits that lead to it, if the model is a small tree."""
    from sklearn.tree import DecisionTreeRegressor

    small = isinstance(model, DecisionTreeRegressor) and model.get_n_leaves() <= _MOST_LEAVES
    if not small or model.n_features_in_ != covariates.matrix.shape[1]:
        return None
    tree = model.tree_
    rules: dict[int, list[str]] = {0: []}
    for node in np.flatnonzero(tree.children_left >= 0).tolist():
        sides = covariates.describe_split(tree.feature[node], tree.threshold[node])
        for child, rule in zip((tree.children_left[node], tree.children_right[node]), sides, strict=True):
            rules[child] = [*rules[node], rule]
    return np.array([" and ".join(rules[node]) or "all" for node in range(tree.node_count)], object)


def _best_cut(effects: Array) -> float:
    """Cut the predicted effects in two where that leaves the least variance within the parts."""
    levels, counts = np.unique(effects, return_counts=True)
    below, totals = np.cumsum(counts)[:-1], np.cumsum(counts * (levels - effects.mean()))[:-1]
    if not len(below):
        return np.inf
    gains, allowed = totals**2 / (below * (len(effects) - below)), np.minimum(below, len(effects) - below)
    best = np.argmax(gains * (allowed >= min(_LEAST_SHARE * len(effects), allowed.max())))
    return float(levels[best] if (middle := levels[best : best + 2].mean()) == levels[best + 1] else middle)
