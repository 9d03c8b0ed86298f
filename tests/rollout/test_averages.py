"""Roll-outs whose effects vary by lag, cohort and cluster."""

import itertools
import warnings

import numpy as np
import pytest

from sktest_rand import CATEAssistedTest, EventStudy, LagEffectTest, RandomizationTest, RolloutTest
from sktest_rand._draws import Independent, Permutation, split_arm
from sktest_rand._panel import _combination, _pairings
from sktest_rand.datasets import make_stepped_wedge
from sktest_rand.designs import CompleteDesign, StaggeredDesign

from ..helpers import arrangements, assert_ends_cross, assert_valid
from .test_lags import CASES, outcomes

SLOW_START = np.array([0, 0, 0.5, 1, 1, 1, 1, 1])
QUICK = {"n_resamples": 399, "random_state": 0}


def wedge(sizes, n_periods, effects, noise=0.4):
    """An experiment with `effects(lags, starts)` in treated cells, and its cells' lags."""
    rng, design = np.random.default_rng(0), StaggeredDesign(cohort_sizes=sizes)
    A = design.sample(1, rng)[0]
    lags = np.arange(1, n_periods + 1) - A[:, None]
    Y = noise * (rng.normal(0, 2, (len(A), 1)) + rng.normal(size=lags.shape)) + effects(lags, A[:, None]) * (lags >= 0)
    return (None, Y, A, design), lags


def test_the_default_estimates_the_average_and_the_efficient_statistic_warns():
    trial = make_stepped_wedge(effects=SLOW_START, random_state=0)
    lags = np.arange(1, 8) - trial.A[:, None]
    test = RolloutTest(**QUICK).fit(*trial)
    assert test.confint_.low < SLOW_START[lags[lags >= 0]].mean() < test.confint_.high < test.confint_.low + 0.2
    with pytest.warns(UserWarning, match="constant effect fits these data badly.*statistic='average'"):
        assert RolloutTest(statistic="efficient", **QUICK).fit(*trial).effect_ < 0


def test_without_noise_the_estimate_is_the_average_over_cells_that_have_controls():
    data, lags = wedge({1: 3, 2: 7, 4: 2, 5: 6}, 6, lambda lags, starts: np.sin(3 * lags + starts), noise=0)
    controlled = (lags < 0).any(axis=0)
    for test, cells in ((RolloutTest(), lags >= 0), (LagEffectTest(lag=1), lags == 1)):
        found = test.set_params(confidence_level=None, outcome_model=None, **QUICK).fit(*data).effect_
        assert found == pytest.approx(data[1][cells & controlled].mean())


def test_blocks_weigh_by_their_treated_cells():
    A, blocks = np.array([1, 3, 3, 3, 1, 1, 1, 2]), np.arange(8) // 4
    Y = np.where(blocks, 10, 1)[:, None] * (np.arange(1, 4) >= A[:, None])
    data = None, Y, A, StaggeredDesign(blocks=blocks)
    # The first block has controls in periods 1 and 2, and the second in period 1 only.
    assert RolloutTest(confidence_level=None).fit(*data).effect_ == pytest.approx((2 * 1 + 3 * 10) / 5)
    assert LagEffectTest(confidence_level=None).fit(*data).effect_ == pytest.approx((1 + 3 * 10) / 4)


@pytest.mark.parametrize("test", [RolloutTest(), CATEAssistedTest()], ids=str)
@pytest.mark.parametrize("effects", [SLOW_START, [0, 0, 0, 0, 3, 3, 3]], ids=["slow", "late"])
def test_a_one_sided_test_finds_no_harm_where_nobody_is_harmed(test, effects):
    trial = make_stepped_wedge(effects=effects, random_state=0)
    test.set_params(confidence_level=None, **QUICK)
    assert test.set_params(alternative="less").fit(*trial).p_value_ > 0.1
    assert test.set_params(alternative="greater").fit(*trial).p_value_ < 0.02


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
def test_size_of_the_one_sided_adaptive_test():
    X, baseline = np.split(np.random.default_rng(0).normal(size=(6, 4)), [1], axis=1)
    test = CATEAssistedTest(alternative="less", null_effect=5, confidence_level=None, random_state=0)
    assert_valid(
        [
            test.fit(X, baseline + 5 * (np.arange(1, 4) >= A[:, None]), A, StaggeredDesign()).p_value_
            for A in arrangements([1, 2, 2, 3, 4, 4])
        ]
    )


def test_with_two_arms_the_cate_test_reports_the_two_arm_average():
    rng, blocks = np.random.default_rng(0), np.arange(200) // 100
    design = CompleteDesign(blocks=blocks, n_treated={0: 20, 1: 70})
    A = design.sample(1, rng)[0]
    data = rng.normal(size=200), rng.normal(size=200) + 3 * blocks * A, A, design
    ours, mean = (kind(**QUICK).fit(*data) for kind in (CATEAssistedTest, RandomizationTest))
    assert (ours.effect_, ours.confint_) == (mean.effect_, mean.confint_)


@pytest.mark.parametrize("combine", ["weighted_z", "fisher", "bonferroni"])
@pytest.mark.parametrize(("last", "n_periods"), [(8, 7), (7, 7)], ids=["never treated", "treated last"])
def test_every_cohort_with_controls_counts(combine, last, n_periods):
    data, _ = wedge({2: 50, 3: 100, 4: 150, last: 300}, n_periods, lambda _, starts: 1.0 * (starts == 3))
    test = LagEffectTest(lag=2, combine=combine, **QUICK).fit(*data)
    assert test.comparisons_["start"].tolist() == test.cohorts_["start"].tolist() == [2, 3, 4]
    assert test.comparisons_["n_control"].sum() == (900 if combine == "bonferroni" else 300)
    assert test.cohorts_["share"].tolist() == pytest.approx([1 / 6, 1 / 3, 1 / 2])
    assert test.confint_.low < 1 / 3 < test.confint_.high < test.confint_.low + 0.25
    test.set_params(confidence_level=None)
    assert_ends_cross(lambda at: test.set_params(null_effect=at).fit(*data).p_value_, test.confint_, 0.05)


def test_the_papers_statistic_warns_when_cohorts_disagree():
    data, _ = wedge({2: 100, 3: 100, 4: 100, 8: 300}, 7, lambda _, starts: 1.0 * (starts == 3))
    with pytest.warns(UserWarning, match="fits these data badly"):
        LagEffectTest(lag=2, statistic="difference", **QUICK).fit(*data)


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.parametrize("tail_test", [False, True])
def test_size_over_every_assignment_and_every_split_of_the_never_treated(monkeypatch, tail_test):
    monkeypatch.setattr(_combination, "_LEAST_INFORMATION", 0 if tail_test else 10)
    test, found = LagEffectTest(lag=1, null_effect=3, alternative="greater", confidence_level=None), []
    for A in arrangements([1, 2, 9, 9, 9, 9]):
        for labels in arrangements([3, 3, 4, 4]):

            def split(law, observed, arm, shares, seed, labels=labels):
                law, dealt = split_arm(law, observed, arm, shares, seed)
                assert sorted(dealt[observed == arm]) == sorted(labels)
                dealt[observed == arm] = labels
                return law, dealt

            monkeypatch.setattr(_pairings, "split_arm", split)
            test.fit(*outcomes(A, 3, 1, 3), A, StaggeredDesign())
            found.append([test.p_value_, *test.comparisons_["p_value"]])
    found = np.array(found)
    for column in found.T:
        assert_valid(column)
    for levels in itertools.product([1 / 3, 2 / 3], repeat=2):
        assert (found[:, 1:] <= np.add(levels, 1e-9)).all(axis=1).mean() <= np.prod(levels) + 1e-9


@pytest.mark.parametrize("fixed", [True, False])
def test_a_split_follows_its_law(fixed):
    observed, strata = np.array([0, 1, 1, 1, 1, 1, 1, 0]), np.arange(8) // 4
    law = Permutation(observed, strata, 2) if fixed else Independent(np.tile([0.3, 0.7], (8, 1)))
    dealt = [split_arm(law, observed, 1, np.array([2.0, 1.0]), seed) for seed in range(1500)]
    chances = dealt[0][0].probabilities[observed == 1]
    shares = np.mean([labels[observed == 1] == 2 for _, labels in dealt], axis=0)
    np.testing.assert_allclose(shares, chances[:, 2] / chances[:, 2:].sum(axis=1), atol=4 * np.sqrt(0.25 / 1500))


@pytest.mark.parametrize("name", ["lag 0", "independent"])
def test_size_of_a_placebo_lead_whatever_happens_later(name):
    design, assignments, weights, n_periods, _ = CASES[name]
    test = LagEffectTest(lag=-1, alternative="greater", confidence_level=None)
    with pytest.warns(UserWarning, match="By chance") if name == "independent" else np.errstate():
        found = [test.fit(*outcomes(A, n_periods, 0, 40), A, design).p_value_ for A in assignments]
    assert_valid(found, weights)


def test_an_event_study_shows_its_support_and_its_leads():
    data, lags = wedge({2: 30, 3: 40, 4: 50, 6: 60}, 5, lambda lags, _: 1 + 0 * lags)
    plain, study = (EventStudy(LagEffectTest(**QUICK), leads=leads).fit(*data) for leads in (0, 2))
    table = study.results_
    assert table[["lag", "n_cohorts", "n_units"]].to_numpy().tolist() == [
        [-2, 2, 90], [-1, 3, 120], [0, 3, 120], [1, 3, 120], [2, 2, 70], [3, 1, 30],
    ]  # fmt: skip
    np.testing.assert_array_equal(table[2:], plain.results_)
    assert (study.p_value_, study.placebo_p_value_ > 0.05, np.isnan(plain.placebo_p_value_)) == (
        plain.p_value_,
        True,
        True,
    )
    for inner in (LagEffectTest(**QUICK), CATEAssistedTest(alternative="less", **QUICK)):
        early = EventStudy(inner, [0], leads=2).fit(None, data[1] + (lags == -1), *data[2:])
        assert early.results_["effect"][:2].tolist() == pytest.approx([0, 1], abs=0.3)
        assert early.placebo_p_value_ < 0.02


@pytest.mark.parametrize("test", [RolloutTest(), LagEffectTest(), LagEffectTest(combine="bonferroni")], ids=str)
def test_a_wedge_without_treated_events_has_an_interval(test):
    (_, Y, A, design), lags = wedge({2: 20, 3: 20, 5: 400}, 4, lambda *_: 0)
    low, high = test.set_params(**QUICK).fit(None, (Y > 2) & (lags < 0), A, design).confint_
    assert low < -0.01
    assert 0.01 < high < 0.15


def test_blank_start_periods():
    for sizes, message in (({2: 20, 3: 20}, "nothing to compare"), ({2: 3, 3: 3, 4: 3, 5: 3}, "at lag 0")):
        (_, Y, A, design), lags = wedge(sizes, 5, lambda *_: 0)
        data = None, np.where(lags == 0, np.nan, Y), A, design
        for test in (RolloutTest(), RolloutTest(statistic="efficient"), CATEAssistedTest()):
            with pytest.raises(ValueError, match=message):
                test.set_params(missing="omit").fit(*data)
        with pytest.raises(ValueError, match="no comparison|nothing to compare"):  # noqa: RUF043
            LagEffectTest(missing="omit").fit(*data)
    later = LagEffectTest(lag=1, missing="omit", outcome_model=None, confidence_level=None, **QUICK)
    assert later.fit(*data).p_value_ == later.fit(None, Y, A, design).p_value_
    with pytest.warns(UserWarning, match="left out.*Lag 0"):
        assert EventStudy(later).fit(*data).results_["lag"].tolist() == [1, 2]


@pytest.mark.parametrize("test", [RolloutTest(), LagEffectTest(lag=1)], ids=str)
@pytest.mark.parametrize("where", [lambda lags: lags >= 0, lambda lags: lags == -1, lambda lags: lags < 0])
def test_gaps_that_follow_the_start_are_pointed_out(test, where):
    (_, Y, A, design), lags = wedge(dict.fromkeys(range(2, 7), 40), 6, lambda *_: 0)
    gaps = np.random.default_rng(1).random(Y.shape) < 0.03 + 0.3 * where(lags)
    with pytest.warns(UserWarning, match="Missing outcomes follow the assignment"):
        test.set_params(missing="omit", **QUICK).fit(None, np.where(gaps, np.nan, Y), A, design)


@pytest.mark.filterwarnings("ignore:One randomized unit dominates")
def test_police_panel_agrees_with_roth_and_santanna(real_data):
    frame = real_data("staggered_police_complaints_wide.csv")
    data = None, frame.filter(regex="^y"), frame["start_period"], StaggeredDesign()
    test = RolloutTest(random_state=0).fit(*data)
    assert test.effect_ == pytest.approx(-0.0011, abs=0.0021)
    assert test.standard_error_ == pytest.approx(0.0021, abs=5e-5)
    assert np.ptp(test.randomization_confint_) <= 1.1 * 3.92 * 0.0021
    for lag in (0, 12):
        # One month of 7,785 officers whose complaints have a standard deviation near 0.2.
        assert 0.008 < np.ptp(LagEffectTest(lag=lag, combine="bonferroni", random_state=0).fit(*data).confint_) < 0.03


def test_a_transition_period_does_not_hide_other_gaps():
    (_, Y, A, design), lags = wedge(dict.fromkeys(range(2, 6), 50), 6, lambda *_: 0)
    test = LagEffectTest(lag=1, missing="omit", **QUICK)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        test.fit(None, np.where((lags == 0) | (np.random.default_rng(1).random(Y.shape) < 0.2), np.nan, Y), A, design)
    with pytest.warns(UserWarning, match="Missing outcomes follow the assignment"):
        test.fit(None, np.where((lags == 0) | ((lags > 0) & (Y < -0.3)), np.nan, Y), A, design)


def test_a_tiny_last_cohort_is_pointed_out():
    data, _ = wedge(dict.fromkeys(range(2, 7), 40) | {7: 2}, 7, lambda lags, _: lags)
    with pytest.warns(UserWarning, match="One randomized unit dominates"):
        RolloutTest(**QUICK).fit(*data)


def test_leads_that_no_cohort_has_are_left_out():
    with pytest.warns(UserWarning, match="Only 2 of the 5 leads"):
        study = EventStudy(LagEffectTest(**QUICK), [0], leads=5).fit(*wedge({2: 30, 3: 30, 4: 30}, 4, lambda *_: 0)[0])
    assert study.results_["lag"].tolist() == [-2, -1, 0]
