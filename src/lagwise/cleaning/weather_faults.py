"""Weather that cannot be: in another unit, stuck, far out of place, or swapped with the load.

Real weather breaks records, but gets there gradually. So a temperature is refused only if it also
arrives by a leap, or lies very far out. A verdict depends on no later value.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from lagwise.arrays import Bools, Floats
from lagwise.cleaning.usual import RECENT, extremes, of_usual_day, repeats_of
from lagwise.series import POSSIBLE, TEMPERATURE, weather_kind

WRONG = "not like the weather"
SEASON, YEAR = 21, 365
"""Days: those on each side of the date in earlier years, and those that show steps."""
ENOUGH = 14
LEAP = 2.0
"""By so many of a usual day's largest steps, the columns must join up better crosswise."""


class Usual(NamedTuple):
    low: float
    high: float

    @classmethod
    def before(cls, day: int, lows: Floats, highs: Floats) -> "Usual | None":
        """The range of the last days, and of this season in earlier years."""
        back = day - np.arange(day)
        alike = (back <= RECENT) | (np.abs((back + 182) % 365.25 - 182) <= SEASON)
        lows, highs = lows[:day][alike], highs[:day][alike]
        if np.isfinite(lows).sum() < ENOUGH or not np.nanmax(highs) > np.nanmin(lows):
            return None
        return cls(float(np.nanmin(lows)), float(np.nanmax(highs)))

    def beyond(self, values: Floats) -> Floats:
        """How far outside each value lies, in widths of the range; negative inside."""
        outside: Floats = np.maximum(values - self.high, self.low - values)
        return outside / (self.high - self.low)


def wrong_weather(column: str, values: Floats, per_day: int) -> Bools:
    """`values` are whole days by grid position, with NaN for gaps."""
    kind = weather_kind(column)
    if kind == TEMPERATURE and per_day > 1:
        return _wrong_temperature(np.asarray(values, dtype=float).tobytes(), per_day).copy()
    low, high = POSSIBLE.get(kind or "", (-np.inf, np.inf))
    return (values < low) | (values > high)


def turn_of_weather(covariates: Mapping[str, Floats], length: int, per_day: int) -> Bools:
    """Where it is clearly hotter or colder than at that time of day in the two weeks before.

    The load may then do anything, and that is no fault. A spell counts for its first three days.
    """
    named = [values for name, values in covariates.items() if weather_kind(name) == TEMPERATURE]
    turned = np.zeros((length // per_day, per_day), dtype=bool)
    if named and len(turned) > ENOUGH + 3:
        days = named[0].reshape(-1, per_day)
        before = sliding_window_view(days[:-3], ENOUGH, axis=0)
        low, high = np.fmin.reduce(before, axis=2), np.fmax.reduce(before, axis=2)
        now = days[ENOUGH + 2 :]
        turned[ENOUGH + 2 :] = np.maximum(now - high, low - now) > 0.1 * (high - low)
    return turned.ravel()


@lru_cache(maxsize=32)
def _wrong_temperature(content: bytes, per_day: int) -> Bools:
    """By content, since cleaning and the checks all ask, and many series share a station."""
    values = np.frombuffer(content)
    return _stuck(values, per_day) | _out_of_place(values, per_day)


def _stuck(values: Floats, per_day: int) -> Bools:
    """One value for two days; for half a day, if it came abruptly. Fog and rain settle gently."""
    repeats = repeats_of(values) + 1
    if repeats.max() < max(per_day // 2, 4):
        return np.zeros(len(values), dtype=bool)
    start, steps = np.arange(len(values)) - repeats + 1, np.abs(np.diff(values, prepend=np.nan))
    usual, step = (of_usual_day(each, per_day, 0.5)[start] for each in np.array([repeats, steps]))
    least = np.where(steps[start] > 2 * step, max(per_day // 2, 4), 2 * per_day)
    # Weather that is given once a day stands still as a rule.
    return np.asarray((repeats >= least) & (usual < per_day / 2))


def _in_other_degrees(before: float, value: float) -> bool:
    converted = np.array([before * 1.8 + 32, (before - 32) / 1.8])
    return bool(np.abs(converted - value).min() < 0.3 * abs(value - before))


def _out_of_place(values: Floats, per_day: int) -> Bools:
    """Runs that are judged by what was usual when they began, so that they never become usual."""
    earlier, wrong = pd.Series(values).ffill().shift().to_numpy(), np.zeros(len(values), dtype=bool)
    # After a gap the weather may be anywhere, and only the range can tell.
    steps, leaps = values - earlier, np.abs(np.diff(values, prepend=np.nan))
    swing = of_usual_day(values, per_day, 0.5) + of_usual_day(-values, per_day, 0.5)
    (lows, highs), largest = extremes(values, per_day), extremes(leaps, per_day)[1]
    done = 0
    for start in np.flatnonzero(np.abs(steps) > swing / 2).tolist():
        day = start // per_day
        usual = Usual.before(day, lows, highs) if start >= done else None
        if usual is None:
            continue
        leap, beyond = leaps[start], usual.beyond(values[start : start + 1])[0]
        times = leap / np.fmax.reduce(largest[max(0, day - YEAR) : day], initial=1e-9)
        vast = leap > 0.75 * (usual.high - usual.low)
        sudden = times > 1.25 and (vast or _in_other_degrees(earlier[start], values[start]))
        if not ((sudden and per_day >= 8) or beyond > 1):
            continue
        inside = usual.beyond(values[start:]) < 0.1
        back = inside & (steps[start:] / steps[start] < -0.5)
        settled = np.convolve(inside, np.ones(2 * per_day))[: len(inside)] == 2 * per_day
        stop = start + int(np.argmax(np.r_[back | settled, True]))
        wrong[start:stop], done = True, stop + 1
        leaps[start:done], sound = np.nan, np.where(wrong, np.nan, values)
        (lows, highs), largest = extremes(sound, per_day), extremes(leaps, per_day)[1]
    return wrong & ~np.isnan(values)


def swapped(load: Floats, weather: Floats, wrong: Bools, per_day: int) -> Bools:
    """A swap begins where the weather turns `wrong`, or each column carries on from the other.

    That alone tells it where the two are of like size, as megawatts and degrees often are.
    """
    both, result = np.array([load, weather]), np.zeros(len(load), dtype=bool)
    before = np.c_[[np.nan, np.nan], both[:, :-1]]
    straight, crossed = np.abs(both - before), np.abs(both[::-1] - before)
    starts = wrong & ~np.r_[False, wrong[:-1]]
    if not (starts.any() or (2 * crossed.sum(0) < straight.sum(0)).any()):
        return result
    steps = np.array([of_usual_day(each, per_day, 0.5) for each in straight])
    steps[steps == 0] = np.nan
    ahead, across = straight / steps, crossed / steps
    joined = (across.max(0) < 1.5) & (ahead.sum(0) > 2 * across.sum(0) + LEAP) & (per_day >= 8)
    stop = 0
    for start in np.flatnonzero(starts | joined).tolist():
        if start > stop:
            scale = np.nan_to_num(steps[:, [start]], nan=1)
            stop = start + _length(both, start, scale, per_day, 1 if joined[start] else 2)
            result[start:stop] = True
    return result & ~np.isnan(load + weather)


def _length(both: Floats, start: int, steps: Floats, per_day: int, nearer: float) -> int:
    """Until the columns join up crosswise again, or are more like their own week before.

    At the start, each must be `nearer` times nearer to the other's week.
    """
    week = pd.DataFrame(both[:, max(0, start - 7 * per_day) : start].T)
    slots = week.groupby((week.index - len(week)) % per_day).median().reindex(range(per_day))
    now = both[:, start:]
    usual = slots.fillna(week.median()).to_numpy()[np.arange(now.shape[1]) % per_day].T
    own, other = ((np.abs(each - usual) / steps).sum(0) for each in (now, now[::-1]))
    if not nearer * other[0] < own[0]:
        return 0
    stays, returns = (
        (np.abs(each[:, 1:] - now[::-1, :-1]) / steps).sum(0) for each in (now[::-1], now)
    )
    # What began may really be the end of a swap that was missed, so it must soon be beyond doubt.
    gain = pd.Series(own - other * np.where(np.arange(len(own)) < 3 * per_day, 1, 2))
    over = gain.rolling(per_day // 2 + 1, 1).sum().to_numpy()[1:] < 0
    over |= (returns + LEAP / 2 < stays) | (10 * own[1:] + 10 < other[1:])
    return 1 + int(np.argmax(np.r_[over, True]))
