"""The flow that scores the forecasts that went out."""

from prefect import flow
from prefect.client.schemas.objects import State

from lagwise.flows.forms import Day, OwnProject
from lagwise.flows.frame import ended, running
from lagwise.jobs.pages import daily_experiment
from lagwise.jobs.results import Summary
from lagwise.jobs.score import days_of
from lagwise.tasks.dashboard import mlflow_run, show
from lagwise.tasks.workspace import ingest, score_sent


@flow(persist_result=False)
def score(
    start: Day = None, end: Day = None, series: list[str] = [], project: OwnProject = None
) -> State[Summary]:
    """Score the forecasts that went out, against the load as it was last revised.

    The run links to a page, and its MLflow run has all the figures as score.csv.

    Args:
        start: The first day to score. Leave it empty for the first sent.
        end: The last day to score. Leave it empty for the last load.
        series: Leave it empty for all of the project's series, or name some.
    """
    with running(project) as project:
        days, config = days_of(start, end), project.recall()
        with mlflow_run(daily_experiment(config), "score") as run:
            found = ingest(config, project, series, tolerant=True)
            scores = score_sent(found, days, [*project.each_product(config)], run)
        show(scores, config.name, "score", "The forecasts that went out", scores.table)
        return ended(scores)
