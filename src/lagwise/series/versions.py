"""Which version of a covariate stands at a time, where it has several.

Times are microseconds since 1970.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats, Ints

HOUR = 3_600_000_000
"""In microseconds."""
DAY = 24 * HOUR
ALIKE = 2
"""Days over which a forecast's errors are alike, and so count as one."""
FACTORS = (0.25, 4.0)
LONG_AGO = pd.Timestamp(0, tz="UTC").as_unit("us")
"""The issue time of a value that is settled: it is neither a forecast nor an observation."""
AGES = (7, 28, 91, 364)
"""The bias is learned anew when the archive of forecasts is so many days old."""


@dataclass(frozen=True, eq=False)
class Bias:
    """How weather forecasts differ from what is then observed, by the hour of the day."""

    by_hour: Floats
    scaled: bool
    """Whether `by_hour` holds shares of the observed value."""

    @classmethod
    def learn(cls, time: Ints, forecast: Floats, observed: Floats, *, scaled: bool) -> "Bias":
        """The mean error, less as much of it as chance would explain (James and Stein 1961)."""
        table = pd.DataFrame({"error": forecast - observed, "observed": observed})
        hours = table.groupby([time % DAY // HOUR, time // DAY]).mean().groupby(level=0)
        errors = hours["error"]
        mean, chance = errors.mean(), (ALIKE * errors.var() / errors.count()).sum(min_count=1)
        size = (mean**2).sum()
        mean *= 1 - chance / size if size > chance else 0
        if scaled:
            mean = (1 + mean / hours["observed"].mean()).clip(*FACTORS) - 1
        return cls(mean.reindex(range(24)).fillna(0).to_numpy(), scaled)

    def added(self, time: Ints, observed: Floats) -> Floats:
        """What a forecast would have said, on average."""
        bias = self.by_hour[time % DAY // HOUR]
        return observed * (1 + bias) if self.scaled else observed + bias


def microseconds(times: pd.Series | pd.Index) -> Ints:
    return np.asarray(pd.DatetimeIndex(times).as_unit("us").asi8)


@dataclass(frozen=True, eq=False)
class Versions:
    """One column's values, by time and then by issue."""

    time: Ints
    issued: Ints
    value: Floats
    observed: Bools
    """Issued at or after its time. Only weather is observed."""
    scaled: bool
    """Whether a forecast errs by a factor, as wind and sunshine do, and not by a difference."""

    @classmethod
    def of(cls, rows: pd.DataFrame, column: str, *, weather: bool, scaled: bool) -> "Versions":
        time, issued = microseconds(rows["time"]), microseconds(rows["issued"])
        value = rows[column].to_numpy(dtype=float)
        order = np.lexsort((issued, time))
        order = order[~np.isnan(value[order])]
        return cls(
            time[order], issued[order], value[order], weather & (issued >= time)[order], scaled
        )

    def at(self, now: int, times: Ints, due: Ints | None) -> tuple[Floats, Ints]:
        """The value at `now` of each of `times`, and since when it has stood.

        Without `due` it is the newest. With it, it is the newest that existed by the time's entry
        there, or else the first that followed. An observation then takes on the forecasts' bias,
        so that a model learns from one kind of weather throughout.
        """
        place = np.minimum(np.searchsorted(times, self.time), len(times) - 1)
        available = self._available(now)
        rows = np.flatnonzero((available <= now) & (times[place] == self.time))
        if due is not None:
            rows = rows[(self.issued[rows] <= due[place[rows]]) | _firsts(self.time[rows])]
        rows = rows[_firsts(self.time[rows][::-1])[::-1]]
        values, since = np.full(len(times), np.nan), np.zeros_like(times)
        values[place[rows]], since[place[rows]] = self.value[rows], available[rows]
        if due is not None and (learned := [at for at in self.relearned if at <= now]):
            observed = place[rows[self.observed[rows]]]
            values[observed] = self._biases[learned[-1]].added(times[observed], values[observed])
        return values, since

    @cached_property
    def relearned(self) -> list[int]:
        """When the bias changes; never, if every observation has a forecast to go before it."""
        if not self._forecast.any() or not (self.observed & _firsts(self.time)).any():
            return []
        first = int(self.time[self._forecast][0]) // DAY
        return [(first + age) * DAY for age in AGES]

    def _available(self, now: int) -> Ints:
        """When each value became known. Until there are forecasts, first values stand in."""
        if not self.observed.any():
            return self.issued
        times, issues = self.time[self._forecast], self.issued[self._forecast]
        early = self.time < times[0] if len(times) and issues.min() <= now else True
        return np.where(early & _firsts(self.time), 0, self.issued)

    @cached_property
    def _forecast(self) -> Bools:
        return (self.issued < self.time) & (self.issued > 0)

    @cached_property
    def _biases(self) -> dict[int, Bias]:
        return {at: self._bias(at) for at in self.relearned}

    def _bias(self, now: int) -> Bias:
        """Learn the bias from the forecasts whose time had been observed by `now`."""
        known = self.issued <= now
        rows = np.flatnonzero(known & self.observed)
        rows = rows[_firsts(self.time[rows])]
        forecasts = known & self._forecast & np.isin(self.time, self.time[rows])
        time, value = self.time[forecasts], self.value[forecasts]
        observed = self.value[rows][np.searchsorted(self.time[rows], time)]
        return Bias.learn(time, value, observed, scaled=self.scaled)


def _firsts(values: Ints) -> Bools:
    """Where each run of equal values begins."""
    return np.asarray(np.diff(values, prepend=values[:1] - 1) != 0)
