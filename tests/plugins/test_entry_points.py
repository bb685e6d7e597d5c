"""A package that adds methods, really installed, and used by processes of their own."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lagwise import InputError, load_model
from lagwise.store import services
from lagwise.store.champions import Champions
from support.commands import FLAGS, LAGWISE, write_load
from support.servers import mlflow_runs

RECIPE = """
features: {lags: [1D..7D by 1D], inputs: [temperature, off]}
select: [steadiest]
model: least-squares
search: {method: midpoint, space: {ridge: {low: 0, high: 2}}}
"""
PREDICT = """
import mlflow, pandas
model = mlflow.pyfunc.load_model("models:/lagwise.load@champion")
print(model.predict(pandas.read_csv("load.csv"))["forecast"].tolist())
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    source = shutil.copytree(Path(__file__).with_name("package"), folder / "source")
    install = ["install", "--no-index", "--no-deps", "--no-build-isolation", "--target"]
    subprocess.run([sys.executable, "-m", "pip", *install, folder / "site", source], check=True)
    return folder / "site"


@pytest.mark.system
def test_its_methods_train_register_and_load_in_a_new_process(workspace, site):
    path = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))

    def run(*command, **more):
        env = os.environ | {"PYTHONPATH": path} | more
        ended = subprocess.run(command, env=env, capture_output=True, text=True)
        assert ended.returncode == 0, ended.stderr
        return ended.stdout

    Path("own.yaml").write_text(RECIPE)
    train = [*LAGWISE, "train", write_load(), *FLAGS, "--recipe=own.yaml", "--set=select=steadiest"]
    run(*train)
    [tracked] = mlflow_runs()
    assert tracked.data.params["lags"].split(",")[-1] == "28"
    assert len(tracked.data.params["lags"].split(",")) == 2
    assert tracked.data.metrics["mape"] < tracked.data.metrics["yesterday/mape"]
    trials = pd.read_csv(next(workspace.root.rglob("trials.csv")))
    assert trials["param_ridge"].iloc[-1] == 1
    assert "lagwise-example-plugin" in next(workspace.root.rglob("requirements.txt")).read_text()

    run(*LAGWISE, "forecast", "--out", "out")
    served = run(sys.executable, "-c", PREDICT, MLFLOW_TRACKING_URI=services.tracking_uri())
    issued = pd.read_csv("out/forecasts.csv")["forecast"]
    np.testing.assert_allclose(json.loads(served.splitlines()[-1]), issued, rtol=1e-12)

    # This process lacks the package.
    with pytest.raises(InputError, match="needs example_plugin"):
        load_model(Champions("lagwise").get("load")[1], allow_pickle=True)
