"""Reading the result of an SQL query. Nothing is committed, and no message holds a secret."""

import re
from pathlib import Path
from urllib.parse import quote

import pandas as pd
import sqlalchemy as sa

from lagwise.config.data import Limits, SourceConfig, SqlConfig, redact
from lagwise.errors import InputError
from lagwise.ingest.sources import MEGABYTE, fill_in, too_large

_ROWS_AT_ONCE = 100_000


def query(sql: SqlConfig, config: SourceConfig, limits: Limits) -> tuple[str, pd.DataFrame]:
    """The query's name in messages, and its rows."""
    name = f"the query on {redact(sql.url)}"
    url = _address(sql.url, name)
    backend = url.get_backend_name()
    if backend == "sqlite" and not Path(url.database or "").is_file():
        raise InputError(f"{name}: no such database file. Check the path in sql.url.")
    options = {"connect_timeout": max(2, round(config.timeout))} if backend == "postgresql" else {}
    try:
        engine = sa.create_engine(url, poolclass=sa.NullPool, connect_args=options)
        with engine.connect() as connection:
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
    except ImportError as error:
        raise InputError(
            f"{name} needs the driver {error.name}. For PostgreSQL, install lagwise[postgres]."
        ) from None
    except sa.exc.SQLAlchemyError as error:
        cause = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
        for secret in (url.password, url.username, *url.query.values()):
            cause = cause.replace(str(secret), "***") if secret else cause
        raise InputError(f"{name} failed: {cause}. Check sql.url and sql.query.") from None
    if not parts:
        raise InputError(f"{name} gave no rows. Check sql.query.")
    return name, pd.concat(parts, ignore_index=True)


def _address(template: str, name: str) -> sa.URL:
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
