"""Survival tables and ordered categories as people bring them."""

import numpy as np
import pandas as pd
import pytest

from sktest_rand import RandomizationTest, SurvivalTest, WinTest
from sktest_rand.designs import CompleteDesign
from sktest_rand.exceptions import DataWarning, EstimateWarning
from sktest_rand.frames import from_counts
from sktest_rand.reporting import analyze

QUICK, COMPLETE = {"n_resamples": 199, "random_state": 0}, CompleteDesign()
RNG, A = np.random.default_rng(0), np.arange(400) % 2
LIFE, END = RNG.exponential(1 + A), RNG.uniform(1, 3, 400)
TIME, EVENT = np.minimum(LIFE, END), LIFE < END


def fit(Y, *arguments, **options):
    return SurvivalTest(*arguments, **QUICK | options).fit(None, Y, A, COMPLETE)


@pytest.mark.parametrize("name", ["CNSR", "is_censored", "cens", "alive"])
def test_a_column_that_may_flag_censoring_is_named_with_its_events(name):
    with pytest.warns(DataWarning, match=f"'{name}' of `Y`.* {(~EVENT).sum()} events in 400 rows"):
        fit(pd.DataFrame({"time": TIME, name: 1 - EVENT}))


@pytest.mark.parametrize("missing", ["raise", "omit"])
def test_censored_rows_that_all_lack_a_time_are_refused(missing):
    with pytest.raises(ValueError, match="A censored row needs both a time"):
        fit(np.column_stack([np.where(EVENT, TIME, np.nan), EVENT]), missing=missing)


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.AssumptionWarning")
@pytest.mark.parametrize("blank", [[False, True], [True, True]])
def test_blanks_beside_nothing_but_events_are_questioned(blank):
    with pytest.warns(DataWarning, match="No complete row of `Y` is censored"):
        fit(np.where(np.outer(~EVENT, blank), np.nan, np.column_stack([TIME, EVENT])), missing="omit")


@pytest.mark.parametrize("name", ["uncensored", "not_censored", "progression_free_event", "license_lapsed", "status"])
def test_other_names_are_taken_at_their_word(name):
    assert fit(pd.DataFrame({"time": TIME, name: EVENT})).hazard_ratio_ < 1


def test_single_precision_and_a_huge_placeholder_change_no_result():
    times = np.ceil(10 * TIME) / 10
    expected = fit(np.column_stack([times, EVENT]), horizon=0.2).effect_
    assert fit(pd.DataFrame({"time": times.astype(np.float32), "event": EVENT}), horizon=0.2).effect_ == expected
    ends = (fit(np.column_stack([np.where(LIFE < 2, LIFE, end), LIFE < 2])).effect_ for end in (2, 2**31))
    assert next(ends) == pytest.approx(next(ends))


def test_blank_times_are_questioned_only_if_they_follow_censoring():
    some = np.random.default_rng(1).random(400) < 0.3
    fit(np.column_stack([np.where(some, np.nan, TIME), EVENT]), missing="omit")
    with pytest.warns(DataWarning, match="The time is blank in"):
        fit(np.column_stack([np.where(some & ~EVENT, np.nan, TIME), EVENT]), missing="omit")


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
def test_a_table_of_counts_gives_the_result_of_its_people():
    people = pd.DataFrame({"time": np.ceil(4 * TIME), "event": EVENT, "arm": A})
    table = people.value_counts().reset_index()
    for test, Y in (SurvivalTest(**QUICK), table[["time", "event"]]), (RandomizationTest(**QUICK), table["time"]):
        rows = slice(None) if isinstance(test, SurvivalTest) else table["event"]
        with pytest.warns(DataWarning, match="`sample_weight` seems to count"):
            test.fit(None, Y[rows], table["arm"][rows], COMPLETE, table["count"][rows])
    counted = SurvivalTest(**QUICK).fit(*from_counts(table, treatment="arm", outcome=["time", "event"], count="count"))
    expected = fit(people[["time", "event"]])
    assert (counted.effect_, counted.standard_error_) == pytest.approx((expected.effect_, expected.standard_error_))


@pytest.mark.parametrize("measure", ["hazard_ratio", "restricted_mean"])
def test_rounding_moves_no_time_across_the_horizon_or_a_tie(measure):
    times, ages = np.ceil(10 * TIME) / 10, np.random.default_rng(2).uniform(40, 80, 400).round(1)
    rounded, exact = (fit(np.column_stack([own, EVENT]), measure, 1.2) for own in (ages + times - ages, times))
    assert (rounded.effect_, rounded.p_value_) == pytest.approx((exact.effect_, exact.p_value_), rel=1e-9)
    assert rounded.summary()["events_treated"].item() == (EVENT & (times <= 1.2) & (A == 1)).sum()


def test_a_curve_that_has_reached_zero_is_known_beyond_its_last_time():
    test = fit(np.column_stack([LIFE, LIFE > 0]), "restricted_mean", 1e12)
    assert test.p_value_ == 0.01
    assert test.effect_ == pytest.approx(LIFE[A == 1].mean() - LIFE[A == 0].mean())


@pytest.mark.parametrize("words", [("no", "yes"), ("FALSE", "TRUE"), ("N", " y")])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_yes_and_no_are_read(words, dtype):
    column = pd.Series(np.array(words)[EVENT * 1], dtype=dtype)
    assert fit(pd.DataFrame({"time": TIME, "died": column})).effect_ == fit(np.column_stack([TIME, EVENT])).effect_
    difference = EVENT[A == 1].mean() - EVENT[A == 0].mean()
    for Y in (column, column.tolist()):
        assert RandomizationTest(**QUICK).fit(None, Y, A, COMPLETE).effect_ == pytest.approx(difference)
    table = analyze(pd.DataFrame({"arm": A, "y": column}), treatment="arm", metrics=["y"], **QUICK).table
    assert table["effect"].item() == pytest.approx(difference)


def test_a_word_among_numbers_is_still_refused():
    with pytest.raises(ValueError, match="must be numeric"):
        RandomizationTest().fit(None, pd.Series([2, "no", 3, 4]), [0, 1, 0, 1], COMPLETE)


def test_a_significant_p_value_beside_a_ratio_that_may_be_one_is_explained():
    Y = np.column_stack([[1, 2, 3, 4, 5, 7, 6, 8, 9, 10, 11, 12], np.ones(12)])
    with pytest.warns(EstimateWarning, match="To test the ratio"):
        test = SurvivalTest(confidence_level=0.99).fit(None, Y, np.arange(12) < 6, COMPLETE)
    assert test.p_value_ <= 0.01 < test.average_p_value_


def rated(levels):
    codes = np.minimum((TIME * len(levels) / 2).astype(int), len(levels) - 1)
    return pd.Categorical.from_codes(codes, levels, ordered=True)


@pytest.mark.parametrize(
    "test", [WinTest(**QUICK), RandomizationTest(statistic="rank", confidence_level=None, **QUICK)]
)
def test_categories_that_are_merely_in_alphabetical_order(test):
    for levels in (
        ["1", "10", "2"],
        ["better", "cured", "same", "worse"],
        ["High", "low", "Medium"],
        ["g10", "g9"],
        ["5-10", "<5", ">10"],
        ["high", "low"],
    ):
        with pytest.warns(DataWarning, match="alphabetical order"):
            test.fit(None, rated(levels), A, COMPLETE)
    for levels in (
        ["1 poor", "2 fair", "3 good"],
        ["A", "B", "C"],
        ["stage I", "stage II", "stage III"],
        ["no", "yes"],
    ):
        assert test.fit(None, rated(levels), A, COMPLETE).p_value_ < 0.05
