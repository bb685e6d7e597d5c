"""Searching the hyperparameters."""

from dataclasses import replace

from lagwise.pipeline.problem import Problem
from lagwise.pipeline.selection import Selection
from lagwise.pipeline.tuning import Tuning, tune
from lagwise.store.cache import Memo, build_version
from lagwise.store.services import optuna_storage
from lagwise.tasks.stage import logger, progress, stage


@stage
def search(problem: Problem, selection: Selection, memo: Memo, *, workspace: bool = True) -> Tuning:
    """Finished trials are kept in Optuna's storage; a worker without the `workspace` has none."""
    report, storage = progress("search"), optuna_storage(workspace=workspace)
    tuning = memo.reuse(
        "search",
        lambda: tune(problem, selection, storage=storage, version=build_version(), progress=report),
    )
    logger().info("%d trials gave %s.", len(tuning.trials), tuning.design.model_params)
    # A reused result was made under settings that differ in what does not concern the search.
    return replace(tuning, design=replace(tuning.design, config=problem.config))
