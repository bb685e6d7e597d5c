"""A made-up network: four feeders in two substations, and a fifth that is connected later."""

import shutil
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import lagwise
from lagwise.store.forecasts import ForecastStore
from lagwise.store.workspace import Workspace
from support.operated import write_config
from support.synthetic import make_frame

ZONE = "Europe/Berlin"
TOTALS = {"north": ["a", "b"], "south": ["c", "d"], "all": ["north", "south"]}
WITH_NEW = TOTALS | {"south": ["c", "d", "new"]}
SIZES = {"a": 1, "b": 0.5, "c": 2, "d": 0.3, "new": 0.4}


def feeders():
    """From 2021-01-04 for 20 weeks, four readings a day."""
    frame = make_frame(days=140, step="6h").tz_convert(ZONE)
    noise = np.random.default_rng(1).normal(0, 8, (len(SIZES), len(frame)))
    loads = {
        name: size * (frame["load"] + noise[n]) for n, (name, size) in enumerate(SIZES.items())
    }
    return frame[["temperature"]].assign(**loads).round(2)


def write_feeders(until, *, new=None, ends=None):
    """Load before the day `until`. `new` is the fifth's first day, and `ends` others' end."""
    frame, parts = feeders(), []
    days = frame.index.strftime("%Y-%m-%d")
    for name in SIZES if new else "abcd":
        end = (ends or {}).get(name, until)
        own = frame[["temperature"]].assign(feeder=name, load=frame[name].where(days < end))
        parts.append(own[(days <= end) & (days >= (new if name == "new" else ""))])
    pd.concat(parts).to_csv("load.csv")


def write_project(**settings):
    usual = {
        "data__series_column": "feeder",
        "data__target": "load",
        "fleet__totals": TOTALS,
        "fleet__lean": True,
        "model__members": ["steady"],
        "operations__forecast__file": "latest.csv",
    }
    write_config(Path(), **usual | settings)


def trained():
    """The project with champions that have seen the load before 2021-03-08."""
    write_project()
    write_feeders("2021-03-08")
    shutil.copytree(_first_training().name, Workspace.current().project("grid"), dirs_exist_ok=True)


@cache
def _first_training():
    lagwise.retrain(config="lagwise.yaml")
    copy = tempfile.TemporaryDirectory()
    shutil.copytree(Workspace.current().project("grid"), copy.name, dirs_exist_ok=True)
    return copy


def stored(names=(*"abcd", *TOTALS), project="grid"):
    store = ForecastStore(Workspace.current().project(project))
    return pd.concat([store.read(name) for name in names], ignore_index=True)


def assert_sums(table, totals=TOTALS, column="forecast"):
    wide = table.pivot(index=["issued", "time"], columns="series", values=column)
    assert len(wide)
    for total, members in totals.items():
        np.testing.assert_allclose(wide[total], wide[members].sum(axis=1, skipna=False), rtol=1e-12)
