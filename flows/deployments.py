"""Putting a project's deployments in place, and running them."""

import asyncio
import os
import signal
import threading
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, cast
from uuid import UUID

from prefect import Flow, get_client
from prefect.client.schemas.actions import DeploymentUpdate, GlobalConcurrencyLimitUpdate
from prefect.client.schemas.filters import DeploymentFilter
from prefect.events import DeploymentEventTrigger
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from lagwise.config.project import Config
from lagwise.flows.adjust import adjust, withdraw
from lagwise.flows.backfill import backfill
from lagwise.flows.comparison import compare
from lagwise.flows.forecast import forecast
from lagwise.flows.monitor import RETRAIN, asking, monitor
from lagwise.flows.plan import plan
from lagwise.flows.retrain import retrain
from lagwise.flows.score import score
from lagwise.flows.training import backtest
from lagwise.operations.incidents import watchdog
from lagwise.operations.schedule import crons
from lagwise.servers import missed, served
from lagwise.store.intake import clock_of
from lagwise.tasks.dashboard import emit, resource_id

FLOWS: dict[Flow[..., Any], int] = {
    forecast: 3, adjust: 2, withdraw: 2, retrain: 2,
    monitor: 1, score: 1, backfill: 3, backtest: 2, compare: 1, plan: 1,
}  # fmt: skip
"""How many runs each may have at once. None can crowd another out."""
SHARED: set[Flow[..., Any]] = {adjust, withdraw, score, plan}
"""They are deployed once for all products, and the others once for each."""
POLL_SECONDS = 5
_SLUG = "config"


def serve(flows: Mapping[Flow[..., Any], int] = FLOWS) -> None:
    """Deploy `flows` for the served project, and run them until the process is stopped."""
    project = served.project()
    config = project.recall()
    step, zone = clock_of(config)
    products, places = project.each_product(config), sum(flows.values())
    # The schedules stay on through a restart, so a run that falls due meanwhile is made up.
    runner = Runner(
        limit=places * len(products), query_seconds=POLL_SECONDS, pause_on_shutdown=False
    )
    threads = []
    for flow in flows.keys() & SHARED:
        _deploy(runner, flow, flows[flow], config.whole(), None, zone)
    for product in products.values():
        schedules = crons(own := product.recall(), step)
        keys = {
            flow.name: _deploy(runner, flow, flows[flow], own, schedules.get(flow.name), zone)
            for flow in flows.keys() - SHARED
        }
        threads.append(partial(missed.work_off, keys["forecast"], POLL_SECONDS))
        threads.append(partial(watchdog, product, own, emit))
    _end_former_products(config)
    if ready := os.environ.get(served.READY):
        Path(ready).touch()
    served.leave_project_folder()
    for target in threads:
        threading.Thread(target=target, daemon=True).start()
    asyncio.run(_run(runner))


def _deploy(
    runner: Runner, flow: Flow[..., Any], limit: int, config: Config, cron: str | None, zone: str
) -> UUID:
    name = served.deployment_name(config.name, config.filed_as, flow.name)
    before = None
    with get_client(sync_client=True) as client, suppress(ObjectNotFound):
        before = client.read_deployment_by_name(f"{flow.name}/{name}")
    if before and flow.name == "forecast" and cron:
        missed.queue(before, missed.unseen_since(before))
    deployment = flow.to_deployment(
        name,
        description=(flow.description or "").partition("\n\nArgs:")[0],
        tags=[resource_id(config.name), served.PRODUCT + config.product] if config.product else [],
        schedules=[Cron(cron, timezone=zone, slug=_SLUG)] if cron else [],
        triggers=[_on_drift(asking(config))] if flow.name == "retrain" else [],
        concurrency_limit=limit,
        paused=bool(before and before.paused),  # What was paused in the dashboard stays so.
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    key = cast(UUID, runner.add_deployment(cast(Any, deployment)))
    _tidy(key, scheduled=bool(cron))
    return key


def _end_former_products(config: Config) -> None:
    """Take the schedules off products that the config no longer has, or late runs would pile up."""
    own = DeploymentFilter.model_validate({"tags": {"all_": [resource_id(config.name)]}})
    present = {served.PRODUCT + name for name in config.products}
    with get_client(sync_client=True) as client:
        for one in client.read_deployments(deployment_filter=own):
            if present.isdisjoint(one.tags):
                _tidy(one.id, scheduled=False)


def _on_drift(project: str) -> DeploymentEventTrigger:
    """Search anew for the series that the monitor names."""
    names = {"__prefect_kind": "jinja", "template": "{{ event.payload.series | tojson }}"}
    return DeploymentEventTrigger(
        name=f"{project}: retrain on drift",
        expect={RETRAIN},
        match={"prefect.resource.id": resource_id(project)},
        parameters={"search": True, "series": {"__prefect_kind": "json", "value": names}},
    )


def _tidy(key: UUID, *, scheduled: bool) -> None:
    """Set right what Prefect leaves as it was, when a deployment is renewed."""
    with get_client(sync_client=True) as client:
        stored = client.read_deployment(key)
        for schedule in stored.schedules:
            if schedule.slug == _SLUG and not scheduled:
                client.delete_deployment_schedule(key, schedule.id)
        # A server that is stopped forgets its leases, and would count their runs for ever.
        if (limit := stored.global_concurrency_limit) and limit.active_slots:
            free = GlobalConcurrencyLimitUpdate(active_slots=0)
            client.update_global_concurrency_limit(limit.name, free)
        # The form would send null defaults for its empty fields, and the schema would refuse them.
        schema = stored.parameter_openapi_schema or {}
        for field in schema["properties"].values():
            if field.get("default", ...) is None:
                del field["default"]
        client.update_deployment(key, DeploymentUpdate(parameter_openapi_schema=schema))


async def _run(runner: Runner) -> None:
    def stop() -> None:
        if runner.started and not runner.stopping:
            runner.handle_sigterm()
        elif not runner.stopping:
            running.cancel()

    # The runner takes SIGTERM as it starts, and the exit that it then raises can get lost.
    # The loop still hears of the signal meanwhile, through its wakeup pipe.
    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGTERM, stop)
    running = asyncio.create_task(runner.start())
    await asyncio.sleep(0)
    loop.add_signal_handler(signal.SIGTERM, stop)
    with suppress(asyncio.CancelledError):
        await running
