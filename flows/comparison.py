"""The flow that ranks recipes and models on the same origins."""

from prefect import flow
from prefect.client.schemas.objects import State

from lagwise.flows.chain import study
from lagwise.flows.forms import Day, OwnProject, Recipes, Unlisted
from lagwise.flows.frame import ended, running
from lagwise.jobs.compare import Comparison
from lagwise.jobs.entries import plan_entries
from lagwise.report.tables import leaderboard_table
from lagwise.store.sources import protect_results
from lagwise.tasks.batches import Workers
from lagwise.tasks.dashboard import mlflow_run, show
from lagwise.tasks.workspace import ingest
from lagwise.tracking.entries import LogEntry, config_entry


@flow(persist_result=False)
def compare(
    project: OwnProject = None,
    recipes: Recipes = None,
    vary: Unlisted = None,
    out: Unlisted = None,
    test_start: Day = None,
    test_end: Day = None,
) -> State[Comparison]:
    """Backtest several recipes on the same days, and rank them.

    Args:
        project: Where the data and the test period come from.
        recipes: The methods to rank, such as auto and svr-bo. From Python, also files and models.
        vary: One stage to vary: select, search, or a key with values (backtest.refit=7D,28D).
        out: A folder to copy the leaderboard and each entry's results into.
        test_start: The first day to test on. Leave it empty for the project's.
        test_end: The last day to test on. Leave it empty for the project's.

    Example:
        >>> from lagwise.store.projects import Project
        >>> _ = compare(Project(config_file="lagwise.yaml"), ["naive", "auto"], out="ranked")
        >>> pd.read_csv("ranked/leaderboard.csv")["name"].tolist()
        ['auto', 'naive']
    """
    with running(project, trains=True, test_start=test_start, test_end=test_end) as project:
        config, planned = project.load(), plan_entries(project, recipes or (), vary)
        protect_results(config, out, "leaderboard.csv", "report.html")
        with mlflow_run(config.name, "compare") as parent:
            parent.log(LogEntry({"entries": ",".join(planned)}, files=config_entry(config).files))
            found = ingest(config, project, purpose="study")
            job = Comparison(found, planned, out)
            with job.tracked(parent), Workers(job.config.fleet) as workers:
                outcomes = workers.map(study, job.begin(), len(job.names), found, "entries")
                for name, outcome, run in job.end(outcomes):
                    job.record(name, outcome, run)
                job.rank()
        table = leaderboard_table(job.leaderboard)
        show(job, config.title, "compare", f"Leaderboard of {config.name}", table)
        return ended(job)
