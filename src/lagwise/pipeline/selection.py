"""The selection stage: the weather station, then the inputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import has_fit_parameter

from lagwise.arrays import Floats, Ints
from lagwise.clock.schedule import Origins, Schedule
from lagwise.clock.span import seasons
from lagwise.errors import InputError
from lagwise.features.catalog import input_matrix, lag_of
from lagwise.features.lagmatrix import LagMatrix
from lagwise.features.view import Rows
from lagwise.forecasting.design import Design, catalog_for
from lagwise.forecasting.units import Units
from lagwise.pipeline.problem import Problem
from lagwise.progress import Progress, silent
from lagwise.selection.base import MAX_CELLS
from lagwise.selection.chain import build_chain


@dataclass(frozen=True, eq=False)
class Selection:
    """The inputs that a model gets, in the order they were chosen."""

    inputs: tuple[str, ...]
    station: str | None = None
    scores: Mapping[str, float] = field(default_factory=dict)
    words: Mapping[str, str] = field(default_factory=dict)
    diagnostics: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def lags(self) -> list[int]:
        """The selected lags, in steps."""
        return [lag for lag in map(lag_of, self.inputs) if lag]

    def summary(self) -> dict[str, Any]:
        """One series' entry in lags.json."""
        inputs = [
            {
                "name": name,
                "lag": lag_of(name) or None,
                "meaning": self.words.get(name, name),
                "score": self.scores.get(name),
            }
            for name in self.inputs
        ]
        return {"lags": self.lags, "inputs": inputs, "station": self.station}


def select_inputs(problem: Problem, *, progress: Progress = silent) -> Selection:
    """Run the recipe's selectors on the load before the test period."""
    config, candidates = problem.config, problem.candidates
    station, diagnostics = _choose_station(problem, progress)
    chosen, scores, notes = list(candidates), {}, []
    if config.select and candidates:
        selector = build_chain(
            [(step.method, step.params) for step in config.select],
            seasons=seasons(problem.panel.grid.step),
            random_state=config.seed,
            progress=progress,
        )

        def validate(columns: Ints) -> float:
            inputs = (*(candidates[column] for column in columns), *problem.always)
            return problem.validation.error(Design(config, inputs, station=station))

        steps = getattr(selector, "selectors", [selector])
        if any(has_fit_parameter(step, "validate") for step in steps):
            # A selector that is judged on the folds must not learn from them.
            first_fold = problem.timeline.folds[0]
            selector.fit(*_lag_matrix(problem, station, first_fold), validate=validate)
        else:
            selector.fit(*_lag_matrix(problem, station, problem.timeline.blocks[0]))
        chosen = [candidates[column] for column in selector.order_]
        scored = (column for column in selector.order_ if np.isfinite(selector.scores_[column]))
        scores = {candidates[column]: float(selector.scores_[column]) for column in scored}
        diagnostics, notes = diagnostics | selector.diagnostics_, selector.notes_
    inputs = (*chosen, *problem.always)
    catalog = catalog_for(config, problem.panel)
    words = {name: catalog[name].words for name in inputs}
    return Selection(inputs, station, scores, words, diagnostics, (*problem.notes, *notes))


def _lag_matrix(
    problem: Problem, station: str | None, before: Origins
) -> tuple[LagMatrix | pd.DataFrame, Floats]:
    """The candidates at every training row, as a forecast would see them, and the load."""
    config, cutoff = problem.config, int(before.cutoff[0])
    design = Design(config, problem.candidates, station=station)
    start = int(problem.timeline.blocks[0].start[0])
    targets = design.training_targets(problem.panel, cutoff, start=start)
    panel = problem.panel.with_station(station)
    view = Units.learn(panel, targets, log=config.features.transform == "log").view(panel)
    features = design.features(panel)
    if config.model.strategy == "recursive":
        others = features[len(design.lags) :]
        extra = input_matrix(others, Rows(view, targets, targets))
        names: Sequence[str] = [feature.name for feature in others]
        return LagMatrix(view.load[:cutoff], targets, design.lags, extra, names), view.load[targets]
    schedule = Schedule(config.forecast, panel.grid)
    origins = schedule.between(0, cutoff, stride=schedule.spacing)
    targets = targets[-MAX_CELLS // len(features) :]
    cutoffs = origins.cutoff[np.searchsorted(origins.start, targets, side="right") - 1]
    matrix = input_matrix(features, Rows(view, targets, cutoffs))
    return pd.DataFrame(matrix, columns=[f.name for f in features]), view.load[targets]


def _choose_station(
    problem: Problem, progress: Progress
) -> tuple[str | None, dict[str, pd.DataFrame]]:
    """The temperature column with the least validation error, and every column's error."""
    stations = problem.panel.stations
    # Thousands of candidate lags would drown the weather, and take long.
    lags = [name for name in problem.candidates if lag_of(name)]
    inputs = (*(name for name in problem.candidates if name not in lags[32:]), *problem.always)
    if not stations or not any(name.startswith("temperature") for name in inputs):
        return None, {}
    errors = np.full(len(stations), np.inf)
    for number, station in enumerate(stations):
        try:
            errors[number] = problem.validation.error(Design(problem.config, inputs, {}, station))
        except InputError:
            continue  # too few readings; if that holds for all, the fit will say so
        finally:
            progress("weather station", number + 1, len(stations))
    errors[np.isnan(errors)] = np.inf
    names = [problem.cleaned.series.label(station) for station in stations]
    table = pd.DataFrame({"station": names, "error": np.where(np.isinf(errors), np.nan, errors)})
    return stations[int(np.argmin(errors))], {"stations": table}
