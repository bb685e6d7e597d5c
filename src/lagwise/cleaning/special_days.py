"""Which days are holidays, weekends and bridging days."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Ints
from lagwise.cleaning.public_holidays import Named, PublicCalendar, public_calendar
from lagwise.config.timing import CalendarConfig

NAMED = ("holiday", "observance", "eve", "tail")
_MARGIN = pd.Timedelta(days=400)
OwnHolidays = tuple[tuple[dt.date, str], ...]


@dataclass(frozen=True, eq=False)
class Days:
    """Every local day of a grid, and a margin on both sides for looking back and ahead."""

    dates: pd.DatetimeIndex
    of_position: Ints
    """The index into `dates` of each grid position."""
    names: list[tuple[str, ...]]
    holiday: Bools
    weekend: Bools
    """Without the weekend days that are officially worked."""
    weekday: Ints
    """From 0 for Monday. A weekend day that is worked counts as a Wednesday."""
    observances: list[tuple[str, ...]]
    """The names of days that are off only in part."""
    notes: tuple[str, ...]

    @classmethod
    def around(cls, times: pd.DatetimeIndex, config: CalendarConfig) -> "Days":
        """The series of a fleet have the same times, and so get the same object."""
        years = (times[0] - _MARGIN).year, (times[-1] + _MARGIN).year
        public, content = public_calendar(config.country, *years), times.as_unit("us").asi8
        return cls._of(content.tobytes(), public, config.country, tuple(config.holidays.items()))

    @classmethod
    @lru_cache(maxsize=8)
    def _of(
        cls, content: bytes, public: PublicCalendar, country: str | None, own: OwnHolidays
    ) -> "Days":
        times = pd.DatetimeIndex(np.frombuffer(content, "M8[us]"))
        dates = pd.date_range(times[0].normalize() - _MARGIN, times[-1] + _MARGIN, unit="us")
        days, named = dates.date, {**public.holidays, **{day: (name,) for day, name in own}}
        names = [named.get(day, ()) for day in days]
        weekend = np.asarray(dates.day_of_week >= 5)
        if public.weekends is not None:
            weekend = np.array([day in public.weekends for day in days])
        worked = weekend & [day in public.working_weekends and day not in named for day in days]
        return cls(
            dates,
            np.asarray((times - dates[0]).days),
            names,
            np.array([bool(name) for name in names]),
            weekend & ~worked,
            np.where(worked, 2, dates.day_of_week),
            [() if day in named else public.observances.get(day, ()) for day in days],
            tuple(_notes(public, country, named, range(times[0].year, times[-1].year + 1))),
        )

    @property
    def off(self) -> Bools:
        return self.holiday | self.weekend

    @property
    def bridging(self) -> Bools:
        """A single working day between two days off, one of them a holiday."""
        between = np.roll(self.off, 1) & np.roll(self.off, -1)
        return ~self.off & between & (np.roll(self.holiday, 1) | np.roll(self.holiday, -1))

    @property
    def feast(self) -> Bools:
        """In a run of three or more days off, a holiday among them."""
        run = np.cumsum(~self.off)
        length, holidays = (np.bincount(run, days)[run] for days in (self.off, self.holiday))
        return np.asarray(self.off & (length >= 3) & (holidays > 0))

    @property
    def turn_of_year(self) -> Bools:
        date = self.dates.month * 100 + self.dates.day
        return np.asarray((date >= 1224) | (date <= 102))

    @cached_property
    def unlike_its_weekday(self) -> Bools:
        """A holiday, a day beside one, or any other day whose load may have a shape of its own."""
        beside = np.roll(self.holiday, 1) | np.roll(self.holiday, -1)
        odd = np.array([bool(names) for names in self.observances])
        odd |= self.weekday != self.dates.day_of_week
        return np.asarray(self.holiday | beside | odd | self.feast | self.turn_of_year)

    def named(self, kind: str) -> list[tuple[str, ...]]:
        """Each day's names of one of `NAMED`. An eve or a tail has those of its holiday."""
        if kind in ("holiday", "observance"):
            return self.names if kind == "holiday" else self.observances
        beside = [*self.names[1:], ()] if kind == "eve" else [(), *self.names[:-1]]
        return [() if own else names for own, names in zip(self.names, beside, strict=True)]

    def kinds(self) -> np.ndarray:
        """Each day's type, in words."""
        kinds = ["holiday", "bridging day", "weekend"]
        return np.select([self.holiday, self.bridging, self.weekend], kinds, "working day")


def _notes(
    public: PublicCalendar, country: str | None, named: Named, years: range
) -> Iterator[str]:
    if public.hint:
        yield public.hint
    listed = {day.year for day in named}
    if country and (bare := [str(year) for year in years if year not in listed]):
        yield (
            f"No holidays are known for {country} in {', '.join(bare)}. If it kept any, "
            "list them as calendar.holidays."
        )
