"""Open a path as a dataset of Parquet files."""

import os
import re
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
from pyarrow import dataset as ds
from pyarrow import fs

#: For each table format: the folder of its log, how the names of some files in that end, and what to pass instead.
_LOGS = {
    "a Delta Lake": (
        "_delta_log",
        "",
        "`deltalake.DeltaTable(path).to_pyarrow_dataset()` or `polars.scan_delta(path)`",
    ),
    "an Iceberg": ("metadata", r"\.metadata\.json(\.gz)?", "`polars.scan_iceberg(table)` or `table.scan().to_arrow()`"),
    "a Hudi": (".hoodie", "", "the table that a Hudi reader gives for its latest snapshot"),
}
_KEY, _WHOLE_NUMBER = re.compile(r"([^/=]+)=[^/]*(?=/)"), re.compile(r"0|-?[1-9]\d{0,17}")


def open_files(path: str | os.PathLike) -> Any:
    """Return a file or a folder as a dataset. Folders named as in `arm=control` give a column."""
    if "://" not in (name := os.path.expanduser(path)) and not Path(name).exists():
        raise FileNotFoundError(f"`frame` is the path {name!r}, but there is no such file or folder.")
    options = ds.ParquetFragmentScanOptions(
        pre_buffer=False, use_buffered_stream=True, buffer_size=2**20, page_checksum_verification=True
    )
    parquet = ds.ParquetFileFormat(default_fragment_scan_options=options)
    try:
        listed = ds.dataset(name, pa.schema([]), parquet)
        if not listed.files:
            raise ValueError(
                f"`frame` is the folder {name!r}, which holds no Parquet files. Names that start with "
                "'_' or '.' are passed over."
            )
        _refuse_table_formats(name, listed)
        schemas = (file.physical_schema for file in listed.get_fragments())
        stored = next(filter(len, schemas), listed.schema)  # An empty file may have no columns.
        keys = _folder_columns(name, listed, stored)
        schema = pa.schema([*stored, *keys], stored.metadata)
        return ds.dataset(name, schema, parquet, partitioning=ds.partitioning(keys, flavor="hive") if keys else None)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        raise ValueError(
            f"`frame` is the path {name!r}, which must be a Parquet file or a folder of them. Read other formats "
            f"first, as with polars.scan_csv(...) or pandas.read_csv(...). PyArrow says: {error}"
        ) from error


def _refuse_table_formats(name: str, listed: Any) -> None:
    """A log may lie in or above any folder of files. One file that the user has named is taken as it is."""
    if len(listed.files) == 1 and PurePosixPath(listed.files[0]).name == Path(name).name:
        return
    files = listed.files if "://" in name else [Path(file).resolve().as_posix() for file in listed.files]
    folders = sorted(
        {parent for folder in {PurePosixPath(file).parent for file in files} for parent in (folder, *folder.parents)}
    )
    for kind, (log, ending, remedy) in _LOGS.items():
        for folder in (folder for folder in folders if folder.name):
            if _holds(listed.filesystem, str(folder / log), ending):
                raise ValueError(
                    f"`frame` is the folder {name!r}, but {str(folder)!r} is {kind} table. Its folder also keeps files "
                    f"that were removed or replaced, so reading them all would count rows twice. Pass {remedy}."
                )


def _holds(filesystem: Any, folder: str, ending: str) -> bool:
    try:
        if filesystem.get_file_info(folder).type != fs.FileType.Directory:
            return False
        return not ending or any(
            re.search(ending + "$", one.path) for one in filesystem.get_file_info(fs.FileSelector(folder))
        )
    except OSError:  # The user may have no right to look above their own folder.
        return False


def _folder_columns(name: str, listed: Any, stored: Any) -> Any:
    """Return the schema of the columns that only the folders' names give.

    They hold whole numbers if that loses nothing, as it would of "007", and pandas has not recorded them as text.
    """
    names = dict.fromkeys(
        key for file in listed.files for key in map(unquote, _KEY.findall(file)) if key not in stored.names
    )
    as_text = pa.schema([(key, pa.string()) for key in names])
    files = (
        ds.dataset(name, as_text, listed.format, partitioning=ds.partitioning(as_text, flavor="hive"))
        if names
        else listed
    )
    cells: dict[str, set[str | None]] = {}
    for file in files.get_fragments():
        for key, cell in ds.get_partition_keys(file.partition_expression).items():
            cells.setdefault(key, set()).add(cell)
    columns = (stored.pandas_metadata or {}).get("columns", ())
    texts = {column["name"] for column in columns if column["pandas_type"] in ("unicode", "object")}
    numbers = {key for key, own in cells.items() if all(cell is None or _WHOLE_NUMBER.fullmatch(cell) for cell in own)}
    return pa.schema([(key, pa.int64() if key in numbers - texts else pa.string()) for key in cells])
