import numpy as np
import pytest

from sktest_rand import EventStudy, LagEffectTest, RolloutTest
from sktest_rand.datasets import make_stepped_wedge
from sktest_rand.designs import CrossoverDesign, StaggeredDesign
from sktest_rand.frames import to_panel

from ..helpers import Memorizer, arrangements, assert_ends_cross, assert_valid, tiny_designs
from .test_lags import CASES

statistics = pytest.mark.parametrize("statistic", ["average", "efficient", "difference"])


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.PowerWarning")
@statistics
@pytest.mark.parametrize("name", ["lag 0", "clusters in blocks", "independent", "crossover"])
@pytest.mark.parametrize("model", ["linear", Memorizer()], ids=str)
def test_size_with_a_gap_and_a_non_zero_null(name, statistic, model):
    design, assignments, weights, n_periods, _ = CASES.get(name) or (
        CrossoverDesign(1),
        arrangements([1, 1, 1, 0, 0, 0]),
        None,
        3,
        0,
    )
    rng, periods = np.random.default_rng(0), np.arange(1, n_periods + 1)
    X = rng.normal(size=(assignments.shape[1], 1))
    baseline = X + rng.normal(size=(len(X), n_periods))
    baseline[1, 1] = np.nan
    test = RolloutTest(
        statistic=statistic, outcome_model=model, null_effect=9, missing="omit", confidence_level=None, random_state=0
    )
    exposure = (lambda A: (periods <= 1) == A[:, None]) if name == "crossover" else (lambda A: periods >= A[:, None])
    assert_valid([test.fit(X, baseline + 9 * exposure(A), A, design).p_value_ for A in assignments], weights)


def test_difference_is_the_statistic_of_the_paper():
    Y, starts = np.random.default_rng(0).normal(size=(6, 3)), np.array([1, 2, 2, 3, 4, 4])

    def paper(A):
        by_lag = [
            [Y[t == A, t + lag - 1].mean() - Y[t + lag < A, t + lag - 1].mean() for t in range(1, 4 - lag)]
            for lag in range(3)
        ]
        return np.mean([np.mean(values) for values in by_lag])

    test = RolloutTest(statistic="difference", confidence_level=None).fit(None, Y, starts, StaggeredDesign())
    assert test.statistic_ == pytest.approx(paper(starts))
    np.testing.assert_allclose(
        np.sort(test.null_distribution_), np.sort([paper(A) for A in arrangements(starts)]), atol=1e-12
    )


@statistics
def test_interval_ends_cross(statistic):
    trial = make_stepped_wedge(30, 4, effects=0.5, random_state=0)
    test = RolloutTest(statistic=statistic, n_resamples=499, random_state=0).fit(*trial)
    confint = test.confint_
    assert confint.low < test.effect_ < confint.high
    test.set_params(confidence_level=None)
    assert_ends_cross(lambda at: test.set_params(null_effect=at).fit(*trial).p_value_, confint, 0.05)


def test_whitening_removes_unit_effects():
    _, Y, A, design = make_stepped_wedge(100, 5, effects=0.5, random_state=0)
    Y += 5 * np.random.default_rng(0).normal(size=(100, 1))
    efficient, plain = (
        np.ptp(RolloutTest(statistic=s, random_state=0).fit(None, Y, A, design).confint_)
        for s in ("efficient", "difference")
    )
    assert efficient < plain / 10


@pytest.mark.filterwarnings("ignore:One randomized unit dominates")
@tiny_designs
def test_hiv_trial(real_data):
    frame = real_data("sw_hiv_testing_china.csv").eval("rate = tested / respondents")
    trial = to_panel(frame, unit="city", time="period", outcome="rate", treatment="treated", blocks="province")
    test = RolloutTest().fit(*trial)
    assert (test.exact_, len(test.null_distribution_)) == (True, 576)
    assert EventStudy().fit(*trial).results_["lag"].tolist() == [0, 1, 2]


def test_heart_health_now(real_data):
    frame = real_data("sw_heart_health_now.csv").eval("rate = screened / patients")
    trial = to_panel(frame, unit="practice", time="period", outcome="rate", start="start_period", blocks="stratum")
    for test in (RolloutTest(random_state=0), LagEffectTest(random_state=0)):
        with pytest.raises(ValueError, match=r"for unit \d+ in period \d+"):
            test.fit(*trial)
        low, high = test.set_params(missing="omit").fit(*trial).confint_
        assert -0.5 < low < test.effect_ < high < 0.5


@pytest.mark.filterwarnings("ignore:One randomized unit dominates")
def test_police_panel(real_data):
    frame = real_data("staggered_police_complaints_wide.csv")
    for test in (RolloutTest(), LagEffectTest()):
        test.set_params(n_resamples=499, random_state=0).fit(
            None, frame.filter(regex="^y"), frame["start_period"], StaggeredDesign()
        )
        assert test.confint_.low < -0.0011 < test.confint_.high  # The published estimate, by another statistic.
