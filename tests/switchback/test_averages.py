"""The default's average, and schedules that are not what the design says."""

import numpy as np
import pytest

from sktest_rand import AnticipationTest, CarryoverTest, SwitchbackAverageTest, SwitchbackTest
from sktest_rand.designs import SwitchbackDesign

QUICK = {"n_resamples": 399, "random_state": 0}


def test_sections_that_are_seldom_constant_count_in_full():
    design, effects = SwitchbackDesign([3, 1, 1, 1] * 1500), np.tile([0, 0, 0, 2, 2, 2], 1500)
    A = design.sample(1, 0)[0]
    data = None, np.random.default_rng(0).normal(size=9000) + effects * A, A, design
    low, high = SwitchbackTest(carryover=2, **QUICK).fit(*data).confint_
    assert 0.7 < low < 1 < high < 1.3
    with pytest.warns(UserWarning, match="fits these data badly.*statistic='average'"):
        assert SwitchbackTest(carryover=2, statistic="mean", **QUICK).fit(*data).confint_.high < 0.7


@pytest.mark.parametrize("test", [SwitchbackTest(), SwitchbackAverageTest()], ids=str)
def test_no_events_while_treated(test):
    design = SwitchbackDesign.regular(2000, 4, 0.1)
    A = design.sample(1, 0)[0]
    test.set_params(**QUICK).fit(None, (np.arange(2000) % 150 == 0) & (A == 0), A, design)
    assert test.confint_.high > 1 / A.sum()


@pytest.mark.parametrize(
    "test", [SwitchbackTest(), SwitchbackAverageTest(), CarryoverTest(), AnticipationTest()], ids=str
)
@pytest.mark.parametrize("strata", [None, np.arange(24) // 2], ids=["coins", "pairs"])
@pytest.mark.parametrize("mirrored", [0, 1])
def test_markets_on_one_schedule_are_refused(test, strata, mirrored):
    design = SwitchbackDesign([2] * 24, strata=strata, market_labels=list("abcdef"))
    A = design.sample(1, 0)[0] ^ (mirrored * np.arange(6)[:, None] % 2)
    with pytest.raises(ValueError, match=r"markets 'a' and .* average their outcomes"):
        test.fit(None, np.random.default_rng(0).normal(size=A.shape), A, design)


@pytest.mark.parametrize("kind", ["one pair", "nearly", "short"])
def test_partly_shared_schedules_are_refused(kind):
    rng = np.random.default_rng(0)
    A = rng.integers(2, size=(6, 4) if kind == "short" else (8, 60))
    if kind == "one pair":
        A[5] = A[2]
    else:
        A = np.where(rng.random(A.shape) < (0.2 if kind == "nearly" else 0), A, A[0])
    with pytest.raises(ValueError, match="do not look independent"):
        SwitchbackTest().fit(None, rng.normal(size=A.shape), A, SwitchbackDesign([1] * A.shape[1]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("n_markets", "n_blocks", "p"), [(6, 40, 0.5), (300, 4, 0.5), (30, 12, 0.05)])
def test_independent_markets_pass(n_markets, n_blocks, p):
    design = SwitchbackDesign([1] * n_blocks, p, n_markets=n_markets)
    test = SwitchbackTest(n_resamples=19, confidence_level=None)
    for A in design.sample(20, 0):
        assert test.fit(None, np.random.default_rng(0).normal(size=A.shape), A, design).p_value_ >= 0.1


def test_a_callable_gives_no_interval_without_events_while_treated():
    design = SwitchbackDesign.regular(800, 4, 0.2)
    A = design.sample(1, 0)[0]
    test = SwitchbackTest(statistic=lambda X, Y, A: Y[A == 1].mean() - Y[A == 0].mean(), n_resamples=99, random_state=0)
    with pytest.warns(UserWarning, match="so few events"):
        assert test.fit(None, (np.arange(800) % 90 == 0) & (A == 0), A, design).confint_ is None


def test_gaps_that_follow_the_schedule():
    design, Y = SwitchbackDesign.regular(800, 4), np.random.default_rng(0).normal(size=800)
    A = design.sample(1, 0)[0]
    for test in (SwitchbackTest(missing="omit", **QUICK), SwitchbackAverageTest(missing="omit", **QUICK)):
        with pytest.warns(UserWarning, match="follow the assignment"):
            test.fit(None, np.where((A == 0) & (Y < -0.5), np.nan, Y), A, design)
        with pytest.raises(ValueError, match="nothing to compare"):
            test.fit(None, np.where(A, np.nan, Y), A, design)


@pytest.mark.parametrize("test", [SwitchbackTest(), SwitchbackAverageTest()], ids=str)
def test_a_ramp_up_rests_on_few_sections(test):
    design = SwitchbackDesign([4] * 100, np.repeat([0.05, 0.5], [20, 80]))
    with pytest.warns(UserWarning, match="dominates the estimate: the section that starts in period"):
        test.set_params(**QUICK).fit(None, np.random.default_rng(0).normal(size=400), design.sample(1, 0)[0], design)
