import shutil
from pathlib import Path

import pytest

from lagwise.store.champions import Champions
from lagwise.tracking.registry import Registry
from lagwise.tracking.runs import TrackedRun
from support.servers import mlflow_template, prefect_server, workspace  # noqa: F401

KEPT = sorted(Path(__file__).parent.glob("format-*"))


@pytest.fixture(params=KEPT, ids=lambda folder: folder.name)
def kept(request, tmp_path, monkeypatch):
    """The project's folder in a copy of a workspace that a release wrote."""
    shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path / "home"))
    return tmp_path / "home/projects/grid"


@pytest.fixture
def registered(kept, workspace):  # noqa: F811
    """The same, with the champion's files in a registry: MLflow's own formats are not kept here."""
    version, folder = Champions("grid").get("Last Süd")
    files = {file.name: file.read_bytes() for file in folder.iterdir()}
    with TrackedRun("grid", "train") as run:
        Registry("grid").register(version.series, files, run)
    return kept
