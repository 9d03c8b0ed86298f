"""The level holds over all looks together, by enumeration and against a slow version of the rule."""

import itertools

import numpy as np
import pytest
from scipy.stats import norm

from sktest_rand import QuantileTest, RandomizationTest, SequentialTest, SwitchbackTest
from sktest_rand._draws import Permutation, Resampling, Stages
from sktest_rand.designs import BernoulliDesign, CompleteDesign, CustomDesign, SwitchbackDesign
from sktest_rand.sequential._boundary import Boundary
from sktest_rand.sequential._spending import OBrienFleming, Proportional

from ..helpers import Memorizer, arrangements, assert_valid, coin_flips

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def p_values(inner, X, Y, assignments, design, entered, effect=0.0, weights=None, spending="pocock"):
    inner.set_params(confidence_level=None, random_state=0, null_effect=effect)
    test = SequentialTest(inner, n_looks=3, spending=spending)
    return [test.fit(X, (Y.T + effect * A.T).T, A, design, entered, weights).p_value_ for A in assignments]


def running_totals(entered, seed=0):
    gains = np.random.default_rng(seed).lognormal(size=(len(entered), 3))
    return np.where(np.arange(3) >= entered[:, None], gains, 0).cumsum(axis=1)


@pytest.mark.parametrize(("alternative", "spending"), [("two-sided", "pocock"), ("greater", "obrien_fleming")])
def test_running_totals_with_a_learner(alternative, spending):
    entered, X = np.repeat([0, 1, 2], [5, 4, 3]), np.random.default_rng(1).normal(size=(12, 2))
    assignments = arrangements([1, 1, 0, 0, 0, 1, 1, 0, 0, 1, 0, 0], entered)
    inner = RandomizationTest(outcome_model=Memorizer(), alternative=alternative)
    found = p_values(inner, X, running_totals(entered), assignments, CompleteDesign(), entered, spending=spending)
    assert_valid(found, reaches=0.05)


def test_coins_although_a_look_may_see_one_arm():
    p, entered = np.array([0.2, 0.2, 0.3, 0.2, 0.5, 0.2, 0.3, 0.3]), np.array([0, 1, 0, 2, 0, 0, 1, 2])
    flips, chances = (part[1:-1] for part in coin_flips(p))  # With one arm in all there is no test, and no rejection.
    inner = RandomizationTest(alternative="greater")
    assert_valid(p_values(inner, None, running_totals(entered), flips, BernoulliDesign(p), entered), chances, 0.05)


@pytest.mark.parametrize("inner", [RandomizationTest(), RandomizationTest(statistic="rank"), QuantileTest()], ids=str)
def test_weighted_clusters_that_grow_within_blocks(inner):
    rng, clusters = np.random.default_rng(2), np.tile(np.arange(10), 2)
    first, blocks = np.repeat([0, 1, 2], [6, 2, 2]), np.array([0, 0, 0, 0, 1, 1, 1, 1, 0, 0])
    entered = np.append(rng.integers(first, 3), first)
    assignments = arrangements([1, 1, 0, 0, 1, 0, 1, 0, 1, 0], 3 * blocks + first, clusters)
    design, weights = CompleteDesign(blocks=blocks[clusters], clusters=clusters), rng.uniform(1, 3, 20)
    assert_valid(p_values(inner, None, rng.normal(size=20), assignments, design, entered, 1.5, weights))


def test_any_design_whose_units_all_enter_at_once():
    listed, entered = arrangements([1, 1, 1, 0, 0, 0, 0, 0])[::2], np.zeros(8, int)
    design = CustomDesign(assignments=listed)
    assert_valid(p_values(RandomizationTest(), None, running_totals(entered), listed, design, entered), reaches=0.2)


@pytest.mark.parametrize(
    ("options", "length", "strata"),
    [({}, 2, None), ({"carryover": 1}, 1, None), ({"permute": True}, 2, None), ({"carryover": 1}, 3, [0, 1] * 4)],
)
def test_a_switchback_whose_looks_cut_blocks(options, length, strata):
    p = 0.4 if strata is None else 0.5
    labels, chances = coin_flips([p] * 8) if strata is None else (arrangements([1] * 4 + [0] * 4, strata), None)
    design, n_periods = SwitchbackDesign([length] * 8 + [length] * 4 * (strata is None), p, strata=strata), 8 * length
    entered = np.searchsorted([n_periods // 2 + 1, n_periods - 2], np.arange(n_periods), "right")
    inner, Y = SwitchbackTest(alternative="greater", **options), np.random.default_rng(3).normal(size=n_periods)
    assert_valid(p_values(inner, None, Y, labels.repeat(length, axis=1), design, entered), chances, 0.3)


def test_listed_looks_followed_by_sampled_ones():
    entered, rng = np.repeat([0, 1, 2], 4), np.random.default_rng(4)
    Y, assignments = running_totals(entered), arrangements([1, 1, 0, 0] * 3, entered)
    inner = RandomizationTest(n_resamples=19, confidence_level=None, alternative="greater")
    test = SequentialTest(inner, n_looks=3, spending=np.sqrt)
    found = np.array(
        [
            test.set_params(random_state=int(rng.integers(2**31))).fit(None, Y, A, CompleteDesign(), entered).p_value_
            for A in np.tile(assignments, (3, 1))
        ]
    )
    for level in (0.1, 0.3, 0.5):
        assert level / 2 < (found <= level).mean() <= level + 3 * np.sqrt(level * (1 - level) / len(found))


def boundaries(sizes, n_resamples, allowances, ties):
    """Yield each look's draws, their p-values and their levels, for a sum of scores."""
    entered, stages, boundary = np.repeat(np.arange(len(sizes)), sizes), Stages(), Boundary()
    for look, allowance in enumerate(allowances):
        n = np.count_nonzero(entered <= look)
        scores = np.random.default_rng(0).lognormal(size=n).round(0 if ties else 9)
        law, observed = Permutation(np.arange(n) % 2, entered[:n], 2), np.arange(n) % 2
        draws = stages.draws(law, observed, np.arange(n), entered[:n], Resampling(n_resamples, 0))
        null = draws.null(draws.treated_sums([scores])[0], 1e-9, "greater")
        yield draws, null.p_values(), boundary.advance(stages.latest, null, allowance)


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("kind", [Proportional, lambda t: OBrienFleming(t, 1)], ids=["linear", "O'Brien-Fleming"])
def test_each_look_removes_the_most_that_every_higher_level_allows(kind, ties):
    allowances, levels = [kind(t) for t in (0.4, 0.7, 1.0)], np.full(400, np.inf)
    for (_, own, critical), allowance in zip(boundaries([30, 20, 30], 399, allowances, ties), allowances, strict=True):
        cuts, largest = np.unique([0, *own]), {}
        for alpha in {0.01, 0.05, 0.2, 0.6, *levels[levels < 1]}:
            gone = ((levels <= alpha * (1 + 1e-12)) | (own <= cuts[:, None])).mean(axis=1)
            largest[alpha] = cuts[np.maximum(gone, cuts) <= allowance.spent(np.array(alpha)) + 1e-12].max()
        for alpha in largest:
            assert critical.threshold(alpha) == min(cut for higher, cut in largest.items() if higher >= alpha)
        levels = np.minimum(levels, [critical.adjusted(p_value) for p_value in own])


@pytest.mark.parametrize("n_resamples", [50, 500])
def test_a_draw_extends_the_same_draw_of_the_look_before(n_resamples):
    looks = [draws for draws, _, _ in boundaries([4, 4, 70, 5], n_resamples, [Proportional(1.0)] * 4, False)]
    assert [draws.exact for draws in looks] == [True, True, False, False]
    labels = [draws.labels(draws.law.n_units) for draws in looks]
    np.testing.assert_array_equal(labels[3][:, :78], labels[2])
    assert (labels[3][:, 8:78].sum(axis=1) == 35).all()
    scores = np.random.default_rng(0).normal(size=83)
    np.testing.assert_allclose(looks[3].treated_sums([scores])[0], labels[3] @ scores, atol=1e-12)


def test_large_cohorts_are_rotated_and_still_extend_their_draws(short_rings):
    looks = [draws for draws, _, _ in boundaries([300, 400, 500], 199, [Proportional(1.0)] * 3, False)]
    assert [cohort.source.rings is not None for cohort in looks[2]._source.cohorts] == [False, True, True]
    labels, scores = looks[2].labels(1200), np.random.default_rng(0).normal(size=1200)
    np.testing.assert_array_equal(labels[:, :700], looks[1].labels(700))
    np.testing.assert_allclose(looks[2].treated_sums([scores])[0], labels @ scores, atol=1e-9)


@pytest.mark.parametrize(
    ("spending", "published"),
    [("obrien_fleming", [2.680, 2.290, 2.031]), ("pocock", [2.410, 2.397, 2.386])],
)
def test_normal_outcomes_give_lan_and_demets_boundaries(spending, published):
    rng, inner = np.random.default_rng(0), RandomizationTest(n_resamples=99_999, confidence_level=None, random_state=0)
    test = SequentialTest(inner, n_looks=5, spending=spending)
    test.fit(None, rng.normal(size=1000), np.arange(1000) % 2, CompleteDesign(), np.arange(1000) // 200)
    np.testing.assert_allclose(norm.isf(test.results_["threshold"][2:] / 2), published, atol=0.03)


def test_one_look_is_the_test_itself():
    Y, inner = np.random.default_rng(5).lognormal(size=10), RandomizationTest(random_state=0)
    for A in itertools.islice(arrangements([1] * 4 + [0] * 6), 0, None, 30):
        test = SequentialTest(inner, n_looks=1).fit(None, Y, A, CompleteDesign(), np.ones(10))
        inner.fit(None, Y, A, CompleteDesign())
        assert (test.p_value_, test.effect_, *test.randomization_confint_) == pytest.approx(
            (inner.p_value_, inner.effect_, *inner.randomization_confint_)
        )
