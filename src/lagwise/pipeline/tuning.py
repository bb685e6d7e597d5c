"""The search stage."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from statistics import fmean

import numpy as np
import pandas as pd

from lagwise.clock.schedule import Origins
from lagwise.config.project import Config
from lagwise.evaluation.validation import Validation
from lagwise.features.calendar import WEEKDAYS
from lagwise.forecasting.ensemble import takes_whole_series
from lagwise.forecasting.spec import ModelSpec
from lagwise.pipeline.lag_matrix import Problem
from lagwise.pipeline.selection import Selection
from lagwise.progress import Progress, silent


@dataclass(frozen=True, eq=False)
class Tuning:
    """The spec that the search chose, and every trial. It has no `params` if none was better."""

    spec: ModelSpec
    error: float | None = None
    """On the validation folds; None if nothing was searched."""
    trials: pd.DataFrame = field(default_factory=pd.DataFrame)
    seconds: float = 0
    """What the stage took when it was computed."""

    def under(self, config: Config) -> "Tuning":
        """For a reused result, whose settings differed in what does not concern the search."""
        return replace(self, spec=replace(self.spec, config=config))


def tune(
    problem: Problem,
    selection: Selection,
    progress: Progress = silent,
    storage: str | None = None,
    version: str = "",
) -> Tuning:
    """Search the hyperparameters on the validation folds.

    With `storage`, the URL of Optuna's database, it goes on from the trials that were finished
    under the same `version` of the code.
    """
    config = problem.config
    usual = ModelSpec(config, selection.inputs, {}, selection.site, selection.relevance)
    if not config.search.enabled:
        return Tuning(usual)
    identity = repr((problem.key, selection.inputs, selection.site, version))
    search = partial(_search, identity=identity, storage=storage, progress=progress)
    days = _weekdays(problem)
    if not days:
        return search(usual, problem.validation)
    # A trial fits that weekday's model alone, so seven searches cost about as much as one.
    tunings = {
        day: search(
            replace(usual, config=config.updated({"rows.weekday": day})),
            replace(problem.validation, weekday=WEEKDAYS.index(day)),
        )
        for day in days
    }
    params = {day: tuning.spec.params for day, tuning in tunings.items()}
    trials = pd.concat(one.trials.assign(weekday=day) for day, one in tunings.items())
    return Tuning(
        replace(usual, params=params[days[0]], by_weekday=params),
        fmean(tuning.error or 0 for tuning in tunings.values()),
        trials.reset_index(drop=True),
    )


def _weekdays(problem: Problem) -> Sequence[str]:
    """Those that get a search each; none if one is to serve all, or the folds lack some."""
    config, aligned, timeline = problem.config, problem.aligned, problem.timeline
    apart = config.search.per_weekday and config.model.per_weekday and not config.rows.weekday
    if not apart or aligned.grid.step.minutes > 1440 or takes_whole_series(config):
        return ()
    starts = Origins.joined(timeline.folds).start
    measured = starts[~np.isnan(aligned.measured[starts])]
    return WEEKDAYS if aligned.grid.times[measured].day_of_week.nunique() == 7 else ()


def _search(
    usual: ModelSpec,
    validation: Validation,
    *,
    identity: str,
    storage: str | None,
    progress: Progress,
) -> Tuning:
    from lagwise.search.study import run_search  # A forecast is to start without Optuna.

    config, name = usual.config, f"{identity}{validation.weekday}"
    result = run_search(
        lambda params: validation.error(replace(usual, params=params)),
        config.search,
        seed=config.seed,
        start=config.model.params,
        storage=storage,
        study_name=f"lagwise-{hashlib.sha256(name.encode()).hexdigest()[:16]}",
        progress=progress,
    )
    best, caution = replace(usual, params=result.best_params), config.search.caution
    given, space = config.model.params, config.search.space
    # Values that the space rules out are nothing to fall back on.
    offered = all(name in given and given[name] in space[name] for name in space)
    if caution and offered and not validation.is_better(best, usual, caution):
        return Tuning(usual, validation.error(usual), result.trials)
    return Tuning(best, result.best_value, result.trials)


def as_one_search(trials: pd.DataFrame) -> pd.DataFrame:
    """A row for each number. Of a search by weekday, the mean of each one's best until then."""
    if "weekday" not in trials:
        return trials
    best = trials.pivot(index="number", columns="weekday", values="value").cummin().ffill()
    return best.mean(axis=1, skipna=False).rename("value").reset_index()
