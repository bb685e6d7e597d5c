"""A trained model, ready to forecast from new data."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from lagwise.cleaning.clean import Cleaned, clean
from lagwise.cleaning.special_days import under_old_names
from lagwise.clock.grid import instant, shift
from lagwise.clock.schedule import Origins, Schedule, arrival, delayed
from lagwise.config.project import Config
from lagwise.errors import TO_PLAN, InputError, LateLoadError, MissingCovariateError
from lagwise.forecasting.checks.inputs import CovariateChecks
from lagwise.forecasting.checks.release import Forecast, released_one
from lagwise.forecasting.ensemble import Ensemble, ask
from lagwise.forecasting.explanation import against_like_day
from lagwise.forecasting.frames import series_from_frame
from lagwise.forecasting.history import DAYS, MEMORY, ForecastHistory
from lagwise.forecasting.issuing import ForecastBatch, issue
from lagwise.forecasting.peaks import peak_table, peaks_of, with_peaks
from lagwise.forecasting.quality import NO_WEATHER, WRONG_WEATHER
from lagwise.forecasting.trained import TrainedModel, continuing, needed, open_since
from lagwise.forecasting.updating import is_fitted_to_its_time, issued_at, retimed
from lagwise.ingest.weather.providers import fetched_columns
from lagwise.series import KNOWN, LOAD, LoadSeries, weather_kind

WEATHER_DAYS = 14
"""Days on real weather forecasts from which the intervals are taken to allow for their errors."""


class Forecaster(TrainedModel):
    """A trained model, from `lagwise.train` or `lagwise.load_model`."""

    def forecast(self, data: pd.DataFrame | LoadSeries, at: object = None) -> pd.DataFrame:
        """Forecast the horizon after an issue time.

        Args:
            data: Recent load, and the covariates through the end of the horizon.
            at: The issue time, on the series' clock unless it has an offset. By default, when the
                last load in `data` arrived.

        Returns:
            The columns of forecasts.csv. Its `attrs` hold `fallback`, `warnings` and `notes`, and
            each quality flag is also a Python warning.

        >>> lagwise.train(load, **quick).model.forecast(load, at="2021-02-20")["time"].iloc[0]
        Timestamp('2021-02-20 00:00:00+0100', tz='Europe/Berlin')
        """
        return self._told(data, at).table

    def peaks(self, data: pd.DataFrame | LoadSeries, at: object = None) -> pd.DataFrame:
        """Each day's peak, energy and chances in the forecast after an issue time.

        Args:
            data, at: As for `forecast`.

        Returns:
            The columns of peaks.csv, with the `attrs` and the warnings of `forecast`.

        >>> lagwise.train(load, **quick).model.peaks(load)["hours"].tolist()
        [24.0]
        """
        made, capacity = self._told(data, at), self.config.forecast.capacity
        templates = dict.fromkeys(made.table["series"], lambda _: made.template)
        days = peak_table(with_peaks(made.table, peaks_of(made.table, templates, capacity)))
        days.attrs = made.table.attrs
        return days

    def _told(self, data: pd.DataFrame | LoadSeries, at: object) -> Forecast:
        series = series_from_frame(self, data) if isinstance(data, pd.DataFrame) else data
        made = self.issue(series, at)
        for flag in made.flags:
            warnings.warn(str(flag), stacklevel=3)
        made.table.attrs = made.marks | {"notes": made.told}
        return made

    def save(self, folder: str | Path) -> None:
        """Write the model to disk; `lagwise.load_model` has the example.

        Args:
            folder: Gets `model.json` and `arrays.npz`. It is made if need be.
        """
        self.write(Path(folder))

    def issue(
        self,
        series: LoadSeries,
        at: Any = None,
        *,
        allow_late: bool = False,
        project: Config | None = None,
        sent: pd.DataFrame | None = None,
    ) -> Forecast:
        """The checked forecast issued at `at`, which sees no load that had not arrived by then.

        The `project`'s quantiles, confirmed factors and own days go before the model's. `sent`
        holds the stored forecasts whose errors the intervals learn from.
        Raises `MissingCovariateError`, and `LateLoadError` unless `allow_late`.
        """
        at = last_arrival(series, self.config) if at is None else instant(at, self.timezone)
        cleaned, schedule, origin = self._situate(series, at, project)
        asked, as_measured = at, cleaned
        model, cleaned, origin, own = self._for(at, cleaned, schedule, origin)
        at, arrived = own.issued[0], int(own.cutoff[0])
        try:
            self._check_covariates(cleaned, schedule, origin, at)
        except MissingCovariateError:
            flags = CovariateChecks(cleaned, schedule, origin, self.needs).flags(0)
            if not (wrong := [flag for flag in flags if flag.name == WRONG_WEATHER]):
                raise
            if self.backup:
                backup = cast(Forecaster, self.backup)
                made = backup.issue(series, at, allow_late=allow_late, project=project)
                fallbacks = made.fallbacks or (NO_WEATHER,)
                return replace(made, fallbacks=fallbacks, flags=(*wrong, *made.flags))
        begins, notes = self._begins(cleaned, series)
        if at < asked:
            notes.append(
                "This is the forecast of the model's own issue time. To be fitted for a later one, "
                "it needs the load that it was trained on."
            )
        notes += self._check_load(cleaned, begins, arrived, allow_late)
        earlier, record = self._unrecorded(cleaned, schedule, origin, begins)
        if ((early := arrived < origin.cutoff[0]) or cleaned is not as_measured) and len(earlier):
            earlier, record = earlier[:0], self._run(earlier, as_measured, record).record
        if early:
            cleaned = self._with_load_forecast(cleaned.as_of(arrived), schedule, origin, arrived)
            notes.append(
                "This is earlier than the model's issue time. The load in between is itself "
                "forecast, and the intervals do not allow for that."
            )
        chosen = project if project and "quantiles" in project.forecast.model_fields_set else None
        levels = (chosen or self.config).forecast.quantiles
        real = None if sent is None else ForecastHistory.sent(sent, cleaned, schedule, arrived)
        origins = Origins.joined([earlier, origin])
        *_, issued = issue([origins], cleaned, model, record, levels, sent=real)
        issued = replace(issued.last(), origins=own)
        made = released_one(issued, schedule, self.spec.covariates(cleaned.aligned))
        times = pd.DatetimeIndex([at]).tz_convert(self.timezone).repeat(len(made.table))
        sent_on = len(np.unique(real.start // schedule.grid.per_day)) if real else 0
        notes += _weather_caveat(series, self.needs, at, sent_on)
        table = made.table.assign(issued=times)
        return replace(made, table=table, notes=tuple(notes), cleaned=as_measured)

    def against_like_day(
        self,
        series: LoadSeries,
        at: pd.Timestamp,
        weights: Mapping[str, float],
        project: Config | None = None,
    ) -> pd.DataFrame:
        """`explanation.against_like_day` for the forecast that `issue` made with `weights`."""
        cleaned, schedule, origin = self._situate(series, at, project)
        model, cleaned, origin, own = self._for(at, cleaned, schedule, origin)
        cleaned = cleaned.as_of(arrived := int(own.cutoff[0]))
        if arrived < origin.cutoff[0]:
            cleaned = self._with_load_forecast(cleaned, schedule, origin, arrived)
        return against_like_day(model, cleaned, origin, arrived, weights)

    def has_seen(self, at: pd.Timestamp) -> bool:
        """Whether the model was trained on load that had not arrived at `at`."""
        return bool(self.trained_until > self._arrived(at))

    def record_until(self, series: LoadSeries, at: pd.Timestamp) -> ForecastHistory:
        """The record with this model's forecasts before `at`."""
        cleaned, schedule, origin = self._situate(series, at)
        begins, _ = self._begins(cleaned, series)
        earlier, record = self._unrecorded(cleaned, schedule, origin, begins)
        return self._run(earlier, cleaned, record).record if len(earlier) else record

    def _arrived(self, at: pd.Timestamp) -> pd.Timestamp:
        """Where the load ends that has arrived at `at`."""
        times = pd.DatetimeIndex([at])
        return delayed(times, self.config.forecast, self.step, self.timezone, -1)[0]

    def _run(self, origins: Origins, cleaned: Cleaned, record: ForecastHistory) -> ForecastBatch:
        *_, last = issue([origins], cleaned, self.ensemble, record)
        return last

    def _for(
        self, at: pd.Timestamp, cleaned: Cleaned, schedule: Schedule, due: Origins
    ) -> tuple[Ensemble, Cleaned, Origins, Origins]:
        """The model, the data and the origin that make the forecast of `at`, and its own origin.

        That has the model's issue time, if the model cannot be fitted for a later one.
        """
        first = int(np.argmax(cleaned.aligned.known)) + schedule.grid.epoch
        if is_fitted_to_its_time(self.ensemble) and (self.record.start[:1] < first).any():
            at = min(at, due.issued[0])
        own = issued_at(at, cleaned, schedule)
        if at > due.issued[0]:
            return *retimed(self.ensemble, cleaned, own), own, own
        return self.ensemble, cleaned, replace(due, issued=own.issued), own

    def _with_load_forecast(
        self, cleaned: Cleaned, schedule: Schedule, origin: Origins, arrived: int
    ) -> Cleaned:
        """`cleaned`, with the previous origin's forecast in place of the load from `arrived` on."""
        start, load = int(origin.start[0]), cleaned.aligned.load.copy()
        previous = schedule.between(start - schedule.spacing, start)
        if len(previous):
            view = self.ensemble.view(cleaned, replace(previous, issued=origin.issued))
            first, [path] = int(previous.start[0]), ask(self.ensemble.main, view).values
            ahead = np.arange(max(arrived, first), min(int(origin.cutoff[0]), first + len(path)))
            overlap = first < arrived and len(ahead)
            miss = load[arrived - 1] - path[arrived - 1 - first] if overlap else 0
            fading = 0.5 ** (2 * (ahead - arrived) / schedule.grid.per_day)
            load[ahead] = path[ahead - first] + miss * fading
        return replace(cleaned, aligned=replace(cleaned.aligned, load=load))

    def _situate(
        self, series: LoadSeries, at: pd.Timestamp, project: Config | None = None
    ) -> tuple[Cleaned, Schedule, Origins]:
        """Clean what was known at `at`, as far back as matters."""
        if (series.step, series.timezone) != (self.step, self.timezone):
            raise InputError(
                f"The model is for steps of {self.step} in {self.timezone}, and {series.name} has "
                f"steps of {series.step} in {series.timezone}. Train a model on this series."
            )
        # A column that the model does not use is checked too: it may have been constant so far.
        unused = [c for c in series.covariates if c.startswith(KNOWN) and c not in self.needs]
        frame = series.frame.reindex(columns=[LOAD, *self.needs, *unused])
        frame.loc[shift(frame.index, self.step, self.timezone) > self._arrived(at), LOAD] = np.nan
        last = frame[LOAD].last_valid_index()
        if last is None or at - last > pd.Timedelta(days=3 * 366):
            raise LateLoadError(
                f"{series.name} has no load in the years before {self._local(at)}. "
                "Check the issue time, and the dates in the data."
            )
        series = replace(series, frame=frame)
        if self.history is not None:
            recent = open_since(min(last, self.trained_until), self.step)
            series = continuing(self.history, series, recent)
        frame = series.frame
        if not is_fitted_to_its_time(self.ensemble):
            frame = needed(frame, self.spec, self.step, min(last, self.trained_until))
        config = self.config.with_factors_of(project or self.config)
        if project and "costs" in project.forecast.model_fields_set:
            config = config.with_keys("forecast", costs=project.forecast.costs)
        cleaned = clean(replace(series, frame=frame), config, until=at)
        days = under_old_names(cleaned.aligned.days, self.holidays)
        cleaned = replace(cleaned, aligned=replace(cleaned.aligned, days=days))
        if self.history is None and (self.record.actual < 0).any():
            cleaned = replace(cleaned, first_negative=0)  # Its few weeks of load may not show it.
        schedule = Schedule(self.config.forecast, cleaned.aligned.grid)
        return cleaned, schedule, schedule.next_after(at)

    def _begins(self, cleaned: Cleaned, given: LoadSeries) -> tuple[int, list[str]]:
        """Where the load begins to be whole, and a note if the model's own history ends earlier."""
        aligned, first = cleaned.aligned, given.frame[LOAD].first_valid_index()
        known = int(np.argmax(aligned.known))
        own = int(aligned.grid.complete_by(pd.DatetimeIndex([first]))[0])
        if own <= known or aligned.known[own - 1]:
            return known, []
        return own, [
            f"The model has no load from {self._local(self.trained_until)} to "
            f"{self._local(first)}, and could not learn from those days. Give that load too."
        ]

    def _reach(self, cleaned: Cleaned) -> int:
        """The steps of history that a forecast needs."""
        features = (f for one in self.spec.parts for f in one.features(cleaned.aligned))
        return max((feature.reach for feature in features), default=1)

    def _unrecorded(
        self, cleaned: Cleaned, schedule: Schedule, origin: Origins, begins: int
    ) -> tuple[Origins, ForecastHistory]:
        """The forecasts that the model has been due to make since its record ends, and that."""
        start, grid = int(origin.start[0]), schedule.grid
        count = min(max(MEMORY, DAYS * grid.per_day // schedule.stride), start // schedule.stride)
        earlier = schedule.between(start - count * schedule.stride, start)
        record = self.record.known_before(int(origin.cutoff[0]) + grid.epoch)
        if self.config.members and len(record.start):
            # Each of its forecasts learns from its own past alone, so all of them are fair.
            fair = earlier.start + grid.epoch > record.start[-1]
        else:
            fair = earlier.cutoff >= grid.complete_by(pd.DatetimeIndex([self.trained_until]))[0]
        return earlier[fair & (earlier.cutoff >= begins + self._reach(cleaned))], record

    def _check_covariates(
        self, cleaned: Cleaned, schedule: Schedule, origin: Origins, at: pd.Timestamp
    ) -> None:
        aligned = cleaned.at(at)
        horizon = int(origin.start[0]) + np.arange(schedule.horizon)
        for name, known in self.spec.known(aligned).items():
            unknown = horizon[~known[horizon]]
            if len(unknown):
                first, last = aligned.grid.times[horizon[[0, -1]]]
                advice = (
                    "The weather service did not give it: try again later."
                    if name in fetched_columns(cleaned.series)
                    else "Add rows with its forecast and an empty load, or name a weather file as "
                    "data.weather."
                )
                advice += f" {TO_PLAN}" * schedule.outruns_weather
                raise MissingCovariateError(
                    f"{self.name}: the forecast for {first:%Y-%m-%d %H:%M} to "
                    f"{last:%Y-%m-%d %H:%M} needs {self.labels.get(name, name)!r}, which is "
                    f"missing for that time. {advice}"
                )

    def _check_load(
        self, cleaned: Cleaned, begins: int, arrived: int, allow_late: bool
    ) -> list[str]:
        aligned = cleaned.aligned
        if arrived < begins + (steps := self._reach(cleaned)):
            raise InputError(
                f"{self.name}: the history is too short. The model needs {steps:,} steps of "
                f"{self.step} before the issue time; give at least that much load."
            )
        # Readings that came and were refused are not late. The checks tell of them.
        read = ~np.isnan(aligned.grid.spread(cleaned.series.frame[LOAD]))
        if read[arrived - 1] or aligned.grid.first_interval[arrived - 1] < 0:
            return []
        last = aligned.grid.times[np.flatnonzero(read[:arrived])[-1]]
        message = (
            f"{self.name}: the last usable load is from {last:%Y-%m-%d %H:%M}, and the forecast "
            f"needs it up to {aligned.grid.times[arrived - 1]:%Y-%m-%d %H:%M}."
        )
        if not aligned.known[arrived - 1] and not allow_late:
            raise LateLoadError(f"{message} Add the newer load, or set forecast.delay and retrain.")
        return [f"{message} The gap was filled."]

    def _local(self, time: pd.Timestamp) -> str:
        return f"{time.tz_convert(self.timezone):%Y-%m-%d %H:%M}"


def _weather_caveat(
    series: LoadSeries, needs: Collection[str], at: pd.Timestamp, days: int
) -> list[str]:
    """A note while the past errors may all have been made with observed weather.

    On `days` days the project has issued forecasts of its own.
    """
    if not (weather := [name for name in needs if weather_kind(name)]):
        return []
    if series.vintages is not None and weather[0] in series.vintages:
        rows = series.vintages[["issued", "time"]]
        ahead = rows.loc[(rows["issued"] < rows["time"]) & (rows["time"] < at), "time"]
        days = max(days, ahead.dt.floor("D").nunique())
    if days >= WEATHER_DAYS:
        return []
    return [
        f"The intervals rest on {series.label(weather[0])!r} as it stands in the history. If that "
        "is observed weather, they are too narrow for a weather forecast. They learn from the "
        f"forecasts that the project issues, and have {days} of the {WEATHER_DAYS} days that they "
        "need."
    ]


def last_arrival(series: LoadSeries, config: Config) -> pd.Timestamp:
    """When the last load in `series` arrived."""
    last = series.frame[LOAD].last_valid_index()
    if last is None:
        raise LateLoadError(f"{series.name}: there is no load to forecast from.")
    return arrival(last, config.forecast, series.step, series.timezone)
