"""Deleting Prefect's runs of forecasts that go out all day. The forecasts stay on record.

Prefect's own vacuum takes every flow's runs or none, and only where its server is ours.
"""

import datetime as dt
from contextlib import suppress
from uuid import UUID

from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.exceptions import ObjectNotFound

from lagwise.servers.missed import REACH

KEPT = REACH + dt.timedelta(days=1)
"""Within `REACH`, a time without a run would be taken for one that was missed."""
AT_ONCE = 10


def delete_old_runs(deployment: UUID) -> None:
    """Delete some of the runs that completed and were due over `KEPT` ago. Failed ones stay."""
    old = {
        "deployment_id": {"any_": [deployment]},
        "state": {"type": {"any_": ["COMPLETED"]}},
        "expected_start_time": {"before_": dt.datetime.now(dt.UTC) - KEPT},
    }
    # Another run may be deleting the same.
    with get_client(sync_client=True) as client, suppress(ObjectNotFound):
        chosen = FlowRunFilter.model_validate(old)
        for run in client.read_flow_runs(flow_run_filter=chosen, limit=AT_ONCE):
            own = FlowRunFilter.model_validate({"id": {"any_": [run.id]}})
            for artifact in client.read_artifacts(flow_run_filter=own):
                client.delete_artifact(artifact.id)
            client.delete_flow_run(run.id)
