"""Find groups with a regressor, from units that the test then holds fixed."""

from typing import Any, NamedTuple

import numpy as np

from .._data import Covariates
from .._draws import Draws, Resampling, choose_held
from .._panel import Panel
from .._runtime import child_seed
from .._scores import Learner, classifies
from .._typing import Array, Estimator
from ..exceptions import NoComparisonError
from ._signals import effect_signals

_MOST_LEAVES, _LEAST_SHARE = 8, 0.1


class Discovery(NamedTuple):
    """For each of the user's rows: its group, its predicted effect, and whether the `model` was trained on it."""

    labels: Array
    effects: Array
    training: Array
    model: Any


def discover(
    model: Estimator, panel: Panel, covariates: Covariates, fraction: float, resampling: Resampling
) -> Discovery:
    """The groups depend on `X`, and on the outcomes and arms of the training units alone."""
    if classifies(model) or not covariates.matrix.shape[1]:
        raise ValueError("To discover groups, `splitter` must be a regressor, and `X` must hold covariates.")
    seed = child_seed(resampling.seed, "splitter")
    held = choose_held(panel.law, fraction, seed)
    shown = panel.select(held).with_transition_imputed(seed)
    signals = effect_signals(shown, Draws(shown.law, shown.observed, resampling).probabilities, seed)
    if not (used := signals.weights > 0).any():
        raise NoComparisonError(
            "The units that `splitter` trains on do not allow a comparison of treated and control units. Raise "
            "`train_fraction`."
        )
    weights = signals.weights[used] / signals.weights[used].mean()
    learner = Learner(model, seed, "splitter").fit(
        shown.covariates.take(used), signals.values[used], None if np.allclose(weights, 1) else weights
    )
    effects = learner.predict(covariates)
    labels = _leaves(learner.estimator, covariates)
    training = panel.for_every_row(held[panel.units], False)
    return Discovery(_halves(effects) if labels is None else labels, effects, training, learner.estimator)


def _leaves(model: Any, covariates: Covariates) -> Array | None:
    """Name each row's leaf by the splits that lead to it, if the model is a small tree."""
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
    names = np.array([" and ".join(rules[node]) or "all" for node in range(tree.node_count)], object)
    return names[tree.apply(np.ascontiguousarray(covariates.matrix, np.float32))]


def _halves(effects: Array) -> Array:
    """Cut the predicted effects in two where that leaves the least variance within the parts."""
    levels, counts = np.unique(effects, return_counts=True)
    below, totals = np.cumsum(counts)[:-1], np.cumsum(counts * (levels - effects.mean()))[:-1]
    if not len(below):
        return np.full(len(effects), "all", object)
    gains, allowed = totals**2 / (below * (len(effects) - below)), np.minimum(below, len(effects) - below)
    best = np.argmax(gains * (allowed >= min(_LEAST_SHARE * len(effects), allowed.max())))
    return np.where(effects > levels[best], "high", "low").astype(object)
