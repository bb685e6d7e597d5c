import shutil

import pytest

from lagwise.errors import LagwiseError
from lagwise.store import services
from lagwise.tracking.connection import TrackingError, connected
from lagwise.tracking.entries import LogEntry
from lagwise.tracking.registry import NoModelError, Registry, model_name
from lagwise.tracking.runs import TrackedRun
from support.ports import free_port
from support.servers import mlflow_runs
from support.synthetic import quick_config
from support.trained import model_until


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch, mlflow_template):
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path / "home"))
    (tmp_path / "home").mkdir()
    shutil.copy(mlflow_template, services.mlflow_database())
    return tmp_path / "home"


def register():
    with TrackedRun("town", "train") as run:
        return Registry("town").register("grid", model_until("2021-03-01"), run)


def test_the_champion_moves_only_when_asked_and_rolls_back_step_by_step():
    registry = Registry("town")
    with pytest.raises(NoModelError, match="lagwise train"):
        registry.load("grid")
    assert [register().number for _ in range(3)] == [1, 2, 3]
    registry.promote("grid", 2)
    assert (registry.champion("grid").number, registry.previous("grid")) == (2, 1)

    assert register().number == 4
    for expected in (2, 1):
        registry.promote("grid", registry.previous("grid"))
        assert registry.load("grid").version.number == expected
    assert registry.previous("grid") is None
    with pytest.raises(NoModelError, match="no version 9"):
        registry.promote("grid", 9)


def test_a_version_whose_files_are_gone_does_not_become_champion(home):
    first, second = register(), register()
    shutil.rmtree(next(home.rglob(first.run_id)))
    with pytest.raises(LagwiseError, match="missing"):
        Registry("town").promote("grid", 1)
    assert Registry("town").champion("grid") == second


def test_the_copy_follows_an_alias_moved_in_mlflow_and_mends_itself():
    first, _ = register(), register()
    with connected() as client:
        client.set_registered_model_alias("town.grid", "champion", "1")
    registry = Registry("town")
    assert registry.load("grid").version == first
    version, folder = registry.copies.get("grid")
    assert version == first
    (folder / "arrays.npz").write_bytes(b"")
    assert registry.load("grid").model.name == "grid"


def test_while_mlflow_is_down_the_copy_serves_and_a_run_fails_clearly(monkeypatch):
    version = register()
    unfinished = TrackedRun("town", "train")
    with monkeypatch.context() as outage:
        outage.setenv("MLFLOW_TRACKING_URI", f"http://me:hunter2@127.0.0.1:{free_port()}")
        outage.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "1")
        loaded = Registry("town").load("grid")
        assert loaded.version == version
        assert "MLflow is down" in loaded.note
        with pytest.raises(TrackingError, match="no copy"):
            Registry("town").load("other")
        with pytest.raises(TrackingError, match="no answer after several tries") as raised:
            unfinished.finish()
        assert "hunter2" not in str(raised.value)

    with TrackedRun("town", "train"):
        assert [run.info.status for run in mlflow_runs("town")] == ["FINISHED", "FAILED", "RUNNING"]


def test_a_run_that_is_alive_is_not_closed_by_another():
    with TrackedRun("town", "train"), TrackedRun("town", "backtest"):
        assert [run.info.status for run in mlflow_runs("town")] == ["RUNNING"] * 2


def test_a_workspace_can_be_moved(home, monkeypatch):
    register()
    with TrackedRun("town", "train") as run:
        run.log(LogEntry({"note": "it's;\nodd"}, {"mae": 0.1 + 0.2}))
    moved = shutil.copytree(home, home.with_name("moved"))
    shutil.rmtree(home)
    monkeypatch.setenv("LAGWISE_HOME", str(moved))
    Registry("town").promote("grid", 1)  # It fetches the files.
    register()
    assert not home.exists()
    _, logged, _ = runs = mlflow_runs("town")
    assert all(run.info.artifact_uri.startswith(moved.as_uri()) for run in runs)
    assert (logged.data.params, logged.data.metrics) == ({"note": "it's;\nodd"}, {"mae": 0.1 + 0.2})
    assert Registry("town").previous("grid") == 1


def test_model_names_are_safe_in_a_uri_and_distinct():
    names = ["a/b", "a b", "a.b", "a@b", "a:b", "a-b", "서울", "부산", "Demand", "demand"]
    made = {model_name("town", name) for name in names}
    assert len(made) == len(names)
    assert "town.Demand" in made
    assert not set("/@: ") & set("".join(made))


def test_a_lean_fleet_keeps_its_last_two_models_in_the_workspace_alone(tmp_path):
    model_until("2021-03-01").save(tmp_path / "saved")
    files = {file.name: file.read_bytes() for file in (tmp_path / "saved").iterdir()}
    registry = Registry("town", quick_config(fleet__lean=True))
    with TrackedRun("town", "train") as run:
        assert [registry.register("grid", files, run).number for _ in range(3)] == [1, 2, 3]
    assert registry.previous("grid") == 2
    registry.promote("grid", 3)
    assert (registry.champion("grid").number, registry.previous("grid")) == (3, 2)
    with pytest.raises(NoModelError, match="only the last two stay: 2 and 3"):
        registry.promote("grid", 1)
    registry.promote("grid", 2)
    assert (registry.load("grid").version.number, registry.previous("grid")) == (2, None)
    with connected() as client:
        assert not client.search_registered_models()
