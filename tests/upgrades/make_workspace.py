"""Make the workspace that every later release must open: python tests/upgrades/make_workspace.py

Run it once for each new format version. A folder that has been released is never made again.
"""

import contextlib
import os
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd

from lagwise.config import load_config
from lagwise.formats import FORMAT_VERSION
from lagwise.ingest import read_series
from lagwise.jobs.challenge import plan_retrain
from lagwise.jobs.forecast import forecast
from lagwise.jobs.replay import Replay
from lagwise.jobs.series import SeriesJob
from lagwise.models import MODELS
from lagwise.pipeline.chain import choose_spec, run_chain
from lagwise.store.forecasts import ForecastStore
from lagwise.store.history import History, Origin, RevisedSeries
from lagwise.store.projects import Project, remember
from lagwise.store.retrains import RetrainStates
from lagwise.store.sources import Source
from lagwise.store.workspace import Workspace
from lagwise.tracking.registry import Registry
from lagwise.tracking.runs import TrackedRun

SERIES, ZONE = "Last Süd", "Europe/Berlin"
SETTINGS = {
    "name": "grid",
    "data.sources": ["load.csv"],
    "data.target": SERIES,
    "data.temperature": "temperature",
    "data.timezone": ZONE,
    "search.trials": 3,
    "validation.folds": 2,
    "forecast.quantiles": [0.25],
}
OTHER_KINDS = {
    "select": [],
    "search.method": "none",
    "features.lags": [1, 4, 28],
    "features.inputs": ["temperature", "off"],
    "features.relative": False,
    "model.feedback": False,
    "model.strategy": "recursive",
    "rows.last": 80,
}
SHAPES = {
    "eps-svr": {"features.transform": "none", "features.scaling": "standard"},
    "nu-svr": {"features.scaling": "minmax"},
    "ls-svm": {"model.strategy": "direct", "features.lags": [4, 28], "rows.last": 30},
    "plc-svm": {"features.transform": "none", "features.scaling": "max"},
}


def export(frame, day):
    """The source on the eve of `day`."""
    midnight = pd.Timestamp(day, tz=ZONE)
    frame = frame[frame.index < midnight + pd.Timedelta(days=1)]
    frame = frame.assign(load=frame["load"].where(frame.index < midnight))
    frame.rename(columns={"load": SERIES}).to_csv("load.csv", float_format="%.2f")


def make():
    from support.synthetic import make_frame

    frame = make_frame(days=70, step="6h").round(2)
    export(frame, "2021-03-08")
    config = load_config(None, SETTINGS)
    reading, history = read_series(config.data), History(Workspace.current().project("grid"))
    config, [series] = config.model_copy(update={"data": reading.config}), reading.series

    def add(series, arrived):
        history.add(series, Origin(Source.of(config.data), pd.Timestamp(arrived)))

    add(series, "2021-03-08 00:00Z")
    data = config.data.model_copy(update={"sources": ["load.csv"]})
    remember(config.model_copy(update={"data": data}))

    models = {"champion": run_chain(series, config, fit=True).model}
    champion = models["champion"]
    with TrackedRun("grid", "train") as run:
        Registry("grid").register(SERIES, champion, run)
    RetrainStates("grid").write(
        SERIES, replace(plan_retrain(series, config, None, None).state, champion=1)
    )
    for kind in set(MODELS.entries) - {champion.config.model.method}:
        other = load_config(None, SETTINGS | OTHER_KINDS | SHAPES[kind] | {"model.method": kind})
        models[kind] = run_chain(series, other, fit=True).model
        models[kind].save(f"models/{kind}")

    # One reading is revised, and two versions of the weather arrive for a second series.
    frame.loc["2021-03-06 11:00Z", "load"] += 25
    revised = replace(series, frame=frame.loc[:"2021-03-07 17:00Z"])
    add(revised, "2021-03-08 12:00Z")
    day = series.frame.iloc[-4:][["temperature"]].reset_index()
    versions = [
        day.assign(
            issued=pd.Timestamp(f"2021-03-0{6 + n} 06:00Z"), temperature=day["temperature"] + n
        )
        for n in (0, 1)
    ]
    vintages = pd.concat(versions, ignore_index=True)[["issued", "time", "temperature"]]
    north = replace(series, name="north", frame=series.frame.iloc[-12:], vintages=vintages)
    add(north, "2021-03-08 13:00Z")

    store = ForecastStore(Workspace.current().project("grid"))
    dated = config.updated({"backtest": {"test_start": "2021-02-28", "test_end": "2021-03-02"}})
    days = Replay(SeriesJob(series, dated), RevisedSeries(series, history.log(SERIES)), store)
    days.run(choose_spec(series, dated, reuse=champion.spec), days.origins)
    for day in ("2021-03-11", "2021-03-12"):
        export(frame, day)
        forecast(Project()).check()

    Path("expected").mkdir()
    store.read(SERIES).to_csv("expected/stored.csv", index=False)
    now = history.read(SERIES)
    models["backup"] = champion.backup
    tables = {name: models[name].forecast(now).drop(columns="actual") for name in sorted(models)}
    pd.concat(tables, names=["model"]).droplevel(1).to_csv("expected/forecasts.csv")
    for path in Path("home").iterdir():  # make_release.py keeps MLflow's part.
        if path.name != "projects":
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    for lock in list(Path().rglob("*.lock")):
        lock.unlink()


if __name__ == "__main__":
    here = Path(__file__).resolve().parent
    sys.path.insert(0, str(here.parent))
    folder = here / f"format-{FORMAT_VERSION}"
    folder.mkdir()
    os.environ["LAGWISE_HOME"] = str(folder / "home")
    with contextlib.chdir(folder):
        make()
