"""The Parquet file of one series' log.

Each row has the `arrived` of its ingest. A row with `ingest` describes that ingest, in JSON. A row
with `issued` is one version of the covariates. Any other gives values, or is `withdrawn` load.
Each file has a twin, `.spare`, that stands in if the disk damages it.
"""

import json
from dataclasses import asdict, replace
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from lagwise.clock.grid import Span
from lagwise.store import parquet
from lagwise.store.history_log import Ingest, Log
from lagwise.store.migrations import history as migrations
from lagwise.store.provenance import Source


def write(path: Path, log: Log, *, spare: bool = True) -> None:
    ingests = [json.dumps(vars(one)) for one in log.ingests]
    parts = [parquet.as_table(rows) for rows in (log.values, log.vintages) if rows is not None]
    parts.append(pa.table({"arrived": [one.arrived for one in log.ingests], "ingest": ingests}))
    about = {
        "name": log.name,
        "timezone": log.timezone,
        "step": str(log.step),
        "columns": list(log.values),
        "labels": log.labels,
        "versioned": None if log.vintages is None else list(log.vintages),
        "source": log.source and asdict(log.source),
        "replaces": log.replaces,
    }
    parquet.write(
        path,
        pa.concat_tables(parts, promote_options="permissive"),
        about,
        spare=spare,
        use_dictionary=["arrived"],
        column_encoding={"time": "DELTA_BINARY_PACKED"},
        write_statistics=False,
    )


def read(path: Path) -> Log:
    mend = "run the command again with all the source files. Nothing was changed"
    log, recovered = parquet.read_or_spare(path, _read, mend)
    return replace(log, recovered=recovered)


def series_name(path: Path) -> str:
    """Read the name of the series in `path`, without its values."""
    try:
        return str(parquet.about_of(pq.read_schema(path), path)["name"])
    except parquet.DAMAGE:
        return read(path).name


def _read(path: Path) -> Log:
    table, about = parquet.read_table(path)
    if about["format_version"] < 3:
        return migrations.history(table, about)
    values, vintages = table.filter(table["ingest"].is_null()), None
    if about["versioned"]:
        vintages = parquet.as_frame(values.filter(values["issued"].is_valid()), about["versioned"])
        values = values.filter(values["issued"].is_null())
    return Log(
        name=about["name"],
        timezone=about["timezone"],
        step=Span.parse(about["step"]),
        labels=about["labels"],
        ingests=[Ingest(**json.loads(text)) for text in table["ingest"].drop_null().to_pylist()],
        values=parquet.as_frame(values, about["columns"]),
        vintages=vintages,
        source=about["source"] and Source(**about["source"]),
        replaces=about["replaces"],
    )
