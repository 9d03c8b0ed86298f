"""Numbers that were saved as text, in outcomes and in covariates."""

import datetime
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sktest_rand import RandomizationTest
from sktest_rand._data import Covariates, as_numbers
from sktest_rand.designs import CompleteDesign

rng = np.random.default_rng(0)
INCOME = rng.integers(500, 90_000, 120) + rng.integers(1, 100, 120) / 100
DAYS = pd.Timestamp("2020") + pd.to_timedelta(rng.permutation(1000)[:120], "D")
A = np.arange(120) % 2
Y = INCOME / 5000 + DAYS.day_of_year.to_numpy() / 50 + 0.8 * A + rng.normal(size=120)
STYLES = {
    "plain": lambda x: f"{x:.2f}",
    "thousands": lambda x: f"{x:,.2f}",
    "dollars": lambda x: f"${x:,.2f}" if x >= 0 else f"(${-x:,.2f})",
    "accounting": lambda x: f" $ {x:,.2f} " if x >= 0 else f" $ ({-x:,.2f})",
    "German": lambda x: f"{x:_.2f} €".replace(".", ",").replace("_", "."),
    "French": lambda x: f"{x:_.2f}".replace(".", ",").replace("_", "\u202f").replace("-", "\u2212"),
    "Swiss": lambda x: f"{x:_.2f}".replace("_", "'"),
    "full width": lambda x: "".join(chr(ord(sign) + 0xFEE0) for sign in f"{x:.2f}"),
    "padded": lambda x: f" {x:.2f} ",
    "scientific": lambda x: f"{x:.12E}",
    "percent": lambda x: f"{100 * x:.0f}%",
}
WHOLE_STYLES = [
    lambda x: f"{x:,}",
    lambda x: f"{x:_} €".replace("_", "."),
    lambda x: f"{x / 1000:.3f}".replace(".", ","),
]


def matrix(column):
    return Covariates(pd.DataFrame({"x": column})).matrix


@given(st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=6), st.sampled_from(list(STYLES.values())))
def test_a_written_amount_reads_back_as_itself(cents, style):
    values = [cent / 100 for cent in cents]
    assert as_numbers(pd.Series(map(style, values)), "Y").tolist() == values


@given(st.lists(st.integers(0, 2 * 10**6), min_size=1, max_size=4), st.integers(0, 2))
def test_three_digits_after_a_separator_read_back_or_are_refused(values, style):
    try:
        found = as_numbers(pd.Series(map(WHOLE_STYLES[style], values)), "Y")
    except ValueError as error:
        assert "ambiguous" in str(error)
    else:
        assert found.tolist() == [value / 1000 if style == 2 else value for value in values]


@pytest.mark.parametrize("style", STYLES.values(), ids=STYLES)
def test_a_covariate_saved_as_text_gives_the_clean_result(style):
    clean, text = (
        RandomizationTest(random_state=0).fit(pd.DataFrame({"income": column}), Y, A, CompleteDesign())
        for column in (INCOME, list(map(style, INCOME)))
    )
    assert (text.p_value_, text.confint_) == (clean.p_value_, pytest.approx(clean.confint_))


@pytest.mark.parametrize("marker", ["", " ", "NA", "n/a", "#N/A", "-", ".", "NULL", None])
def test_a_marked_gap_in_a_covariate_is_a_gap(marker):
    np.testing.assert_array_equal(matrix([marker, *map(str, INCOME[1:])]), matrix([np.nan, *INCOME[1:]]))


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([*INCOME[:7], "#DIV/0!", *INCOME[8:]], "'#DIV/0!' in row 7, column 'x', among numbers"),
        ([*map(str, INCOME[:7]), "12o.5", *map(str, INCOME[8:])], "'12o.5' in row 7, column 'x'"),
        (["1", "2", "#VALUE!", "1", "2"], "'#VALUE!' in row 2"),
        (["950", "1,234", "12,500"], "'1,234' in row 1, column 'x', which is ambiguous"),
        (["1.5", "2,5"], "mixes a decimal point"),
        (["$1.50", "€2.50"], "mixes units"),
        ([40, 42, "45%"], "'45%' in row 2, column 'x' beside plain numbers"),
        (["950", "1.020", "1.250"], "'1.020' in row 1, column 'x', which is ambiguous"),
        (["05", "09", "#DIV/0!", "10"], "'#DIV/0!' in row 2"),
        (["15%", "0.2"], "mixes units"),
        ([*DAYS.strftime("%Y-%m-%d")[:50], "unknown"], "'unknown' in row 50, column 'x', among times"),
        (["01/02/2020", "01/03/2020"], "the day and the month are ambiguous"),
    ],
)
def test_a_covariate_that_cannot_be_read_is_named_with_the_cell(column, message):
    with pytest.raises(ValueError, match=message):
        matrix(column)


@pytest.mark.parametrize(
    "levels",
    [
        ["1", "2", "3+"],
        ["K", "1", "2"],
        ["0.5", "1.5", "2+"],
        ["0%", "50%", "unknown"],
        ["02139", "10001", "94110"],
        ["1.2.10", "1.2.11", "2.1.10"],
        ["May", "June", "July"],
    ],
)
def test_categories_that_look_like_numbers_or_dates(levels):
    np.testing.assert_array_equal(matrix(levels * 3), np.tile(np.eye(3), (3, 1)))


def test_spellings_of_a_category_are_one_category():
    clean = matrix(["north", "south", "north", "south"])
    np.testing.assert_array_equal(matrix(["north", "south ", " north", "south"]), clean)
    with pytest.warns(UserWarning, match="both 'north' and 'North'"):
        np.testing.assert_array_equal(matrix(["north", "south", "North", "south"]), clean)
    np.testing.assert_array_equal(matrix(["yes", "no", "yes"]), matrix([True, False, True]))


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([f"user {row}" for row in range(50)], "Column 'x' of `X`.*50 of its 50 rows.*'user 0'"),
        ([f"{row % 20} kg" for row in range(80)], "'0 kg' in row 0, column 'x', which are read as 20 categories"),
        ([f"{row % 20:02}" for row in range(80)], "'00' in row 0, column 'x', which are read as 20 categories"),
        ([np.nan] * 5, "Column 'x' of `X` has no values"),
    ],
)
def test_a_column_that_encodes_to_nothing_is_warned_of(column, message):
    with pytest.warns(UserWarning, match=message):
        matrix(column)


DATES = {
    "date": lambda: pd.DataFrame({"x": DAYS.date}),
    "Period": lambda: pd.DataFrame({"x": DAYS.to_period("D")}),
    "ISO": lambda: pd.DataFrame({"x": DAYS.strftime("%Y-%m-%d")}),
    "ISO with a zone": lambda: pd.DataFrame({"x": DAYS.strftime("%Y-%m-%dT02:00:00+02:00")}),
    "day first": lambda: pd.DataFrame({"x": DAYS.strftime("%d/%m/%Y")}),
    "short years": lambda: pd.DataFrame({"x": DAYS.strftime("%m/%d/%y")}),
    "spreadsheet": lambda: pd.DataFrame({"x": DAYS.strftime("%d-%b-%y")}),
    "list": lambda: [[day] for day in DAYS.date],
    "date32 in pandas": lambda: pa.table({"x": DAYS.date}).to_pandas(types_mapper=pd.ArrowDtype),
    "date32": lambda: pa.table({"x": DAYS.date}),
    "Polars": lambda: pl.DataFrame({"x": list(DAYS.date)}),
}


@pytest.mark.parametrize("table", DATES.values(), ids=DATES)
def test_dates_are_used_as_numbers(table):
    np.testing.assert_array_equal(Covariates(table()).matrix[:, 0], [day.timestamp() for day in DAYS])


def test_decimals_times_of_day_and_the_end_of_time():
    amounts = [None, *(decimal.Decimal(f"{amount:.2f}") for amount in INCOME[1:])]
    table = pa.table({"x": amounts})
    for form in (table, table.to_pandas(), table.to_pandas(types_mapper=pd.ArrowDtype), pl.DataFrame({"x": amounts})):
        np.testing.assert_allclose(Covariates(form).matrix, matrix([np.nan, *INCOME[1:]]))
    assert matrix([datetime.time(0, 1), datetime.time(2)]).ravel().tolist() == [60, 7200]
    assert matrix(["9999-12-31", "1970-01-02"]).ravel().tolist() == [253402214400, 86400]


def test_new_rows_are_read_as_the_training_rows_were():
    training = Covariates(pd.DataFrame({"x": ["1", "2", "3+"] * 2}))
    assert Covariates(pd.DataFrame({"x": ["2", "1"]}), like=training).matrix.tolist() == [[0, 1, 0], [1, 0, 0]]
