"""When the deployments run, and which issue time a run stands for."""

import math

import pandas as pd

from lagwise.clock.grid import MINUTES_PER_DAY, Span, from_wall, minutes_of, to_wall
from lagwise.clock.schedule import stride_steps
from lagwise.config.cron import AUTO, OFF
from lagwise.config.project import Config

MONITOR_AFTER, RETRAIN_AFTER = 60, 180
"""Minutes after the issue time, so that neither competes with the forecast."""


def crons(config: Config, step: Span) -> dict[str, str | None]:
    """The schedule of each deployment on the series' clock; None where it is off."""
    operations, issue = config.operations, _issue_minute(config)
    chosen = {
        "forecast": (operations.forecast.cron, _forecast_cron(config, step)),
        "monitor": (operations.monitor.cron, _daily(issue + MONITOR_AFTER)),
        "retrain": (operations.retrain.cron, _daily(issue + RETRAIN_AFTER)),
    }
    return {
        job: {AUTO: default, OFF: None}.get(given, given)
        for job, (given, default) in chosen.items()
    }


def issue_time_for(scheduled: pd.Timestamp, config: Config, step: Span, zone: str) -> pd.Timestamp:
    """The issue time that a run at `scheduled` follows, or `scheduled` if the next one is nearer.

    Taken as it is, 00:10 would be too late for the day that has just begun.
    """
    scheduled = scheduled.tz_convert("UTC").as_unit("us")
    wall = to_wall(pd.DatetimeIndex([scheduled]), zone)[0]
    spacing = min(_stride_minutes(config, step), MINUTES_PER_DAY)
    if spacing < MINUTES_PER_DAY:
        latest = scheduled - (wall - wall.floor(f"{spacing}min"))
    else:
        today = wall.normalize() + pd.Timedelta(minutes=_issue_minute(config))
        both = from_wall(pd.DatetimeIndex([today - pd.Timedelta(days=1), today]), zone)
        latest = both[both <= scheduled][-1]
    grace = max(minutes_of(config.operations.forecast.wait, step), spacing / 2)
    return latest if scheduled - latest <= pd.Timedelta(minutes=grace) else scheduled


def gate_closure(start: pd.Timestamp, config: Config, step: Span, zone: str) -> pd.Timestamp:
    """The scheduled issue time of the forecast that begins at `start`."""
    if not (minute := _issue_minute(config)) or within_day(config, step):
        return start
    midnight = to_wall(pd.DatetimeIndex([start]), zone).normalize()
    return from_wall(midnight + pd.Timedelta(minutes=minute - MINUTES_PER_DAY), zone)[0]


def within_day(config: Config, step: Span) -> bool:
    """Whether several forecasts are due each day."""
    return _stride_minutes(config, step) < MINUTES_PER_DAY


def _stride_minutes(config: Config, step: Span) -> int:
    return round(stride_steps(config.forecast, step) * step.minutes)


def _issue_minute(config: Config) -> int:
    hour, minute = config.forecast.issue_time.split(":")
    return 60 * int(hour) + int(minute)


def _daily(minute: int, days: str = "* * *") -> str:
    return f"{minute % 60} {minute // 60 % 24} {days}"


def _forecast_cron(config: Config, step: Span) -> str:
    stride = _stride_minutes(config, step)
    wait = minutes_of(config.operations.forecast.wait, step)
    if stride < MINUTES_PER_DAY:
        every = stride if stride % 60 == 0 else math.gcd(stride, 60)
        starts = [wait % every + start for start in range(0, MINUTES_PER_DAY, every)]
        hours = sorted({start // 60 for start in starts})
        minutes = ",".join(map(str, sorted({start % 60 for start in starts})))
        return f"{minutes} {'*' if len(hours) == 24 else ','.join(map(str, hours))} * * *"
    issue = _issue_minute(config)
    # Any issue time but midnight lies on the day before the horizon.
    on_the_eve = issue > 0 and issue + wait < MINUTES_PER_DAY
    if step.unit == "month":
        return _daily(issue + wait, "L * *" if on_the_eve else "1 * *")
    if stride == 7 * MINUTES_PER_DAY and not step.above_daily:
        return _daily(issue + wait, "* * 0" if on_the_eve else "* * 1")
    return _daily(issue + wait)
