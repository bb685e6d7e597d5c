"""One series' part of a backfill: its past forecasts, as they would have been issued."""

import hashlib
import json
from bisect import bisect
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import cast

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.cleaning.anomaly import NEVER
from lagwise.cleaning.clean import Cleaned, clean
from lagwise.clock.grid import Span
from lagwise.clock.schedule import Origins, Schedule
from lagwise.config.project import Config
from lagwise.evaluation.drift import with_actuals
from lagwise.evaluation.validation import Period, plan_timeline
from lagwise.forecasting.checks.release import released
from lagwise.forecasting.cold_start import borrowed_then
from lagwise.forecasting.ensemble import Ensemble, fits, refit
from lagwise.forecasting.history import BaseForecast, ForecastHistory
from lagwise.forecasting.issuing import issue
from lagwise.forecasting.member import AsOfView, Member, Prediction
from lagwise.forecasting.peaks import Templates, own_peaks, peaks_of, templates_of, with_peaks
from lagwise.forecasting.reconciliation import Reconciled, reconcile
from lagwise.forecasting.spec import ModelSpec
from lagwise.forecasting.trained import spec_settings
from lagwise.jobs.series import SeriesJob, choose
from lagwise.pipeline.backtest import calibrate, weather_notes
from lagwise.pipeline.chain import Choice
from lagwise.pipeline.lag_matrix import Problem
from lagwise.progress import Progress, silent
from lagwise.quantiles import quantile_levels
from lagwise.series import LOAD, LoadSeries
from lagwise.store.forecast_rows import BACKFILL, LIVE, standing
from lagwise.store.forecasts import AnyStore, ForecastStore
from lagwise.store.history import RevisedSeries
from lagwise.store.ingestion import Ingestion
from lagwise.store.locks import file_lock
from lagwise.store.workspace import slug
from lagwise.tracking.entries import LogEntry, selection_entry, tuning_entry

BACKFILL_PERIOD = Period("backfill", "an earlier --start", "a later --start")


class Replay:
    """The forecasts that start on the days of the test period, and which are still to make."""

    def __init__(self, revised: RevisedSeries, config: Config, store: AnyStore) -> None:
        self.revised, self.config, self.store = revised, config, store
        self._cleaned = lru_cache(maxsize=2)(self._clean)
        latest = self._cleaned(len(revised.revisions))
        self.blocks = plan_timeline(latest, config, BACKFILL_PERIOD).blocks
        self.origins = Origins.joined(self.blocks)
        self.schedule = Schedule(config.forecast, latest.aligned.grid)

    def series_at_start(self) -> LoadSeries:
        return next(self._versions(self.origins))[0].series

    def stored(self) -> pd.DataFrame:
        """The forecasts that stand in the store for these days."""
        starts = self._starts()
        rows = self.store.read(self.revised.series.name, first=starts[0], last=starts[-1])
        return standing(rows[rows["start"].isin(starts)])

    def due(self, *, overwrite: bool) -> Origins:
        """The origins that are to be made. One that was issued live never is."""
        rows = self.stored()
        finished = rows[rows["kind"] == LIVE] if overwrite else rows
        return self.origins[np.asarray(~self._starts().isin(finished["start"]))]

    def run(
        self, problem: Problem, spec: ModelSpec, due: Origins, progress: Progress
    ) -> ForecastHistory:
        """Make and store `due`, a refit at a time, so that a kill loses one fit at most."""
        blocks = fits(spec, [block for block in self.blocks if block.start[0] <= due.start[-1]])
        firsts, stored = [block.start[0] for block in blocks], self.stored()

        def model_for(cleaned: Cleaned, block: Origins) -> Ensemble:
            origin, lead, _ = self.schedule.intervals(block)
            rows = stored[stored["model_version"] == _version(spec, block)]
            # After a shift, stored forecasts are not at the level that the model works at.
            if (
                len(rows) != len(origin)
                or np.isin(block.start, due.start).any()
                or any(one.believed < NEVER for one in cleaned.anomalies)
            ):
                return refit(spec, cleaned, block)
            values = np.full((len(block), self.schedule.horizon), np.nan)
            values[origin, lead] = rows["raw"]
            return Ensemble(spec, {"": _Recalled(block, values)})

        record, track = calibrate(problem, spec, progress), None
        levels = self.config.forecast.quantiles
        for issued in issue(blocks, self._versions, model_for, record, levels, progress=progress):
            done, track = bisect(firsts, issued.origins.start[0]), issued.track(track)
            table = released(issued, self.schedule, spec.covariates(issued.cleaned.aligned))
            if (wanted := table["issued"].dt.tz_convert("UTC").isin(due.issued)).any():
                peaks = own_peaks(table, track, issued.cleaned.series, self.config)
                table = with_peaks(table, peaks)[wanted]
                version = _version(spec, blocks[done - 1])
                marked = table.assign(kind=BACKFILL, model_version=version)
                self.store.put(marked, overwrite=True)
            progress("backfill", done, len(blocks))
        return cast(ForecastHistory, track)

    def _clean(self, revisions: int) -> Cleaned:
        """The series after its first `revisions` revisions."""
        later = self.revised.revisions[revisions:]
        as_of = later[0] - pd.Timedelta(microseconds=1) if len(later) else None
        return clean(self.revised.read(as_of), self.config)

    def _versions(self, origins: Origins) -> Iterator[tuple[Cleaned, Origins]]:
        counts = self.revised.revisions.searchsorted(origins.issued, side="right")
        for count in np.unique(counts):
            yield self._cleaned(int(count)), origins[counts == count]

    def _starts(self) -> pd.DatetimeIndex:
        origin, _, interval = self.schedule.intervals(self.origins)
        return self.schedule.grid.instants[interval[np.unique(origin, return_index=True)[1]]]


@dataclass(eq=False)
class _Recalled(Member):
    """A block's stored forecasts, which the very same model made, in place of a refit."""

    block: Origins
    values: Floats

    learns_as_it_goes = True

    def forecast(self, view: AsOfView) -> Prediction:
        return Prediction(self.values[np.searchsorted(self.block.start, view.origins.start)])


def _version(spec: ModelSpec, block: Origins) -> str:
    """Names a backfill's model by its spec, and by when it was fitted."""
    settings = spec_settings(spec)
    for one in (settings, *settings["members"].values()):
        del one["config"]["backtest"]["test_end"]
    text = json.dumps(settings, default=str, sort_keys=True)
    return f"{hashlib.sha256(text.encode()).hexdigest()[:8]}@{block.issued[0]:%Y-%m-%dT%H:%MZ}"


def reconciled(
    own: Mapping[str, BaseForecast], new: Collection[str], found: Ingestion, config: Config
) -> Reconciled:
    """With peaks. The `new` series that totals need borrow from `own`, as they would have."""
    every, templates = dict(own), dict[str, Templates]()
    for name in (name for name in new if name in found.hierarchy):
        series = found.read(name)
        if made := list(borrowed_then(series, config, own)):
            templates[name] = {one.table["time"].iloc[0]: one.template for one in made}.get
            table = pd.concat([one.table.assign(**one.marks) for one in made], ignore_index=True)
            utc = table.assign(time=table["time"].dt.tz_convert("UTC"))
            every[name] = BaseForecast(with_actuals(utc, clean(series, config)), None)
    result, levels = reconcile(every, found.hierarchy), quantile_levels(config.forecast.quantiles)
    for tree in found.hierarchy.trees:
        if names := [name for name in tree if name in every]:
            series = found.read(names[0])  # What is added up has one step, zone and unit.
            for name in own.keys() & names:
                track = cast(ForecastHistory, own[name].track)
                templates[name] = templates_of(own[name].table, track, series, config)
            columns = ["series", "issued", "time", "forecast", *levels]
            rows = pd.concat({name: result.tables[name][columns] for name in names})
            peaks = peaks_of(rows, templates, config.forecast.capacity, found.hierarchy.members)
            result.peaks |= {n: peaks[peaks.index.isin([n], 0)].droplevel(0) for n in names}
    return result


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
        rows = with_actuals(self.days.stored(), clean(series, job.config))
        unstored = [] if isinstance(store, ForecastStore) or job.tied else store.added
        return Filled(rows, series.frame[LOAD].last_valid_index(), made, series.step, unstored)


def fill(given: Filling) -> Filled:
    """Choose a spec on what was known before the first day, and replay the days with it."""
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
