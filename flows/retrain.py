"""The flow that sets a challenger against each champion."""

from collections.abc import Sequence
from functools import partial

from prefect import flow

from lagwise.jobs import retrain as job
from lagwise.store.projects import Project
from lagwise.tasks import stages
from lagwise.tasks.prefect_runner import run_job


@flow(name="retrain", persist_result=False)
def retrain(project: Project, series: Sequence[str] = (), search: bool = False) -> job.Retrains:
    """Take in new data, and replace each champion whose challenger is no worse."""
    return run_job(
        partial(job.retrain, project, series, search),
        stages.ingest,
        stages.clean,
        stages.lag_matrix,
        stages.select,
        stages.search,
        stages.evaluate,
        stages.judge,
        stages.fit,
        stages.report,
        stages.register,
    )
