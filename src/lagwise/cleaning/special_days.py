"""Which days are holidays, weekends and bridging days."""

import re
import warnings
from dataclasses import dataclass
from functools import lru_cache

import holidays
import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Ints
from lagwise.config.timing import CalendarConfig
from lagwise.errors import InputError, suggest

_MARGIN = pd.Timedelta(days=400)


@dataclass(frozen=True, eq=False)
class Days:
    """Every local day of a grid, and a margin on both sides for looking back and ahead."""

    dates: pd.DatetimeIndex
    of_position: Ints
    """The index into `dates` of each grid position."""
    names: list[tuple[str, ...]]
    holiday: Bools
    weekend: Bools

    @classmethod
    def around(cls, times: pd.DatetimeIndex, config: CalendarConfig) -> "Days":
        dates = pd.date_range(times[0].normalize() - _MARGIN, times[-1] + _MARGIN, unit="us")
        public, weekend = _public(config.country, dates[0].year, dates[-1].year)
        named = public | {day: (name,) for day, name in config.holidays.items()}
        names = [named.get(day, ()) for day in dates.date]
        return cls(
            dates,
            np.asarray((times - dates[0]).days),
            names,
            np.array([bool(name) for name in names]),
            np.asarray(dates.day_of_week.isin(weekend)),
        )

    @property
    def off(self) -> Bools:
        return self.holiday | self.weekend

    @property
    def bridging(self) -> Bools:
        """A single working day between two days off, one of them a holiday."""
        between = np.roll(self.off, 1) & np.roll(self.off, -1)
        return ~self.off & between & (np.roll(self.holiday, 1) | np.roll(self.holiday, -1))

    def kinds(self) -> np.ndarray:
        """Each day's type, in words."""
        kinds = ["holiday", "bridging day", "weekend"]
        return np.select([self.holiday, self.bridging, self.weekend], kinds, "working day")


@lru_cache(maxsize=32)
def _public(
    code: str | None, first: int, last: int
) -> tuple[dict[object, tuple[str, ...]], list[int]]:
    """A country's holidays with their English names, and its weekend."""
    if code is None:
        return {}, [5, 6]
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
    entity = type(holidays.country_holidays(country))
    # Without a language the names, and with them the inputs, would follow the host's locale.
    language = "en_US" if "en_US" in entity.supported_languages else entity.default_language
    with warnings.catch_warnings(action="ignore"):
        calendar = holidays.country_holidays(
            country, regions.get(region), range(first, last + 1), language=language
        )
    named: dict[object, tuple[str, ...]] = {
        day: tuple(sorted({_plain(name) for name in calendar.get_list(day)})) for day in calendar
    }
    # Some calendars list every Sunday.
    named = {day: names for day, names in named.items() if names != ("Sunday",)}
    return named, sorted(calendar.weekend)


def _plain(name: str) -> str:
    """A holiday's name without notes such as "(observed)"."""
    return re.sub(r"\s*\(.*\)", "", name).strip() or name
