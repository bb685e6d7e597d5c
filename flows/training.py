"""The flows that test a project's series, and that train and register their models."""

from prefect import flow
from prefect.client.schemas.objects import State

from lagwise.flows.chain import map_series, study
from lagwise.flows.forms import Day, OwnProject, Recipe, Unlisted
from lagwise.flows.frame import ended, running
from lagwise.jobs.train import Training
from lagwise.report.files import RESULTS
from lagwise.report.tables import fleet_table, score_table
from lagwise.store.ingestion import without_lists
from lagwise.store.projects import Project
from lagwise.store.sources import protect_results
from lagwise.tasks.batches import Workers
from lagwise.tasks.dashboard import mlflow_run, show
from lagwise.tasks.workspace import ingest, reconcile, register
from lagwise.tracking.entries import LogEntry, config_entry
from lagwise.tracking.registry import Registry


@flow(persist_result=False)
def backtest(
    project: OwnProject = None,
    out: Unlisted = None,
    recipe: Recipe = None,
    test_start: Day = None,
    test_end: Day = None,
) -> State[Training]:
    """Test how well the load can be forecast, on days that the model has not seen.

    The scores and the report go to MLflow. No forecast is stored and no model is registered.

    Args:
        project: Where the data and the settings come from.
        out: A folder to copy the results into.
        recipe: The method. Leave it empty for the project's.
        test_start: The first day to test on. Leave it empty for the project's.
        test_end: The last day to test on. Leave it empty for the project's.

    Example:
        >>> _ = backtest(Project(config_file="lagwise.yaml"), out="tested")
        >>> sorted(os.listdir("tested"))[:2]
        ['cleaning.csv', 'forecasts.csv']
    """
    with running(
        project, trains=True, recipe=recipe, test_start=test_start, test_end=test_end
    ) as own:
        return ended(_train(own, out, fit=False))


@flow(persist_result=False)
def train(project: Project, out: str | None = None) -> State[Training]:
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
    with running(project, trains=True):
        return ended(_train(project, out, fit=True))


def _train(project: Project, out: str | None, *, fit: bool) -> Training:
    config, kind = project.load(), "train" if fit else "backtest"
    project.one_product(config)
    registry = Registry(config.name, without_lists(config))
    protect_results(config, out, *RESULTS, "summary.csv")
    with mlflow_run(config.name, kind) as parent:
        parent.log(LogEntry(files=config_entry(config).files))
        found = ingest(config, project, purpose="train" if fit else "study")
        job = Training(found, out, fit=fit)
        with job.tracked(parent):
            with Workers(config.fleet) as workers:
                for name, outcome, run in map_series(study, job, workers, found):
                    job.record(name, outcome, run)
                    if fit:
                        store = register if run.logs else register.fn
                        job.versions[name] = store(registry, outcome, run)
            if own := job.own_forecasts():
                job.rescore(own, reconcile(own, job.new, found, found.config))
    if job.outcome:
        table = score_table(job.outcome.files.metrics)
        show(job, config.title, kind, f"Scores of {found.names[0]}", table)
    elif job.summary is not None:
        show(job, config.title, kind, f"Scores of {config.title}", fleet_table(job.summary))
    return job
