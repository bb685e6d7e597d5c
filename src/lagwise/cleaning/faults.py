"""Readings that are not to be learned from: a meter's faults, and a site that is switched off.

Each reading is judged against the 28 days before its own (28 steps, for daily data and above), so
a later reading never changes the verdict. Only the first week is judged against itself.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats, Ints
from lagwise.cleaning.gaps import gap_age
from lagwise.series import LOAD, LoadSeries

SPIKE, ZERO, FLAT, COPY, SWAPPED = "spike", "zero", "flat line", "copy", "swapped columns"
OFF, LEAP = "switched off", "leap"
REAL = (OFF, LEAP)
"""What did happen, and so is scored."""
MEMORY = 28
WARM_UP = 7
OFF_DAYS = 2
"""Zeros for so long are no longer taken for a meter's fault."""
HABIT = 3
"""With so many stops of some hours in the days remembered, the load is often truly zero."""
COPIED = 6
"""Readings in a row that must equal an earlier day's."""


def find_faults(series: LoadSeries) -> pd.Series:
    """The reason for each such reading, indexed by its time."""
    column = series.frame[LOAD]
    load = column.dropna()
    values = load.to_numpy()
    reasons = np.full(len(values), "", dtype=object)
    if len(values) > WARM_UP and values.any():
        past, repeats = _Past.of(load, series), repeats_of(values)
        per_day, hours = past.per_day, max(4, past.per_day // 8)
        zeros, off = _zeros(values, repeats, past)
        usual_flat = past.usual(np.where(values == 0, np.nan, repeats), np.fmax, past.outer)
        copies = copies_of(column.to_numpy(), per_day)[column.notna().to_numpy()]
        reasons[_copied(copies, past)] = COPY
        reasons[(values != 0) & (repeats >= np.maximum(hours, 2 * usual_flat + 2))] = FLAT
        reasons[_spikes(values, zeros | off, past)] = SPIKE
        reasons[zeros], reasons[off] = ZERO, OFF
    faulty = reasons != ""
    return pd.Series(reasons[faulty], index=load.index[faulty], name="reason", dtype="str")


def with_hindsight(series: LoadSeries, faults: pd.Series) -> pd.Series:
    """`faults`, with the beginnings of flat lines and of stops, which later readings expose."""
    if not faults.isin([FLAT, OFF]).any():
        return faults
    load = series.frame[LOAD].dropna()
    run = (load != load.shift()).cumsum()
    for reason, rest in ((FLAT, run.duplicated()), (OFF, True)):
        whole = run.isin(run[faults.index[faults == reason]]) & rest
        faults = pd.Series(reason, index=load.index[whole], dtype="str").combine_first(faults)
    return faults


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


@dataclass(frozen=True, eq=False)
class _Past:
    """What the days before each reading's own were like."""

    per_day: int
    day: Ints
    """Each reading's, counting only days that have one."""
    firsts: Ints

    @classmethod
    def of(cls, load: pd.Series, series: LoadSeries) -> "_Past":
        if series.step.unit != "minute":
            return cls(1, np.arange(len(load)), np.arange(len(load)))
        new = np.diff(load.index.as_unit("s").asi8 // 86_400, prepend=-np.inf) > 0
        return cls(round(1440 / series.step.minutes), np.cumsum(new) - 1, np.flatnonzero(new))

    @property
    def outer(self) -> float:
        """The quantile of days that still counts as usual."""
        return 0.8 if self.per_day > 1 else 0.9

    def daily(self, values: np.ndarray, how: np.ufunc) -> Floats:
        return np.asarray(how.reduceat(values.astype(float), self.firsts))

    def usual(self, values: np.ndarray, how: np.ufunc, level: float) -> Floats:
        """A quantile of each day's `how` of `values`, over the days that have one."""
        days = self.daily(values, how)
        seen = ~np.isnan(days)
        least = max(1, min(WARM_UP, seen.sum()))
        recent = pd.Series(days[seen]).rolling(MEMORY, least).quantile(level, "nearest").to_numpy()
        # The first days are judged by the first quantile there is, unless that is the last day's.
        before = np.cumsum(seen) - seen
        if before[-1] < least:
            return np.full(len(self.day), np.nan)
        return np.asarray(recent[np.maximum(before, least) - 1][self.day])


def _zeros(values: Floats, repeats: Ints, past: _Past) -> tuple[Bools, Bools]:
    """Zeros in a load that otherwise keeps well away from zero, and those of a site that is off."""
    zero = values == 0
    if not zero.any():
        return zero, zero
    live = np.where(zero, np.nan, values)
    low, high = past.usual(live, np.fmin, 1 - past.outer), past.usual(live, np.fmax, past.outer)
    working = ~np.isnan(past.daily(live, np.fmax))[past.day]
    daily = past.usual(np.where(working, zero, np.nan), np.fmax, 0.6) > 0
    stops = pd.Series(past.daily(zero & (repeats == past.per_day // 12), np.add))
    habit = (stops.rolling(MEMORY, 1).sum().shift() >= HABIT).to_numpy()[past.day]
    # A run is judged at its start, or a long outage would come to look usual.
    start = np.arange(len(values)) - repeats
    unlike = ((low > 0.1 * high) & ~daily & ~habit)[start]
    longest = past.usual((repeats + 1) * zero, np.fmax, 1)
    deadline = np.where(unlike, 0, np.where(past.day < MEMORY, np.inf, 3 * longest)[start])
    return zero & unlike, zero & (repeats + 1 >= np.maximum(OFF_DAYS * past.per_day, deadline))


def _copied(copies: Ints, past: _Past) -> Bools:
    """An earlier day sent again, in a load that does not repeat itself as a timer's does."""
    if copies.max() < COPIED:
        return np.zeros(len(copies), dtype=bool)
    rare = (past.usual(copies, np.fmax, 0.9) <= 2) & (past.day > 2 * WARM_UP)
    return np.asarray((copies >= COPIED) & rare[np.arange(len(copies)) - gap_age(copies > 0)])


def _spikes(values: Floats, zeros: Bools, past: _Past) -> Bools:
    """Runs outside the usual range that begin with a leap. A heat wave climbs, so it is spared.

    A run that outlasts a day is taken for a new level, unless it is absurd. `zeros` are not true.
    """
    idle = (past.daily(np.abs(values), np.fmax) == 0)[past.day]
    live = np.where(zeros, np.nan, values)
    steps = np.where(idle, np.nan, np.abs(np.diff(live, prepend=np.nan)))
    low = past.usual(live, np.fmin, 1 - past.outer)
    high = past.usual(np.where(idle, np.nan, live), np.fmax, past.outer)
    width = np.maximum(high - low, 0.1 * np.abs(high))
    with np.errstate(divide="ignore", invalid="ignore"):
        beyond = np.where(values == 0, 0, np.maximum(values - high, low - values) / width)
    leap = np.maximum(4 * past.usual(steps, np.fmax, past.outer), 0.2 * np.abs(high))
    spikes, deadline = np.zeros(len(values), dtype=bool), max(past.per_day, 2)
    good, run, previous = np.nan, 0, -2
    for index in np.flatnonzero((beyond > 0.25) | zeros).tolist():
        if index != previous + 1:
            good, run = values[index - 1] if index else high[0], 0
        previous = index
        if zeros[index]:
            continue
        if abs(values[index] - good) > leap[index] and (run < deadline or beyond[index] > 20):
            spikes[index] = True
            run += 1
        else:
            good, run = values[index], 0
    return spikes
