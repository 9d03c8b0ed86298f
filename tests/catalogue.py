"""One small experiment for each public test. The contract suites fail if a test is missing here."""

from typing import NamedTuple

import numpy as np
from sklearn.base import clone

import sktest_rand as sr
from sktest_rand import datasets
from sktest_rand._base import BaseTest
from sktest_rand.designs import CompleteDesign


class Case(NamedTuple):
    test: BaseTest
    X: np.ndarray
    Y: np.ndarray
    A: np.ndarray
    design: object

    @property
    def data(self):
        return self[1:]

    def make(self, **parameters):
        """A fresh copy, with the parameters set on it or on the test that it wraps; None if neither has them."""
        test = clone(self.test)
        inner = "test" if isinstance(test, sr.SequentialTest) else "estimator"
        names = {name: name if name in test.get_params() else f"{inner}__{name}" for name in parameters}
        if not set(names.values()) <= test.get_params().keys():
            return None
        return test.set_params(**{names[name]: value for name, value in parameters.items()})


class ComplierTest(sr.ComplierTest):
    """Takes the arguments of any other test. Treated rows get a full dose or half, by a rule with every symmetry."""

    def fit(self, X, Y, A, design, sample_weight=None, received=None):
        return self._fit(X, Y, A, design, sample_weight)

    def _check_data(self, X, Y, A, design, sample_weight=None):
        data = BaseTest._check_data(self, X, Y, A, design, sample_weight)
        distances = np.abs(data.Y - np.mean(data.Y)).ravel()
        received = np.array([arm in (1, "a") for arm in np.ravel(A)]) * np.where(distances > distances.mean(), 1, 0.5)
        return super()._check_data(X, Y, A, design, received, sample_weight)


class SequentialTest(sr.SequentialTest):
    """Takes the arguments of any other test. The first half of the rows enters at the first of two looks."""

    def fit(self, X, Y, A, design, sample_weight=None, received=None, entered=None):
        return self._fit(X, Y, A, design, sample_weight)

    def _check_data(self, X, Y, A, design, sample_weight=None):
        return super()._check_data(X, Y, A, design, 2 * np.arange(len(Y)) // len(Y), sample_weight)


class SurvivalTest(sr.SurvivalTest):
    """Takes the arguments of any other test. Larger outcomes are earlier events, and none is censored."""

    def _read_data(self, X, Y, *rest):
        first = BaseTest._read_data(self, X, Y, *rest).Y
        return super()._read_data(X, self._as_times(first), *rest)

    def _tuning_data(self, X, Y, *rest):
        return super()._tuning_data(X, self._as_times(np.asarray(Y, float)), *rest)

    @staticmethod
    def _as_times(values):
        return np.column_stack([np.nanmax(values) - values.ravel(), np.ones(values.size)])


def _with_covariates(experiment):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=len(experiment[1])), np.arange(len(experiment[1])) % 2])
    return X, (experiment[1].T + X[:, 0]).T, *experiment[2:]


_A = np.random.default_rng(1).permutation(60) < 25
TWO_ARMS = _with_covariates((None, np.random.default_rng(2).normal(size=60) + 0.4 * _A, _A * 1, CompleteDesign()))
OUTCOMES = (TWO_ARMS[0], np.column_stack([TWO_ARMS[1], np.sin(np.arange(60))]), *TWO_ARMS[2:])
THREE_ARMS = (*TWO_ARMS[:2], np.where(_A, 1 + np.arange(60) // 2 % 2, 0), CompleteDesign())
PANEL = _with_covariates(datasets.make_stepped_wedge(48, 3, effects=0.15, random_state=0))
SERIES = _with_covariates(datasets.make_ar1_switchback(240, 4, effects=[0.2, 0.2], random_state=0))
ATTRITION = _with_covariates(datasets.make_attrition(30, effect=2, shares=(0.8, 0.15, 0.05), random_state=0))
QUICK = {"n_resamples": 199, "random_state": 0}

CASES = {
    type(case.test).__name__: case
    for case in [
        Case(sr.RandomizationTest(**QUICK), *TWO_ARMS),
        Case(ComplierTest(**QUICK), *TWO_ARMS),
        Case(sr.QuantileTest(**QUICK), *TWO_ARMS),
        Case(SurvivalTest(**QUICK), *TWO_ARMS),
        Case(sr.WinTest(**QUICK), *TWO_ARMS),
        Case(sr.MultiArmTest(**QUICK), *THREE_ARMS),
        Case(sr.MinPSearch(sr.RandomizationTest(**QUICK), {"statistic": ["difference", "lin"]}), *TWO_ARMS),
        Case(sr.MultiOutcomeTest(sr.RandomizationTest(**QUICK)), *OUTCOMES),
        Case(SequentialTest(sr.RandomizationTest(**QUICK), n_looks=2, spending="pocock"), *TWO_ARMS),
        Case(sr.RolloutTest(**QUICK), *PANEL),
        Case(sr.LagEffectTest(**QUICK), *PANEL),
        Case(sr.EventStudy(sr.LagEffectTest(**QUICK)), *PANEL),
        Case(sr.CATEAssistedTest(**QUICK), *PANEL),
        Case(sr.HeterogeneityTest("linear", n_folds=3, n_groups=2, **QUICK), *TWO_ARMS),
        Case(sr.SubgroupTest(sr.RolloutTest(**QUICK), 1), *PANEL),
        Case(sr.SwitchbackTest(carryover=1, **QUICK), *SERIES),
        Case(sr.SwitchbackAverageTest(carryover=1, **QUICK), *SERIES),
        Case(sr.CarryoverTest(**QUICK), *SERIES),
        Case(sr.CarryoverHorizon(sr.CarryoverTest(**QUICK)), *SERIES),
        Case(sr.AnticipationTest(), *SERIES),
        Case(sr.AlwaysReporterTest(**QUICK), *ATTRITION),
    ]
}
PUBLIC = {
    name for name in sr.__all__ if isinstance(getattr(sr, name), type) and issubclass(getattr(sr, name), BaseTest)
}


def having(*parameters):
    """The names of the tests that take these parameters."""
    return [name for name, case in CASES.items() if case.make(**dict.fromkeys(parameters)) is not None]


def findings(test):
    """Every number that a fitted test reports, as p-values, and as values in the outcome's units."""
    p_values, effects = [test.p_value_], [np.nan if test.effect_ is None else test.effect_, *(test.confint_ or ())]
    if hasattr(test, "results_"):
        p_values += [*test.results_["p_value"], *test.results_["adjusted_p_value"]]
        effects += test.results_.filter(["effect", "low", "high"]).to_numpy().ravel().tolist()
    return np.array(p_values), np.array(effects)
