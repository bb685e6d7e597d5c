"""One `lagwise up`, and the days of one project under it. The tests build on each other."""

import os
import re
import shutil
import signal
import socket
import subprocess
from types import SimpleNamespace

import httpx
import pandas as pd
import psutil
import pytest

from lagwise.store.forecasts import ForecastStore
from support.browser import open_page
from support.operated import BIN, Prefect, fill_backfill_form, write_config, write_load
from support.ports import eventually, free_port
from support.synthetic import make_series
from support.trained import local, scaled

QUIET = {f"operations__{job}__cron": "0 4 29 2 *" for job in ("forecast", "monitor", "retrain")}


def configure(folder, **settings):
    write_config(folder, **QUIET | {"operations__forecast__file": "out/{date}.csv"} | settings)


@pytest.fixture(scope="module")
def up(tmp_path_factory):
    folder = tmp_path_factory.mktemp("up")
    foreign = ("PREFECT_", "MLFLOW_", "LAGWISE_")
    environment = {key: value for key, value in os.environ.items() if not key.startswith(foreign)}
    options = {"cwd": folder, "env": environment, "text": True}

    def lagwise(*arguments):
        return subprocess.run([BIN / "lagwise", *arguments], capture_output=True, **options)

    configure(folder, operations__retrain__cron="* * * * *")
    write_load(folder, "2021-03-10")
    for library in ("holidays", "lagwise", "uvicorn"):
        (folder / f"{library}.py").write_text("raise SystemExit('A script of the project.')")
    trained = lagwise("train")
    assert trained.returncode == 0, trained.stderr
    write_load(folder, "2021-03-12")

    ports, output = (free_port(), free_port()), folder / "up.txt"
    command = [BIN / "lagwise", "up", f"--prefect-port={ports[0]}", f"--mlflow-port={ports[1]}"]
    with (
        output.open("w") as file,
        subprocess.Popen(command, stdout=file, stderr=file, **options) as process,
    ):
        try:
            eventually(lambda: "Ready" in output.read_text() or process.poll(), "lagwise up", 600)
            assert process.poll() is None, output.read_text()
            yield SimpleNamespace(
                folder=folder,
                process=process,
                output=output,
                lagwise=lagwise,
                ports=ports,
                prefect=Prefect(f"http://127.0.0.1:{ports[0]}"),
                mlflow=httpx.Client(
                    base_url=f"http://127.0.0.1:{ports[1]}/api/2.0/mlflow",
                    timeout=120,
                    trust_env=False,
                ),
                store=ForecastStore(folder / ".lagwise/projects/grid"),
            )
        finally:
            process.terminate()


def champion(up):
    asked = {"name": "grid.load", "alias": "champion"}
    return up.mlflow.get("/registered-models/alias", params=asked).json()["model_version"]


def tracked(up, run):
    """The MLflow run that a Prefect run's score artifact links to."""
    url = re.search(r"\((http://[^)]+)\)", up.prefect.scores(run))[1]
    found = up.mlflow.get("/runs/get", params={"run_id": re.search(r"runs/(\w+)", url)[1]}).json()
    data = {
        kind: {e["key"]: e["value"] for e in each} for kind, each in found["run"]["data"].items()
    }
    assert data["tags"]["prefect.flow_run_id"] == run["id"]
    return SimpleNamespace(url=url, **data)


def test_a_schedule_fires_a_retrain_which_promotes_on_new_data(up):
    first, *_ = eventually(lambda: up.prefect.runs("retrain"), "the schedule")
    deployment = up.prefect.deployment("retrain")
    up.prefect.post(f"/deployments/{deployment['id']}/pause_deployment")
    assert deployment["schedules"][0]["schedule"]["timezone"] == "Europe/Berlin"
    run = up.prefect.finish(first)
    assert (run["auto_scheduled"], run["state_name"]) == (True, "Promoted")
    assert tracked(up, run).params["retrain"] == "reuse"
    assert champion(up)["version"] == "2"


def test_it_prints_both_addresses_listens_on_loopback_and_shows_earlier_runs(up):
    assert all(f"http://127.0.0.1:{port}" in up.output.read_text() for port in up.ports)
    listening = {
        each.laddr
        for child in psutil.Process(up.process.pid).children(recursive=True)
        for each in child.net_connections()
        if each.status == psutil.CONN_LISTEN
    }
    assert set(up.ports) <= {each.port for each in listening}
    assert {each.ip for each in listening} == {"127.0.0.1"}
    (train,) = up.prefect.post("/flow_runs/filter", {"flows": {"name": {"any_": ["train"]}}})
    assert tracked(up, train).tags["lagwise.kind"] == "train"


def test_every_form_describes_its_fields_and_asks_for_no_path(up):
    for job in ("forecast", "retrain", "monitor", "backfill", "backtest", "compare"):
        deployment = up.prefect.deployment(job)
        fields = deployment["parameter_openapi_schema"]["properties"]
        assert deployment["description"]
        assert "project" not in fields
        assert all(field["description"] and field["type"] for field in fields.values())
        # The form sends each default, and null fits no field's type.
        assert None not in [field.get("default", "") for field in fields.values()]
        assert bool(deployment["schedules"]) == (job in ("forecast", "retrain", "monitor"))


def test_a_worse_challenger_is_refused(up):
    configure(up.folder, features__inputs=["weekday_is_*"], features__always=[])
    run = up.prefect.run("retrain")
    configure(up.folder)
    logged = tracked(up, run)
    assert (run["state_name"], logged.tags["decision"]) == ("Refused", "refused")
    assert logged.metrics["challenger/mae"] > logged.metrics["champion/mae"]
    assert champion(up)["version"] == "2"


def test_a_backfill_from_the_form_completes_and_shows_its_lags_in_mlflow(up):
    with open_page(timezone_id="America/Los_Angeles") as page:
        fill_backfill_form(page, up.prefect.url, "grid-backfill", "2021-03-06", "2021-03-12")
        page.get_by_role("button", name="Submit").click()
        page.wait_for_url(re.compile("tab=Runs"))
        page.goto("about:blank")  # The dashboard would poll all the while.
        run = up.prefect.finish(eventually(lambda: up.prefect.runs("backfill"), "the run")[0])
        logged = tracked(up, run)
        page.goto(logged.url)
        page.get_by_role("heading", name="backfill 2021-03-06 to 2021-03-12").wait_for()
        row = page.get_by_role("row").filter(has=page.get_by_text("lags", exact=True))
        assert logged.params["lags"].startswith("24,")
        assert logged.params["lags"] in row.inner_text()
    assert up.store.read("load")["start"].nunique() == 7


def test_a_backfill_run_twice_changes_nothing(up):
    def files():
        return {path: path.read_bytes() for path in up.store.folder.rglob("*.parquet")}

    days = {"start": "2021-03-06", "end": "2021-03-12"}
    if not files():  # Without a browser, the first run has not been made.
        up.prefect.run("backfill", **days)
    before = files()
    assert "7 kept" in up.prefect.scores(up.prefect.run("backfill", **days))
    assert files() == before
    assert champion(up)["version"] == "2"


def scheduled_forecast(up, day):
    run = up.prefect.run("forecast", local(f"{day} 00:10").isoformat())
    delivered = pd.read_csv(up.folder / f"out/{day}.csv", dtype=str, keep_default_na=False)
    stored = up.store.read("load", first=local(day), last=local(day))
    assert len(stored) == len(delivered) == 24
    assert set(stored["issued"]) == {local(day)}
    marks = ["kind", "model_version", "fallback"]
    assert stored[marks].iloc[0].tolist() == delivered[marks].iloc[0].tolist()
    return run["state_name"], *stored[marks].iloc[0]


def test_a_run_forecasts_for_its_scheduled_time_despite_late_load_and_no_weather(up):
    write_load(up.folder, "2021-03-13", weather_until="2021-03-13")
    assert scheduled_forecast(up, "2021-03-14") == ("Fallback", "live", "2", "no-weather+late-load")


def test_drift_emits_an_event_and_starts_a_retrain(up):
    configure(up.folder, operations__monitor__window="3D")
    write_load(up.folder, "2021-03-13", scaled(make_series(), 1.08, "2021-03-10"))
    (up.folder / ".lagwise/projects/grid/retrains/load.json").unlink()
    before = len(up.prefect.runs("retrain"))
    run = up.prefect.run("monitor")
    assert run["state_name"] == "Drift"
    assert tracked(up, run).metrics["tracking_signal"] > 0.9

    def events():
        found = up.prefect.post("/events/filter", {"filter": {"event": {"prefix": ["lagwise."]}}})
        return {each["event"] for each in found["events"]}

    wanted = {"lagwise.drift.detected", "lagwise.data.stale"}
    eventually(lambda: events() >= wanted, "the events")
    (started,) = eventually(lambda: up.prefect.runs("retrain")[before:], "the retrain")
    assert tracked(up, up.prefect.finish(started)).params["retrain"] == "search"


def test_a_model_that_does_not_load_gives_last_week(up):
    for folder in ("projects/grid/models", f"mlartifacts/grid/{champion(up)['run_id']}"):
        shutil.rmtree(up.folder / ".lagwise" / folder)
    assert scheduled_forecast(up, "2021-03-13") == ("Fallback", "live", "", "last-week")


def test_a_second_up_names_the_first(up):
    second = up.lagwise("up")
    assert second.returncode == 2
    assert f"already running for this workspace, at {up.prefect.url}" in second.stderr


def test_ctrl_c_stops_everything_and_a_taken_port_is_then_named(up):
    children = psutil.Process(up.process.pid).children(recursive=True)
    up.process.send_signal(signal.SIGINT)
    assert up.process.wait(120) == 0
    assert up.output.read_text().endswith("Stopped.\n")
    assert "Traceback" not in up.output.read_text()
    assert not (up.folder / ".lagwise/servers.json").exists()
    psutil.wait_procs(children, timeout=10)
    assert not [c for c in children if c.is_running() and c.status() != psutil.STATUS_ZOMBIE]

    with socket.create_server(("127.0.0.1", up.ports[0])):
        refused = up.lagwise("up", f"--prefect-port={up.ports[0]}", f"--mlflow-port={up.ports[1]}")
    assert refused.returncode == 2
    assert f"Port {up.ports[0]}, for Prefect, is taken" in refused.stderr
