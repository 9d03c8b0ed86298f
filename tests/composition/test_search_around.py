"""GridSearchCV around a test."""

import joblib
import numpy as np
import pytest
import sklearn
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sktest_rand import CATEAssistedTest, QuantileTest, RandomizationTest, WinTest
from sktest_rand.cate import DiagonalCATE
from sktest_rand.datasets import make_stepped_wedge
from sktest_rand.designs import CompleteDesign, Design
from sktest_rand.exceptions import DataWarning

from ..catalogue import CASES
from ..helpers import Memorizer, arrangements, assert_valid, excess_size

SHARP = [name for name, case in CASES.items() if case.test._sharp]


def test_the_tests_of_a_sharp_null_can_be_tuned():
    assert {"RandomizationTest", "RolloutTest", "CATEAssistedTest"} <= set(SHARP)
    assert not {"LagEffectTest", "SwitchbackTest", "CarryoverTest", "AlwaysReporterTest", "MinPSearch"} & set(SHARP)


@pytest.mark.parametrize("name", SHARP)
@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("pipeline", [False, True])
def test_a_search_picks_the_learner_that_predicts(name, routing, pipeline):
    case = CASES[name]
    step = f"{name.lower()}__" * pipeline
    with sklearn.config_context(enable_metadata_routing=routing):
        estimator = make_pipeline(StandardScaler(), case.make()) if pipeline else case.make()
        search = GridSearchCV(estimator, {f"{step}outcome_model": [None, "linear", Ridge(1e6)]}, error_score="raise")
        prefix = "" if routing else step
        search.fit(case.X, case.Y, **{f"{prefix}A": case.A, f"{prefix}design": case.design})
    best = search.best_estimator_[-1] if pipeline else search.best_estimator_
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
    assert (best.outcome_model, best.p_value_) == ("linear", pytest.approx(case.make().fit(*case.data).p_value_))
    assert best.score(case.X, case.Y) > 0.2


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
def test_the_refitted_test_holds_its_level_where_the_smallest_p_value_does_not():
    rng, clusters = np.random.default_rng(0), np.array([0, 1, 1, 2, 3, 4, 4, 5, 6, 7])
    X, Y, blocks = rng.normal(size=(10, 3)), rng.normal(size=10), np.arange(8) // 4
    design, models = CompleteDesign(blocks=blocks[clusters], clusters=clusters), [None, "linear", Memorizer()]
    test = RandomizationTest(alternative="greater", confidence_level=None, random_state=0)
    search, tuned, smallest = GridSearchCV(test, {"outcome_model": models}, cv=GroupKFold(4)), [], []
    for A in arrangements([0, 0, 1, 1] * 2, blocks, clusters):
        tuned.append(search.fit(X, Y, groups=clusters, A=A, design=design).best_estimator_.p_value_)
        smallest.append(min(test.set_params(outcome_model=m).fit(X, Y, A, design).p_value_ for m in models))
    assert_valid(tuned)
    assert excess_size(smallest) > 0.05


def test_scores_do_not_depend_on_the_assignment_and_reach_the_cate_learner():
    case = make_stepped_wedge(600, 3, random_state=0)
    test = CATEAssistedTest(cate_model=DiagonalCATE(outcome_model="linear"))
    search = GridSearchCV(test, {"cate_model__moment_model": [None, Memorizer()]}, refit=False)
    first, second = (
        search.fit(case.X, case.Y, A=A, design=case.design).cv_results_["mean_test_score"]
        for A in (case.A, np.sort(case.A))
    )
    np.testing.assert_array_equal(first, second)
    assert first[0] > first[1]


@pytest.mark.filterwarnings("ignore:A search around a test scores only")
@pytest.mark.parametrize(
    ("name", "parameters"),
    [(name, {}) for name in CASES if name not in SHARP]
    + [("RandomizationTest", {"null_effect": 1}), ("CATEAssistedTest", {"lag": 0})],
)
def test_other_nulls_refuse_and_point_to_the_safe_ways(name, parameters):
    case = CASES[name]
    with pytest.raises(ValueError, match=r"outcome_model=GridSearchCV.*MinPSearch"):
        GridSearchCV(case.make(**parameters), {"random_state": [0]}).fit(case.X, case.Y, A=case.A, design=case.design)


def p_value_scorer(test, X, Y):
    return -test.p_value_


@pytest.mark.filterwarnings("ignore:A search around a test scores only")
@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("cut", [True, False], ids=["today", "if designs were no longer cut"])
def test_a_fold_never_has_a_p_value_to_choose_by(monkeypatch, routing, cut):
    if not cut:
        monkeypatch.setattr(Design, "shape", (0,))
    case = CASES["RandomizationTest"]
    search = GridSearchCV(case.make(), {"statistic": ["lin", "rank"]}, scoring=p_value_scorer, error_score="raise")
    error, message = (AttributeError, "p_value_") if cut else (RuntimeError, "does not cut a design")
    with sklearn.config_context(enable_metadata_routing=routing), pytest.raises(error, match=message):
        search.fit(case.X, case.Y, A=case.A, design=case.design)
    assert 0 < case.make().fit(*case.data).p_value_ <= 1


@pytest.mark.parametrize("test", [QuantileTest(), WinTest()])
def test_a_test_of_order_is_tuned_on_its_scores(test):
    rng = np.random.default_rng(0)
    X, A = rng.normal(size=(300, 2)), rng.permutation(300) % 2
    Y = X[:, 0] + rng.normal(size=300)
    search = GridSearchCV(test, {"outcome_model": [None, "linear"]}, refit=False)
    plain, stretched = (
        search.fit(X, own, A=A, design=CompleteDesign()).cv_results_["mean_test_score"] for own in (Y, np.exp(3 * Y))
    )
    np.testing.assert_allclose(plain, stretched)
    assert plain[1] > plain[0] + 0.2


@pytest.mark.parametrize("pipeline", [False, True])
@pytest.mark.parametrize("n_jobs", [None, 2])
def test_a_grid_that_the_score_cannot_see_is_named(pipeline, n_jobs):
    case = CASES["RandomizationTest"]
    step = "randomizationtest__" * pipeline
    estimator = make_pipeline(StandardScaler(), case.make()) if pipeline else case.make()
    search = GridSearchCV(estimator, {f"{step}statistic": ["studentized", "rank"]}, n_jobs=n_jobs)
    with joblib.parallel_config("threading"), pytest.warns(DataWarning, match="cannot choose 'statistic'.*MinPSearch"):
        search.fit(case.X, case.Y, **{f"{step}A": case.A, f"{step}design": case.design})


@pytest.mark.parametrize("name", SHARP)
def test_the_refitted_test_claims_no_exact_interval(name):
    case = CASES[name]
    search = GridSearchCV(case.make(), {"outcome_model": [None, "linear"]})
    guarantee = search.fit(case.X, case.Y, A=case.A, design=case.design).best_estimator_.summary()["guarantee"].item()
    assert "no effect" in guarantee and "constant effect" not in guarantee


def test_a_grid_over_whole_tests_is_named():
    case = CASES["RandomizationTest"]
    grid = {"randomizationtest": [case.make(statistic="rank"), case.make()]}
    with pytest.warns(DataWarning, match="cannot choose between tests"):
        GridSearchCV(make_pipeline(StandardScaler(), case.make()), grid).fit(
            case.X, case.Y, randomizationtest__A=case.A, randomizationtest__design=case.design
        )
