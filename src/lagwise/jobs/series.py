"""What a worker gets for one series, and what it sends back. It can do without the workspace."""

import pickle
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from lagwise.clock.span import Span
from lagwise.config.project import Config
from lagwise.pipeline.chain import run_chain
from lagwise.pipeline.run import SeriesRun
from lagwise.pipeline.selection import Shared
from lagwise.pipeline.stage_runner import StageRunner
from lagwise.report.figures import run_figures
from lagwise.report.files import SeriesFiles, pack
from lagwise.report.inputs import InputGroup, input_groups, lag_ranges
from lagwise.report.page import figure_page
from lagwise.report.score_tables import score_table
from lagwise.series import LoadSeries
from lagwise.store.cache import StageCache
from lagwise.store.champions import Version
from lagwise.store.ingestion import Ingestion
from lagwise.tracking.entries import Entry, config_entry, run_entry, series_entry
from lagwise.tracking.runs import TrackedRun

BORROWS = "Its forecasts are borrowed from other series until a retrain finds a better model."


@dataclass(frozen=True, eq=False, repr=False)
class SeriesJob:
    series: LoadSeries
    config: Config
    cache: StageCache
    shared: Shared | None = None
    tied: bool = False
    """To a total, so that its backtest has yet to be reconciled."""

    @classmethod
    def logged(
        cls, series: LoadSeries, config: Config, run: TrackedRun, shared: Shared | None = None
    ) -> "SeriesJob":
        """The job, once `run` shows its inputs."""
        if run.logs:
            run.log(config_entry(config) | series_entry(series))
        # The cache knows a design by its settings, which do not tell a shared one.
        cache = StageCache() if shared else cache_for(series, config)
        return cls(series, config.for_workers(), cache, shared)

    @classmethod
    def of(
        cls,
        name: str,
        found: Ingestion,
        config: Config,
        run: TrackedRun,
        shared: Shared | None = None,
    ) -> "SeriesJob":
        if name in found.failed:
            run.log(Entry(tags={"lagwise.series": name}))
        return cls.logged(found.read(name), found.for_one(config), run, shared)


def cache_for(series: LoadSeries, config: Config) -> StageCache:
    cache = StageCache.of(series, config, travelling=config.fleet.dask is not None)
    if config.fleet.lean:
        cache.keys.pop("evaluate", None)  # It is larger than all else of a series.
    return cache


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """What is left of one series' run."""

    files: SeriesFiles
    entry: Entry
    inputs: list[InputGroup]
    forecasts: pd.DataFrame
    trials: pd.DataFrame
    model: dict[str, bytes]
    """The files of the saved model, if one was fitted."""
    cache: StageCache
    step: Span
    pickled: bytes = b""
    """The run itself, if it has yet to be reconciled."""
    stored: bool = False
    """Whether it has been logged, and its `model` has become a `version`."""
    version: Version | None = None

    def log(self, run: TrackedRun, notes: Sequence[str]) -> None:
        """Store the stages' results, and show everything in `run`."""
        self.cache.unload()
        if not run.logs:
            return
        files = self.files
        scores = ", ".join(f"{name} {mape}" for name, mape, *_ in score_table(files.metrics)[1])
        lags = lag_ranges(files.lags["lags"]) if files.lags["lags"] else "none"
        lead = f"MAPE: {scores}. Selected lags: {lags}."
        run.log(
            self.entry
            | Entry(files=files.by_name())
            | run.describe([*notes, *files.notes], lead=lead)
        )


def study(job: SeriesJob, runner: StageRunner, *, fit: bool, plots: bool) -> Outcome:
    """Of many series, each gets no `plots` of its own, and in a lean fleet no page."""
    run = run_chain(job.series, job.config, runner, job.cache, reuse=job.shared, fit=fit)
    page = plots or not job.config.fleet.lean
    outcome = runner.run("report", report, run, job.cache, plots=plots, page=page)
    return replace(outcome, pickled=pickle.dumps(replace(run, model=None))) if job.tied else outcome


def report(run: SeriesRun, cache: StageCache, *, plots: bool = False, page: bool = True) -> Outcome:
    """The report holds every plot. With `plots`, they also get a page of their own."""
    own = Entry(
        metrics={f"seconds/{name}": value for name, value in cache.seconds.items()},
        tags={"lagwise.reused": ",".join(cache.reused) or "nothing"},
        files={"plots.html": figure_page(run_figures(run), title=run.series.name)} if plots else {},
    )
    forecasts = run.forecasts[["series", "issued", "time", "forecast", "actual"]]
    entry, groups = (run_entry(run) | own, input_groups(run)) if page else (own, [])
    trials, step = run.tuning.trials, run.series.step
    files = pack(run, page=page)
    return Outcome(files, entry, groups, forecasts, trials, _saved(run), cache, step)


def _saved(run: SeriesRun) -> dict[str, bytes]:
    if run.model is None:
        return {}
    with tempfile.TemporaryDirectory() as folder:
        run.model.save(folder)
        return {file.name: file.read_bytes() for file in Path(folder).iterdir()}
