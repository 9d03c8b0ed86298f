"""One held-out score for all CATE learners, and the searches that use it."""

import pickle

import numpy as np
import pytest
from scipy import optimize, stats
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from sktest_rand import CATEAssistedTest
from sktest_rand._scores._mixture import log_likelihood
from sktest_rand.cate import DiagonalCATE, MixtureCATE, OffDiagonalCATE, RLearnerCATE
from sktest_rand.datasets import START_PROBABILITIES, make_heterogeneous_rollout
from sktest_rand.designs import StaggeredDesign
from sktest_rand.exceptions import DataWarning

from ..helpers import arrangements, assert_valid

QUICK = {"n_resamples": 199, "confidence_level": None, "random_state": 0}
LINEAR = {"outcome_model": "linear"}


def test_the_score_is_the_mixtures_largest_log_likelihood():
    rng = np.random.default_rng(0)
    effects, treated = rng.uniform(1, 4, (4000, 1)), rng.random((4000, 1)) < 0.3
    residuals = effects * (treated - 0.3) + rng.normal(size=(4000, 1))
    paths, chances = [0.7 * effects, -0.3 * effects], np.tile([0.3, 0.7], (4000, 1))

    def loss(parameters):
        spread, share = parameters
        density = sum(
            chance * weight * stats.norm.pdf(residuals, sign * path, spread)
            for chance, path in zip([0.3, 0.7], paths, strict=True)
            for sign, weight in [(1, share), (-1, 1 - share)]
        )
        return -np.log(density).mean()

    best = -optimize.minimize(loss, [1, 0.5], bounds=[(0.1, 5), (0, 1)]).fun
    assert best - 0.01 < log_likelihood(residuals, lambda: iter(paths), chances) <= best + 1e-6


@pytest.mark.parametrize("kind", [MixtureCATE, DiagonalCATE, OffDiagonalCATE, RLearnerCATE])
def test_a_learner_that_finds_the_effect_outscores_one_that_cannot(kind):
    (X, Y, A, _), (new_X, new_Y, *_) = (make_heterogeneous_rollout(2000, random_state=seed) for seed in (0, 1))
    role, starts = ("regressor", [A]) if kind is RLearnerCATE else ("moment_model", [])
    constant, by_covariates = (
        kind(**{role: model}, random_state=0).fit(X, Y, START_PROBABILITIES, *starts).score(new_X, new_Y)
        for model in (None, "lightgbm")
    )
    assert by_covariates > constant


def test_a_learner_can_be_searched_on_its_own():
    X, Y, *_ = make_heterogeneous_rollout(1000, random_state=0)
    search = GridSearchCV(MixtureCATE(**LINEAR), {"moment_model": [None, "linear"]}, cv=3, error_score="raise")
    assert search.fit(X, Y, probabilities=START_PROBABILITIES).best_params_ == {"moment_model": "linear"}


def test_a_search_inside_is_the_test_with_its_best_learner():
    data = make_heterogeneous_rollout(600, random_state=0)
    search = GridSearchCV(MixtureCATE(**LINEAR), {"moment_model": [None, "linear"], "n_iter": [1, 20]}, cv=3)
    test = pickle.loads(pickle.dumps(CATEAssistedTest(cate_model=search, **QUICK).fit(*data)))
    direct = CATEAssistedTest(cate_model=MixtureCATE(**LINEAR, **test.cate_model_.best_params_), **QUICK).fit(*data)
    np.testing.assert_allclose(test.null_distribution_, direct.null_distribution_)
    assert test.cate_model_.best_params_["moment_model"] == "linear"
    assert not hasattr(search, "best_params_")


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.parametrize("other", [DiagonalCATE(**LINEAR, moment_model="linear"), RLearnerCATE(Ridge(), **LINEAR)])
def test_a_search_over_learners_holds_the_level(other):
    rng, first = np.random.default_rng(0), MixtureCATE(**LINEAR, moment_model="linear", n_iter=2)
    X, Y = rng.normal(size=(8, 1)), rng.normal(size=(8, 2))
    halves = [(np.arange(7), np.arange(1, 8))]
    search = GridSearchCV(Pipeline([("cate", first)]), {"cate": [first, other]}, cv=halves, error_score="raise")
    test = CATEAssistedTest(statistic="aipw", cate_model=search, train_fraction=0.3, **QUICK)
    assert_valid([test.fit(X, Y, A, StaggeredDesign()).p_value_ for A in arrangements([1] * 4 + [2] * 4)])


def test_a_candidate_that_cannot_be_scored_comes_last():
    X, Y, A, design = make_heterogeneous_rollout(300, random_state=0)
    grid = {"cate_model": [RLearnerCATE(), None, MixtureCATE(), DiagonalCATE()]}
    with pytest.warns(DataWarning, match="ranks it last"):
        search = GridSearchCV(CATEAssistedTest(**QUICK), grid, cv=3).fit(X, Y, A=A, design=design)
    scores = search.cv_results_["mean_test_score"]
    assert scores.argmin() == 0 and scores[1] == scores[2]
