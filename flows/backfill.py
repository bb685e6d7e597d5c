"""The flow that makes past days' forecasts."""

import datetime as dt
from collections.abc import Sequence
from functools import partial

from prefect import flow

from lagwise.jobs import backfill as job
from lagwise.jobs.results import Summary
from lagwise.store.projects import Project
from lagwise.tasks import stages
from lagwise.tasks.prefect_runner import run_job


@flow(name="backfill", persist_result=False)
def backfill(
    project: Project,
    start: dt.date,
    end: dt.date,
    overwrite: bool = False,
    series: Sequence[str] = (),
    out: str | None = None,
) -> Summary:
    """Make the forecasts that would have been issued for the days from `start` to `end`."""
    return run_job(
        partial(job.backfill, project, start, end, overwrite, series, out),
        stages.ingest,
        stages.clean,
        stages.lag_matrix,
        stages.select,
        stages.search,
        stages.replay,
        stages.reconcile,
    )
