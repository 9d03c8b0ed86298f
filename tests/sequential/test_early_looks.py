"""Looks whose share of the level is less than the draws can resolve, and the boundary of the intervals."""

import numpy as np
import pytest
from scipy.stats import binom, hypergeom, norm

import sktest_rand as sr
from sktest_rand import RandomizationTest, SequentialTest
from sktest_rand._inference._statistics._tails import ChernoffBound
from sktest_rand.designs import BernoulliDesign, CompleteDesign, SwitchbackDesign
from sktest_rand.sequential import _boundary

from ..helpers import arrangements, coin_flips

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RNG, N = np.random.default_rng(0), 2000
A, NOISE, FIRST = RNG.permutation(N) % 2, RNG.normal(size=N), np.ones(N)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("law", ["coins", "one block", "blocks"])
def test_the_bound_is_at_least_the_tail_of_every_assignment(law, seed):
    rng = np.random.default_rng(seed)
    scores, strata = rng.lognormal(0, seed / 2, 11) + rng.integers(2, size=11), (np.arange(11) > 4) * (law == "blocks")
    if law == "coins":
        strata, p = None, rng.uniform(0.1, 0.9, 11)
        assignments, chances = coin_flips(p)
    else:
        assignments = arrangements([1, 1, 0, 0, 0, 1, 1, 0, 0, 0, 0], strata := 1 * strata)
        p, chances = assignments.mean(axis=0), np.full(len(assignments), 1 / len(assignments))
    sums = (assignments - p) @ (scores / (p * (1 - p)))
    for sign in (1, -1):
        for at in np.argsort(-sign * sums)[:60]:
            bound = ChernoffBound(scores, 0 * scores, p, strata, assignments[at], 0.0).tail(0.0, sign)
            assert bound >= chances[sign * sums >= sign * sums[at] - 1e-9].sum() * (1 - 1e-9)


@pytest.mark.parametrize("n_treated_events", [130, 160, 199])
def test_the_bound_is_near_known_tails(n_treated_events):
    arms = np.arange(1000) < 500
    events = 1.0 * np.isin(np.arange(1000), np.arange(200) + 500 - n_treated_events)
    arguments = events, 0 * events, np.full(1000, 0.5)
    coins, shuffled = (
        ChernoffBound(*arguments, strata, arms, 0.0).tail(0, 1) for strata in (None, np.zeros(1000, int))
    )
    assert 1 < coins / binom.sf(n_treated_events - 1, 200, 0.5) < 20
    assert hypergeom.sf(n_treated_events - 1, 1000, 200, 500) < shuffled < coins / binom.pmf(500, 1000, 0.5)


@pytest.mark.parametrize("spending", ["obrien_fleming", "open_ended"])
def test_size_when_the_bound_decides_early_looks(spending, monkeypatch):
    """So few draws cannot reject at the first look, and the bound gets far more than its usual part of the level.

    Every assignment is run, each with a seed of its own.
    """
    monkeypatch.setattr(_boundary, "_FOR_BOUND", 0.5)
    entered, Y = np.repeat([0, 1], [7, 1]), np.random.default_rng(1).uniform(1, 1.2, 8) * np.tile([1, -1], 4)
    flips, chances = (part[1:-1] for part in coin_flips([0.5] * 8))
    inner = RandomizationTest(alternative="greater", n_resamples=3, confidence_level=0.55)
    tests = (SequentialTest(inner, n_looks=2, spending=spending, random_state=seed) for seed in range(len(flips)))
    tables = [
        test.fit(None, Y, arms, BernoulliDesign(), entered).results_ for test, arms in zip(tests, flips, strict=True)
    ]
    first, ever = np.array([(table["rejected"][0], table["rejected"].any()) for table in tables]).T @ chances
    assert 0 < first <= tables[0]["threshold"][0] < 0.25
    assert ever <= 0.45


def test_the_draws_give_up_the_bounds_part_of_the_level():
    inner, Y = RandomizationTest(n_resamples=9999, alternative="greater", confidence_level=0.7), NOISE[:40]
    test = SequentialTest(inner, n_looks=2, spending=lambda t: t // 1)
    test.set_params(random_state=0).fit(None, Y, A[:40], CompleteDesign(), np.arange(40) // 20)
    assert test.results_["threshold"][1] == pytest.approx(0.3 * 0.999)


def test_the_first_looks_have_lan_and_demets_boundaries():
    test = SequentialTest(RandomizationTest(random_state=0), n_looks=5)
    test.fit(None, NOISE, A, CompleteDesign(), np.arange(N) * 5 // N)
    assert norm.isf(test.results_["threshold"][0] / 2) == pytest.approx(4.877, abs=0.003)
    assert np.isfinite(test.results_[["low", "high"]]).all(axis=None)


@pytest.mark.parametrize(
    "design", [CompleteDesign(), BernoulliDesign(), CompleteDesign(blocks=A.argsort().argsort() % 1000)]
)
@pytest.mark.parametrize(
    "inner",
    [
        RandomizationTest(),
        RandomizationTest(alternative="less", scale="relative"),
        RandomizationTest(two_sided="absolute"),
        RandomizationTest(statistic="rank"),
        RandomizationTest(null_effect=-1),
        sr.QuantileTest(),
        sr.WinTest(),
        sr.MinPSearch(RandomizationTest(), {"statistic": ["studentized", "rank"]}),
    ],
    ids=str,
)
def test_an_overwhelming_effect_shows_at_the_first_look(inner, design):
    test = SequentialTest(inner, n_looks=14, random_state=0).fit(None, 10 + NOISE - 3 * A, A, design, FIRST)
    assert (test.stopped_at_, test.p_value_ < 1e-6, test.average_p_value_ < 1e-6) == (1, True, True)
    assert test.effect_ < test.confint_.high < inner._question.null_effect


@pytest.mark.parametrize("inner", [sr.SurvivalTest(), sr.SurvivalTest("restricted_mean", 1.0)], ids=str)
def test_so_does_one_on_survival(inner):
    time = np.random.default_rng(2).exponential(1 + 4 * A)
    test = SequentialTest(inner, n_looks=10, random_state=0)
    test.fit(None, np.column_stack([np.minimum(time, 2), time < 2]), A, CompleteDesign(), FIRST)
    assert (test.stopped_at_, test.confint_.low * test.confint_.high > 0) == (1, True)


def test_and_one_in_a_switchback():
    design = SwitchbackDesign.regular(10 * N, 2)
    schedule = design.sample(1, 0)[0][:N]
    test = SequentialTest(sr.SwitchbackTest(), n_looks=10, random_state=0)
    test.fit(None, NOISE + 3 * schedule, schedule, design, FIRST)
    assert (test.stopped_at_, 2 < test.confint_.low < 3 < test.confint_.high < 4) == (1, True)


def test_a_tiny_first_look_still_has_an_interval():
    test = SequentialTest(RandomizationTest(random_state=0), n_units=1000 * N)
    test.fit(None, NOISE + 20 * A, A, CompleteDesign(), FIRST)
    assert (test.stopped_at_, 15 < test.confint_.low < 20 < test.confint_.high < 25) == (1, True)


@pytest.mark.parametrize("noisy_arm", [0, 1])
def test_the_intervals_of_running_totals_follow_the_correlation_of_their_errors(noisy_arm):
    """The small arm's totals are a random walk, and the large arm's hardly change. The reference is normal theory."""
    rng = np.random.default_rng(3)
    small = rng.permutation(8000) < 400
    Y = np.where(
        small[:, None], 3 * rng.normal(size=(8000, 5)).cumsum(axis=1), rng.normal(size=(8000, 1)) * np.arange(1, 6)
    )
    test = SequentialTest(RandomizationTest(n_resamples=19_999, random_state=0), n_looks=5, spending="pocock")
    table = test.fit(None, Y, small == noisy_arm, CompleteDesign(), np.ones(8000)).results_
    covariance, expected = np.cov(Y[small].T) / 400 + np.cov(Y[~small].T) / 7600, []
    paths = np.abs(rng.multivariate_normal(np.zeros(5), covariance, 10**6)) / np.sqrt(np.diag(covariance))
    for look in range(5):
        n_standing = round(10**6 * (1 - 0.05 * np.log1p((np.e - 1) * (look + 1) / 5)))
        paths = paths[np.argsort(paths[:, look])[:n_standing]]
        expected.append(paths[-1, look])
    np.testing.assert_allclose(norm.isf((1 - table["confidence_level"]) / 2), expected, atol=0.06)
    assert norm.isf(table["threshold"].iloc[-1] / 2) < 2.2
