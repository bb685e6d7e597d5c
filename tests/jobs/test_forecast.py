import pandas as pd
import pytest

from lagwise.jobs.forecast import forecast
from lagwise.jobs.live import UNFAIR
from lagwise.jobs.retrain import retrain
from lagwise.parallel import helper_processes
from lagwise.store.forecast_rows import standing
from lagwise.store.forecasts import ForecastStore
from lagwise.store.ingestion import Ingestion
from lagwise.store.projects import Project
from lagwise.tracking.registry import Registry
from lagwise.tracking.runs import TrackedRun
from support.operated import write_config, write_load
from support.trained import local, model_until

PROJECT = Project(config_file="lagwise.yaml")


@pytest.fixture
def folder(workspace, tmp_path):
    write_config(tmp_path, operations__forecast__file="latest.csv", fleet__workers=2)
    write_load(tmp_path, "2021-03-15")
    return tmp_path


def register(when, monkeypatch):
    """A champion trained up to 2021-03-10, and registered on the day `when`."""
    with monkeypatch.context() as patch, TrackedRun("grid", "train") as run:
        clock = "mlflow.store.model_registry.sqlalchemy_store.get_current_time_millis"
        patch.setattr(clock, lambda: int(local(when).timestamp() * 1000))
        Registry("grid").register("load", model_until("2021-03-10"), run)


@pytest.mark.parametrize(("registered", "kind"), [("03-08", "live"), ("03-11", "hindsight")])
def test_a_late_run_goes_out_and_counts_only_if_its_model_existed(
    folder, workspace, monkeypatch, registered, kind
):
    register(f"2021-{registered}", monkeypatch)
    day = forecast(PROJECT, scheduled=local("2021-03-09 00:10"), fallback=True)
    stored = ForecastStore(workspace.project("grid")).read("load")
    assert set(stored["kind"]) == {kind}
    assert day.places == [str(folder / "latest.csv")]
    assert standing(stored).empty == (UNFAIR in day.notes) == (kind == "hindsight")


def test_the_forecasts_go_out_even_if_no_worker_can_start(folder, monkeypatch):
    def refuse(*given, **named):
        raise OSError("no semaphore")

    frame = pd.read_csv("load.csv")
    frame.assign(half=frame["load"] / 2).to_csv("load.csv", index=False)
    monkeypatch.setattr("lagwise.parallel.SERIES_PER_PROCESS", 1)
    monkeypatch.setattr("lagwise.parallel.ProcessPoolExecutor", refuse)
    both = Project(config_file="lagwise.yaml", settings={"data.target": ["load", "half"]})
    with helper_processes():
        day = forecast(both, fallback=True)
    assert not day.failures
    assert pd.read_csv("latest.csv")["series"].value_counts().to_dict() == {"load": 24, "half": 24}


@pytest.mark.parametrize("layout", ["columns", "tables"])
def test_archived_weather_forecasts_go_through_the_history_to_a_live_forecast(folder, layout):
    frame = pd.read_csv("load.csv", index_col="time")
    ahead = frame[["temperature"]].add_suffix("_fc") + 0.5
    frame["temperature"] = frame["temperature"].where(frame["load"].notna())
    settings = {"data__forecast_columns": "*_fc", "data__lead": "48h"}
    frame.join(ahead).to_csv("load.csv")
    if layout == "tables":
        runs = pd.to_datetime(ahead.index, utc=True).floor("D") - pd.Timedelta("30h")
        ahead.assign(run=runs).to_csv("runs.csv")
        frame.to_csv("load.csv")
        table = {"sources": ["runs.csv"], "temperature": ["temperature_fc"], "issued": "run"}
        settings = {"data__weather": table}
    write_config(folder, **settings)
    retrain(PROJECT)
    day = forecast(PROJECT)
    assert (day.failures, day.fallbacks, day.warnings, len(day.table)) == ({}, {}, {}, 24)


def test_a_series_that_cannot_be_read_holds_no_other_up(folder, monkeypatch):
    def read(self, name, original=Ingestion.read):
        return 1 / 0 if name == "half" else original(self, name)

    frame = pd.read_csv("load.csv")
    frame.assign(half=frame["load"] / 2).to_csv("load.csv", index=False)
    monkeypatch.setattr(Ingestion, "read", read)
    both = Project(config_file="lagwise.yaml", settings={"data.target": ["half", "load"]})
    day = forecast(both, fallback=True)
    assert (list(day.tables), list(day.failures)) == (["load"], ["half"])
    assert str(day.error()).startswith("half: ZeroDivisionError")
    assert set(pd.read_csv("latest.csv")["series"]) == {"load"}
