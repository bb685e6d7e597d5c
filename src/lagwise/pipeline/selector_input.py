"""Giving each kind of selector the training rows in the form it needs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import has_fit_parameter

from lagwise.arrays import Floats, Ints
from lagwise.clock.schedule import Origins, Schedule
from lagwise.features.catalog import input_matrix
from lagwise.features.lagmatrix import LagMatrix
from lagwise.features.view import Rows
from lagwise.forecasting.design import Design
from lagwise.forecasting.strategies import regression_for
from lagwise.forecasting.threads import map_threads
from lagwise.forecasting.units import Units
from lagwise.pipeline.problem import Problem
from lagwise.selection.base import MAX_CELLS


def fit_selector(selector: Any, problem: Problem, design: Design) -> Sequence[str]:
    """Fit `selector` on the design's inputs. Returns the names of the columns it saw."""
    timeline = problem.timeline

    def with_always(inputs: Sequence[str]) -> Design:
        return replace(design, inputs=(*inputs, *problem.always))

    def validate(columns: Ints) -> float:
        return problem.validation.error(with_always([design.inputs[at] for at in columns]))

    if has_fit_parameter(selector, "phases"):
        # It weighs the inputs for the model, so it sees them just as the model will.
        strategy, start = regression_for(with_always(design.inputs)), timeline.blocks[0].start[0]
        rows = strategy.prepare(problem.aligned, timeline.test_cutoff, start=int(start), thin=False)
        frame = pd.DataFrame(rows.X, columns=rows.names, copy=False)
        map_threads(lambda one: one.fit(frame, rows.y, rows.phase, rows.bends), [selector])
        return rows.names
    if has_fit_parameter(selector, "validate"):
        # A selector that is judged on the folds must not learn from them.
        selector.fit(*_lag_matrix(problem, design, timeline.folds[0]), validate=validate)
    else:
        selector.fit(*_lag_matrix(problem, design, timeline.blocks[0]))
    return design.inputs


def _lag_matrix(
    problem: Problem, design: Design, before: Origins
) -> tuple[LagMatrix | pd.DataFrame, Floats]:
    """The candidates at every training row, as a forecast would see them, and the load."""
    config, cutoff = problem.config, int(before.cutoff[0])
    start = int(problem.timeline.blocks[0].start[0])
    targets = design.training_targets(problem.aligned, cutoff, start=start)
    aligned = problem.aligned.with_station(design.station)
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
