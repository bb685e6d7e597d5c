"""Whole paths of load, from which any peak, sum or chance is counted.

Quantiles by interval cannot give these: the highest of 24 medians is below the median peak, and
the chances of single hours do not add up.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lagwise.arrays import Floats
from lagwise.clock.grid import Span, shift
from lagwise.errors import InputError
from lagwise.forecasting.intervals import tail_index
from lagwise.ingest.words import ENERGY_UNIT, POWER_UNIT
from lagwise.series import LOAD, LoadSeries

Period = Literal["day", "month", "year"]
FEWEST = 19
"""The values that a tail is fitted to at least. So many show a 90% interval without one."""


@dataclass(frozen=True, eq=False)
class Paths:
    """Equally likely courses of the load.

    >>> times = pd.date_range("2025-10-26", periods=25, freq="h", tz="Europe/Berlin")
    >>> Paths(np.array([[2.0] * 25, [4.0] * 25]), times, Span.parse("1h")).energies("day").tolist()
    [[50.0], [100.0]]
    """

    values: Floats
    """By path and interval."""
    times: pd.DatetimeIndex
    """The intervals' starts, ascending, in the series' zone."""
    step: Span
    summed: bool = False
    """Whether a value is its interval's energy already, and not a power; see `is_energy`."""

    def quantiles(self, levels: Mapping[str, float]) -> pd.DataFrame:
        """A row for each interval, and a column for each of `levels`."""
        return pd.DataFrame(quantiles_of(self.values, [*levels.values()]), self.times, [*levels])

    def periods(self, period: Period) -> list[slice]:
        """The intervals that start in each local day, month or year."""
        wall = self.times.tz_localize(None).to_numpy().astype(f"M8[{period[0].upper()}]")
        edges = [0, *np.flatnonzero(np.diff(np.maximum.accumulate(wall))) + 1, len(wall)]
        return [*map(slice, edges, edges[1:])]

    def peaks(self, period: Period) -> Floats:
        """By path and period, the highest load."""
        return np.stack([self.values[:, own].max(axis=1) for own in self.periods(period)], axis=1)

    def energies(self, period: Period) -> Floats:
        """By path and period, the load times the hours that it really lasts."""
        weights = np.ones(len(self.times)) if self.summed else hours_of(self.times, self.step)
        return np.stack([self.values[:, own] @ weights[own] for own in self.periods(period)], 1)

    def peak_chances(self, period: Period) -> Floats:
        """By interval, the chance that its period's peak falls in it. Ties share it."""
        parts = (self.values[:, own] for own in self.periods(period))
        tops = (part == part.max(axis=1, keepdims=True) for part in parts)
        return np.concatenate([(top / top.sum(axis=1)[:, None].clip(1)).mean(0) for top in tops])

    def summary(self, period: Period, levels: Mapping[str, float]) -> pd.DataFrame:
        """A row for each period: `start`, the `hours` covered, `peak_LEVEL` and `energy_LEVEL`,
        and the likeliest `peak_time` with its `peak_time_chance`.
        """
        periods, hours = self.periods(period), hours_of(self.times, self.step)
        chances = self.peak_chances(period)
        likeliest = [own.start + chances[own].argmax() for own in periods]
        columns = {
            "start": self.times[[own.start for own in periods]],
            "hours": [hours[own].sum() for own in periods],
        }
        for kind, sample in (("peak", self.peaks(period)), ("energy", self.energies(period))):
            found = quantiles_of(sample, [*levels.values()]).T
            columns |= {f"{kind}_{name}": own for name, own in zip(levels, found, strict=True)}
        columns |= {"peak_time": self.times[likeliest], "peak_time_chance": chances[likeliest]}
        return pd.DataFrame(columns)


def is_energy(series: LoadSeries, quantity: str | None) -> bool:
    """Whether the load is each interval's energy: by `data.quantity`, its unit, or its step."""
    label = series.label(LOAD)
    power = POWER_UNIT.occur_in(label) or series.step.unit == "minute"
    return quantity == "energy" if quantity else bool(ENERGY_UNIT.occur_in(label) or not power)


def hours_of(times: pd.DatetimeIndex, step: Span) -> Floats:
    """How long each interval lasts, so that a day has 23, 24 or 25 hours."""
    if step.unit == "minute":
        return np.full(len(times), step.count / 60)
    return np.asarray((shift(times, step, str(times.tz)) - times) / pd.Timedelta(hours=1))


def quantiles_of(sample: Floats, levels: ArrayLike, *, even: bool = False) -> Floats:
    """By column of `sample` and level. The k-th of n values is the level k / (n + 1); or
    (k - 0.5) / n, if they were not drawn by chance but spread evenly over the levels (`even`).

    A rarer level lies on a Pareto tail (Weissman 1978), and is refused if n is under `FEWEST`.
    """
    levels, count = np.asarray(levels, dtype=float), len(sample)
    result = np.quantile(sample, levels, axis=0, method="hazen" if even else "weibull").T
    rarer = _levels(count, even)[0] / np.minimum(levels, 1 - levels).round(12)
    for at in np.flatnonzero(rarer > 1):
        if count < FEWEST:
            raise InputError(
                f"The quantile {levels[at]:g} is rarer than {count} paths can show, and a tail is "
                f"fitted to no fewer than {FEWEST}."
            )
        middle, sign = np.median(sample, axis=0), np.sign(levels[at] - 0.5)
        index = np.array([tail_index(column) for column in sign * (sample - middle).T])
        result[:, at] = middle + (result[:, at] - middle) * rarer[at] ** index
    return np.asarray(result)


def chance_above(sample: Floats, limit: ArrayLike, *, even: bool = False) -> Floats:
    """By column of `sample`, the chance of exceeding `limit`: the inverse of `quantiles_of`.

    For the chance of falling below it, negate both.
    """
    ranks, chances = _levels(len(sample), even)[::-1], []
    for column, own in zip(np.sort(sample.T), np.broadcast_to(limit, len(sample.T)), strict=True):
        if column[0] <= own < column[-1] or np.isnan(own + column[-1]):
            chances.append(np.interp(own, column, ranks) + 0 * column[-1])
            continue
        middle, sign = np.median(column), 1 if own >= column[-1] else -1
        beyond = sign * (column - middle)
        share = beyond.max() / abs(own - middle) if beyond.max() > 0 else 0
        tail = share ** (1 / tail_index(beyond)) * ranks[-1]
        chances.append(tail if sign > 0 else 1 - tail)
    return np.array(chances)


def _levels(count: int, even: bool) -> Floats:
    return (np.arange(count) + 0.5) / count if even else np.arange(1.0, count + 1) / (count + 1)
