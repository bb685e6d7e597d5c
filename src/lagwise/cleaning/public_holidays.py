"""A country's holidays and weekends, from the `holidays` package."""

import datetime as dt
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

import holidays

from lagwise.errors import InputError, suggest

DAYS_OFF = ("public", "de_facto")
PARTLY_OFF = ("half_day", "bank", "optional", "government")
"""The package's categories of days on which some people work less."""

Named = Mapping[dt.date, tuple[str, ...]]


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
    days = map(
        dt.date.fromordinal, range(*(dt.date(y, 1, 1).toordinal() for y in (first, last + 1)))
    )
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
