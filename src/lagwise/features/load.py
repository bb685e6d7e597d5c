"""Inputs made of past load."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np
import pandas as pd

from lagwise.arrays import Floats, Ints
from lagwise.clock.grid import Span, seasons
from lagwise.features.view import Feature, Rows
from lagwise.series import LOAD

LATEST = "load_latest"


@lru_cache(maxsize=32_768)
def lag_feature(lag: int, step: Span) -> Feature:
    words = lag_in_words(lag, step)
    return Feature(f"lag_{lag}", "load", words, lambda r: r.view.load[r.back(lag)], LOAD, lag)


def lag_in_words(lag: int, step: Span) -> str:
    """Such as "same time last week" or "1 day 2 hours before"."""
    size = lag * step.count
    if step.unit == "month":
        return "same month last year" if size == 12 else f"{_count(size, 'month')} before"
    days, minutes = divmod(size, 1440) if step.unit == "minute" else (size, 0)
    if minutes:
        parts = {"day": days, "hour": minutes // 60, "minute": minutes % 60}
        return " ".join(_count(count, unit) for unit, count in parts.items() if count) + " before"
    ago = _count(days, "day") if days % 7 else _count(days // 7, "week")
    when = {1: "yesterday", 7: "last week"}.get(days, f"{ago} ago")
    if step.unit == "minute":
        return f"same time {when}"
    return when if days % 7 or step.count > 1 else f"same day {when}"


def _count(number: int, unit: str) -> str:
    return f"{number} {unit}{'' if number == 1 else 's'}"


def load_features(step: Span) -> Iterator[Feature]:
    """Summaries of the load known at the issue time. Only the direct strategy can use them."""
    cycle, day, period = seasons(step)[-1], step.per_day, "year" if step.above_daily else "week"

    def feature(name: str, words: str, compute: Callable[[Rows], Floats]) -> Feature:
        return Feature(f"load_{name}", "load", words, compute, LOAD, cycle + 1)

    yield feature("latest", "the latest reading", partial(_earlier, steps=0))
    yield feature("before_latest", "the reading before the latest", partial(_earlier, steps=1))
    yield feature(
        "latest_last_cycle",
        f"the reading a {period} before the latest",
        partial(_earlier, steps=cycle),
    )
    yield feature("cycle_mean", f"the last {period}'s mean", partial(_window, "mean", cycle, 0))
    if step.above_daily:
        return
    yield feature("like_day", "same time on the last day of this kind", _like_day)
    yield feature("weekday_median", "median of this time and weekday over 4 weeks", _weekday_median)
    if step.unit != "minute":
        return
    hours = max(2, Span(120, "minute").in_steps(step))
    yield feature("2h_earlier", "2 hours before the latest reading", partial(_earlier, steps=hours))
    yield feature(
        "latest_yesterday", "a day before the latest reading", partial(_earlier, steps=day)
    )
    yield feature("slot_mean", "mean of this time over the last week", slot_mean)
    yield feature("day_mean", "the last 24 hours' mean", partial(_window, "mean", day, 0))
    yield feature("day_peak", "the last 24 hours' peak", partial(_window, "max", day, 0))
    yield feature("day_low", "the last 24 hours' low", partial(_window, "min", day, 0))
    yield feature(
        "evening_mean", "the last 6 hours' mean", partial(_window, "mean", max(1, day // 4), 0)
    )
    yield feature(
        "day_mean_last_week",
        "the same 24 hours' mean a week earlier",
        partial(_window, "mean", day, cycle),
    )


def _earlier(rows: Rows, steps: int) -> Floats:
    return rows.view.load[rows.before_latest(steps)]


def _window(how: str, length: int, steps: int, rows: Rows) -> Floats:
    def compute() -> Floats:
        return np.asarray(pd.Series(rows.view.load).rolling(length, min_periods=1).agg(how))

    return rows.view.derived((LOAD, how, length), compute)[rows.before_latest(steps)]


def _same_slot(rows: Rows, lag: int, count: int) -> Floats:
    """The load at the `count` latest known multiples of `lag`, one row each."""
    positions = rows.back(lag) - lag * np.arange(count)[:, None]
    return rows.view.load[np.where(positions < 0, rows.back(lag), positions)]


def slot_mean(rows: Rows) -> Floats:
    return np.asarray(_same_slot(rows, rows.per_day, 7).mean(axis=0))


def _weekday_median(rows: Rows) -> Floats:
    weeks = _same_slot(rows, rows.cycle, 4)
    return np.asarray(np.median(weeks, axis=0))


def like_day_position(rows: Rows) -> Ints:
    """The same slot on the latest known day of the target's kind.

    The kinds are working days, Saturdays, and Sundays with holidays. Above daily steps it is the
    same time a year before.
    """
    if rows.view.aligned.grid.step.above_daily:
        return rows.back(rows.cycle)
    days = rows.view.aligned.days
    last_of_weekend = days.weekend & ~np.roll(days.weekend, -1)
    kind = np.select([days.holiday | last_of_weekend, days.weekend], [2, 1], 0)
    nearest, found, wanted = rows.back(rows.per_day), rows.back(rows.cycle), kind[rows.day]
    unmet = np.arange(len(found))
    for days_back in range(14):
        position = nearest[unmet] - days_back * rows.per_day
        alike = (position >= 0) & (kind[days.of_position[np.maximum(position, 0)]] == wanted[unmet])
        found[unmet[alike]], unmet = position[alike], unmet[~alike]
    return found


def _like_day(rows: Rows) -> Floats:
    return rows.view.load[like_day_position(rows)]
