"""Breaks: a reading that is another multiple of the one before than it ever is at that hour.

Weather can double a load within a day, and so hides a jump from a comparison of days. It cannot
within an hour. Ratios are the same in a cold spell as in a mild one, so a break stands out in both.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lagwise.arrays import Bools, Floats
from lagwise.cleaning.level_shift import LevelShift

RECENT = 28
"""Days that tell what is usual."""
CLEAR = 4.0
"""Times the most unusual step of a usual day."""
LEAST, RESTLESS = 0.2, 0.35
"""Logarithms: the least break, and the least while the load has another reason to be restless."""
WEIGHT = 2.5
"""That multiple times the logarithm must reach this. Thunderstorms do up to 2."""
SMOOTH = 0.12
"""A load whose usual day has a more unusual step comes too near zero for ratios."""
RUN = 2
"""Steps on each side that may belong to a break."""
OPEN = 14
"""Days within which a clear step the other way makes this one the end of a fault."""


class Steps:
    """How the load's steps differ from those at the same time of day on the days before."""

    def __init__(self, values: Floats, per_day: int) -> None:
        days = range(1, 15) if per_day > 1 else range(7, 29, 7)
        self.values, self.earlier = values, lagged(values, [back * per_day for back in days])
        self.low, self.high = np.fmin.reduce(self.earlier), np.fmax.reduce(self.earlier)
        self.unusual: Floats = values - np.clip(values, self.low, self.high)
        """How far each lies outside the earlier ones."""
        self.usual = of_usual_day(np.abs(self.unusual), per_day, 0.8)

    def before(self, at: int) -> Floats:
        """The earlier steps at that time of day that were measured."""
        steps: Floats = self.earlier[:, at]
        return steps[~np.isnan(steps)]

    def leap(self, at: int) -> float:
        earlier = self.before(at)
        return float(self.values[at] - np.median(earlier)) if len(earlier) else np.nan


def lagged(values: Floats, lags: Sequence[int]) -> Floats:
    """A row for each lag, with NaN before the first value."""
    padded = np.r_[np.full(max(lags), np.nan), values]
    return np.array([padded[max(lags) - lag :][: len(values)] for lag in lags])


def shifted(values: ArrayLike, lag: int = 1) -> Floats:
    return np.asarray(lagged(np.asarray(values), [lag])[0])


def of_usual_day(values: Floats, per_day: int, level: float) -> Floats:
    """A quantile of each day's largest value, over the days before each position's own."""
    days = pd.Series(np.fmax.reduce(values.reshape(-1, per_day), axis=1))
    usual = days.rolling(RECENT, min_periods=14).quantile(level, "nearest").shift()
    return np.repeat(usual.to_numpy(), per_day)


class Breaks:
    def __init__(self, load: Floats, expected: Floats, restless: Bools, per_day: int) -> None:
        self.per_day = per_day
        logs = np.log(np.where([load > 0, expected > 0], [load, expected], np.nan))
        self.above = logs[0] - logs[1]
        self.steps = steps = Steps(logs[0] - shifted(logs[0]), per_day)
        usual = np.where((steps.usual < SMOOTH) & (per_day >= 24), steps.usual, np.nan)
        self.times: Floats = steps.unusual / np.maximum(usual, 1e-3)
        """How unusual each step is, with its sign; NaN where ratios tell nothing."""
        self.clear = np.where(np.abs(self.times) > CLEAR, steps.unusual, 0)
        self.at = np.zeros(len(load), dtype=bool)
        for at in np.flatnonzero(self.clear).tolist():
            self.at[at] = not self.at[at - 1] and self._is_one(at, bool(restless[at]))

    def _is_one(self, at: int, restless: bool) -> bool:
        """From no later reading."""
        sign, hours = np.sign(self.clear[at]), range(at - self.per_day // 8, at)
        before = sign * np.nansum([self.steps.leap(earlier) for earlier in hours])
        size = sign * sum(map(self.steps.leap, self._span(at, 0))) + min(before, 0)
        ends_one = self.clear[max(0, at - OPEN * self.per_day) : at].sum() / self.clear[at] < -0.5
        weighty = size > (RESTLESS if restless else LEAST) and size * abs(self.times[at]) > WEIGHT
        return bool(weighty and not ends_one)

    def _span(self, at: int, most: int) -> range:
        """With the unusual steps that it continues, and up to `most` that continue it. A jump
        within an interval is spread over two.
        """
        alike = self.times[at - RUN : at + most + 1] * np.sign(self.clear[at]) > CLEAR / 2
        sides = alike[RUN::-1], alike[RUN:]
        before, after = (int(np.argmin(np.r_[side, False])) for side in sides)
        return range(at - before + 1, at + after)

    def _size(self, at: int) -> float:
        """The steps on both sides tell how the day's curve was bending meanwhile."""
        span = self._span(at, RUN)
        size = sum(map(self.steps.leap, span))
        beside = np.nan_to_num([self.steps.leap(span.start - 1), self.steps.leap(span.stop)])
        return float(size - len(span) * np.clip(beside, -abs(size) / 4, abs(size) / 4).sum() / 3)

    def rule_out(self, day: slice) -> bool:
        """Whether a day that is unlike the others got there smoothly, or by a later break."""
        later = self.at[day][1:].any() and not self.at[day.start - 1 : day.start + 1].any()
        steps = self.times[max(0, day.start - self.per_day) : day.stop]
        return bool(later or (np.abs(steps) < CLEAR / 2).all())

    def jump(self, onset: int, special: Bools, days: int) -> LevelShift | None:
        """The break at `onset`, if it lasts so many `days`, and a whole day that is not special."""
        if not self.at[onset]:
            return None
        stop, per_day = onset + days * self.per_day, self.per_day
        while special[stop - per_day : stop].any():
            stop += per_day
        after, before = self.above[stop - per_day : stop], self.above[onset - per_day : onset]
        if 4 * np.isfinite(after).sum() < 3 * per_day or len(after) < per_day:
            return None
        # After an outage the load takes hours to come back.
        size, steps = self._size(onset), pd.Series(self.steps.unusual[onset + 1 : stop])
        undone = (steps / size).rolling(per_day, 1).sum().min() < -0.35
        held = (np.nanmedian(after) - np.nan_to_num(pd.Series(before).median())) / size
        return (
            LevelShift(onset, stop, float(np.exp(size))) if not undone and 0.3 < held < 3 else None
        )
