"""Categories of many levels are random effects."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from sktest_rand import RandomizationTest
from sktest_rand._data import Covariates
from sktest_rand._scores import Adjustment
from sktest_rand.designs import CompleteDesign
from sktest_rand.exceptions import DataWarning, PowerWarning
from sktest_rand.reporting import _findings, analyze

from ..helpers import arrangements, assert_ends_cross, assert_valid

QUICK = {"n_resamples": 199, "random_state": 0}


def stores(n_rows, n_levels, spread=3.0):
    rng = np.random.default_rng([n_rows, n_levels])
    store, arm, x = rng.permutation(n_rows) % n_levels, rng.permutation(n_rows) % 2, rng.normal(size=n_rows)
    y = 10 + spread * rng.normal(size=n_levels)[store] + x + arm + rng.normal(size=n_rows)
    return pd.DataFrame({"store": [f"s{code}" for code in store], "x": x, "arm": arm, "y": y})


def fit(frame, columns=("store", "x"), **parameters):
    return RandomizationTest(**QUICK | parameters).fit(frame[list(columns)], frame["y"], frame["arm"], CompleteDesign())


def within_error(frame):
    """The standard error of least squares with a level for each store."""
    centred = frame[["y", "arm", "x"]] - frame.groupby("store")[["y", "arm", "x"]].transform("mean")
    return smf.ols("y ~ arm + x - 1", centred).fit().bse["arm"] / np.sqrt(1 - frame["store"].nunique() / len(frame))


@pytest.mark.parametrize(("n_rows", "n_levels"), [(5050, 101), (3000, 1000), (30_000, 3000)])
def test_informative_levels_do_as_well_as_least_squares(n_rows, n_levels):
    frame = stores(n_rows, n_levels)
    assert fit(frame).standard_error_ == pytest.approx(within_error(frame), rel=0.1)


def test_so_they_do_if_a_slope_differs_within_and_between_levels():
    frame = stores(3000, 300)
    frame["x"] -= frame.groupby("store")["y"].transform("mean")
    assert fit(frame).standard_error_ == pytest.approx(within_error(frame), rel=0.1)


@pytest.mark.parametrize("second", ["crossed", "nested", "the same"])
def test_two_categories_do_too(second):
    frame, rng = stores(1500, 150), np.random.default_rng(0)
    codes = pd.factorize(frame["store"])[0]
    other = {"crossed": rng.integers(100, size=1500), "nested": codes // 3, "the same": codes}[second]
    frame = frame.assign(other=pd.Categorical(other), y=frame["y"] + 3 * rng.normal(size=150)[other])
    error = smf.ols("y ~ arm + x + store" + " + other" * (second == "crossed"), frame).fit().bse["arm"]
    assert fit(frame, ["store", "other", "x"]).standard_error_ == pytest.approx(error, rel=0.1)


@pytest.mark.parametrize("n_rows", [90, 300, 3000])
def test_useless_levels_cost_next_to_nothing(n_rows):
    frame = stores(n_rows, n_rows // 3, spread=0)
    assert fit(frame).standard_error_ ** 2 <= 1.03 * fit(frame, ["x"]).standard_error_ ** 2


def test_a_few_levels_stay_least_squares():
    frame = stores(200, 6)
    assert fit(frame).effect_ == pytest.approx(smf.ols("y ~ arm + x + store", frame).fit().params["arm"])


def test_a_cluster_is_left_out_of_its_own_level():
    rng, clusters = np.random.default_rng(0), np.arange(600) // 3
    levels = clusters // rng.integers(2, 6, 600)  # A cluster's rows lie in several.
    adjust = Adjustment("linear", Covariates(pd.DataFrame({"level": pd.Categorical(levels)})), 0, None, clusters)
    Y = rng.normal(size=100)[levels] + rng.normal(size=600)
    for rows in (clusters == cluster for cluster in range(0, 200, 10)):
        assert (adjust(Y + 0.01 * rows) - adjust(Y))[rows].mean() / 0.01 == pytest.approx(1, abs=0.05)


@pytest.mark.filterwarnings("ignore:One randomized unit dominates")
@pytest.mark.parametrize("blocked", [False, True])
def test_size_by_enumeration(blocked):
    rng, blocks = np.random.default_rng(0), np.arange(10) % 2 * blocked
    X = pd.DataFrame({"level": pd.Categorical(np.arange(10) // 2), "x": rng.normal(size=10)})
    Y = 3 * rng.normal(size=5)[np.arange(10) // 2] + rng.normal(size=10)
    test = RandomizationTest(null_effect=7, confidence_level=None)
    design, assignments = CompleteDesign(blocks=blocks), arrangements([1, 1, 1, 0, 0, 0, 0, 0, 0, 0], blocks)
    assert_valid([test.fit(X, Y + 7 * A, A, design).p_value_ for A in assignments], reaches=0.05)


@pytest.mark.parametrize("n_rows", [300, 3000])
def test_the_interval_inverts_the_test(n_rows):
    frame = stores(n_rows, n_rows // 4, spread=1)

    def p_value_at(effect):
        return fit(frame, null_effect=effect, confidence_level=None)._result.significance.null.p_value

    assert_ends_cross(p_value_at, fit(frame).randomization_confint_, 0.05, step=2e-3)


def test_a_stream_gives_the_result_of_its_table_or_says_why_not(tmp_path, short_rings, monkeypatch):
    frame, request = stores(6000, 600), {"treatment": "arm", "metrics": ["y"], "covariates": ["store", "x"], **QUICK}
    frame.to_parquet(tmp_path / "rows.parquet")
    readout = analyze(tmp_path, **request)
    pd.testing.assert_frame_equal(readout.table, analyze(frame, **request).table)
    assert "categories: store (600 levels)" in " ".join(str(readout).split())
    monkeypatch.setattr(_findings, "_ROW_BYTES", 10**12)
    with pytest.warns(PowerWarning, match="'store' has many levels.*100 most common"):
        assert analyze(tmp_path, **request).table["standard_error"].item() > readout.table["standard_error"].item()


def test_whole_numbers_as_text_are_said_to_be_numbers_and_the_summary_lists_categories():
    frame = stores(600, 40)
    codes = frame["store"].str[1:]
    with pytest.warns(DataWarning, match="40 whole numbers as text.*'store'.*read as numbers"):
        assert fit(frame.assign(store=codes)).summary()["categories"].item() == ""
    with pytest.warns(DataWarning, match="40 whole numbers as text"):  # A gap makes integers floats.
        fit(frame.assign(store=codes + ".0"))
    as_advised = fit(frame.assign(store=codes.astype("category")))
    assert as_advised.summary()["categories"].item() == "store (40 levels)"
    assert as_advised.standard_error_ == pytest.approx(fit(frame).standard_error_)
