"""Making up the forecasts that fell due while no worker ran.

Prefect plans only three runs or an hour ahead, and starts late runs oldest first. Here the newest
goes first. The others wait, and go one at a time, so that they never hold up one that falls due.
"""

import asyncio
import datetime as dt
import logging
import time
from typing import Any
from uuid import UUID

from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.sorting import FlowRunSort
from prefect.server.schemas.schedules import CronSchedule
from prefect.states import Pending, Scheduled

from lagwise.errors import describe

REACH, MOST = dt.timedelta(days=7), 200
"""How far back runs are made up, and how many of them."""
CUT_SHORT = dt.timedelta(minutes=15)
"""A run that fell due this long before the worker stopped may not have ended."""
WAITING = "Waiting"
TURN_SECONDS = 1800
"""After this long the next run goes, even if the one before has not ended."""
_PAGE = 200
log = logging.getLogger(__name__)


def unseen_since(deployment: DeploymentResponse) -> dt.datetime:
    """From when on runs may have been missed. Ask before the deployment is renewed."""
    assert deployment.updated
    changes = [each.updated for each in deployment.schedules if each.updated]
    polled = [deployment.last_polled - CUT_SHORT] if deployment.last_polled else []
    return max(deployment.updated, *changes, *polled, dt.datetime.now(dt.UTC) - REACH)


def queue(deployment: DeploymentResponse, since: dt.datetime) -> None:
    """Give each time that has fallen due a run, and let all but the newest wait."""
    if deployment.paused:
        return
    now = dt.datetime.now(dt.UTC)
    with get_client(sync_client=True) as client:
        known = _runs(client, deployment.id, expected_start_time={"after_": since, "before_": now})
        served = {run.expected_start_time for run in known if not _was_cut_short(run)}
        for due in sorted(_due(deployment, since, now))[-MOST:]:
            if due not in served:
                client.create_flow_run_from_deployment(
                    deployment.id, state=Scheduled(scheduled_time=due), tags=["auto-scheduled"]
                )
        late = _runs(
            client,
            deployment.id,
            state={"type": {"any_": [StateType.SCHEDULED]}},
            expected_start_time={"before_": now},
            tags={"all_": ["auto-scheduled"]},
        )
        for run in late[1:]:
            client.set_flow_run_state(run.id, Pending(name=WAITING, message="Newer ones go first."))


def release(deployment: UUID) -> UUID | None:
    """Start the newest run that waits, unless the deployment has been paused."""
    with get_client(sync_client=True) as client:
        waiting = _runs(client, deployment, state={"name": {"any_": [WAITING]}})
        if not waiting or client.read_deployment(deployment).paused:
            return None
        # Its expected start stays, and tells the flow which forecast to issue.
        client.set_flow_run_state(waiting[0].id, Scheduled(), force=True)
    return waiting[0].id


def work_off(deployment: UUID, poll_seconds: float) -> None:
    """Runs for ever. It also makes up for time that this machine has slept through."""
    awake = dt.datetime.now(dt.UTC)
    running, began = None, 0.0
    while True:
        time.sleep(poll_seconds if running else 6 * poll_seconds)
        try:
            now = dt.datetime.now(dt.UTC)
            with get_client(sync_client=True) as client:
                if now - awake > dt.timedelta(seconds=60 * poll_seconds):
                    queue(client.read_deployment(deployment), max(awake, now - REACH))
                awake = now
                if running and time.monotonic() - began < TURN_SECONDS:
                    state = client.read_flow_run(running).state
                    if state and not state.is_final():
                        continue
            running, began = release(deployment), time.monotonic()
        except Exception as error:
            running = None
            log.warning("Missed forecasts cannot be made up just now. %s", describe(error))


def _was_cut_short(run: FlowRun) -> bool:
    if run.state_type == StateType.CANCELLED:  # Ahead of its time, it was the user who did that.
        return run.start_time is not None
    kept = (StateType.COMPLETED, StateType.FAILED, StateType.SCHEDULED)
    return run.state_type not in kept and run.state_name != WAITING


def _due(deployment: DeploymentResponse, since: dt.datetime, until: dt.datetime) -> set[Any]:
    times: set[Any] = set()
    for each in deployment.schedules:
        if each.active and hasattr(each.schedule, "cron"):
            schedule, start = CronSchedule(**each.schedule.model_dump()), since
            while dates := asyncio.run(schedule.get_dates(start=start, end=until)):
                times |= {date.astimezone(dt.UTC) for date in dates}
                start = dates[-1].astimezone(dt.UTC) + dt.timedelta(seconds=1)
    return times


def _runs(client: SyncPrefectClient, deployment: UUID, **where: Any) -> list[FlowRun]:
    """The newest first."""
    own = FlowRunFilter.model_validate({"deployment_id": {"any_": [deployment]}, **where})
    order = FlowRunSort.EXPECTED_START_TIME_DESC
    runs: list[FlowRun] = []
    while True:
        page = client.read_flow_runs(flow_run_filter=own, sort=order, limit=_PAGE, offset=len(runs))
        runs += page
        if len(page) < _PAGE:
            return runs
