"""The cleaning stage. Cleaning a series cut at any time gives the same values up to that time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.cleaning.faults import LEAP, SPIKE, SWAPPED, find_faults
from lagwise.cleaning.gaps import fill_gaps, gap_age, replace_outliers, replace_special_days
from lagwise.cleaning.level_shift import LevelShift, belied, confirmed_level_shifts
from lagwise.cleaning.levels import find_level_shifts
from lagwise.cleaning.special_days import Days
from lagwise.cleaning.weather_faults import WRONG, swapped, turn_of_weather, wrong_weather
from lagwise.clock.grid import Span, WallGrid, seasons
from lagwise.clock.schedule import Schedule, horizon_steps
from lagwise.config.project import Config
from lagwise.errors import InputError
from lagwise.series import LOAD, TEMPERATURE, LoadSeries, weather_kind


class ChangeLog:
    """Collects changes made by position, and lists them by real time if anyone asks."""

    def __init__(self, series: LoadSeries, grid: WallGrid) -> None:
        self.series, self.grid = series, grid
        self._parts: list[Callable[[], pd.DataFrame]] = []

    def gaps(
        self, column: str, values: Floats, filled: Floats, known: Bools, faults: pd.Series
    ) -> None:
        self._parts.append(partial(self._gaps, column, values, filled, known, faults))

    def add(self, column: str, where: Bools, values: Floats, reason: str) -> None:
        self._parts.append(partial(self._changed, column, where, values, reason))

    @cached_property
    def table(self) -> pd.DataFrame:
        parts = [part() for part in self._parts]
        return pd.concat(parts).sort_values("time", kind="stable", ignore_index=True)

    def _gaps(
        self, column: str, values: Floats, filled: Floats, known: Bools, faults: pd.Series
    ) -> pd.DataFrame:
        raw = self.series.frame[column].reindex(self.grid.instants)
        reason = faults.reindex(raw.index)
        position = self.grid.positions
        gap = np.isnan(values)[position] & raw.isna() & raw.ffill().notna()
        reason = reason.mask(gap, np.where(known[position], "short gap", "long gap"))
        return self._rows(column, reason.notna().to_numpy(), filled, reason.to_numpy())

    def _changed(self, column: str, where: Bools, values: Floats, reason: str) -> pd.DataFrame:
        position = self.grid.positions
        return self._rows(column, where[position], values, np.full(len(position), reason))

    def _rows(self, column: str, where: Bools, values: Floats, reasons: np.ndarray) -> pd.DataFrame:
        last = self.series.frame[column].last_valid_index()
        where = where & (self.grid.instants <= (self.grid.instants[0] if last is None else last))
        times = self.grid.instants[where]
        part = {
            "time": times,
            "column": self.series.label(column),
            "raw": self.series.frame[column].reindex(times).to_numpy(),
            "cleaned": values[self.grid.positions[where]],
            "reason": reasons[where],
        }
        return pd.DataFrame(part).astype({"column": "str", "reason": "str"})


@dataclass(frozen=True, eq=False)
class Cleaned:
    series: LoadSeries
    """As read: the raw values."""
    aligned: AlignedSeries
    faults: pd.Series
    """Why each reading is not learned from, by its time."""
    log: ChangeLog
    config: Config
    first_negative: int
    """The position of the first sound reading below zero; past the grid if there is none."""
    level_shifts: Sequence[LevelShift] = ()
    leaps: Sequence[slice] = ()
    """The stretches of up to a day that began like a shift."""
    belied: Sequence[tuple[LevelShift, LevelShift]] = ()
    """The confirmed factors that are not among the shifts, each with what the load did instead."""
    followed: int = 0
    """How many of the shifts the load before them has been moved by."""

    @property
    def changes(self) -> pd.DataFrame:
        """Every change: `time`, `column`, `raw`, `cleaned` (empty if dropped) and `reason`."""
        return self.log.table

    def levelled(self, cutoff: int) -> "Cleaned":
        """With all earlier load moved to the level of the last shift that `cutoff` knows of."""
        count = sum(shift.noticed <= cutoff for shift in self.level_shifts)
        if count <= self.followed:
            return self
        grid = self.aligned.grid
        series = _moved(self.series, grid, self.level_shifts[self.followed : count])
        explained = [(shift.onset - 2, shift.noticed) for shift in self.level_shifts[:count]]
        leaps = [one for one in self.leaps if not any(a <= one.start <= b for a, b in explained)]
        faults = find_faults(series) if self.config.clean.faults else self.faults
        swaps = self.faults[self.faults == SWAPPED]
        faults = _with_leaps(swaps.combine_first(faults), leaps, series, grid)
        moved = _clean(series, self.config, grid, self.aligned.days, faults)
        aligned = replace(
            moved.aligned, shift_onsets=tuple(shift.onset for shift in self.level_shifts[:count])
        )
        return replace(self, series=series, aligned=aligned, faults=faults, followed=count)

    @cached_property
    def due(self) -> pd.Series:
        """When each interval was last forecast."""
        return Schedule(self.config.forecast, self.aligned.grid).issue_times()

    def series_at(self, issued: pd.Timestamp) -> LoadSeries:
        """At `issued`, with each versioned covariate as it stood when its time was forecast."""
        due = None if self.series.vintages is None else self.due
        return self.series.with_covariates_at(issued, due)

    def at(self, issued: pd.Timestamp) -> AlignedSeries:
        """`aligned`, with the covariates of `series_at`."""
        if self.series.vintages is None:
            return self.aligned
        series, grid = self.series_at(issued), self.aligned.grid
        values, known = _fill_covariates(series, self.config, grid, self.faults)
        return replace(self.aligned, covariates=values, covariate_known=known)


def clean(series: LoadSeries, config: Config, *, until: pd.Timestamp | None = None) -> Cleaned:
    """Clean `series`, on a grid with room for a forecast after its last load, or after `until`."""
    load = series.frame[LOAD]
    if load.isna().all():
        raise InputError(f"{series.name}: the column {series.label(LOAD)!r} holds no load.")
    grid = _grid(series, config, until)
    days, faults = Days.around(grid.times, config.calendar, series.name), find_faults(series)
    level_shifts = confirmed_level_shifts(
        config.clean.factors_of(series.name), grid.spread(load), grid
    )
    if not config.clean.faults:
        return replace(
            _clean(series, config, grid, days, faults.iloc[:0]), level_shifts=level_shifts
        )
    swaps, leaps, wrong = _swaps(series, grid), list[slice](), list[tuple[LevelShift, LevelShift]]()
    faults = swaps.combine_first(faults) if len(swaps) else faults
    if series.step.minutes <= 1440:
        readings = grid.spread(load.drop(faults.index[faults != SPIKE]))
        special = (days.holiday | days.feast | days.turn_of_year | days.turning)[days.of_position]
        given, restless = level_shifts, _restless(series, grid)
        level_shifts, leaps = find_level_shifts(readings, special, grid.per_day, given, restless)
        if wrong := belied(level_shifts, grid.per_day):
            # A factor that turns out wrong leaves no trace, not even on its first day.
            given = [shift for shift in given if shift not in dict(wrong)]
            level_shifts, leaps = find_level_shifts(
                readings, special, grid.per_day, given, restless
            )
    moved = series
    for shift in level_shifts:
        # From here on, readings are judged against a past that is at their own level.
        moved, since = _moved(moved, grid, [shift]), grid.instant_of(shift.noticed)
        later = swaps.combine_first(find_faults(moved))
        faults = pd.concat([faults[faults.index < since], later[later.index >= since]])
    faults = _with_leaps(faults, leaps, series, grid)
    cleaned = _clean(series, config, grid, days, faults)
    return replace(cleaned, level_shifts=level_shifts, leaps=leaps, belied=wrong)


def _restless(series: LoadSeries, grid: WallGrid) -> Bools:
    """When the weather turns, and after the clocks change, as timers then switch an hour off."""
    covariates = {name: grid.spread(series.frame[name]) for name in series.covariates}
    changed = np.bincount(grid.positions, minlength=len(grid)) != 1
    after_change = gap_age(~changed) <= 2 * grid.per_day
    return turn_of_weather(covariates, len(grid), grid.per_day) | after_change


def _swaps(series: LoadSeries, grid: WallGrid) -> pd.Series:
    """The readings that have changed places with a weather column's."""
    load, where = grid.spread(series.frame[LOAD]), np.zeros(len(grid), dtype=bool)
    for name in filter(weather_kind, series.covariates):
        values = grid.spread(series.frame[name])
        where |= swapped(load, values, wrong_weather(name, values, grid.per_day), grid.per_day)
    return _named(where, SWAPPED, series, grid)


def _with_leaps(
    faults: pd.Series, leaps: Sequence[slice], series: LoadSeries, grid: WallGrid
) -> pd.Series:
    where = np.zeros(len(grid), dtype=bool)
    for leap in leaps:
        where[leap] = True
    return faults.combine_first(_named(where, LEAP, series, grid)) if leaps else faults


def _named(where: Bools, reason: str, series: LoadSeries, grid: WallGrid) -> pd.Series:
    times = series.frame[LOAD].reindex(grid.instants[where[grid.positions]]).dropna().index
    return pd.Series(reason, index=times, name="reason", dtype="str")


def _moved(series: LoadSeries, grid: WallGrid, level_shifts: Sequence[LevelShift]) -> LoadSeries:
    load = series.frame[LOAD]
    for shift in level_shifts:
        load = load.where(load.index >= grid.instant_of(shift.onset), shift.applied(load))
    return replace(series, frame=series.frame.assign(**{LOAD: load}))


def _clean(
    series: LoadSeries, config: Config, grid: WallGrid, days: Days, faults: pd.Series
) -> Cleaned:
    load = series.frame[LOAD]
    log = ChangeLog(series, grid)

    measured = grid.spread(load.drop(faults.index))
    filled = fill_gaps(measured, seasons(series.step))
    known = _known(measured, config, grid)
    log.gaps(LOAD, measured, filled, known, faults)

    covariates, covariate_known = _fill_covariates(series, config, grid, faults)
    for name, values in covariates.items():
        given = grid.spread(series.frame[name])
        log.gaps(name, given, values, covariate_known[name], faults[:0])
        log.add(name, ~np.isnan(given) & (given != values), values, WRONG)

    cleaned, trainable = filled, ~np.isnan(measured)
    if series.step.minutes <= 1440:
        cleaned, dropped = _treat_special_days(filled, days, config, log)
        trainable &= ~dropped
        if config.clean.band:
            before, weather = cleaned, covariates.get(TEMPERATURE)
            cleaned = replace_outliers(before, weather, grid.per_day, config.clean.band)
            log.add(LOAD, cleaned != before, cleaned, "outside the band")

    aligned = AlignedSeries(
        grid, days, measured, filled, cleaned, known, trainable, covariates, covariate_known
    )
    negative = int(np.argmax(np.r_[measured < 0, True]))
    return Cleaned(series, aligned, faults, log, config, negative)


def _fill_covariates(
    series: LoadSeries, config: Config, grid: WallGrid, faults: pd.Series
) -> tuple[dict[str, Floats], dict[str, Bools]]:
    spread = {name: grid.spread(series.frame[name]) for name in series.covariates}
    swaps = grid.positions[grid.instants.get_indexer(faults.index[faults == SWAPPED])]
    for name in filter(weather_kind, spread) if config.clean.faults else ():
        spread[name][wrong_weather(name, spread[name], grid.per_day)] = spread[name][swaps] = np.nan
    return (
        {name: fill_gaps(values, seasons(series.step)[:1]) for name, values in spread.items()},
        {name: _known(values, config, grid) for name, values in spread.items()},
    )


def _steps(span: Span, step: Span) -> float:
    return span.count if span.unit == "step" else span.minutes / step.minutes


def _grid(series: LoadSeries, config: Config, until: pd.Timestamp | None) -> WallGrid:
    load = series.frame[LOAD]
    last = load.last_valid_index() if until is None else max(load.last_valid_index(), until)
    delay = _steps(Span.parse(config.forecast.delay), series.step)
    steps = horizon_steps(config.forecast, series.step) + delay + 3
    room = pd.Timedelta(minutes=round(1.02 * steps * series.step.minutes), days=2)
    return WallGrid.covering(load.first_valid_index(), last + room, series.step, series.timezone)


def _known(values: Floats, config: Config, grid: WallGrid) -> Bools:
    """Present, in the skipped hour, or within the first `clean.max_gap` of a gap."""
    missing, short = np.isnan(values), int(_steps(Span.parse(config.clean.max_gap), grid.step))
    started = np.maximum.accumulate(~missing)
    return np.asarray(started & (gap_age(missing & (grid.first_interval >= 0)) <= short))


def _treat_special_days(
    load: Floats, days: Days, config: Config, log: ChangeLog
) -> tuple[Floats, Bools]:
    treatments = {
        "holiday": (days.holiday[days.of_position], config.clean.holidays),
        "bridging day": (days.bridging[days.of_position], config.clean.bridging),
    }
    chosen = {how: np.zeros(len(load), dtype=bool) for how in ("feature", "replace", "drop")}
    for where, how in treatments.values():
        chosen[how] |= where
    cleaned = replace_special_days(load, chosen["replace"], log.grid.per_day)
    for kind, (where, how) in treatments.items():
        if how == "replace":
            log.add(LOAD, where & (cleaned != load), cleaned, f"{kind} replaced")
        elif how == "drop":
            log.add(LOAD, where, np.full(len(load), np.nan), f"{kind} dropped")
    return cleaned, chosen["drop"]
