"""Putting a project's deployments in place, and running them."""

import asyncio
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from uuid import UUID

from prefect import Flow, get_client
from prefect.client.schemas.actions import DeploymentUpdate
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from lagwise.jobs.timetable import crons
from lagwise.runtime import served
from lagwise.store.ingestion import clock_of

RUNS_AT_ONCE = 6
POLL_SECONDS = 5


def _drop_null_defaults(deployment: UUID) -> None:
    """The form would send them for its empty fields, and the schema would refuse them."""
    with get_client(sync_client=True) as client:
        schema = client.read_deployment(deployment).parameter_openapi_schema or {}
        for field in schema["properties"].values():
            if field.get("default", ...) is None:
                del field["default"]
        client.update_deployment(deployment, DeploymentUpdate(parameter_openapi_schema=schema))


def serve(flows: Iterable[Flow[..., Any]]) -> None:
    """Deploy `flows` for the served project, and run them until the process is stopped."""
    config = served.project().recall()
    step, zone = clock_of(config)
    schedules = crons(config, step)
    # The schedules stay on through a restart, so a run that falls due meanwhile is made up.
    runner = Runner(limit=RUNS_AT_ONCE, query_seconds=POLL_SECONDS, pause_on_shutdown=False)
    for each in flows:
        cron = schedules.get(each.name)
        deployment = each.to_deployment(
            served.deployment_name(config.name, each.name),
            schedules=[Cron(cron, timezone=zone, slug="config")] if cron else [],
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        _drop_null_defaults(runner.add_deployment(deployment))  # type: ignore[arg-type]
    if ready := os.environ.get(served.READY):
        Path(ready).touch()
    asyncio.run(runner.start())
