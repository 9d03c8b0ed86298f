"""HeterogeneityTest, and predictions for new rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeRegressor

from sktest_rand import CATEAssistedTest, HeterogeneityTest, MinPSearch, RandomizationTest, RolloutTest, SubgroupTest
from sktest_rand.cate import MixtureCATE
from sktest_rand.designs import (
    BernoulliDesign,
    BiasedCoinDesign,
    CompleteDesign,
    CrossoverDesign,
    MinimizationDesign,
    PermutedBlockDesign,
    RerandomizedDesign,
    StaggeredDesign,
    SwitchbackDesign,
)
from sktest_rand.exceptions import AssumptionWarning, DataWarning, PowerWarning
from sktest_rand.heterogeneity import _interactions
from sktest_rand.plotting import CATEDisplay, UpliftDisplay

from ..helpers import Memorizer, arrangements, assert_valid, coin_flips

QUICK = {"n_resamples": 999, "random_state": 0}


def customers(n=1500, seed=0, design=None):
    """Members gain 2, and others nothing."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"age": rng.normal(40, 9, n), "plan": rng.choice(["guest", "member"], n)})
    design = design or CompleteDesign(n_units=n)
    A = design.sample(random_state=seed)[0]
    return X, X["age"].to_numpy() / 9 + 2 * (X["plan"] == "member").to_numpy() * A + rng.normal(size=n), A, design


def small_design(kind):
    """Return a design, the randomized unit of each row, and every assignment of the units with its chance."""
    if kind == "coins":
        p = np.linspace(0.35, 0.6, 8)
        return BernoulliDesign(p.repeat(2), clusters=np.arange(16) // 2), np.arange(16) // 2, *coin_flips(p)
    if kind == "blocks":
        blocks = np.arange(12) // 4
        return CompleteDesign(blocks=blocks), np.arange(12), arrangements([0, 1] * 6, blocks), None
    if kind == "roll-out":
        return StaggeredDesign(), np.arange(7), arrangements([2, 2, 3, 3, 4, 4, 4]), None
    return CompleteDesign(), np.arange(10), arrangements([1] * 4 + [0] * 6), None


@pytest.mark.filterwarnings("ignore::UserWarning")  # Such small experiments get many cautions.
@pytest.mark.parametrize("kind", ["complete", "coins", "blocks", "roll-out"])
def test_size_for_a_constant_effect_of_unknown_size(kind, monkeypatch):
    """The p-value is very conservative here, so each part is also checked on the piece that holds the true effect."""
    design, units, assignments, chances = small_design(kind)
    rng, parts = np.random.default_rng(0), []
    X, weights = rng.normal(size=(len(units), 1)), rng.uniform(1, 2, len(units)) if kind == "coins" else None
    untreated = X**2 + rng.standard_t(2, (len(units), 3 if kind == "roll-out" else 1))
    test = HeterogeneityTest(
        Memorizer(), n_folds=2, n_groups=1, outcome_model=Memorizer(), confidence_level=None, random_state=0
    )
    original = _interactions.Interactions.test

    def also_at_the_truth(self, held_out, row_weights):
        found = original(self, held_out, row_weights)
        truth = self._sharp.scorer.response(untreated / self._unit)
        residuals, slope = self._residuals
        angle = np.arctan(np.vdot(residuals - truth, slope) / (np.vdot(slope, slope) or 1))
        angles = angle + np.linspace(-1e-6, 2e-5, len(self._directions))
        self._directions = np.column_stack([np.cos(angles), -np.sin(angles)])
        trained = self._trained(held_out)
        parts.append((self._untrained(row_weights)[0][0], 1.0 if trained is None else trained[0]))
        return found

    monkeypatch.setattr(_interactions.Interactions, "test", also_at_the_truth)
    monkeypatch.setattr("sktest_rand.heterogeneity._targeting.Targeting.curve", lambda *_: None)
    p_values = []
    for labels in assignments:
        A = labels[units]
        if np.ptp(A) == 0:
            p_values.append(1.0)
            parts.append((1.0, 1.0))
            continue
        Y = untreated + 37.3 * (A[:, None] <= np.arange(1, 4) if kind == "roll-out" else A[:, None])
        p_values.append(test.fit(X, Y.squeeze(), A, design, weights).p_value_)
    assert_valid(p_values, chances, reaches=1)
    for part in np.transpose(parts):
        assert_valid(part, chances, reaches=0.3)


def test_the_bound_on_a_piece_holds_at_every_effect_within_it():
    X, Y, A, design = customers(40)
    seen = []
    original = _interactions.Interactions.test

    def with_finer_pieces(self, held_out, weights):
        coarse, directions = (self._untrained(weights)[0], self._trained(held_out)), self._directions
        for piece in range(len(directions) - 1):
            self._directions = np.linspace(directions[piece], directions[piece + 1], len(directions))
            seen.append(
                np.less_equal(
                    [self._untrained(weights)[0].max(), self._trained(held_out).max()],
                    np.array(coarse)[:, piece] + 1e-12,
                )
            )
        self._directions = directions
        return original(self, held_out, weights)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_interactions.Interactions, "test", with_finer_pieces)
        HeterogeneityTest("linear", n_folds=2, n_groups=1, confidence_level=None, **QUICK).fit(X, Y, A, design)
    assert len(seen) > 1 and np.all(seen)


def test_a_planted_effect_is_found_and_valued():
    X, Y, A, design = customers()
    test = HeterogeneityTest(cost=1, n_groups=2, **QUICK).fit(X, Y, A, design)
    mean, guests = RandomizationTest(**QUICK).fit(X, Y, A, design), (X["plan"] == "guest").to_numpy()
    assert test.p_value_ < 0.005
    assert (test.effect_, *test.confint_) == pytest.approx((mean.effect_, *mean.confint_))
    truths = pd.Series(2.0 * ~guests).groupby(test.groups_).mean()[1:].to_numpy()
    assert (np.abs(test.results_["effect"] - truths) < 3 * test.results_["standard_error"]).all()
    assert test.gain_ == pytest.approx(guests.mean(), abs=0.15)
    np.testing.assert_allclose(test.predict(X), 2 * ~guests, atol=0.5)
    np.testing.assert_allclose(test.predict(X[5:6]), test.cate_[5])
    assert test.summary()["drivers"].item() == "plan"
    assert "The effect varies" in (words := test.summary()["finding"].item()) and "a clear gain" in words


def test_the_gain_is_the_difference_in_means_among_the_spared():
    X, Y, A, design = customers()
    test = HeterogeneityTest(cost=1, outcome_model=None, **QUICK).fit(X, Y, A, design)
    spared, held_out = test.held_out_cate_ <= 1, test.groups_ > 0
    difference = Y[spared & (A == 1)].mean() - Y[spared & (A == 0)].mean()
    assert held_out.mean() == 0.9
    assert test.gain_ == pytest.approx(spared[held_out].mean() * (1 - difference))
    nobody = 1 - Y[held_out & (A == 1)].mean() + Y[held_out & (A == 0)].mean()
    assert test.uplift_["gain"].iloc[[0, -1]].tolist() == pytest.approx([nobody, 0])


def test_a_fold_does_not_see_its_own_outcomes():
    X, Y, A, design = customers(400)
    test = HeterogeneityTest(Memorizer(), n_folds=2, outcome_model="lightgbm", confidence_level=None, **QUICK)
    groups = test.fit(X[["age"]], Y, A, design).groups_
    other = np.where(groups > 0, np.random.default_rng(1).normal(size=400) * (1 + 9 * A), Y)
    np.testing.assert_array_equal(test.fit(X[["age"]], other, A, design).groups_, groups)


def test_a_constant_effect_gives_flat_predictions_and_no_gain():
    X, Y, A, design = customers(3000)
    Y = Y + A * (X["plan"] == "guest").to_numpy() * 2
    test = HeterogeneityTest(DecisionTreeRegressor(max_depth=6), cost=2, **QUICK).fit(X, Y, A, design)
    assert test.predict(X).std() < 0.15
    assert abs(test.gain_) < 0.1
    assert "no clear evidence" in test.summary()["finding"].item() and not test.summary()["drivers"].item()


def test_the_learner_finds_what_no_single_covariate_shows():
    rng = np.random.default_rng(0)
    X, A = rng.choice([-1, 1], (2000, 2)), rng.permutation(2000) % 2
    test = HeterogeneityTest(**QUICK).fit(X, X.prod(axis=1) * A + rng.normal(size=2000), A, CompleteDesign())
    assert test.p_value_ < 0.005 and test.component_p_values_.idxmin() == "cate_model"


def test_predictions_are_right_where_the_chance_of_treatment_follows_the_effect():
    rng, kind = np.random.default_rng(0), np.arange(6000) % 2
    A = (design := BernoulliDesign(np.where(kind, 0.8, 0.2))).sample(random_state=1)[0]
    test = HeterogeneityTest(**QUICK).fit(kind, 3 * kind * A + rng.normal(size=6000), A, design)
    assert test.predict([0, 1]) == pytest.approx([0, 3], abs=0.2)


def test_a_small_group_is_found_and_named():
    rng = np.random.default_rng(0)
    X, A = pd.DataFrame({"age": rng.normal(size=4000), "vip": np.arange(4000) < 100}), rng.permutation(4000) % 2
    test = HeterogeneityTest(**QUICK).fit(X, 3 * X["vip"] * A + rng.normal(size=4000), A, CompleteDesign())
    assert test.summary()["drivers"].item() == "vip"
    assert test.cate_[:100].mean() == pytest.approx(3, abs=1)


@pytest.mark.parametrize("model", ["linear", "lightgbm"])
@pytest.mark.parametrize("seed", range(3))
def test_a_covariate_of_whole_sites(model, seed):
    """A fold is then one site, and the first has nothing to learn from."""
    sites, A = np.arange(600) // 60, np.arange(600) % 2
    Y = 3 * (sites % 2) * A + np.random.default_rng(seed).normal(size=600)
    test = HeterogeneityTest(model, cost=1, n_groups=2, n_resamples=999, random_state=seed)
    test.fit(sites % 2, Y, A, CompleteDesign(blocks=sites))
    assert test.p_value_ < 0.01 and test.results_["effect"].diff().iloc[1] > 1
    assert test.predict([0, 1]) == pytest.approx([0, 3], abs=0.9)


N = 600
DESIGNS = {
    "coins": BernoulliDesign(np.linspace(0.2, 0.6, N)),
    "pairs": CompleteDesign(blocks=np.arange(N) // 2),
    "clusters": CompleteDesign(clusters=np.arange(N) // 6, blocks=np.arange(N) // 300),
    "permuted blocks": PermutedBlockDesign(4, n_units=N),
    "biased coin": BiasedCoinDesign(n_units=N),
    "minimization": MinimizationDesign(np.arange(N)[:, None] % [2, 3]),
    "rerandomized": RerandomizedDesign(CompleteDesign(n_units=N), lambda A: abs(A[: N // 2].mean() - 0.5) < 0.02),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_every_two_arm_design(name):
    X, Y, A, design = customers(N, design=DESIGNS[name])
    test = HeterogeneityTest(cost=1, **QUICK).fit(X, Y, A, design, 1 + np.arange(N) % 3)
    assert test.p_value_ < 0.01 and test.gain_confint_.low > 0
    assert np.diff(test.predict(pd.DataFrame({"age": 40, "plan": ["guest", "member"]}))) == pytest.approx(2, abs=0.8)


def test_a_third_arm_is_left_out():
    X, Y, A, _ = customers()
    arms = np.where(np.arange(len(A)) % 5 == 0, "other", np.array(["old", "new"])[A])
    test = HeterogeneityTest(treated="new", control="old", **QUICK)
    first = test.fit(X, Y, arms, CompleteDesign()).results_
    assert not test.groups_[arms == "other"].any() and np.isfinite(test.cate_).all()
    pd.testing.assert_frame_equal(
        test.fit(X, np.where(arms == "other", 1e6, Y), arms, CompleteDesign()).results_, first
    )


@pytest.mark.parametrize("crossover", [False, True])
def test_panels(crossover):
    rng = np.random.default_rng(0)
    X, A = rng.normal(size=(300, 2)), rng.permutation(300) % 2 if crossover else rng.permutation(300) % 3 + 2
    on = (np.arange(2) == 0) == A[:, None] if crossover else np.arange(1, 4) >= A[:, None]
    Y = 3 * rng.normal(size=(300, 1)) + 3 * (X[:, 1:] > 0) * on + rng.normal(size=on.shape)
    experiment = X, Y, A, CrossoverDesign(1) if crossover else StaggeredDesign()
    test, mean = HeterogeneityTest(n_groups=2, **QUICK).fit(*experiment), RolloutTest(**QUICK).fit(*experiment)
    assert test.p_value_ < 0.01 and test.summary()["drivers"].item() == "x1"
    assert (*test.confint_, test.variance_reduction_) == pytest.approx((*mean.confint_, mean.variance_reduction_))
    assert test.results_["effect"].tolist() == pytest.approx([0, 3], abs=1)


@pytest.mark.filterwarnings("ignore:The candidates do not share")
def test_searches():
    experiment = customers(600)
    inner = HeterogeneityTest(GridSearchCV(Ridge(), {"alpha": [1, 100]}, cv=2), n_folds=3, **QUICK).fit(*experiment)
    assert inner.cate_model_.best_params_["alpha"] in (1, 100)
    outer = MinPSearch(HeterogeneityTest(n_folds=3, **QUICK), {"cate_model": ["linear", "lightgbm"]}).fit(*experiment)
    assert outer.p_value_ == pytest.approx(2 * outer.results_["p_value"].min())


def test_a_design_that_is_too_small_says_so():
    X, Y, A, design = customers(6, design=CompleteDesign(n_units=6))
    with pytest.warns(UserWarning) as caught:
        test = HeterogeneityTest(**QUICK).fit(X, Y, A, design)
    assert test.p_value_ > 0.05
    assert any(one.category is PowerWarning and "too few" in str(one.message) for one in caught)


@pytest.mark.parametrize(
    ("settings", "change", "message"),
    [
        ({"cate_model": LogisticRegression()}, {}, "scikit-learn regressor"),
        ({"cate_model": MixtureCATE()}, {}, "scikit-learn regressor"),
        ({"n_folds": 1}, {}, "n_folds"),
        ({"cost": np.nan}, {}, "cost"),
        ({}, {"X": None}, "No covariate in `X` varies"),
        ({}, {"design": SwitchbackDesign([1] * 100)}, "switchback"),
    ],
)
def test_bad_input(settings, change, message):
    arguments = dict(zip(("X", "Y", "A", "design"), customers(100), strict=True)) | change
    with pytest.raises(ValueError, match=message):
        HeterogeneityTest(**settings).fit(**arguments)


PREDICTORS = {
    "heterogeneity": (HeterogeneityTest(DecisionTreeRegressor(max_depth=1), **QUICK), "cate_"),
    "lasso": (CATEAssistedTest(**QUICK), "cate_"),
    "regressor": (CATEAssistedTest(cate_model=Ridge(), **QUICK), "cate_"),
    "tree": (SubgroupTest(RandomizationTest(**QUICK), DecisionTreeRegressor(max_depth=1)), "groups_"),
    "halves": (SubgroupTest(RandomizationTest(**QUICK), Ridge()), "groups_"),
    "column": (SubgroupTest(RandomizationTest(**QUICK), "plan"), "groups_"),
}


@pytest.mark.parametrize("name", PREDICTORS)
def test_new_rows_are_taken_in_the_form_that_fit_took(name):
    (test, attribute), (X, Y, A, design) = PREDICTORS[name], customers(600)
    test = pickle.loads(pickle.dumps(test.fit(X, Y, A, design)))
    expected, rows = getattr(test, attribute).ravel(), [7, 3, 3]
    for found, wanted in ((test.predict(X), expected), (test.predict(X.iloc[rows]), expected[rows])):
        assert found.tolist() == (wanted.tolist() if attribute == "groups_" else pytest.approx(wanted))
    with pytest.raises(ValueError, match="features"):
        test.predict(pd.get_dummies(X))
    with pytest.raises(ValueError, match="order"):
        test.predict(X[["plan", "age"]])


@pytest.mark.parametrize("name", [name for name in PREDICTORS if name != "column"])
def test_a_new_category_gets_a_warning(name):
    X, Y, A, design = customers(600)
    X.loc[0, "plan"] = "staff"
    test = PREDICTORS[name][0].fit(X, Y, A, design)
    known = test.predict(pd.DataFrame({"age": 40, "plan": ["guest", "staff"]}))
    with pytest.warns(DataWarning, match="In 1 of its 2 rows, column 'plan' .* such as 'gest' in row 1"):
        assert test.predict(pd.DataFrame({"age": 40, "plan": ["guest", "gest"]}))[0] == known[0]


@pytest.mark.parametrize("name", PREDICTORS)
@pytest.mark.parametrize(("fitted", "new"), [("category", object), (object, "category")])
def test_text_and_categories_give_the_same_predictions(name, fitted, new):
    X, Y, A, design = customers(600)
    X["plan"] = X["plan"].str.title()
    test = PREDICTORS[name][0].fit(X.astype({"plan": fitted}), Y, A, design)
    np.testing.assert_array_equal(test.predict(X.astype({"plan": new})), test.predict(X.astype({"plan": fitted})))


def test_an_exposed_model_refuses_the_users_own_encoding():
    X, Y, A, design = customers(600)
    test = SubgroupTest(RandomizationTest(**QUICK), DecisionTreeRegressor(max_depth=1)).fit(X, Y, A, design)
    np.testing.assert_allclose(test.splitter_.predict(X), test.cate_[:, 0])
    assert test.splitter_.get_depth() == 1
    with pytest.raises(ValueError, match="held text when fitting"):
        test.splitter_.predict(pd.get_dummies(X, drop_first=True).to_numpy(float))
    with pytest.raises(ValueError, match="says nothing about new rows"):
        SubgroupTest(RandomizationTest(**QUICK), X["plan"]).fit(X, Y, A, design).predict(X)


@pytest.mark.filterwarnings("ignore:In row . of `results_`. One randomized unit")  # A group may have just one member.
def test_a_pipeline_predicts():
    X, Y, A, design = customers(600)
    pipeline = make_pipeline(OneHotEncoder(sparse_output=False), HeterogeneityTest(**QUICK))
    pipeline.fit(X[["plan"]], Y, heterogeneitytest__A=A, heterogeneitytest__design=design)
    assert pipeline.predict(pd.DataFrame({"plan": ["guest", "member"]})) == pytest.approx([0, 2], abs=0.5)


def test_a_constant_effect_on_a_binary_outcome_gets_a_warning():
    X, Y, A, design = customers(300)
    with pytest.warns(AssumptionWarning, match="use HeterogeneityTest"):
        CATEAssistedTest(null_effect=0.2, **QUICK).fit(X, Y > 5, A, design)


def test_plots():
    X, *others = customers(600)
    test = HeterogeneityTest(cost=1, **QUICK).fit(X, *others)
    np.testing.assert_array_equal(UpliftDisplay.from_estimator(test).ax_.lines[1].get_ydata(), test.uplift_["gain"])
    assert CATEDisplay.from_estimator(test, X).ax_.get_xlabel() == "plan"
    assert CATEDisplay.from_estimator(test, X, 0).ax_.get_xlabel() == "age"
    pyplot.close("all")


@pytest.mark.parametrize("kind", [HeterogeneityTest, CATEAssistedTest])
def test_a_block_with_one_arm_is_left_out_with_a_warning(kind):
    X, Y, A, _ = customers(400)
    A[:40], design = 1, CompleteDesign(blocks=np.arange(400) < 40)
    with pytest.warns(DataWarning, match=r"40 rows \(the first is row 0\) could get only one of the two arms"):
        test = kind(**QUICK).fit(X, Y, A, design)
    assert test.effect_ == pytest.approx(
        RandomizationTest(**QUICK).fit(X[40:], Y[40:], A[40:], CompleteDesign()).effect_
    )
