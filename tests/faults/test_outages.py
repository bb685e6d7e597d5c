"""Real servers that stop, and come back either during the retries or after them."""

import logging
import os
from contextlib import contextmanager

import optuna
import pytest
import sqlalchemy

from lagwise import outages
from lagwise.tracking.runs import TrackedRun
from support.commands import lagwise
from support.forks import linux_only
from support.intact import (
    arrive,
    assert_intact,
    assert_nothing_running,
    done,
    load_until,
    message,
    stored,
)
from support.mlflow_server import Mlflow
from support.operated import write_config
from support.postgres import postgres_server

pytestmark = pytest.mark.system


@contextmanager
def back_at_the_first_retry(server, logger):
    class Starter(logging.Handler):
        started = False

        def emit(self, record):
            if not self.started:
                self.started = True
                server.start()

    starter = Starter(logging.WARNING)
    logging.getLogger(logger).addHandler(starter)
    try:
        yield
    finally:
        logging.getLogger(logger).removeHandler(starter)
    assert starter.started, "Nothing was tried again."


def stop_after(server, owner, name, monkeypatch):
    """Stop `server` once, when `owner.name` has next been called."""
    original = getattr(owner, name)

    def last(*args, **kwargs):
        monkeypatch.setattr(owner, name, original)
        result = original(*args, **kwargs)
        server.stop()
        return result

    monkeypatch.setattr(owner, name, last)


@linux_only
def test_an_mlflow_server_that_dies_fails_the_retrain_and_not_the_forecast(trained, monkeypatch):
    server = Mlflow()
    server.start()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", server.url)
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR", "0")
    try:
        arrive("2021-03-09")
        stop_after(server, TrackedRun, "log", monkeypatch)
        assert "no answer after several tries" in message(lagwise("retrain"))
        assert "last known champion, version 1" in done("forecast")
        assert assert_intact("2021-03-09", forecasts=2) == 1

        with back_at_the_first_retry(server, "urllib3.connectionpool"):
            done("train")
        assert assert_intact("2021-03-09", forecasts=2) == 2
        assert_nothing_running()
    finally:
        server.stop()


@pytest.fixture
def database(workspace, tmp_path, monkeypatch):
    """PostgreSQL holds the source, MLflow, the trials and the delivered forecasts."""
    monkeypatch.setattr(outages, "FIRST_PAUSE_SECONDS", 0.002)
    with postgres_server() as server:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", server.url("mlflow").replace("+psycopg2", ""))
        monkeypatch.setenv("LAGWISE_OPTUNA_STORAGE", server.url("optuna"))
        monkeypatch.setenv("GRID", server.url("grid"))
        write_config(
            tmp_path,
            data__sources=[],
            data__sql={"url": "${GRID}", "query": "SELECT * FROM readings"},
            backtest__test_start="2021-03-05",
            search__method="tpe",
            operations__forecast={"file": "latest.csv", "sql": {"url": "${GRID}"}},
        )
        yield server


def insert(day):
    engine = sqlalchemy.create_engine(os.environ["GRID"], poolclass=sqlalchemy.NullPool)
    load_until(day).to_sql("readings", engine, if_exists="replace")


def test_postgresql_is_waited_for_and_the_forecast_goes_out_without_it(
    database, monkeypatch, tmp_path
):
    insert("2021-03-08")
    stop_after(database, optuna.Study, "add_trial", monkeypatch)
    with back_at_the_first_retry(database, outages.__name__):
        done("train")
    assert database.execute("SELECT state FROM trials", "optuna") == [("COMPLETE",)] * 2

    insert("2021-03-09")
    stop_after(database, TrackedRun, "log", monkeypatch)
    failed = message(lagwise("train"))
    assert "Run again once the database answers" in failed or "once MLflow works" in failed
    unread = message(lagwise("forecast"))
    assert "Run again once the database answers" in unread
    ended = lagwise("forecast", "--fallback")
    assert "Cannot write to the table 'forecasts'" in message(ended)
    assert "last known champion, version 1" in " ".join(ended.out.split())
    assert stored()[["model_version", "fallback"]].values.tolist() == [["1", ""]] * 4
    assert (tmp_path / "latest.csv").read_text().count("\n") == 5
    assert database.password not in failed + unread + ended.out + ended.err
    assert assert_intact("2021-03-08", forecasts=1) == 1

    with back_at_the_first_retry(database, outages.__name__):
        done("forecast", "--at", "2021-03-08")
    done("forecast")
    assert database.execute("SELECT count(*) FROM forecasts", "grid") == [(8,)]
    assert assert_intact("2021-03-09", forecasts=2) == 1
    assert_nothing_running()
