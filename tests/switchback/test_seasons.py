"""The adjustment for markets, cycles and neighbouring sections."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

from sktest_rand import (
    CarryoverHorizon,
    CarryoverTest,
    SequentialTest,
    SubgroupTest,
    SwitchbackAverageTest,
    SwitchbackTest,
)
from sktest_rand._data import Covariates, Timing
from sktest_rand._scores import Adjustment
from sktest_rand.designs import SwitchbackDesign
from sktest_rand.frames import to_periods

from ..helpers import Memorizer, arrangements, assert_valid, coin_flips

QUICK = {"n_resamples": 199, "random_state": 0}
HOURS = pd.date_range("2026-03-16", periods=24 * 28, freq="h", tz="Europe/Berlin")  # The clocks change on 29 March.


def markets(seed=0, hours=HOURS, effect=0.0, **options):
    """Three markets of very different sizes, each with its own jagged week, and white noise of 1."""
    rng = np.random.default_rng(seed)
    weeks = np.tile(rng.normal(size=(3, 24)), 7) + rng.normal(size=(3, 168)) / 2 + 3
    Y = np.array([[10], [30], [100]]) * weeks[:, 24 * hours.day_of_week + hours.hour] + rng.normal(size=(3, len(hours)))
    design = SwitchbackDesign.regular(len(hours), 4, n_markets=3, period_labels=hours, **options)
    A = design.sample(random_state=seed)[0]
    return None, Y + effect * A, A, design


@pytest.mark.filterwarnings("ignore:One randomized unit")  # An hour of the week may be focal only once.
@pytest.mark.parametrize("test", [SwitchbackTest, SwitchbackAverageTest])
@pytest.mark.parametrize("options", [{}, {"shared": True}, {"strata": np.arange(168) // 2}], ids=list)
def test_cycles_are_removed_in_local_time(test, options):
    hours = HOURS.tz_localize(None) if test is SwitchbackAverageTest else HOURS  # A change of clocks moves sessions.
    experiment = markets(hours=hours, effect=2, **options)
    fitted, without = (test(carryover=1, seasons=seasons, **QUICK).fit(*experiment) for seasons in ("auto", None))
    assert fitted.standard_error_ < without.standard_error_ / 5
    assert abs(fitted.effect_ - 2) < 3 * fitted.standard_error_


def test_lengths_in_periods_do_what_the_clock_does():
    X, Y, A, design = markets(hours=HOURS[:300])
    by_clock = SwitchbackTest(**QUICK).fit(X, Y, A, design)
    by_length = SwitchbackTest(seasons=[24, 168], **QUICK).fit(X, Y, A, SwitchbackDesign(design.block_lengths))
    assert (*by_length.confint_, by_length.effect_) == pytest.approx((*by_clock.confint_, by_clock.effect_))


def test_the_clock_is_followed_across_gaps():
    rng = np.random.default_rng(0)
    hours = HOURS[rng.random(len(HOURS)) < 0.7]
    log = pd.DataFrame({"at": hours, "on": rng.integers(2, size=len(hours))})
    log["y"] = 20 * rng.normal(size=24)[hours.hour] + rng.normal(size=len(hours))
    experiment = to_periods(log, time="at", outcome="y", treatment="on", period="1h", block="1h", schedule=log)
    assert SwitchbackTest(**QUICK).fit(*experiment).standard_error_ < 1.2 * 2 / np.sqrt(len(hours))


def test_neighbours_remove_what_an_autoregression_says_they_can():
    rng, n, rho = np.random.default_rng(0), 4000, 0.9
    Y = pd.Series(rng.normal(size=n)).ewm(alpha=1 - rho, adjust=False).mean().to_numpy()
    design = SwitchbackDesign.regular(n, 1)
    test = SwitchbackTest(**QUICK).fit(None, Y, design.sample(random_state=0)[0], design)
    assert test.standard_error_ == pytest.approx(2 * (1 - rho) / np.sqrt(n * (1 + rho**2)), rel=0.05)


def test_small_markets_predict_a_large_one():
    rng, sizes = np.random.default_rng(0), np.array([[1], [2], [50]])
    Y, design = (
        sizes * (rng.normal(size=400) + rng.normal(size=(3, 400)) / 10),
        SwitchbackDesign([1] * 400, n_markets=3),
    )
    assert SwitchbackTest(**QUICK).fit(None, Y, design.sample(random_state=0)[0], design).variance_reduction_ > 0.95


@pytest.mark.parametrize("n_hours", [48, 24 * 14])
def test_white_noise_loses_almost_nothing(n_hours):
    design = SwitchbackDesign.regular(n_hours, 4, strata=np.zeros(n_hours // 4), period_labels=HOURS[:n_hours])
    ratios = []
    for seed in range(30):
        experiment = None, np.random.default_rng(seed).normal(size=n_hours), design.sample(1, seed + 99)[0], design
        test = SwitchbackTest(trend=0, confidence_level=None, **QUICK)
        ratios.append(1 - test.fit(*experiment).variance_reduction_)
    assert np.mean(ratios) < 1.05


@pytest.mark.filterwarnings("ignore:No usable section", "ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.parametrize(
    "test",
    [
        SwitchbackTest(carryover=1, null_effect=4, confidence_level=None),
        SwitchbackTest(carryover=1, null_effect=4, confidence_level=None, outcome_model=Memorizer()),
        SwitchbackAverageTest(carryover=1, positions=[1], null_effect=4, confidence_level=None),
        CarryoverTest(horizon=1),
    ],
    ids=["total", "learner", "average", "carryover"],
)
@pytest.mark.parametrize("kind", ["independent", "shared", "pairs"])
def test_size(test, kind):
    """Outcomes follow a cycle and a drift, except just after a switch, where they are extreme."""
    n_blocks, rng = 4 if kind == "independent" else 8, np.random.default_rng(0)
    strata, p = (np.arange(8) // 2, 0.5) if kind == "pairs" else (None, np.linspace(0.3, 0.6, n_blocks))
    design = SwitchbackDesign([2] * n_blocks, p, strata=strata, shared=kind != "independent")
    labels, chances = (arrangements([0, 1] * 4, strata), None) if kind == "pairs" else coin_flips(np.resize(p, 8))
    periods, test, p_values, changed = np.arange(2 * n_blocks), test.set_params(seasons=4, random_state=0), [], False
    untreated = (
        np.array([[1], [3]]) * (9 * (periods % 4) + np.sin(periods / 2)) + rng.normal(size=(2, len(periods))) / 9
    )
    extreme = 1e4 * rng.normal(size=(2, len(periods)))
    for row in labels:
        A = np.resize(row, (2, n_blocks)).repeat(2, axis=1)
        Y = untreated + 4 * A + extreme * np.diff(A, prepend=0)
        p_values.append(test.fit(None, Y, A, design).p_value_)
        changed = changed or test.set_params(seasons=None).fit(None, Y, A, design).p_value_ != p_values[-1]
        test.set_params(seasons=4)
    assert_valid(p_values, chances, reaches=1)
    assert changed or isinstance(test, CarryoverTest)  # Its focal sections all have one place in the cycle.


def test_every_section_keeps_its_own_effect():
    """With many short markets, the estimate is an average only if this holds, whatever a section's weight or place."""
    rng, (market, day) = np.random.default_rng(0), np.indices((300, 14)).reshape(2, -1)
    Y = (rng.normal(size=(300, 14)).cumsum(axis=1) + 3 * np.tile(rng.normal(size=(300, 7)), 2)).ravel() + 9 * (day == 0)
    covariates = Covariates(None, len(Y)).timed(Timing(market, day, day, {"week": day % 7}))
    adjust = Adjustment("linear", covariates, 0, None, weights=np.where(day % 7 > 4, 5.0, 1.0))
    assert adjust(Y).var() < Y.var() / 5
    kept = [(adjust(Y + (np.arange(len(Y)) == row)) - adjust(Y))[row] for row in range(14)]
    assert kept == pytest.approx(np.ones(14), abs=0.02)


def test_learners_get_the_market_and_the_clock():
    test = SwitchbackTest(outcome_model=LinearRegression(), confidence_level=None, **QUICK).fit(*markets())
    assert {"_market", "_period_of_day", "_period_of_week"} <= set(test.outcome_models_[0].encoded_names_)


def test_carryover_is_found_beneath_the_cycles():
    X, Y, A, design = markets(hours=HOURS.tz_localize(None))
    experiment = X, Y + 4 * np.pad(A, [(0, 0), (1, 0)])[:, :-1], A, design
    assert CarryoverHorizon(CarryoverTest(**QUICK)).fit(*experiment).horizon_ == 1
    assert CarryoverHorizon(CarryoverTest(seasons=None, **QUICK)).fit(*experiment).horizon_ == 0


@pytest.mark.filterwarnings("ignore:The test rejected at look")
def test_a_sequential_test_uses_the_clock():
    experiment, week = markets(effect=2), np.arange(len(HOURS)) // 168
    test = SequentialTest(SwitchbackTest(n_resamples=999, random_state=0), n_looks=4, spending="pocock").fit(
        *experiment, entered=week
    )
    alone = SwitchbackTest(**QUICK).fit(*experiment)
    assert test.p_value_ < 0.05
    assert test.results_["effect"].iloc[-1] == pytest.approx(alone.effect_)


@pytest.mark.parametrize("seasons", ["daily", 1, [24, np.nan], [[24, 168]], True, ["24"]])
def test_bad_seasons_are_refused(seasons):
    with pytest.raises(ValueError, match="`seasons` must be 'auto', None, or the lengths"):
        SwitchbackTest(seasons=seasons).fit(*markets())


@pytest.mark.parametrize("shared", [False, True])
def test_the_effect_in_each_market(shared):
    names, effects = ["Lima", "Oslo", "Pune"], np.array([[0], [3], [9]])
    _, Y, A, design = markets(effect=effects, market_labels=names, shared=shared)
    X, weights = np.random.default_rng(1).normal(size=(Y.size, 1)), 1.0 + np.arange(Y.size).reshape(Y.shape) % 3
    test = SubgroupTest(SwitchbackTest(**QUICK), "market").fit(X, Y, A, design, weights)
    one = SwitchbackDesign(design.block_lengths, period_labels=HOURS)
    alone = [
        SwitchbackTest(**QUICK).fit(*row, one, w).effect_ for *row, w in zip(np.split(X, 3), Y, A, weights, strict=True)
    ]
    assert test.results_["group"].tolist() == names
    assert test.results_["effect"].tolist() == pytest.approx(alone)
    assert test.heterogeneity_p_value_ < 0.01


def test_markets_may_be_grouped_but_periods_may_not():
    _, Y, A, design = markets()
    X = pd.DataFrame({"region": np.repeat(["south", "north", "south"], Y.shape[1]), "hour": np.tile(HOURS.hour, 3)})
    by_label, by_column = (
        SubgroupTest(SwitchbackTest(**QUICK), splitter).fit(X, Y, A, design).results_
        for splitter in (["south", "north", "south"], "region")
    )
    pd.testing.assert_frame_equal(by_label, by_column)
    assert by_label["n_units"].tolist() == [1, 2]
    with pytest.raises(ValueError, match="separately randomized units"):
        SubgroupTest(SwitchbackTest(), "hour").fit(X, Y, A, design)
