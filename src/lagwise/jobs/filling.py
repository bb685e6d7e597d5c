"""One series' part of a backfill, on a worker."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

import pandas as pd

from lagwise.clock.span import Span
from lagwise.evaluation.drift import with_actuals
from lagwise.forecasting.track_record import TrackRecord
from lagwise.jobs.replay import BACKFILL_PERIOD, Replay
from lagwise.jobs.series import SeriesJob
from lagwise.pipeline.chain import choose_design
from lagwise.pipeline.stage_runner import StageRunner
from lagwise.pipeline.weather_notes import weather_notes
from lagwise.series import LOAD
from lagwise.store.cache import StageCache
from lagwise.store.forecasts import AnyStore, ForecastStore
from lagwise.store.history import RevisedSeries
from lagwise.store.locks import turn
from lagwise.store.workspace import slug
from lagwise.tracking.entries import Entry, selection_entry, tuning_entry


@dataclass(frozen=True, eq=False, repr=False)
class Filling:
    job: SeriesJob
    revised: RevisedSeries
    store: AnyStore
    overwrite: bool | None
    """None if nothing is to be made."""


@dataclass(frozen=True, eq=False, repr=False)
class Filled:
    rows: pd.DataFrame
    """What now stands for the period, with the actual load."""
    last_load: pd.Timestamp
    made: int
    step: Span
    entry: Entry
    cache: StageCache
    unstored: list[pd.DataFrame]
    track: TrackRecord | None
    notes: list[str]
    """Which weather the new forecasts had, and whose."""


def fill(given: Filling, runner: StageRunner) -> Filled:
    """Each refit's forecasts are put in the store as they are made."""
    job, store = given.job, given.store
    series, config, cache = job.series, job.config, job.cache
    days, entry, track = Replay(given.revised, config, store), Entry(), None
    notes: list[str] = []
    with _turn(store, series.name):
        due = days.origins[:0] if given.overwrite is None else days.due(overwrite=given.overwrite)
        if due:
            then = days.series_at_start()
            if then.fingerprint() != series.fingerprint():
                cache = (
                    StageCache(travelling=True) if cache.travelling else StageCache.of(then, config)
                )
            problem, selection, tuning = choose_design(
                then, config, runner, cache, BACKFILL_PERIOD, job.shared
            )
            track = runner.run("replay", days.run, problem, tuning.design, due, runner.progress)
            entry = selection_entry(selection, series) | tuning_entry(tuning)
            used = tuning.design.covariates(problem.cleaned.aligned)
            notes += weather_notes(problem, used, "the backfill")
    rows, last = with_actuals(days.stored(), series, config), series.frame[LOAD].last_valid_index()
    unstored = [] if isinstance(store, ForecastStore) or job.tied else store.added
    track = track if job.tied else None
    return Filled(rows, last, len(due), series.step, entry, cache, unstored, track, notes)


def _turn(store: AnyStore, name: str) -> AbstractContextManager[object]:
    if not isinstance(store, ForecastStore):
        return nullcontext()
    return turn(store.folder / slug(name) / "backfill.lock", f"another backfill of {name}")
