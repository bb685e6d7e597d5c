"""The flow that ranks recipes and models on the same origins."""

from functools import partial

from prefect import flow

from lagwise.jobs import compare as job
from lagwise.store.projects import Project
from lagwise.tasks import stages
from lagwise.tasks.prefect_runner import run_job


@flow(name="compare", persist_result=False)
def compare(
    project: Project,
    recipes: list[str] | None = None,
    vary: str | None = None,
    out: str | None = None,
) -> job.Comparison:
    """Backtest recipes and models on the same origins, and rank them.

    Args:
        project: Where the data and the test period come from.
        recipes: Recipes by name or path, and models by name, such as auto, svr-bo, lightgbm.
        vary: One stage to vary: select, search, or a key with values (backtest.refit=7D,28D).
        out: A folder to copy the leaderboard and each entry's results into.

    Example:
        >>> _ = compare(Project(config_file="lagwise.yaml"), ["naive", "auto"], out="ranked")
        >>> pd.read_csv("ranked/leaderboard.csv")["name"].tolist()
        ['auto', 'naive']
    """
    return run_job(
        partial(job.compare, project, recipes or (), vary, out),
        stages.ingest,
        stages.clean,
        stages.lag_matrix,
        stages.select,
        stages.search,
        stages.evaluate,
        stages.report,
    )
