"""The lag-matrix stage: the candidate inputs at every training row, as a selector takes them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import has_fit_parameter

from lagwise.arrays import Floats, Ints
from lagwise.cleaning.clean import Cleaned
from lagwise.clock.schedule import Origins, Schedule
from lagwise.config.project import Config
from lagwise.evaluation.timeline import Period
from lagwise.features.catalog import input_matrix
from lagwise.features.lagmatrix import LagMatrix
from lagwise.features.site import Site
from lagwise.features.view import Rows
from lagwise.forecasting.design import Design
from lagwise.forecasting.single import regression_for
from lagwise.forecasting.units import Units
from lagwise.methods import SELECTORS
from lagwise.pipeline.problem import Problem, build_problem
from lagwise.selection.base import MAX_CELLS
from lagwise.series import TEMPERATURE, weather_kind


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

    def rows_for(self, selector: object, design: Design) -> SelectorRows:
        """The design's inputs for `selector`, a class or an instance."""
        if self.first:
            rows, self.first = self.first, None
            return rows
        problem, timeline = self.problem, self.problem.timeline

        def with_always(inputs: Sequence[str]) -> Design:
            return replace(design, inputs=(*inputs, *problem.always))

        def validate(columns: Ints) -> float:
            return problem.validation.error(with_always([design.inputs[at] for at in columns]))

        if has_fit_parameter(selector, "phases"):
            # It weighs the inputs for the model, so it sees them just as the model will.
            strategy, start = regression_for(with_always(design.inputs)), timeline.test_start
            own = strategy.prepare(problem.aligned, timeline.test_cutoff, start=start, thin=False)
            frame = pd.DataFrame(own.X, columns=own.names, copy=False)
            return SelectorRows(frame, own.y, own.names, {"phases": own.phase, "bends": own.bends})
        if has_fit_parameter(selector, "validate"):
            # A selector that is judged on the folds must not learn from them.
            X, y = _rows(problem, design, timeline.folds[0])
            return SelectorRows(X, y, design.inputs, {"validate": validate})
        return SelectorRows(*_rows(problem, design, timeline.blocks[0]), design.inputs, {})


def build_lag_matrix(
    cleaned: Cleaned, config: Config, period: Period, *, selecting: bool
) -> CandidateMatrix:
    """Plan the periods and lay out the candidates. Of more weather, selection chooses first."""
    problem = build_problem(cleaned, config, period)
    matrix = CandidateMatrix(problem)
    choosing = any(weather_kind(name) and name != TEMPERATURE for name in cleaned.series.covariates)
    if selecting and config.select and problem.candidates and not choosing:
        selector = SELECTORS.load(config.select[0].method)
        design = Design(config, problem.candidates, site=Site(cleaned.series.location))
        matrix.first = matrix.rows_for(selector, design)
    return matrix


def _rows(
    problem: Problem, design: Design, before: Origins
) -> tuple[LagMatrix | pd.DataFrame, Floats]:
    """The candidates at every training row, as a forecast would see them, and the load."""
    config, cutoff = problem.config, int(before.cutoff[0])
    start = problem.timeline.test_start
    targets = design.training_targets(problem.aligned, cutoff, start=start)
    aligned = design.site.applied(problem.aligned)
    view = Units.learn(aligned, targets, log=config.features.transform == "log").view(aligned)
    features = design.features(aligned)
    if config.model.strategy == "recursive":
        others = features[len(design.lags) :]
        extra = input_matrix(others, Rows(view, targets, targets))
        names: Sequence[str] = [feature.name for feature in others]
        return LagMatrix(view.load[:cutoff], targets, design.lags, extra, names), view.load[targets]
    schedule = Schedule(config.forecast, aligned.grid)
    origins = schedule.between(0, cutoff, stride=schedule.spacing)
    targets = targets[-MAX_CELLS // len(features) :]
    cutoffs = origins.cutoff[np.searchsorted(origins.start, targets, side="right") - 1]
    matrix = input_matrix(features, Rows(view, targets, cutoffs))
    return pd.DataFrame(matrix, columns=[f.name for f in features]), view.load[targets]
