"""The flows are the pipeline: Prefect draws their true graph, and the Python API agrees."""

import datetime as dt
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import lagwise
from lagwise.errors import InputError
from lagwise.flows import chain
from lagwise.flows.backfill import backfill
from lagwise.flows.forecast import forecast
from lagwise.flows.monitor import monitor
from lagwise.flows.retrain import retrain
from lagwise.flows.training import backtest
from lagwise.store.forecasts import ForecastStore
from lagwise.store.history import History
from lagwise.store.projects import Project
from lagwise.tasks import stages
from support.intact import arrive
from support.operated import write_config
from support.servers import completed_tasks, mlflow_runs

PROJECT, DAY = Project(config_file="lagwise.yaml"), dt.date(2021, 2, 25)
CHOICE = {"clean": "ingest", "lag matrix": "clean", "select": "lag matrix", "search": "select"}


@pytest.fixture(autouse=True)
def project(workspace, tmp_path):
    write_config(tmp_path, operations__forecast__file="latest.csv")
    arrive("2021-03-01")


def assert_graph(state, follows):
    """Each task of `follows` took the result of the one that it names."""
    assert state.is_completed(), state
    tasks = completed_tasks(state.state_details.flow_run_id, [*follows, *follows.values()])
    for name, before in follows.items():
        taken = {each.id for inputs in tasks[name].task_inputs.values() for each in inputs}
        assert tasks[before].id in taken, (name, before)


def test_the_flows_draw_their_graphs_and_give_what_the_python_api_gives(workspace):
    def stored():
        return ForecastStore(workspace.project("grid")).read("load").drop(columns="made")

    training = {"plan": "ingest", "clean": "plan", "evaluate": "search", "judge": "evaluate"}
    training |= {"fit": "judge", "report": "fit", "register": "report"}
    assert_graph(retrain(PROJECT, return_state=True), CHOICE | training)
    filled = backfill(DAY, DAY, project=PROJECT, return_state=True)
    assert_graph(filled, CHOICE | {"replay": "search"})
    issuing = {"issue": "ingest", "record": "issue", "deliver": "record", "publish": "deliver"}
    assert_graph(forecast(PROJECT, "2021-03-01", return_state=True), issuing)
    scored = monitor(PROJECT, return_state=True)
    assert_graph(scored, {"score": "ingest", "deliver": "score"})
    by_flows = stored()

    for name in ("projects", "cache"):
        shutil.rmtree(workspace.root / name)
    (workspace.root / "optuna.db").unlink(missing_ok=True)
    lagwise.retrain(config="lagwise.yaml", search=True)
    lagwise.backfill(DAY, DAY)
    lagwise.forecast(at="2021-03-01", fallback=True)
    pd.testing.assert_frame_equal(*(x.drop(columns="model_version") for x in (stored(), by_flows)))
    assert lagwise.monitor()["state"].tolist() == scored.result().data["state"].tolist()


def test_a_retrain_tells_its_decision_and_why_it_was_skipped(workspace):
    first, second = (retrain(PROJECT, return_state=True) for _ in range(2))
    assert (first.name, second.name) == ("Promoted", "Skipped")
    assert second.message == f"Skipped. {second.result().rows[0][3]}"
    [run] = mlflow_runs("grid")
    assert run.data.tags["mlflow.note.content"].startswith("Promoted")


def test_the_stage_that_the_manual_adds_runs_in_its_place(monkeypatch):
    page = (Path(__file__).parents[2] / "docs/development.md").read_text()
    example = re.search(r"## Adding a stage.*?```python\n(.*?)```", page, re.S)[1]
    exec(example, names := vars(stages) | vars(chain) | {"InputError": InputError})
    monkeypatch.setattr(chain, "choose", names["choose"])
    assert_graph(backtest(PROJECT, return_state=True), {"screen": "clean", "lag matrix": "screen"})

    table = pd.read_csv("load.csv")
    table.assign(load=table["load"].mask(table.index % 4 == 1)).to_csv("load.csv", index=False)
    with pytest.raises(InputError, match="too many faults"):
        backtest(PROJECT)


def test_a_file_that_is_named_for_one_forecast_does_not_become_the_projects_source(workspace):
    lagwise.retrain(config="lagwise.yaml")
    own = History(workspace.project("grid")).log("load").source
    shutil.copy("load.csv", "other.csv")
    other = Project(config_file="lagwise.yaml", settings={"data.sources": "other.csv"})
    assert forecast(other, "2021-03-01", return_state=True).is_completed()
    assert History(workspace.project("grid")).log("load").source == own
