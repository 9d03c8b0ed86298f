"""Plans by events, plans that end early or never, and conditional power."""

import numpy as np
import pytest
from scipy.stats import norm

from sktest_rand import RandomizationTest, SequentialTest, SurvivalTest, SwitchbackTest
from sktest_rand.designs import CompleteDesign, SwitchbackDesign
from sktest_rand.exceptions import PowerWarning

from ..helpers import arrangements, assert_valid

quiet = pytest.mark.filterwarnings("ignore::UserWarning")
RNG, N = np.random.default_rng(0), 1000
A, NOISE, WEEK = np.arange(N) % 2, RNG.normal(size=N), np.arange(N) // 200
FINE = {"n_resamples": 99_999, "confidence_level": None, "random_state": 0}


def followed_up(times, ends):
    """The times and the events as they stood at each of the `ends`."""
    return np.stack([np.minimum(times[:, None], ends), times[:, None] <= ends], axis=-1)


def critical_values(test):
    return norm.isf(test.results_["threshold"].to_numpy() / 2)


def brownian_critical_values(times, spent):
    """Lan and DeMets's two-sided boundary, by numerical integration."""
    grid, found = np.linspace(-6, 6, 1501) * np.sqrt(times[-1]), []
    mass = np.eye(len(grid))[len(grid) // 2]
    for time, step, new in zip(times, np.diff(times, prepend=0), np.diff(spent, prepend=0), strict=True):
        mass = norm.pdf(grid[:, None] - grid, scale=np.sqrt(step)) @ mass * (grid[1] - grid[0])
        edge = -np.interp(new / 2, np.cumsum(mass) - mass / 2, grid)
        found.append(edge / np.sqrt(time))
        mass = mass * (np.abs(grid) < edge)
    return found


def test_the_reference_gives_the_published_boundary():
    times = np.arange(1, 6) / 5
    found = brownian_critical_values(times, 0.05 * np.log1p((np.e - 1) * times))
    np.testing.assert_allclose(found, [2.438, 2.427, 2.410, 2.397, 2.386], atol=0.003)


@quiet
@pytest.mark.parametrize(
    ("plan", "final"),
    [
        ({"n_looks": 1, "spending": "open_ended"}, False),
        ({"n_units": 9, "spending": "open_ended"}, True),
        ({"n_looks": 10}, True),
        ({"n_events": 6, "spending": "pocock"}, False),
        ({"n_events": 20}, True),
    ],
    ids=str,
)
@pytest.mark.parametrize("survival", [False, True])
def test_size(plan, final, survival):
    entered, Y = np.repeat([0, 1], [7, 4]), followed_up(np.random.default_rng(1).uniform(0, 4, 11), np.array([1, 2, 3]))
    Y[entered == 1, 0] = 0
    inner = (SurvivalTest if survival else RandomizationTest)(alternative="greater", confidence_level=None)
    test = SequentialTest(inner, random_state=0, **plan)
    found = [
        test.fit(None, Y if survival else Y[..., 1], arms, CompleteDesign(), entered, final=final).p_value_
        for arms in arrangements([1, 1, 1, 0, 0, 0, 0, 1, 1, 0, 0], entered)
    ]
    assert_valid(found, reaches=0.3)


@quiet
def test_a_plan_by_events_has_the_published_boundary():
    times = RNG.exponential(size=N)
    Y = followed_up(times, np.sort(times)[[99, 199, 299, 399, 499]])
    test = SequentialTest(SurvivalTest(**FINE), n_events=500).fit(None, Y, A, CompleteDesign(), np.ones(N))
    np.testing.assert_allclose(critical_values(test), [4.877, 3.357, 2.680, 2.290, 2.031], atol=0.06)


def test_a_plan_by_units_that_leaves_nothing_for_follow_up_is_warned_of():
    Y = followed_up(RNG.exponential(size=N), np.array([0.1]))
    with pytest.warns(PowerWarning, match="by `n_events` or `n_looks`"):
        SequentialTest(SurvivalTest(random_state=0), n_units=N).fit(None, Y, A, CompleteDesign(), np.ones(N))


@quiet
def test_a_look_without_events_spends_nothing():
    Y = (NOISE > 1) & (WEEK > 0)
    test = SequentialTest(RandomizationTest(random_state=0), n_events=int(Y.sum())).fit(
        None, Y, A, CompleteDesign(), WEEK
    )
    assert test.results_["threshold"][0] == 0 < test.results_["threshold"][4]


def test_events_must_be_countable():
    with pytest.raises(ValueError, match="outcome of 0 and 1"):
        SequentialTest(RandomizationTest(random_state=0), n_events=9).fit(None, NOISE, A, CompleteDesign(), WEEK)
    with pytest.raises(ValueError, match="no events to count"):
        SequentialTest(SwitchbackTest(random_state=0), n_events=9).fit(
            None, NOISE, A, SwitchbackDesign.regular(N, 1), WEEK
        )


def test_an_open_ended_plan_spends_half_by_its_size_and_goes_on():
    test = SequentialTest(RandomizationTest(**FINE), n_units=400, spending="open_ended")
    times = np.arange(1, 6) / 2
    expected = brownian_critical_values(times, 0.05 * times / (1 + times))
    np.testing.assert_allclose(critical_values(test.fit(None, NOISE, A, CompleteDesign(), WEEK)), expected, atol=0.04)


def test_a_final_look_spends_the_rest_and_leaves_the_earlier_ones():
    test = SequentialTest(RandomizationTest(**FINE), n_looks=10, spending="pocock")
    running, ended = (test.fit(None, NOISE, A, CompleteDesign(), WEEK, final=final).results_ for final in (False, True))
    assert running[:4].equals(ended[:4])
    times = np.arange(1, 6) / 10
    expected = brownian_critical_values(times, [*(0.05 * np.log1p((np.e - 1) * times[:4])), 0.05])
    np.testing.assert_allclose(critical_values(test), expected, atol=0.04)


@quiet
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("effect", [-0.08, 0.0, 0.08])
def test_conditional_power_is_that_of_the_b_value(effect, alternative):
    test = SequentialTest(RandomizationTest(alternative=alternative, n_resamples=49_999, random_state=0), n_looks=12)
    table = test.fit(None, NOISE + effect * A, A, CompleteDesign(), WEEK).results_
    t, z = np.arange(1, 6) / 12, table["effect"] / table["standard_error"]
    sides = {"two-sided": [1, -1], "greater": [1], "less": [-1]}[alternative]
    expected = sum(norm.cdf((side * z / np.sqrt(t) - norm.isf(0.05 / len(sides))) / np.sqrt(1 - t)) for side in sides)
    np.testing.assert_allclose(table["conditional_power"], expected, atol=0.02)


@quiet
def test_conditional_power_uses_the_plans_last_critical_value():
    test = SequentialTest(RandomizationTest(n_resamples=49_999, random_state=0), n_looks=5, spending="pocock")
    plain = test.fit(None, NOISE, A, CompleteDesign(), WEEK).results_
    effect = 2 * plain["standard_error"][3] - plain["effect"][3]
    table = test.fit(None, NOISE + effect * A * 4 * (WEEK == 3), A, CompleteDesign(), WEEK).results_
    z = table["effect"][3] / table["standard_error"][3]
    assert table["conditional_power"][3] == pytest.approx(norm.cdf((z / np.sqrt(0.8) - 2.386) / np.sqrt(0.2)), abs=0.03)
    assert table["conditional_power"][4] == table["rejected"].any()


@quiet
@pytest.mark.parametrize("events", [(1, 9), (4, 1), (40, 60)])
def test_a_lift_has_the_conditional_power_of_the_difference(events):
    Y, tests = (
        np.arange(N) // 2 < np.array(events)[A],
        (RandomizationTest(scale=one) for one in ("absolute", "relative")),
    )
    fits = (SequentialTest(one, n_looks=2, random_state=0).fit(None, Y, A, CompleteDesign(), 0 * A) for one in tests)
    absolute, relative = (fit.results_["conditional_power"][0] for fit in fits)
    assert relative == pytest.approx(absolute, abs=1e-3)
