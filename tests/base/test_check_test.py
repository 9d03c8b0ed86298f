"""`check_test` passes sound tests, and names the fault of each unsound one."""

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

import sktest_rand as sr
from sktest_rand.base import TwoArmTest, _validity, check_test
from sktest_rand.base._trials import Trials

from .own import ForestTest, LogOddsTest, MeanTest, MedianTest, PowerMeanTest, RankTest


@pytest.mark.parametrize(
    "test",
    [
        MeanTest(),
        MedianTest(),
        RankTest(),
        PowerMeanTest(2.0),
        ForestTest(),
        sr.RandomizationTest(),
        sr.RandomizationTest(statistic="rank"),
        sr.QuantileTest(),
        sr.ComplierTest(),
    ],
    ids=lambda test: type(test).__name__,
)
def test_sound_tests_pass(test):
    before = test.get_params()
    assert check_test(test) is None
    assert test.get_params() == before


@pytest.mark.parametrize("test", [LogOddsTest(), PowerMeanTest()], ids=["odds", "risk"])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_test_of_binary_outcomes_gets_them(test):
    assert check_test(test, transform=lambda latent: latent > 0) is None


class SeesTheAssignment(TwoArmTest):
    """Its learner is fitted to the controls alone."""

    def fit(self, X, Y, A, design, sample_weight=None):
        self._controls = np.asarray(A) == 0
        return super().fit(X, Y, A, design, sample_weight)

    def compute_scores(self, rows):
        return rows.Y - LinearRegression().fit(rows.X[self._controls], rows.Y[self._controls]).predict(rows.X)


class SeesRawOutcomes(MeanTest):
    """Its cap comes from outcomes that still hold the null effect."""

    def fit(self, X, Y, A, design, sample_weight=None):
        self._cap = np.quantile(Y, 0.9)
        return super().fit(X, Y, A, design, sample_weight)

    def compute_scores(self, rows):
        return np.minimum(rows.Y, self._cap)


class Unseeded(TwoArmTest):
    def compute_scores(self, rows):
        return rows.Y + np.random.default_rng().normal(size=len(rows.Y))


def distorted(estimate=1.0, offset=0.0, influence=1.0):
    class Distorted(PowerMeanTest):
        def estimate_effect(self, rows, treated, weights):
            found = super().estimate_effect(rows, treated, weights)
            return estimate * found[0] + offset, influence * found[1]

    return Distorted()


class IgnoresWeights(MeanTest):
    def estimate_effect(self, rows, treated, weights):
        return rows.Y[treated].mean() - rows.Y[~treated].mean(), rows.Y


class RightOnlyWithoutEffect(PowerMeanTest):
    def estimate_effect(self, rows, treated, weights):
        return super().estimate_effect(rows, treated, weights)[0], rows.Y / rows.Y[~treated].mean()


class NoShift(PowerMeanTest):
    estimates_shift = True


@pytest.mark.parametrize(
    ("test", "message"),
    [
        (SeesTheAssignment(), "changes with the observed assignment"),
        (SeesRawOutcomes(), "Under a constant effect of (?!0,).* changes with the observed assignment"),
        (Unseeded(), "fixed seed"),
        (NoShift(), "`estimates_shift` is True"),
        (IgnoresWeights(), "must use `weights`"),
        (RightOnlyWithoutEffect(), "scale and the signs"),
        (distorted(influence=0.5), "scale and the signs"),
        (distorted(influence=-1), "scale and the signs"),
        (distorted(offset=1), "logarithm of a ratio"),
        (distorted(estimate=-1, influence=-1), "the other way"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_unsound_tests_fail(test, message):
    with pytest.raises(AssertionError, match=message):
        check_test(test)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_enumeration_alone_finds_a_learner_that_sees_the_assignment():
    with pytest.raises(AssertionError, match="rejects at the level"):
        _validity.check_size_by_enumeration(Trials(SeesTheAssignment(outcome_model=None), lambda latent: latent))


def test_only_an_instance_of_a_two_arm_test_is_taken():
    for test in (MeanTest, sr.RolloutTest()):
        with pytest.raises(TypeError, match="instance of a subclass of TwoArmTest"):
            check_test(test)
