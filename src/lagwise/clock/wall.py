"""The local clock as a regular grid, on which every day has the same number of slots."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from lagwise.arrays import Floats, Ints
from lagwise.clock.grid import from_wall, grid, to_wall
from lagwise.clock.span import MINUTES_PER_DAY, Span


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
        return MINUTES_PER_DAY // self.step.count if self.step.unit == "minute" else 1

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
