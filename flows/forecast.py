"""The scheduled forecast."""

from collections.abc import Sequence
from functools import partial

import pandas as pd
from prefect import flow
from prefect.runtime import flow_run

from lagwise.jobs import forecast as job
from lagwise.store.projects import Project
from lagwise.tasks import stages
from lagwise.tasks.prefect_runner import run_job


@flow(name="forecast", persist_result=False)
def forecast(project: Project, at: str | None = None, series: Sequence[str] = ()) -> job.Forecasts:
    """Issue the forecast that is due at the run's scheduled time, from a fallback if need be."""
    due = None if at else pd.Timestamp(flow_run.scheduled_start_time).floor("s")
    return run_job(
        partial(job.forecast, project, at, series, fallback=True, scheduled=due),
        stages.ingest,
        stages.issue,
        stages.deliver,
    )
