"""What a run shows in MLflow."""

import io
import shutil
from dataclasses import replace
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import pytest

from lagwise.report.export import csv_text
from lagwise.store import services
from lagwise.tracking.entries import LogEntry, config_entry, tuning_entry
from lagwise.tracking.runs import TrackedRun
from support.browser import open_page
from support.mlflow_server import Mlflow
from support.pages import odd_run
from support.servers import mlflow_runs
from support.synthetic import quick_config

TABLE = pd.DataFrame({"time": pd.date_range("2021-03-01", periods=2, tz="Europe/Berlin"), "T": 1.5})
LOGIN = ("admin", "a-password-for-the-test")


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch, mlflow_template):
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path))
    shutil.copy(mlflow_template, services.mlflow_database())


def test_a_jobs_name_has_its_recipe_and_a_series_name_stays():
    entry = config_entry(quick_config(recipe="svr-bo"))
    with TrackedRun("town", "train", name="train red-fox") as run, run.child("north") as child:
        for each in (run, run, child):
            each.log(entry)
    assert {run.info.run_name for run in mlflow_runs("town")} == {"train red-fox (svr-bo)", "north"}


def test_best_is_the_best_trial_even_where_the_defaults_were_kept():
    tuning = odd_run().tuning
    trials = pd.DataFrame({"number": range(3), "value": [np.nan, 2, 3], "param_C": [7, 8, 9]})
    kept = replace(tuning, spec=replace(tuning.spec, params={}), trials=trials)
    params = tuning_entry(kept).params
    assert {key: params[key] for key in params if key.startswith("best.")} == {"best.C": 8}
    assert params["used.C"] == kept.spec.config.model.params["C"] != 8
    assert "best.C" not in tuning_entry(replace(kept, trials=pd.DataFrame())).params


def test_a_csv_file_keeps_its_times_but_not_the_t_that_blanks_them_in_the_preview():
    with TrackedRun("town", "train") as run:
        run.log(LogEntry(files=dict.fromkeys(["a.csv", "a.txt"], text := csv_text(TABLE))))
    folder = Path(run.artifact_uri.removeprefix("file://"))
    assert (folder / "a.txt").read_text() == text
    assert "2021-03-01T00:00:00+01:00" in text
    assert "2021-03-01 00:00:00+01:00" in (folder / "a.csv").read_text()
    read = [pd.read_csv(one, parse_dates=["time"]) for one in (folder / "a.csv", io.StringIO(text))]
    pd.testing.assert_frame_equal(*read)


@pytest.fixture
def shown(request, monkeypatch):
    """A server, which is Lagwise's if it gets a login, and a run with two pages and a table."""
    server = Mlflow(request.param)
    monkeypatch.setenv("LAGWISE_MLFLOW_UI_URL", server.url)
    files = {
        "forecast.html": '<a href="series/north.html">North</a>',
        "series/north.html": "<h1>In full</h1><script>document.title = window.origin</script>",
        "forecasts.csv": csv_text(TABLE),
    }
    with TrackedRun("town", "forecast") as run:
        run.log(LogEntry(files=files))
    server.start()
    yield server, run
    server.stop()


@pytest.mark.system
@pytest.mark.parametrize("shown", [LOGIN], indirect=True)
def test_a_page_opens_in_full_behind_the_login_and_apart_from_mlflow(shown):
    server, run = shown
    with httpx.Client(base_url=f"{server.url}/pages/{run.id}", trust_env=False) as client:
        assert client.get("/forecast.html").status_code == 401
        assert client.get("/forecast.html", auth=("admin", "wrong")).status_code == 401
        assert client.get("/none.html", auth=LOGIN).status_code == 404

    with open_page(http_credentials=dict(zip(("username", "password"), LOGIN, strict=True))) as tab:
        tab.goto(run.file_url("forecast.html"))
        tab.get_by_role("link", name="North").click()
        assert tab.inner_text("h1") == "In full"
        assert tab.title() == "null"  # Its scripts run, but not as MLflow's.

        tab.goto(run.url.replace("?", "/artifacts/forecasts.csv?"))
        tab.get_by_role("cell", name="2021-03-02 00:00:00+01:00").wait_for()


@pytest.mark.system
@pytest.mark.parametrize("shown", [None], indirect=True)
def test_on_another_mlflow_server_the_same_link_opens_the_page_in_its_frame(shown):
    with open_page() as tab:
        tab.goto(shown[1].file_url("forecast.html"))
        assert tab.frame_locator("iframe").get_by_role("link").inner_text() == "North"
