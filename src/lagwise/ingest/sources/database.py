"""Reading the result of an SQL query. Nothing is committed, and no message holds a secret."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from urllib.parse import quote

import pandas as pd
import sqlalchemy as sa

from lagwise.config.addresses import fill_in, redact, scrub, with_driver
from lagwise.config.data import SqlConfig
from lagwise.errors import InputError, LagwiseError
from lagwise.ingest.findings import Reader
from lagwise.outages import is_busy, is_outage, retried, within

_ROWS_AT_ONCE = 100_000
_READ_ONLY = {"sqlite": "PRAGMA query_only = ON", "postgresql": "SET TRANSACTION READ ONLY"}


def query(sql: SqlConfig, reader: Reader) -> tuple[str, pd.DataFrame]:
    """Run the query, read-only. Returns its name in messages, and its rows."""
    name = f"the query on {redact(sql.url)}"
    url = address(sql.url, name)
    try:
        read = partial(_read, sql.query, url, name, reader)
        parts = within(reader.config.longest_wait, read, f"The query on {redact(sql.url)}")
    except sa.exc.SQLAlchemyError as error:
        failed = f"{name} failed: {cause(error, url)}."
        if is_outage(error) or is_busy(error):
            raise LagwiseError(f"{failed} Run again once the database answers.") from None
        raise InputError(f"{failed} Check sql.url and sql.query.") from None
    if not parts:
        raise InputError(f"{name} gave no rows. Check sql.query.")
    return name, pd.concat(parts, ignore_index=True)


def _read(text: str, url: sa.URL, name: str, reader: Reader) -> list[pd.DataFrame]:
    backend, parts = url.get_backend_name(), []
    if backend == "sqlite" and not Path(url.database or "").is_file():
        raise InputError(f"{name}: no such database file. Check the path in sql.url.")
    with connect(url, reader.config.timeout, reader.config.longest_wait) as connection:
        if backend in _READ_ONLY:
            connection.exec_driver_sql(_READ_ONLY[backend])
        plain = connection.execution_options(no_parameters=True, stream_results=True)
        for rows in (result := plain.exec_driver_sql(text)).partitions(_ROWS_AT_ONCE):
            parts.append(pd.DataFrame(rows, columns=list(result.keys())))
            reader.count("unpacked_mb", parts[-1].memory_usage(deep=True).sum(), name)
    return parts


@contextmanager
def connect(url: sa.URL, timeout: float, longest: float) -> Iterator[sa.Connection]:
    """One connection, closed afterwards. What is not committed is rolled back.

    It waits `timeout` seconds for the server or a lock, and `longest` for a statement. So the
    server, too, lets go of work that nobody waits for any more.
    """
    options = {
        "postgresql": {"connect_timeout": max(2, round(timeout))},
        "sqlite": {"timeout": timeout},
    }.get(url.get_backend_name(), {})
    try:
        engine = sa.create_engine(url, poolclass=sa.NullPool, connect_args=options)
    except ImportError as error:
        raise InputError(
            f"The database needs {error.name}. For PostgreSQL, install lagwise[postgres]."
        ) from None

    def limit(connection: sa.Connection) -> None:
        # For each transaction, since a pooler such as PgBouncer shares its sessions.
        for key, seconds in (("lock_timeout", timeout), ("statement_timeout", longest)):
            milliseconds = math.ceil(min(1000 * seconds, 2**31 - 1))
            connection.exec_driver_sql(f"SET LOCAL {key} = {milliseconds}")

    if url.get_backend_name() == "postgresql":
        sa.event.listen(engine, "begin", limit)
    with retried(engine.connect, f"The database at {url.host}") as connection:
        yield connection


def cause(error: sa.exc.SQLAlchemyError, url: sa.URL) -> str:
    """The first line of the database's complaint, without the credentials in `url`."""
    text = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
    return scrub(text, url.render_as_string(hide_password=False))


def address(template: str, name: str) -> sa.URL:
    """The URL with its variables filled in. `name` stands for it in messages."""
    # A password from the environment may hold characters that mean something in a URL.
    escaped = re.sub(r"(?<=:)\$\{\w+\}(?=@)", lambda m: quote(fill_in(m[0]), safe=""), template)
    text = with_driver(fill_in(escaped))
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        url = None
    if url is None or "@" in (url.host or ""):
        raise InputError(
            f"{name if '://' in template else 'sql.url'}: not a database URL. "
            "Write it like postgresql://user:${PASSWORD}@host/database."
        )
    return url
