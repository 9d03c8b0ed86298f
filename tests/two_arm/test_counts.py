"""Tied units, and rows that stand for many, give what single units do."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats

from sktest_rand import MultiArmTest, QuantileTest, RandomizationTest
from sktest_rand._draws import _counted
from sktest_rand.designs import BernoulliDesign, CompleteDesign
from sktest_rand.frames import from_counts
from sktest_rand.reporting import analyze

NAMES = {"treatment": "arm", "outcome": "stars", "count": "users"}
RATINGS = pd.DataFrame(
    {
        "shop": np.repeat(["north", "south"], 6),
        "arm": np.tile(np.repeat(["control", "treated"], 3), 2),
        "stars": [1, 2.5, 5] * 4,
        "users": [900, 1500, 600, 280, 500, 220, 300, 400, 800, 290, 390, 820],
    }
)
SETTINGS = [
    {},
    {"statistic": "difference"},
    {"statistic": "lin", "alternative": "greater"},
    {"scale": "relative"},
    {"null_effect": 0.03},
    {"statistic": "rank", "confidence_level": None},
]


def assert_alike(found, expected):
    """Up to the error of 9,999 draws."""
    assert found.effect_ == pytest.approx(expected.effect_, rel=1e-8, abs=1e-9)
    assert found.statistic_ == pytest.approx(expected.statistic_, rel=1e-7)
    assert found.p_value_ == pytest.approx(expected.p_value_, abs=0.04)
    if expected.confint_ is not None:
        reach = min(np.abs(np.subtract(expected.confint_, expected.effect_)))
        assert found.confint_ == pytest.approx(expected.confint_, abs=0.08 * reach)
    columns = ["estimand", "guarantee", "n_treated", "n_control", "mean_treated", "mean_control"]
    pd.testing.assert_frame_equal(found.summary()[columns], expected.summary()[columns])


@pytest.mark.parametrize("blocks", [None, "shop"])
@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_counts_give_what_the_rows_do(settings, blocks):
    rows, test = RATINGS.loc[RATINGS.index.repeat(RATINGS["users"])], RandomizationTest(random_state=0, **settings)
    expected = test.fit(None, rows["stars"], rows["arm"], CompleteDesign(blocks=blocks and rows[blocks]))
    found = RandomizationTest(random_state=0, **settings).fit(*from_counts(RATINGS, blocks=blocks, **NAMES))
    assert_alike(found, expected)


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
@pytest.mark.parametrize(
    "design",
    [CompleteDesign(blocks=np.arange(30_000) % 2, n_treated={0: 2000, 1: 7000}), BernoulliDesign(0.3, n_units=30_000)],
    ids=["blocks", "coins"],
)
def test_merging_tied_units_changes_nothing(design, settings, monkeypatch):
    rng, A = np.random.default_rng(0), design.sample(1, 0)[0]
    Y = rng.lognormal(size=30_000) * (rng.random(30_000) < 0.05)
    found = RandomizationTest(random_state=0, **settings).fit(None, Y, A, design)
    again = RandomizationTest(random_state=0, n_jobs=2, **settings).fit(None, Y, A, design)
    np.testing.assert_array_equal(found.null_distribution_, again.null_distribution_)
    monkeypatch.setattr(_counted, "_FEWEST_UNITS", np.inf)
    expected = RandomizationTest(random_state=0, **settings).fit(None, Y, A, design)
    assert not np.array_equal(found.null_distribution_, expected.null_distribution_)
    assert_alike(found, expected)


@pytest.mark.parametrize("n", [10**9, 10**10])
def test_billions_of_users_get_the_normal_answer_in_little_memory(n):
    error = np.sqrt(0.1 * 0.9 * 4 / n)
    bought = np.array([n // 20, round(n / 2 * (0.1 + 2.5 * error))])
    table = pd.DataFrame({"arm": [0, 1, 0, 1], "stars": [1, 1, 0, 0], "users": [*bought, *(n // 2 - bought)]})
    RandomizationTest().fit(*from_counts(table, **NAMES))
    tracemalloc.start()
    test = RandomizationTest(random_state=0).fit(*from_counts(table, **NAMES))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert test.effect_ == pytest.approx(2.5 * error, rel=1e-3)
    assert test.p_value_ == pytest.approx(2 * stats.norm.sf(2.5), abs=0.006)
    assert np.divide(test.confint_, error) == pytest.approx([2.5 - 1.96, 2.5 + 1.96], abs=0.1)


def test_other_tests_repeat_the_rows_up_to_a_limit():
    rows = RATINGS.loc[RATINGS.index.repeat(RATINGS["users"])]
    test = MultiArmTest(n_resamples=199, random_state=0)
    expected = test.fit(None, rows["stars"], rows["arm"], CompleteDesign(blocks=rows["shop"])).results_
    pd.testing.assert_frame_equal(test.fit(*from_counts(RATINGS, blocks="shop", **NAMES)).results_, expected)
    with pytest.raises(ValueError, match="a row for each of the 7,000,000,000 units"):
        QuantileTest().fit(*from_counts(RATINGS.assign(users=RATINGS["users"] * 10**6), **NAMES))


def test_any_table_is_read_and_the_design_pickles():
    test = RandomizationTest(random_state=0)
    expected = test.fit(*from_counts(RATINGS, **NAMES)).confint_
    with_empty_row = pd.concat([RATINGS, RATINGS[:1].assign(users=0, stars=99)])
    for table in (pl.from_pandas(RATINGS), pa.Table.from_pandas(RATINGS), with_empty_row):
        assert test.fit(*pickle.loads(pickle.dumps(from_counts(table, **NAMES)))).confint_ == expected


@pytest.mark.parametrize(
    ("count", "message"),
    [(-1, "must count units, but row 3 holds -1"), (2.5, "holds 2.5"), (np.nan, "row 3"), (1e13, "adds up to")],
)
def test_bad_counts_are_named(count, message):
    with pytest.raises(ValueError, match=message):
        from_counts(RATINGS.assign(users=RATINGS["users"].where(RATINGS.index != 3, count)), **NAMES)


@pytest.mark.parametrize("statistic", ["studentized", "rank"])
def test_a_few_events_among_billions_get_the_binomial_answer(statistic):
    table = pd.DataFrame({"arm": [0, 0, 1, 1], "stars": [0, 1, 0, 1], "users": [5e9 - 3, 3, 5e9 - 15, 15]})
    test = RandomizationTest(statistic=statistic, confidence_level=None).fit(*from_counts(table, **NAMES))
    assert test.p_value_ == pytest.approx(stats.binomtest(3, 18).pvalue, rel=1e-6)


def test_a_block_of_one_arm_is_reported_in_units():
    with pytest.warns(UserWarning, match="3 rows, or 1,500 units"):
        RandomizationTest().fit(*from_counts(RATINGS[:9], blocks="shop", **NAMES))


def test_rows_of_counts_are_not_taken_for_units():
    with pytest.raises(ValueError, match="one row for each unit"):
        analyze(RATINGS, treatment="arm", metrics=["stars"], design=from_counts(RATINGS, **NAMES).design)
    with pytest.raises(ValueError, match="no single units"):
        from_counts(RATINGS, **NAMES).design.sample()
