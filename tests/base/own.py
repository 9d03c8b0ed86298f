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


class TopTenthTest(TwoArmTest):
    def compute_scores(self, rows):
        return np.quantile(rows.Y, 0.9) < rows.Y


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
        forest = ExtraTreesRegressor(2, min_samples_leaf=3, random_state=rows.random_state)
        return rows.Y - forest.fit(features, rows.Y).predict(features)


class LogOddsTest(TwoArmTest):
    """Its estimate is infinite where an arm has no events."""

    def compute_scores(self, rows):
        return rows.Y

    def estimate_effect(self, rows, treated, weights):
        rates = np.bincount(treated, weights * rows.Y)
        with np.errstate(all="ignore"):
            return np.diff(np.log(rates / (1 - rates)))[0], rows.Y / (rates * (1 - rates))[1 * treated]


class MedianTest(RankTest):
    """Its estimate is a step function of the weights."""

    def estimate_effect(self, rows, treated, weights):
        medians, influence = [], np.empty(len(treated))
        for arm in (~treated, treated):
            values, levels = np.sort(rows.Y[arm]), np.cumsum(weights[arm][np.argsort(rows.Y[arm])])
            low, median, high = values[np.searchsorted(levels, [0.4, 0.5 - 1e-9, 0.6])]
            influence[arm] = (rows.Y[arm] > median) * (high - low) / 0.2
            medians.append(median)
        return medians[1] - medians[0], influence
