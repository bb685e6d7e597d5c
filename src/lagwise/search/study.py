"""Runs a search: budgets, failed trials, parallel trials and resuming."""

import hashlib
import json
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

import optuna
import pandas as pd
from joblib import Parallel, delayed
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

from lagwise.config.search import Range, SearchConfig
from lagwise.errors import InputError, LagwiseError
from lagwise.progress import Progress, silent
from lagwise.search import SAMPLERS
from lagwise.search.base import Sampler, Space
from lagwise.search.grid import GridSampler
from lagwise.search.storage import create_study, open_study

Objective = Callable[[dict[str, Any]], float]
DEFAULT_TRIALS = 30


@dataclass(frozen=True)
class SearchResult:
    """The best trial, and a table of all: number, value, state, seconds and `param_<name>`.

    A state is COMPLETE or FAIL; a failed trial's value is NaN. With nothing to search, the
    parameters and the table are empty and `best_value` is NaN.
    """

    best_params: dict[str, Any]
    best_value: float
    trials: pd.DataFrame
    ranked: Sequence[dict[str, Any]] = ()
    """The parameters of each complete trial, best first."""
    importance: dict[str, float] = field(default_factory=dict)
    """Each parameter's share in what sets the best trials apart, by Optuna's PED-ANOVA."""


def run_search(
    objective: Objective,
    config: SearchConfig,
    *,
    seed: int,
    start: dict[str, Any] | None = None,
    hint: dict[str, Any] | None = None,
    storage: str | None = None,
    study_name: str | None = None,
    progress: Progress = silent,
) -> SearchResult:
    """Minimise `objective` over `config.space`.

    Args:
        objective: A trial fails if it raises or gives no finite number, but an `InputError` ends
            the search. With `config.jobs` above one, it is called from that many threads.
        config, seed: The recipe's `search` section, and the seed of its sampler.
        start: Those of its values that lie in the space are tried first.
        hint: Changes to `start` that are tried second.
        storage, study_name: With both, a search that was cut short goes on from its finished
            trials, to the result it would have had.
        progress: Called after each trial.

    >>> config = SearchConfig(method="grid", space={"x": [1, 2, 3]})
    >>> run_search(lambda params: abs(params["x"] - 2), config, seed=0).best_params
    {'x': 2}
    """
    if not config.enabled or not config.space:
        return SearchResult({}, math.nan, _table([], {}))
    space = {name: _distribution(config.space[name]) for name in sorted(config.space)}
    starts = [start or {}, *([{**(start or {}), **hint}] if hint else [])]
    first = [
        {name: one[name] for name in space if name in one and one[name] in config.space[name]}
        for one in starts
    ]
    sampler, budget = _plan(config, space, first, seed)
    study = create_study(sampler=sampler)

    with open_study(storage, study_name, _settings(config, first, seed)) as stored:
        done = {trial.user_attrs["number"]: trial for trial in stored.get_trials(deepcopy=False)}
        spent = max((trial.user_attrs["elapsed"] for trial in done.values()), default=0.0)
        began = time.monotonic() - spent
        # Trials are proposed a batch at a time, so their timing cannot change the result.
        for head in range(0, budget, config.jobs):
            numbers = range(head, min(head + config.jobs, budget))
            if done and time.monotonic() - began >= (config.timeout or math.inf):
                break
            for number in numbers:
                if number in done or (number < len(first) and first[number]):
                    study.enqueue_trial(done[number].params if number in done else first[number])
                study.ask(space)
            asked = study.get_trials(deepcopy=False, states=[TrialState.RUNNING])
            earlier = list(done.values())
            calls = [
                delayed(_run_trial)(objective, t, earlier) for t in asked if t.number not in done
            ]
            for trial in Parallel(len(numbers), "threading", return_as="generator_unordered")(
                calls
            ):
                trial.user_attrs["elapsed"] = time.monotonic() - began
                stored.add_trial(trial)
                done[trial.user_attrs["number"]] = trial
                progress("search", len(done), budget)
            for number in numbers:
                study.tell(number, done[number].value, done[number].state)
    return _result([done[number] for number in sorted(done)], space, study)


def _distribution(values: Range) -> BaseDistribution:
    if values.low is None or values.high is None:
        return CategoricalDistribution(values.choices or [])
    if values.integer:
        return IntDistribution(int(values.low), int(values.high), log=values.log)
    return FloatDistribution(values.low, values.high, log=values.log)


def _plan(
    config: SearchConfig, space: Space, first: list[dict[str, Any]], seed: int
) -> tuple[BaseSampler, int]:
    """The sampler, and how many trials it gets."""
    budget = config.trials or DEFAULT_TRIALS
    points = {name: values.points for name, values in config.space.items()}
    if not issubclass(SAMPLERS.load(config.method), Sampler):
        raise InputError(f"search.method: {config.method!r} is no Optuna sampler.")
    sampler = SAMPLERS.build(
        config.method, config.params, seed=seed % 2**64, budget=budget, points=points
    )
    if isinstance(sampler, GridSampler):
        off_grid = (any(one[n] not in sampler.axis(n, space[n]) for n in one) for one in first)
        size = sampler.untried(space, []) + sum(off_grid)
        budget = min(config.trials or size, size)
    return sampler, budget


def _settings(config: SearchConfig, first: list[dict[str, Any]], seed: int) -> dict[str, Any]:
    """What must stay the same for stored trials to belong to this search. Budgets may grow."""
    fixed = config.model_dump(include={"params", "space"}, exclude_defaults=True)
    text = json.dumps([fixed, first], sort_keys=True, default=str)
    return {
        "method": config.method,
        "seed": int(seed),
        "digest": hashlib.sha256(text.encode()).hexdigest()[:16],
    }


def _run_trial(objective: Objective, trial: FrozenTrial, earlier: list[FrozenTrial]) -> FrozenTrial:
    began = time.perf_counter()
    notes: dict[str, Any] = {"number": trial.number}
    # A swarm that has closed in, or a small space, proposes the same point again.
    value = next((other.value for other in earlier if other.params == trial.params), None)
    if value is None:
        try:
            value = float(objective(dict(trial.params)))
        except (InputError, OSError):  # Neither is the fault of these parameters.
            raise
        except Exception as error:
            notes["error"] = f"{type(error).__name__}: {error}"[:500]
        else:
            if not math.isfinite(value):
                value, notes["error"] = None, f"the score was {value}"
    notes["seconds"] = time.perf_counter() - began
    ended = optuna.trial.create_trial(
        state=TrialState.FAIL if value is None else TrialState.COMPLETE,
        value=value,
        params=trial.params,
        distributions=trial.distributions,
        user_attrs=notes,
    )
    ended.datetime_complete = datetime.now()
    ended.datetime_start = ended.datetime_complete - timedelta(seconds=notes["seconds"])
    return ended


def _result(trials: list[FrozenTrial], space: Space, study: optuna.Study) -> SearchResult:
    table = _table(trials, space)
    if table["value"].isna().all():
        raise LagwiseError(
            f"All {len(trials)} trials of the search failed. The first, with {trials[0].params}: "
            f"{trials[0].user_attrs['error']}. Check the ranges in search.space."
        )
    errors = table["value"].dropna().sort_values(kind="stable")
    ranked = [{name: trials[at].params[name] for name in space} for at in errors.index]
    # Optuna sets the best tenth of the trials against all.
    enough = len(errors) >= 10 and errors.iloc[0] < errors.iloc[-1]
    importance = optuna.importance.get_param_importances(study) if enough else {}
    return SearchResult(ranked[0], float(errors.iloc[0]), table, ranked, importance)


def _table(trials: list[FrozenTrial], space: Space) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "number": pd.Series([trial.user_attrs["number"] for trial in trials], dtype=int),
            "value": pd.Series([trial.value for trial in trials], dtype=float),
            "state": pd.Series([trial.state.name for trial in trials], dtype=str),
            "seconds": pd.Series([trial.user_attrs["seconds"] for trial in trials], dtype=float),
            **{f"param_{name}": [trial.params[name] for trial in trials] for name in space},
        }
    )
