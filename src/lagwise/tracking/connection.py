"""Reaching MLflow: a server, or the workspace's own database."""

import hashlib
import logging
import os
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import cache
from pathlib import Path

import sqlalchemy
from filelock import FileLock
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException
from mlflow.store.db.utils import _initialize_tables
from sqlalchemy.exc import SQLAlchemyError

from lagwise.atomic import write_file
from lagwise.config.addresses import redact, scrub
from lagwise.errors import LagwiseError
from lagwise.outages import NoAnswerError, Result, given_up, retried, within
from lagwise.store import services
from lagwise.store.workspace import slug

_PATH_COLUMNS = {
    "experiments": ("artifact_location",),
    "runs": ("artifact_uri",),
    "model_versions": ("source", "storage_location"),
}
# MLflow logs a traceback for each database error that it then raises, and `connected` tells.
logging.getLogger("mlflow.store.db.utils").addFilter(lambda record: not record.exc_info)


class TrackingError(LagwiseError):
    """MLflow could not be reached, or could not store something."""


@contextmanager
def connected() -> Iterator[MlflowClient]:
    """A client. What MLflow raises within, once its retries are spent, is a `TrackingError`."""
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


def allowing(addresses: Sequence[str]) -> dict[str, str]:
    """For a server whose dashboard is opened at `addresses`, unless the user has set these."""
    from mlflow.server.security_utils import get_default_allowed_hosts  # It loads the server.

    hosts = [*get_default_allowed_hosts(), *(each.partition("://")[2] for each in addresses)]
    lists = {"MLFLOW_SERVER_CORS_ALLOWED_ORIGINS": addresses, "MLFLOW_SERVER_ALLOWED_HOSTS": hosts}
    return {name: os.environ.get(name, ",".join(values)) for name, values in lists.items()}


def is_missing(error: MlflowException) -> bool:
    """Whether MLflow answered that there is no such thing, as opposed to not answering."""
    return error.error_code == "RESOURCE_DOES_NOT_EXIST" or (
        error.error_code == "INVALID_PARAMETER_VALUE" and "not found" in error.message
    )


def experiment_id(client: MlflowClient, project: str) -> str:
    """The project's experiment, made or restored if need be."""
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
    database.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(database.with_suffix(".lock")):
        if not database.exists():
            _create(database)
        _follow_move(database)


def _reached(uri: str) -> MlflowClient:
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
def _client(uri: str) -> MlflowClient:
    if uri == services.sqlite_url(services.mlflow_database()):
        prepare_database()
    elif uri.startswith(("postgresql", "mysql", "sqlite")):
        return _first_contact(uri)
    elif "@" in uri:  # MLflow would print each run's link with the password in it.
        os.environ["MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT"] = "true"
    return MlflowClient(uri, uri)


@cache
def _probe(uri: str) -> sqlalchemy.Engine:
    options = (
        {"connect_timeout": 10} if "psycopg" in sqlalchemy.make_url(uri).get_driver_name() else {}
    )
    return sqlalchemy.create_engine(uri, pool_pre_ping=True, connect_args=options)


def _first_contact(uri: str) -> MlflowClient:
    """MLflow migrates an empty database on first use, so processes take turns."""
    lock = services.mlflow_database().with_name(
        f"mlflow-{hashlib.sha256(redact(uri).encode()).hexdigest()[:8]}.lock"
    )
    lock.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(lock):
        return MlflowClient(uri, uri)


def _create(database: Path) -> None:
    scratch = database.with_suffix(".new")
    for leftover in database.parent.glob(f"{scratch.name}*"):
        leftover.unlink()
    engine = sqlalchemy.create_engine(services.sqlite_url(scratch))
    _initialize_tables(engine)  # type: ignore[no-untyped-call]
    engine.dispose()
    with closing(sqlite3.connect(scratch)) as connection:
        connection.execute("PRAGMA journal_mode = WAL")  # The dashboard then blocks no writer.
    for leftover in database.parent.glob(f"{database.name}-*"):
        leftover.unlink()
    scratch.replace(database)


def _follow_move(database: Path) -> None:
    """MLflow stores the absolute path of every artifact."""
    note = database.with_suffix(".artifacts")
    new = f"{services.mlflow_artifacts().as_uri()}/"
    old = note.read_text(encoding="utf-8") if note.exists() else None
    if old == new:
        return
    if old:
        with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
            for table, columns in _PATH_COLUMNS.items():
                for column in columns:
                    connection.execute(
                        f"UPDATE {table} SET {column} = replace({column}, ?, ?)", (old, new)
                    )
    write_file(note, new)


def _reason(error: Exception, uri: str) -> str:
    text = str(error).strip() or type(error).__name__
    if "Max retries exceeded" in text or "timeout exception" in text:
        return "no answer after several tries"
    return scrub(text, uri).splitlines()[0][:300].rstrip(".")
