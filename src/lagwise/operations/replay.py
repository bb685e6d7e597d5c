"""Past forecasts as they would have been issued: the backtest's path, on the data of the time."""

import datetime as dt
import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats
from lagwise.cleaning.clean import Cleaned, aligned_at, clean
from lagwise.clock.schedule import Origins, Schedule
from lagwise.config.project import Config
from lagwise.errors import InputError
from lagwise.forecasting.design import Design
from lagwise.forecasting.issuing import finish, predict, tabulate
from lagwise.forecasting.record import Record
from lagwise.forecasting.strategies import fit_strategy
from lagwise.pipeline.backtest import calibrate
from lagwise.pipeline.problem import Problem, build_problem
from lagwise.progress import Progress, silent
from lagwise.series import LoadSeries
from lagwise.store.forecasts import BACKFILL, LIVE, ForecastStore, standing
from lagwise.store.history import History


@dataclass(frozen=True, eq=False)
class Past:
    """A series as it stood at any time."""

    series: LoadSeries
    """As it stands now."""
    history: History

    @cached_property
    def revisions(self) -> pd.DatetimeIndex:
        return self.history.revision_times(self.series.name)

    def read(self, as_of: pd.Timestamp | None) -> LoadSeries:
        """Without the revisions that arrived after `as_of`."""
        if as_of is None or not (self.revisions > as_of).any():
            return self.series
        now = self.series.frame
        then = self.history.read(self.series.name, as_of=as_of).frame.reindex_like(now)
        return replace(self.series, frame=then.where(now.notna()))


def check_dates(start: dt.date, end: dt.date) -> None:
    if end < start:
        raise InputError(f"The end, {end}, lies before the start, {start}. Swap them.")
    if start.year < 1700 or end.year > 2200:
        raise InputError(f"There is no load from {start} to {end}. Check the years.")


class Replay:
    """The forecasts that start on the days from `start` to `end`, and which are still to make."""

    def __init__(
        self, past: Past, config: Config, store: ForecastStore, start: dt.date, end: dt.date
    ) -> None:
        check_dates(start, end)
        self.past, self.store = past, store
        self.config = config.updated({"backtest.test_start": start, "backtest.test_end": end})
        self._cleaned = lru_cache(maxsize=2)(self._clean)
        try:
            self.problem: Problem = build_problem(self._cleaned(len(past.revisions)), self.config)
            first = self.problem.timeline.blocks[0].issued[:1]
            self.problem = build_problem(self._cleaned(self._versions(first)[0]), self.config)
        except InputError as error:
            message = str(error).replace("--test-start", "--start")
            raise InputError(message.replace("test period", "backfill")) from None
        self.schedule = Schedule(config.forecast, self.problem.cleaned.aligned.grid)
        self.origins = Origins.joined(self.problem.timeline.blocks)

    def stored(self) -> pd.DataFrame:
        """The forecasts that stand in the store for these days."""
        starts = self._starts(self.origins)
        rows = self.store.read(self.problem.cleaned.series.name, first=starts[0], last=starts[-1])
        return standing(rows[rows["start"].isin(starts)])

    def due(self, *, overwrite: bool) -> Bools:
        """For each origin, whether it is to be made. One that was issued live never is."""
        rows = self.stored()
        finished = rows[rows["kind"] == LIVE] if overwrite else rows
        return np.asarray(~self._starts(self.origins).isin(finished["start"]))

    def run(self, design: Design, *, overwrite: bool, progress: Progress = silent) -> None:
        """Make and store what is due, a refit at a time, so that a kill loses one fit at most."""
        due = self.origins.start[self.due(overwrite=overwrite)]
        blocks = [block for block in self.problem.timeline.blocks if block.start[0] <= due.max()]
        record, stored = calibrate(self.problem, design, progress=progress), self.stored()
        for done, block in enumerate(blocks, 1):
            version = _version(design, block)
            wanted = np.isin(block.start, due)
            values = None if wanted.any() else self._recall(stored, block, version)
            if values is None:
                values = self._forecast(design, block)
            record, table = self._tabulate(record, block, values)
            table = table[table["issued"].dt.tz_convert("UTC").isin(block.issued[wanted])]
            if len(table):
                marked = table.assign(kind=BACKFILL, model_version=version, fallback="")
                self.store.put(marked, overwrite=overwrite)
            progress("backfill", done, len(blocks))

    def _clean(self, revisions: int) -> Cleaned:
        """The series after its first `revisions` revisions."""
        later = self.past.revisions[revisions:]
        as_of = later[0] - pd.Timedelta(microseconds=1) if len(later) else None
        return clean(self.past.read(as_of), self.config)

    def _versions(self, issued: pd.DatetimeIndex) -> list[int]:
        return [int(count) for count in self.past.revisions.searchsorted(issued, side="right")]

    def _parts(self, block: Origins) -> Iterator[tuple[Cleaned, Bools]]:
        """Each version of the series that `block` saw, and the origins that saw it."""
        versions = np.array(self._versions(block.issued))
        for version in np.unique(versions):
            yield self._cleaned(int(version)), versions == version

    def _forecast(self, design: Design, block: Origins) -> Floats:
        aligned = aligned_at(next(self._parts(block))[0], design.config, block.issued[0])
        strategy = fit_strategy(design, aligned, int(block.cutoff[0]), start=int(block.start[0]))
        return np.concatenate(
            [predict(strategy, then, block[at]) for then, at in self._parts(block)]
        )

    def _recall(self, stored: pd.DataFrame, block: Origins, version: str) -> Floats | None:
        """The block's forecasts from the store, if this very model made them all."""
        origin, lead, _ = self.schedule.intervals(block)
        rows = stored[stored["model_version"] == version]
        if len(rows) != len(origin):
            return None
        values = np.full((len(block), self.schedule.horizon), np.nan)
        values[origin, lead] = rows["raw"]
        return values

    def _tabulate(
        self, record: Record, block: Origins, values: Floats
    ) -> tuple[Record, pd.DataFrame]:
        tables = []
        for then, at in self._parts(block):
            record, final, quantiles = finish(record, then, block[at], values[at])
            origin, lead, _ = self.schedule.intervals(block[at])
            table = tabulate(then, self.schedule, block[at], final, quantiles)
            tables.append(table.assign(raw=values[at][origin, lead]))
        return record, pd.concat(tables, ignore_index=True)

    def _starts(self, origins: Origins) -> pd.DatetimeIndex:
        origin, _, interval = self.schedule.intervals(origins)
        return self.schedule.grid.instants[interval[np.unique(origin, return_index=True)[1]]]


def _version(design: Design, block: Origins) -> str:
    """Names a backfill's model by its design, and by when it was fitted."""
    settings = design.config.model_settings()
    del settings["backtest"]["test_end"]
    text = json.dumps(vars(design) | {"config": settings}, default=str, sort_keys=True)
    return f"{hashlib.sha256(text.encode()).hexdigest()[:8]}@{block.issued[0]:%Y-%m-%dT%H:%MZ}"
