"""Files and queries, as other libraries write and run them, give the result of their rows or name the cause."""

import datetime
import decimal
import itertools
import uuid

import dask
import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import sktest_rand as sr
from sktest_rand._data import as_numbers, open_stream
from sktest_rand._data._streams import _dask, _parquet, _queries
from sktest_rand._runtime import _memory
from sktest_rand.designs import CompleteDesign
from sktest_rand.reporting import analyze

pytestmark = [
    pytest.mark.skipif(not hasattr(pl.LazyFrame, "collect_batches"), reason="This Polars cannot stream"),
    pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.PowerWarning"),
]
N, RNG = 3000, np.random.default_rng(0)
USERS = pd.DataFrame({"id": np.arange(N), "arm": RNG.integers(2, size=N), "shop": RNG.integers(1, 6, N)})
USERS["y"] = 10 + 3 * (USERS["shop"] % 2) + RNG.normal(size=N)
DETERMINED = ["n", "control_n", "mean", "effect", "standard_error"]
#: With so many draws, a table of this size is loaded and not read in parts.
SIZES = pytest.mark.parametrize("n_resamples", [199, 9999], ids=["streamed", "collected"])
UNITS = pytest.mark.parametrize("unit", [None, "id"])


@pytest.fixture(autouse=True)
def small_pieces(short_rings, monkeypatch):
    for module in (_dask, _parquet, _queries):
        monkeypatch.setattr(module, "PIECE_ROWS", 700)
    monkeypatch.setattr(_parquet, "_TASK_ROWS", 1500)


def readout(source, **options):
    return analyze(source, treatment="arm", random_state=0, **{"metrics": ["y"], "n_resamples": 199} | options)


def assert_same(source, frame, **options):
    found, expected = (readout(one, **options).table[DETERMINED] for one in (source, frame))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-8)


def in_parts(folder, *frames):
    folder.mkdir(parents=True, exist_ok=True)
    for at, frame in enumerate(frames):
        pq.write_table(frame if isinstance(frame, pa.Table) else pa.Table.from_pandas(frame), folder / f"{at}.parquet")
    return folder


@pytest.mark.parametrize("given", ["", "table", "table/data"])
@pytest.mark.parametrize(
    ("log", "kind"),
    [("_delta_log/0.json", "Delta Lake"), ("metadata/v1.metadata.json", "Iceberg"), (".hoodie/x.commit", "Hudi")],
)
def test_a_table_format_is_refused_from_above_and_below(log, kind, given, tmp_path, monkeypatch):
    data = in_parts(tmp_path / "table" / "data", USERS, USERS)
    (tmp_path / "table" / log).parent.mkdir()
    (tmp_path / "table" / log).write_text("{}")
    monkeypatch.chdir(tmp_path / given)
    for path in (tmp_path / given, "."):
        with pytest.raises(ValueError, match=f"{kind} table.* Pass "):
            readout(path)
    assert_same(data / "0.parquet", USERS)
    assert_same(ds.dataset([str(data / "0.parquet")]), USERS)


@UNITS
@pytest.mark.parametrize("options", [{}, {"entered": "shop", "n_looks": 5}, {"design": CompleteDesign(n_treated=1500)}])
def test_a_source_that_is_read_once_is_refused(options, unit):
    if not hasattr(pl, "scan_arrow_c_stream"):
        pytest.skip("This Polars cannot scan a stream")
    with pytest.raises(ValueError, match="can be read only once"):
        readout(pl.scan_arrow_c_stream(pa.table(USERS).to_reader(100)), unit=unit, **options)


@UNITS
def test_a_reader_that_always_ends_early_is_refused(unit, monkeypatch):
    monkeypatch.setattr(_queries.DuckDBQuery, "_batches", lambda _: [USERS[:2000]])
    with pytest.raises(ValueError, match="gave 2,000 rows, but another counted 3,000"):
        readout(duckdb.from_df(USERS), unit=unit)


@UNITS
def test_a_connection_works_while_an_error_is_handled(unit):
    with duckdb.connect() as connection:
        connection.register("users", USERS)
        with pytest.raises(ValueError, match="'arm' is missing") as caught:
            readout(connection.sql("select id, nullif(arm, 0) arm, y from users"), unit=unit)
        assert caught.traceback and connection.sql("select 1").fetchall() == [(1,)]


STORED_TWICE = {
    "bytes": (lambda codes: "é" + codes.astype(str), lambda texts: texts.str.encode("utf-8")),
    "floats": (lambda codes: codes, lambda codes: codes.astype(float)),
    "decimals": (lambda codes: codes, lambda codes: codes.map(lambda code: decimal.Decimal(f"{code}.00"))),
    "scales": (
        lambda codes: codes.map(lambda code: decimal.Decimal(f"{code}.1")),
        lambda decimals: decimals.map(lambda one: one.quantize(decimal.Decimal("0.001"))),
    ),
    "UUIDs": (
        lambda codes: codes.map(lambda code: str(uuid.UUID(int=code))),
        lambda texts: texts.map(lambda text: uuid.UUID(text).bytes),
    ),
    "times": (lambda codes: pd.to_datetime(codes, unit="D").dt.as_unit("ms"), lambda times: times.dt.as_unit("ns")),
    "durations": (lambda codes: pd.to_timedelta(codes, "h").dt.as_unit("s"), lambda times: times.dt.as_unit("us")),
    "categories": (lambda codes: "c" + codes.astype(str), lambda texts: texts.astype("category")),
}


@SIZES
@pytest.mark.parametrize("column", ["id", "arm", "shop"])
@pytest.mark.parametrize("kind", STORED_TWICE)
def test_a_label_that_is_stored_in_two_ways_is_one_label(kind, column, n_resamples, tmp_path):
    first = USERS.assign(**{column: STORED_TWICE[kind][0](USERS[column])})
    second = first.assign(**{column: STORED_TWICE[kind][1](first[column])})
    options = {"unit": "id", "by": "shop", "control": first["arm"][USERS["arm"].argmin()], "n_resamples": n_resamples}
    assert_same(in_parts(tmp_path, first, second), pd.concat([first, first]), **options)
    assert_same(pd.concat([first, second]), pd.concat([first, first]), **options)


@SIZES
def test_binary_ids_are_told_apart(n_resamples, tmp_path):
    binary = USERS.assign(
        id=[int(code).to_bytes(8) for code in USERS["id"]], shop=[bytes([200 + code]) for code in USERS["shop"]]
    )
    assert_same(
        in_parts(tmp_path, binary, binary), pd.concat([USERS, USERS]), unit="id", by="shop", n_resamples=n_resamples
    )


def test_a_uuid_is_its_bytes():
    ids = [uuid.UUID(int=code) for code in range(N)]
    events = pd.concat([USERS.assign(id=ids), USERS.assign(id=[one.bytes for one in ids])])
    assert_same(events, pd.concat([USERS, USERS]), unit="id")


@SIZES
def test_an_enum_keeps_its_order(n_resamples):
    query = "select *, (['low', 'mid', 'high'][shop % 3 + 1])::enum('low', 'mid', 'high') size from users"
    table = readout(duckdb.from_df(USERS).query("users", query), by="size", n_resamples=n_resamples).table
    assert table["segment"].tolist() == [None, "low", "mid", "high"]


@SIZES
def test_escaped_folder_names_and_empty_files_are_read(n_resamples, tmp_path):
    for shop, rows in USERS.groupby("shop"):
        in_parts(tmp_path / f"my%20shop={shop}", pd.DataFrame(), rows.drop(columns="shop"))
    assert_same(tmp_path, USERS.assign(**{"my shop": USERS["shop"]}), covariates=["my shop"], n_resamples=n_resamples)


def test_stale_metadata_do_not_make_floats_categories():
    table = pa.Table.from_pandas(USERS.astype({"shop": "category"})).set_column(2, "shop", pa.array(USERS["shop"] / 2))
    assert_same(table, USERS, covariates=["shop"])


@pytest.mark.skipif(not hasattr(pl, "Int128"), reason="This Polars has no such type")
def test_wide_integers_are_numbers():
    wide = pl.from_pandas(USERS).cast({"id": pl.Int128, "shop": pl.Int128})
    assert_same(wide.lazy(), USERS, unit="id", covariates=["shop"])


def test_a_test_reads_bytes_and_text_as_one_label():
    def fit(shops, clusters):
        test = sr.RandomizationTest(n_resamples=99, random_state=0)
        return test.fit(shops[:200], USERS["y"][:200], np.arange(200) % 2, CompleteDesign(clusters=clusters)).confint_

    shops, clusters = "é" + USERS["shop"].astype(str), [f"é{row % 50}" for row in range(200)]
    mixed = ([cell.encode() if row % 3 else cell for row, cell in enumerate(cells)] for cells in (shops, clusters))
    assert fit(pd.Series(next(mixed)), next(mixed)) == fit(shops, clusters)


@SIZES
@UNITS
@pytest.mark.parametrize(
    "how", ["file", "two files", "folders", "dataset", "filtered", "table", "DuckDB", "Polars", "Dask"]
)
def test_categories_of_whole_numbers_stay_categories(how, unit, n_resamples, tmp_path):
    frame = USERS.astype({"shop": "category"}).sort_values("shop")
    said = {"categorical": ["shop"]} if how in ("DuckDB", "Polars", "Dask") else {}
    if how == "folders":
        frame.to_parquet(tmp_path, partition_cols=["shop"], index=False)
    else:
        in_parts(tmp_path, *([frame[:900], frame[900:].astype({"id": float})] if how == "two files" else [frame]))
    source = {
        "dataset": lambda: ds.dataset(tmp_path),
        "filtered": lambda: ds.dataset(tmp_path).filter(ds.field("id") >= 0),
        "table": lambda: pq.read_table(tmp_path),
        "DuckDB": lambda: duckdb.read_parquet(str(tmp_path / "0.parquet")),
        "Polars": lambda: pl.scan_parquet(tmp_path / "0.parquet"),
        "Dask": lambda: dd.from_pandas(USERS, 3),
    }.get(how, lambda: tmp_path)()
    options = {"covariates": ["shop"], "unit": unit, "n_resamples": n_resamples}
    found = readout(source, **options, **said)
    assert "taken as categories: shop (5 levels)" in repr(found)
    pd.testing.assert_frame_equal(found.table[DETERMINED], readout(frame, **options).table[DETERMINED], rtol=1e-8)


@SIZES
@UNITS
@pytest.mark.parametrize("order", [1, -1])
def test_a_covariate_that_is_numbers_in_one_file_and_text_in_another_is_read_whole(order, unit, n_resamples, tmp_path):
    frame = USERS.assign(x=USERS["y"] + np.random.default_rng(1).normal(size=N))
    in_parts(tmp_path, *[frame[:1500], frame[1500:].astype({"x": str})][::order])
    assert_same(tmp_path, frame, covariates=["x"], unit=unit, n_resamples=n_resamples)


def test_only_a_covariate_can_be_called_categorical():
    with pytest.raises(ValueError, match="`categorical` names 'shop', which is not among"):
        readout(USERS, categorical=["shop"])


@SIZES
@pytest.mark.parametrize("writer", ["pandas", "Polars", "PyArrow", "DuckDB"])
def test_folders_keep_their_codes(writer, n_resamples, tmp_path):
    frame, keys, path = USERS.assign(shop="00" + USERS["shop"].astype(str)), ["arm", "shop"], tmp_path / "k=1" / "all"
    path.parent.mkdir()
    {
        "pandas": lambda: frame.to_parquet(path, partition_cols=keys),
        "Polars": lambda: pl.from_pandas(frame).write_parquet(path, partition_by=keys),
        "PyArrow": lambda: pq.write_to_dataset(pa.table(frame).replace_schema_metadata(), path, keys),
        "DuckDB": lambda: duckdb.from_df(frame).query(
            "t", f"copy t to '{path}' (format parquet, partition_by (arm, shop))"
        ),
    }[writer]()
    assert_same(path, frame, covariates=["shop"], n_resamples=n_resamples)
    table = readout(path, by="shop", n_resamples=n_resamples).table
    assert (table["arm"][0], table["segment"][1]) == (1, "001")


@SIZES
def test_a_dataset_keeps_its_schema(n_resamples, tmp_path):
    frame = USERS.assign(x=np.where(USERS.index < 1000, np.nan, USERS["shop"]))
    in_parts(tmp_path, frame[:1000].drop(columns="x"), frame[1000:])
    schema = pa.schema({"arm": pa.int8(), "y": pa.float32(), "x": pa.float64()})
    dataset = ds.dataset(tmp_path, schema)
    assert_same(dataset, dataset.to_table(), covariates=["x"], n_resamples=n_resamples)


@SIZES
def test_a_corrupt_page_is_refused(n_resamples, tmp_path):
    path = tmp_path / "users.parquet"
    pq.write_table(pa.table(USERS), path, compression=None, use_dictionary=False, write_page_checksum=True)
    path.write_bytes(path.read_bytes().replace(USERS["y"][7].tobytes(), np.float64(11).tobytes()))
    options = ds.ParquetFragmentScanOptions(page_checksum_verification=True)
    for source in (path, ds.dataset(path, format=ds.ParquetFileFormat(default_fragment_scan_options=options))):
        with pytest.raises(ValueError, match=r"users\.parquet' could not be read.*checksum"):
            readout(source, n_resamples=n_resamples)


def test_a_float32_is_read_as_its_shortest_decimal_whatever_its_neighbours():
    values = np.append(
        RNG.normal(size=120_000) * 10.0 ** RNG.integers(-12, 13, 120_000), [0.1, 0, np.nan, 3e38]
    ).astype("f4")
    np.testing.assert_allclose(as_numbers(values, "Y"), values.astype(str).astype(float), rtol=1e-7)
    assert (as_numbers(values, "Y")[:2000] == values[:2000].astype(str).astype(float)).mean() > 0.99
    np.testing.assert_array_equal(as_numbers(values, "Y")[-50:], as_numbers(values[-50:], "Y"))
    assert as_numbers(values, "Y")[-4] == 0.1


@pytest.mark.parametrize("changes", [False, True])
def test_rows_that_move_between_partitions_are_not_taken_for_changed(changes):
    reads = itertools.count()
    shuffled = dask.delayed(
        lambda: USERS.sample(frac=1, random_state=(at := next(reads))).assign(y=USERS["y"] + changes * at)
    )()
    source = dd.from_delayed([shuffled[start : start + 1000] for start in (0, 1000, 2000)], USERS[:0])
    if changes:
        with pytest.raises(ValueError, match="changed between two passes"):
            readout(source)
    else:
        assert_same(source, USERS)


def test_small_row_groups_and_files_are_read_together(tmp_path):
    for part in range(30):
        USERS[100 * part : 100 * (part + 1)].to_parquet(tmp_path / f"{part:02}.parquet", row_group_size=10, index=False)
    stream = open_stream(tmp_path)
    assert [len(piece.frame) for task in range(stream.n_tasks) for piece in stream._pieces(task)] == [700, 700, 100] * 2
    assert_same(tmp_path, USERS)
    USERS[1200:1300].assign(y=np.inf).to_parquet(tmp_path / "12.parquet", index=False)
    with pytest.raises(ValueError, match=r"row 0 of part '.*12\.parquet'"):
        readout(tmp_path)


def every_library(frame, folder):
    table = pa.Table.from_pandas(frame, preserve_index=False)
    in_parts(folder, table)
    return {
        "path": folder,
        "table": table,
        "dataset": ds.dataset(table),
        "backed by Arrow": table.to_pandas(types_mapper=pd.ArrowDtype),
        "Polars": pl.from_arrow(table),
        "lazy": pl.from_arrow(table).lazy(),
        "DuckDB": duckdb.from_arrow(table),
        "from DuckDB": duckdb.from_arrow(table).to_arrow_table(),
        "Dask": dd.from_pandas(frame, 3),
    }


LIBRARIES = ["path", "table", "dataset", "backed by Arrow", "Polars", "lazy", "DuckDB", "from DuckDB", "Dask"]


@SIZES
@pytest.mark.parametrize("library", LIBRARIES)
def test_durations_and_names_that_look_like_patterns(library, n_resamples, tmp_path):
    waits = pd.Series(
        [None if row % 9 == 0 else datetime.timedelta(shop, row) for row, shop in enumerate(USERS["shop"])]
    )
    frame = USERS.assign(
        **{"*": waits, "^y.*$": USERS["y"] ** 2, ".a": pd.to_datetime(USERS["id"], unit="h", utc=True)}
    )
    options = {"metrics": ["^y.*$"], "covariates": ["*", ".a"], "n_resamples": n_resamples}
    assert_same(every_library(frame, tmp_path)[library], frame, **options)


def test_a_stream_with_too_many_covariates_is_refused_as_its_rows_are(tmp_path, monkeypatch):
    frame = pd.concat([USERS, pd.DataFrame(RNG.normal(size=(N, 50))).add_prefix("x")], axis=1)
    monkeypatch.setattr(_memory, "MEMORY_LIMIT", 8 * N * 49)
    for source in (frame, in_parts(tmp_path, frame)):
        with pytest.raises(ValueError, match="The 50 encoded covariates of 3,000 rows"):
            readout(source, covariates=list(frame)[4:])
