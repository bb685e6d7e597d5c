"""The runs of a forecast's deployment: making up those that were missed, and deleting old ones.

Prefect plans only three runs or an hour ahead, and starts late runs oldest first. Here the newest
goes first. The others wait, and go one at a time, so that they never hold up one that falls due.
"""

import asyncio
import datetime as dt
import logging
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import count, islice
from typing import Any
from uuid import UUID

from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectNotFound
from prefect.server.schemas.schedules import CronSchedule
from prefect.states import Pending, Scheduled

from lagwise.errors import describe

REACH, MOST = dt.timedelta(days=7), 200
"""How far back runs are made up, and how many of them."""
KEPT, AT_ONCE = REACH + dt.timedelta(days=1), 10
"""Within `REACH`, a time without a run would be taken for one that was missed."""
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
        for run in [*late][1:]:
            client.set_flow_run_state(run.id, Pending(name=WAITING, message="Newer ones go first."))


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
                state = running and client.read_flow_run(running).state
                if not state or state.is_final() or time.monotonic() - began >= TURN_SECONDS:
                    running, began = _release(client, deployment), time.monotonic()
        except Exception as error:
            running = None
            log.warning("Missed forecasts cannot be made up just now. %s", describe(error))


def delete_old_runs(deployment: UUID) -> None:
    """Delete some of the runs that completed and were due over `KEPT` ago. Failed ones stay.

    Prefect's own vacuum takes every flow's runs or none, and only where its server is ours.
    """
    old, completed = {"before_": dt.datetime.now(dt.UTC) - KEPT}, {"type": {"any_": ["COMPLETED"]}}
    # Another run may be deleting the same.
    with get_client(sync_client=True) as client, suppress(ObjectNotFound):
        done = _runs(client, deployment, state=completed, expected_start_time=old)
        for run in islice(done, AT_ONCE):
            own = FlowRunFilter.model_validate({"id": {"any_": [run.id]}})
            for artifact in client.read_artifacts(flow_run_filter=own):
                client.delete_artifact(artifact.id)
            client.delete_flow_run(run.id)


def _release(client: SyncPrefectClient, deployment: UUID) -> UUID | None:
    """Start the newest run that waits, unless the deployment has been paused."""
    run = next(_runs(client, deployment, state={"name": {"any_": [WAITING]}}), None)
    if not run or client.read_deployment(deployment).paused:
        return None
    # Its expected start stays, and tells the flow which forecast to issue.
    client.set_flow_run_state(run.id, Scheduled(), force=True)
    return run.id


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


def _runs(client: SyncPrefectClient, deployment: UUID, **where: Any) -> Iterator[FlowRun]:
    """The newest first."""
    own = FlowRunFilter.model_validate({"deployment_id": {"any_": [deployment]}, **where})
    order = FlowRunSort.EXPECTED_START_TIME_DESC
    for offset in count(0, _PAGE):
        page = client.read_flow_runs(flow_run_filter=own, sort=order, limit=_PAGE, offset=offset)
        yield from page
        if len(page) < _PAGE:
            return
