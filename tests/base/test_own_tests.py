"""A test that is built on the public base gets the answers that independent methods give."""

import pickle

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV

import sktest_rand as sr
from sktest_rand.base import TwoArmTest
from sktest_rand.designs import BernoulliDesign, CompleteDesign, CustomDesign

from ..helpers import assert_ends_cross
from .own import LogOddsTest, MeanTest, PowerMeanTest, RankTest, TopTenthTest

QUICK, ROWS = {"n_resamples": 399, "random_state": 0}, np.arange(120)
DESIGNS = [
    CompleteDesign(n_units=120, n_treated=40),
    CompleteDesign(blocks=ROWS // 2),
    CompleteDesign(blocks=ROWS // 40, clusters=ROWS // 4),
    BernoulliDesign(np.linspace(0.3, 0.7, 120)),
]


def experiment(design=DESIGNS[0], seed=0):
    rng = np.random.default_rng(seed)
    X, A = rng.normal(size=(120, 2)), design.sample(1, rng)[0]
    return X, 10 + X[:, 0] + A + rng.normal(size=120), A, design


@pytest.mark.parametrize("weights", [None, 1 + ROWS % 3], ids=["plain", "weighted"])
@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_a_users_mean_is_the_librarys(design, weights):
    own, ours = (
        kind(null_effect=0.5, **QUICK).fit(*experiment(design), weights) for kind in (MeanTest, sr.RandomizationTest)
    )
    for name in ("p_value_", "statistic_", "effect_", "standard_error_", "degrees_of_freedom_", "confint_"):
        assert getattr(own, name) == pytest.approx(getattr(ours, name), rel=1e-6), name


def test_ranks_give_wilcoxons_test_and_the_hodges_lehmann_shift():
    A = np.arange(14) < 7
    Y = np.random.default_rng(0).normal(size=14) + A
    test, differences = RankTest().fit(None, Y, A, CompleteDesign()), np.sort(np.subtract.outer(Y[A], Y[~A]), axis=None)
    assert test.p_value_ == pytest.approx(stats.mannwhitneyu(Y[A], Y[~A], method="exact").pvalue)
    assert test.effect_ == pytest.approx(np.median(differences))
    assert test.confint_ == pytest.approx(differences[[8, -9]])  # The tables' critical value of U is 8.
    assert test.summary()["guarantee"].item().endswith("constant effect only")


def test_scores_alone_give_a_p_value_and_no_estimate():
    _, Y, A, design = experiment()
    test = TopTenthTest(**QUICK).fit(None, Y + 2 * A, A, design)
    assert (test.p_value_ <= 0.01, test.effect_, test.confint_) == (True, None, None)


def test_an_effect_that_is_no_shift_gets_the_delta_methods_interval():
    _, Y, A, design = experiment()
    test, arms = PowerMeanTest(**QUICK).fit(None, Y, A, design), (Y[A == 0], Y[A == 1])
    error = np.sqrt(sum(arm.var(ddof=1) / len(arm) / arm.mean() ** 2 for arm in arms))
    assert (test.effect_, test.standard_error_) == pytest.approx((np.log(arms[1].mean() / arms[0].mean()), error))
    ends = [*stats.t(test.degrees_of_freedom_, test.effect_, error).interval(0.95), *test.randomization_confint_]
    assert test.confint_ == pytest.approx((min(ends), max(ends)))
    assert_ends_cross(lambda at: test.set_params(null_effect=at).fit(None, Y, A, design).p_value_, test.confint_, 0.05)
    assert test.summary()["estimand"].item() == PowerMeanTest.estimand


@pytest.mark.filterwarnings("ignore:One randomized unit dominates")
@pytest.mark.filterwarnings("ignore:The covariates predict the assignment")  # By chance, among many runs.
def test_its_interval_covers_an_effect_that_varies():
    rng, design, covered = np.random.default_rng(0), DESIGNS[2], []
    X = rng.normal(size=120)
    untreated = np.exp(0.4 * (X + rng.normal(size=120) + rng.normal(size=30)[ROWS // 4]))
    treated = untreated * np.exp(0.3 * (1 + X))
    for A in design.sample(300, 0):
        low, high = PowerMeanTest(n_resamples=99).fit(X, np.where(A, treated, untreated), A, design).confint_
        covered.append(low <= np.log(treated.mean() / untreated.mean()) <= high)
    assert np.mean(covered) >= 0.93


def test_without_a_variance_there_is_no_interval():
    X, Y, A, _ = experiment()
    undeclared = CustomDesign(sampler=lambda rng: rng.permutation(A))
    with pytest.warns(UserWarning, match="no usable standard error"):
        assert PowerMeanTest(**QUICK).fit(X, Y, A, undeclared).confint_ is None
    with pytest.raises(ValueError, match="only `null_effect=0`"):
        PowerMeanTest(null_effect=0.1, **QUICK).fit(X, Y, A, undeclared)


def test_its_own_parameters_join_the_shared_ones():
    test = clone(PowerMeanTest(2.0, outcome_model=Ridge(), **QUICK)).set_params(outcome_model__alpha=3)
    assert (test.power, test.n_resamples, test.outcome_model.alpha) == (2.0, 399, 3)
    assert "power=2.0" in repr(test)
    X, Y, A, design = experiment()
    assert pickle.loads(pickle.dumps(test.fit(X, Y, A, design))).p_value_ == test.p_value_
    with pytest.warns(UserWarning, match="may estimate different quantities"):
        best = sr.MinPSearch(test, {"power": [1.0, 2.0]}).fit(X, Y, A, design)
    assert (best.method_, best.confint_) == ("shared draws", None)
    search = GridSearchCV(test, {"outcome_model__alpha": [1, 1e6]}).fit(X, Y, A=A, design=design)
    assert search.best_params_ == {"outcome_model__alpha": 1}


def test_power_can_be_simulated_from_history():
    _, Y, _, design = experiment()
    options = {"Y": Y, "design": design, "effects": [0.8], "n_simulations": 40, "random_state": 0}
    own, ours = (sr.planning.simulate_power(kind(**QUICK), **options) for kind in (MeanTest, sr.RandomizationTest))
    assert own.table.equals(ours.table)


def test_history_is_refused_for_a_null_on_another_scale():
    _, Y, _, design = experiment()
    with pytest.raises(ValueError, match="on another scale"):
        sr.planning.simulate_power(PowerMeanTest(null_effect=0.1), Y=Y, design=design)


def test_an_infinite_estimate_leaves_the_exact_p_value():
    A, Y = np.arange(14) < 7, np.arange(14) < 5
    with pytest.warns(UserWarning, match="no usable standard error"):
        test = LogOddsTest().fit(None, Y, A, CompleteDesign())
    assert (test.effect_, test.confint_) == (np.inf, None)
    assert test.p_value_ == pytest.approx(stats.fisher_exact([[5, 2], [0, 7]]).pvalue)


def test_what_the_scores_store_under_one_effect_cannot_reach_another():
    class Caching(RankTest):
        def compute_scores(self, rows):
            self.cap = getattr(self, "cap", np.quantile(rows.Y, 0.6))
            return np.minimum(rows.Y, self.cap)

    (_, Y, _, design), test = experiment(), Caching(confidence_level=None, **QUICK)
    first, second = (clone(test).fit(None, Y, A, design).null_distribution_ for A in design.sample(2, 0))
    np.testing.assert_allclose(first, second)


def test_what_the_estimate_stores_cannot_reach_the_scores():
    class Forgetful(MeanTest):
        def estimate_effect(self, rows, treated, weights):
            self.cap = np.median(rows.Y[treated])
            return super().estimate_effect(rows, treated, weights)

        def compute_scores(self, rows):
            return np.minimum(rows.Y, getattr(self, "cap", np.inf))

    assert Forgetful(**QUICK).fit(*experiment()).statistic_ == MeanTest(**QUICK).fit(*experiment()).statistic_


@pytest.mark.filterwarnings("ignore:One randomized unit dominates")
def test_the_interval_allows_for_dependence_that_was_not_declared():
    villages, rng = np.arange(200) // 10, np.random.default_rng(0)
    design = CustomDesign(
        sampler=lambda rng: 1 * (rng.random(200) < rng.choice([0.1, 0.9], 20)[villages]),
        clusters=np.arange(200),
        probabilities=0.5,
    )
    untreated, test = np.exp(0.3 * rng.normal(size=20)[villages] + 0.1 * rng.normal(size=200)), PowerMeanTest(**QUICK)
    ends = np.array([test.fit(None, untreated * np.exp(0.2 * A), A, design).confint_ for A in design.sample(40, 0)])
    assert ((ends[:, 0] <= 0.2) & (ends[:, 1] >= 0.2)).sum() >= 35


def with_a_scale(self):
    TwoArmTest.__init__(self)
    self.scale = "relative"


@pytest.mark.parametrize(
    ("members", "error", "message"),
    [
        ({}, TypeError, "abstract"),
        ({"compute_scores": lambda self, rows: rows.Y[1:]}, ValueError, "one score for each of the 120 rows"),
        ({"compute_scores": lambda self, rows: np.where(ROWS == 7, np.nan, 1)}, ValueError, "gave row 7 the score nan"),
        ({"compute_scores": lambda self, rows: -rows.Y, "estimates_shift": True}, ValueError, "must rise"),
        ({"compute_scores": MeanTest.compute_scores, "__init__": lambda self: None}, TypeError, r"\*\*options"),
        ({"compute_scores": MeanTest.compute_scores, "estimate_effect": lambda *_: 1.0}, ValueError, "as a pair"),
        ({"compute_scores": MeanTest.compute_scores, "__init__": with_a_scale}, TypeError, "another name"),
    ],
)
def test_mistakes_are_named(members, error, message):
    with pytest.raises(error, match=message):
        type("Mine", (TwoArmTest,), members)().fit(*experiment())


def test_scores_that_change_their_rows_change_nothing_else():
    class Destructive(MeanTest):
        def compute_scores(self, rows):
            scores = rows.Y.copy()
            for values in (rows.X, rows.Y, rows.sample_weight, rows.blocks, rows.clusters):
                values[:] = 0
            return scores

    data = experiment(DESIGNS[2])
    assert Destructive(**QUICK).fit(*data).confint_ == MeanTest(**QUICK).fit(*data).confint_
