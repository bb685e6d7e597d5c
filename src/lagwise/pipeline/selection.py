"""The selection stage: the weather station, then the inputs."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lagwise.arrays import Ints
from lagwise.clock.span import seasons
from lagwise.features.catalog import describe, lag_of
from lagwise.forecasting.design import Design, catalog_for
from lagwise.forecasting.threads import one_blas_thread
from lagwise.models.relevance import Relevance
from lagwise.pipeline.lag_matrix import CandidateMatrix
from lagwise.pipeline.problem import Problem
from lagwise.pipeline.stations import choose_station
from lagwise.progress import Progress
from lagwise.selection.base import InputSelector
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
    relevance: Relevance | None = None

    @classmethod
    def of(cls, design: Design, problem: Problem) -> "Selection":
        """The inputs that were selected for `design`."""
        words = describe(catalog_for(problem.config, problem.aligned), design.inputs)
        return cls(design.inputs, design.station, words=words, relevance=design.relevance)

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


def select_inputs(matrix: CandidateMatrix, progress: Progress) -> Selection:
    """Run the recipe's selectors, in turn, on the load before the test period."""
    problem, config = matrix.problem, matrix.problem.config
    station, tables = choose_station(problem, progress)
    column_of = {name: column for column, name in enumerate(problem.candidates)}
    scores: dict[str, float] = {}

    def fit_on(selector: InputSelector, left: Ints) -> Ints:
        design = Design(config, tuple(problem.candidates[at] for at in left), station=station)
        rows = matrix.rows_for(selector, design)
        # The weights are stored, so they must not depend on the number of cores.
        with one_blas_thread() if "phases" in rows.extra else nullcontext():
            selector.fit(rows.X, rows.y, **rows.extra)
        chosen = {rows.names[at]: float(selector.scores_[at]) for at in selector.order_}
        scores.update({name: score for name, score in chosen.items() if np.isfinite(score)})
        return np.array([column_of.get(name, -1) for name in rows.names])

    chain = build_chain(
        [(step.method, step.params) for step in config.select if column_of],
        seasons=seasons(problem.aligned.grid.step),
        random_state=config.seed,
        progress=progress,
    ).fit_with(fit_on, len(column_of))
    inputs = (*(problem.candidates[column] for column in chain.order_), *problem.always)
    words = describe(catalog_for(config, problem.aligned), inputs)
    tables, notes = tables | chain.diagnostics_, (*problem.notes, *chain.notes_)
    return Selection(inputs, station, scores, words, tables, notes, chain.relevance_)
