"""What the days before each position were like. Arrays hold whole days, with NaN for gaps."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lagwise.arrays import Floats, Ints
from lagwise.cleaning.gaps import gap_age

RECENT = 28
"""Days that tell what is usual; steps, for daily data and above."""
WARM_UP = 7


def lagged(values: Floats, lags: Sequence[int]) -> Floats:
    """A row for each lag, with NaN before the first value."""
    padded = np.r_[np.full(max(lags), np.nan), values]
    return np.array([padded[max(lags) - lag :][: len(values)] for lag in lags])


def extremes(values: Floats, per_day: int) -> tuple[Floats, Floats]:
    """Each day's lowest and highest value."""
    days = values.reshape(-1, per_day)
    return np.fmin.reduce(days, axis=1), np.fmax.reduce(days, axis=1)


def of_usual_day(values: Floats, per_day: int, level: float, least: int = 14) -> Floats:
    """A quantile of each day's largest value, over the days before each position's own.

    Only days that have a value count, and it takes the `least` of them.
    """
    days = np.fmax.reduce(values.reshape(-1, per_day), axis=1)
    seen = ~np.isnan(days)
    recent = pd.Series(days[seen]).rolling(RECENT, least).quantile(level, "nearest")
    return np.repeat(np.r_[np.nan, recent][np.cumsum(seen) - seen], per_day)


def usual_from_start(values: Floats, per_day: int, level: float = 0.8) -> Floats:
    """`of_usual_day`, with the first week judged against itself."""
    days = int((~np.isnan(values)).reshape(-1, per_day).any(axis=1).sum())
    usual = of_usual_day(values, per_day, level, max(1, min(WARM_UP, days - 1)))
    first = int(np.argmax(~np.isnan(usual)))
    usual[:first] = usual[first]
    return usual


def repeats_of(values: Floats) -> Ints:
    """How many readings straight before each one have its value."""
    return gap_age(np.r_[False, values[1:] == values[:-1]])


def copies_of(values: Floats, per_day: int) -> Ints:
    """For how many changing readings in a row each one has equalled a day of the week before."""
    longest = np.zeros(len(values), dtype=int)
    moved = np.cumsum(np.r_[False, values[1:] != values[:-1]])
    for lag in range(per_day, min(7 * per_day + 1, len(values)), per_day):
        same = np.r_[np.zeros(lag, dtype=bool), values[lag:] == values[:-lag]]
        longest = np.maximum(longest, moved - np.maximum.accumulate(np.where(same, 0, moved)))
    return longest
