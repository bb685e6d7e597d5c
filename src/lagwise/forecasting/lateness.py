"""How late the load is, and the `forecast.delay` that would allow for it."""

from math import ceil

import pandas as pd

from lagwise.clock.grid import from_wall, minutes_of, shift, to_wall
from lagwise.clock.schedule import delayed
from lagwise.config.project import Config
from lagwise.forecasting.quality import LAST_WEEK, LATE_LOAD
from lagwise.series import LOAD, LoadSeries

ARCHIVE = pd.Timedelta(days=7)
"""Load that ends longer ago than this is taken for an old file, not for late meters."""


def overdue(series: LoadSeries, at: pd.Timestamp, config: Config) -> pd.Timedelta:
    """The time from the end of the last load before `at` to the end of what should be there."""
    due = delayed(pd.DatetimeIndex([at]), config.forecast, series.step, series.timezone, -1)[0]
    load = series.frame[LOAD]
    last = load[load.index < due].last_valid_index()
    if last is None:
        return pd.Timedelta.max
    return due - shift(pd.DatetimeIndex([last]), series.step, series.timezone)[0]


def delay_advice(
    series: LoadSeries, issues: pd.DataFrame, at: pd.Timestamp, config: Config
) -> list[str]:
    """If the load keeps coming, but late for each of the latest `issues`: the setting for that."""
    late = overdue(series, at, config)
    marked = issues.sort_values("issued")["fallback"].str.contains(f"{LATE_LOAD}|{LAST_WEEK}")
    streak = issues.loc[marked.index[marked[::-1].cummin()[::-1]], "issued"]
    # Load that has stopped is later than the first of them is old.
    if len(streak) < 3 or not pd.Timedelta(0) < late < at - streak.min():
        return []
    hours = _hours(late, series, config)
    return [
        f"The load keeps coming, but about {hours} h after its time. Set forecast.delay: {hours}h "
        f"in the config and retrain; without a config file, run `lagwise retrain --delay {hours}h`."
    ]


def delay_hours(series: LoadSeries, now: pd.Timestamp, config: Config) -> int | None:
    """The delay that a fresh export suggests, if that is more than the config allows for."""
    step, zone, last = series.step, series.timezone, series.frame[LOAD].last_valid_index()
    if last is None or step.above_daily:
        return None
    end = shift(pd.DatetimeIndex([last]), step, zone)[0]
    wall, today = to_wall(pd.DatetimeIndex([end, now]), zone)
    if wall == wall.normalize():
        # Whole days come once a day, so today's forecast sees just these.
        issue = today.normalize() + pd.Timedelta(f"{config.forecast.issue_time}:00")
        at, slack = from_wall(pd.DatetimeIndex([issue]), zone)[0], pd.Timedelta(0)
    else:
        at, slack = now, pd.Timedelta(minutes=max(60, step.minutes))
    late = overdue(series, at, config)
    return _hours(late, series, config) if late > slack and now - end < ARCHIVE else None


def _hours(late: pd.Timedelta, series: LoadSeries, config: Config) -> int:
    allowed = minutes_of(config.forecast.delay, series.step)
    hours: float = late.total_seconds() / 3600 + allowed / 60
    return ceil(hours)
