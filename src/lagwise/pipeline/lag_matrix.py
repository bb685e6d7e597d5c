"""The lag-matrix stage: the periods, the candidate inputs, and their values at each row."""

import hashlib
import inspect
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lagwise.arrays import Floats, Ints
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.cleaning.clean import Cleaned
from lagwise.clock.grid import Span
from lagwise.clock.schedule import Origins, Schedule
from lagwise.config.loading import other_members
from lagwise.config.project import Config
from lagwise.errors import InputError
from lagwise.evaluation.validation import Period, Timeline, Validation, plan_timeline
from lagwise.features.catalog import candidate_lags, input_matrix, lag_of, named_days_before
from lagwise.features.lagmatrix import MAX_CELLS, LagMatrix
from lagwise.features.ranges import range_inputs
from lagwise.features.scaling import TargetTransform
from lagwise.features.site import Site
from lagwise.features.view import Rows
from lagwise.forecasting.costs import Costs, price_columns
from lagwise.forecasting.ensemble import is_member, takes_whole_series
from lagwise.forecasting.regression import one_step_matrix, regression_for
from lagwise.forecasting.spec import ModelSpec, catalog_for
from lagwise.methods import ALL_MODELS, SELECTORS, SERIES_MODELS
from lagwise.models.protocols import Estimator
from lagwise.series import TEMPERATURE, weather_kind

ALONE = (
    "The model stands alone: model.members need the direct strategy, one model for all weekdays "
    "and no filter on the rows."
)


@dataclass(frozen=True, eq=False)
class Problem:
    """What selection, search and evaluation work on."""

    config: Config
    cleaned: Cleaned
    timeline: Timeline
    candidates: tuple[str, ...]
    """The inputs that the selectors choose among; lags first."""
    always: tuple[str, ...]
    notes: tuple[str, ...]

    @cached_property
    def aligned(self) -> AlignedSeries:
        """As the model would have had it when the test period began."""
        timeline = self.timeline
        return self.cleaned.as_of(timeline.test_cutoff).at(timeline.blocks[0].issued[0])

    @property
    def validation(self) -> Validation:
        costs = Costs.of(self.cleaned, self.timeline.blocks[0].issued[0])
        return Validation(self.aligned, self.timeline, costs=costs)

    @cached_property
    def key(self) -> str:
        """A hash of the data and of the settings that decide the forecasts."""
        text = json.dumps([self.cleaned.series.fingerprint(), self.config.model_settings()])
        return hashlib.sha256(text.encode()).hexdigest()[:16]


def build_problem(cleaned: Cleaned, config: Config, period: Period) -> Problem:
    """Plan the validation and test periods, and list the candidate inputs."""
    _check_model(config)
    if config.validation.metric == "cost" and not config.forecast.costs:
        raise InputError("validation.metric: cost needs forecast.costs, as in {short: 3, long: 1}.")
    timeline = plan_timeline(cleaned, config, period)
    aligned, step = cleaned.aligned, cleaned.series.step
    catalog = catalog_for(config, aligned)
    # A price may be missing or wild without harm to the forecast, unless it is asked for by name.
    prices = set(price_columns(cleaned.series, config).values())
    if takes_whole_series(config):
        inputs = tuple(n for n in _covariates(config.model.method, aligned) if n not in prices)
        return Problem(config, cleaned, timeline, (), inputs, ())

    # Half of what the first validation fit has must remain as training rows.
    longest = int(timeline.folds[0].cutoff[0]) // 2
    lags, cut = candidate_lags(config.features.lags, step, longest)
    notes = [
        *aligned.days.notes,
        *([ALONE] if config.model.members and not config.members else []),
    ]
    if cut:
        reach = Span(longest * step.count, step.unit)
        notes.append(f"The history is too short for lags beyond {longest:,} steps ({reach}).")
    holidays = named_days_before(aligned, timeline.test_cutoff)
    wanted = config.features.always
    always = [name for name in wanted if lag_of(name)]
    always += catalog.matching([name for name in wanted if not lag_of(name)], holidays)
    # A range bypasses selection, which may have seen few of its days or none.
    always += range_inputs(aligned.days.ranges, step)
    offered = catalog.matching(config.features.inputs, holidays)
    offered = [name for name in offered if prices.isdisjoint(catalog[name].reads)]
    if not cleaned.series.location:
        always, offered = (
            [n for n in each if not catalog[n].located] for each in (always, offered)
        )
    named = [*(f"lag_{lag}" for lag in lags), *offered]
    candidates = tuple(name for name in named if name not in always)
    if not candidates and not always:
        raise InputError(
            f"{cleaned.series.name}: no candidate input is left. {' '.join(notes)} "
            "Give more history, or shorter lags in features.lags."
        )
    return Problem(config, cleaned, timeline, candidates, tuple(always), tuple(notes))


def _covariates(method: str, aligned: AlignedSeries) -> tuple[str, ...]:
    """Those of a model that reads the series itself: all, unless it has no use for them."""
    kind = ALL_MODELS.load(method)
    every = tuple(dict.fromkeys(weather_kind(name) or name for name in aligned.covariates))
    if not is_member(kind) and not kind.needs_temperature():
        return ()
    return tuple(n for n in every if n == TEMPERATURE or method not in SERIES_MODELS.entries)


def _check_model(config: Config) -> None:
    """Refuse a misspelt model or parameter before any work is done."""
    method = config.model.method
    searched = dict.fromkeys(config.search.space if config.search.enabled else ())
    if not takes_whole_series(config) and not issubclass(ALL_MODELS.load(method), Estimator):
        raise InputError(f"model.method: {method!r} is no model, as it cannot fit and predict.")
    ALL_MODELS.check(method, {**config.model.params, **searched})
    for other in other_members(config).values():
        _check_model(other)


@dataclass(frozen=True, eq=False)
class SelectorRows:
    X: LagMatrix | pd.DataFrame
    y: Floats
    names: Sequence[str]
    extra: dict[str, Any]
    """More arguments for the selector's `fit`."""


@dataclass(eq=False)
class CandidateMatrix:
    """Which rows count depends on the lags that are left, so each later selector gets its own."""

    problem: Problem
    first: SelectorRows | None = None

    def rows_for(self, selector: Any, spec: ModelSpec) -> SelectorRows:
        """The spec's inputs for `selector`, a class or an instance."""
        if self.first:
            rows, self.first = self.first, None
            return rows
        problem, timeline = self.problem, self.problem.timeline

        def with_always(inputs: Sequence[str]) -> ModelSpec:
            return replace(spec, inputs=(*inputs, *problem.always))

        def validate(columns: Ints) -> float:
            return problem.validation.error(with_always([spec.inputs[at] for at in columns]))

        takes = inspect.signature(selector.fit).parameters if hasattr(selector, "fit") else ()
        if "phases" in takes:
            # It weighs the inputs for the model, so it sees them just as the model will.
            model = regression_for(with_always(spec.inputs))
            own = model.prepare(problem.aligned, timeline.test_cutoff, timeline.test_start)
            frame = pd.DataFrame(own.X, columns=own.names, copy=False)
            return SelectorRows(frame, own.y, own.names, {"phases": own.phase, "bends": own.bends})
        if "validate" in takes:
            # A selector that is judged on the folds must not learn from them.
            X, y = _rows(problem, spec, timeline.folds[0])
            return SelectorRows(X, y, spec.inputs, {"validate": validate})
        return SelectorRows(*_rows(problem, spec, timeline.blocks[0]), spec.inputs, {})


def build_lag_matrix(
    cleaned: Cleaned, config: Config, period: Period, *, selecting: bool
) -> CandidateMatrix:
    """Plan the periods and lay out the candidates. Of more weather, selection chooses first."""
    problem = build_problem(cleaned, config, period)
    matrix = CandidateMatrix(problem)
    choosing = any(weather_kind(name) and name != TEMPERATURE for name in cleaned.series.covariates)
    if selecting and config.select and problem.candidates and not choosing:
        selector = SELECTORS.load(config.select[0].method)
        spec = ModelSpec(config, problem.candidates, site=Site(cleaned.series.location))
        matrix.first = matrix.rows_for(selector, spec)
    return matrix


def _rows(
    problem: Problem, spec: ModelSpec, before: Origins
) -> tuple[LagMatrix | pd.DataFrame, Floats]:
    """The candidates at every training row, as a forecast would see them, and the load."""
    config, cutoff = problem.config, int(before.cutoff[0])
    start = problem.timeline.test_start
    targets = spec.training_targets(problem.aligned, cutoff, start=start)
    aligned = spec.applied(problem.aligned)
    view = TargetTransform.learn(aligned, targets, log=spec.log).view(aligned)
    features = spec.features(aligned)
    if config.model.strategy == "recursive":
        past = replace(view, load=view.load[:cutoff])
        return one_step_matrix(spec, past, targets), view.load[targets]
    schedule = Schedule(config.forecast, aligned.grid)
    origins = schedule.between(0, cutoff, stride=schedule.spacing)
    targets = targets[-MAX_CELLS // len(features) :]
    cutoffs = origins.cutoff[np.searchsorted(origins.start, targets, side="right") - 1]
    matrix = input_matrix(features, Rows(view, targets, cutoffs))
    names, y = [feature.name for feature in features], view.load[targets]
    if not spec.lags:  # A selector takes the columns of a DataFrame without any for lags 1, 2, 3.
        return LagMatrix((), targets, (), matrix, names), y
    return pd.DataFrame(matrix, columns=names), y
