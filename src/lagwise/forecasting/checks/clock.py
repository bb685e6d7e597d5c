"""Whether the last day's load runs an hour or two off, as it does when a clock has moved."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lagwise.arrays import Floats, Ints
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.clock.grid import from_wall
from lagwise.forecasting import marks
from lagwise.forecasting.marks import Doubt

HOURS = np.array([0, -1, 1, -2, 2])
BETTER = {24: 0.65, 9: 0.3}
"""Over so many hours, a moved clock must cut the distance from the expected shape to this share."""
AFTER_CHANGE = {24: 0.45}
"""The same just after the clocks have changed, when lights and timers do run an hour off."""
SPECIAL = {24: 0.55}
"""The same on and beside holidays."""
SPREAD = 0.8
"""The distance from the earlier weeks must also exceed this share of the one between them."""
MISSED = 1.5
"""The distance from the forecast must also exceed this multiple of the usual one."""
REGULAR = 1.0
"""A shape tells the time if a week changes it by less than this share. Noise changes by 1.4."""


@dataclass(eq=False)
class ClockChecks:
    aligned: AlignedSeries
    forecast: Floats
    """By position, the last forecast that was made of it."""

    def doubts(self, cutoff: int) -> Iterator[Doubt]:
        if hours := self._shift(cutoff):
            yield Doubt(
                marks.CLOCK_SHIFT,
                f"The last day's load runs {abs(hours)} h {'later' if hours > 0 else 'earlier'} "
                "than expected, as if a clock had moved. Check the file's stamps.",
            )

    def _shift(self, cutoff: int) -> int:
        """The forecast knows the day's weather, and so tells best. But it soon follows a moved
        clock, and from the second day only the earlier weeks can tell.
        """
        per_day, days = self.aligned.grid.per_day, self.aligned.days
        if per_day % 24 or cutoff < 24 * per_day:
            return 0
        day = np.arange(cutoff - per_day, cutoff)
        special = bool(days.unlike_its_weekday[days.of_position[day[[0, -1]]]].any())
        load, forecast = self._hourly_steps
        earlier = day - per_day * np.arange(1, 15)[:, None]
        changes, sizes = np.abs([load[earlier] - load[earlier - 7 * per_day], load[earlier]])
        if np.nansum(changes) >= REGULAR * sizes[~np.isnan(changes)].sum():
            return 0
        misses = np.abs(load[day] - forecast[self._moved(day)])
        usual = np.sort(np.abs(load[earlier] - forecast[earlier]), axis=0)[7]
        # On a day off people do rise an hour later, which only the forecast knows to expect.
        hours = self._best(cutoff, misses, MISSED * usual, SPECIAL if special else None)
        if hours or special:
            return hours
        hours = self._from_weeks(day)
        seen = ~np.isnan(misses.sum(axis=0))
        foreseen = seen.any() and misses[:, seen].sum(axis=1).argmin() == 0
        return 0 if hours and foreseen and self._from_weeks(day - per_day) != hours else hours

    def _from_weeks(self, day: Ints) -> int:
        load, weeks = self._hourly_steps[0], 7 * len(day) * np.arange(1, 4)[:, None, None]
        least, usual, most = np.sort(load[self._moved(day) - weeks], axis=0)
        return self._best(day[-1] + 1, np.abs(load[day] - usual), SPREAD * (most - least)[0])

    def _best(
        self, cutoff: int, misses: Floats, enough: Floats, shares: Mapping[int, float] | None = None
    ) -> int:
        """Of `HOURS`, whose `misses` over the day are given, the one that is clearly right."""
        per_day = len(enough)
        shares = shares or (AFTER_CHANGE if self._clocks_changed(cutoff) else BETTER)
        for length, share in shares.items():
            seen = ~np.isnan(misses.sum(axis=0) + enough)
            seen[: per_day - length * per_day // 24] = False
            total = misses[:, seen].sum(axis=1)
            unlike = 48 * seen.sum() > length * per_day and total[0] > enough[seen].sum()
            if unlike and total.min() < share * total[0]:
                return int(HOURS[total.argmin()])
        return 0

    def _moved(self, day: Ints) -> Ints:
        return np.asarray(day - len(day) // 24 * HOURS[:, None])

    @cached_property
    def _hourly_steps(self) -> Floats:
        """The load's and the forecast's changes over an hour: a day's shape without its level."""
        both = np.array([self.aligned.measured, self.forecast])
        hour = self.aligned.grid.per_day // 24
        return np.hstack([np.full((2, hour), np.nan), both[:, hour:] - both[:, :-hour]])

    def _clocks_changed(self, cutoff: int) -> bool:
        day = cutoff // self.aligned.grid.per_day
        return bool(self._offsets[day - 17] != self._offsets[day])

    @cached_property
    def _offsets(self) -> np.ndarray:
        """From UTC, at each day's end."""
        grid = self.aligned.grid
        ends = grid.times[grid.per_day - 1 :: grid.per_day]
        return np.asarray(from_wall(ends, grid.zone).tz_convert(None) - ends)
