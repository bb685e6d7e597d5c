"""The Parquet file of one series.

Rows with neither `arrived` nor `issued` are the series as it stands. A row with `arrived` holds
the values that a revision replaced at that moment. A row with `issued` is one version of the
covariates. Each file has a twin, `.spare`, that stands in if the disk damages it.
"""

import json
import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from lagwise.clock.span import Span
from lagwise.errors import InputError
from lagwise.series import LoadSeries
from lagwise.store.atomic import atomic_path
from lagwise.store.workspace import FORMAT_VERSION, check_format

_DAMAGE = (pa.ArrowException, OSError, KeyError, TypeError, UnicodeError, json.JSONDecodeError)
_TIME = "datetime64[us, UTC]"
log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Stored:
    series: LoadSeries
    revisions: pd.DataFrame
    """`time`, `arrived` and the replaced values, in the order they were stored."""
    recovered: bool = False


def write(path: Path, stored: Stored, *, spare: bool = True) -> None:
    series = stored.series
    parts = [series.frame.reset_index(), stored.revisions, series.vintages]
    rows = pd.concat([part for part in parts if part is not None], ignore_index=True)
    for column in ("time", "arrived", "issued"):
        rows[column] = rows[column].astype(_TIME) if column in rows else pd.Series(dtype=_TIME)
    about = {
        "format_version": FORMAT_VERSION,
        "name": series.name,
        "timezone": series.timezone,
        "step": str(series.step),
        "columns": list(series.frame),
        "labels": dict(series.labels),
        "versioned": None if series.vintages is None else list(series.vintages),
    }
    table = pa.Table.from_pandas(rows, preserve_index=False, nthreads=1)
    content = pa.BufferOutputStream()
    table = table.replace_schema_metadata({"lagwise": json.dumps(about)})
    pq.write_table(
        table,
        content,
        use_dictionary=False,
        column_encoding={"time": "DELTA_BINARY_PACKED"},
        write_statistics=False,
        write_page_checksum=True,
    )
    whole = content.getvalue()
    # The spare goes first, so it never holds less than the file it stands in for.
    for target in (path.with_suffix(".spare"), path) if spare else (path,):
        with atomic_path(target) as scratch:
            scratch.write_bytes(whole)


def read(path: Path) -> Stored:
    try:
        return _read(path)
    except _DAMAGE:
        try:
            stored = _read(path.with_suffix(".spare"))
        except _DAMAGE:
            raise InputError(
                f"{path} is damaged or cut short, and so is its spare copy. Restore it from a "
                "backup, or move it away and run the command again with all the source files. "
                "Nothing was changed."
            ) from None
    log.warning("%s is damaged or cut short. Its spare copy is whole and takes its place.", path)
    return replace(stored, recovered=True)


def name_in(path: Path) -> str:
    """The name of the series in `path`, without reading its values."""
    try:
        return str(_about(pq.read_schema(path), path)["name"])
    except _DAMAGE:
        return read(path).series.name


def _about(schema: pa.Schema, path: Path) -> dict[str, Any]:
    about: dict[str, Any] = json.loads(schema.metadata[b"lagwise"])
    check_format(about["format_version"], path)
    return about


def _read(path: Path) -> Stored:
    with pq.ParquetFile(path, page_checksum_verification=True) as file:
        about = _about(file.schema_arrow, path)
        rows = file.read(use_threads=False).to_pandas(use_threads=False)
    columns, versioned = about["columns"], about["versioned"]
    revised, issued = rows["arrived"].notna(), rows["issued"].notna()
    series = LoadSeries(
        name=about["name"],
        frame=rows[~revised & ~issued].set_index("time")[columns],
        timezone=about["timezone"],
        step=Span.parse(about["step"]),
        labels=about["labels"],
        vintages=rows.loc[issued, versioned].reset_index(drop=True) if versioned else None,
    )
    return Stored(series, rows.loc[revised, ["time", "arrived", *columns]])
