"""Keeps a search's finished trials in an Optuna database, for one process at a time.

A trial is written once, when it has ended, in one transaction. So a kill leaves none half
written and none RUNNING. The locks die with the process that holds them.
"""

import hashlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import optuna
import sqlalchemy
from filelock import FileLock
from optuna.exceptions import StorageInternalError
from optuna.samplers import BaseSampler
from optuna.storages import BaseStorage, RDBStorage
from sqlalchemy.engine import URL
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from lagwise.atomic import atomic_path
from lagwise.config.addresses import redact, scrub, with_driver
from lagwise.errors import InputError, LagwiseError
from lagwise.formats import check_format
from lagwise.logs import quiet

FORMAT_VERSION = 1
_SQLITE_WAIT_SECONDS = 120


def create_study(
    *,
    sampler: BaseSampler | None = None,
    storage: BaseStorage | None = None,
    name: str | None = None,
) -> optuna.Study:
    """`optuna.create_study` without its log lines; other threads' studies log as before."""
    modules = ("storages._in_memory", "storages._rdb.storage", "study.study")
    with quiet(*(f"optuna.{module}" for module in modules)):
        return optuna.create_study(
            sampler=sampler, storage=storage, study_name=name, load_if_exists=True
        )


@contextmanager
def open_study(
    storage: str | None, name: str | None, settings: dict[str, Any]
) -> Iterator[optuna.Study]:
    """The stored study `name`, locked until the block ends; in memory if there is no storage.

    `settings` describe the search. A study begun under other settings is refused.
    """
    if storage is None:
        yield create_study(name=name)
        return
    url = _parse(storage)
    try:
        with ExitStack() as stack:
            if name is not None:
                stack.enter_context(_lock(url, f"study {name}"))
            with _lock(url, "tables"):
                sqlite = url.get_backend_name() == "sqlite"
                if sqlite:
                    _create_whole(Path(str(url.database)))
                options = {"connect_args": {"timeout": _SQLITE_WAIT_SECONDS}} if sqlite else None
                database = RDBStorage(url.render_as_string(hide_password=False), options)
            stack.callback(database.engine.dispose)
            stack.callback(database.remove_session)
            study = create_study(storage=database, name=name)
            _claim(study, settings)
            yield study
    except (SQLAlchemyError, StorageInternalError) as error:
        cause = getattr(error.__cause__, "orig", None) or getattr(error, "orig", error)
        reason = scrub(str(cause).strip().splitlines()[0], storage)
        raise LagwiseError(
            f"The search's storage {redact(storage)} failed: {reason}. Finished trials are "
            "kept; run the command again once the storage works."
        ) from error


def _create_whole(path: Path) -> None:
    """SQLite commits each CREATE alone, and Optuna never adds an index that a kill left out."""
    if not path.exists():
        with atomic_path(path) as scratch:
            RDBStorage(
                URL.create("sqlite", database=str(scratch)).render_as_string()
            ).engine.dispose()


def _parse(storage: str) -> URL:
    examples = "Give one such as sqlite:///studies.db or postgresql://user@host/database."
    try:
        url = sqlalchemy.make_url(with_driver(storage))
    except (ArgumentError, ValueError) as error:
        raise InputError(f"The search's storage is not a database URL. {examples}") from error
    backend = url.get_backend_name()
    if backend == "sqlite" and url.database not in (None, "", ":memory:"):
        return url
    if backend != "postgresql":
        raise InputError(f"The search's storage is no SQLite file or PostgreSQL. {examples}")
    try:
        sqlalchemy.create_engine(url)
    except ImportError as error:
        raise InputError(
            f'PostgreSQL needs the {error.name} package. Install it: pip install ".[postgres]"'
        ) from error
    return url


@contextmanager
def _lock(url: URL, what: str) -> Iterator[None]:
    digest = hashlib.sha256(f"lagwise {what}".encode()).digest()[:8]
    if url.get_backend_name() == "sqlite":
        folder = Path(f"{url.database}.locks")
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / digest.hex()):
            yield
        return
    engine = sqlalchemy.create_engine(
        url, poolclass=sqlalchemy.NullPool, isolation_level="AUTOCOMMIT"
    )
    with engine.connect() as connection:  # Closing the connection frees the lock.
        key = int.from_bytes(digest, signed=True)
        connection.execute(sqlalchemy.text("SELECT pg_advisory_lock(:key)"), {"key": key})
        yield


def _claim(study: optuna.Study, settings: dict[str, Any]) -> None:
    stamp = {"format": FORMAT_VERSION, **settings}
    stored = study.user_attrs.get("lagwise")
    if stored is None and not study.get_trials(deepcopy=False):
        study.set_user_attr("lagwise", stamp)
    elif stored != stamp:
        check_format((stored or stamp)["format"], f"The study {study.study_name!r}", FORMAT_VERSION)
        raise InputError(
            f"The study {study.study_name!r} holds a search with other settings. "
            "Give this one another name."
        )
