"""A small project as its user sees it: files that go in, commands, and what comes out."""

import shutil
import sqlite3
import tempfile
from contextlib import closing
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import lagwise
from lagwise.store.workspace import Workspace
from support.intact import done
from support.operated import write_config
from support.synthetic import make_frame

ZONE, GRID, TRAINED = "Europe/Berlin", {"config": "lagwise.yaml"}, "2021-02-22"
LOAD = make_frame(days=83, step="6h")["load"].round(2).tz_convert(ZONE)
"""Four readings a day, from 2021-01-04 to 2021-03-27."""
FARMS = {"farm_north": LOAD, "farm_south": (LOAD / 2 + 100).round(2)}
TOTAL = {"total": ["farm_*"]}


def at(time):
    return pd.Timestamp(time, tz=ZONE)


def before(day, load=LOAD):
    return load[load.index < at(day)]


def export(loads, path="load.csv"):
    """One series as a column, or several in a long table. NaN is an empty cell."""
    Path(path).parent.mkdir(exist_ok=True)
    if isinstance(loads, dict):
        loads = pd.concat(loads, names=["site"]).sort_index(level="time", sort_remaining=False)
    loads.rename("load").to_csv(path)
    return path


def growing_until(day):
    """On this, a model beats last week's load and is promoted, whatever weekday `day` is."""
    load = make_frame(day - pd.Timedelta(days=56), 56, "6h", "UTC")["load"]
    return (load * np.geomspace(1, 3, len(load))).round(2)


def farms(day, **others):
    return {name: before(day, load) for name, load in (FARMS | others).items()}


def configure(**settings):
    usual = {
        "data__temperature": [],
        "fleet__lean": True,
        "model__members": ["steady"],
        "operations__forecast__file": "latest.csv",
        "operations__forecast__sql__url": "sqlite:///sent.db",
    }
    write_config(Path(), **usual | settings)


def configure_farms(**settings):
    configure(**{"data__series_column": "site", "fleet__totals": TOTAL} | settings)


def trained(fleet=False):
    """The project with champions that have seen the load before `TRAINED`."""
    configure_farms() if fleet else configure()
    export(farms(TRAINED) if fleet else before(TRAINED))
    folder = Workspace.current().project("grid")
    shutil.copytree(_first_training(fleet).name, folder, dirs_exist_ok=True)
    # That training was in another test's folder.
    (folder / "project.json").write_text(
        (folder / "project.json").read_text().replace(_folders[fleet], str(Path.cwd()))
    )


_folders = {}


@cache
def _first_training(fleet):
    lagwise.retrain(**GRID)
    copy, _folders[fleet] = tempfile.TemporaryDirectory(), str(Path.cwd())
    shutil.copytree(Workspace.current().project("grid"), copy.name, dirs_exist_ok=True)
    return copy


def history(series="load"):
    """The stored load, as `lagwise history` exports it, without its gaps."""
    done("history", "--series", series, "--out", "exported/load.csv")
    rows = pd.read_csv("exported/load.csv")
    return rows["load"].set_axis(_local(rows["time"])).dropna()


def assert_history(expected, series="load"):
    stored, expected = history(series), expected.dropna()
    assert stored.index.tolist() == expected.index.tolist()
    pd.testing.assert_series_equal(stored, expected, check_index=False, check_names=False)


def in_file(path="latest.csv"):
    return _comparable(pd.read_csv(path))


def in_table():
    with closing(sqlite3.connect("sent.db")) as database:
        return _comparable(pd.read_sql("SELECT * FROM forecasts", database))


def _comparable(rows):
    rows = rows.assign(issued=_local(rows["issued"]), time=_local(rows["time"]))
    for mark in ("fallback", "warnings", "adjustment"):
        rows[mark] = rows[mark].astype("str").fillna("")
    columns = ["series", "issued", "time", "forecast", "model_forecast", "q05", "q95"]
    rows = rows[[*columns, "kind", "fallback", "warnings", "adjustment"]]
    return rows.sort_values(["series", "issued", "time"], ignore_index=True)


def _local(times):
    return pd.DatetimeIndex(pd.to_datetime(times, utc=True, format="ISO8601")).tz_convert(ZONE)


def assert_all_agree():
    """The file, the table and `status` have the same newest forecasts. Returns the file's rows."""
    file, table = in_file(), in_table()
    newest = table.merge(file[["series", "issued"]].drop_duplicates())
    pd.testing.assert_frame_equal(file, newest, check_dtype=False)
    status = lagwise.status(**GRID)
    shown = {one["name"]: pd.Timestamp(one["forecast"]["issued"]) for one in status["series"]}
    assert shown == file.groupby("series")["issued"].max().to_dict()
    assert shown.items() <= table.groupby("series")["issued"].max().to_dict().items()
    assert "undelivered" not in {one["kind"] for one in status["attention"]}
    return file
