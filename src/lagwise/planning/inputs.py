"""What a plan is made from: load and weather on one grid, from the oldest weather to its end."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lagwise.arrays import Bools, Floats, Ints
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.cleaning.anomaly import NEVER, Verdict, understood
from lagwise.cleaning.clean import Cleaned, clean
from lagwise.cleaning.gaps import fill_gaps, gap_age
from lagwise.cleaning.special_days import Days
from lagwise.cleaning.weather_faults import wrong_weather
from lagwise.clock.grid import Span, WallGrid, from_wall, seasons, shift, to_wall
from lagwise.config.forecast import ForecastConfig
from lagwise.config.project import Config
from lagwise.errors import InputError, ShortHistoryError, some
from lagwise.series import KNOWN, LOAD, TEMPERATURE, LoadSeries, weather_kind

YEAR = 365.25
LEAST_DAYS = 330
"""Of the year's days, with readings. Two winters are no stand-in for a summer."""
TEST_MONTHS = 24


class PlanInputs:
    """A row is a local day, and a slot a time of that day. Monthly load has a row a month."""

    def __init__(
        self, cleaned: Cleaned, config: Config, grid: WallGrid, start: pd.Timestamp
    ) -> None:
        self.series, self.config, self.start = cleaned.series, config, start
        """`start` is the first interval to plan, on the local clock."""
        self.aligned, self.shifts = _widened(cleaned, grid)
        """The load has NaN where there is none to learn from. At the `shifts` it seems to have
        changed its level, and the model measures by how much."""
        self.notes = list(self.aligned.days.notes)
        self.dates = dates = grid.times[:: grid.per_day]
        self.day: Ints = np.asarray((dates - dates[0]).days)
        """Each row's days since the first."""
        self.load: Floats = self.by_row(self.aligned.load)
        self.loaded: Bools = np.asarray(np.isfinite(self.load).any(axis=1))
        """The rows with any load."""
        self.first = int(self.loaded.argmax())
        self.origin = int(dates.searchsorted(start.tz_localize(None), side="right")) - 1
        """The first row to plan."""
        self.edges: Ints = np.flatnonzero(np.diff(dates.month)) + 1
        """The first row of each month but the first."""
        past = self.edges[self.edges < self.origin]
        self.origins: Ints = past[[self.days_seen(self.loaded[:row]) >= LEAST_DAYS for row in past]]
        """The past months' first rows that have load in every season before them."""

    @cached_property
    def test(self) -> slice:
        """The rows of the backtest: by default the later half of `origins`, up to two years."""
        given, origins = self.config.backtest, self.origins
        stop = self.origin
        if given.test_end:
            stop = min(stop, int(self.dates.searchsorted(pd.Timestamp(given.test_end), "right")))
        origins = origins[origins < stop]
        tested = origins[len(origins) // 2 :][-TEST_MONTHS:]
        if given.test_start:
            tested = origins[self.dates[origins] >= pd.Timestamp(given.test_start)]
        if (given.test_start or given.test_end) and not len(tested):
            raise InputError(
                f"{self.series.name}: no month of the test period has load, and a year of load "
                "before it. Change --test-start or --test-end."
            )
        return slice(int(tested[0]) if len(tested) else stop, stop)

    def shows_trend(self, origin: int) -> bool:
        """In under two years, a trend cannot be told from the seasons."""
        return bool(self.day[origin] - self.day[self.first] > 1.9 * YEAR)

    def days_seen(self, rows: np.ndarray) -> int:
        """How many of the year's days the flagged rows cover."""
        dates = self.dates[: len(rows)][rows]
        by_month = self.series.step.unit == "month"
        return int(30 * dates.month.nunique() if by_month else dates.day_of_year.nunique())

    def by_row(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(self.dates), -1)

    def throughout(self, flags: ArrayLike) -> Bools:
        """The rows in which every slot is flagged."""
        return np.asarray(self.by_row(np.asarray(flags)).all(axis=1))

    def by_time(self, rows: slice, values: Floats) -> pd.DataFrame:
        """`values` by path, row and slot as load: a row for each real interval, a column a path."""
        grid = self.aligned.grid
        first = rows.start * grid.per_day
        own = (grid.positions >= first) & (grid.positions < rows.stop * grid.per_day)
        at, times = grid.positions[own], grid.instants[own].tz_convert(self.series.timezone)
        load = values.reshape(len(values), -1)[:, at - first]
        load *= self.aligned.size[at]
        return pd.DataFrame(load.T, times.rename("time"), copy=False)

    def months(self, first: int, stop: int) -> list[slice]:
        """The rows from `first` to before `stop`, month by month."""
        edges = [first, *self.edges[(self.edges > first) & (self.edges < stop)].tolist(), stop]
        return [*map(slice, edges, edges[1:])] if stop > first else []


def prepare(series: LoadSeries, config: Config) -> PlanInputs:
    """Clean `series` for a plan. It raises if there is too little load or weather."""
    step, zone, frame = series.step, series.timezone, series.frame
    if step.above_daily and step != Span(1, "month"):
        raise InputError(f"{series.name}: a plan needs a step of up to 1D, or of 1M, not {step}.")
    last = pd.DatetimeIndex([frame[LOAD].last_valid_index()])
    [start] = following = shift(last, step, zone).tz_convert(zone)
    # A file in UTC ends some hours into a local month, which is then the first to plan.
    day_before = to_wall(following, zone) - pd.Timedelta(days=1)
    after = day_before.to_period("M") + config.plan.months + 1
    end = from_wall(after.to_timestamp(), zone)[0] - pd.Timedelta(seconds=1)

    # Sizes are known ahead. Of the weather, only what has been observed counts.
    sizes = [name for name in series.covariates if name == config.data.per_column]
    weather = frame.loc[: last[0], [*filter(weather_kind, frame)]].dropna(axis=1, how="all")
    own = replace(series, frame=frame[[LOAD, *sizes]].join(weather), vintages=None)
    cleaned = clean(own, config.model_copy(update={"forecast": ForecastConfig()}), until=end)
    oldest = own.frame.drop(columns=sizes).first_valid_index()
    inputs = PlanInputs(cleaned, config, WallGrid.covering(oldest, end, step, zone), start)
    if known := [series.label(c) for c in frame if c.startswith(KNOWN) and c not in sizes]:
        inputs.notes.append(f"Left out {some(known)}: a plan knows only the calendar ahead.")
    for day in config.plan.new_load_of(series.name):
        if day < start.date():
            raise InputError(
                f"{series.name}: the new load from {day} is part of the readings by now, and would "
                f"count twice. Leave it out, or give a day from {start.date()} on."
            )
    _check_amount(inputs)
    return inputs


def _widened(cleaned: Cleaned, grid: WallGrid) -> tuple[AlignedSeries, list[pd.Timestamp]]:
    """The series on `grid`, all in today's unit, and the onsets of its other lasting shifts."""
    short, series, config = cleaned.aligned, cleaned.series, cleaned.config
    lasting = [one for one in cleaned.anomalies if one.verdict(NEVER - 1).followed]
    sure = [one for one in lasting if one.confirmed or one.shift.unit]
    load = understood(short.measured, ((one, Verdict(one.onset, True)) for one in sure))
    at = short.grid.locate(grid.times)
    load = np.where((at >= 0) & short.trainable[at], load[at], np.nan)
    if since := config.backtest.train_start:
        load[grid.times < pd.Timestamp(since)] = np.nan
    weather, known = {}, {}
    for name in short.covariates:
        values = grid.spread(series.frame[name])
        if config.clean.faults:
            values[wrong_weather(name, values, grid.per_day)] = np.nan
        weather[name] = fill_gaps(values, seasons(grid.step)[:1])
        known[name] = gap_age(np.isnan(values)) <= grid.per_day // 8
    days, read = Days.around(grid.times, config.calendar, series.name), np.isfinite(load)
    size = short.size[at.clip(0)]
    aligned = AlignedSeries(grid, days, size, load, load, load, read, read, weather, known)
    return aligned, [short.grid.times[one.onset] for one in lasting if one not in sure]


def _check_amount(inputs: PlanInputs) -> None:
    name, loaded = inputs.series.name, inputs.loaded
    need = f"with readings on at least {LEAST_DAYS} of the year's days, and has them on"
    if inputs.series.step.unit == "month" and (count := loaded.sum()) < 36:
        raise ShortHistoryError(f"{name}: a plan needs 36 monthly values, and has {count}.")
    if (days := inputs.days_seen(loaded)) < LEAST_DAYS:
        raise ShortHistoryError(f"{name}: a plan needs a year of load, {need} {days}.")
    known = inputs.aligned.covariate_known
    if stations := [known[column] for column in known if weather_kind(column) == TEMPERATURE]:
        whole = inputs.throughout(np.array(stations).any(axis=0))
        if (days := inputs.days_seen(loaded & whole)) < LEAST_DAYS:
            raise InputError(
                f"{name}: a plan needs a year of temperature beside the load, {need} {days}. "
                "Give more, or leave out --temperature and fetch it with --location."
            )
    elif inputs.config.plan.warming:
        raise InputError(f"{name}: --warming needs --temperature or --location.")
