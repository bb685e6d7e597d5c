"""One series' part of a backfill, on a worker."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property

import pandas as pd

from lagwise.clock.grid import Span
from lagwise.clock.schedule import Origins
from lagwise.evaluation.drift import with_actuals
from lagwise.forecasting.history import ForecastHistory
from lagwise.jobs.replay import Replay
from lagwise.jobs.series import SeriesJob, choose
from lagwise.pipeline.backtest import weather_notes
from lagwise.pipeline.chain import Choice
from lagwise.progress import Progress, silent
from lagwise.series import LOAD
from lagwise.store.forecasts import AnyStore, ForecastStore
from lagwise.store.history import RevisedSeries
from lagwise.store.locks import file_lock
from lagwise.store.workspace import slug
from lagwise.tracking.entries import LogEntry, selection_entry, tuning_entry


@dataclass(frozen=True, eq=False, repr=False)
class Filled:
    rows: pd.DataFrame
    """What now stands for the period, with the actual load."""
    last_load: pd.Timestamp
    made: int
    step: Span
    unstored: list[pd.DataFrame]
    entry: LogEntry = field(default_factory=LogEntry)
    track: ForecastHistory | None = None
    notes: list[str] = field(default_factory=list)
    """Which weather the new forecasts had, and whose."""


@dataclass(frozen=True, eq=False, repr=False)
class Filling:
    job: SeriesJob
    revised: RevisedSeries
    store: AnyStore
    overwrite: bool
    wanted: bool
    """Not for a member of totals that have all their days."""

    @cached_property
    def days(self) -> Replay:
        return Replay(self.revised, self.job.config, self.store)

    @contextmanager
    def due(self) -> Iterator[Origins]:
        """The issue times that are still to make, once any other backfill of the series is over."""
        name, store = self.job.series.name, self.store
        lock = (
            store.folder / slug(name) / "backfill.lock"
            if isinstance(store, ForecastStore)
            else None
        )
        with file_lock(lock, f"another backfill of {name}") if lock else nullcontext():
            yield self.days.due(overwrite=self.overwrite) if self.wanted else self.days.origins[:0]

    def at_start(self) -> SeriesJob:
        """The job, with the series as it stood before the first day."""
        return replace(self.job, series=self.days.series_at_start())

    def as_stored(self, made: int = 0) -> Filled:
        job, series, store = self.job, self.job.series, self.store
        rows = with_actuals(self.days.stored(), series, job.config)
        unstored = [] if isinstance(store, ForecastStore) or job.tied else store.added
        return Filled(rows, series.frame[LOAD].last_valid_index(), made, series.step, unstored)


def fill(given: Filling) -> Filled:
    """Choose a design on what was known before the first day, and replay the days with it."""
    with given.due() as due:
        return replay(given, choose(given.at_start()), due) if due else given.as_stored()


def replay(given: Filling, choice: Choice, due: Origins, progress: Progress = silent) -> Filled:
    """Make the forecasts of `due`. Each refit's are put in the store as they are made."""
    problem, selection, tuning = choice
    track = given.days.run(problem, tuning.spec, due, progress)
    used = tuning.spec.covariates(problem.cleaned.aligned)
    return replace(
        given.as_stored(len(due)),
        entry=selection_entry(selection, given.job.series) | tuning_entry(tuning),
        track=track if given.job.tied else None,
        notes=list(weather_notes(problem, used, "the backfill")),
    )
