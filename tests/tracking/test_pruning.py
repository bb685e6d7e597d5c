import shutil

import pytest

from lagwise.store import services
from lagwise.tracking import pruning
from lagwise.tracking.connection import connected
from lagwise.tracking.entries import LogEntry
from lagwise.tracking.pruning import prune_versions
from lagwise.tracking.registry import NoModelError, Registry
from lagwise.tracking.runs import TrackedRun
from support.mlflow_server import Mlflow
from support.trained import model_until


@pytest.fixture
def registry(tmp_path, monkeypatch, mlflow_template):
    """Six versions, each of which was champion in turn."""
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path))
    shutil.copy(mlflow_template, services.mlflow_database())
    for _ in range(6):
        with TrackedRun("town", "train") as run:
            run.log(LogEntry(files={"forecasts.csv": "kept"}))
            Registry("town").register("grid", model_until("2021-03-01"), run)
    return Registry("town")


def stored(name):
    return len(list(services.mlflow_artifacts().rglob(name)))


def test_the_champion_an_alias_and_the_way_back_are_spared(registry):
    registry.promote("grid", 2)
    with connected() as client:
        client.set_registered_model_alias("town.grid", "audited", "4")
    counted = prune_versions(registry, "grid", 1, dry_run=True)
    assert (counted.numbers, stored("arrays.npz")) == ([3, 5], 6)
    assert prune_versions(registry, "grid", 1) == counted
    assert (stored("arrays.npz"), stored("forecasts.csv")) == (4, 6)
    for number in (1, 4, 6, 2):
        registry.promote("grid", number)
        assert registry.load("grid").version.number == number
    with pytest.raises(NoModelError, match="pruned"):
        registry.promote("grid", 3)
    assert prune_versions(registry, "grid", 1, previous=True).numbers == [1]
    assert registry.load("grid").version.number == 2


def test_files_that_were_registered_again_stay_and_those_left_by_a_kill_go(registry, monkeypatch):
    with connected() as client:
        first = client.get_model_version("town.grid", "1")
        client.create_registered_model("archive")
        client.create_model_version("archive", first.source, first.run_id)
    with monkeypatch.context() as killed:
        killed.setattr(pruning, "_delete_files", lambda *_: None)
        assert prune_versions(registry, "grid", 2).numbers == [1, 2, 3, 4]
    assert stored("arrays.npz") == 6
    assert prune_versions(registry, "grid", 2).numbers == []
    assert stored("arrays.npz") == 3
    assert list(services.mlflow_artifacts().glob(f"*/{first.run_id}/artifacts/model/MLmodel"))


@pytest.mark.system
def test_it_works_through_a_server(registry, monkeypatch):
    server = Mlflow()
    server.start()
    try:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", server.url)
        assert prune_versions(registry, "grid", 3).numbers == [1, 2, 3]
    finally:
        server.stop()
    assert stored("arrays.npz") == 3
