"""Checks of what a forecast starts from: the load's clock, and the covariates."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats, Ints
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.cleaning.clean import Cleaned
from lagwise.cleaning.usual import RECENT, copies_of, extremes
from lagwise.cleaning.weather_faults import ENOUGH, YEAR, Usual, wrong_weather
from lagwise.clock.schedule import Origins, Schedule
from lagwise.errors import amount
from lagwise.forecasting import quality
from lagwise.forecasting.costs import price_columns
from lagwise.forecasting.quality import QualityFlag
from lagwise.series import KNOWN, TEMPERATURE, weather_kind

HOURS = np.array([0, -1, 1, -2, 2])
BETTER = {24: 0.65, 9: 0.3}
"""Over so many hours, a moved clock must cut the distance from the expected shape to this share."""
AFTER_CHANGE = {24: 0.45}
"""The same just after the clocks have changed, when lights and timers do run an hour off."""
SPECIAL = {24: 0.55}
"""The same on and beside holidays."""
SPREAD = 0.8
"""The distance from the earlier weeks must also exceed this share of the one between them."""
MISSED = 1.5
"""The distance from the forecast must also exceed this multiple of the usual one."""
REGULAR = 1.0
"""A shape tells the time if a week changes it by less than this share. Noise changes by 1.4."""
UNSEASONAL = 0.45
"""Widths of the season's range that a temperature may lie outside it. Real cold snaps do less."""
EVEN = 5
"""Degrees that a day may swing by for a rounded forecast to show no swing at all."""
OLDER = pd.Timedelta(hours=20)
"""A version that is so much older than usual has missed its daily renewal."""


@dataclass(eq=False)
class ClockChecks:
    aligned: AlignedSeries
    forecast: Floats
    """By position, the last forecast that was made of it."""

    def flags(self, cutoff: int) -> Iterator[QualityFlag]:
        if hours := self._shift(cutoff):
            yield QualityFlag(
                quality.CLOCK_SHIFT,
                f"The last day's load runs {abs(hours)} h {'later' if hours > 0 else 'earlier'} "
                "than expected, as if a clock had moved. Check the file's stamps.",
            )

    def _shift(self, cutoff: int) -> int:
        """The forecast knows the day's weather, and so tells best. But it soon follows a moved
        clock, and from the second day only the earlier weeks can tell.
        """
        per_day, days = self.aligned.grid.per_day, self.aligned.days
        if per_day % 24 or cutoff < 24 * per_day:
            return 0
        day = np.arange(cutoff - per_day, cutoff)
        special = bool(days.unlike_its_weekday[days.of_position[day[[0, -1]]]].any())
        load, forecast = self._hourly_steps
        earlier = day - per_day * np.arange(1, 15)[:, None]
        changes, sizes = np.abs([load[earlier] - load[earlier - 7 * per_day], load[earlier]])
        if np.nansum(changes) >= REGULAR * sizes[~np.isnan(changes)].sum():
            return 0
        misses = np.abs(load[day] - forecast[self._moved(day)])
        usual = np.sort(np.abs(load[earlier] - forecast[earlier]), axis=0)[7]
        # On a day off people do rise an hour later, which only the forecast knows to expect.
        hours = self._best(cutoff, misses, MISSED * usual, SPECIAL if special else None)
        if hours or special:
            return hours
        hours = self._from_weeks(day)
        seen = ~np.isnan(misses.sum(axis=0))
        foreseen = seen.any() and misses[:, seen].sum(axis=1).argmin() == 0
        return 0 if hours and foreseen and self._from_weeks(day - per_day) != hours else hours

    def _from_weeks(self, day: Ints) -> int:
        load, weeks = self._hourly_steps[0], 7 * len(day) * np.arange(1, 4)[:, None, None]
        least, usual, most = np.sort(load[self._moved(day) - weeks], axis=0)
        return self._best(day[-1] + 1, np.abs(load[day] - usual), SPREAD * (most - least)[0])

    def _best(
        self, cutoff: int, misses: Floats, enough: Floats, shares: Mapping[int, float] | None = None
    ) -> int:
        """Of `HOURS`, whose `misses` over the day are given, the one that is clearly right."""
        per_day = len(enough)
        shares = shares or (AFTER_CHANGE if self._clocks_changed(cutoff) else BETTER)
        for length, share in shares.items():
            seen = ~np.isnan(misses.sum(axis=0) + enough)
            seen[: per_day - length * per_day // 24] = False
            total = misses[:, seen].sum(axis=1)
            unlike = 48 * seen.sum() > length * per_day and total[0] > enough[seen].sum()
            if unlike and total.min() < share * total[0]:
                return int(HOURS[total.argmin()])
        return 0

    def _moved(self, day: Ints) -> Ints:
        return np.asarray(day - len(day) // 24 * HOURS[:, None])

    @cached_property
    def _hourly_steps(self) -> Floats:
        """The load's and the forecast's changes over an hour: a day's shape without its level."""
        both = np.array([self.aligned.measured, self.forecast])
        hour = self.aligned.grid.per_day // 24
        return np.hstack([np.full((2, hour), np.nan), both[:, hour:] - both[:, :-hour]])

    def _clocks_changed(self, cutoff: int) -> bool:
        """Of late, so that the positions have moved against the real intervals."""
        grid = self.aligned.grid
        noons = (cutoff // grid.per_day - np.array([17, 0])) * grid.per_day + grid.per_day // 2
        return bool(np.ptp(grid.first_interval[noons] - noons))


@dataclass(eq=False)
class CovariateChecks:
    cleaned: Cleaned
    schedule: Schedule
    origins: Origins
    used: Collection[str]
    """The columns that the model has inputs from."""

    def flags(self, number: int) -> Iterator[QualityFlag]:
        start = int(self.origins.start[number])
        horizon = slice(start, start + self.schedule.horizon)
        for column in self._columns:
            yield from column.flags(horizon, used=column.name in self.used)
            if self._stood_in_for(column, horizon):
                text = f"{column.label!r} is missing over the horizon. Other stations stood in."
                yield QualityFlag(quality.MISSING_STATION, text)
            if column.name in self.used and column.lacks_day_before(start):
                yield QualityFlag(
                    quality.OLD_WEATHER,
                    f"{column.label!r} is wrong or missing on the day before the horizon, which "
                    "the load still feels. An earlier day's stood in. Correct the file.",
                )
        if (hours := self._overdue[number]) > OLDER:
            yield QualityFlag(
                quality.OLD_WEATHER,
                f"The newest weather forecast is {hours / pd.Timedelta(hours=1):.0f} h older than "
                "is usual at this time. Check its source.",
            )

    def _stood_in_for(self, column: "_Column", horizon: slice) -> bool:
        """For more than a short gap."""
        aligned, missing = self.cleaned.aligned, np.isnan(column.given[horizon])
        stations = aligned.stations(weather_kind(column.name) or "")
        if len(stations) < 2 or missing.sum() <= column.per_day // 8:
            return False
        return any(aligned.covariate_known[name][horizon][missing].all() for name in stations)

    @cached_property
    def _columns(self) -> list["_Column"]:
        series, grid = self.cleaned.series, self.schedule.grid
        prices = price_columns(series, self.cleaned.config).values()  # Their spikes are true.
        known = (name for name in series.covariates if name.startswith(KNOWN))
        wanted = {*self.used, *(name for name in known if name not in prices)}
        names = [name for name in self.cleaned.aligned.covariates if name in wanted]
        if names:
            series = self.cleaned.series_at(self.origins.issued.max())
        return [
            _Column(name, series.label(name), grid.spread(series.frame[name]), grid.per_day)
            for name in names
        ]

    @cached_property
    def _overdue(self) -> pd.TimedeltaIndex:
        """How much older each origin's version is than the freshest quarter of those before."""
        vintages, schedule = self.cleaned.series.vintages, self.schedule
        if vintages is None or not (used := [name for name in self.used if name in vintages]):
            return pd.to_timedelta(np.zeros(len(self.origins)))
        first = int(self.origins.start[0])
        earlier = schedule.between(max(0, first - RECENT * schedule.stride), first)
        origins, grid = Origins.joined([earlier, self.origins]), schedule.grid
        times = grid.instants[np.searchsorted(np.maximum.accumulate(grid.positions), origins.start)]
        rows = vintages[vintages["time"].isin(times)].dropna(subset=used, how="all")
        rows = rows.merge(pd.DataFrame({"time": times, "at": origins.issued}))
        # The model's own history bears no real issue time.
        rows = rows[(rows["issued"] <= rows["at"]) & (rows["issued"].dt.year > 1970)]
        hours = ((rows["at"] - rows["issued"]) / pd.Timedelta(hours=1)).groupby(rows["at"]).min()
        hours = hours.reindex(origins.issued)
        usual = hours.rolling(RECENT, min_periods=3).quantile(0.75).shift()
        return pd.to_timedelta((hours - usual).fillna(0).to_numpy()[len(earlier) :], unit="h")


class _Column:
    def __init__(self, name: str, label: str, values: Floats, per_day: int) -> None:
        self.name, self.label, self.per_day = name, label, per_day
        self.wrong: Bools = wrong_weather(name, values, per_day)
        self.given, self.values = values, np.where(self.wrong, np.nan, values)
        self.lows, self.highs = extremes(self.values, per_day)

    def flags(self, horizon: slice, *, used: bool) -> Iterator[QualityFlag]:
        day, values = horizon.start // self.per_day, self.given[horizon]
        if np.isnan(values).all():
            return
        low, high = np.nanmin(values), np.nanmax(values)
        told = f"{self.label!r} is {amount(low)}{f' to {amount(high)}' if high > low else ''}"
        if self.wrong[horizon].any():
            yield QualityFlag(
                quality.WRONG_WEATHER,
                f"{told} over the horizon, which no weather after the last days' can be. Check "
                "its unit and its source.",
            )
        elif cause := self._unlike_ever(values, day, used) or (used and self._unusual(horizon)):
            yield QualityFlag(quality.UNUSUAL_INPUT, f"{told} over the horizon, {cause}.")
        elif used and weather_kind(self.name) == TEMPERATURE and self._copied(horizon):
            text = f"{self.label!r} repeats an earlier day exactly. Check its source."
            yield QualityFlag(quality.OLD_WEATHER, text)

    def lacks_day_before(self, start: int) -> bool:
        """A gap of some hours is common, between the last observation and tomorrow's forecast.
        Of several stations, the others stand in.
        """
        day = slice(max(0, start - self.per_day), start)
        lacks = self.wrong[day].mean() > 0.25 or np.isnan(self.values[day]).mean() > 0.9
        return bool(lacks and self.name == TEMPERATURE and self.per_day > 1)

    def _unlike_ever(self, values: Floats, day: int, used: bool) -> str | None:
        """Against all but the last weeks, from which a model has hardly learned."""
        stop = max(day - RECENT, day // 2)
        if np.isfinite(self.lows[:stop]).sum() < ENOUGH:
            return None
        ever = Usual(float(np.nanmin(self.lows[:stop])), float(np.nanmax(self.highs[:stop])))
        if ever.low == ever.high and np.nanmax(np.abs(values - ever.low)) > 0:
            return f"but was always {amount(ever.low)} in training, so its effect is unknown"
        seasonal = weather_kind(self.name) and stop < YEAR
        if used and not seasonal and ever.low < ever.high and np.nanmax(ever.beyond(values)) > 1:
            return f"far outside the {amount(ever.low)} to {amount(ever.high)} of its past"
        return None

    def _unusual(self, horizon: slice) -> str | None:
        day, values = horizon.start // self.per_day, self.values[horizon]
        if (usual := Usual.before(day, self.lows, self.highs)) is None:
            return None
        width = UNSEASONAL if weather_kind(self.name) == TEMPERATURE else 3
        if weather_kind(self.name) and np.nanmax(usual.beyond(values)) > width:
            return f"far outside the {amount(usual.low)} to {amount(usual.high)} of its season"
        swings = (self.highs - self.lows)[max(0, day - YEAR) : day]
        whole = self.per_day > 1 and np.isfinite(values).sum() >= 0.9 * self.per_day
        still = whole and np.nanmax(values) - np.nanmin(values) < 0.1 * np.sort(swings)[1]
        if still and not self._rounded(float(np.nanmax(values)), day):
            return "and has hardly ever moved so little in a day"
        return None

    def _rounded(self, value: float, day: int) -> bool:
        """Whether a forecast in whole degrees may stand at `value`, in a spell of even weather."""
        last = self.values[(day - 3) * self.per_day : day * self.per_day]
        even = ((self.highs - self.lows)[max(0, day - RECENT) : day] <= EVEN).sum() >= 2
        degrees = weather_kind(self.name) == TEMPERATURE and value.is_integer()
        return bool(degrees and even and np.fmin.reduce(last) < value < np.fmax.reduce(last))

    def _copied(self, horizon: slice) -> bool:
        recent = self.values[max(0, horizon.start - RECENT * self.per_day) : horizon.stop]
        copied = copies_of(recent, self.per_day) >= max(6, self.per_day // 2)
        return bool(copied[-len(self.values[horizon]) :].any() and copied.mean() < 0.5)
