"""What a fitted test shows of its outcome model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import RandomForestRegressor
from sklearn.inspection import permutation_importance
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor

from sktest_rand import AlwaysReporterTest, MultiOutcomeTest, RandomizationTest
from sktest_rand.cate import MixtureCATE
from sktest_rand.designs import CompleteDesign
from sktest_rand.exceptions import PowerWarning
from sktest_rand.reporting import Metric, analyze

from ..catalogue import CASES
from ..helpers import Memorizer, arrangements, assert_valid

QUICK = {"n_resamples": 199, "random_state": 0}
WITH_MODELS = [name for name, case in CASES.items() if "outcome_model" in vars(case.test)]
RNG = np.random.default_rng(0)
X = pd.DataFrame({"age": RNG.normal(size=400), "site": RNG.choice(list("abc"), 400), "noise": RNG.normal(size=400)})
A = RNG.permutation(400) % 2
Y = 2 * X["age"] ** 2 + (X["site"] == "a") + 0.3 * A + RNG.normal(size=400)


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.SktestRandWarning")
@pytest.mark.parametrize("name", WITH_MODELS)
@pytest.mark.parametrize("model", ["linear", Memorizer()], ids=str)
def test_every_test_reports_its_variance_reduction_and_its_learners(name, model):
    case = CASES[name]
    test, plain = (case.make(outcome_model=one).fit(*case.data) for one in (model, None))
    expected = test.standard_error_ and pytest.approx(1 - (test.standard_error_ / plain.standard_error_) ** 2)
    assert test.variance_reduction_ == expected and plain.outcome_models_ == []
    assert bool(test.outcome_models_) == (model != "linear" and name != "AlwaysReporterTest")  # It has too few rows.
    for learner in pickle.loads(pickle.dumps(test)).outcome_models_:
        assert np.corrcoef(learner.predict(case.X), case.X[:, 0])[0, 1] != 0


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.SktestRandWarning")
@pytest.mark.parametrize(
    "parameters", [{}, {"statistic": "lin"}, {"scale": "relative"}, {"fixed_weights": False}], ids=str
)
def test_the_variance_reduction_leaves_out_what_blocks_remove(parameters):
    rows = np.arange(400)
    design = CompleteDesign(blocks=rows // 40, clusters=rows // 4, n_treated=4)
    outcomes = np.where(rows % 7 == 0, np.nan, Y + rows // 40 + 3 * X["noise"])
    data = outcomes, design.sample(random_state=0)[0], design, 1 + rows % 5
    test, plain = (RandomizationTest(missing="omit", **parameters, **QUICK).fit(one, *data) for one in (X, None))
    assert test.variance_reduction_ == pytest.approx(1 - (test.standard_error_ / plain.standard_error_) ** 2)
    assert plain.variance_reduction_ == 0


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.SktestRandWarning")
@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("phases", [None, "phase"])
def test_so_does_each_row_of_a_readout(streamed, phases, tmp_path, short_rings):
    rng = np.random.default_rng(1)
    x, phase = rng.normal(size=3000), np.arange(3000) % 3
    frame = pd.DataFrame({"x": x, "phase": phase, "arm": rng.integers(2, size=3000), "views": rng.integers(1, 9, 3000)})
    frame["y"] = 9 + x + 3 * phase + rng.normal(size=3000)
    frame["gaps"] = frame["y"].where(rng.random(3000) < 0.7)
    frame.to_parquet(tmp_path / "rows.parquet")
    metrics = {"y": "y", "gaps": "gaps", "ratio": ("y", "views")} | (
        {} if streamed else {"median": Metric("y", quantile=0.5)}
    )
    request = {"treatment": "arm", "metrics": metrics, "phases": phases, "missing": "omit", **QUICK}
    adjusted, plain = (analyze(tmp_path if streamed else frame, covariates=one, **request) for one in (["x"], None))
    expected = 1 - (adjusted.table["standard_error"] / plain.table["standard_error"]) ** 2
    assert adjusted.table["variance_reduction"].to_numpy() == pytest.approx(expected.to_numpy())
    assert "var. red." in str(adjusted) and "var. red." not in str(plain)


@pytest.mark.parametrize("model", ["lightgbm", RandomForestRegressor(10)], ids=["lightgbm", "forest"])
@pytest.mark.parametrize("columns", [["age", "noise"], list(X)])
def test_the_learners_predict_from_the_table_as_it_was_passed(model, columns):
    test = RandomizationTest(outcome_model=model, **QUICK).fit(X[columns], Y, A, CompleteDesign())
    assert len(test.outcome_models_) == 5 and test.summary()["learner_weight"].item() > 0.5
    for learner in test.outcome_models_:
        assert list(learner.feature_names_in_) == columns and len(learner.feature_importances_) == len(columns)
        assert learner.score(X[columns], Y) > 0.6 and learner.feature_importances_.argmax() == 0
    assert permutation_importance(learner, X[columns], Y, n_repeats=1, random_state=0).importances_mean.argmax() == 0


@pytest.mark.parametrize("columns", [["age"], ["age", "site"]])
def test_an_inner_search_shows_its_choice(columns):
    search = GridSearchCV(KNeighborsRegressor(), {"n_neighbors": [5, 200]}, cv=3)
    test = RandomizationTest(outcome_model=search, confidence_level=None, **QUICK).fit(
        X[columns], Y, A, CompleteDesign()
    )
    assert [model.best_params_ for model in test.outcome_models_] == [{"n_neighbors": 5}] * 5
    assert test.summary()["outcome_model"].item() == "GridSearchCV"


@pytest.mark.filterwarnings("error")
def test_a_learner_without_weight_is_warned_of_once():
    with pytest.warns(PowerWarning, match=r"\(DummyRegressor\) got no weight") as caught:
        test = RandomizationTest(outcome_model=DummyRegressor(), **QUICK).fit(X, Y, A, CompleteDesign())
    assert len(caught) == 1 and test.summary()["learner_weight"].item() == 0


@pytest.mark.parametrize(
    ("estimator", "prefix"),
    [
        (RandomizationTest(outcome_model="lightgbm"), ""),
        (MixtureCATE(outcome_model="lightgbm"), ""),
        (MultiOutcomeTest(RandomizationTest(outcome_model="lightgbm")), "estimator__"),
    ],
)
def test_a_name_has_no_parameters_to_set(estimator, prefix):
    with pytest.raises(ValueError, match=r"`outcome_model` is 'lightgbm'.*outcome_model=LGBMRegressor"):
        estimator.set_params(**{f"{prefix}outcome_model__num_leaves": 4})
    estimator.set_params(**{f"{prefix}outcome_model": KNeighborsRegressor(), f"{prefix}outcome_model__n_neighbors": 4})


def test_a_learner_makes_better_cells_for_always_reporters():
    outcomes = Y.where(np.arange(400) % 20 > 0)
    linear, learned, plain = (
        AlwaysReporterTest(method="rank", outcome_model=model, **QUICK).fit(
            X[["age", "noise"]], outcomes, A, CompleteDesign()
        )
        for model in ("linear", KNeighborsRegressor(3), None)
    )
    assert learned.standard_error_ < linear.standard_error_ and len(learned.outcome_models_) == 5
    assert learned.variance_reduction_ == pytest.approx(1 - (learned.standard_error_ / plain.standard_error_) ** 2)


def test_their_size_by_enumeration_given_the_units_that_taught_it(monkeypatch):
    held = np.arange(48) >= 8
    monkeypatch.setattr("sktest_rand.attrition._cells.choose_held", lambda *_: held)
    x = np.random.default_rng(0).normal(size=(48, 1))
    test = AlwaysReporterTest(outcome_model=Memorizer(), null_effect=7, confidence_level=None, random_state=0)
    assignments = [np.append(free, np.arange(40) % 2) for free in arrangements([1] * 4 + [0] * 4)]
    outcomes = [np.where((np.arange(48) == 0) & (one == 0), np.nan, x[:, 0] ** 2 + 7 * one) for one in assignments]
    assert_valid([test.fit(x, *data, CompleteDesign()).p_value_ for data in zip(outcomes, assignments, strict=True)])


def test_a_large_effect_does_not_hide_what_the_learner_did():
    rng = np.random.default_rng(2)
    X, A = rng.normal(size=(300, 3)), rng.permutation(300) % 2
    Y, test = X[:, 0] ** 2 + X[:, 1] + rng.normal(size=300) / 2, RandomizationTest(outcome_model="lightgbm", **QUICK)
    weights = [
        test.fit(X, Y + effect * A, A, CompleteDesign()).summary()["learner_weight"].item() for effect in (0, 20)
    ]
    assert weights[1] == pytest.approx(weights[0], abs=0.1) and weights[0] > 0.5
