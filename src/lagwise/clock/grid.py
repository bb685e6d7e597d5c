"""Lengths of time, and the regular grids of such steps: in UTC, and on the local clock."""

import re
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np
import pandas as pd

from lagwise.arrays import Floats, Ints
from lagwise.errors import InputError, suggest

Unit = Literal["minute", "day", "month", "step"]
MINUTES_PER_DAY = 1440

_SPELLINGS: dict[str, tuple[int, Unit]] = {
    **dict.fromkeys(["", "step", "steps"], (1, "step")),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], (1, "minute")),
    **dict.fromkeys(["h", "hour", "hours"], (60, "minute")),
    **dict.fromkeys(["d", "day", "days"], (1, "day")),
    **dict.fromkeys(["w", "week", "weeks"], (7, "day")),
    **dict.fromkeys(["mo", "month", "months"], (1, "month")),
    **dict.fromkeys(["y", "year", "years"], (12, "month")),
}
_MINUTES = {"minute": 1.0, "day": 1440.0, "month": 1440 * 365.25 / 12}


@dataclass(frozen=True)
class Span:
    """A length of time. Minutes are elapsed time; days and months follow the local calendar."""

    count: int
    unit: Unit

    @classmethod
    def parse(cls, text: "str | int | Span") -> "Span":
        """Read `30min`, `2h`, `28D`, `52W` or `12M`. A bare number counts the series' own steps."""
        if isinstance(text, Span):
            return text
        match = re.fullmatch(r"\s*(\d{1,7})\s*([A-Za-z]*)\s*", str(text))
        # A lower-case m could be minutes or months, so it is not accepted.
        word = "" if match is None else "month" if match[2] == "M" else match[2].lower()
        if match is None or word not in _SPELLINGS:
            raise InputError(
                f"{text!r} is not a length of time. Write it like 30min, 2h, 28D, 52W or 12M."
            )
        factor, unit = _SPELLINGS[word]
        return cls(int(match[1]) * factor, unit)

    def __str__(self) -> str:
        if self.unit == "minute":
            return f"{self.count}min" if self.count % 60 else f"{self.count // 60}h"
        return f"{self.count}{ {'day': 'D', 'month': 'M', 'step': ''}[self.unit] }"

    @property
    def minutes(self) -> float:
        """The length in minutes; for months, on average."""
        return self.count * _MINUTES[self.unit]

    @property
    def per_day(self) -> int:
        """How many such steps a day has; 1 for steps of a day or more."""
        return MINUTES_PER_DAY // self.count if self.unit == "minute" else 1

    @property
    def above_daily(self) -> bool:
        """Whether such a step spans days, so that it has no weekday and its cycle is the year."""
        return self.minutes > MINUTES_PER_DAY

    def in_steps(self, step: "Span") -> int:
        """The nearest whole number of `step`s; at least one unless the span is empty."""
        if self.unit == "step" or self.count == 0:
            return self.count
        return max(1, round(self.minutes / step.minutes))

    def offset(self, times: int = 1) -> pd.Timedelta | pd.DateOffset:
        """`times` this span, to add to a time on the local clock."""
        if self.unit == "month":
            return pd.DateOffset(months=self.count * times)
        return pd.Timedelta(minutes=self.minutes * times)


def seasons(step: Span) -> tuple[int, ...]:
    """The lengths, in steps, of the cycles that load at this step repeats; shortest first."""
    if step.unit == "minute":
        return (step.per_day, 7 * step.per_day)
    if step == Span(1, "day"):
        return (7,)
    return (Span(12, "month").in_steps(step),)


def minutes_of(length: str, step: Span) -> int:
    """A length from the config in minutes; a bare number counts steps."""
    span = Span.parse(length)
    return round(span.count * step.minutes if span.unit == "step" else span.minutes)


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


@dataclass(frozen=True, eq=False)
class WallGrid:
    """Positions on the local clock, and the real intervals that fall on each.

    The hour skipped in spring has positions but no interval; the hour repeated in autumn has two
    intervals at each position. So "a day ago" is always `per_day` positions back.
    """

    step: Span
    zone: str
    times: pd.DatetimeIndex
    """Local time of each position, without a zone."""
    instants: pd.DatetimeIndex
    """UTC start of each real interval."""

    @classmethod
    @lru_cache(maxsize=8)  # The series of a fleet mostly lie on the same.
    def covering(cls, first: pd.Timestamp, last: pd.Timestamp, step: Span, zone: str) -> "WallGrid":
        """The whole local days around the intervals that start from `first` to `last`."""
        if step.unit != "minute":
            instants = grid(first, last, step, zone)
            return cls(step, zone, to_wall(instants, zone).normalize(), instants)
        start, end = to_wall(pd.DatetimeIndex([first, last]), zone).normalize()
        end += pd.Timedelta(days=1)
        times = pd.date_range(start, end, freq=step.offset(), inclusive="left", unit="us")
        opens, closes = from_wall(pd.DatetimeIndex([start, end]), zone)
        earliest = opens + (first - opens) % step.offset()
        return cls(step, zone, times, grid(earliest, closes - pd.Timedelta(seconds=1), step, zone))

    def __len__(self) -> int:
        return len(self.times)

    @property
    def per_day(self) -> int:
        """Positions in a day; 1 for steps of a day or more."""
        return self.step.per_day

    @cached_property
    def positions(self) -> Ints:
        """The position of each real interval."""
        return self.locate(to_wall(self.instants, self.zone))

    @cached_property
    def first_interval(self) -> Ints:
        """For each position its first real interval, or -1 in the skipped hour."""
        index = np.full(len(self), -1)
        taken, first = np.unique(self.positions, return_index=True)
        index[taken] = first
        return index

    @property
    def epoch(self) -> int:
        """Steps from 1970 to position 0. Adding it numbers positions alike on every grid."""
        first = self.times[0]
        if self.step.unit == "month":
            return int((first.year - 1970) * 12 + first.month - 1) // self.step.count
        return int((first - pd.Timestamp(0)) // self.step.offset())

    def locate(self, wall: pd.DatetimeIndex) -> Ints:
        """The position that holds each local time; -1 before the first."""
        return np.asarray(self.times.searchsorted(wall, side="right") - 1)

    def start_of(self, wall: pd.Timestamp) -> int:
        """The first position that starts at or after a local time."""
        return int(self.times.searchsorted(wall))

    def instant_of(self, position: int) -> pd.Timestamp:
        """The UTC start of the first real interval at or after a position."""
        return self.instants[self.positions >= position][0]

    def complete_by(self, instants: pd.DatetimeIndex) -> Ints:
        """For each instant, the first position whose interval has not ended by then."""
        running = np.asarray(self.instants.searchsorted(instants, side="right")) - 1
        return np.asarray(self.positions[np.maximum(running, 0)])

    def spread(self, values: pd.Series) -> Floats:
        """`values`, indexed by UTC start, by position. A repeated hour gives its first pass."""
        first = self.instants.searchsorted(values.index[0]) if len(values) else 0
        if (own := self.instants[first : first + len(values)]).equals(values.index):
            real = np.full(len(self.instants), np.nan)  # As is usual, and far quicker.
            real[first : first + len(own)] = values.to_numpy(dtype=float)
        else:
            real = values.reindex(self.instants).to_numpy(dtype=float)
        return np.where(self.first_interval >= 0, real[self.first_interval], np.nan)
