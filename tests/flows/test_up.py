"""One `lagwise up` on the demo, and a second project beside it. The tests build on each other."""

import os
import re
import shutil
import signal
import socket
import subprocess
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import httpx
import pandas as pd
import psutil
import pytest

from lagwise.store.forecasts import ForecastStore
from lagwise.store.projects import DEMO
from lagwise.store.sample import ZONE
from support.browser import open_page
from support.operated import (
    BIN,
    Prefect,
    fill_backfill_form,
    log_in,
    open_form,
    read_login,
    statuses,
    write_config,
    write_load,
)
from support.ports import eventually, free_port
from support.synthetic import make_series
from support.trained import local, scaled

pytestmark = pytest.mark.system
QUIET = {f"operations__{job}__cron": "0 4 29 2 *" for job in ("forecast", "monitor", "retrain")}
DEMO_SETTINGS = {key.replace("__", "."): cron for key, cron in QUIET.items()} | {
    "search.method": "none",
    "select": [],
    "validation.folds": 1,
    "backtest.train_start": f"{pd.Timestamp.now() - pd.Timedelta(weeks=14):%Y-%m-%d}",
}


def configure(folder, **settings):
    write_config(folder, **QUIET | {"operations__forecast__file": "out/{date}.csv"} | settings)


@contextmanager
def running(*words, output, **options):
    with (
        output.open("w") as file,
        subprocess.Popen([BIN / "lagwise", *words], stdout=file, stderr=file, **options) as process,
    ):
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def started(ports, output, **options):
    """`lagwise up`, once it is ready."""
    flags = f"--prefect-port={ports[0]}", f"--mlflow-port={ports[1]}"
    with running("up", *flags, output=output, **options) as process:
        eventually(lambda: "Ready" in output.read_text() or process.poll(), "lagwise up", 600)
        assert process.poll() is None, output.read_text()
        yield process


@contextmanager
def stranger(port=0):
    """Someone else's server, which refuses everything. Yields its URL and the logins it got."""
    logins = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            logins.append(self.headers.get("Authorization"))
            self.send_error(401)

        do_POST = do_GET

    with HTTPServer(("127.0.0.1", port), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", logins
        finally:
            server.shutdown()


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """`lagwise demo`, then `lagwise up`."""
    folder = tmp_path_factory.mktemp("up")
    foreign = ("PREFECT_", "MLFLOW_", "LAGWISE_")
    environment = {key: value for key, value in os.environ.items() if not key.startswith(foreign)}
    options = {"cwd": folder, "env": environment, "text": True, "umask": 0o022}

    def lagwise(*arguments, **variables):
        given = options | {"env": environment | variables}
        return subprocess.run([BIN / "lagwise", *arguments], capture_output=True, **given)

    for library in ("holidays", "lagwise", "uvicorn"):
        (folder / f"{library}.py").write_text("raise SystemExit('A script of the project.')")
    made = lagwise("demo", *(f"--set={key}={value}" for key, value in DEMO_SETTINGS.items()))
    assert made.returncode == 0, made.stderr

    ports, output = (free_port(), free_port()), folder / "up.txt"
    urls = [f"http://127.0.0.1:{port}" for port in ports]
    with started(ports, output, **options) as process:
        login = read_login(folder / ".lagwise")
        yield SimpleNamespace(
            folder=folder,
            options=options,
            process=process,
            output=output,
            lagwise=lagwise,
            ports=ports,
            urls=urls,
            login=login,
            prefect=Prefect(urls[0], login, project=DEMO),
            mlflow=httpx.Client(
                base_url=f"{urls[1]}/api/2.0/mlflow", auth=login, timeout=120, trust_env=False
            ),
            store=ForecastStore(folder / ".lagwise/projects" / DEMO),
        )


@pytest.fixture(scope="module")
def up(demo):
    """A second project on the same servers, whose days the tests choose."""
    folder = demo.folder
    configure(folder, operations__retrain__cron="* * * * *")
    write_load(folder, "2021-03-10")
    trained = demo.lagwise("train")
    assert trained.returncode == 0, trained.stderr
    write_load(folder, "2021-03-12")
    own = {
        "prefect": Prefect(demo.prefect.url, demo.login),
        "store": ForecastStore(folder / ".lagwise/projects/grid"),
    }
    with running("worker", output=folder / "worker.txt", **demo.options) as worker:
        yield SimpleNamespace(**vars(demo) | own, worker=worker)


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


def test_a_forecasters_morning_on_the_demo(demo):
    prefect, midnight = demo.prefect, pd.Timestamp.now(ZONE).normalize().tz_localize(None)
    first, last = (f"{midnight - pd.Timedelta(days=n):%Y-%m-%d}" for n in (11, 10))

    def newest_day():
        """Tomorrow; but today in the half hour after midnight, which has no load of its own yet."""
        return f"{demo.store.newest(['demand_gw'])['start'].iloc[0].tz_convert(ZONE):%Y-%m-%d}"

    def submit(job):
        """Returns the run once it has ended, with its page open."""
        before = len(prefect.runs(job))
        page.get_by_role("button", name="Submit").click()
        page.wait_for_url(re.compile("tab=Runs"), timeout=90_000)
        page.goto("about:blank")  # The dashboard would poll all the while.
        run = prefect.ended(eventually(lambda: prefect.runs(job)[before:], "the run", 300)[0])
        page.goto(f"{prefect.url}/v2/runs/flow-run/{run['id']}")
        return run

    def open_the_forecasts_page():
        """From the run's picture and link in Prefect to the page in MLflow."""
        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_role("link", name=re.compile("^IMAGE")).click()
        picture = page.locator("img[src^='data:image/svg+xml;base64']").first
        assert picture.evaluate("img => img.decode().then(() => img.naturalWidth)") > 500
        page.go_back()
        page.get_by_role("link", name="Open the forecast's page").click()
        page.goto(page.locator("a[href*='/forecast.html']").first.get_attribute("href"))
        return page

    def adjust(value):
        open_form(page, prefect.url, f"{DEMO}-adjust", "Why. It is kept on record.")
        fields = {
            "start": f"{newest_day()} 17:00",
            "end": "20:00",
            "value": value,
            "reason": "Cup final",
        }
        for name, text in fields.items():
            page.get_by_label(name).fill(text)
        return submit("adjust")

    # MLflow has the browser itself ask for the login.
    typed = {"username": demo.login[0], "password": demo.login[1], "origin": demo.urls[1]}
    with open_page(timezone_id="America/Los_Angeles", http_credentials=typed) as page:
        page.goto(re.search(r"MLflow: +(\S+)", demo.output.read_text())[1])
        page.get_by_role("link", name=re.compile("^train ")).wait_for()

        log_in(page, prefect.url, demo.login)
        open_form(page, prefect.url, f"{DEMO}-forecast", "The issue time on the series' clock")
        assert submit("forecast")["state_type"] == "COMPLETED"
        report = open_the_forecasts_page()
        report.get_by_text("moved in time").first.wait_for()

        refused = adjust("300")  # Megawatts, where the load is in gigawatts.
        assert refused["state_type"] == "FAILED"
        page.get_by_text("Check the unit.").first.wait_for()
        logs = prefect.post("/logs/filter", {"logs": {"flow_run_id": {"any_": [refused["id"]]}}})
        told = " ".join(line["message"] for line in logs) + refused["state"]["message"]
        assert "use the field `force`" in told
        assert "Traceback" not in told and "--force" not in told
        assert adjust("0.3")["state_type"] == "COMPLETED"
        listed = prefect.get(f"/artifacts/{DEMO}-adjustments/latest")["data"]
        assert re.search(r"\| 1 \|.*Cup final", listed)
        report = open_the_forecasts_page()
        assert "Cup final" in report.locator("#adjusted").inner_text()
        assert "moved in time" in report.locator("#forecast").inner_text()
        assert "Adjusted by hand" in report.locator("#why").inner_text()

        fill_backfill_form(page, prefect.url, f"{DEMO}-backfill", first, last)
        run = submit("backfill")
        assert run["state_type"] == "COMPLETED"
        logged = tracked(demo, run)
        page.goto(logged.url)
        page.get_by_role("heading", name=f"backfill {first} to {last}").wait_for()
        row = page.get_by_role("row").filter(has=page.get_by_text("lags", exact=True))
        assert logged.params["lags"] in row.inner_text()
        page.goto(page.get_by_role("link", name="Open this run in Prefect").get_attribute("href"))
        page.get_by_text(run["name"]).first.wait_for()
        assert "/v2/" in page.url

    rows = demo.store.read("demand_gw")
    assert rows.loc[rows["kind"] == "backfill", "start"].nunique() == 2
    adjusted = rows.dropna(subset="adjusted").drop_duplicates("time", keep="last")
    assert (adjusted["adjusted"] - adjusted["forecast"]).round(6).tolist() == [0.3] * 6
    status = demo.lagwise("status")
    assert f"for {newest_day()} 00:00" in status.stdout
    assert (
        first not in status.stdout and f"{midnight - pd.Timedelta(days=2):%m-%d}" in status.stdout
    )


def test_what_prefects_runs_hold_is_not_kept_again_in_a_log_or_in_old_events(demo):
    vacuum = demo.prefect.get("/admin/settings")["server"]["services"]["db_vacuum"]
    assert "prefect.task-run.Running" in vacuum["event_retention_overrides"]
    assert "| INFO " not in (demo.folder / ".lagwise/logs/worker.log").read_text()


def test_a_schedule_fires_a_retrain_which_promotes_on_new_data(up):
    first, *_ = eventually(lambda: up.prefect.runs("retrain"), "the schedule")
    deployment = up.prefect.deployment("retrain")
    up.prefect.post(f"/deployments/{deployment['id']}/pause_deployment")
    assert deployment["schedules"][0]["schedule"]["timezone"] == "Europe/Berlin"
    run = up.prefect.finish(first)
    assert (run["auto_scheduled"], run["state_name"]) == (True, "Promoted")
    assert "only a refit" in run["state"]["message"]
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
    # The others are Prefect's channels to the worker's runs, and hang up without a run's token.
    for other in (each for each in listening if each.port not in up.ports):
        with socket.create_connection(other, timeout=60) as channel:
            channel.sendall(b"GET /health HTTP/1.0\n")
            assert channel.recv(1) == b""
    trainings = up.prefect.post("/flow_runs/filter", {"flows": {"name": {"any_": ["train"]}}})
    assert [tracked(up, run).tags["lagwise.kind"] for run in trainings] == ["train"] * 2


def test_both_servers_refuse_all_but_the_workspaces_password(up):
    (prefect, mlflow), version = up.urls, champion(up)
    deployment = f"{prefect}/api/deployments/{up.prefect.deployment('backtest')['id']}"
    alias = {"name": "grid.load", "alias": "champion", "version": version["version"]}
    served = f"{mlflow}/api/2.0/mlflow-artifacts/artifacts"
    model = f"{version['run_id']}/artifacts/model/MLmodel"
    calls = [
        ("GET", deployment, None),
        ("PATCH", deployment, {"description": "Changed."}),
        ("GET", f"{mlflow}/api/2.0/mlflow/runs/get?run_id={version['run_id']}", None),
        ("POST", f"{mlflow}/api/2.0/mlflow/registered-models/alias", alias),
        ("GET", f"{mlflow}/get-artifact?run_id={version['run_id']}&path=model/MLmodel", None),
        ("GET", f"{served}/grid/{model}", None),
        ("PUT", f"{served}/note.json", {}),
        ("POST", f"{mlflow}/graphql", {"query": "{__typename}"}),
        ("GET", f"{mlflow}/signup", None),
        ("POST", f"{mlflow}/api/2.0/mlflow/users/create", {"username": "x", "password": "x" * 12}),
    ]

    def answers(login):
        with httpx.Client(auth=login, timeout=120, trust_env=False) as client:
            return [client.request(verb, url, json=body).status_code for verb, url, body in calls]

    for wrong in (None, ("admin", ""), ("admin", "password1234"), ("other", up.login[1])):
        assert set(answers(wrong)) == {401}
    assert [user["username"] for user in up.mlflow.get("/users/list").json()["users"]] == ["admin"]
    assert set(answers(up.login)) == {200, 204}


def test_commands_that_name_these_servers_log_in_and_so_do_their_workers(up):
    frame = pd.read_csv(up.folder / "load.csv")
    pd.concat(frame.assign(feeder=name) for name in "ab").to_csv(
        up.folder / "feeders.csv", index=False
    )
    named = {
        "PREFECT_API_URL": f"http://localhost:{up.ports[0]}/api",
        "PREFECT_API_AUTH_STRING": "for:another-server",
        "MLFLOW_TRACKING_URI": f"http://localhost:{up.ports[1]}/",
        "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "false",
    }
    settings = "name=pair data.sources=feeders.csv data.series_column=feeder fleet.workers=2"
    for command in ("train", "forecast"):
        ended = up.lagwise(command, *(f"--set={each}" for each in settings.split()), **named)
        assert ended.returncode == 0, ended.stderr
        assert up.login[1] not in ended.stdout + ended.stderr
        assert "refused" not in ended.stdout + ended.stderr
    asked = {"name": "pair.b", "alias": "champion"}
    assert up.mlflow.get("/registered-models/alias", params=asked).is_success


def test_no_other_server_gets_the_password(up):
    with stranger() as (url, logins):
        prefect = up.lagwise("backtest", PREFECT_API_URL=f"{url}/api")
        mlflow = up.lagwise("backtest", MLFLOW_TRACKING_URI=url)
    assert set(logins) == {None}
    for ended, mend in ((prefect, "PREFECT_API_AUTH_STRING"), (mlflow, "MLFLOW_TRACKING_PASSWORD")):
        assert ended.returncode == 1
        assert "refused the login" in ended.stderr and mend in ended.stderr


def test_it_says_how_to_log_in_and_keeps_the_password_to_its_owner(up):
    home, password = up.folder / ".lagwise", up.login[1]
    assert "admin:PASSWORD" in up.output.read_text()
    assert str(home / "secrets/password") in up.output.read_text()
    assert {file.stat().st_mode & 0o777 for file in (home / "secrets").iterdir()} == {0o600}
    stores = [home / name for name in ("secrets", "prefect", "logs", "mlartifacts")]
    assert not [path for path in (*stores, *home.glob("mlflow.db*")) if path.stat().st_mode & 0o77]

    search = ["grep", "--recursive", "--files-with-matches", "--file=.lagwise/secrets/password"]
    holders = subprocess.run(search, cwd=up.folder, capture_output=True, text=True).stdout.split()
    assert sorted(holders) == [".lagwise/secrets/logins.json", ".lagwise/secrets/password"]
    for parent in (up.process, up.worker):
        for child in psutil.Process(parent.pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                assert password not in " ".join(child.cmdline())


def test_every_form_describes_its_fields_and_asks_for_no_path(up):
    for job in (
        "forecast",
        "retrain",
        "monitor",
        "score",
        "backfill",
        "backtest",
        "compare",
        "plan",
        "adjust",
        "withdraw",
    ):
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


def test_a_backfill_run_twice_changes_nothing(up):
    def files():
        return {path: path.read_bytes() for path in up.store.folder.rglob("*.parquet")}

    days = {"start": "2021-03-06", "end": "2021-03-12"}
    up.prefect.run("backfill", **days)
    assert up.store.read("load")["start"].nunique() == 7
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


def test_a_score_is_a_deployment_with_a_table(up):
    write_load(up.folder, "2021-03-14", scaled(make_series(), 1.08, "2021-03-10"))
    run = up.prefect.run("score", start="2021-03-13")
    assert "| load | live |" in up.prefect.scores(run)


def test_a_plan_is_a_deployment_that_says_how_much_load_it_needs(up):
    run = up.prefect.ended(up.prefect.start("plan", months=3))
    assert "a plan needs a year of load" in run["state"]["message"]


def test_a_second_up_names_the_first(up):
    second = up.lagwise("up")
    assert second.returncode == 2
    assert f"already running for this workspace, at {up.prefect.url}" in second.stderr


def test_ctrl_c_stops_everything_and_a_taken_port_is_then_named(up):
    up.worker.terminate()
    up.worker.wait(120)
    children = psutil.Process(up.process.pid).children(recursive=True)
    up.process.send_signal(signal.SIGINT)
    assert up.process.wait(120) == 0
    assert up.output.read_text().endswith("Stopped.\n")
    assert "Traceback" not in up.output.read_text()
    assert not (up.folder / ".lagwise/servers.json").exists()
    assert not (up.folder / ".lagwise/secrets/logins.json").exists()
    psutil.wait_procs(children, timeout=10)
    assert not [c for c in children if c.is_running() and c.status() != psutil.STATUS_ZOMBIE]

    with socket.create_server(("127.0.0.1", up.ports[0])):
        refused = up.lagwise("up", f"--prefect-port={up.ports[0]}", f"--mlflow-port={up.ports[1]}")
    assert refused.returncode == 2
    assert f"Port {up.ports[0]}, for Prefect, is taken" in refused.stderr


def test_a_restart_changes_the_passwords_and_a_killed_up_leaves_none_to_send(up):
    home, given = up.folder / ".lagwise", ("me", "my own")
    (home / "secrets/password").unlink()
    environment = up.options["env"] | {"PREFECT_SERVER_API_AUTH_STRING": ":".join(given)}
    with started(up.ports, up.output, **up.options | {"env": environment}) as process:
        assert statuses(*up.urls, up.login) == [401, 401]
        assert statuses(*up.urls, read_login(home)) == [401, 200]
        assert statuses(*up.urls, given) == [200, 401]
        assert "the value of PREFECT_SERVER_API_AUTH_STRING" in up.output.read_text()
        assert up.lagwise("backtest").returncode == 0
        children = psutil.Process(process.pid).children(recursive=True)
        process.kill()
    psutil.wait_procs(children, timeout=30)

    # As after a reboot: another process has its number, and another server its port.
    announcement = home / "servers.json"
    announcement.write_text(
        announcement.read_text().replace(f" {process.pid},", f" {os.getpid()},")
    )
    with stranger(up.ports[0]) as (url, logins):
        assert up.lagwise("backtest", PREFECT_API_URL=f"{url}/api").returncode == 1
    assert set(logins) == {None}
