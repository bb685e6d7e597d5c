"""Whatever a forecast waits on may accept the call, and never finish it."""

import os
import threading
from pathlib import Path

import pandas as pd
import pytest
import sqlalchemy as sa
from filelock import FileLock

from lagwise.tracking import registry
from lagwise.tracking.registry import Registry
from support.intact import A_DAY, arrive, done, load_until, stored
from support.postgres import postgres  # noqa: F401
from support.stalling import ENDLESS_BODY, ENDLESS_HEADER, stalling

pytestmark = pytest.mark.system

DUE = ["forecast", "--at", "2021-03-09", "--fallback", "--set", "operations.forecast.timeout=0.5"]


def goes_out(*settings):
    """What the forecast of the 9th prints, and its fallback."""
    said = done(*DUE, *(word for setting in settings for word in ("--set", setting)))
    rows = pd.read_csv("latest.csv", keep_default_na=False)
    assert rows["time"].str.startswith("2021-03-09").sum() == A_DAY
    assert rows["model_version"].tolist() == [1] * A_DAY
    return said, rows.at[0, "fallback"]


def assert_the_history_stands_in(*settings, why="the 0.5 s of operations.forecast.timeout"):
    said, fallback = goes_out(*settings)
    assert why in said
    assert "late-load" in fallback


def test_a_source_that_is_silent_or_drips(trained):
    for start in (None, ENDLESS_HEADER, ENDLESS_BODY):
        with stalling(start) as server:
            assert_the_history_stands_in(f"data.sources=http://{server.place}/load.csv")


def test_a_database_that_is_silent_or_locked(trained, postgres):  # noqa: F811
    def source(url):
        return "data.sources=[]", f"data.sql={{url: '{url}', query: SELECT * FROM readings}}"

    with stalling() as server:
        assert_the_history_stands_in(*source(f"postgresql://{server.place}/db"), "data.retries=0")
    url = postgres.url("stalls")
    with sa.create_engine(url, poolclass=sa.NullPool).connect() as other:
        load_until("2021-03-09").to_sql("readings", other)
        other.commit()
        other.exec_driver_sql("LOCK TABLE readings")
        patient = "operations.forecast.timeout=60"
        assert_the_history_stands_in(*source(url), patient, "data.timeout=0.5", why="lock timeout")
        assert_the_history_stands_in(*source(url))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_a_stuck_disk_and_a_held_lock(trained, monkeypatch):
    os.mkfifo("pipe.csv")
    assert_the_history_stands_in("data.sources=pipe.csv", why="not a regular file")

    arrive("2021-03-09")
    with FileLock(trained / "history/.lock"):
        assert_the_history_stands_in(why="for another ingest")

    def read(path, original=Path.read_bytes):
        return freed.wait() and b"" if path.name == "load.csv" else original(path)

    freed = threading.Event()
    monkeypatch.setattr(Path, "read_bytes", read)
    assert_the_history_stands_in()
    freed.set()


def test_an_mlflow_that_stalls(trained, monkeypatch):
    arrive("2021-03-09")
    monkeypatch.setattr(registry, "ANSWER_SECONDS", 0.5)
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    with stalling(ENDLESS_BODY) as server:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://{server.place}")
        said, fallback = goes_out()
    assert "last known champion, version 1" in said
    assert not fallback


def test_a_lock_on_mlflows_database_or_on_the_champion(trained):
    arrive("2021-03-09")
    (Registry("grid").copies.get("load")[1] / "arrays.npz").unlink()
    with (
        sa.create_engine(f"sqlite:///{trained}/../../mlflow.db").connect() as other,
        FileLock(trained / "models/load/.lock"),
    ):
        other.exec_driver_sql("BEGIN IMMEDIATE")
        said, fallback = goes_out()
    assert "The run was not logged" in said
    assert not fallback


def test_a_forecast_by_hand_is_newer_than_the_scheduled_one_before_it(trained):
    def deliver(*words):
        done("forecast", *words, "--set", "operations.forecast.sql.url=sqlite:///out.db")
        newest = "SELECT * FROM forecasts WHERE issued = (SELECT max(issued) FROM forecasts)"
        table = pd.read_sql(newest, sa.create_engine("sqlite:///out.db", poolclass=sa.NullPool))
        assert table["forecast"].tolist() == pytest.approx(pd.read_csv("latest.csv")["forecast"])
        return table.at[0, "issued"], table.at[0, "fallback"]

    issued, fallback = deliver("--at", "2021-03-09", "--fallback")
    assert "late-load" in fallback
    frame = load_until("2021-03-09")
    frame.loc["2021-03-08 18:00", "load"] = None  # The last reading is still to come.
    frame.to_csv("load.csv", float_format="%.2f")
    assert deliver() == (issued, "")
    assert stored()["fallback"].tolist() == [""] * 2 * A_DAY
    assert deliver("--at", "2021-03-08") == (issued, "")
