"""Putting a project's deployments in place, and running them."""

import asyncio
import os
import signal
import threading
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any
from uuid import UUID

from prefect import Flow, get_client
from prefect.client.schemas.actions import DeploymentUpdate
from prefect.client.schemas.responses import DeploymentResponse
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.settings import PREFECT_RUNNER_SERVER_ENABLE, temporary_settings
from prefect.types.entrypoint import EntrypointType

from lagwise.jobs.timetable import crons
from lagwise.runtime import lookout, missed, served
from lagwise.store.intake import clock_of

RUNS_AT_ONCE = {
    ("forecast",): 3,
    ("adjust", "withdraw"): 2,
    ("retrain", "monitor"): 3,
    ("backfill", "backtest", "compare"): 6,
}
"""Each group has places of its own, so that none can crowd another out."""
POLL_SECONDS = 5
_SLUG = "config"


def serve(flows: Iterable[Flow[..., Any]]) -> None:
    """Deploy `flows` for the served project, and run them until the process is stopped."""
    project = served.project()
    config = project.recall()
    step, zone = clock_of(config)
    schedules, by_job = crons(config, step), {each.name: each for each in flows}
    runners, deployed = [], {}
    for jobs, limit in RUNS_AT_ONCE.items():
        # The schedules stay on through a restart, so a run that falls due meanwhile is made up.
        runners.append(Runner(limit=limit, query_seconds=POLL_SECONDS, pause_on_shutdown=False))
        for job in jobs:
            name = served.deployment_name(config.name, job)
            before = _read(f"{job}/{name}")
            cron = schedules.get(job)
            if before and job == "forecast" and cron:
                missed.queue(before, missed.unseen_since(before))
            deployed[job] = _deploy(runners[-1], by_job[job], name, cron, zone, before)
    if ready := os.environ.get(served.READY):
        Path(ready).touch()
    served.leave_project_folder()
    making_up = (deployed["forecast"], POLL_SECONDS)
    threading.Thread(target=missed.work_off, args=making_up, daemon=True).start()
    threading.Thread(target=lookout.keep_watch, args=(project, config), daemon=True).start()
    asyncio.run(_run(runners))


def _read(name: str) -> DeploymentResponse | None:
    with get_client(sync_client=True) as client:
        try:
            return client.read_deployment_by_name(name)
        except ObjectNotFound:
            return None


def _deploy(
    runner: Runner,
    flow: Flow[..., Any],
    name: str,
    cron: str | None,
    zone: str,
    before: DeploymentResponse | None,
) -> UUID:
    """What was paused in the dashboard stays so."""
    deployment = flow.to_deployment(
        name,
        schedules=[Cron(cron, timezone=zone, slug=_SLUG)] if cron else [],
        paused=bool(before and before.paused),
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    key: UUID = runner.add_deployment(deployment)  # type: ignore[arg-type, assignment]
    with get_client(sync_client=True) as client:
        stored = client.read_deployment(key)
        for schedule in stored.schedules:
            if schedule.slug == _SLUG and not cron:  # Prefect keeps it, if given none in its place.
                client.delete_deployment_schedule(key, schedule.id)
        # The form would send null defaults for its empty fields, and the schema would refuse them.
        schema = stored.parameter_openapi_schema or {}
        for field in schema["properties"].values():
            if field.get("default", ...) is None:
                del field["default"]
        client.update_deployment(key, DeploymentUpdate(parameter_openapi_schema=schema))
    return key


async def _run(runners: Sequence[Runner]) -> None:
    """All stop when one does, or on SIGTERM. The first answers the health check."""

    def stop() -> None:
        for runner, task in zip(runners, running, strict=True):
            if runner.started and not runner.stopping:
                runner.handle_sigterm()
            elif not runner.stopping:
                task.cancel()

    # Each runner takes the signal as it starts, and the exit that it then raises can get lost.
    # The loop still hears of it meanwhile, through its wakeup pipe.
    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGTERM, stop)
    running = [asyncio.create_task(runners[0].start())]
    with temporary_settings({PREFECT_RUNNER_SERVER_ENABLE: False}):
        running += [asyncio.create_task(runner.start()) for runner in runners[1:]]
    await asyncio.sleep(0)
    loop.add_signal_handler(signal.SIGTERM, stop)
    try:
        await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
    finally:
        stop()
        await asyncio.wait(running)
    for task in running:
        if not task.cancelled():
            task.result()
