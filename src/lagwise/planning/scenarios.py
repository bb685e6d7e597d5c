"""Paths of load: past years' weather, moved by some days, and the model's own errors.

Moving the weather follows Xie and Hong (2018). Each path adds to it the errors of whole past days,
and an error of level that grows with the lead.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from math import ceil

import numpy as np
import pandas as pd
from scipy.constants import golden
from scipy.optimize import nnls
from scipy.special import ndtri

from lagwise.arrays import Bools, Floats, Ints
from lagwise.planning.inputs import YEAR, PlanInputs
from lagwise.planning.model import Fit, Model

ERROR_YEARS = 4
SPELL = 0.8
"""The share of the latest warm or cold spell that lasts into each next day."""
TREND_DOUBT = 0.01
"""The deviation of the growth in a year, which a few years of load cannot show."""
USUAL, USUAL_WEIGHT = (0.35, 1.2), 50
"""The usual variance of a month's level, and what a year's lead adds, in variances of a day's
error; and how many of the series' own errors that is worth."""


def past_years(inputs: PlanInputs, usable: Bools) -> Ints:
    """The years before an origin as a ring, with the row of each of their days.

    `usable` flags the rows before the origin. For any other, another year stands in.
    """
    day, origin = inputs.day, len(usable)
    count = max(1, ceil((day[origin] - day[usable.argmax()]) / YEAR - 0.02))
    count = min(count, inputs.config.plan.weather_years)
    rows = day.searchsorted(day[origin] + np.arange(-round(count * YEAR), 0), "right") - 1
    own = ring = np.where((rows >= 0) & usable[rows], rows, np.nan)
    for year in range(1, count):
        ring = np.where(np.isnan(ring), np.roll(own, round(year * YEAR)), ring)
    return np.asarray(pd.Series(ring).ffill().bfill(), dtype=int)


@cache
def years_back(count: int, years: int) -> Ints:
    """For each of `count` paths, how many years back it draws from: each about equally often.

    With one more year, only the paths that take it change. So series with records of different
    lengths share their weather as far as they can, and their paths may be added.
    """
    back = np.ones(count, dtype=int)
    takers = [year for year in range(2, years + 1) for _ in range(count // year)]
    for turn, year in enumerate(takers):
        # Golden steps spread each year over the paths, and so over the days it is moved by.
        fullest = np.flatnonzero(back == np.bincount(back).argmax())
        back[fullest[np.abs(fullest - turn * golden % 1 * count).argmin()]] = year
    return back


class Scenarios:
    """`count` courses of the weather from the fit's origin on, and of the load under it."""

    def __init__(self, model: Model, fit: Fit, count: int, warming: float = 0) -> None:
        self.model, self.fit, self.count, inputs = model, fit, count, model.inputs
        self._ring = past_years(inputs, model.observed[: fit.origin])
        self.years = round(len(self._ring) / YEAR)
        weather = model.warmed(warming) if warming else model.weather
        self._response = model.response(fit, weather).astype("f4")
        most = inputs.config.plan.shift_days
        self._shift = ((np.arange(count) + 0.5) * (2 * most + 1) // count - most).astype(int)
        if inputs.series.step.unit == "month":
            self._shift[:] = 15  # Its middle names a month in a leap year too.

    def _drawn(self, ring: Ints, rows: slice) -> Ints:
        """By path, the row that stands for each of `rows`: its date some years back."""
        day, back = self.model.inputs.day, years_back(self.count, round(len(ring) / YEAR))
        lead = day[rows] - day[self.fit.origin] + self._shift[:, None]
        return np.asarray(ring.take(lead - np.rint(back[:, None] * YEAR).astype(int), mode="wrap"))

    def weather(self, rows: slice) -> Floats:
        """What the weather adds to `rows`, past ones too, by path, row and slot."""
        drawn, factors = self._drawn(self._ring, rows), self.model.crossed[rows].T.astype("f4")
        parts = zip(self._response, factors, strict=True)
        return np.asarray(sum(response[drawn] * factor[:, None] for response, factor in parts))

    def load(self, months: Iterable[slice], past_errors: pd.DataFrame) -> Iterator[Floats]:
        """The load in each of the ascending `months`, by path, row and slot.

        Of `past_errors`, which `Model.errors` gives, those known at the origin are used.
        """
        model, fit, inputs, day = self.model, self.fit, self.model.inputs, self.model.inputs.day
        since = max(inputs.first, int(day.searchsorted(day[fit.origin] - ERROR_YEARS * YEAR)))
        recent, last = slice(since, fit.origin), slice(fit.origin - 1, fit.origin)
        errors = pd.DataFrame(model.residuals(fit, recent), inputs.dates[recent])
        of_days, draw = self._day_errors(errors), self._level_errors(errors.mean(axis=1))
        # What an error of level is a share of. A solar farm has none at night.
        unit = pd.DataFrame(inputs.load[recent]).abs().mean().fillna(0).to_numpy()[model.slots]
        unit = unit if model.transform.floor is None else np.ones_like(unit)
        known = past_errors[past_errors["stop"] <= fit.origin]
        own, yearly = level_variances(known, errors.mean(axis=1).var(), unit.mean())
        spell = (model.of_weather(fit, last) - self.weather(last))[..., -1:] * model.observed[last]
        lowest = 0 if np.nanmin(inputs.load[: fit.origin]) >= 0 else -np.inf
        slope, walk, before = TREND_DOUBT * draw(0), np.zeros((self.count, 1)), 0.0
        for rows in months:
            days, month = day[rows] - day[fit.origin], inputs.dates[rows.start].to_period("M")
            lead = days.mean() / YEAR
            walk += (yearly * (lead - before)) ** 0.5 * draw(1, month.year, month.month)
            values, before = self.weather(rows) + of_days(rows), lead
            values += spell * SPELL ** (days[:, None] + 1)
            # A few years do not show all the weather that there can be.
            unseen = values.var(axis=0).mean(axis=0) / self.years
            alone = np.sqrt(own * unit**2 + unseen) * draw(2, month.year, month.month)
            values += (alone + (walk + slope * lead) * unit)[:, None]
            values += model.of_calendar(fit, rows)
            yield np.maximum(model.transform.back(values), lowest)

    def _day_errors(self, errors: pd.DataFrame) -> Callable[[slice], Floats]:
        """For any rows, the `errors` of the days that their weather is from, less their level."""
        inputs, origin, kind = self.model.inputs, self.fit.origin, self.model.kind
        errors = (errors - errors.rolling("31D", center=True).mean()).reindex(inputs.dates[:origin])
        ring = past_years(inputs, errors.notna().mean(axis=1).to_numpy() > 0.5)
        # The large error of a holiday may land on a working day, and is scaled to that.
        by_kind = errors.groupby(kind[:origin]).std().reindex([0, 1, 2]).ffill().fillna(0)
        spread = by_kind.to_numpy("f4")
        standard = np.nan_to_num(errors.to_numpy("f4") / spread[kind[:origin]].clip(1e-30))
        return lambda rows: standard[self._drawn(ring, rows)] * spread[kind[rows]]

    def _level_errors(self, errors: pd.Series) -> Callable[..., Floats]:
        """For any key, a column of standard normal numbers.

        Their order is that of a random mix of the months' mean `errors`. So two series' draws are
        correlated as their errors were, though neither knows of the other (Iman and Conover 1982).
        """
        places = np.arange(12 * ERROR_YEARS)
        months = (12 * errors.index.year + errors.index.month) % len(places)
        means = errors.groupby(months).mean().reindex(places).fillna(0).to_numpy()
        normal = ndtri((np.arange(self.count) + 0.5) / self.count)

        def draw(*key: int) -> Floats:
            random = np.random.default_rng([self.model.inputs.config.seed, *key])
            mixed = random.standard_normal((self.count, len(places))) @ means
            return np.asarray(normal[mixed.argsort().argsort(), None])

        return draw


def level_variances(errors: pd.DataFrame, daily: float, unit: float) -> Floats:
    """The variance of a month's error of level at no lead, and what each year of lead adds.

    Both are shares of `unit`, fitted to the `mean` errors by `lead`. `daily` is a day's variance.
    """
    lead = np.r_[errors["lead"], [0, 1] * USUAL_WEIGHT]
    squares = np.r_[errors["mean"] ** 2, np.tile(daily * np.cumsum(USUAL), USUAL_WEIGHT)]
    weights, rest = 1 / (0.3 + lead), squares / (unit or 1) ** 2 - (TREND_DOUBT * lead) ** 2
    return np.asarray(nnls(np.c_[weights, weights * lead], weights * rest)[0])
