"""A forecast whatever has gone wrong, marked with what stood in."""

from dataclasses import replace
from typing import cast

import pandas as pd

from lagwise.cleaning.clean import Cleaned, clean
from lagwise.clock.grid import instant, minutes_of, seasons
from lagwise.clock.schedule import Origins, Schedule
from lagwise.config.project import Config
from lagwise.errors import LateLoadError, MissingCovariateError, describe
from lagwise.forecasting.checks.release import Forecast, naive_forecast, released_one
from lagwise.forecasting.costs import price_columns
from lagwise.forecasting.forecaster import Forecaster
from lagwise.forecasting.lateness import overdue
from lagwise.forecasting.quality import LAST_WEEK, LATE_LOAD, NO_WEATHER
from lagwise.forecasting.updating import issued_at
from lagwise.series import LOAD, LoadSeries

CYCLES = 16
"""Weeks of load that the last fallback and its intervals are made from."""


def issue_with_fallbacks(
    model: Forecaster,
    series: LoadSeries,
    at: pd.Timestamp,
    config: Config,
    sent: pd.DataFrame | None = None,
) -> Forecast:
    """From `model`; without its covariates; on filled load; or else last week's load."""
    marks: list[str] = []
    causes: list[str] = []
    limit = pd.Timedelta(minutes=minutes_of(config.operations.forecast.max_late, series.step))
    while True:
        try:
            made = model.issue(series, at, allow_late=LATE_LOAD in marks, project=config, sent=sent)
            stood_in = made.fallbacks if LAST_WEEK in made.fallbacks else (*made.fallbacks, *marks)
            return replace(made, notes=(*causes, *made.notes), fallbacks=stood_in)
        except Exception as error:
            cause = describe(error)
            if isinstance(error, MissingCovariateError) and model.backup:
                model, sent = cast(Forecaster, model.backup), None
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


def last_week(series: LoadSeries, at: pd.Timestamp, config: Config, *, cause: str) -> Forecast:
    """Each slot's latest sound reading on the same weekday; above daily steps, a year before."""
    cleaned, schedule, origin = recent_load(series, at, config)
    made = naive_forecast(cleaned, schedule, origin, config.forecast.quantiles)
    period = "time of an earlier year" if series.step.above_daily else "day of an earlier week"
    note = f"{cause} The load of the same {period} stood in."
    return replace(released_one(made, schedule, ()), notes=(note,), fallbacks=(LAST_WEEK,))


def recent_load(
    series: LoadSeries, at: pd.Timestamp, config: Config
) -> tuple[Cleaned, Schedule, Origins]:
    """What a forecast without a model starts from: the last weeks' load, and its origin."""
    step, at = series.step, instant(at, series.timezone)
    late = overdue(series, at, config)
    if late > pd.Timedelta(days=3 * 366):
        raise LateLoadError(
            f"{series.name} has no load in the years before "
            f"{at.tz_convert(series.timezone):%Y-%m-%d %H:%M}, so not even a fallback can be made. "
            "Check the issue time, and the dates in the data."
        )
    span = pd.Timedelta(days=round(min(CYCLES * seasons(step)[-1] * step.minutes / 1440, 6000)))
    frame = series.frame.loc[at - late - span :, [LOAD, *price_columns(series, config).values()]]
    frame[LOAD] = frame[LOAD].loc[:at]
    cleaned = clean(replace(series, frame=frame, vintages=None), config, until=at)
    schedule = Schedule(config.forecast, cleaned.aligned.grid)
    return cleaned, schedule, issued_at(at, cleaned, schedule)
