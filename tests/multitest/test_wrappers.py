import numpy as np
import pandas as pd
import pytest

from sktest_rand import LagEffectTest, MinPSearch, MultiOutcomeTest, RandomizationTest, RolloutTest, SwitchbackTest
from sktest_rand.designs import BernoulliDesign, CompleteDesign
from sktest_rand.multitest import adjust_p_values

from ..catalogue import PANEL, SERIES, TWO_ARMS
from ..helpers import Memorizer, arrangements, assert_ends_cross, assert_valid, coin_flips, excess_size

rng = np.random.default_rng(0)
X, Y = rng.normal(size=(7, 2)), rng.standard_t(2, size=(7, 4))
GRID = {"statistic": ["difference", "rank", "ks"], "outcome_model": [None, "linear", Memorizer()]}
EVERY = arrangements([1, 1, 1, 0, 0, 0, 0])
DESIGNS = {"complete": (CompleteDesign(), EVERY, None), "coins": (BernoulliDesign(0.3), *coin_flips([0.3] * 5))}


def inner(**parameters):
    return RandomizationTest(**{"confidence_level": None, "random_state": 0} | parameters)


@pytest.mark.parametrize("name", DESIGNS)
def test_the_search_holds_its_level_where_the_smallest_p_value_does_not(name):
    design, assignments, weights = DESIGNS[name]
    search, found, n = MinPSearch(inner(null_effect=3), GRID), [], assignments.shape[1]
    for A in assignments:
        found.append(
            (search.fit(X[:n], Y[:n, 0] + 3 * A, A, design).p_value_, search.statistic_) if np.ptp(A) else (1, 1)
        )
    paid, smallest = np.transpose(found)
    assert_valid(paid, weights)
    assert excess_size(smallest, weights) > 0.05


def test_equal_candidates_cost_nothing():
    search = MinPSearch(inner(alternative="greater"), {"n_jobs": [1, 1, 1]}).fit(*TWO_ARMS)
    assert search.p_value_ == pytest.approx(inner(alternative="greater").fit(*TWO_ARMS).p_value_)


def test_the_interval_inverts_the_whole_search():
    search = MinPSearch(inner(confidence_level=0.9, n_resamples=999), {"statistic": ["difference", "rank"]})
    confint = search.fit(*TWO_ARMS).confint_
    search.set_params(estimator__confidence_level=None)
    assert_ends_cross(
        lambda at: search.set_params(estimator__null_effect=at).fit(*TWO_ARMS).p_value_, confint, 0.1, 0.005
    )


def test_candidates_that_condition_differently_fall_back_to_bonferroni():
    with pytest.warns(UserWarning, match="Bonferroni"):
        search = MinPSearch(SwitchbackTest(random_state=0), {"pooling": [1, 2]}).fit(*SERIES)
    assert search.p_value_ == min(
        1, 2 * min(SwitchbackTest(pooling=m, random_state=0).fit(*SERIES).p_value_ for m in (1, 2))
    )
    assert search.summary()["correction"].iloc[0] == "bonferroni"


def test_family_wise_error_when_one_outcome_has_a_large_effect():
    test, adjusted, raw = MultiOutcomeTest(inner(outcome_model=Memorizer())), [], []
    for A in EVERY:
        results = test.fit(X, Y + np.outer(A, [50, 0, 0, 0]), A, CompleteDesign()).results_[1:]
        adjusted.append(results["adjusted_p_value"].min())
        raw.append(results["p_value"].min())
    assert_valid(adjusted)
    assert excess_size(raw) > 0.1


@pytest.mark.parametrize("gap", [False, True])
def test_step_down_against_brute_force(gap):
    outcomes = pd.DataFrame(Y + np.outer(EVERY[0], [3, 2, 0, 1]), columns=list("abcd"))
    outcomes.loc[2, "b"] = np.nan if gap else 0
    test = inner(alternative="greater", missing="omit")
    table = np.array([[test.fit(X, outcomes[name], A, CompleteDesign()).p_value_ for name in outcomes] for A in EVERY])
    order = np.argsort(table[0])
    expected = np.maximum.accumulate([(table[:, order[j:]].min(axis=1) <= table[0, order[j]]).mean() for j in range(4)])
    results = MultiOutcomeTest(test).fit(X, outcomes, EVERY[0], CompleteDesign()).results_
    np.testing.assert_allclose(results["p_value"], table[0])
    np.testing.assert_allclose(results["adjusted_p_value"][order], expected)


def test_four_clusters_are_enumerated():
    design, A = CompleteDesign(clusters=[0, 0, 1, 1, 2, 3, 3]), [1, 1, 1, 1, 0, 0, 0]
    for test, outcomes in (
        (MultiOutcomeTest(inner(n_resamples=20)), Y),
        (MinPSearch(inner(n_resamples=20), GRID), Y[:, 0]),
    ):
        test.fit(X, outcomes, A, design)
        assert (test.exact_, len(test.null_distribution_)) == (True, 6)


def test_panels_and_names():
    X, Y, A, design = PANEL
    assert (
        MultiOutcomeTest(RolloutTest(n_resamples=99)).fit(X, np.dstack([Y, Y**2]), A, design).method_
        == "westfall-young"
    )
    test = MultiOutcomeTest(LagEffectTest()).fit(X, {"level": Y, "square": Y**2}, A, design)
    np.testing.assert_array_equal(test.results_["adjusted_p_value"], adjust_p_values(test.results_["p_value"]))
    with pytest.raises(ValueError, match=r"Outcome 'gappy'.*row 0"):
        test.fit(X, {"level": Y, "gappy": Y * np.nan}, A, design)
    with pytest.raises(ValueError, match="periods, not outcomes"):
        test.fit(X, Y, A, design)
