"""Independent references: assignments listed by brute force, and the size of a test over all of them."""

import itertools

import numpy as np
import pytest
from sklearn.base import BaseEstimator, RegressorMixin

#: Tiny designs cannot reach 95%, and say so.
tiny_designs = pytest.mark.filterwarnings("ignore:The .* interval is (infinite|empty)")


class Memorizer(RegressorMixin, BaseEstimator):
    """One nearest neighbour: as overfitted as a learner can be, and quick."""

    def fit(self, X, y):
        self.X_, self.y_ = np.asarray(X, float), np.asarray(y)
        return self

    def predict(self, X):
        return self.y_[((np.asarray(X, float)[:, None] - self.X_) ** 2).sum(axis=2).argmin(axis=1)]


def arrangements(labels, blocks=None, clusters=None):
    """Every distinct rearrangement of per-cluster `labels` within per-cluster `blocks`, one per row."""
    labels = np.asarray(labels)
    blocks = np.zeros(len(labels)) if blocks is None else np.asarray(blocks)
    members = [np.flatnonzero(blocks == block) for block in np.unique(blocks)]
    options = [sorted(set(itertools.permutations(labels[rows].tolist()))) for rows in members]
    result = np.array([np.concatenate(choice) for choice in itertools.product(*options)])
    result = result[:, np.argsort(np.concatenate(members))]
    return result if clusters is None else result[:, clusters]


def coin_flips(p):
    """Every outcome of independent coins, and its probability."""
    flips = np.array(list(itertools.product([0, 1], repeat=len(p))))
    return flips, np.where(flips, p, 1 - np.asarray(p)).prod(axis=1)


def excess_size(p_values, weights=None):
    """The largest amount by which P(p <= a) exceeds a."""
    p_values = np.asarray(p_values)
    assert ((p_values > 0) & (p_values <= 1)).all()
    weights = np.full(len(p_values), 1 / len(p_values)) if weights is None else np.asarray(weights)
    return max(weights[p_values <= level * (1 + 1e-12)].sum() - level for level in np.unique(p_values))


def assert_valid(p_values, weights=None, reaches=0.5):
    """The level holds everywhere, and the test does reject sometimes."""
    assert excess_size(p_values, weights) <= 1e-9
    assert min(p_values) <= reaches


def assert_ends_cross(p_value_at, confint, alpha, step=1e-6):
    width = confint.high - confint.low
    for end, outward in ((confint.low, -1), (confint.high, 1)):
        assert p_value_at(end + outward * step * width) <= alpha + 1e-12 < p_value_at(end - outward * step * width)
