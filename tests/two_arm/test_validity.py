"""Size by enumeration, and intervals that agree with p-values."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.linear_model import Ridge

from sktest_rand import RandomizationTest
from sktest_rand.designs import BernoulliDesign, CompleteDesign, CustomDesign, RerandomizedDesign

from ..helpers import Memorizer, arrangements, assert_ends_cross, assert_valid, coin_flips, excess_size
from .test_answers import STATISTICS

BLOCKS, CLUSTERS = np.array([0, 0, 0, 0, 1, 1, 1]), np.array([0, 1, 1, 2, 3, 3, 3, 4, 5, 6])
P = np.array([0.2, 0.4, 0.5, 0.7, 0.6])
SEVEN = arrangements([1, 1, 1, 0, 0, 0, 0])
DESIGNS = {
    "complete": (CompleteDesign(), SEVEN, None),
    "clusters in blocks": (
        CompleteDesign(blocks=BLOCKS[CLUSTERS], clusters=CLUSTERS),
        arrangements([1, 1, 0, 0, 1, 0, 0], BLOCKS, CLUSTERS),
        None,
    ),
    "coins": (BernoulliDesign(P), *coin_flips(P)),
    "rerandomized": (
        RerandomizedDesign(CompleteDesign(), lambda a: a[:3].sum() == 1),
        SEVEN[SEVEN[:, :3].sum(axis=1) == 1],
        None,
    ),
    "listed": (CustomDesign(assignments=SEVEN[::2], weights=np.arange(1, 19)), SEVEN[::2], np.arange(1, 19) / 171),
}


def p_values(test, design, assignments, effect=7.0):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(assignments.shape[1], 1))
    baseline = np.round(3 * X[:, 0] + rng.normal(size=len(X)), 1)
    test = clone(test).set_params(null_effect=effect, confidence_level=None, random_state=0)
    # With one arm only, `fit` refuses, which rejects nothing.
    return [test.fit(X, baseline + effect * A, A, design).p_value_ if np.ptp(A) else 1.0 for A in assignments]


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize(("model", "alternative"), [("linear", "two-sided"), (Memorizer(), "greater")], ids=str)
def test_size(name, statistic, model, alternative):
    design, assignments, weights = DESIGNS[name]
    test = RandomizationTest(statistic=statistic, outcome_model=model, alternative=alternative)
    assert_valid(p_values(test, design, assignments), weights)


def test_size_with_three_arms_and_missing_outcomes():
    baseline = np.array([0.3, np.nan, 1.2, -0.7, 2.0, 0.1, 0.9])
    test = RandomizationTest(treated=2, control=0, missing="omit", confidence_level=None, alternative="less")
    assignments = arrangements([0, 0, 1, 1, 2, 2, 2])
    assert_valid([test.fit(None, baseline + 50 * (A == 1), A, CompleteDesign()).p_value_ for A in assignments])


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
def test_the_size_check_catches_a_learner_that_sees_the_assignment():
    rng, found = np.random.default_rng(1), []
    X, Y = rng.normal(size=(7, 2)), rng.normal(size=7)
    for A in SEVEN:
        effects = Memorizer().fit(X[A == 1], Y[A == 1]).predict(X) - Memorizer().fit(X[A == 0], Y[A == 0]).predict(X)
        test = RandomizationTest(
            statistic=lambda X, Y, A, e=effects: e * (Y - Y.mean()) @ A, alternative="greater", confidence_level=None
        )
        found.append(test.fit(X, Y, A, CompleteDesign()).p_value_)
    assert excess_size(found) > 0.2


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("kind", ["unequal", "blocks", "coins"])
def test_interval_ends_are_where_the_p_value_crosses(statistic, kind):
    rng, rows = np.random.default_rng(2), np.arange(60)
    design = {
        "unequal": CompleteDesign(n_units=60, n_treated=15),
        "blocks": CompleteDesign(blocks=rows // 25 > 0, clusters=(rows + 1) // 2 + 99 * (rows > 24), n_treated=5),
        "coins": BernoulliDesign(rng.uniform(0.3, 0.7, 60)),
    }[kind]
    X, A = rng.normal(size=(60, 2)), design.sample(1, 0)[0]
    Y = X[:, 0] + 2 * A + rng.normal(size=60)
    test = RandomizationTest(statistic=statistic, n_resamples=199, random_state=0, confidence_level=0.9)
    confint = test.fit(X, Y, A, design).confint_
    test.set_params(confidence_level=None)
    assert_ends_cross(lambda at: test.set_params(null_effect=at).fit(X, Y, A, design).p_value_, confint, 0.1)


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.parametrize("seed", range(12))
def test_interval_holds_every_accepted_effect_even_when_the_p_value_is_not_monotone(seed):
    rng = np.random.default_rng(seed)
    X, Y, A = rng.normal(size=(9, 1)), rng.standard_cauchy(9), np.arange(9) < 3
    test = RandomizationTest(confidence_level=0.6).fit(X, Y, A, CompleteDesign())
    (low, high), at = test.confint_, test.set_params(confidence_level=None)
    steps = (high - low) * np.geomspace(1e-7, 10, 15)
    assert all(
        at.set_params(null_effect=d).fit(X, Y, A, CompleteDesign()).p_value_ <= 0.4
        for d in np.r_[low - steps, high + steps]
    )


def test_interval_refits_a_learner_and_follows_the_alternative():
    rng = np.random.default_rng(3)
    X, A = rng.normal(size=(40, 2)), np.arange(40) % 2
    Y = 3 * X[:, 0] + 5 * A + rng.normal(size=40)
    test = RandomizationTest(outcome_model=Ridge(), n_resamples=499, random_state=0)
    confint = test.fit(X, Y, A, CompleteDesign()).confint_
    for model in (Ridge(), "linear"):
        both = clone(test).set_params(outcome_model=model).fit(X, Y, A, CompleteDesign()).confint_
        lower = clone(test).set_params(outcome_model=model, alternative="greater", confidence_level=0.975)
        assert lower.fit(X, Y, A, CompleteDesign()).confint_ == pytest.approx((both.low, np.inf), rel=1e-3)
    test.set_params(confidence_level=None)
    assert_ends_cross(
        lambda at: test.set_params(null_effect=at).fit(X, Y, A, CompleteDesign()).p_value_, confint, 0.05, 1e-3
    )


def test_interval_keeps_its_digits_far_from_the_null_and_without_noise():
    Y, A = np.random.default_rng(0).normal(size=30), np.arange(30) < 10
    near, far = (RandomizationTest(random_state=0).fit(None, Y + d * A, A, CompleteDesign()) for d in (0, 1e9))
    assert np.array(far.confint_) - 1e9 == pytest.approx(near.confint_, abs=1e-4)
    assert RandomizationTest().fit(None, 2.0 * A, A, CompleteDesign()).randomization_confint_ == pytest.approx((2, 2))
    with pytest.warns(UserWarning, match="outcome is constant"):
        assert RandomizationTest().fit(None, 0 * A + 3, A, CompleteDesign()).confint_ == pytest.approx((0, 0), abs=1e-9)


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.parametrize("seed", range(4))
def test_size_when_lin_regressions_are_singular(seed):
    rng, assignments = np.random.default_rng(seed), arrangements([1] * 4 + [0] * 4)
    X, baseline = rng.integers(2, size=(8, 3)), 0.1 * rng.integers(2, size=8)
    test = RandomizationTest(statistic="lin", null_effect=0.7, alternative="greater", confidence_level=None)
    assert_valid([test.fit(X, baseline + 0.7 * A, A, CompleteDesign()).p_value_ for A in assignments], reaches=1)
