"""A forecast whatever has gone wrong, marked with what stood in."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.cleaning.clean import clean
from lagwise.clock.grid import instant, shift
from lagwise.clock.schedule import Origins, Schedule, delayed
from lagwise.clock.span import minutes_of, seasons
from lagwise.config.project import Config
from lagwise.errors import LagwiseError, LateLoadError, MissingCovariateError, describe
from lagwise.forecasting.forecaster import Forecast, Forecaster
from lagwise.forecasting.issuing import issue
from lagwise.forecasting.record import Record
from lagwise.series import LOAD, LoadSeries

LATE_LOAD, NO_WEATHER, LAST_WEEK = "late-load", "no-weather", "last-week"
CYCLES = 16
"""Weeks of load that the last fallback and its intervals are made from."""
CALIBRATION = 56
"""Earlier forecasts of the last fallback whose errors give its intervals."""


def issue_with_fallbacks(
    model: Forecaster, series: LoadSeries, at: pd.Timestamp, config: Config
) -> Forecast:
    """From `model`; without its covariates; on filled load; or else last week's load."""
    marks: list[str] = []
    causes: list[str] = []
    limit = pd.Timedelta(minutes=minutes_of(config.operations.forecast.max_late, series.step))
    while True:
        try:
            forecast = model.issue(
                series, at, allow_late=LATE_LOAD in marks, quantiles=config.forecast.quantiles
            )
            if not np.isfinite(forecast.table["forecast"]).all():
                raise LagwiseError("The model's forecast holds values that are not numbers.")
            return replace(forecast, notes=(*causes, *forecast.notes), fallbacks=tuple(marks))
        except Exception as error:
            cause = describe(error)
            if isinstance(error, MissingCovariateError) and model.backup:
                model = cast(Forecaster, model.backup)
                marks.append(NO_WEATHER)
                causes.append(f"{cause} The model without covariates stood in.")
            elif (
                isinstance(error, LateLoadError)
                and LATE_LOAD not in marks
                and overdue(series, at, model.config) <= limit
            ):
                marks.append(LATE_LOAD)
            else:
                return last_week(series, at, config, cause=cause)


def overdue(series: LoadSeries, at: pd.Timestamp, config: Config) -> pd.Timedelta:
    """The time from the end of the last load before `at` to the end of what should be there."""
    due = delayed(pd.DatetimeIndex([at]), config.forecast, series.step, series.timezone, -1)[0]
    load = series.frame[LOAD]
    last = load[load.index < due].last_valid_index()
    if last is None:
        return pd.Timedelta.max
    return due - shift(pd.DatetimeIndex([last]), series.step, series.timezone)[0]


def last_week(series: LoadSeries, at: pd.Timestamp, config: Config, *, cause: str) -> Forecast:
    """Each slot's latest sound reading on the same weekday; above daily steps, a year before."""
    step, at = series.step, instant(at, series.timezone)
    late = overdue(series, at, config)
    if late > pd.Timedelta(days=3 * 366):
        raise LateLoadError(
            f"{series.name} has no load in the years before "
            f"{at.tz_convert(series.timezone):%Y-%m-%d %H:%M}, so not even a fallback can be made. "
            "Check the issue time, and the dates in the data."
        )
    span = pd.Timedelta(days=round(min(CYCLES * seasons(step)[-1] * step.minutes / 1440, 6000)))
    frame = series.frame.loc[at - late - span : at, [LOAD]]
    cleaned = clean(replace(series, frame=frame, vintages=None), config, until=at)
    aligned = cleaned.aligned
    schedule = Schedule(config.forecast, aligned.grid)
    origin = schedule.next_after(at)
    issued = pd.DatetimeIndex([at])
    origin = Origins(issued, origin.start, np.minimum(origin.cutoff, schedule.cutoffs(issued)))

    start = int(origin.start[0])
    count = min(CALIBRATION, max(0, start - 2 * seasons(step)[-1]) // schedule.stride)
    origins = Origins.joined([schedule.between(start - count * schedule.stride, start), origin])
    model, record = _SameSlot(schedule.horizon), Record.empty(schedule.horizon)
    [made] = issue([origins], cleaned, lambda *_: model, record, config.forecast.quantiles)
    table = made.last_forecast(schedule)
    period = "day of an earlier week" if step.minutes <= 1440 else "time of an earlier year"
    return Forecast(table, (f"{cause} The load of the same {period} stood in.",), (LAST_WEEK,))


@dataclass(frozen=True)
class _SameSlot:
    horizon: int

    def predict(self, aligned: AlignedSeries, origins: Origins) -> Floats:
        season = seasons(aligned.grid.step)[-1]
        cutoff = origins.cutoff[:, None]
        source = origins.start[:, None] + np.arange(self.horizon) - season
        values = np.full(source.shape, np.nan)
        while (open_ := np.isnan(values) & (source >= 0)).any():
            usable = open_ & (source < cutoff)
            values[usable] = aligned.measured[source[usable]]
            source = source - season
        # A slot that no week has measured takes the latest load.
        return np.where(np.isnan(values), aligned.filled[np.maximum(cutoff - 1, 0)], values)
