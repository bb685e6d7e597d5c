"""Doubts about the covariates over a forecast's horizon."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats
from lagwise.cleaning.clean import Cleaned
from lagwise.cleaning.faults import copies_of
from lagwise.cleaning.weather_faults import ENOUGH, RECENT, YEAR, Usual, wrong_weather
from lagwise.clock.schedule import Origins, Schedule
from lagwise.errors import amount
from lagwise.forecasting import marks
from lagwise.forecasting.marks import Doubt
from lagwise.series import KNOWN, TEMPERATURE, weather_kind

UNSEASONAL = 0.45
"""Widths of the season's range that a temperature may lie outside it. Real cold snaps do less."""
EVEN = 5
"""Degrees that a day may swing by for a rounded forecast to show no swing at all."""
OLDER = pd.Timedelta(hours=20)
"""A version that is so much older than usual has missed its daily renewal."""


@dataclass(eq=False)
class CovariateChecks:
    cleaned: Cleaned
    schedule: Schedule
    origins: Origins
    used: Collection[str]
    """The columns that the model has inputs from."""

    def doubts(self, number: int) -> Iterator[Doubt]:
        start = int(self.origins.start[number])
        horizon = slice(start, start + self.schedule.horizon)
        for column in self._columns:
            yield from column.doubts(horizon, used=column.name in self.used)
            if self._stood_in_for(column, horizon):
                text = f"{column.label!r} is missing over the horizon. Other stations stood in."
                yield Doubt(marks.MISSING_STATION, text)
            if column.name in self.used and column.lacks_day_before(start):
                yield Doubt(
                    marks.OLD_WEATHER,
                    f"{column.label!r} is wrong or missing on the day before the horizon, which "
                    "the load still feels. An earlier day's stood in. Correct the file.",
                )
        if (hours := self._overdue[number]) > OLDER:
            yield Doubt(
                marks.OLD_WEATHER,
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
        names = [n for n in series.covariates if n in self.used or n.startswith(KNOWN)]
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
        used = [] if vintages is None else vintages.columns.intersection(list(self.used))
        if vintages is None or not len(used):
            return pd.to_timedelta(np.zeros(len(self.origins)))
        first = int(self.origins.start[0])
        earlier = schedule.between(max(0, first - RECENT * schedule.stride), first)
        origins, grid = Origins.joined([earlier, self.origins]), schedule.grid
        times = grid.instants[np.searchsorted(np.maximum.accumulate(grid.positions), origins.start)]
        rows = vintages[vintages["time"].isin(times)].dropna(subset=list(used), how="all")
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
        days = self.values.reshape(-1, per_day)
        self.lows, self.highs = np.fmin.reduce(days, axis=1), np.fmax.reduce(days, axis=1)

    def doubts(self, horizon: slice, *, used: bool) -> Iterator[Doubt]:
        day, values = horizon.start // self.per_day, self.given[horizon]
        if np.isnan(values).all():
            return
        low, high = np.nanmin(values), np.nanmax(values)
        told = f"{self.label!r} is {amount(low)}{f' to {amount(high)}' if high > low else ''}"
        if self.wrong[horizon].any():
            yield Doubt(
                marks.WRONG_WEATHER,
                f"{told} over the horizon, which no weather after the last days' can be. Check "
                "its unit and its source.",
            )
        elif cause := self._unlike_ever(values, day, used) or (used and self._unusual(horizon)):
            yield Doubt(marks.UNUSUAL_INPUT, f"{told} over the horizon, {cause}.")
        elif used and weather_kind(self.name) == TEMPERATURE and self._copied(horizon):
            text = f"{self.label!r} repeats an earlier day exactly. Check its source."
            yield Doubt(marks.OLD_WEATHER, text)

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
        ever = Usual(np.nanmin(self.lows[:stop]), np.nanmax(self.highs[:stop]))
        if ever.low == ever.high and np.nanmax(np.abs(values - ever.low)) > 0:
            return f"but was always {amount(ever.low)} in training, so its effect is unknown"
        seasonal = weather_kind(self.name) and stop < YEAR
        if used and not seasonal and ever.low < ever.high and np.nanmax(ever.beyond(values)) > 1:
            return f"far outside the {amount(ever.low)} to {amount(ever.high)} of its past"
        return None

    def _unusual(self, horizon: slice) -> str | None:
        day, values = horizon.start // self.per_day, self.values[horizon]
        usual = Usual.before(day, self.lows, self.highs)
        if usual is None:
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
        low, high = (
            np.fmin.reduce(self.lows[day - 3 : day]),
            np.fmax.reduce(self.highs[day - 3 : day]),
        )
        even = ((self.highs - self.lows)[max(0, day - RECENT) : day] <= EVEN).sum() >= 2
        degrees = weather_kind(self.name) == TEMPERATURE and value.is_integer()
        return bool(degrees and even and low < value < high)

    def _copied(self, horizon: slice) -> bool:
        recent = self.values[max(0, horizon.start - RECENT * self.per_day) : horizon.stop]
        copied = copies_of(recent, self.per_day) >= max(6, self.per_day // 2)
        return bool(copied[-len(self.values[horizon]) :].any() and copied.mean() < 0.5)
