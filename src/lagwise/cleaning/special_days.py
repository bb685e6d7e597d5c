"""Which days are holidays, weekends and bridging days, from the `holidays` package and the
user's own calendar, and which lie in a named range such as a term.

A model keeps a date of each holiday, and so knows it again after that package has renamed it.
"""

import datetime as dt
import re
import warnings
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import holidays
import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Ints
from lagwise.config.calendar import CalendarConfig, OwnDays
from lagwise.errors import InputError, suggest

DAYS_OFF = ("public", "de_facto")
PARTLY_OFF = ("half_day", "bank", "optional", "government")
"""The package's categories of days on which some people work less."""

Named = Mapping[dt.date, tuple[str, ...]]
NAMED = ("holiday", "observance", "eve", "tail")
_MARGIN = pd.Timedelta(days=400)


@dataclass(frozen=True, eq=False)
class PublicCalendar:
    holidays: Named = field(default_factory=dict)
    observances: Named = field(default_factory=dict)
    """Days that are off in part: for half the day, for some trades, or in most regions."""
    weekends: frozenset[dt.date] | None = None
    """By the weekend of each year. None stands for every Saturday and Sunday."""
    working_weekends: frozenset[dt.date] = frozenset()
    hint: str | None = None


@lru_cache(maxsize=32)
def public_calendar(code: str | None, first: int, last: int) -> PublicCalendar:
    """From the year `first` to `last`, with English names."""
    if code is None:
        return PublicCalendar()
    country, region = _place(code)
    years = range(first, last + 1)
    calendar = _calendar(country, region, years, DAYS_OFF)
    off, partly = _named(calendar), _named(_calendar(country, region, years, PARTLY_OFF))
    # Asking every region for every year is slow, so one year tells whether it is worth it.
    varies = not region and _in_most_regions(country, range(2024, 2025))
    regional = _in_most_regions(country, years) if varies else {}
    hint = None
    if names := sorted({name for names in regional.values() for name in names}):
        regions = ", ".join(holidays.list_supported_countries()[country])
        hint = (
            f"Most regions of {country} also keep {', '.join(names[:4])}. If the load is one "
            f"region's, name it as --country {country}-REGION, with one of {regions}."
        )
    days = pd.date_range(f"{first}-01-01", f"{last}-12-31", unit="us").date
    return PublicCalendar(
        holidays=off,
        observances={day: names for day, names in (regional | partly).items() if day not in off},
        weekends=frozenset(filter(calendar.is_weekend, days)),
        working_weekends=frozenset(calendar.weekend_workdays),
        hint=hint,
    )


def _place(code: str) -> tuple[str, str | None]:
    country, _, region = code.strip().upper().partition("-")
    supported = holidays.list_supported_countries()
    if country not in supported:
        raise InputError(
            f"--country {code}: no holidays are known for {country!r}. Give an ISO code such as "
            "KR, DE or AU-VIC, or your own list as calendar.holidays."
        )
    regions = {name.upper(): name for name in supported[country]}
    if region and region not in regions:
        raise InputError(
            f"--country {code}: {country} has no region {region!r}. {suggest(region, regions)}"
        )
    return country, regions.get(region)


def _calendar(
    country: str, region: str | None, years: Iterable[int], categories: Iterable[str]
) -> holidays.HolidayBase:
    entity = type(holidays.country_holidays(country))
    # Without a language the names, and with them the inputs, would follow the host's locale.
    language = "en_US" if "en_US" in entity.supported_languages else entity.default_language
    offered = tuple(name for name in categories if name in entity.supported_categories)
    with warnings.catch_warnings(action="ignore"):
        return holidays.country_holidays(
            country, region, years if offered else (), language=language, categories=offered or None
        )


def _named(calendar: holidays.HolidayBase) -> dict[dt.date, tuple[str, ...]]:
    named = {day: tuple(sorted(set(map(_plain, calendar.get_list(day))))) for day in calendar}
    # Some calendars list every Sunday.
    return {day: names for day, names in named.items() if names != ("Sunday",)}


def _in_most_regions(country: str, years: range) -> dict[dt.date, tuple[str, ...]]:
    """The holidays that the country as a whole lacks, and more than half of its regions keep."""
    regions = holidays.list_supported_countries()[country]
    off = _named(_calendar(country, None, years, DAYS_OFF))
    found: dict[dt.date, tuple[str, ...]] = {}
    counts: Counter[dt.date] = Counter()
    for region in regions:
        own = _named(_calendar(country, region, years, DAYS_OFF))
        found, counts = own | found, counts + Counter(own.keys() - off.keys())
    return {day: found[day] for day, count in counts.items() if count > len(regions) / 2}


def _plain(name: str) -> str:
    """A holiday's name without notes such as "(observed)"."""
    return re.sub(r"\s*\(.*\)", "", name).strip() or name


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
    ranges: Mapping[str, Bools]
    """The days in the user's ranges of each name."""
    notes: tuple[str, ...]

    @classmethod
    def around(
        cls, times: pd.DatetimeIndex, config: CalendarConfig, series: str | None = None
    ) -> "Days":
        """Those of `series`. Series with the same times and own days get the same object."""
        years = (times[0] - _MARGIN).year, (times[-1] + _MARGIN).year
        public, content = public_calendar(config.country, *years), times.as_unit("us").asi8
        return cls._of(content.tobytes(), public, config.country, config.of(series))

    @classmethod
    @lru_cache(maxsize=8)
    def _of(
        cls, content: bytes, public: PublicCalendar, country: str | None, own: tuple[OwnDays, ...]
    ) -> "Days":
        times = pd.DatetimeIndex(np.frombuffer(content, "M8[us]"))
        dates = pd.date_range(times[0].normalize() - _MARGIN, times[-1] + _MARGIN, unit="us")
        days, (off, ranges) = dates.date, _own_days(own, dates)
        # A date of the user's takes a public holiday's place, and a range lies over it.
        named = dict(public.holidays) | {one.first: () for one in own if not one.last}
        named |= {day: tuple(dict.fromkeys([*named.get(day, ()), *off[day]])) for day in off}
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
            ranges,
            tuple(_notes(public, country, named, range(times[0].year, times[-1].year + 1))),
        )

    @property
    def off(self) -> Bools:
        return self.holiday | self.weekend

    @property
    def holiday_on_workday(self) -> Bools:
        return self.holiday & ~self.weekend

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
    def turning(self) -> Bools:
        """In a range that most of the three weeks before were not in, or the other way round."""
        turning = np.zeros(len(self.dates), dtype=bool)
        for inside in self.ranges.values():
            turning |= np.sum([inside != np.roll(inside, days) for days in (7, 14, 21)], axis=0) > 1
        return turning

    @cached_property
    def unlike_its_weekday(self) -> Bools:
        """A holiday, a day beside one, or any other day whose load may have a shape of its own."""
        beside = np.roll(self.holiday, 1) | np.roll(self.holiday, -1)
        odd = np.array([bool(names) for names in self.observances])
        odd |= (self.weekday != self.dates.day_of_week) | self.turning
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


def _own_days(
    own: Iterable[OwnDays], dates: pd.DatetimeIndex
) -> tuple[dict[dt.date, list[str]], dict[str, Bools]]:
    """The names of each day that the user has off, and the days in the ranges of each name."""
    off: dict[dt.date, list[str]] = {}
    ranges: dict[str, Bools] = {}
    days = dates.date
    for one in own:
        inside = slice(bisect_left(days, one.first), bisect_right(days, one.last or one.first))
        for day in days[inside] if one.off else ():
            off.setdefault(day, []).append(one.name)
        if one.last:
            ranges.setdefault(one.name, np.zeros(len(days), dtype=bool))[inside] = True
    return off, ranges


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


def names_in(inputs: Iterable[str]) -> set[str]:
    """The days behind inputs such as `holiday:Labor Day` and `eve:Eid al-Fitr`."""
    parts = (name.partition(":") for name in inputs)
    return {name for kind, _, name in parts if kind in NAMED and name}


def last_dates(names: Iterable[str], days: Days, until: pd.Timestamp) -> dict[str, str]:
    """When each of `names` last fell, up to the local time `until`."""
    dated = zip(days.dates[days.dates <= until], _all_names(days), strict=False)
    dates = {name: f"{date:%Y-%m-%d}" for date, own in dated for name in own}
    return {name: dates[name] for name in sorted(names) if name in dates}


def lost(names: Iterable[str], days: Days) -> list[str]:
    """Those of `names` that no day has."""
    return sorted(set(names).difference(*_all_names(days)))


def under_old_names(days: Days, dates: Mapping[str, str]) -> Days:
    """`days`, in which whatever now falls on the date of a lost name goes by that name too."""
    old: dict[str, list[str]] = {}
    for name in lost(dates, days):
        if (day := days.dates.get_indexer([pd.Timestamp(dates[name])])[0]) >= 0:
            for new in {*days.names[day], *days.observances[day]} - dates.keys():
                old.setdefault(new, []).append(name)
    if not old:
        return days
    names, observances = (
        [(*own, *(name for new in own for name in old.get(new, ()))) for own in each]
        for each in (days.names, days.observances)
    )
    return replace(days, names=names, observances=observances)


def _all_names(days: Days) -> list[tuple[str, ...]]:
    return [own + more for own, more in zip(days.names, days.observances, strict=True)]
