"""Size by enumeration, with outcomes that depend wildly on whatever the null leaves free."""

import numpy as np
import pytest

from sktest_rand import AnticipationTest, CarryoverHorizon, CarryoverTest, SwitchbackAverageTest, SwitchbackTest
from sktest_rand.datasets import make_ar1_switchback, make_switchback
from sktest_rand.designs import SwitchbackDesign

from ..helpers import Memorizer, arrangements, assert_ends_cross, assert_valid, coin_flips, excess_size

pytestmark = pytest.mark.filterwarnings("ignore:No usable section")
LENGTHS, P = [3, 1, 1, 2, 4, 1, 2], [0.3, 0.5, 0.6, 0.5, 0.7, 0.4, 0.5]
STATISTICS = ["mean", "robust", "horvitz_thompson", "studentized", lambda X, Y, A: Y @ A]
SETTINGS = [{}] + [{"statistic": s} for s in STATISTICS] + [{"outcome_model": Memorizer()}]


def schedules(lengths=LENGTHS, p=P, strata=None):
    labels, weights = coin_flips(p) if strata is None else (arrangements(np.arange(len(lengths)) % 2, strata), None)
    return SwitchbackDesign(lengths, p, strata=strata), np.repeat(labels, lengths, axis=1), weights


def wild(A, memory, settled=None):
    """An arbitrary function of the last `memory` + 1 treatments; `settled` is the total effect, if constant."""
    table = np.random.default_rng(0).normal(0, 30, (len(A), 2 ** (memory + 1)))
    if settled is not None:
        table[:, 0] /= 30
        table[:, -1] = table[:, 0] + settled
    return table[np.arange(len(A)), np.convolve(A, 2 ** np.arange(memory + 1))[: len(A)]]


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.parametrize("settings", [*SETTINGS, {"permute": True}, {"pooling": 2}])
def test_total_effect(settings):
    design, assignments, weights = schedules(p=[0.3, 0.5, 0.5, 0.5, 0.3, 0.6, 0.4] if "permute" in settings else P)
    test = SwitchbackTest(
        carryover=1, null_effect=4, alternative="greater", confidence_level=None, random_state=0, **settings
    )
    assert_valid([test.fit(None, wild(A, 1, 4), A, design).p_value_ for A in assignments], weights)


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.parametrize("settings", SETTINGS)
def test_carryover(settings):
    design, assignments, weights = schedules()
    test = CarryoverTest(horizon=1, alternative="less", random_state=0, **settings)
    assert_valid([test.fit(None, wild(A, 1), A, design).p_value_ for A in assignments], weights)


@pytest.mark.parametrize(
    "test",
    [
        SwitchbackTest(carryover=1, confidence_level=None),
        CarryoverTest(horizon=1, alternative="greater"),
        SwitchbackAverageTest(carryover=1, confidence_level=None),
        AnticipationTest(alternative="greater"),
    ],
    ids=str,
)
@pytest.mark.parametrize("strata", [[0] * 4 + [1] * 4, [0, 0, 1, 1, 2, 2, 3, 3]])
def test_strata(test, strata):
    design, assignments, _ = schedules([3] * 8, 0.5, strata)
    assert_valid([test.fit(None, wild(A, 1, 0), A, design).p_value_ for A in assignments], reaches=1)


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.parametrize("statistic", ["regression", "studentized", "joint"])
def test_average_tests_are_exact_for_a_constant_effect(statistic):
    design, assignments, weights = schedules([3] * 6, P[:6])
    test = SwitchbackAverageTest(carryover=1, statistic=statistic, null_effect=2, confidence_level=None)
    assert_valid([test.fit(None, wild(A, 1, 2), A, design).p_value_ for A in assignments], weights)


def test_independent_markets():
    design, (labels, weights) = SwitchbackDesign([2, 1, 2], P[:3]), coin_flips(P[:3] * 2)
    assignments = np.repeat(labels.reshape(-1, 2, 3), [2, 1, 2], axis=2)
    for test in (SwitchbackTest(carryover=1, confidence_level=None), CarryoverTest(horizon=1), AnticipationTest()):
        assert_valid(
            [
                test.fit(np.arange(5) % 2, [wild(A[0], 1, 0), 3 + 2 * wild(A[1], 1, 0)], A, design).p_value_
                for A in assignments
            ],
            weights,
            reaches=1,
        )


@pytest.mark.parametrize("method", ["sequential", "pirt"])
@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
@pytest.mark.parametrize("p", [[0.5] * 8, [*P, 0.2]], ids=["fair", "biased"])
def test_anticipation(method, alternative, p):
    design, assignments, weights = schedules([*LENGTHS, 1], p)
    test = AnticipationTest(method=method, alternative=alternative)
    assert_valid([test.fit(None, wild(A, 8), A, design).p_value_ for A in assignments], weights, reaches=0.7)


def test_the_horizon_search_controls_its_family_wise_error():
    design, assignments, weights = schedules([2] * 8, [0.5] * 8)
    search = CarryoverHorizon(
        CarryoverTest(alternative="greater", statistic="horvitz_thompson"), max_horizon=3, alpha=0.25
    )
    bounds = np.array([search.fit(None, wild(A, 1) + 300 * np.r_[0, A[:-1]], A, design).horizon_ for A in assignments])
    assert weights[bounds > 1].sum() <= 0.25 < weights[bounds >= 1].sum()


def test_the_size_check_catches_a_carryover_that_is_too_short():
    design, assignments, weights = schedules([2] * 7, [0.5] * 7)
    test = SwitchbackTest(alternative="greater", confidence_level=None, outcome_model=None)
    assert excess_size([test.fit(None, np.diff(A, prepend=0), A, design).p_value_ for A in assignments], weights) > 0.2


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.parametrize("settings", [*SETTINGS, {"outcome_model": "lightgbm", "statistic": "robust"}])
@pytest.mark.parametrize("kind", [SwitchbackTest, CarryoverTest])
def test_non_focal_outcomes_never_matter(kind, settings):
    X, Y, A, design = make_switchback(120, effects=[1, 1, 1], random_state=0)
    own = {"carryover": 2, "confidence_level": None} if kind is SwitchbackTest else {"horizon": 2}
    test = kind(n_resamples=99, random_state=0, **own, **settings).fit(X, Y, A, design)
    before = test.null_distribution_
    np.testing.assert_array_equal(
        test.fit(X, np.where(test.focal_periods_, Y, 1e9 * A), A, design).null_distribution_, before
    )


@pytest.mark.parametrize("statistic", ["average", *STATISTICS[:4]])
def test_interval_ends_cross(statistic):
    experiment = make_ar1_switchback(400, 2, effects=[1, 0.5], p=0.4, random_state=0)
    test = SwitchbackTest(carryover=2, statistic=statistic, n_resamples=499, random_state=0).fit(*experiment)
    confint = test.confint_
    assert confint.low < test.effect_ < confint.high
    test.set_params(confidence_level=None)
    assert_ends_cross(lambda at: test.set_params(null_effect=at).fit(*experiment).p_value_, confint, 0.05)
