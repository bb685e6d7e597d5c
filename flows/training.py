"""The flows that test a project's series, and that train and register their models."""

from functools import partial

from prefect import flow

from lagwise.jobs import train as job
from lagwise.store.projects import Project
from lagwise.tasks import stages
from lagwise.tasks.prefect_runner import run_job


@flow(name="backtest", persist_result=False)
def backtest(project: Project, out: str | None = None) -> job.Training:
    """Select, search and test on the latest part of each series. Nothing is registered.

    Args:
        project: Where the data and the settings come from.
        out: A folder to copy the results into. `train` has an example.
    """
    return run_job(
        partial(job.train, project, out, fit=False),
        stages.ingest,
        stages.clean,
        stages.lag_matrix,
        stages.select,
        stages.search,
        stages.evaluate,
        stages.report,
        stages.reconcile,
    )


@flow(name="train", persist_result=False)
def train(project: Project, out: str | None = None) -> job.Training:
    """Backtest each series, fit it on all its data, and register the model as its champion.

    Args:
        project: Where the data and the settings come from.
        out: A folder to copy the results into.

    Example:
        >>> from lagwise.flows.runtime import orchestrated
        >>> with orchestrated():
        ...     _ = train(Project(config_file="lagwise.yaml"), out="results")
        >>> Path("results/report.html").exists()
        True
    """
    return run_job(
        partial(job.train, project, out),
        stages.ingest,
        stages.clean,
        stages.lag_matrix,
        stages.select,
        stages.search,
        stages.evaluate,
        stages.fit,
        stages.report,
        stages.register,
        stages.reconcile,
    )
