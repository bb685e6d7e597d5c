"""Writing forecasts to the file and the SQL table that the user names."""

import io
import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

import pandas as pd
import sqlalchemy as sa

from lagwise.atomic import atomic_path
from lagwise.config.addresses import redact
from lagwise.config.operations import IssueConfig, TableConfig
from lagwise.errors import Failure, LagwiseError, counted
from lagwise.forecasting.adjusted import DELIVERED, as_delivered
from lagwise.ingest.sources.database import address, cause, connect
from lagwise.outages import given_up, within
from lagwise.report.tables import csv_text
from lagwise.store.adjustments import MAX_REASON
from lagwise.store.forecasts import MARKS, NUMBERS, numbers
from lagwise.store.locks import turn
from lagwise.store.workspace import Workspace, slug

TIMES = ["issued", "time"]
COLUMNS = ["series", *TIMES, *NUMBERS, *MARKS, *DELIVERED]
"""Those of every delivery; `forecast.quantiles` adds more."""
_FIRST_COLUMNS = {"series", *TIMES, *NUMBERS, "kind", "model_version", "fallback"}
"""Those that every release has written. A table that lacks one is not Lagwise's."""
ANSWER_SECONDS = 30.0
"""For the file, and for each lock on the table; ten times as long for the table in all."""
Tell = Callable[[str], object]
log = logging.getLogger(__name__)


def deliver(
    table: pd.DataFrame, config: IssueConfig, tell: Tell = log.warning, *, again: bool = False
) -> tuple[list[str], dict[str, Failure]]:
    """Where `table` was written, and what failed. One failure does not keep it from the other.

    A forecast that goes out `again` leaves the file's other series as they are.
    """
    places: list[str] = []
    failures: dict[str, Failure] = {}
    for key, target, write in (
        ("file", config.file, partial(_deliver_file, again=again)),
        ("sql", config.sql, _deliver_table),
    ):
        if target and len(table):
            try:
                columns = ["series", *TIMES, *numbers(table), *MARKS, *DELIVERED]
                places += write(as_delivered(table)[columns], config, tell)
            except Exception as error:
                failures[f"operations.forecast.{key}"] = Failure.of(error)
    return places, failures


def _deliver_file(
    table: pd.DataFrame, config: IssueConfig, tell: Tell, *, again: bool
) -> list[str]:
    start = table.groupby("series")["time"].min().max()
    name = str(config.file).replace("{date}", f"{start:%Y-%m-%d}")
    path = Path(name.replace("{time}", f"{start:%H%M}"))
    try:
        with ExitStack() as stack:
            # Better a race with another run than no forecast, as when the workspace is full.
            with suppress(LagwiseError):
                lock = Workspace.current().root / "running" / f"{slug(str(config.file))}.lock"
                stack.enter_context(turn(lock, "another delivery", seconds=2 * ANSWER_SECONDS))
            older = _write_file(table, path, again)
    except OSError as error:
        raise LagwiseError(
            f"Cannot write {path}: {error.strerror}. Check operations.forecast.file."
        ) from error
    if older:
        tell(f"{path} keeps {counted(older, 'forecast')} with a later issue time than this run's.")
    return [str(path)] if older < table["series"].nunique() else []


def _write_file(table: pd.DataFrame, path: Path, again: bool) -> int:
    """Each series' newest forecast wins. Returns how many of `table`'s have lost."""
    in_text = path.suffix.lower() == ".csv"
    new = _cells(io.StringIO(csv_text(table))) if in_text else table.reset_index(drop=True)
    old = within(ANSWER_SECONDS, partial(_read_file, path, in_text), f"The disk of {path}")
    kept = new.iloc[:0] if old is None else _newer(old, new, again)
    lost = new["series"].isin(kept["series"])
    if not lost.all():
        rows = pd.concat([new[~lost], kept], ignore_index=True) if len(kept) else new
        plain = partial(rows.to_csv, lineterminator="\n")
        write = partial(plain if in_text else rows.to_parquet, index=False)
        within(ANSWER_SECONDS, partial(_replace, path, write), f"The disk of {path}")
    return int(new.loc[lost, "series"].nunique())


def _replace(path: Path, write: Callable[[Path], object]) -> None:
    # Once given up on, it must not land: the file may hold a newer forecast by then.
    with atomic_path(path, unless=given_up) as scratch:
        write(scratch)


def _cells(source: Path | io.StringIO) -> pd.DataFrame:
    return pd.read_csv(source, dtype=str, keep_default_na=False)


def _read_file(path: Path, in_text: bool) -> pd.DataFrame | None:
    with suppress(OSError, ValueError):  # What cannot be read holds no forecast.
        if path.is_file():
            rows = _cells(path) if in_text else pd.read_parquet(path)
            return rows if set(rows) >= _FIRST_COLUMNS else None
    return None


def _newer(old: pd.DataFrame, new: pd.DataFrame, again: bool) -> pd.DataFrame:
    """The rows of `old` that were issued later; for a series that `new` lacks, no earlier."""
    theirs, own = (
        pd.to_datetime(rows["issued"], utc=True, format="ISO8601", errors="coerce")
        for rows in (old, new)
    )
    rival = own.groupby(new["series"]).max().reindex(old["series"]).set_axis(old.index)
    newer = (theirs > rival) | (rival.isna() & (theirs >= own.max()))
    # An issue time that is yet to come, given by mistake, must not block the file until then.
    return old[(newer & (theirs <= pd.Timestamp.now("UTC"))) | (rival.isna() & again)]


def _deliver_table(table: pd.DataFrame, config: IssueConfig, tell: Tell) -> list[str]:
    assert config.sql
    name = f"the table {config.sql.table!r} in {redact(config.sql.url)}"
    url, target = address(config.sql.url, name), _layout(config.sql, numbers(table))
    rows = table.assign(**{key: table[key].dt.tz_convert("UTC") for key in TIMES})
    try:
        write = partial(_write_table, rows, url, target, tell)
        within(10 * ANSWER_SECONDS, write, f"The database of {name}")
    except sa.exc.SQLAlchemyError as error:
        raise LagwiseError(
            f"Cannot write to {name}: {cause(error, url)}. Check operations.forecast.sql."
        ) from None
    return [name]


def _write_table(rows: pd.DataFrame, url: sa.URL, target: sa.Table, tell: Tell) -> None:
    """One transaction, in which each forecast takes the place of its earlier self."""
    with connect(url, ANSWER_SECONDS, 10 * ANSWER_SECONDS) as connection:
        try:
            _make_or_widen(connection, target)
        except sa.exc.DBAPIError as error:
            # Another run made it first, or the login may write rows but not change the table.
            connection.rollback()
            lacking = _lacking(connection, target)
            if lacking is None:
                raise
            if names := [column.name for column in lacking]:
                why = cause(error, url)
                tell(f"The table {target.name!r} lacks {', '.join(names)}: {why}. Add them.")
                rows = rows.drop(columns=names)
        earlier = target.delete().where(
            target.c.series == sa.bindparam("series"), target.c.issued == sa.bindparam("issued")
        )
        connection.execute(earlier, list(_records(rows[["series", "issued"]].drop_duplicates())))
        connection.execute(target.insert(), list(_records(rows)))
        if not given_up():
            connection.commit()


def _layout(config: TableConfig, values: list[str]) -> sa.Table:
    schema, _, name = config.table.rpartition(".")
    return sa.Table(
        name,
        sa.MetaData(schema=schema or None),
        sa.Column("series", sa.String(255), primary_key=True),
        *(sa.Column(key, sa.DateTime(timezone=True), primary_key=True) for key in TIMES),
        *(sa.Column(key, sa.Double) for key in values),
        *(sa.Column(key, sa.String(64 if key in _FIRST_COLUMNS else 255)) for key in MARKS),
        sa.Column("model_forecast", sa.Double),
        sa.Column("adjustment", sa.String(MAX_REASON)),
    )


def _make_or_widen(connection: sa.Connection, target: sa.Table) -> None:
    """A table may be from an earlier release, or from before a quantile was asked for."""
    target.create(connection, checkfirst=True)
    table = connection.dialect.identifier_preparer.format_table(target)
    for column in _lacking(connection, target) or ():
        added = sa.schema.CreateColumn(column).compile(connection)
        connection.exec_driver_sql(f"ALTER TABLE {table} ADD {added}")
    connection.commit()


def _lacking(connection: sa.Connection, target: sa.Table) -> list[sa.Column[object]] | None:
    """The columns to add; None if there is no such table of Lagwise's."""
    present = set()
    with suppress(sa.exc.NoSuchTableError):
        found = sa.inspect(connection).get_columns(target.name, target.schema)
        present = {column["name"].lower() for column in found}
    lacking = [column for column in target.columns if column.name not in present]
    return lacking if present >= _FIRST_COLUMNS else None


def _records(rows: pd.DataFrame) -> Iterator[dict[str, object]]:
    for row in rows.to_dict("records"):
        yield {key: None if pd.isna(value) else value for key, value in row.items()}
