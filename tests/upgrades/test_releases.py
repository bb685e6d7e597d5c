"""A whole workspace that a release made, with MLflow's database and pickled models, still works.

If one of these fails, mend the code.
"""

import inspect
import json
import pkgutil
import tarfile
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest
from prefect.flows import load_flow_from_entrypoint

from lagwise.store import services
from lagwise.store.forecasts import NUMBERS
from support.intact import done
from support.public import FUNCTIONS, OTHERS

RELEASES = sorted(Path(__file__).parent.glob("release-*.tar.xz"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def released(request, workspace, tmp_path, monkeypatch):
    """What that release forecast, by project."""
    with tarfile.open(request.param) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.setenv("LOAD_FILE", "load.csv")
    return {
        path.parent.name: pd.read_csv(path) for path in Path("expected").glob("*/forecasts.csv")
    }


def test_every_champion_forecasts_the_same_by_command_and_by_pyfunc(released, monkeypatch):
    assert len(released) == 5
    for name, expected in released.items():
        assert "model version 1" in done("forecast", "--name", name, "--out", name)
        monkeypatch.setenv("MLFLOW_TRACKING_URI", services.tracking_uri())
        served = mlflow.pyfunc.load_model(f"models:/{name}.load@champion")
        for table in (
            pd.read_csv(f"{name}/forecasts.csv"),
            served.predict(pd.read_csv("load.csv")),
        ):
            # Nothing is fitted, so only rounding may differ between processors and libraries.
            np.testing.assert_allclose(table[NUMBERS], expected[NUMBERS], rtol=1e-5)


def test_the_other_jobs_go_on_from_it(released):
    name = ["--name", "partially-linear"]
    assert "3 kept" in done("backfill", *name, "--start", "2021-02-20", "--end", "2021-02-22")
    assert "skipped 1" in done("retrain", *name)
    assert "promoted 2" in done(
        "retrain", *name, "--search", "--set=operations.retrain.tolerance=99"
    )
    assert "now version 1" in done("rollback", *name)
    assert "stale" in done("monitor", *name)


def test_its_deployments_find_their_flows_and_keep_their_parameters(released):
    deployments = json.loads(Path("expected/deployments.json").read_text())
    assert len(deployments) == 6
    for entrypoint, before in deployments.items():
        now = load_flow_from_entrypoint(entrypoint).parameters
        assert set(now.required) <= set(before["required"])
        for name, field in before["properties"].items():
            kept = {key: field.get(key) for key in ("type", "format", "default")}
            assert {key: now.properties[name].get(key) for key in kept} == kept


@pytest.mark.parametrize("place", [*FUNCTIONS, *OTHERS])
def test_a_public_name_is_where_it_was_and_takes_what_it_took(place):
    found = pkgutil.resolve_name(place)
    if place in FUNCTIONS:
        parameters, before = inspect.signature(found).parameters, FUNCTIONS[place].split()
        assert [name for name in parameters if name in before] == before
        assert all(p.default is not p.empty for name, p in parameters.items() if name not in before)
