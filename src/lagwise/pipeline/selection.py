"""The selection stage: the weather station, then the inputs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lagwise.clock.span import seasons
from lagwise.features.catalog import describe, lag_of
from lagwise.forecasting.design import Design, catalog_for
from lagwise.models.relevance import Relevance
from lagwise.pipeline.problem import Problem
from lagwise.pipeline.selector_input import fit_selector
from lagwise.pipeline.stations import choose_station
from lagwise.progress import Progress, silent
from lagwise.selection import SELECTORS


@dataclass(frozen=True, eq=False)
class Selection:
    """The inputs that a model gets, in the order they were chosen."""

    inputs: tuple[str, ...]
    station: str | None = None
    scores: Mapping[str, float] = field(default_factory=dict)
    words: Mapping[str, str] = field(default_factory=dict)
    diagnostics: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    relevance: Relevance | None = None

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
    """Run the recipe's selectors, in turn, on the load before the test period."""
    config = problem.config
    station, diagnostics = choose_station(problem, progress)
    chosen, notes, relevance = problem.candidates, problem.notes, None
    scores: dict[str, float] = {}
    for number, step in enumerate(config.select if chosen else (), 1):
        selector = SELECTORS.build(
            step.method,
            step.params,
            seasons=seasons(problem.aligned.grid.step),
            random_state=config.seed,
            progress=progress,
        )
        kept = set(chosen)
        left = tuple(name for name in problem.candidates if name in kept)
        names = fit_selector(selector, problem, Design(config, left, station=station))
        picked = {names[column]: float(selector.scores_[column]) for column in selector.order_}
        chosen = tuple(name for name in picked if name in kept) or left[:1]
        scores |= {name: score for name, score in picked.items() if np.isfinite(score)}
        for name, table in selector.diagnostics_.items():
            diagnostics[f"{name}_{number}" if name in diagnostics else name] = table
        notes, relevance = (*notes, *selector.notes_), getattr(selector, "relevance_", relevance)
    inputs = (*chosen, *problem.always)
    words = describe(catalog_for(config, problem.aligned), inputs)
    return Selection(inputs, station, scores, words, diagnostics, notes, relevance)
