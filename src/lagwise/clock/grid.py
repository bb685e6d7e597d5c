"""The regular grid of UTC interval starts on which every series lies."""

from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np
import pandas as pd

from lagwise.clock.span import Span
from lagwise.errors import InputError, suggest


def check_zone(name: str) -> str:
    """Return `name` if it is an IANA time zone."""
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        hint = suggest(name, sorted(available_timezones()))
        if not hint.startswith("Did"):
            hint = "Give an IANA name, such as Europe/Helsinki."
        raise InputError(f"Unknown time zone {name!r}. {hint}") from None
    return name


def to_wall(times: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
    """What a clock in `zone` shows at `times`."""
    return times.tz_convert(zone).tz_localize(None)


def from_wall(wall: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
    """The first instant, in UTC, at which a clock in `zone` shows `wall` or later."""
    first = np.ones(len(wall), dtype=bool)
    local = wall.tz_localize(zone, ambiguous=first, nonexistent="shift_forward")
    return local.tz_convert("UTC").as_unit("us")


def instant(time: object, zone: str) -> pd.Timestamp:
    """`time` in UTC. Without an offset it is read on the clock of `zone`."""
    try:
        stamp = pd.Timestamp(time)
    except (ValueError, TypeError):
        stamp = pd.NaT
    if stamp is pd.NaT:
        raise InputError(f"{time!r} is not a time. Write it like 2025-03-01T10:00.")
    if stamp.tzinfo is None:
        return from_wall(pd.DatetimeIndex([stamp]), zone)[0]
    return stamp.tz_convert("UTC").as_unit("us")


def shift(times: pd.DatetimeIndex, step: Span, zone: str, count: int = 1) -> pd.DatetimeIndex:
    """`times` moved by `count` steps; one step gives the intervals' ends."""
    if step.unit == "minute":
        return times + step.offset(count)
    # Where clocks change at midnight, a day can start at 01:00.
    return from_wall(to_wall(times, zone).normalize() + step.offset(count), zone)


def grid(first: pd.Timestamp, last: pd.Timestamp, step: Span, zone: str) -> pd.DatetimeIndex:
    """Interval starts from `first` up to `last`. Days and months start at local midnight."""
    if step.unit == "minute":
        return pd.date_range(first, last, freq=step.offset(), unit="us", name="time")
    start, end = to_wall(pd.DatetimeIndex([first, last]), zone).normalize()
    frequency = f"{step.count}{'MS' if step.unit == 'month' else 'D'}"
    return from_wall(pd.date_range(start, end, freq=frequency), zone).rename("time")
