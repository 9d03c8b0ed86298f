"""Ranking switchback designs on past outcomes."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

from sktest_rand import CarryoverTest, SwitchbackAverageTest, SwitchbackTest
from sktest_rand.datasets import make_ar1_switchback
from sktest_rand.designs import SwitchbackDesign
from sktest_rand.exceptions import AssumptionWarning, PowerWarning
from sktest_rand.frames import to_periods
from sktest_rand.planning import estimate_noise, rank_switchback_designs

HOURS = pd.date_range("2026-01-05", periods=24 * 14, freq="h")
NOISE = np.random.default_rng(0).normal(size=(len(HOURS), 2))
PILOT = pd.DataFrame(NOISE + 10 * np.sin(HOURS.hour.to_numpy() * np.pi / 12)[:, None] ** 3, HOURS)


def rank(pilot, n_periods=24 * 14, lengths=(4,), **options):
    return rank_switchback_designs(n_periods, lengths, pilot=pilot, **{"poolings": [1], "random_state": 0} | options)


def detectable(*arguments, **options):
    return rank(*arguments, **options)["minimum_detectable_effect"].iloc[0]


def test_the_detectable_effect_has_its_power_in_a_direct_simulation():
    test = SwitchbackTest(carryover=1, n_resamples=199, confidence_level=None, random_state=0)
    effect = detectable(PILOT, test=test)
    design = SwitchbackDesign.regular(len(HOURS), 4, n_markets=2, period_labels=HOURS)
    fits = (test.fit(None, PILOT.T.to_numpy() + effect * A, A, design) for A in design.sample(150, 1))
    assert np.mean([fit.p_value_ <= 0.05 for fit in fits]) == pytest.approx(0.8, abs=0.1)  # Three standard errors.
    assert rank(PILOT, test=test, effect=effect)["power"].iloc[0] == pytest.approx(0.8)


@pytest.mark.parametrize(("alternative", "tail", "sign"), [("two-sided", 0.025, 1), ("less", 0.05, -1)])
@pytest.mark.parametrize("n_periods", [168, 2000])
def test_white_noise_gives_the_textbook_figure(alternative, tail, sign, n_periods):
    test = SwitchbackTest(alternative=alternative, outcome_model=None)
    expected = sign * (ndtri(0.8) - ndtri(tail)) * 2 * NOISE.std() / np.sqrt(2 * n_periods)
    assert detectable(NOISE.T, n_periods, [1], test=test) == pytest.approx(expected, rel=0.06)


def test_the_ranking_depends_on_the_test():
    """Whole days cancel a daily cycle, which matters only to a test that does not adjust for it."""
    options = {"lengths": [4, 24], "min_sections": 10}
    assert rank(PILOT, test=SwitchbackTest(outcome_model=None), **options)["block_length"].tolist() == [24, 4]
    assert detectable(PILOT) < detectable(PILOT, test=SwitchbackTest(outcome_model=None)) / 5


def test_every_form_of_a_pilot_gives_one_answer():
    log = PILOT.rename_axis("at").melt(var_name="market", ignore_index=False).reset_index().assign(on=0)
    periods = to_periods(log, time="at", outcome="value", treatment="on", market="market", period="1h", block="1h")
    found = [detectable(pilot, carryover=1) for pilot in (PILOT, PILOT.T, PILOT.set_axis(HOURS.astype(str)), periods)]
    found.append(detectable(PILOT.to_numpy().T, test=SwitchbackTest(carryover=1, seasons=[24, 168])))
    assert found == pytest.approx([found[0]] * 5)
    assert detectable(PILOT, test=SwitchbackAverageTest(carryover=1)) == pytest.approx(found[0], rel=0.1)


@pytest.mark.parametrize(
    ("pilot", "options", "message"),
    [
        (NOISE, {}, "An array has a row for each market"),
        (PILOT[::-1], {}, "distinct and in order"),
        (pd.concat([PILOT, PILOT.sum().to_frame("Total").T]), {}, "'Total' among its times"),
        (PILOT.set_axis(HOURS.astype(str)).T.assign(All=1.0), {}, "'All' among its times"),
        (PILOT.set_axis(HOURS.strftime("%d %b %Y %H:%M")).T.assign(All=1.0), {}, "'All' among its times"),
        (PILOT.set_axis(HOURS.where(HOURS[5] != HOURS)), {}, "NaT among its times"),
        (PILOT, {"noise": None}, "leave out"),
        (PILOT, {"carryover": 2, "test": SwitchbackTest(carryover=1)}, "Give it once"),
        (PILOT, {"test": CarryoverTest()}, "must be a SwitchbackTest"),
        (None, {"test": SwitchbackTest()}, "pass them as `pilot`"),
        (make_ar1_switchback(400, random_state=0), {}, "one treatment throughout"),
    ],
)
def test_bad_input(pilot, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rank(pilot, **options)


def test_noise_that_is_not_autoregressive_gets_a_warning():
    with pytest.warns(AssumptionWarning, match="not first-order autoregressive"):
        estimate_noise(PILOT[0])
    for seed in range(30):
        estimate_noise(make_ar1_switchback(20 + 40 * seed, autocorrelation=seed / 31, random_state=seed).Y)


def test_a_short_pilot_with_cycles_gets_a_warning():
    with pytest.warns(PowerWarning, match="at least as long as the experiment"):
        rank(PILOT, 24 * 28)
