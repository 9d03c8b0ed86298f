"""`received` means the same in every coding, and take-up that runs backwards is refused."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sktest_rand import ComplierTest, MultiOutcomeTest
from sktest_rand.designs import CompleteDesign
from sktest_rand.exceptions import DataWarning

rng = np.random.default_rng(0)
ASSIGNED = np.arange(300) % 2 == 1
TOOK = rng.random(300) < np.where(ASSIGNED, 0.8, 0.1)
Y = 5 * TOOK + rng.normal(size=300)
WALD = (Y[ASSIGNED].mean() - Y[~ASSIGNED].mean()) / (TOOK[ASSIGNED].mean() - TOOK[~ASSIGNED].mean())


def fit(received, treated=1, control=0):
    test = ComplierTest(treated=treated, control=control, n_resamples=99, random_state=0)
    return test.fit(None, Y, np.where(ASSIGNED, treated, control), CompleteDesign(), received=received)


@pytest.mark.parametrize("arms", [(1, 2), (2, 1), (1, 0), (4, 5), ("drug", "placebo"), ("A", "B")])
@pytest.mark.parametrize("column", [np.asarray, list, pd.Categorical, pl.Series])
def test_the_arms_labels_and_plain_codes_give_the_wald_estimate(arms, column):
    for received in np.where(TOOK, *arms), TOOK, TOOK * 1, np.where(TOOK, "yes", "no"):
        assert fit(column(received.tolist()), *arms).effect_ == pytest.approx(WALD)


@pytest.mark.parametrize(("arms", "units"), [((20, 10), 1), ((8, 10), 1), ((-1, 1), 1), ((0, 10), 1), ((10, 0), 10)])
def test_labels_that_may_be_amounts_are_pointed_out(arms, units):
    received = np.where(TOOK, *arms)
    with pytest.warns(DataWarning, match=f"`effect_` is the effect of {'one unit' if units > 1 else 'arm'}"):
        assert fit(received, *arms).effect_ == pytest.approx(WALD / units)
    assert fit(received == arms[0], *arms).effect_ == pytest.approx(WALD)
    if arms[0] > arms[1]:
        assert fit(received, *map(str, arms)).effect_ == pytest.approx(WALD / (arms[0] - arms[1]))


def fit_sixteen(A, received, **parameters):
    """Seven of eight take the treatment when they are assigned to it, and one of eight when they are not."""
    assigned, took = np.arange(16) < 8, np.isin(np.arange(16), [0, 1, 2, 3, 4, 5, 6, 8])
    test = ComplierTest(random_state=0, **parameters)
    return test.fit(None, 5 * took + Y[:16] - 5 * TOOK[:16], A(assigned), CompleteDesign(), received=received(took))


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
def test_a_small_trial_whose_treated_arm_is_zero_keeps_its_sign():
    expected = fit_sixteen(lambda a: 1 * a, lambda t: 1 * t).effect_
    assert fit_sixteen(lambda a: 1 - a, lambda t: 1 * t, treated=0).effect_ == pytest.approx(expected)
    with pytest.warns(DataWarning, match="so 0 means that the treatment was taken"):
        assert fit_sixteen(lambda a: 1 - a, lambda t: 1 - t, treated=0).effect_ == pytest.approx(expected)
    assert expected > 0


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
def test_take_up_that_runs_backwards_within_chance_is_pointed_out():
    with pytest.warns(DataWarning, match="`received` less than the control arm, by 0.75"):
        fit_sixteen(lambda a: 1 * a, lambda t: 2 - t)


@pytest.mark.parametrize("size", [24, 24 + np.arange(300) // 2 % 3])
def test_a_treatment_may_lower_an_amount(size):
    with pytest.warns(DataWarning, match="right for an amount that the treatment lowers"):
        assert fit(size - 8 * TOOK).effect_ == pytest.approx(-WALD / 8)


def test_the_direction_of_take_up_is_weighted():
    counted = np.arange(300) < 60
    received, test = np.where(counted, TOOK, ~TOOK), ComplierTest(n_resamples=99)
    expected = test.fit(None, Y[counted], ASSIGNED[counted], CompleteDesign(), TOOK[counted]).effect_
    assert test.fit(None, Y, ASSIGNED, CompleteDesign(), received, 1.0 * counted).effect_ == pytest.approx(expected)


def test_a_wrapper_reads_the_labels_too():
    test = MultiOutcomeTest(ComplierTest(treated=1, n_resamples=99), random_state=0)
    test.fit(None, np.column_stack([Y, -Y]), 2 - ASSIGNED, CompleteDesign(), received=2 - TOOK)
    assert test.results_["effect"].tolist() == pytest.approx([WALD, -WALD])


def test_a_dose_is_an_amount():
    assert fit(2.5 * TOOK).effect_ == pytest.approx(WALD / 2.5)


@pytest.mark.parametrize("received", [~TOOK, 2 - TOOK, 1 - TOOK, np.where(TOOK, "no", "yes")])
def test_take_up_that_runs_backwards_is_refused(received):
    with pytest.raises(ValueError, match="Take-up runs backwards"):
        fit(received)


def test_a_third_arms_label_is_pointed_out():
    A = np.where(np.arange(300) < 60, 3, 1 + ASSIGNED)
    received = np.where(np.arange(300) % 30 == 1, 3, 1 + TOOK)
    with pytest.warns(DataWarning, match="`received == 2`"):
        ComplierTest(treated=2, control=1, n_resamples=99).fit(None, Y, A, CompleteDesign(), received=received)
