"""A tiny project, and the check that ends every fault: nothing lost, doubled or half written."""

import json
from pathlib import Path

import numpy as np
import optuna
import pandas as pd
import pyarrow.parquet as pq

from lagwise import load_model
from lagwise.store import services
from lagwise.store.forecasts import ForecastStore
from lagwise.store.history import History
from lagwise.store.workspace import Workspace
from lagwise.tracking.connection import connected
from lagwise.tracking.registry import Registry
from support.commands import lagwise
from support.synthetic import make_frame

FRAME = make_frame(days=70, step="6h").round(2)
"""From 2021-01-04 to 2021-03-14."""
A_DAY = 4
BACKFILL = ["backfill", "--start", "2021-02-24", "--end", "2021-03-03", "--refit", "2D"]
"""Eight days in two months' files, from four fits."""


def load_until(day):
    """The load before `day`, and the temperature through it."""
    midnight = pd.Timestamp(day, tz="Europe/Berlin")
    frame = FRAME[FRAME.index < midnight + pd.Timedelta(days=1)]
    return frame.assign(load=frame["load"].where(frame.index < midnight))


def arrive(day):
    load_until(day).to_csv("load.csv", float_format="%.2f")


def done(*words):
    """What a command that ends well prints, on one line."""
    ended = lagwise(*words)
    assert ended.status == 0, ended.err
    return " ".join(ended.out.split())


def message(ended, status=1):
    """The one message of a command that fails."""
    assert ended.status == status, ended
    assert ended.err.count("Error: ") == 1, ended.err
    assert "Traceback" not in ended.err, ended.err
    return " ".join(ended.err.split())


def stored(project="grid", series="load"):
    return ForecastStore(Workspace.current().project(project)).read(series)


def files(folder):
    """The content of every file but the locks, which hold nothing."""
    paths = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in paths if not path.name.endswith(".lock")}


def assert_intact(*until, forecasts=None, project="grid", series="load"):
    """The history is that of one of the days `until`, and the champion forecasts from it.

    Returns the champion's number.
    """
    folder = Workspace.current().project(project)
    for path in (*folder.rglob("*.parquet"), *folder.rglob("*.spare")):
        if path.parent.name != "grounds":  # A page does without those that are damaged.
            pq.read_table(path, page_checksum_verification=True)
    for path in folder.rglob("*.json"):
        json.loads(path.read_text(encoding="utf-8"))

    history = History(folder).read(series)
    wanted = [load_until(day) for day in until]
    assert any(
        history.frame.index.equals(frame.index)
        and np.array_equal(history.frame[list(frame)], frame, equal_nan=True)
        for frame in wanted
    ), history.frame.tail(8)
    assert History(folder).log(series).revision_times.empty

    rows = stored(project, series)
    assert not rows.duplicated(["issued", "kind", "time"]).any()
    assert (rows.groupby(["issued", "kind"]).size() == A_DAY).all()
    assert rows["forecast"].between(500, 2000).all()
    assert forecasts is None or len(rows) == forecasts * A_DAY

    registry = Registry(project)
    copy = load_model(registry.copies.get(series)[1])
    champion = registry.load(series)
    for model in (copy, champion.model):
        assert model.forecast(history)["forecast"].between(500, 2000).sum() == A_DAY
    return champion.version.number


def assert_nothing_running():
    with connected() as client:
        experiments = [each.experiment_id for each in client.search_experiments()]
        assert not client.search_runs(experiments, "attributes.status = 'RUNNING'")
    storage = services.optuna_storage()
    if not storage.startswith("sqlite") or (Workspace.current().root / "optuna.db").exists():
        for name in optuna.get_all_study_names(storage):
            trials = optuna.load_study(study_name=name, storage=storage).trials
            assert all(trial.state.is_finished() for trial in trials)
