"""When forecasts are issued, what each may see, and what each covers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from lagwise.arrays import Ints
from lagwise.clock.grid import Span, WallGrid, from_wall, shift, to_wall
from lagwise.errors import InputError

MAX_HORIZON = 20_000


class Timing(Protocol):
    """The config's `forecast` section."""

    @property
    def issue_time(self) -> str: ...
    @property
    def horizon(self) -> str: ...
    @property
    def stride(self) -> str | None: ...
    @property
    def delay(self) -> str: ...


@dataclass(frozen=True, eq=False)
class Origins:
    """Forecasts to make. Each sees load before `cutoff`, and covers the horizon from `start`."""

    issued: pd.DatetimeIndex
    start: Ints
    cutoff: Ints

    @classmethod
    def joined(cls, parts: Sequence["Origins"]) -> "Origins":
        return cls(
            parts[0].issued.append([part.issued for part in parts[1:]]),
            np.concatenate([part.start for part in parts]),
            np.concatenate([part.cutoff for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, which: Any) -> "Origins":
        return Origins(self.issued[which], self.start[which], self.cutoff[which])


@dataclass(frozen=True, eq=False)
class Schedule:
    """The forecast settings, as positions on one grid."""

    config: Timing
    grid: WallGrid

    def __post_init__(self) -> None:
        if self.within_day and self.grid.per_day % self.stride:
            raise InputError(
                f"forecast.stride: {self.config.stride or self.config.horizon} does not divide a "
                "day. Choose one that does, such as 1h or 6h."
            )

    @property
    def horizon(self) -> int:
        return horizon_steps(self.config, self.grid.step)

    @property
    def outruns_weather(self) -> bool:
        """Whether single days are forecast beyond the two weeks that weather forecasts reach."""
        return not self.grid.step.above_daily and self.horizon > 15 * self.grid.per_day

    @property
    def stride(self) -> int:
        return stride_steps(self.config, self.grid.step)

    @property
    def within_day(self) -> bool:
        """Whether forecasts go out all day, each at the start of its horizon."""
        return self.stride < self.grid.per_day

    @property
    def spacing(self) -> int:
        """Positions between the starts that a forecast could have."""
        return min(self.stride, self.grid.per_day)

    def between(self, first: int, stop: int, *, stride: int | None = None) -> Origins:
        """The origins that start from position `first` up to, but not at, `stop`."""
        first = -(-first // self.spacing) * self.spacing
        start = np.arange(first, stop, stride or self.stride)
        if self.within_day:
            # No forecast is due for time that the clocks skip.
            real = np.r_[0, np.cumsum(self.grid.first_interval >= 0)]
            start = start[real[np.minimum(start + self.stride, len(self.grid))] > real[start]]
        wall = self.grid.times[start]
        if not self.within_day and self.config.issue_time != "00:00":
            wall = wall + pd.Timedelta(self.config.issue_time + ":00") - pd.Timedelta(days=1)
        issued = from_wall(wall, self.grid.zone)
        return Origins(issued, start, self.cutoffs(issued))

    def before(self, start: int, count: int, first: int = 0) -> Origins:
        """Up to `count` origins from position `first` on, at the time of day of `start`."""
        stride = max(self.stride, self.grid.per_day)
        count = min(count, max(0, start - first) // stride)
        return self.between(start - count * stride, start, stride=stride)

    def next_after(self, at: pd.Timestamp) -> Origins:
        """The origin whose horizon is the first to start at or after `at`."""
        now = self.grid.start_of(to_wall(pd.DatetimeIndex([at]), self.grid.zone)[0])
        near = self.between(max(0, now - self.spacing), len(self.grid), stride=self.spacing)
        return near[from_wall(self.grid.times[near.start], self.grid.zone) >= at][:1]

    def issue_times(self) -> pd.Series:
        """By the UTC start of each interval, when the last forecast of it is issued."""
        origins = self.between(0, len(self.grid), stride=self.spacing)
        at = np.maximum(np.searchsorted(origins.start, self.grid.positions, side="right") - 1, 0)
        return pd.Series(origins.issued[at], index=self.grid.instants)

    def cutoffs(self, issued: pd.DatetimeIndex) -> Ints:
        """For each issue time, the first position whose load has not arrived."""
        return self.grid.complete_by(
            delayed(issued, self.config, self.grid.step, self.grid.zone, -1)
        )

    def intervals(self, origins: Origins) -> tuple[Ints, Ints, Ints]:
        """For each real interval covered: its origin's index, its lead and its own index."""
        order = np.argsort(self.grid.positions, kind="stable")
        ordered = self.grid.positions[order]
        first = np.searchsorted(ordered, origins.start)
        stop = np.searchsorted(ordered, origins.start + self.horizon)
        interval = np.concatenate([np.sort(order[a:b]) for a, b in zip(first, stop, strict=True)])
        origin = np.repeat(np.arange(len(origins)), stop - first)
        return origin, self.grid.positions[interval] - origins.start[origin], interval


def horizon_steps(config: Timing, step: Span) -> int:
    steps = Span.parse(config.horizon).in_steps(step)
    if steps > MAX_HORIZON:
        raise InputError(
            f"forecast.horizon: {config.horizon} is {steps:,} steps; the limit is {MAX_HORIZON:,}."
        )
    return steps


def stride_steps(config: Timing, step: Span) -> int:
    """The steps between two forecasts: whole days, unless they are less than a day apart."""
    if config.stride is None:
        return min(horizon_steps(config, step), step.per_day)
    steps = Span.parse(config.stride).in_steps(step)
    return steps if steps < step.per_day else step.per_day * round(steps / step.per_day)


def arrival(start: pd.Timestamp, config: Timing, step: Span, zone: str) -> pd.Timestamp:
    """When the reading of the interval that begins at `start` arrives."""
    return delayed(shift(pd.DatetimeIndex([start]), step, zone), config, step, zone, 1)[0]


def delayed(
    times: pd.DatetimeIndex, config: Timing, step: Span, zone: str, sign: int
) -> pd.DatetimeIndex:
    """`times` moved forwards (`sign` 1) or backwards (-1) by the data delay."""
    delay = Span.parse(config.delay)
    if delay.unit == "step":
        delay = Span(delay.count * step.count, step.unit)
    if delay.unit == "minute":
        return times + delay.offset(sign)
    return from_wall(to_wall(times, zone) + delay.offset(sign), zone)
