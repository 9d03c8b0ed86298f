"""Tests as a user would write them, with public names alone."""

import numpy as np
from scipy import stats
from sklearn.ensemble import ExtraTreesRegressor

from sktest_rand.base import TwoArmTest


class MeanTest(TwoArmTest):
    estimates_shift = True

    def compute_scores(self, rows):
        return rows.Y

    def estimate_effect(self, rows, treated, weights):
        return weights @ np.where(treated, rows.Y, -rows.Y), rows.Y


class RankTest(TwoArmTest):
    estimates_shift = True

    def compute_scores(self, rows):
        return stats.rankdata(rows.Y)


class SpreadTest(TwoArmTest):
    def compute_scores(self, rows):
        return np.abs(rows.Y - np.median(rows.Y))


class PowerMeanTest(TwoArmTest):
    """Its effect is no shift, and it has a parameter."""

    estimand = "the log ratio of the arms' mean powers"

    def __init__(self, power=1.0, **options):
        super().__init__(**options)
        self.power = power

    def compute_scores(self, rows):
        return rows.Y**self.power

    def estimate_effect(self, rows, treated, weights):
        control, mean = np.bincount(treated, weights * rows.Y**self.power)
        return np.log(mean / control), rows.Y**self.power / np.where(treated, mean, control)


class ForestTest(TwoArmTest):
    """Fits a learner of its own, honestly."""

    def compute_scores(self, rows):
        features = np.column_stack([rows.X, np.ones(len(rows.Y))])
        forest = ExtraTreesRegressor(2, min_samples_leaf=3, random_state=0)
        return rows.Y - forest.fit(features, rows.Y).predict(features)
