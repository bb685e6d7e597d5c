"""The selection stage: the weather and its stations, then the inputs."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from lagwise.arrays import Ints
from lagwise.clock.grid import seasons
from lagwise.features.catalog import describe, lag_of
from lagwise.features.site import Site
from lagwise.forecasting.spec import ModelSpec, catalog_for
from lagwise.forecasting.threads import one_blas_thread
from lagwise.models.kernels import Relevance
from lagwise.pipeline.lag_matrix import CandidateMatrix, Problem
from lagwise.pipeline.lag_ranking import rank_lags
from lagwise.pipeline.weather import blend_stations, with_helpful_weather, with_sunshine
from lagwise.progress import Progress
from lagwise.series import TEMPERATURE, LoadSeries


@dataclass(frozen=True, eq=False)
class Selection:
    """The inputs that a model gets: the lags, best first, then the others as they were chosen."""

    inputs: tuple[str, ...]
    site: Site = field(default_factory=Site)
    scores: Mapping[str, float] = field(default_factory=dict)
    words: Mapping[str, str] = field(default_factory=dict)
    diagnostics: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    relevance: Relevance | None = None
    seconds: float = 0
    """What the stage took when it was computed."""
    ranking: pd.DataFrame | None = None
    """The rows of lags.csv; None for a spec that is only refitted, or borrowed in a lean fleet."""

    @classmethod
    def of(cls, spec: ModelSpec, problem: Problem) -> "Selection":
        """The inputs that were selected for `spec`."""
        words = describe(catalog_for(problem.config, problem.aligned), spec.inputs)
        return cls(spec.inputs, spec.site, words=words, relevance=spec.relevance)

    @property
    def station(self) -> str | None:
        """The temperature column with the largest share, where the series has several."""
        return next(iter(self.site.blends.get(TEMPERATURE, ())), None)

    def blend(self, kind: str, series: LoadSeries) -> str:
        """Such as "Airport", or "Airport (75%), Coast (25%)"; empty without stations."""
        shares = self.site.shares(kind)
        return ", ".join(
            series.label(name) + (f" ({share:.0%})" if share < 1 else "")
            for name, share in shares.items()
        )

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
        blends = {kind: self.site.shares(kind) for kind in self.site.blends}
        return {"lags": self.lags, "inputs": inputs, "station": self.station, "blends": blends}


def select_inputs(matrix: CandidateMatrix, progress: Progress) -> Selection:
    """Run the recipe's selectors, in turn, on the load before the test period."""
    # A forecast reads this module's results, and is to start without scikit-learn.
    from lagwise.selection.base import InputSelector
    from lagwise.selection.chain import build_chain

    problem, config = matrix.problem, matrix.problem.config
    site, tables = blend_stations(problem, progress)
    problem = with_helpful_weather(problem, site)
    column_of = {name: column for column, name in enumerate(problem.candidates)}
    scores: dict[str, float] = {}

    def fit_on(selector: InputSelector, left: Ints) -> Ints:
        spec = ModelSpec(config, tuple(problem.candidates[at] for at in left), site=site)
        rows = matrix.rows_for(selector, spec)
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
    spec = ModelSpec(config, inputs, {}, site, chain.relevance_)
    relevance = with_sunshine(problem, spec)
    chosen = Selection(inputs, _used_site(spec, problem), scores, words, tables, notes, relevance)
    return _ranked(chosen, problem, spec)


def _ranked(selection: Selection, problem: Problem, spec: ModelSpec) -> Selection:
    ranking = rank_lags(problem, spec)
    lags = (f"lag_{lag}" for lag in ranking.loc[ranking["kept"], "lag"])
    return replace(selection, inputs=tuple(dict.fromkeys([*lags, *spec.inputs])), ranking=ranking)


@dataclass(frozen=True, eq=False)
class Shared:
    """A spec that was selected and searched for another series."""

    spec: ModelSpec
    series: str


def adopt_inputs(shared: Shared, problem: Problem, progress: Progress) -> Selection:
    """The inputs of `shared` that this series can offer, with weather stations of its own."""
    offered = {*problem.candidates, *problem.always}
    inputs = tuple(name for name in shared.spec.inputs if name in offered) or problem.candidates
    inputs = tuple(dict.fromkeys([*inputs, *problem.always]))
    site, tables = blend_stations(problem, progress)
    spec = replace(shared.spec, config=problem.config, inputs=inputs, site=site)
    own = Selection.of(replace(spec, site=_used_site(spec, problem)), problem)
    note = f"It shares the design that was searched for {shared.series!r}."
    own = replace(own, diagnostics=tables, notes=(*problem.notes, note))
    return own if problem.config.fleet.lean else _ranked(own, problem, spec)


def _used_site(spec: ModelSpec, problem: Problem) -> Site:
    read = spec.reads(problem.aligned)
    return replace(spec.site, blends={k: v for k, v in spec.site.blends.items() if k in read})
