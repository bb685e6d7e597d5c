"""What the history's and the forecasts' Parquet files share: metadata, checksums and a spare."""

import json
import logging
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from lagwise.atomic import write_file
from lagwise.errors import InputError, Result
from lagwise.formats import FORMAT_VERSION, check_format

TIME = "datetime64[us, UTC]"
DAMAGE = (pa.ArrowException, OSError, KeyError, TypeError, UnicodeError, json.JSONDecodeError)
"""What reading a damaged file may raise."""
Content = tuple[pa.Table, dict[str, Any]]
"""A file's rows, and what was written about them."""
log = logging.getLogger(__name__)


def write(path: Path, table: pa.Table, about: dict[str, Any], *, spare: bool, **how: Any) -> None:
    """Write `table` with `about` and the format version. `how` goes to PyArrow."""
    metadata = {"lagwise": json.dumps({"format_version": FORMAT_VERSION, **about})}
    content, table = pa.BufferOutputStream(), table.replace_schema_metadata(metadata)
    pq.write_table(table, content, write_page_checksum=True, **how)
    whole = content.getvalue().to_pybytes()
    # The spare goes first, so it never holds less than the file it stands in for.
    for target in (path.with_suffix(".spare"), path) if spare else (path,):
        write_file(target, whole)


def read(path: Path) -> Content:
    content = pa.BufferReader(path.read_bytes())
    with pq.ParquetFile(content, page_checksum_verification=True) as file:
        about = _about(file.schema_arrow, path)
        return file.read(use_threads=False), about


def read_about(path: Path) -> dict[str, Any]:
    return _about(pq.read_schema(path), path)


def read_or_spare(path: Path, read: Callable[[Path], Result], mend: str) -> tuple[Result, bool]:
    """What `read` makes of `path` or, if that is damaged, of its spare; and whether it was.

    `mend` tells the user what to do if both are.
    """
    with suppress(*DAMAGE):
        return read(path), False
    try:
        found = read(path.with_suffix(".spare"))
    except DAMAGE:
        raise InputError(
            f"{path} is damaged or cut short, and so is its spare copy. Restore it from a backup, "
            f"or move it away and {mend}."
        ) from None
    log.warning("%s is damaged or cut short. Its spare copy was read instead.", path)
    return found, True


def concat(tables: Iterable[pa.Table]) -> pa.Table:
    """The rows of all. A column that one of them lacks is empty there."""
    return pa.concat_tables(tables, promote_options="permissive")


def as_table(rows: pd.DataFrame) -> pa.Table:
    return pa.Table.from_pandas(rows, preserve_index=False, nthreads=1).replace_schema_metadata()


def as_frame(table: pa.Table, columns: list[str]) -> pd.DataFrame:
    """Columns of numbers and times. `to_pandas` gives a UTC that pandas takes for another zone."""
    arrays = {name: table[name].to_numpy() for name in columns}
    times = {k: pd.DatetimeIndex(v, tz="UTC") for k, v in arrays.items() if v.dtype.kind == "M"}
    return pd.DataFrame(arrays | times)


def _about(schema: pa.Schema, path: Path) -> dict[str, Any]:
    """The metadata of the file at `path`. A newer format is refused."""
    about: dict[str, Any] = json.loads(schema.metadata[b"lagwise"])
    check_format(about["format_version"], path)
    return about
