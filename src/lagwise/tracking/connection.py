"""Reaching MLflow: a server, or the workspace's own database.

This package imports MLflow on first use: it takes seconds, and most workers never need it.
"""

import logging
import os
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import FileLock

from lagwise.atomic import write_file
from lagwise.config.addresses import redact, scrub
from lagwise.errors import LagwiseError, Result
from lagwise.outages import NoAnswerError, given_up, retried, within
from lagwise.store import services
from lagwise.store.workspace import slug

if TYPE_CHECKING:
    from mlflow import MlflowClient

# MLflow logs a traceback for each database error that it then raises, and `connected` tells.
logging.getLogger("mlflow.store.db.utils").addFilter(lambda record: not record.exc_info)


class TrackingError(LagwiseError):
    """MLflow could not be reached, or could not store something."""


@contextmanager
def connected() -> Iterator["MlflowClient"]:
    """A client. What MLflow raises within, once its retries are spent, is a `TrackingError`."""
    from mlflow.exceptions import MlflowException
    from sqlalchemy.exc import SQLAlchemyError

    uri = services.tracking_uri()
    try:
        yield _reached(uri)
    except (MlflowException, SQLAlchemyError, sqlite3.Error, OSError) as error:
        reason = _reason(error, uri)
        mend = "Run the command again once MLflow works"
        if "disk is full" in reason or "No space left" in reason:
            mend = "Free some space and run the command again"
        elif isinstance(error, MlflowException) and error.error_code == "UNAUTHENTICATED":
            reason = "it refused the login"
            mend = (
                "Run the command in that server's workspace, or set MLFLOW_TRACKING_USERNAME and "
                "MLFLOW_TRACKING_PASSWORD"
            )
        # Not chained: the messages below it may quote a password.
        raise TrackingError(
            f"MLflow at {redact(uri)} failed: {reason}. What was stored is intact. {mend}."
        ) from None


def in_time(seconds: float, call: Callable[[], Result]) -> Result:
    """The result of `call`, which asks MLflow; a `TrackingError` if that takes over `seconds`."""
    try:
        return within(seconds, call, f"MLflow at {redact(services.tracking_uri())}")
    except NoAnswerError as error:
        raise TrackingError(str(error)) from None


def warm_up() -> None:
    """Open the workspace's database ahead of need. A fault in it is met again, and told, later."""
    if not os.environ.get("MLFLOW_TRACKING_URI"):
        with suppress(TrackingError), connected():
            pass


def if_found(get: Callable[..., Result], *key: Any) -> Result | None:
    """What the client's `get` gives, or None if MLflow answers that there is no such thing."""
    from mlflow.exceptions import MlflowException

    try:
        return get(*key)
    except MlflowException as error:
        unknown = error.error_code == "INVALID_PARAMETER_VALUE" and "not found" in error.message
        if unknown or error.error_code == "RESOURCE_DOES_NOT_EXIST":
            return None
        raise


def experiment_id(client: "MlflowClient", project: str) -> str:
    """The project's experiment, made or restored if need be."""
    from mlflow.exceptions import MlflowException

    found = client.get_experiment_by_name(project)
    if found is None:
        served = services.tracking_uri().startswith(("http", "databricks"))
        folder = None if served else (services.mlflow_artifacts() / slug(project)).as_uri()
        # Without the tag, MLflow's dashboard opens on its views for language models.
        tags = {"mlflow.experimentKind": "custom_model_development"}
        try:
            return client.create_experiment(project, folder, tags)
        except MlflowException:
            if (found := client.get_experiment_by_name(project)) is None:
                raise
    if found.lifecycle_stage == "deleted":
        client.restore_experiment(found.experiment_id)
    return str(found.experiment_id)


def prepare_database() -> None:
    """Make the workspace's database, whole or not at all, or follow a workspace that has moved."""
    database = services.mlflow_database()
    with _first_use():
        if not database.exists():
            _create(database)
        _follow_move(database)


def _reached(uri: str) -> "MlflowClient":
    if given_up():
        raise TrackingError("MLflow took too long.")
    try:
        if uri.startswith("postgresql"):
            # MLflow itself waits 100 s for a first connection, and not at all for a later one.
            retried(_probe(uri).connect, "MLflow's database").close()
        return _client(uri)
    except ImportError as error:
        mend = f"needs {error.name}. For PostgreSQL, install lagwise[postgres]"
    except ValueError:
        mend = "is not a valid URL. Check MLFLOW_TRACKING_URI"
    raise TrackingError(f"MLflow at {redact(uri)} {mend}.")


@cache
def _client(uri: str) -> "MlflowClient":
    from mlflow import MlflowClient

    if uri == services.sqlite_url(services.mlflow_database()):
        prepare_database()
    elif uri.startswith(("postgresql", "mysql", "sqlite")):
        with _first_use():
            return MlflowClient(uri, uri)
    elif "@" in uri:  # MLflow would print each run's link with the password in it.
        os.environ["MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT"] = "true"
    return MlflowClient(uri, uri)


@cache
def _probe(uri: str) -> Any:
    import sqlalchemy

    options = (
        {"connect_timeout": 10} if "psycopg" in sqlalchemy.make_url(uri).get_driver_name() else {}
    )
    return sqlalchemy.create_engine(uri, pool_pre_ping=True, connect_args=options)


def _first_use() -> FileLock:
    """MLflow makes its tables on first use of a database, so processes take turns."""
    return FileLock(services.mlflow_database().with_suffix(".lock"))


def _create(database: Path) -> None:
    from mlflow import MlflowClient

    scratch = database.with_suffix(".new")
    for leftover in (
        *database.parent.glob(f"{scratch.name}*"),
        *database.parent.glob("mlflow.db-*"),
    ):
        leftover.unlink()
    # MLflow keeps open a database that it has made, so the workspace gets a copy.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        MlflowClient(services.sqlite_url(made := Path(folder, database.name)))
        with closing(sqlite3.connect(made)) as source, closing(sqlite3.connect(scratch)) as copy:
            source.backup(copy)
            copy.execute("PRAGMA journal_mode = WAL")  # The dashboard then blocks no writer.
    scratch.replace(database)


def _follow_move(database: Path) -> None:
    """MLflow stores each artifact's absolute path, and has no call that changes one.

    So the database is dumped and restored with the new path, whatever its tables are.
    """
    note = database.with_suffix(".artifacts")
    new = f"{services.mlflow_artifacts().as_uri()}/"
    old = note.read_text(encoding="utf-8") if note.exists() else None
    if old == new:
        return
    if old:
        with (
            closing(sqlite3.connect(database, timeout=60)) as own,
            closing(sqlite3.connect("", isolation_level=None)) as restored,
        ):
            for statement in own.iterdump():
                restored.execute(statement.replace(old, new))
            restored.backup(own)  # In one transaction.
    write_file(note, new)


def _reason(error: Exception, uri: str) -> str:
    text = str(error).strip() or type(error).__name__
    if "Max retries exceeded" in text or "timeout exception" in text:
        return "no answer after several tries"
    return scrub(text, uri).splitlines()[0][:300].rstrip(".")
