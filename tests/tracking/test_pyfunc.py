import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import httpx
import mlflow
import numpy as np
import pandas as pd
import pytest

from lagwise.store import services
from lagwise.tracking.registry import Registry
from lagwise.tracking.runs import TrackedRun
from support.ports import eventually, free_port
from support.synthetic import make_frame
from support.trained import model_until

FRAME = make_frame(tomorrow=True).reset_index()
AT = "2021-03-10T00:00"


@pytest.fixture
def registered(tmp_path, monkeypatch, mlflow_template):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path))
    shutil.copy(mlflow_template, services.mlflow_database())
    monkeypatch.setenv("MLFLOW_TRACKING_URI", services.tracking_uri())
    model, registry = model_until("2021-03-01"), Registry("town")
    with TrackedRun("town", "train") as run:
        registry.register("grid", model, run)
    return model, registry.uri("grid")


def test_the_champion_is_no_pickle_and_forecasts_from_a_frame(registered, tmp_path):
    model, uri = registered
    assert not list(tmp_path.rglob("*.pkl"))
    loaded = mlflow.pyfunc.load_model(uri)
    for params in (None, {"at": AT}):
        expected = model.forecast(FRAME, params and AT).drop(columns="actual")
        pd.testing.assert_frame_equal(loaded.predict(FRAME, params=params), expected)


@pytest.mark.filterwarnings("error::UserWarning:lagwise")
def test_a_forecast_in_doubt_is_marked(registered):
    fahrenheit = FRAME["temperature"].where(FRAME["load"].notna(), FRAME["temperature"] * 1.8 + 32)
    table = mlflow.pyfunc.load_model(registered[1]).predict(FRAME.assign(temperature=fahrenheit))
    assert table[["fallback", "warnings"]].iloc[0].tolist() == ["no-weather", "wrong-weather"]


@pytest.mark.system
def test_mlflow_serves_the_champion_from_a_new_process(registered):
    model, uri = registered
    url = f"http://127.0.0.1:{free_port()}"
    command = ["models", "serve", "-m", uri, "--env-manager=local", "-p", url.rpartition(":")[2]]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    server = subprocess.Popen(
        [sys.executable, "-m", "mlflow", *command],
        env={**os.environ, "PATH": path},
        start_new_session=True,
    )

    def ask(frame, **more):
        rows = json.loads(frame.to_json(orient="split", index=False, date_format="iso"))
        return httpx.post(f"{url}/invocations", json={"dataframe_split": rows, **more}, timeout=60)

    try:
        eventually(lambda: server.poll() is not None or services.answers(f"{url}/ping"), "MLflow")
        answer = pd.DataFrame(ask(FRAME, params={"at": AT}).json()["predictions"])
        refusal = ask(FRAME.dropna())
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()
    assert answer["time"].iloc[0] == "2021-03-10T00:00:00+01:00"
    np.testing.assert_allclose(answer["forecast"], model.forecast(FRAME, AT)["forecast"], rtol=1e-6)
    assert refusal.status_code == 400
    assert "temperature" in refusal.json()["message"]
