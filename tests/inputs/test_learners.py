"""A learner that works alone on a table works as an outcome model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LassoCV, LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sktest_rand import LagEffectTest, RandomizationTest
from sktest_rand._scores import seeded_clone
from sktest_rand.designs import CompleteDesign, StaggeredDesign

rng = np.random.default_rng(0)
X = pd.DataFrame({"c": rng.choice(list("abcd"), 300), "age": rng.normal(size=300)})
A = np.arange(300) % 2
Y = 6 * X["c"].isin(["a", "c"]) + 3 * X["age"] + rng.normal(0, 0.3, 300)
CODED, GAP = X.assign(c=X["c"].map(ord)), X["age"].mask(X.index == 3)


def boosted(**parameters):
    return HistGradientBoostingRegressor(max_iter=15, learning_rate=0.4, min_samples_leaf=5, **parameters)


def light(**parameters):
    return LGBMRegressor(n_estimators=15, learning_rate=0.4, min_child_samples=5, verbose=-1, **parameters)


def noise_left(model, table):
    test = RandomizationTest(statistic="difference", confidence_level=None, n_resamples=199, random_state=0)
    with_model, without = (
        test.set_params(outcome_model=each).fit(table, Y, A, CompleteDesign()).null_distribution_.std()
        for each in (model, None)
    )
    return with_model / without


@pytest.mark.parametrize(
    ("model", "table"),
    [
        (boosted(categorical_features=["c"]), X),
        (boosted(categorical_features=[0]), CODED.assign(age=GAP)),
        (boosted(monotonic_cst={"age": 1}), CODED.assign(age=GAP)),
        (boosted(monotonic_cst={"age": 1}), X),
        (GridSearchCV(boosted(categorical_features=["c"]), {"max_depth": [3]}, cv=2), X),
        (light(), CODED.convert_dtypes(dtype_backend="pyarrow")),
        (light(), CODED.rename(columns={"age": "income [USD]"})),
        (light(monotone_constraints=[0, 1]), X.assign(age=GAP)),
        (light(monotone_constraints=[0, 1]), X.rename(columns={"age": "income [USD]"})),
        (make_pipeline(light()), CODED.rename(columns={"age": "income [USD]"})),
    ],
)
def test_the_learner_removes_most_of_the_noise(model, table):
    assert noise_left(model, table) < 0.25


def test_named_columns_keep_their_names_beside_a_panels_history():
    test = LagEffectTest(outcome_model=boosted(categorical_features=["c"]), confidence_level=None, n_resamples=199)
    panel = Y.to_numpy()[:, None] + rng.normal(0, 0.3, (300, 2)) + np.outer(A, [0, 1])
    assert test.fit(X, panel, 3 - A, StaggeredDesign()).effect_ == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("wrap", [lambda model: model, make_pipeline])
def test_a_frozen_model_is_left_as_it_is(wrap):
    table = CODED.assign(age=GAP)
    forest = RandomForestRegressor(5).fit(table, Y)
    before = pickle.dumps(forest)
    assert noise_left(wrap(FrozenEstimator(forest)), table) < 0.25
    assert forest.random_state is None
    assert pickle.dumps(forest) == before


def test_a_learner_that_accepts_no_form_shows_its_first_error():
    with pytest.raises(ValueError, match=r"`outcome_model` \(HistGradientBoostingRegressor\).*'town'"):
        noise_left(boosted(categorical_features=["town"]), X)
    assert noise_left(LinearRegression(), X) < 0.25


def test_a_learner_that_takes_the_table_gets_one_spelling_of_each_category():
    untidy, model = X.assign(c=np.where(X.index % 3 == 2, X["c"] + " ", X["c"])), boosted(categorical_features=["c"])
    assert noise_left(model, untidy) == pytest.approx(noise_left(model, X))


def test_a_splitter_needs_only_split_to_be_seeded():
    class Shuffler:
        random_state = None

        def split(self, X, y=None):
            yield np.array_split(np.random.default_rng(self.random_state).permutation(len(X)), 2)

    model = LassoCV(cv=Shuffler())
    assert seeded_clone(model, 7).cv.random_state == 7
    assert model.cv.random_state is None
