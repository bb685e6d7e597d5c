"""A small project on disk, and a client for the Prefect server that runs it."""

import sys
from pathlib import Path

import httpx
import tenacity
import yaml

from lagwise.config.layers import nest
from support.ports import eventually
from support.synthetic import QUICK, make_series

BIN = Path(sys.executable).parent
SETTINGS = QUICK | {
    "name": "grid",
    "data.sources": "load.csv",
    "data.timezone": "Europe/Berlin",
    "data.temperature": "temperature",
    "search.method": "none",
    "fleet.workers": 1,
}


def write_config(folder, **settings):
    """Write `a__b=1` for the key `a.b`."""
    dotted = {key.replace("__", "."): value for key, value in settings.items()}
    (folder / "lagwise.yaml").write_text(yaml.safe_dump(nest(SETTINGS | dotted)))


def write_load(folder, until, series=None, *, weather_until="2100"):
    """The made-up series, which ends on 2021-03-28, with its load before the day `until`."""
    frame = (series or make_series()).frame.tz_convert("Europe/Berlin")
    days = frame.index.strftime("%Y-%m-%d")
    frame.loc[days >= until, "load"] = None
    frame[days < weather_until].round(2).to_csv(folder / "load.csv")


def read_login(workspace):
    return "admin", (workspace / "secrets/password").read_text().strip()


def statuses(prefect, mlflow, login):
    """How each server answers `login`, when it is asked to list what it has."""
    asked = {"auth": login, "json": {"max_results": 1}, "timeout": 120, "trust_env": False}
    return [
        httpx.post(f"{prefect}/api/flows/filter", **asked | {"json": {}}).status_code,
        httpx.post(f"{mlflow}/api/2.0/mlflow/experiments/search", **asked).status_code,
    ]


class Prefect:
    def __init__(self, url, auth=None, project="grid"):
        self.url, self.project = url, project
        self.client = httpx.Client(base_url=f"{url}/api", auth=auth, timeout=120, trust_env=False)

    def get(self, path):
        return self.client.get(path).raise_for_status().json()

    # As Prefect's own client does: the server answers so while SQLite is locked.
    @tenacity.retry(
        retry=tenacity.retry_if_exception_message(match=".*'503 "),
        wait=tenacity.wait_fixed(1),
        stop=tenacity.stop_after_attempt(10),
        reraise=True,
    )
    def post(self, path, body=None):
        response = self.client.post(path, json=body or {}).raise_for_status()
        return response.json() if response.content else None

    def deployment(self, job):
        return self.get(f"/deployments/name/{job}/{self.project}-{job}")

    def runs(self, job):
        """The deployment's runs that have begun, oldest first."""
        own = {
            "deployments": {"name": {"any_": [f"{self.project}-{job}"]}},
            "sort": "START_TIME_ASC",
        }
        return [run for run in self.post("/flow_runs/filter", own) if run["start_time"]]

    def start(self, job, scheduled=None, **parameters):
        state = {"type": "SCHEDULED", "state_details": {"scheduled_time": scheduled}}
        path = f"/deployments/{self.deployment(job)['id']}/create_flow_run"
        return self.post(path, {"parameters": parameters, "state": state})

    def ended(self, run):
        def final():
            now = self.get(f"/flow_runs/{run['id']}")
            return now["state_type"] in ("COMPLETED", "FAILED", "CRASHED", "CANCELLED") and now

        return eventually(final, f"the end of {run['name']}", seconds=600)

    def finish(self, run):
        """The run once it has completed."""
        run = self.ended(run)
        assert run["state_type"] == "COMPLETED", run["state"]["message"]
        return run

    def run(self, job, scheduled=None, **parameters):
        return self.finish(self.start(job, scheduled, **parameters))

    def scores(self, run):
        """The Markdown of the run's score artifact."""
        own = {"flow_run_id": {"any_": [run["id"]]}, "key": {"like_": "scores"}}
        (artifact,) = self.post("/artifacts/filter", {"artifacts": own})
        return artifact["data"]


def log_in(page, url, login):
    """To Prefect's dashboard, which has one field for `user:password`."""
    page.goto(url)
    page.get_by_role("textbox").fill(":".join(login))
    page.get_by_role("button", name="Login").click()
    page.get_by_role("link", name="Deployments").first.wait_for()


def open_form(page, url, deployment, text):
    """As a user would, from the dashboard's first page."""
    page.goto(url)
    page.get_by_role("link", name="Deployments").first.click()
    page.get_by_text(deployment).first.click()
    page.get_by_role("button", name="Run", exact=True).first.click()
    page.get_by_text("Custom run").click()
    page.get_by_text(text).wait_for()


def fill_backfill_form(page, url, deployment, start, end):
    open_form(page, url, deployment, "The first day to forecast")
    for field, day in (("start", start), ("end", end)):
        page.get_by_role("button", name=field, exact=True).click()
        page.get_by_role("dialog").get_by_role("textbox").fill(day)
        page.keyboard.press("Enter")
        page.keyboard.press("Escape")
        page.get_by_role("dialog").wait_for(state="hidden")
