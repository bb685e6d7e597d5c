"""What a model that learns daily may see of a series whose covariates come in versions.

It learns from each day's covariates as they stood when that day was forecast. So a row never
changes afterwards, and the model learns from the very kind of weather forecast that it is fed.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Ints
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.cleaning.clean import Cleaned
from lagwise.clock.schedule import Origins, Schedule, Timing


@dataclass(frozen=True, eq=False)
class Sight:
    schedule: Schedule
    origins: Origins
    past: AlignedSeries
    """To learn from."""
    shared: Bools
    """Whether `past` holds, up to the end of each origin's horizon, just what that origin saw."""
    at: Callable[[pd.Timestamp], AlignedSeries]

    @classmethod
    def of(cls, data: Cleaned | AlignedSeries, origins: Origins, timing: Timing) -> "Sight":
        aligned = data.aligned if isinstance(data, Cleaned) else data
        schedule, shared = Schedule(timing, aligned.grid), np.ones(len(origins), dtype=bool)
        if not isinstance(data, Cleaned) or data.series.vintages is None:
            return cls(schedule, origins, aligned, shared, lambda _: aligned)
        last = origins.issued.max()
        since = data.series.standing_since(last, data.due)
        newest = pd.Series(since, data.series.frame.index).cummax()
        ends = aligned.grid.times[origins.start + schedule.horizon - 1]
        wall = newest.index.tz_convert(aligned.grid.zone).tz_localize(None)
        at = np.maximum.accumulate(wall.to_numpy()).searchsorted(ends.to_numpy(), side="right") - 1
        shared = np.asarray(pd.DatetimeIndex(newest.iloc[np.maximum(at, 0)]) <= origins.issued)
        return cls(schedule, origins, data.at(last), shared, data.at)

    def views(self, which: Ints) -> Iterator[tuple[AlignedSeries, Ints]]:
        """The series as the origins `which` saw it, with those that saw it so."""
        if self.shared[which].any():
            yield self.past, which[self.shared[which]]
        for one in which[~self.shared[which]]:
            yield self.at(self.origins.issued[one]), np.array([one])


def issue_times(schedule: Schedule) -> pd.Series:
    return schedule.issue_times()
