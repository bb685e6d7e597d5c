"""Delivery: bringing the user's file and SQL table up to date with the record of forecasts."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

import pandas as pd
import sqlalchemy as sa

from lagwise.atomic import atomic_path
from lagwise.config.addresses import redact
from lagwise.config.operations import TableConfig
from lagwise.config.project import Config
from lagwise.errors import Failure, LagwiseError, counted
from lagwise.forecasting.adjusted import DELIVERED, as_delivered
from lagwise.ingest.sources.database import address, cause, connect
from lagwise.outages import given_up, within
from lagwise.report.export import csv_text
from lagwise.store.adjustments import MAX_REASON
from lagwise.store.forecast_rows import (
    KEY,
    MARKS,
    NUMBERS,
    UPDATE,
    among,
    newest,
    numbers,
    typed,
    with_product,
)
from lagwise.store.forecasts import Due, ForecastStore
from lagwise.store.history import History
from lagwise.store.locks import file_lock
from lagwise.store.sources import protect_sources
from lagwise.store.totals import ended_series

TIMES = ["issued", "time"]
_FIRST_COLUMNS = {"series", *TIMES, *NUMBERS, "kind", "model_version", "fallback"}
"""The columns that every release has written. A table that lacks one is not Lagwise's."""
ANSWER_SECONDS = 30.0
"""For the file, and for each lock on the table; ten times as long for the table in all."""
Tell = Callable[[str], object]


def deliver(
    config: Config, tell: Tell, unstored: pd.DataFrame | None = None, timezone: str = "UTC"
) -> tuple[list[str], dict[str, Failure]]:
    """Deliver all that is in the outbox. Returns where that was written, and what failed.

    One failure does not keep it from the other destination. The rows of `unstored`, whose clock
    is that of `timezone`, go out as if they were on record.
    """
    places: list[str] = []
    failures: dict[str, Failure] = {}
    issuing, store = config.operations.forecast, ForecastStore.of(config)
    extra = [] if unstored is None or unstored.empty else [unstored]
    for key in issuing.destinations:
        try:
            with ExitStack() as stack:
                # Better a race with another run than no forecast, as when the workspace is full.
                with suppress(LagwiseError):
                    lock = store.outbox.folder / f"{key}.lock"
                    seconds = ANSWER_SECONDS * (3 if key == "file" else 11)
                    stack.enter_context(file_lock(lock, "another delivery", seconds))
                with suppress(LagwiseError), store.locked(ANSWER_SECONDS):
                    pass  # It finishes the commit of a job that was killed.
                waiting = store.outbox.read(key)
                if due := [*waiting, *(Due.of(rows, timezone, issuing) for rows in extra)]:
                    write = _deliver_file if key == "file" else _deliver_table
                    places += write(_Record(config, store, due, extra), tell)
                for one in waiting:
                    store.outbox.remove(one, key)
        except Exception as error:
            failures[config.key_of(key)] = Failure.of(error)
    return places, failures


class _Record:
    """What one delivery needs of the record."""

    def __init__(
        self, config: Config, store: ForecastStore, due: Sequence[Due], extra: list[pd.DataFrame]
    ) -> None:
        self.config, self.store, self.zone, self._extra = config, store, due[-1].timezone, extra
        self.due = pd.concat(one.keys for one in due)
        self.due["series"] = self.due["series"].map(store.names.present).astype("str")

    def current(self) -> list[str]:
        """The series that the project forecasts."""
        ended = ended_series(self.config)
        stored = History(self.store.project).names(tolerant=True)
        return [name for name in dict.fromkeys([*stored, *self.due["series"]]) if name not in ended]

    def read(self, read: Callable[..., pd.DataFrame]) -> pd.DataFrame:
        """Read between two commits, so that totals and their members are of one moment.

        Damaged files are passed over, since their series' own forecasts report them.
        """
        with ExitStack() as stack:
            with suppress(LagwiseError):
                stack.enter_context(self.store.locked(ANSWER_SECONDS))
            return typed(read(tolerant=True), *self._extra)


def _as_sent(rows: pd.DataFrame, config: Config) -> pd.DataFrame:
    rows = as_delivered(rows.sort_values(["series", *TIMES], ignore_index=True))
    levels = [name for name in numbers(rows) if name in NUMBERS or rows[name].notna().any()]
    return with_product(rows[["series", *TIMES, *levels, *MARKS, *DELIVERED]], config.product)


def _deliver_file(record: _Record, tell: Tell) -> list[str]:
    """Rewrite each file that a due forecast belongs in, with every series' newest one for it.

    Updates have a file of their own, beside that of the forecast which they follow.
    """
    pattern = str(record.config.operations.forecast.file)
    store, names = record.store, record.current()

    def path_of(start: pd.Timestamp, kind: str) -> str:
        local = start.tz_convert(record.zone)
        path = pattern.replace("{date}", f"{local:%Y-%m-%d}").replace("{time}", f"{local:%H%M}")
        return f".{UPDATE}.".join(path.rsplit(".", 1)) if kind == UPDATE else path

    def with_paths(rows: pd.DataFrame) -> pd.DataFrame:
        keys = rows[["start", "kind"]].drop_duplicates()
        return rows.merge(keys.assign(path=[*map(path_of, keys["start"], keys["kind"])]))

    if "{date}" in pattern or "{time}" in pattern:
        first = record.due["start"].min() - pd.Timedelta(days=1, hours=1)
        rows = record.read(partial(store.read, names, first=first))
    else:
        rows = record.read(partial(store.newest, names, ["series", "kind"]))
    kinds = record.due.merge(rows[KEY].drop_duplicates(), how="left")
    rows, due, written = newest(with_paths(rows), ["series", "path"]), with_paths(kinds), []
    for name, own in rows[rows["path"].isin(due["path"])].groupby("path"):
        path, table = Path(str(name)), _as_sent(own, record.config)
        table = table.assign(**{key: table[key].dt.tz_convert(record.zone) for key in TIMES})
        _write_file(table, path, record.config)
        mine = due[(due["path"] == name) & due["series"].isin(names)]
        shown = mine.loc[among(mine, own, ["series", "issued"]), "series"]
        if older := mine["series"].nunique() - shown.nunique():
            kept = counted(older, "forecast")
            tell(f"{path} keeps {kept} with a later issue time than this run's.")
        written += [str(path)] if len(shown) else []
    return written


def _write_file(table: pd.DataFrame, path: Path, config: Config) -> None:
    def write() -> None:
        protect_sources(config, [path], config.key_of("file"))
        # Once given up on, it must not land: the file may hold a newer forecast by then.
        with atomic_path(path, unless=given_up) as scratch:
            if path.suffix.lower() == ".csv":
                scratch.write_bytes(csv_text(table).encode())
            else:
                table.to_parquet(scratch, index=False)

    try:
        within(ANSWER_SECONDS, write, f"The disk of {path}")
    except OSError as error:
        raise LagwiseError(
            f"Cannot write {path}: {error.strerror}. Check {config.key_of('file')}."
        ) from error


def _deliver_table(record: _Record, tell: Tell) -> list[str]:
    config, due = record.config.operations.forecast.sql, record.due
    assert config
    span = {"first": due["start"].min(), "last": due["start"].max()}
    rows = record.read(partial(record.store.read, due["series"].unique(), **span))
    rows = newest(rows[among(rows, due, ["series", "issued"])], ["series", "issued"])
    rows = _as_sent(rows, record.config)
    name = f"the table {config.table!r} in {redact(config.url)}"
    url, target = address(config.url, name), _layout(config, rows)
    try:
        write = partial(_write_table, rows, url, target, record.store.names.renamed, tell)
        if len(rows):
            within(10 * ANSWER_SECONDS, write, f"The database of {name}")
    except sa.exc.SQLAlchemyError as error:
        raise LagwiseError(
            f"Cannot write to {name}: {cause(error, url)}. Check {record.config.key_of('sql')}."
        ) from None
    return [name]


def _write_table(
    rows: pd.DataFrame, url: sa.URL, target: sa.Table, renamed: dict[str, str], tell: Tell
) -> None:
    """Write `rows` in one transaction. Each forecast replaces its earlier version."""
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
        keys = rows[["series", "issued"]].drop_duplicates().to_dict("records")
        # Under its former name as well, it would be counted twice.
        keys += [
            k | {"series": old} for old, new in renamed.items() for k in keys if k["series"] == new
        ]
        connection.execute(earlier, keys)
        records = rows.astype(object).where(rows.notna(), None).to_dict("records")
        connection.execute(target.insert(), records)
        if not given_up():
            connection.commit()


def _layout(config: TableConfig, rows: pd.DataFrame) -> sa.Table:
    schema, _, name = config.table.rpartition(".")
    return sa.Table(
        name,
        sa.MetaData(schema=schema or None),
        sa.Column("series", sa.String(255), primary_key=True),
        *(sa.Column(key, sa.DateTime(timezone=True), primary_key=True) for key in TIMES),
        *(sa.Column(key, sa.Double) for key in numbers(rows)),
        *(sa.Column(key, sa.String(64 if key in _FIRST_COLUMNS else 255)) for key in MARKS),
        sa.Column("model_forecast", sa.Double),
        sa.Column("adjustment", sa.String(MAX_REASON)),
        *([sa.Column("product", sa.String(64))] if "product" in rows else []),
    )


def _make_or_widen(connection: sa.Connection, target: sa.Table) -> None:
    """Create the table, or add the columns that it lacks, such as a new quantile's."""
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
