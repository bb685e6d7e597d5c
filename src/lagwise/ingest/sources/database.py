"""Reading the result of an SQL query. Nothing is committed, and no message holds a secret."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

import pandas as pd
import sqlalchemy as sa

from lagwise.config.addresses import fill_in, redact
from lagwise.config.data import Limits, SourceConfig, SqlConfig
from lagwise.errors import InputError, LagwiseError
from lagwise.ingest.sources.limits import MEGABYTE, too_large
from lagwise.outages import is_outage, retried

_ROWS_AT_ONCE = 100_000


def query(sql: SqlConfig, config: SourceConfig, limits: Limits) -> tuple[str, pd.DataFrame]:
    """The query's name in messages, and its rows."""
    name = f"the query on {redact(sql.url)}"
    url = address(sql.url, name)
    backend = url.get_backend_name()
    if backend == "sqlite" and not Path(url.database or "").is_file():
        raise InputError(f"{name}: no such database file. Check the path in sql.url.")
    try:
        with connect(url, config.timeout) as connection:
            if backend == "sqlite":
                connection.exec_driver_sql("PRAGMA query_only = ON")
            elif backend == "postgresql":
                connection.exec_driver_sql("SET TRANSACTION READ ONLY")
            plain = connection.execution_options(no_parameters=True, stream_results=True)
            result = plain.exec_driver_sql(sql.query)
            parts, size = [], 0
            for rows in result.partitions(_ROWS_AT_ONCE):
                parts.append(pd.DataFrame(rows, columns=list(result.keys())))
                size += parts[-1].memory_usage(deep=True).sum()
                if size > limits.unpacked_mb * MEGABYTE:
                    raise too_large(name, "unpacked_mb", limits)
    except sa.exc.SQLAlchemyError as error:
        if is_outage(error):
            raise LagwiseError(
                f"{name} failed: {cause(error, url)}. Run again once the database answers."
            ) from None
        raise InputError(
            f"{name} failed: {cause(error, url)}. Check sql.url and sql.query."
        ) from None
    if not parts:
        raise InputError(f"{name} gave no rows. Check sql.query.")
    return name, pd.concat(parts, ignore_index=True)


@contextmanager
def connect(url: sa.URL, timeout: float) -> Iterator[sa.Connection]:
    """One connection, closed afterwards. What is not committed is rolled back."""
    postgres = url.get_backend_name() == "postgresql"
    options = {"connect_timeout": max(2, round(timeout))} if postgres else {}
    try:
        engine = sa.create_engine(url, poolclass=sa.NullPool, connect_args=options)
    except ImportError as error:
        raise InputError(
            f"The database needs {error.name}. For PostgreSQL, install lagwise[postgres]."
        ) from None
    with retried(engine.connect, f"The database at {url.host}") as connection:
        yield connection


def cause(error: sa.exc.SQLAlchemyError, url: sa.URL) -> str:
    """The first line of the database's complaint, without the credentials in `url`."""
    text = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
    for secret in filter(None, (url.password, url.username, *url.query.values())):
        text = re.sub(rf"(?<!\w){re.escape(str(secret))}(?!\w)", "***", text)
    return text


def address(template: str, name: str) -> sa.URL:
    """The URL with its variables filled in. `name` stands for it in messages."""
    # A password from the environment may hold characters that mean something in a URL.
    escaped = re.sub(r"(?<=:)\$\{\w+\}(?=@)", lambda m: quote(fill_in(m[0]), safe=""), template)
    text = re.sub(r"^postgres(ql)?://", "postgresql+psycopg2://", fill_in(escaped))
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
