"""`check_test` passes sound tests, and names the fault of each unsound one."""

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

import sktest_rand as sr
from sktest_rand.base import TwoArmTest, _validity, check_test
from sktest_rand.base._trials import Trials

from .own import ForestTest, MeanTest, PowerMeanTest, RankTest


@pytest.mark.parametrize(
    "test",
    [
        MeanTest(),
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


def test_a_test_of_binary_outcomes_gets_them():
    class Rates(PowerMeanTest):
        def estimate_effect(self, rows, treated, weights):
            assert np.isin(rows.Y, (0, 1)).all()
            return MeanTest.estimate_effect(self, rows, treated, weights)

    check_test(Rates(), transform=lambda latent: latent > 0)


class SeesTheAssignment(TwoArmTest):
    """Its learner is fitted to the controls alone."""

    def fit(self, X, Y, A, design, sample_weight=None):
        self._controls = np.asarray(A) == 0
        return super().fit(X, Y, A, design, sample_weight)

    def compute_scores(self, rows):
        return rows.Y - LinearRegression().fit(rows.X[self._controls], rows.Y[self._controls]).predict(rows.X)


class SeesRawOutcomes(MeanTest):
    """Its learner is fitted to outcomes that still hold the null effect."""

    def estimate_effect(self, rows, treated, weights):
        self._trend = np.tanh(LinearRegression().fit(rows.X, rows.Y).predict(rows.X) - rows.Y.mean())
        return super().estimate_effect(rows, treated, weights)

    def compute_scores(self, rows):
        return rows.Y - self._trend


class Unseeded(TwoArmTest):
    def compute_scores(self, rows):
        return rows.Y + np.random.default_rng().normal(size=len(rows.Y))


def distorted(estimate=1.0, offset=0.0, influence=1.0):
    class Distorted(PowerMeanTest):
        def estimate_effect(self, rows, treated, weights):
            found = super().estimate_effect(rows, treated, weights)
            return estimate * found[0] + offset, influence * found[1]

    return Distorted()


class NoShift(PowerMeanTest):
    estimates_shift = True


@pytest.mark.parametrize(
    ("test", "message"),
    [
        (SeesTheAssignment(), "changes with the observed assignment"),
        (SeesRawOutcomes(), "Under a constant effect of [1-9].* changes with the observed assignment"),
        (Unseeded(), "fixed seed"),
        (NoShift(), "`estimates_shift` is True"),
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
