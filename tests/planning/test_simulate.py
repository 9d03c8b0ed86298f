import numpy as np
import pytest
from statsmodels.stats.power import TTestIndPower

from sktest_rand import AlwaysReporterTest, RandomizationTest, SwitchbackTest
from sktest_rand.designs import CompleteDesign, CrossoverDesign, SwitchbackDesign
from sktest_rand.planning import simulate_power
from sktest_rand.planning._history import History

from ..catalogue import CASES, PANEL


def normal(effect, rng):
    A = rng.permutation(60) % 2
    return None, rng.normal(size=60) + effect * A, A, CompleteDesign()


def test_agrees_with_the_t_test():
    result = simulate_power(RandomizationTest(n_resamples=199), normal, n_simulations=300, random_state=0)
    expected = TTestIndPower().power(result.table["effect"], 30, 0.05)
    assert (np.abs(result.table["power"] - expected) < 4 * np.sqrt(expected * (1 - expected) / 300) + 0.01).all()
    assert result.size == result.table["power"][0]
    assert result.minimum_detectable_effect == pytest.approx(TTestIndPower().solve_power(None, 30, 0.05, 0.8), rel=0.12)


@pytest.mark.parametrize(
    ("test", "Y", "design"),
    [
        (
            RandomizationTest(treated="b", control="a", alternative="greater"),
            PANEL[1][:, 0],
            CompleteDesign(arm_sizes=dict.fromkeys("abc", 16)),
        ),
        (CASES["EventStudy"].test, PANEL[1], PANEL[3]),
        (CASES["RolloutTest"].test, PANEL[1], CrossoverDesign(1)),
        (CASES["MultiOutcomeTest"].test, PANEL[1], CompleteDesign()),
        (SwitchbackTest(), PANEL[1].ravel(), SwitchbackDesign.regular(144, 4)),
        (AlwaysReporterTest(), PANEL[1][:, 0], CompleteDesign()),
    ],
)
def test_historical_outcomes_under_any_design(test, Y, design, capsys):
    result = simulate_power(test, Y=Y, design=design, effects=[20], n_simulations=12, random_state=0, verbose=True)
    assert result.table["power"][1] == 1
    assert result.size < 0.4
    assert "Simulating: 100%" in capsys.readouterr().err


def test_says_when_no_effect_is_detectable():
    with pytest.warns(UserWarning, match="larger `effects`"):
        assert np.isnan(
            simulate_power(
                RandomizationTest(n_resamples=9), normal, effects=[1, 2], n_simulations=5
            ).minimum_detectable_effect
        )


def test_a_coarse_grid_is_refined_before_interpolating():
    result = simulate_power(RandomizationTest(n_resamples=99), normal, effects=[10], n_simulations=100, random_state=0)
    assert result.minimum_detectable_effect == pytest.approx(TTestIndPower().solve_power(None, 30, 0.05, 0.8), rel=0.25)


def test_a_mistake_in_the_test_is_not_reported_as_no_power():
    with pytest.raises(ValueError, match="not an arm"):
        simulate_power(RandomizationTest(treated="drug"), normal, effects=[1], n_simulations=3)


@pytest.mark.parametrize(
    ("scale", "effect", "rate"), [("absolute", 0.1, 0.2), ("relative", 1, 0.2), ("relative", -0.7, 0.03)]
)
def test_a_binary_history_stays_binary_and_its_rate_moves(scale, effect, rate):
    history = History(RandomizationTest(scale=scale), None, np.arange(100_000) < 10_000, None, CompleteDesign(), None)
    _, Y, A, *_ = history(effect, np.random.default_rng(0))
    assert set(Y) == {0, 1}
    assert (Y[A == 0].mean(), Y[A == 1].mean()) == pytest.approx((0.1, rate), abs=0.005)
