"""Inputs made of the local calendar and clock."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.cleaning.special_days import NAMED, Days
from lagwise.clock.grid import Span, from_wall
from lagwise.features.view import Feature, Rows

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_FLAGS = ("holiday", "bridging", "off", "turn_of_year", "weekday_is", "month_is", *NAMED)
_WHEN = {0: "", -1: "yesterday", -2: "two_days_ago", -7: "last_week", 1: "tomorrow"}
_COMPUTED: WeakKeyDictionary[Days, dict[str, Floats]] = WeakKeyDictionary()
"""Not in the days themselves, which are pickled."""


def calendar_features(step: Span) -> Iterator[Feature]:
    """Those that mean something at `step`."""
    yield from _year_features()
    if step.above_daily:
        yield _by_day("period_days", "days in the period", partial(_in_period, step, False))
        yield _by_day("period_days_off", "days off in the period", partial(_in_period, step, True))
        return
    yield from _day_features()
    if step.unit == "minute":
        yield from _clock_features(step)


def is_named_day(name: str) -> bool:
    """Whether `name` is like `holiday:Labor Day` or `eve:Eid al-Fitr`."""
    return name.startswith(tuple(f"{kind}:" for kind in NAMED))


def named_day_feature(name: str) -> Feature:
    """1 on the days that `name` stands for."""
    kind, _, own = name.partition(":")
    words = {"eve": f"the day before {own}", "tail": f"the day after {own}"}.get(kind, own)
    return _by_day(name, words, lambda days: [own in names for names in days.named(kind)])


def _by_day(name: str, words: str, compute: Callable[[Days], Any]) -> Feature:
    def take(rows: Rows) -> Floats:
        days = rows.view.aligned.days
        if name not in (known := _COMPUTED.setdefault(days, {})):
            known[name] = np.asarray(compute(days), dtype=float)
        return known[name][rows.day]

    return Feature(name, "calendar", words, take, flag=name.startswith(_FLAGS))


def _by_clock(name: str, words: str, step: Span, compute: Callable[[Any], Any]) -> Feature:
    """A function of the minute of the day."""

    def take(rows: Rows) -> Floats:
        return np.asarray(compute(rows.target % rows.per_day * step.count), dtype=float)

    return Feature(name, "calendar", words, take)


def _year_features() -> Iterator[Feature]:
    yield _by_day("trend", "the date", lambda days: (days.dates - pd.Timestamp(0)).days / 365.25)
    yield _by_day("month", "month", lambda days: days.dates.month)
    for month in range(1, 13):
        yield _by_day(f"month_is_{month}", f"month {month}", partial(_is, "month", month))
    for order in (1, 2, 3, 4):
        for wave in (np.sin, np.cos):
            words = f"time of year, {wave.__name__} {order}"
            yield _by_day(f"year_{wave.__name__}{order}", words, partial(_annual, wave, order))


def _day_features() -> Iterator[Feature]:
    for flag, words, offsets in (
        ("off", "a day off", (0, -1, -2, -7, 1)),
        ("holiday", "a holiday", (0, -1, -2, -7, 1)),
        ("bridging", "a bridging day", (0, -1)),
        ("holiday_on_workday", "a holiday on a working day", (0, -1, -7)),
    ):
        for offset in offsets:
            when = _WHEN[offset]
            name, text = f"{flag}_{when}".rstrip("_"), f"{words} {when}".replace("_", " ").strip()
            yield _by_day(name, text, partial(_flag, flag, offset))
    yield _by_day(
        "observance", "a day that is off in part", lambda d: list(map(bool, d.observances))
    )
    yield _by_day(
        "eve", "the last working day before a feast", lambda d: ~d.off & np.roll(d.feast, -1)
    )
    yield _by_day(
        "tail", "the first working day after a feast", lambda d: ~d.off & np.roll(d.feast, 1)
    )
    for number, name in enumerate(WEEKDAYS):
        yield _by_day(f"weekday_is_{name}", name.title(), partial(_is_weekday, number))
    yield _by_day("turn_of_year", "24 December to 2 January", lambda days: days.turn_of_year)
    for offset in (-1, -7):
        name, words = f"turn_of_year_{_WHEN[offset]}", f"the turn of the year, {_WHEN[offset]}"
        yield _by_day(name, words.replace("_", " "), partial(_flag, "turn_of_year", offset))
    yield Feature("summer_time", "calendar", "the clock's offset from UTC", _utc_offset)
    # Che, Xian and Zhang (2021), table II, under that paper's names.
    yield _by_day("dow", "day of the week", lambda days: days.dates.day_of_week)
    yield _by_day("dom", "day of the month", lambda days: days.dates.day)
    yield _by_day("weekend", "a weekend", lambda days: days.weekend)
    yield _by_day("tdpom", "third of the month", lambda d: np.minimum((d.dates.day + 9) // 10, 3))
    yield _by_day("hom", "half of the month", lambda days: 1 + (days.dates.day > 15))


def _clock_features(step: Span) -> Iterator[Feature]:
    yield _by_clock("hhod", "half-hour of the day", step, lambda minute: minute // 30)
    yield _by_clock("hour", "hour of the day", step, lambda minute: minute // 60)
    yield _by_clock("minute", "minute of the day", step, lambda minute: minute)
    yield _by_clock("night", "18:00 to 06:00", step, lambda minute: (minute + 360) % 1440 < 720)
    for hour in range(24):
        yield _by_clock(f"hour_is_{hour}", f"hour {hour}", step, partial(_in_hour, hour))


def _in_hour(hour: int, minute: Any) -> Any:
    return minute // 60 == hour


def _is(field: str, value: int, days: Days) -> Any:
    return getattr(days.dates, field) == value


def _is_weekday(number: int, days: Days) -> Any:
    return days.weekday == number


def _flag(flag: str, offset: int, days: Days) -> Any:
    return np.roll(getattr(days, flag), -offset)


def _annual(wave: np.ufunc, order: int, days: Days) -> Any:
    return wave(2 * np.pi * order * days.dates.day_of_year.to_numpy() / 365.25)


def _in_period(step: Span, off_only: bool, days: Days) -> Any:
    before = np.r_[0, np.cumsum(days.off | (not off_only))]
    return before[days.dates.searchsorted(days.dates + step.offset())] - before[:-1]


def _utc_offset(rows: Rows) -> Floats:
    def compute() -> Floats:
        noon = rows.view.aligned.days.dates + pd.Timedelta(hours=12)
        utc = from_wall(noon, rows.view.aligned.grid.zone).tz_localize(None)
        return np.asarray((noon - utc) / pd.Timedelta(hours=1))

    return rows.view.derived("summer_time", compute)[rows.day]
