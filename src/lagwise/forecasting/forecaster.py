"""A trained model, ready to forecast from new data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.cleaning.clean import Cleaned, aligned_at, clean
from lagwise.clock.grid import instant, shift
from lagwise.clock.schedule import Origins, Schedule, arrival, delayed
from lagwise.clock.span import Span, seasons
from lagwise.config.project import Config
from lagwise.errors import InputError, LateLoadError, MissingCovariateError
from lagwise.forecasting.design import Design
from lagwise.forecasting.issuing import finish, predict, tabulate
from lagwise.forecasting.record import MEMORY, Record
from lagwise.forecasting.strategies import Strategy
from lagwise.forecasting.whole_series import WholeSeries
from lagwise.series import LOAD, LoadSeries

CONTEXT_CYCLES = 20
"""Weeks of history, beyond the longest lag, that cleaning and smoothing are given."""
UNFAIR = (
    "The model was trained on load from after the issue time, so this is no fair test of it. "
    "`lagwise backfill` makes past forecasts as they would have been."
)


@dataclass(frozen=True, eq=False)
class Forecast:
    table: pd.DataFrame
    """The columns of forecasts.csv; `actual` is empty."""
    notes: tuple[str, ...]
    """What a user should know before relying on it."""


@dataclass(frozen=True, eq=False)
class Forecaster:
    name: str
    timezone: str
    step: Span
    labels: Mapping[str, str]
    """The user's names for the load and the covariates."""
    needs: tuple[str, ...]
    """The covariates that must be known for the time to forecast."""
    trained_until: pd.Timestamp
    """The start of the first interval whose load the model has not seen."""
    strategy: Strategy
    record: Record
    backup: "Forecaster | None" = None
    """The same design without covariates, for days when they do not arrive."""
    reading: Mapping[str, Any] | None = None
    """How the training data's stamps were read, for frames in the same layout."""

    @property
    def design(self) -> Design:
        return self.strategy.design

    @property
    def config(self) -> Config:
        return self.design.config

    def forecast(self, data: pd.DataFrame | LoadSeries, at: object = None) -> pd.DataFrame:
        """Forecast the horizon after `at`, by default after the last load in `data`.

        `data` holds recent load, and the covariates through the end of the horizon.
        """
        from lagwise.forecasting.frames import series_from_frame

        series = series_from_frame(self, data) if isinstance(data, pd.DataFrame) else data
        return self.issue(series, at).table

    def save(self, folder: str | Path) -> None:
        """Write the model into `folder`; `lagwise.load_model` reads it."""
        from lagwise.forecasting.storage import save_model

        save_model(self, Path(folder))

    def issue(self, series: LoadSeries, at: Any = None, *, allow_late: bool = False) -> Forecast:
        """The forecast issued at `at`, which sees no load that had not arrived by then.

        Raises `MissingCovariateError`, and `LateLoadError` unless `allow_late`.
        """
        at = self.next_issue_time(series) if at is None else instant(at, self.timezone)
        cleaned, schedule, origin = self._situate(series, at)
        arrived = int(min(schedule.cutoffs(pd.DatetimeIndex([at]))[0], origin.cutoff[0]))
        self._check_covariates(cleaned, schedule, origin, at)
        notes = self._check_load(cleaned, arrived, allow_late)
        if self.has_seen(at):
            notes.append(UNFAIR)
        record = self._record_before(cleaned, schedule, origin)
        origin = replace(origin, issued=pd.DatetimeIndex([min(at, origin.issued[0])]))
        if arrived < origin.cutoff[0]:
            values = self._predict_early(cleaned, schedule, origin, arrived)
            notes.append(
                "This is earlier than the model's issue time. The load in between is itself "
                "forecast, and the intervals do not allow for that."
            )
        else:
            values = predict(self.strategy, cleaned, origin)
        _, values, quantiles = finish(record, cleaned, origin, values)
        origin = replace(origin, issued=pd.DatetimeIndex([at]))
        return Forecast(tabulate(cleaned, schedule, origin, values, quantiles), tuple(notes))

    def next_issue_time(self, series: LoadSeries) -> pd.Timestamp:
        """When the last load in `series` arrived."""
        last = series.frame[LOAD].last_valid_index()
        if last is None:
            raise LateLoadError(f"{series.name}: there is no load to forecast from.")
        return arrival(last, self.config.forecast, self.step, self.timezone)

    def has_seen(self, at: pd.Timestamp) -> bool:
        """Whether the model was trained on load that had not arrived at `at`."""
        times = pd.DatetimeIndex([at])
        known = delayed(times, self.config.forecast, self.step, self.timezone, -1)
        return bool(self.trained_until > known[0])

    def record_until(self, series: LoadSeries, at: pd.Timestamp) -> Record:
        """The record with this model's forecasts before `at`, to hand to its successor."""
        return self._record_before(*self._situate(series, at))

    def _situate(self, series: LoadSeries, at: pd.Timestamp) -> tuple[Cleaned, Schedule, Origins]:
        """Clean what was known at `at`, as far back as matters."""
        if (series.step, series.timezone) != (self.step, self.timezone):
            raise InputError(
                f"The model is for steps of {self.step} in {self.timezone}, and {series.name} has "
                f"steps of {series.step} in {series.timezone}. Train a model on this series."
            )
        frame = series.frame.reindex(columns=[LOAD, *self.needs])
        known_until = delayed(
            pd.DatetimeIndex([at]), self.config.forecast, self.step, self.timezone, -1
        )
        frame.loc[shift(frame.index, self.step, self.timezone) > known_until[0], LOAD] = np.nan
        last = frame[LOAD].last_valid_index()
        if last is None or at - last > pd.Timedelta(days=3 * 366):
            raise LateLoadError(
                f"{series.name} has no load in the years before {self._local(at)}. "
                "Check the issue time, and the dates in the data."
            )
        if not isinstance(self.strategy, WholeSeries):
            steps = max(self.design.lags, default=0) + CONTEXT_CYCLES * seasons(self.step)[-1]
            context = pd.Timedelta(minutes=round(steps * self.step.minutes))
            frame = frame.loc[min(last, self.trained_until) - context :]
        cleaned = clean(replace(series, frame=frame), self.config, until=at)
        schedule = Schedule(self.config.forecast, cleaned.aligned.grid)
        return cleaned, schedule, schedule.next_after(at)

    def _reach(self, cleaned: Cleaned) -> int:
        """The first cutoff with enough history behind it."""
        reach = max((f.reach for f in self.design.features(cleaned.aligned)), default=1)
        return int(np.argmax(cleaned.aligned.known)) + reach

    def _record_before(self, cleaned: Cleaned, schedule: Schedule, origin: Origins) -> Record:
        """The stored record, and the forecasts that the model has been due to make since."""
        start, grid = int(origin.start[0]), schedule.grid
        count = min(MEMORY, start // schedule.stride)
        earlier = schedule.between(start - count * schedule.stride, start)
        unseen = grid.complete_by(pd.DatetimeIndex([self.trained_until]))[0]
        earlier = earlier[earlier.cutoff >= max(unseen, self._reach(cleaned))]
        record = self.record.known_before(int(origin.cutoff[0]) + grid.epoch)
        if not len(earlier):
            return record
        return finish(record, cleaned, earlier, predict(self.strategy, cleaned, earlier))[0]

    def _predict_early(
        self, cleaned: Cleaned, schedule: Schedule, origin: Origins, arrived: int
    ) -> Floats:
        """Stand the previous origin's forecast in for the load that is still to come."""
        aligned = aligned_at(cleaned, self.config, origin.issued[0])
        start = int(origin.start[0])
        previous = schedule.between(start - schedule.spacing, start)
        load = aligned.load.copy()
        if len(previous):
            first, path = int(previous.start[0]), self.strategy.predict(aligned, previous)[0]
            ahead = np.arange(max(arrived, first), min(int(origin.cutoff[0]), first + len(path)))
            miss = (
                load[arrived - 1] - path[arrived - 1 - first]
                if first < arrived and len(ahead)
                else 0
            )
            load[ahead] = path[ahead - first] + miss * 0.5 ** (
                2 * (ahead - arrived) / aligned.grid.per_day
            )
        return self.strategy.predict(replace(aligned, load=load), origin)

    def _check_covariates(
        self, cleaned: Cleaned, schedule: Schedule, origin: Origins, at: pd.Timestamp
    ) -> None:
        aligned = aligned_at(cleaned, self.config, at)
        horizon = int(origin.start[0]) + np.arange(schedule.horizon)
        for name in self.needs:
            unknown = horizon[~aligned.covariate_known[name][horizon]]
            if len(unknown):
                first, last = aligned.grid.times[horizon[[0, -1]]]
                raise MissingCovariateError(
                    f"{self.name}: the forecast for {first:%Y-%m-%d %H:%M} to "
                    f"{last:%Y-%m-%d %H:%M} needs {self.labels.get(name, name)!r}, which is "
                    "missing for that time. Add rows with its forecast and an empty load, or name "
                    "a weather file as data.weather."
                )

    def _check_load(self, cleaned: Cleaned, arrived: int, allow_late: bool) -> list[str]:
        aligned = cleaned.aligned
        if arrived < self._reach(cleaned):
            steps = self._reach(cleaned) - int(np.argmax(aligned.known))
            raise InputError(
                f"{self.name}: the history is too short. The model needs {steps:,} steps of "
                f"{self.step} before the issue time; give at least that much load."
            )
        if (
            not np.isnan(aligned.measured[arrived - 1])
            or aligned.grid.first_interval[arrived - 1] < 0
        ):
            return []
        last = aligned.grid.times[np.flatnonzero(~np.isnan(aligned.measured[:arrived]))[-1]]
        message = (
            f"{self.name}: the last usable load is from {last:%Y-%m-%d %H:%M}, and the forecast "
            f"needs it up to {aligned.grid.times[arrived - 1]:%Y-%m-%d %H:%M}."
        )
        if not aligned.known[arrived - 1] and not allow_late:
            raise LateLoadError(f"{message} Add the newer load, or set forecast.delay and retrain.")
        return [f"{message} The gap was filled."]

    def _local(self, time: pd.Timestamp) -> str:
        return f"{time.tz_convert(self.timezone):%Y-%m-%d %H:%M}"
