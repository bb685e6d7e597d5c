"""Past forecasts as they would have been issued: the backtest's path, on the data of the time."""

import hashlib
import json
from bisect import bisect
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import cast

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.cleaning.clean import Cleaned, clean
from lagwise.clock.schedule import Origins, Schedule
from lagwise.config.project import Config
from lagwise.evaluation.timeline import Period, plan_timeline
from lagwise.forecasting.checks.release import released
from lagwise.forecasting.design import Design
from lagwise.forecasting.issuing import Predictor, issue
from lagwise.forecasting.storage import design_settings
from lagwise.forecasting.strategies import fits, refit
from lagwise.forecasting.track_record import TrackRecord
from lagwise.pipeline.backtest import calibrate
from lagwise.pipeline.problem import Problem
from lagwise.progress import Progress
from lagwise.series import LoadSeries
from lagwise.store.forecast_rows import BACKFILL, LIVE, standing
from lagwise.store.forecasts import AnyStore
from lagwise.store.history import RevisedSeries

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
        self, problem: Problem, design: Design, due: Origins, progress: Progress
    ) -> TrackRecord:
        """Make and store `due`, a refit at a time, so that a kill loses one fit at most."""
        blocks = fits(design, [block for block in self.blocks if block.start[0] <= due.start[-1]])
        firsts, stored = [block.start[0] for block in blocks], self.stored()

        def model_for(cleaned: Cleaned, block: Origins) -> Predictor:
            origin, lead, _ = self.schedule.intervals(block)
            rows = stored[stored["model_version"] == _version(design, block)]
            # After a jump, stored forecasts are not at the level that the model works at.
            if len(rows) != len(origin) or np.isin(block.start, due.start).any() or cleaned.jumps:
                return refit(design, cleaned, block)
            values = np.full((len(block), self.schedule.horizon), np.nan)
            values[origin, lead] = rows["raw"]
            return _Recalled(block, values)

        record, track = calibrate(problem, design, progress), None
        for issued in issue(
            blocks, self._versions, model_for, record, self.config.forecast.quantiles
        ):
            done, track = bisect(firsts, issued.origins.start[0]), TrackRecord.of(issued, track)
            table = released(issued, self.schedule, design.covariates(issued.cleaned.aligned))
            table = table[table["issued"].dt.tz_convert("UTC").isin(due.issued)]
            if len(table):
                version = _version(design, blocks[done - 1])
                marked = table.assign(kind=BACKFILL, model_version=version)
                self.store.put(marked, overwrite=True)
            progress("backfill", done, len(blocks))
        return cast(TrackRecord, track).last(len(self.origins))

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


@dataclass(frozen=True, eq=False)
class _Recalled:
    """A block's stored forecasts, which the very same model made, in place of a refit."""

    block: Origins
    values: Floats

    def predict(self, aligned: AlignedSeries, origins: Origins) -> Floats:
        return self.values[np.searchsorted(self.block.start, origins.start)]


def _version(design: Design, block: Origins) -> str:
    """Names a backfill's model by its design, and by when it was fitted."""
    settings = design_settings(design)
    for one in (settings, *settings["members"].values()):
        del one["config"]["backtest"]["test_end"]
    text = json.dumps(settings, default=str, sort_keys=True)
    return f"{hashlib.sha256(text.encode()).hexdigest()[:8]}@{block.issued[0]:%Y-%m-%dT%H:%MZ}"
