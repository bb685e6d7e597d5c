"""The Parquet file of one series.

Rows with neither `arrived` nor `issued` are the series as it stands. A row with `arrived` holds
the values that a revision replaced at that moment. A row with `issued` is one version of the
covariates. Each file has a twin, `.spare`, that stands in if the disk damages it.
"""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq

from lagwise.arrays import Bools, Floats
from lagwise.clock.span import Span
from lagwise.errors import InputError
from lagwise.series import LoadSeries
from lagwise.store import parquet

_TIMES = ("time", "arrived", "issued")
log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Stored:
    series: LoadSeries
    revisions: pd.DataFrame
    """`time`, `arrived` and the replaced values, in the order they were stored."""
    recovered: bool = False
    literal: bool = False
    """The series was begun before registers, totals and durations were guessed."""


def write(path: Path, stored: Stored, *, spare: bool = True) -> None:
    series = stored.series
    parts = [series.frame.reset_index(), stored.revisions, series.vintages]
    rows = pd.concat([part for part in parts if part is not None], ignore_index=True)
    for column in _TIMES:
        rows[column] = (
            rows[column].astype(parquet.TIME) if column in rows else pd.Series(dtype=parquet.TIME)
        )
    about = {
        "name": series.name,
        "timezone": series.timezone,
        "step": str(series.step),
        "columns": list(series.frame),
        "labels": dict(series.labels),
        "literal": stored.literal,
        "versioned": None if series.vintages is None else list(series.vintages),
    }
    parquet.write(
        path,
        rows,
        about,
        spare=spare,
        use_dictionary=False,
        column_encoding={"time": "DELTA_BINARY_PACKED"},
        write_statistics=False,
    )


def read(path: Path) -> Stored:
    try:
        return _read(path)
    except parquet.DAMAGE:
        try:
            stored = _read(path.with_suffix(".spare"))
        except parquet.DAMAGE:
            raise InputError(
                f"{path} is damaged or cut short, and so is its spare copy. Restore it from a "
                "backup, or move it away and run the command again with all the source files. "
                "Nothing was changed."
            ) from None
    log.warning("%s is damaged or cut short. Its spare copy is whole and takes its place.", path)
    return replace(stored, recovered=True)


def about(path: Path) -> tuple[str, bool]:
    """The name of the series in `path` and `Stored.literal`, without reading its values."""
    try:
        said = parquet.about_of(pq.read_schema(path), path)
        return str(said["name"]), said.get("literal", True)
    except parquet.DAMAGE:
        stored = read(path)
        return stored.series.name, stored.literal


def _read(path: Path) -> Stored:
    table, about = parquet.read_table(path)
    columns, versioned = about["columns"], about["versioned"]
    revised, issued = (table[key].is_valid().to_numpy() for key in ("arrived", "issued"))

    def picked(rows: Bools, names: list[str]) -> dict[str, Floats | pd.DatetimeIndex]:
        # Not through `to_pandas`, whose UTC pandas takes for another zone than its own.
        arrays = {name: table[name].to_numpy()[rows] for name in names}
        return arrays | {k: pd.DatetimeIndex(arrays[k], tz="UTC") for k in _TIMES if k in arrays}

    standing = picked(~revised & ~issued, ["time", *columns])
    times = pd.DatetimeIndex(standing.pop("time"), name="time")
    series = LoadSeries(
        name=about["name"],
        frame=pd.DataFrame(standing, times),
        timezone=about["timezone"],
        step=Span.parse(about["step"]),
        labels=about["labels"],
        vintages=pd.DataFrame(picked(issued, versioned)) if versioned else None,
    )
    revisions = pd.DataFrame(picked(revised, ["time", "arrived", *columns]))
    return Stored(series, revisions, literal=about.get("literal", True))
