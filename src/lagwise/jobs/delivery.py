"""Writing forecasts to the file and the SQL table that the user names."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import sqlalchemy as sa

from lagwise.atomic import atomic_path
from lagwise.config.addresses import redact
from lagwise.config.operations import IssueConfig, TableConfig
from lagwise.errors import Failure, LagwiseError
from lagwise.ingest.sources.database import address, cause, connect
from lagwise.report.tables import write_csv
from lagwise.store.forecasts import MARKS, NUMBERS, numbers

TIMES = ["issued", "time"]
COLUMNS = ["series", *TIMES, *NUMBERS, *MARKS]
"""Those of every delivery; `forecast.quantiles` adds more."""
CONNECT_SECONDS = 10


def deliver(table: pd.DataFrame, config: IssueConfig) -> tuple[list[str], dict[str, Failure]]:
    """Where `table` was written, and what failed. One failure does not keep it from the other."""
    places: list[str] = []
    failures: dict[str, Failure] = {}
    for key, target, write in (
        ("file", config.file, _write_file),
        ("sql", config.sql, _write_table),
    ):
        if target and len(table):
            try:
                places.append(write(table[["series", *TIMES, *numbers(table), *MARKS]], config))
            except LagwiseError as error:
                failures[f"operations.forecast.{key}"] = Failure.of(error)
    return places, failures


def _write_file(table: pd.DataFrame, config: IssueConfig) -> str:
    start = table.groupby("series")["time"].min().max()
    name = str(config.file).replace("{date}", f"{start:%Y-%m-%d}")
    path = Path(name.replace("{time}", f"{start:%H%M}"))
    try:
        if path.suffix.lower() == ".csv":
            write_csv(table, path)
        else:
            with atomic_path(path) as scratch:
                table.to_parquet(scratch, index=False)
    except OSError as error:
        raise LagwiseError(
            f"Cannot write {path}: {error.strerror}. Check operations.forecast.file."
        ) from error
    return str(path)


def _write_table(table: pd.DataFrame, config: IssueConfig) -> str:
    """One transaction, in which each forecast takes the place of its earlier self."""
    assert config.sql
    name = f"the table {config.sql.table!r} in {redact(config.sql.url)}"
    url, target = address(config.sql.url, name), _layout(config.sql, numbers(table))
    rows = table.assign(**{key: table[key].dt.tz_convert("UTC") for key in TIMES})
    try:
        with connect(url, CONNECT_SECONDS) as connection, connection.begin():
            target.create(connection, checkfirst=True)
            _add_columns(connection, target)
            earlier = target.delete().where(
                target.c.series == sa.bindparam("series"), target.c.issued == sa.bindparam("issued")
            )
            connection.execute(
                earlier, list(_records(rows[["series", "issued"]].drop_duplicates()))
            )
            connection.execute(target.insert(), list(_records(rows)))
    except sa.exc.SQLAlchemyError as error:
        raise LagwiseError(
            f"Cannot write to {name}: {cause(error, url)}. Check operations.forecast.sql."
        ) from None
    return name


def _layout(config: TableConfig, values: list[str]) -> sa.Table:
    schema, _, name = config.table.rpartition(".")
    return sa.Table(
        name,
        sa.MetaData(schema=schema or None),
        sa.Column("series", sa.String(255), primary_key=True),
        *(sa.Column(key, sa.DateTime(timezone=True), primary_key=True) for key in TIMES),
        *(sa.Column(key, sa.Double) for key in values),
        *(sa.Column(key, sa.String(64)) for key in MARKS),
    )


def _add_columns(connection: sa.Connection, target: sa.Table) -> None:
    """Widen a table that was made before a quantile was asked for."""
    found = sa.inspect(connection).get_columns(target.name, target.schema)
    present = {column["name"].lower() for column in found}
    table = connection.dialect.identifier_preparer.format_table(target)
    # A table that lacks other columns is not Lagwise's, and is left as it is.
    if present >= set(COLUMNS):
        for column in target.columns:
            if column.name not in present:
                added = sa.schema.CreateColumn(column).compile(connection)
                connection.exec_driver_sql(f"ALTER TABLE {table} ADD {added}")


def _records(rows: pd.DataFrame) -> Iterator[dict[str, object]]:
    for row in rows.to_dict("records"):
        yield {key: None if pd.isna(value) else value for key, value in row.items()}
