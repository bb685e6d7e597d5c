"""The search stage."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from statistics import fmean

import numpy as np
import pandas as pd

from lagwise.clock.schedule import Origins
from lagwise.config.project import Config
from lagwise.evaluation.validation import Score
from lagwise.features.calendar import WEEKDAYS
from lagwise.forecasting.ensemble import takes_whole_series
from lagwise.forecasting.spec import ModelSpec
from lagwise.pipeline.lag_matrix import Problem
from lagwise.pipeline.selection import Selection
from lagwise.pipeline.structure import (
    COVERED,
    Decision,
    Params,
    Part,
    adopt,
    parts_of,
    suggested_offsets,
)
from lagwise.progress import Progress, silent
from lagwise.series import LoadSeries


@dataclass(frozen=True, eq=False)
class Tuning:
    """The spec that the search chose, and every trial. It has no `params` if none was better."""

    spec: ModelSpec
    error: float | None = None
    """On the validation folds; None if nothing was searched."""
    trials: pd.DataFrame = field(default_factory=pd.DataFrame)
    decisions: Sequence[Decision] = ()
    gain: float | None = None
    """Of the spec over the config's own values, in percent of their error, if they were tried."""
    importance: Mapping[str, float] = field(default_factory=dict)
    """Each parameter's share in what sets the best trials apart."""
    seconds: float = 0
    """What the stage took when it was computed."""

    def notes(self, series: LoadSeries) -> Iterator[str]:
        """A covariate that acts hours from its time stamps may have a wrong clock."""
        for name, (hours, _) in self.spec.timings.items():
            if abs(hours) > COVERED:
                yield (
                    f"The load moves {abs(hours):g} hours {'after' if hours > 0 else 'before'} "
                    f"“{series.label(name)}”, so the model shifts that column to match. Check "
                    "whether its clock or its time zone is wrong."
                )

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
    """Search the structure and the hyperparameters on the validation folds.

    With `storage`, the URL of Optuna's database, it goes on from the trials that were finished
    under the same `version` of the code.
    """
    config = problem.config
    usual = ModelSpec(config, selection.inputs, {}, selection.site, selection.relevance)
    if not config.search.enabled:
        return Tuning(usual)
    identity = repr((problem.key, selection.inputs, selection.site, version))
    search = partial(_search, problem, identity=identity, storage=storage, progress=progress)
    if not (days := _weekdays(problem)):
        return search(usual, parts_of(problem, usual))
    # A trial fits that weekday's model alone, so seven searches cost about as much as one.
    tunings = {
        day: search(replace(usual, config=config.updated({"rows.weekday": day})), [], number)
        for number, day in enumerate(days)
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
    if not apart or aligned.grid.step.above_daily or takes_whole_series(config):
        return ()
    starts = Origins.joined(timeline.folds).start
    measured = starts[~np.isnan(aligned.measured[starts])]
    return WEEKDAYS if aligned.grid.times[measured].day_of_week.nunique() == 7 else ()


def _search(
    problem: Problem,
    usual: ModelSpec,
    parts: Sequence[Part],
    weekday: int | None = None,
    *,
    identity: str,
    storage: str | None,
    progress: Progress,
) -> Tuning:
    from lagwise.search.study import run_search  # A forecast is to start without Optuna.

    config, validation = usual.config, replace(problem.validation, weekday=weekday)
    if space := config.search.space:
        given = {name: value for name, value in config.model.params.items() if name in space}
        parts = [*parts, Part("the hyperparameters", space, given)]
    if not (space := {name: own for part in parts for name, own in part.space.items()}):
        return Tuning(usual)
    start, scores = {name: own for part in parts for name, own in part.usual.items()}, {}

    def score(params: Params) -> Score:
        if (key := repr(sorted((start | params).items()))) not in scores:
            scores[key] = validation.score(replace(usual, params=params))
        return scores[key]

    suggested = suggested_offsets(problem, usual, space)
    result = run_search(
        lambda params: score(params).error,
        config.search.model_copy(update={"space": space}),
        seed=config.seed,
        start=start,
        hint=suggested,
        storage=storage,
        study_name=f"lagwise-{hashlib.sha256(f'{identity}{weekday}'.encode()).hexdigest()[:16]}",
        progress=progress,
    )
    params, decisions = adopt(parts, result.ranked, suggested, score, config.search.caution)
    error, defaults = score(params).error, result.trials["value"].iloc[0]
    # The first trial is the config's own, if the space holds it.
    known = defaults > 0 and all(part.offered for part in parts)
    gain = 100 * (1 - error / defaults) if known else None
    spec = replace(usual, params=params)
    return Tuning(spec, error, result.trials, decisions, gain, result.importance)


def as_one_search(trials: pd.DataFrame) -> pd.DataFrame:
    """A row for each number. Of a search by weekday, the mean of each one's best until then."""
    if "weekday" not in trials:
        return trials
    best = trials.pivot(index="number", columns="weekday", values="value").cummin().ffill()
    return best.mean(axis=1, skipna=False).rename("value").reset_index()
