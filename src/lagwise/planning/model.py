"""The model without lags: a ridge regression for each time of day, on calendar and weather.

Load is a calendar part, plus a response to the weather that varies with the season and the kind of
day. The response to each past day is computed once, and an index then puts any past weather on any
day to come.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from lagwise.arrays import Floats, Ints
from lagwise.features.catalog import Catalog, input_matrix, named_days_before
from lagwise.features.scaling import TargetTransform, fit_scaling
from lagwise.features.site import Site
from lagwise.features.view import Rows
from lagwise.planning.inputs import YEAR, PlanInputs
from lagwise.series import CLOUD, HUMIDITY, IRRADIANCE, TEMPERATURE, WIND

SPECIAL = (
    "holiday", "holiday_on_workday", "holiday_yesterday", "holiday_tomorrow", "bridging",
    "observance", "turn_of_year",
)  # fmt: skip
CALENDAR = ("year_*", "weekday_is_*", *SPECIAL, "summer_time", "period_days*")
WEATHER = {
    TEMPERATURE: ("temperature", "temperature_?h", "temperature_48h", "temperature_day_max"),
    IRRADIANCE: ("irradiance", "irradiance_8h"),
    WIND: ("wind", "wind_power"),
    HUMIDITY: ("humidity", "felt_heat"),
    CLOUD: ("cloud",),
}
KNOTS = (0.03, 0.15, 0.35, 0.55, 0.75, 0.92)
"""The quantiles at which the response to temperature may bend."""
BY_SEASON, BY_DAY = "weather by season", "weather on days off"
NAMED_DAYS, LOGARITHM = "each holiday apart", "logarithm"
REFINEMENTS = (BY_SEASON, BY_DAY, NAMED_DAYS, LOGARITHM)
MINOR = 0.5
"""The scale of the refinements, which the ridge therefore shrinks more."""
RECENT_DAYS = 15
"""The half-life of the latest errors, by which a plan starts at today's level."""
FEW_SLOTS = 4
"""Enough to judge a model by."""


@dataclass(frozen=True)
class PlanSpec:
    """What selection and search decide."""

    terms: tuple[str, ...]
    site: Site = field(default_factory=Site)
    half_life: float = 700
    """The days in which a reading's weight halves."""
    ridge: float = 0.2
    trend: float = 0.5
    """The share of the past trend that goes on."""
    persistence: float = 400
    """The days in which the latest error fades to 37%."""


@dataclass(frozen=True, eq=False)
class Fit:
    """What was learned from the rows before `origin`. Each array is by slot first."""

    spec: PlanSpec
    origin: int
    slopes: Floats
    gram: Floats
    offset: Floats


class Model:
    """The inputs of a spec's terms, at every slot or at about so many `slots`."""

    def __init__(self, inputs: PlanInputs, spec: PlanSpec, slots: int | None = None) -> None:
        self.inputs, self.terms, aligned = inputs, spec.terms, spec.site.applied(inputs.aligned)
        per_day, read = aligned.grid.per_day, np.flatnonzero(aligned.known)
        self.slots = np.arange(per_day)[:: -(-per_day // (slots or per_day))]
        self.transform = TargetTransform.learn(aligned, read, log=LOGARITHM in spec.terms)
        self._view = self.transform.view(aligned)
        self._catalog = Catalog(aligned.grid.step, aligned.covariates)
        self._named = named_days_before(aligned, read[-1] + 1)
        self.observed = np.arange(len(inputs.dates)) < inputs.origin
        """The rows that have all the weather."""
        for kind in WEATHER.keys() & spec.terms:
            self.observed &= inputs.throughout(aligned.covariate_known[kind])
        self.target = np.where(self.observed, inputs.by_row(self._view.load).T[self.slots], np.nan)

        days, ones = np.arange(len(inputs.dates)) * per_day, np.ones((len(inputs.dates), 1))
        off, season = self._columns(["off"], days), self._columns(["year_*1"], days)
        is_off = off.sum(axis=1) > 0
        self.kind = np.where(self._columns(SPECIAL, days).any(axis=1), 2, is_off)
        """By row: 0 for a working day, 1 for a day off, and 2 in or beside a holiday."""
        parts: list[np.ndarray] = [inputs.day[:, None] / YEAR, ones]
        parts += [self._columns(CALENDAR, days), season * is_off[:, None]]
        parts += [MINOR * (inputs.dates >= at.normalize())[:, None] for at in inputs.shifts]
        for inside in aligned.days.ranges.values():
            inside = inside[aligned.days.of_position[days], None]
            parts += [inside, inside * off]
        if NAMED_DAYS in spec.terms:
            parts.append(MINOR * self._columns(["holiday:*", "eve:*", "tail:*"], days))
        self.calendar = np.hstack(parts)
        """By row. The first column is the time in years, and the second the constant."""
        crossed = {BY_SEASON: season, BY_DAY: off}
        self.crossed = np.hstack([ones, *(MINOR * crossed[t] for t in crossed if t in spec.terms)])
        """By row, the factors that the weather's inputs are multiplied by."""

    def _columns(self, patterns: Sequence[str], at: Ints, warming: float = 0) -> Floats:
        view, names = self._view, self._catalog.matching(patterns, self._named)
        if warming:
            warmer = {**view.covariates, TEMPERATURE: view.covariates[TEMPERATURE] + warming}
            view = replace(view, covariates=warmer, _derived={})
        return input_matrix([self._catalog[name] for name in names], Rows(view, at, at))

    @cached_property
    def weather(self) -> Floats:
        return self.warmed(0)

    def warmed(self, degrees: float) -> Floats:
        """The weather's inputs by slot, past row and input, had it been so much warmer."""
        rows = np.arange(self.inputs.origin)
        at = (self.slots[:, None] + rows * self.inputs.aligned.grid.per_day).ravel()
        parts: list[Floats] = [np.empty((len(at), 0))]
        for kind in filter(self.terms.__contains__, WEATHER):
            usual = self._columns(WEATHER[kind], at[np.tile(self.observed[rows], len(self.slots))])
            scaling = fit_scaling("standard", usual)
            X = scaling.apply(self._columns(WEATHER[kind], at, degrees))
            knots = np.quantile(scaling.apply(usual), KNOTS if kind == TEMPERATURE else [0.8], 0)
            # Each bend opens away from the mean, so that shrinking it leaves the rest alone.
            parts += [X, *(np.maximum((X - knot) * np.sign(knot), 0) for knot in knots)]
        return np.hstack(parts).reshape(len(self.slots), len(rows), -1)

    def design(self, rows: slice, slots: slice = np.s_[:]) -> Floats:
        """All inputs, by slot, row and input."""
        weather, calendar = self.weather[slots, rows], self.calendar[rows]
        parts = (weather * factor[:, None] for factor in self.crossed[rows].T)
        return np.concatenate([np.tile(calendar, (len(weather), 1, 1)), *parts], axis=2)

    def fits(self, spec: PlanSpec, origins: Iterable[int]) -> Iterator[Fit]:
        """A fit at each of the ascending `origins`. Each goes on from the sums of the last."""
        day, first = self.inputs.day, self.inputs.first
        done, (slots, _, size) = first, self.design(slice(0, 0)).shape
        gram, moment = np.zeros((slots, size, size)), np.zeros((slots, size, 1))
        for origin in origins:
            for rows in self.inputs.months(done, origin):
                y, passed = self.target[:, rows, None], day[rows.stop] - day[rows.start]
                X, fading = self.design(rows) * np.isfinite(y), 0.5 ** (passed / spec.half_life)
                gram, moment = gram * fading + X.mT @ X, moment * fading + X.mT @ np.nan_to_num(y)
            done = origin
            of_trend = 1e-6 if self.inputs.shows_trend(origin) else 1e12
            penalised = gram + np.diag(np.r_[of_trend, 1e-9, np.full(size - 2, spec.ridge)])
            slopes = np.linalg.solve(penalised, moment)
            rows = slice(int(day.searchsorted(day[origin] - 5 * RECENT_DAYS)), origin)
            errors = self.target[:, rows] - (self.design(rows) @ slopes)[..., 0]
            weights = np.isfinite(errors) * 0.5 ** ((day[origin] - day[rows]) / RECENT_DAYS)
            offset = np.nansum(errors * weights, axis=1) / (weights.sum(axis=1) + 1e-9)
            yield Fit(spec, origin, slopes[..., 0], penalised, offset)

    def response(self, fit: Fit, weather: Floats) -> Floats:
        """What some rows of `weather` add to the load, by factor of `crossed`, row and slot."""
        slopes = fit.slopes[:, self.calendar.shape[1] :]
        slopes = slopes.reshape(len(self.slots), self.crossed.shape[1], -1)
        return np.ascontiguousarray((weather @ slopes.mT).T)

    def of_weather(self, fit: Fit, rows: slice) -> Floats:
        """What their own weather added to past rows, by row and slot."""
        response = self.response(fit, self.weather[:, rows])
        return np.asarray(np.einsum("rf,frs->rs", self.crossed[rows], response))

    def of_calendar(self, fit: Fit, rows: slice) -> Floats:
        """The rest of the forecast for rows from the fit's origin on, by row and slot."""
        calendar = self.calendar[rows].copy()
        lead = calendar[:, :1] - self.calendar[fit.origin, 0]
        calendar[:, :1] -= (1 - fit.spec.trend) * lead
        latest = np.exp(-lead * YEAR / fit.spec.persistence) * fit.offset
        return np.asarray(calendar @ fit.slopes[:, : calendar.shape[1]].T + latest)

    def errors(self, spec: PlanSpec, origins: Ints, stop: int, months: int) -> pd.DataFrame:
        """The errors of forecasts from `origins` that knew the weather, a row for each month.

        It has the month's `stop` row, its `lead` in years, the `mean` error in the model's units,
        and the `mae` in the load's.
        """
        found, day, back = [], self.inputs.day, self.transform.back
        for fit in self.fits(spec, origins):
            for rows in self.inputs.months(fit.origin, stop)[:months]:
                if np.isfinite(y := self.target[:, rows].T).mean() > 0.5:
                    made = self.of_calendar(fit, rows) + self.of_weather(fit, rows)
                    lead = ((day[rows.start] + day[rows.stop]) / 2 - day[fit.origin]) / YEAR
                    sizes = np.nanmean(y - made), np.nanmean(np.abs(back(y) - back(made)))
                    found.append((rows.stop, lead, *sizes))
        return pd.DataFrame(found, columns=["stop", "lead", "mean", "mae"], dtype=float)

    def residuals(self, fit: Fit, rows: slice) -> Floats:
        """By row and slot, the error of a fit that had left that row out.

        The slots' inputs are much alike, so the leverage of the middle one stands for all.
        """
        fitted = self.calendar[rows] @ fit.slopes[:, : self.calendar.shape[1]].T
        errors = self.target[:, rows].T - fitted - self.of_weather(fit, rows)
        middle, day = len(self.slots) // 2, self.inputs.day
        [X] = self.design(rows, slice(middle, middle + 1))
        ends = np.r_[self.inputs.edges[self.inputs.edges < fit.origin], fit.origin]
        age = day[fit.origin] - day[ends[ends.searchsorted(np.r_[rows], "right")]]
        weights = np.isfinite(errors[:, middle]) * 0.5 ** (age / fit.spec.half_life)
        leverage = weights * (X @ np.linalg.inv(fit.gram[middle]) * X).sum(axis=1)
        return np.asarray(errors / (1 - leverage[:, None]))
