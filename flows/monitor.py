"""The flow that scores the latest forecasts."""

from collections.abc import Sequence
from functools import partial

from prefect import flow
from prefect.deployments import run_deployment
from prefect.runtime import deployment

from lagwise.flows.retrain import retrain
from lagwise.jobs import monitor as job
from lagwise.jobs.results import Summary
from lagwise.runtime.served import deployment_name
from lagwise.store.projects import Project
from lagwise.tasks import stages
from lagwise.tasks.prefect_runner import run_job


@flow(name="monitor", persist_result=False)
def monitor(project: Project, series: Sequence[str] = ()) -> Summary:
    """Score the latest forecasts. Drift emits an event and starts a retrain."""
    return run_job(
        partial(
            job.monitor, project, series, retrain=_deployed_retrain if deployment.id else retrain
        ),
        stages.ingest,
        stages.score,
        stages.deliver,
    )


def _deployed_retrain(project: Project, names: list[str], search: bool) -> None:
    target = f"retrain/{deployment_name(project.recall().name, 'retrain')}"
    run_deployment(target, parameters={"search": search, "series": names}, timeout=0)
