"""One series' part of a backfill: its past forecasts, as they would have been issued."""

import hashlib
import json
from bisect import bisect
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import lru_cache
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
from lagwise.progress import Progress, silent
from lagwise.quantiles import quantile_levels
from lagwise.store.forecast_rows import BACKFILL, LIVE, standing
from lagwise.store.forecasts import AnyStore, ForecastStore
from lagwise.store.history import RevisedSeries
from lagwise.store.ingestion import Ingestion
from lagwise.store.locks import file_lock
from lagwise.store.workspace import slug
from lagwise.tracking.entries import LogEntry, selection_entry, tuning_entry

BACKFILL_PERIOD = Period("backfill", "an earlier --start", "a later --start")


@dataclass(frozen=True, eq=False, repr=False)
class Filled:
    rows: pd.DataFrame
    """What now stands for the period, with the actual load."""
    made: int
    step: Span
    unstored: list[pd.DataFrame]
    entry: LogEntry = field(default_factory=LogEntry)
    track: ForecastHistory | None = None
    notes: list[str] = field(default_factory=list)
    """Which weather the new forecasts had, and whose."""


def fill(start: Callable[[], "Replay"]) -> Filled:
    """Choose a spec on what was known before the first day, and replay the days with it."""
    with (days := start()).locked():
        return days.run(choose(days.at_start()), due) if (due := days.due()) else days.filled()


class Replay:
    """The forecasts that start on the days of the job's period, and which are still to make.

    It cleans the series as it is made, so that is left to the worker.
    """

    def __init__(
        self,
        job: SeriesJob,
        revised: RevisedSeries,
        store: AnyStore,
        *,
        overwrite: bool = False,
        wanted: bool = True,
    ) -> None:
        """A member of totals that have all their days is not `wanted`."""
        self.job, self.config, self.revised, self.store = job, job.config, revised, store
        self.overwrite, self.wanted = overwrite, wanted
        self._cleaned = lru_cache(maxsize=2)(self._clean)
        self.latest = self._cleaned(len(revised.revisions))
        self.blocks = plan_timeline(self.latest, self.config, BACKFILL_PERIOD).blocks
        self.origins = Origins.joined(self.blocks)
        self.schedule = Schedule(self.config.forecast, self.latest.aligned.grid)

    def locked(self) -> AbstractContextManager[object]:
        """Wait for any other backfill of the series that writes to the store."""
        if not isinstance(self.store, ForecastStore):
            return nullcontext()
        name = self.job.series.name
        lock = self.store.folder / slug(name) / "backfill.lock"
        return file_lock(lock, f"another backfill of {name}")

    def at_start(self) -> SeriesJob:
        """The job, with the series as it stood before the first day."""
        return replace(self.job, series=next(self._versions(self.origins))[0].series)

    def stored(self) -> pd.DataFrame:
        """The forecasts that stand in the store for these days."""
        starts = self._starts()
        rows = self.store.read(self.revised.series.name, first=starts[0], last=starts[-1])
        return standing(rows[rows["start"].isin(starts)])

    def filled(self, made: int = 0) -> Filled:
        store, rows = self.store, with_actuals(self.stored(), self.latest)
        unstored = [] if isinstance(store, ForecastStore) or self.job.tied else store.added
        return Filled(rows, made, self.job.series.step, unstored)

    def due(self) -> Origins:
        """The origins that are to be made. One that was issued live never is."""
        rows = self.stored()
        finished = rows[rows["kind"] == LIVE] if self.overwrite else rows
        return self.origins[~self._starts().isin(finished["start"]) & self.wanted]

    def run(self, choice: Choice, due: Origins, progress: Progress = silent) -> Filled:
        """Make and store `due`, a refit at a time, so that a kill loses one fit at most."""
        problem, spec = choice.problem, choice.tuning.spec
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
                if not self.job.tied:  # Or else they are counted once it is reconciled.
                    peaks = own_peaks(table, track, issued.cleaned.series, self.config)
                    table = with_peaks(table, peaks)
                version = _version(spec, blocks[done - 1])
                marked = table[wanted].assign(kind=BACKFILL, model_version=version)
                self.store.put(marked, overwrite=True)
            progress("backfill", done, len(blocks))
        used = spec.covariates(problem.cleaned.aligned)
        return replace(
            self.filled(len(due)),
            entry=selection_entry(choice.selection, self.job.series) | tuning_entry(choice.tuning),
            track=track if self.job.tied else None,
            notes=list(weather_notes(problem, used, "the backfill")),
        )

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
