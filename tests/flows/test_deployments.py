import datetime as dt
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from prefect import get_client
from prefect.client.schemas.actions import ArtifactCreate
from prefect.states import Completed, Failed, Scheduled

from lagwise.servers import missed, served
from lagwise.store.projects import Project
from support.operated import Prefect, write_config, write_load
from support.ports import eventually

pytestmark = pytest.mark.system
HOUR = dt.timedelta(hours=1)


@contextmanager
def worker(entry="serve"):
    ready = Path("ready").absolute()
    ready.unlink(missing_ok=True)
    own = {served.READY: str(ready), "PYTHONPATH": str(Path(__file__).parents[1])}
    environment = os.environ | served.environment(Project(config_file="lagwise.yaml")) | own
    command = [sys.executable, "-P", "-c", f"import support.stand_in_worker as w; w.{entry}()"]
    with subprocess.Popen(command, env=environment) as process:
        try:
            eventually(lambda: ready.exists() or process.poll(), "the worker")
            yield process
        finally:
            process.terminate()
            try:
                process.wait(60)
            finally:
                process.kill()
    assert process.returncode in (0, -15)


def test_a_restart_keeps_pauses_and_makes_up_missed_forecasts_beside_long_jobs(
    workspace,
    prefect_server,
    tmp_path,
):
    prefect, now = Prefect(prefect_server.removesuffix("/api")), dt.datetime.now(dt.UTC)
    last = (now - HOUR / 2).replace(second=0, microsecond=0)
    hourly = {"operations__forecast__cron": f"{last.minute} * * * *"}
    write_config(tmp_path, **hourly)
    write_load(tmp_path, "2021-03-10")
    with worker():
        prefect.post(f"/deployments/{prefect.deployment('retrain')['id']}/pause_deployment")

    with get_client(sync_client=True) as client:
        deployment = client.read_deployment_by_name("forecast/grid-forecast")
    stopped = deployment.model_copy(
        update={"updated": now - 99 * HOUR, "last_polled": now - 3 * HOUR, "schedules": []}
    )
    # Of the three runs since then, Prefect had planned the oldest.
    planned = {"type": "SCHEDULED", "state_details": {"scheduled_time": f"{last - 2 * HOUR}"}}
    body = {"state": planned, "tags": ["auto-scheduled"]}
    prefect.post(f"/deployments/{deployment.id}/create_flow_run", body)
    missed.queue(deployment.model_copy(update={"paused": True}), now - 9 * HOUR)
    for _ in range(2):
        missed.queue(deployment, missed.unseen_since(stopped))
    long = prefect.start("backtest", (now - 9 * HOUR).isoformat())

    write_config(tmp_path, **hourly, operations__retrain__cron="off")
    issued = tmp_path / "issued.txt"
    issued.touch()
    with worker():
        eventually(lambda: len(issued.read_text().split()) >= 3, "the forecasts")
        assert prefect.get(f"/flow_runs/{long['id']}")["state_type"] == "RUNNING"
    times = [dt.datetime.fromisoformat(text) for text in issued.read_text().split()]
    assert times == [last, last - HOUR, last - 2 * HOUR]
    own = {"deployments": {"id": {"any_": [str(deployment.id)]}}}
    assert prefect.post("/flow_runs/count", own) == 3
    retrain = prefect.deployment("retrain")
    assert (retrain["paused"], retrain["schedules"]) == (True, [])


def test_each_product_has_its_deployments_until_it_is_taken_out(
    workspace, prefect_server, tmp_path
):
    prefect = Prefect(prefect_server.removesuffix("/api"), project="desk-intraday")
    products = {"bid": {"issue_time": "09:00"}, "intraday": {"horizon": "6h", "wait": "0"}}
    write_config(tmp_path, name="desk", products=products)
    write_load(tmp_path, "2021-03-10")
    with worker(), get_client(sync_client=True) as client:
        for name, cron in (("bid", "10 9 * * *"), ("intraday", "0 0,6,12,18 * * *")):
            one = client.read_deployment_by_name(f"forecast/desk-{name}-forecast")
            assert (one.schedules[0].schedule.cron, one.tags[-1]) == (cron, f"product:{name}")

    now, runs = dt.datetime.now(dt.UTC), {}
    with get_client(sync_client=True) as client:
        for days, state in ((9, Completed()), (10, Failed()), (7, Completed())):
            due = Scheduled(scheduled_time=now - 24 * days * HOUR)
            runs[days] = client.create_flow_run_from_deployment(one.id, state=due).id
            client.set_flow_run_state(runs[days], state, force=True)
            client.create_artifact(ArtifactCreate(flow_run_id=runs[days], data="curve"))
        missed.delete_old_runs(one.id)
    own = {"flow_runs": {"id": {"any_": [*map(str, runs.values())]}}}
    assert {run["id"] for run in prefect.post("/flow_runs/filter", own)} == {
        str(runs[10]),
        str(runs[7]),
    }
    own = {"artifacts": {"flow_run_id": {"any_": [*map(str, runs.values())]}}}
    assert prefect.post("/artifacts/count", own) == 2

    write_config(tmp_path, name="desk", products={"bid": products["bid"]})
    with worker():
        assert prefect.deployment("forecast")["schedules"] == []


def test_a_signal_while_the_runner_starts_stops_the_worker(workspace, prefect_server, tmp_path):
    write_config(tmp_path, name="early")
    write_load(tmp_path, "2021-03-10")
    with worker("serve_with_an_early_signal") as process:
        assert process.wait(60) == 0
