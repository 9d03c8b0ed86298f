"""A table that is read in parts gives the readout, the checks and the errors of the same table in memory."""

import itertools
import os
import warnings

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pytest
from distributed import Client, LocalCluster
from scipy import stats
from sklearn.linear_model import Ridge

import sktest_rand as sr
from sktest_rand._data._streams import _dask, _parquet, _queries
from sktest_rand._runtime import _memory
from sktest_rand.designs import BernoulliDesign, CompleteDesign
from sktest_rand.reporting import analyze

pytestmark = pytest.mark.skipif(not hasattr(pl.LazyFrame, "collect_batches"), reason="This Polars cannot stream")

N = 4000
METRICS = {"spend": "spend", "bought": "bought", "per view": ("clicks", "views")}
DETERMINED = ["metric", "arm", "n", "control_mean", "mean", "effect", "lift", "standard_error"]


@pytest.fixture(autouse=True)
def small_pieces(short_rings, monkeypatch):
    for module in (_dask, _parquet, _queries):
        monkeypatch.setattr(module, "PIECE_ROWS", 700)
    monkeypatch.setattr(_parquet, "_TASK_ROWS", 1500)


def shop(arms=("control", "new", "other")):
    """Sorted by arm, so that most parts hold only one."""
    rng = np.random.default_rng(0)
    arm, before, views = np.sort(rng.choice(arms, N)), rng.normal(size=N), rng.poisson(3, N)
    return pd.DataFrame(
        {
            "arm": arm,
            "before": np.where(rng.random(N) < 0.1, np.nan, before),
            "city": rng.choice(["Oslo", "Lima", "Pune", None], N),
            "joined": pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(300, size=N), "D"),
            "age": (rng.integers(18, 80, N) + 0.5).astype(str),
            "spend": 20 + before + rng.normal(size=N) + 0.2 * (arm == "new"),
            "bought": rng.random(N) < 0.2,
            "views": views,
            "clicks": rng.binomial(views, 0.2),
            "unused": "text",
        }
    )


def folder(frame, path):
    for part, start in enumerate(range(0, len(frame), 1000)):
        frame.iloc[start : start + 1000].to_parquet(path / f"{part}.parquet", row_group_size=600)
    return path


def one_file(frame, path):
    frame.to_parquet(path / "all.parquet", row_group_size=900)
    return str(path / "all.parquet")


def by_arm(frame, path):
    frame.to_parquet(path, partition_cols=["arm"])
    return path


SOURCES = {
    "folder": folder,
    "file": one_file,
    "hive": by_arm,
    "dataset": lambda frame, path: ds.dataset(folder(frame, path)),
    "filtered dataset": lambda frame, path: ds.dataset(folder(frame, path)).filter(ds.field("unused") == "text"),
    "dataset in memory": lambda frame, _: ds.dataset(pa.Table.from_pandas(frame)),
    "Polars": lambda frame, path: pl.scan_parquet(one_file(frame, path)),
    "DuckDB": lambda frame, path: duckdb.read_parquet(one_file(frame, path)),
    "Dask": lambda frame, _: dd.from_pandas(frame, 4),
}


def readout(source, **options):
    settings = {"metrics": METRICS, "covariates": ["before", "city", "joined", "age"], "n_resamples": 199} | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sr.exceptions.PowerWarning)  # So few draws cannot survive Holm's adjustment.
        return analyze(source, treatment="arm", random_state=0, **settings)


def never_collect(monkeypatch):
    for kind in (_parquet.ParquetFiles, _queries.LazyQuery, _queries.DatasetQuery, _dask.DaskFrame):
        monkeypatch.setattr(kind, "collect", lambda self: pytest.fail("The rows were collected."))


@pytest.mark.parametrize("kind", SOURCES)
def test_every_source_gives_the_readout_of_its_rows(kind, tmp_path, monkeypatch):
    never_collect(monkeypatch)
    frame = shop()
    frame.loc[np.random.default_rng(1).random(N) < 0.05, "spend"] = np.nan
    streamed = readout(SOURCES[kind](frame, tmp_path), missing="omit")
    rows = readout(frame, missing="omit")
    pd.testing.assert_frame_equal(streamed.table[DETERMINED], rows.table[DETERMINED], rtol=1e-8)
    # In so large a sample, a p-value differs from the normal one by little more than its Monte Carlo error.
    normal = 2 * stats.norm.sf(np.abs(streamed.table["effect"] / streamed.table["standard_error"]))
    assert (np.abs(streamed.table["p_value"] - normal) < 4 * np.sqrt(normal * (2 - normal) / 199) + 0.02).all()
    np.testing.assert_allclose(streamed.table[["low", "high"]], rows.table[["low", "high"]], atol=0.05)
    pd.testing.assert_frame_equal(streamed.checks.drop(columns="p_value"), rows.checks.drop(columns="p_value"))


@pytest.mark.parametrize("design", [CompleteDesign(), BernoulliDesign(0.5)], ids=["complete", "coins"])
def test_a_query_a_frame_and_a_single_test_give_the_same_numbers(design):
    frame = shop(("control", "new"))
    table = readout(frame, design=design).table
    streamed = readout(pl.from_pandas(frame).lazy(), design=design).table
    pd.testing.assert_frame_equal(streamed[DETERMINED], table[DETERMINED], rtol=1e-7)
    test = sr.RandomizationTest(treated="new", n_resamples=199, random_state=0)
    test.fit(frame[["before", "city", "joined", "age"]], frame["spend"], frame["arm"], design)
    assert [test.p_value_, *test.confint_] == pytest.approx(table.loc[0, ["p_value", "low", "high"]].tolist())


def test_results_are_the_same_for_any_workers(tmp_path):
    path = folder(shop(), tmp_path)
    pd.testing.assert_frame_equal(readout(path, n_jobs=2).table, readout(path).table, check_exact=True)


def test_clicks_without_views_count_as_they_do_in_memory():
    frame = shop().assign(clicks=lambda frame: frame["clicks"] * (frame["before"] > 1) + (frame["views"] == 0))
    streamed, rows = readout(pl.from_pandas(frame).lazy()), readout(frame, design=CompleteDesign(blocks=np.zeros(N)))
    pd.testing.assert_frame_equal(streamed.table[DETERMINED], rows.table[DETERMINED], rtol=1e-8)


def test_the_checks_fail_on_a_stream(tmp_path):
    frame = shop().iloc[600:].assign(before=lambda frame: frame["before"] + (frame["arm"] == "other"))
    with pytest.warns(UserWarning, match="check failed"):
        assert not readout(folder(frame, tmp_path)).checks["passed"].any()


@pytest.mark.parametrize("n_resamples", [199, 9999], ids=["streamed", "collected"])
@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("spend", np.nan, r"'spend' is missing in {} \(2 missing in all"),
        ("spend", np.inf, "'spend' is infinite in {}"),
        ("views", -1, "not negative, but {} holds -1"),
        ("arm", None, "'arm' is missing in {}"),
        ("arm", "New", "both 'new' and 'New' .* {}"),
        ("before", np.inf, "infinite in {}, column 'before'"),
        ("age", "n.k", "'n.k' in {}, column 'age', among numbers"),
    ],
)
def test_errors_name_the_part_and_the_row(column, value, message, n_resamples, tmp_path):
    frame = shop()
    frame.loc[[2750, 3500] if "in all" in message else 2750, column] = value
    places = {"folder": r"row 750 of part '.*2\.parquet'", "Dask": r"row 750 of part 2 \(a Dask partition\)"}
    for kind, place in places.items():
        with pytest.raises(ValueError, match=message.format(place)):
            readout(SOURCES[kind](frame, tmp_path), n_resamples=n_resamples)
    with pytest.raises(ValueError, match=message.format("row 2750[^,]*")):
        readout(pl.from_pandas(frame).lazy(), n_resamples=n_resamples)


def test_a_dominant_row_is_named_by_its_part(tmp_path):
    frame = shop()
    frame.loc[1234, "spend"] = 1e4
    with pytest.warns(UserWarning, match=r"dominates the estimate: row 234 of part '.*1\.parquet'"):
        readout(folder(frame, tmp_path))


@pytest.mark.parametrize("in_pass", [2, 3])
@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.iloc[1:],
        lambda frame: pd.concat([frame, frame.iloc[:1]]),
        lambda frame: frame.assign(spend=frame["spend"] + 0.01 * (frame.index == 5)),
        lambda frame: frame.assign(spend=frame["spend"].to_numpy()[np.r_[1, 0, 2:N]]),
        lambda frame: frame.assign(arm=frame["arm"].to_numpy()[::-1]),
        lambda frame: frame.assign(city=frame["city"].replace("Oslo", "Lima")),
        lambda frame: frame.assign(city=frame["city"].replace("Oslo", "Baku")),
    ],
)
def test_a_source_that_changes_between_passes_is_refused(change, in_pass, monkeypatch):
    frame, passes = shop(), itertools.count(1)
    monkeypatch.setattr(_queries.LazyQuery, "_batches", lambda _: [change(frame) if next(passes) >= in_pass else frame])
    with pytest.raises(ValueError, match="changed between two passes"):
        readout(pl.from_pandas(frame).lazy())


def test_a_query_may_return_its_rows_in_another_order_each_time(monkeypatch):
    frame, seeds = shop(), itertools.count()
    monkeypatch.setattr(_queries.LazyQuery, "_batches", lambda _: [frame.sample(frac=1, random_state=next(seeds))])
    found = readout(pl.from_pandas(frame).lazy()).table
    pd.testing.assert_frame_equal(found[DETERMINED], readout(frame).table[DETERMINED], rtol=1e-8)


@pytest.mark.parametrize(
    ("change", "options", "reason"),
    [
        (
            lambda frame: frame,
            {"outcome_model": Ridge(), "covariates": ["before"], "metrics": ["spend"]},
            "is a learner",
        ),
        (lambda frame: frame, {"design": CompleteDesign(blocks=np.arange(N) % 2)}, "the design declares blocks"),
        (lambda frame: frame.astype({"spend": str}), {}, "'spend' holds its numbers as text"),
        (lambda frame: frame.reindex(range(N + 2)), {}, "some rows are blank"),
    ],
)
def test_what_cannot_be_streamed_is_collected_if_it_fits(change, options, reason, tmp_path, monkeypatch):
    path = one_file(change(shop()), tmp_path)
    pd.testing.assert_frame_equal(readout(path, **options).table, readout(pd.read_parquet(path), **options).table)
    monkeypatch.setattr(_memory, "_NEGLIGIBLE", 0)
    monkeypatch.setattr(_memory, "_room", lambda: 10**6)
    with pytest.raises(ValueError, match=f"cannot be analysed in parts, because .*{reason}.* would need"):
        readout(path, **options)


def test_a_row_that_is_blank_only_in_the_used_columns_is_not_dropped(tmp_path):
    path = one_file(shop().reindex(range(N + 1)).assign(unused="text"), tmp_path)
    with pytest.raises(ValueError, match="'arm' is missing in row 4000 of part"):
        readout(path)


def test_only_the_needed_columns_are_read():
    def fail(column):
        raise AssertionError("An unused column was computed.")

    query = pl.from_pandas(shop()).lazy().with_columns(pl.col("unused").map_batches(fail, return_dtype=pl.String))
    assert len(readout(query).table) == 6


@pytest.mark.parametrize("n_resamples", [199, 999], ids=["streamed", "collected"])
@pytest.mark.parametrize("kind", [int, bool])
def test_files_may_differ_in_a_columns_type(kind, n_resamples, tmp_path):
    frame = shop()
    frame.loc[:999, "spend"], frame.loc[:999, "city"] = frame["spend"].astype(kind) * 1.0, None
    folder(frame, tmp_path)
    frame.iloc[:1000].astype({"spend": kind, "city": float}).to_parquet(tmp_path / "0.parquet")
    found, expected = (readout(source, n_resamples=n_resamples, covariates=["age"]) for source in (tmp_path, frame))
    pd.testing.assert_frame_equal(found.table[DETERMINED], expected.table[DETERMINED], rtol=1e-8)


@pytest.mark.parametrize("part", [0, 2])
def test_a_file_that_lacks_a_column_is_named(part, tmp_path):
    folder(shop(), tmp_path)
    shop().iloc[:1000].drop(columns="spend").to_parquet(tmp_path / f"{part}.parquet")
    with pytest.raises(ValueError, match=rf"{part}\.parquet' has no column 'spend'"):
        readout(tmp_path, missing="omit")


def test_covariates_that_encode_to_nothing_are_warned_of():
    frame = shop().assign(id=[f"user {row}" for row in range(N)])
    for source in (frame, pl.from_pandas(frame).lazy()):
        with pytest.warns(UserWarning, match="too rare to learn from"):
            assert readout(source, covariates=["id"]).checks.loc["covariate balance", "p_value"] == 1


def test_paths_that_are_not_parquet_are_refused(tmp_path):
    with pytest.raises(FileNotFoundError, match="no such file"):
        readout(tmp_path / "absent.parquet")
    with pytest.raises(ValueError, match="holds no Parquet files"):
        readout(tmp_path)
    shop().to_csv(tmp_path / "shop.csv")
    with pytest.raises(ValueError, match="scan_csv"):
        readout(tmp_path / "shop.csv")


@pytest.mark.parametrize("kind", ["folder", "Polars", "Dask"])
def test_a_long_pass_shows_a_progress_bar(kind, tmp_path, capsys, monkeypatch):
    source = SOURCES[kind](shop(), tmp_path)
    for patience, verbose, shown in ((1e9, False, False), (1e9, True, True), (0, False, True)):
        monkeypatch.setattr("sktest_rand._data._streams._stream._PATIENCE", patience)
        readout(source, verbose=verbose, metrics=["spend"], covariates=[])
        assert ("Reading, pass 3" in capsys.readouterr().err) == shown


def test_dask_sums_on_its_workers_and_survives_the_loss_of_one(tmp_path, monkeypatch):
    never_collect(monkeypatch)
    frame = shop()

    def load(part):
        """Kill the worker that reads this partition for the fourth time, which is in the last pass."""
        if part == 2 and (tmp_path / "armed").exists():
            with open(tmp_path / "reads", "a") as reads:
                reads.write(".")
            if (tmp_path / "reads").read_text() == "....":
                os._exit(1)
        return frame.iloc[1000 * part : 1000 * (part + 1)]

    source = dd.from_map(load, range(4), meta=frame.iloc[:0])
    expected = readout(source).table
    (tmp_path / "armed").touch()
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(**options) as cluster, Client(cluster):
        found = readout(source).table
    assert len((tmp_path / "reads").read_text()) > 4
    pd.testing.assert_frame_equal(found, expected, rtol=1e-7)
