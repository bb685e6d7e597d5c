"""Paths of load: past years' weather, moved by some days, and the model's own errors.

Moving the weather follows Xie and Hong (2018). Each path adds to it the errors of whole past days,
and an error of level that grows with the lead.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np
import pandas as pd
from scipy.optimize import nnls
from scipy.special import ndtri

from lagwise.arrays import Bools, Floats, Ints
from lagwise.planning.inputs import YEAR, PlanInputs
from lagwise.planning.model import Fit, Model

ERROR_YEARS = 4
TREND_DOUBT = 0.01
"""The deviation of the growth in a year, which a few years of load cannot show."""
USUAL, USUAL_WEIGHT = (0.35, 1.2), 50
"""The usual variance of a month's level, and what a year's lead adds, in variances of a day's
error; and how many of the series' own errors that is worth."""


@dataclass(frozen=True, eq=False)
class PastYears:
    """The years before an origin as a ring, with the row of each of their days."""

    ring: Ints

    @classmethod
    def of(cls, inputs: PlanInputs, usable: Bools) -> "PastYears":
        """`usable` flags the rows before the origin. For any other, another year stands in."""
        day, origin = inputs.day, len(usable)
        count = max(1, ceil((day[origin] - day[usable.argmax()]) / YEAR - 0.02))
        rows = day.searchsorted(day[origin] + np.arange(-round(count * YEAR), 0), "right") - 1
        own = ring = np.where((rows >= 0) & usable[rows], rows, np.nan)
        for year in range(1, count):
            ring = np.where(np.isnan(ring), np.roll(own, round(year * YEAR)), ring)
        return cls(pd.Series(ring).ffill().bfill().to_numpy(int))

    def __len__(self) -> int:
        return round(len(self.ring) / YEAR)

    def rows(self, back: Ints, lead: Ints) -> Ints:
        """The rows that lie `lead` days after the origin's date of so many years `back`."""
        return self.ring[(lead - np.rint(back * YEAR).astype(int)) % len(self.ring)]


class Scenarios:
    """At least `count` courses of the weather from the fit's origin on, each year equally often."""

    def __init__(self, model: Model, fit: Fit, count: int, warming: float = 0) -> None:
        self.model, self.fit, inputs = model, fit, model.inputs
        self.years = PastYears.of(inputs, model.observed[: fit.origin])
        weather = model.warmed(warming) if warming else model.weather
        self._response = model.response(fit, weather).astype("f4")
        each, most = ceil(count / len(self.years)), inputs.config.plan.shift_days
        shifts = (np.arange(each) + 0.5) * (2 * most + 1) // each - most
        if inputs.series.step.unit == "month":
            shifts[:] = 15  # Its middle names a month in a leap year too.
        self._back = np.tile(np.arange(len(self.years)) + 1, each)[:, None]
        self._shift = np.repeat(shifts.astype(int), len(self.years))[:, None]

    def _drawn(self, years: PastYears, rows: slice) -> Ints:
        day = self.model.inputs.day
        return years.rows(self._back, day[rows] - day[self.fit.origin] + self._shift)

    def weather(self, rows: slice) -> Floats:
        """What the weather adds to `rows`, past ones too, by path, row and slot."""
        drawn, factors = self._drawn(self.years, rows), self.model.crossed[rows].T.astype("f4")
        parts = zip(self._response, factors, strict=True)
        return np.asarray(sum(response[drawn] * factor[:, None] for response, factor in parts))

    def months(self, stop: int, past_errors: pd.DataFrame) -> Iterator[tuple[slice, Floats]]:
        """Each month's rows up to `stop`, and their load by path, row and slot.

        Of `past_errors`, which `Model.errors` gives, those known at the origin are used.
        """
        model, fit, inputs, day = self.model, self.fit, self.model.inputs, self.model.inputs.day
        since = max(inputs.first, int(day.searchsorted(day[fit.origin] - ERROR_YEARS * YEAR)))
        recent = slice(since, fit.origin)
        errors = pd.DataFrame(model.residuals(fit, recent), np.r_[recent])
        # What an error of level is a share of. A solar farm has none at night.
        unit = pd.DataFrame(inputs.load[recent]).abs().mean().fillna(0).to_numpy()[model.slots]
        unit = unit if model.transform.floor is None else np.ones_like(unit)
        known = past_errors[past_errors["stop"] <= fit.origin]
        own, yearly = level_variances(known, errors.mean(axis=1).var(), unit.mean())

        errors = errors - errors.rolling(31, 1, center=True).mean()
        errors, off = errors.reindex(range(fit.origin)), model.off.astype(int)
        years = PastYears.of(inputs, errors.notna().mean(axis=1).to_numpy() > 0.5)
        # An error of a working day may land on a day off, and is scaled to that.
        spread = errors.groupby(off[: fit.origin]).std().reindex([0, 1]).ffill().fillna(0)
        spread = spread.to_numpy("f4")
        standard = np.nan_to_num(errors.to_numpy("f4") / spread[off[: fit.origin]].clip(1e-30))

        random, count = np.random.default_rng(inputs.config.seed), len(self._back)
        normal = ndtri((np.arange(count) + 0.5) / count)[:, None]
        slope, walk, before = TREND_DOUBT * random.permutation(normal), 0.0 * normal, 0.0
        lowest = 0 if np.nanmin(inputs.load[: fit.origin]) >= 0 else -np.inf
        for rows in inputs.months(fit.origin, stop):
            lead = (day[rows].mean() - day[fit.origin]) / YEAR
            walk, before = walk + (yearly * (lead - before)) ** 0.5 * random.permutation(normal), lead
            values = self.weather(rows) + standard[self._drawn(years, rows)] * spread[off[rows]]
            # A few years do not show all the weather that there can be.
            unseen = values.var(axis=0).mean(axis=0) / len(self.years)
            alone = np.sqrt(own * unit**2 + unseen) * random.permutation(normal)
            values += (alone + (walk + slope * lead) * unit)[:, None]
            values += model.of_calendar(fit, rows)
            yield rows, np.maximum(model.transform.back(values), lowest)


def level_variances(errors: pd.DataFrame, daily: float, unit: float) -> Floats:
    """The variance of a month's error of level at no lead, and what each year of lead adds.

    Both are shares of `unit`, fitted to the `mean` errors by `lead`. `daily` is a day's variance.
    """
    lead = np.r_[errors["lead"], [0, 1] * USUAL_WEIGHT]
    squares = np.r_[errors["mean"] ** 2, np.tile(daily * np.cumsum(USUAL), USUAL_WEIGHT)]
    weights, rest = 1 / (0.3 + lead), squares / (unit or 1) ** 2 - (TREND_DOUBT * lead) ** 2
    return np.asarray(nnls(np.c_[weights, weights * lead], weights * rest)[0])
