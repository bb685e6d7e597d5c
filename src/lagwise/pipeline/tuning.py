"""The search stage."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd

from lagwise.config.project import Config
from lagwise.forecasting.design import Design
from lagwise.outages import retried
from lagwise.pipeline.problem import Problem
from lagwise.pipeline.selection import Selection
from lagwise.pipeline.stage_runner import Cache
from lagwise.progress import Progress
from lagwise.search.study import run_search


@dataclass(frozen=True, eq=False)
class Tuning:
    """The design that the search chose, and every trial. It has no `params` if none was better."""

    design: Design
    error: float | None = None
    """On the validation folds; None if nothing was searched."""
    trials: pd.DataFrame = field(default_factory=pd.DataFrame)

    def under(self, config: Config) -> "Tuning":
        """For a reused result, whose settings differed in what does not concern the search."""
        return replace(self, design=replace(self.design, config=config))


def tune(problem: Problem, selection: Selection, cache: Cache, progress: Progress) -> Tuning:
    """Search the hyperparameters on the validation folds, going on from any finished trials."""
    config, validation = problem.config, problem.validation

    def design(params: dict[str, Any]) -> Design:
        return Design(config, selection.inputs, params, selection.station, selection.relevance)

    if not config.search.enabled:
        return Tuning(design({}))
    identity = repr((problem.key, selection.inputs, selection.station, cache.version))
    search = partial(
        run_search,
        lambda params: validation.error(design(params)),
        config.search,
        seed=config.seed,
        start=config.model.params,
        storage=cache.trial_storage(),
        study_name=f"lagwise-{hashlib.sha256(identity.encode()).hexdigest()[:16]}",
        progress=progress,
    )
    result = retried(search, "The search's storage")  # Each try goes on from the finished trials.
    best, usual, caution = design(result.best_params), design({}), config.search.caution
    if caution and not validation.is_better(best, usual, caution):
        return Tuning(usual, validation.error(usual), result.trials)
    return Tuning(best, result.best_value, result.trials)
