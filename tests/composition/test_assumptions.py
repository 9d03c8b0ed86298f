"""A search never chooses an assumption."""

import numpy as np
import pytest
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from sktest_rand import AlwaysReporterTest, MinPSearch, RandomizationTest, SwitchbackAverageTest, SwitchbackTest
from sktest_rand.datasets import make_ar1_switchback
from sktest_rand.designs import CompleteDesign
from sktest_rand.exceptions import AssumptionWarning

QUICK = {"n_resamples": 499, "confidence_level": None, "random_state": 0}


@pytest.mark.parametrize("kind", [SwitchbackTest, SwitchbackAverageTest])
@pytest.mark.parametrize("grid", [{"carryover": [0, 3, 1]}, [{"carryover": [3]}, {"carryover": [0]}]])
def test_a_search_over_the_carryover_is_the_test_with_the_longest(kind, grid):
    data = make_ar1_switchback(1200, 4, effects=[1, -0.5, -0.5], mean=12, random_state=0)
    with pytest.warns(AssumptionWarning, match="`carryover=3`, the weakest"):
        search = MinPSearch(kind(**QUICK), grid).fit(*data)
    assert search.best_params_ == {"carryover": 3} and len(search.results_) == 1
    assert search.p_value_ == pytest.approx(kind(carryover=3, **QUICK).fit(*data).p_value_)


def test_the_estimators_own_assumption_counts_and_other_choices_remain():
    _, Y, A, design = make_ar1_switchback(1200, 4, effects=[1, -0.5, -0.5], mean=12, random_state=0)
    X = np.random.default_rng(0).normal(size=(len(Y), 1))
    pipeline = Pipeline([("scale", StandardScaler()), ("test", SwitchbackTest(carryover=2, **QUICK))])
    with pytest.warns(AssumptionWarning, match="`carryover=2`"):
        search = MinPSearch(pipeline, [{"test__carryover": [0]}, {"test__trend": [0]}]).fit(X, Y, A, design)
    fixed = MinPSearch(pipeline, {"test__trend": [2, 0]}).fit(X, Y, A, design)
    np.testing.assert_allclose(search.results_["adjusted_p_value"], fixed.results_["adjusted_p_value"])


def test_weights_are_not_taken_as_fixed_if_any_candidate_doubts_it():
    rng = np.random.default_rng(0)
    data = None, rng.normal(size=200), rng.permutation(200) % 2, CompleteDesign(), rng.uniform(1, 3, 200)
    with pytest.warns(AssumptionWarning, match="`fixed_weights=False`"):
        search = MinPSearch(RandomizationTest(**QUICK), {"fixed_weights": [True, False]}).fit(*data)
    assert search.p_value_ == pytest.approx(RandomizationTest(fixed_weights=False, **QUICK).fit(*data).p_value_)


def test_of_two_assumptions_that_exclude_each_other_the_larger_p_value_stands():
    rng, sides = np.random.default_rng(97), ["treated", "control"]
    A, Y = rng.permutation(400) % 2, rng.normal(size=400)
    Y[(rng.random(400) < 0.4) | ((A == 0) & (np.quantile(Y, 0.1) > Y))] = np.nan
    test, data = AlwaysReporterTest(method="rank", **QUICK), (None, Y, A, CompleteDesign())
    with pytest.warns(AssumptionWarning, match="reports the largest p-value"):
        search = MinPSearch(test, {"reports_more": sides}).fit(*data)
    assert search.p_value_ == max(test.set_params(reports_more=side).fit(*data).p_value_ for side in sides)
