"""The cleaning stage. `Cleaned.as_of` gives what cleaning the series cut at that time would."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats, Ints
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.cleaning.anomaly import NEVER, OFF, SWAPPED, Anomaly, Verdict, understood
from lagwise.cleaning.gaps import fill_gaps, gap_age, replace_outliers, replace_special_days
from lagwise.cleaning.level_shift import LevelShift
from lagwise.cleaning.special_days import Days
from lagwise.cleaning.weather_faults import WRONG, swapped, turn_of_weather, wrong_weather
from lagwise.cleaning.weighing import confirmed_factors, find_anomalies
from lagwise.clock.grid import WallGrid, minutes_of, seasons
from lagwise.clock.schedule import Schedule, horizon_steps
from lagwise.config.project import Config
from lagwise.errors import InputError
from lagwise.series import LOAD, TEMPERATURE, LoadSeries, weather_kind


@dataclass(frozen=True, eq=False)
class Cleaned:
    series: LoadSeries
    """As read: the raw values."""
    aligned: AlignedSeries
    """In hindsight, and at the levels at which it was measured; but see `as_of`."""
    readings: Floats
    """The raw load, by position."""
    config: Config
    first_negative: int
    """The position of the first sound reading below zero; past the grid if there is none."""
    swaps: Bools
    """Where the load has changed places with a weather column."""
    anomalies: Sequence[Anomaly]
    verdicts: Mapping[Anomaly, Verdict] = field(default_factory=dict)
    """Those that `aligned` goes by in place of hindsight's."""

    @cached_property
    def changes(self) -> pd.DataFrame:
        """Every change: `time`, `column`, `raw`, `cleaned` (empty if dropped) and `reason`."""
        times, at, parts = self.aligned.grid.instants, self.aligned.grid.positions, []
        for column, values, reasons in self._changed():
            raw = self.series.frame[column].dropna()
            part = {"time": times, "column": self.series.label(column)}
            part |= {"raw": raw.reindex(times).array, "cleaned": values[at], "reason": reasons[at]}
            inside = (times >= raw.index.min()) & (times <= raw.index.max())
            parts.append(pd.DataFrame(part)[inside & (reasons[at] != "")])
        table = pd.concat(parts).astype({"column": "str", "raw": float, "reason": "str"})
        return table.sort_values("time", kind="stable", ignore_index=True)

    def _changed(self) -> Iterator[tuple[str, Floats, np.ndarray]]:
        """Step by step: the column, its new values, and why each was changed, if it was."""
        aligned, size = self.aligned, self.aligned.size
        yield LOAD, aligned.filled_load, _gaps(_per(self.readings, size), aligned.known)
        yield LOAD, aligned.filled_load, self._reasons()
        for name, values in aligned.covariates.items():
            given = aligned.grid.spread(self.series.frame[name])
            yield name, values, _gaps(given, aligned.covariate_known[name])
            yield name, values, np.where(~np.isnan(given) & (given != values), WRONG, "")
        replaced = _replaced(aligned.filled, aligned.days, aligned.grid, self.config)
        for kind, where in _treated("replace", aligned.days, aligned.grid, self.config).items():
            changed = where & (replaced != aligned.filled)
            yield LOAD, replaced * size, np.where(changed, f"{kind} replaced", "")
        for kind, where in _treated("drop", aligned.days, aligned.grid, self.config).items():
            yield LOAD, np.nan * size, np.where(where, f"{kind} dropped", "")
        yield LOAD, aligned.load * size, np.where(aligned.load != replaced, "outside the band", "")

    def _reasons(self) -> np.ndarray:
        reasons = np.where(self.swaps, SWAPPED, "").astype(object)
        for one in self.anomalies:
            reasons[one.onset : one.last_verdict.stop] = OFF if one.switched_off else one.reason
        return np.where(np.isnan(self.readings), "", reasons)

    @cached_property
    def faults(self) -> pd.Series:
        """Why each reading is not learned from, by its time."""
        grid = self.aligned.grid
        named = pd.Series(self._reasons()[grid.positions], grid.instants, "str", name="reason")
        return named[(named != "") & self.series.frame[LOAD].reindex(grid.instants).notna()]

    def as_of(self, cutoff: int) -> "Cleaned":
        """As it was understood at `cutoff`: with all earlier load at the level of that time."""
        if (verdicts := self._verdicts(cutoff)) == self.verdicts:
            return self
        old, taken = self.aligned, [(a, verdicts.get(a, a.last_verdict)) for a in self.anomalies]
        measured = understood(np.where(self.swaps, np.nan, _per(self.readings, old.size)), taken)
        weather = old.covariates, old.covariate_known
        aligned = _aligned(old.grid, old.days, old.size, measured, *weather, self.config)
        onsets = tuple(one.onset for one, verdict in verdicts.items() if verdict.followed)
        return replace(self, aligned=replace(aligned, shift_onsets=onsets), verdicts=verdicts)

    def versions(self, cutoffs: Ints) -> Iterator[tuple["Cleaned", slice]]:
        """`as_of` the ascending `cutoffs`, each version with those that it serves."""
        times = [
            (a.onset + 1, a.suspected, a.believed, a.stop + 1, a.dropped) for a in self.anomalies
        ]
        turns = np.unique(np.r_[0, np.searchsorted(cutoffs, np.ravel(times))]).tolist()
        verdicts = {at: self._verdicts(int(cutoffs[at])) for at in turns if at < len(cutoffs)}
        firsts = [next(same) for _, same in groupby(verdicts, verdicts.get)]
        for first, stop in pairwise([*firsts, len(cutoffs)]):
            yield self.as_of(cutoffs[first]), slice(first, stop)

    def _verdicts(self, cutoff: int) -> dict[Anomaly, Verdict]:
        then = ((one, one.verdict(cutoff)) for one in self.anomalies)
        return {
            one: verdict
            for one, verdict in then
            if verdict.followed or min(verdict.stop, cutoff) != min(one.last_verdict.stop, cutoff)
        }

    def shifts(self, since: int, until: int) -> Iterator[tuple[int, LevelShift]]:
        """What takes the load from its level at one cutoff to that at another, with the onsets."""
        for one in self.anomalies:
            if (now := one.verdict(until).followed) != one.verdict(since).followed:
                yield one.onset, one.shift if now else one.shift.undone()

    def moved(self, since: int, until: int) -> LevelShift:
        """`shifts`, as one."""
        factor, offset = 1.0, 0.0
        for _, shift in self.shifts(since, until):
            factor, offset = factor * shift.factor, offset * shift.factor + shift.offset
        return LevelShift(factor, offset)

    def scale(self, issued: pd.Timestamp, cutoff: int, targets: Ints) -> Floats:
        """What turns a forecast into load: the size, and any factor yet to come.

        Past sizes are the newest, as the load is, so that a correction makes no step. From the
        last of them on, the size changes as was known at `issued`.
        """
        size, column, last = self.aligned.size, self.config.data.per_column, max(cutoff - 1, 0)
        if column and self.series.vintages is not None and column in self.series.vintages:
            then = _held(self.series.with_covariates_at(issued).frame[column], self.aligned.grid)
            then = np.where(np.isnan(then), size, then)  # The versions may begin later.
            size = then * (size[last] / then[last] if size[last] and then[last] else 1)
        scale = size[targets]
        for one in self.anomalies:
            if one.confirmed and cutoff < one.believed < NEVER:
                scale = np.where(targets < one.onset, scale, scale * one.shift.factor)
        return scale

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
        values, known = _fill_covariates(series, self.config, grid, self.swaps)
        return replace(self.aligned, covariates=values, covariate_known=known)


def clean(series: LoadSeries, config: Config, *, until: pd.Timestamp | None = None) -> Cleaned:
    """Clean `series`, on a grid with room for a forecast after its last load, or after `until`."""
    load = series.frame[LOAD]
    if load.isna().all():
        raise InputError(f"{series.name}: the column {series.label(LOAD)!r} holds no load.")
    grid = _grid(series, config, until)
    days = Days.around(grid.times, config.calendar, series.name)
    due = None if series.vintages is None else Schedule(config.forecast, grid).issue_times()
    then = series.with_covariates_at(grid.instants[-1], due)
    readings, size = grid.spread(load), _sizes(series, config, grid)
    sound, swaps = _per(readings, size), np.zeros(len(grid), dtype=bool)
    anomalies = confirmed_factors(config.clean.factors_of(series.name), sound, grid)
    if config.clean.faults:
        swaps, special = _swaps(series, readings, grid), days.unlike_its_weekday[days.of_position]
        weather = {name: grid.spread(then.frame[name]) for name in then.covariates}
        special |= turn_of_weather(weather, len(grid), grid.per_day)
        holiday = (days.holiday | days.feast | days.turn_of_year)[days.of_position]
        sound[swaps] = np.nan
        anomalies = find_anomalies(sound, grid, holiday, special, anomalies)
    measured = understood(sound, ((one, one.last_verdict) for one in anomalies))
    covariates = _fill_covariates(series, config, grid, swaps)
    aligned = _aligned(grid, days, size, measured, *covariates, config)
    negative = int(np.argmax(np.r_[measured < 0, True]))
    return Cleaned(series, aligned, readings, config, negative, swaps, anomalies)


def _sizes(series: LoadSeries, config: Config, grid: WallGrid) -> Floats:
    """The column `data.per`, or else ones. A size holds until the next is given."""
    if (column := config.data.per_column) is None or column not in series.frame:
        return np.ones(len(grid))
    size = _held(series.frame[column], grid)
    if not (size.min() >= 0 and size.any()):
        raise InputError(
            f"{series.name}: data.per needs sizes in {series.label(column)!r}, and none below zero."
        )
    return size


def _held(values: pd.Series, grid: WallGrid) -> Floats:
    return np.asarray(pd.Series(grid.spread(values)).ffill().bfill())


def _per(readings: Floats, size: Floats) -> Floats:
    return readings / np.where(size > 0, size, np.nan)


def _swaps(series: LoadSeries, load: Floats, grid: WallGrid) -> Bools:
    where = np.zeros(len(grid), dtype=bool)
    for name in filter(weather_kind, series.covariates):
        values = grid.spread(series.frame[name])
        where |= swapped(load, values, wrong_weather(name, values, grid.per_day), grid.per_day)
    return where


def _gaps(given: Floats, known: Bools) -> np.ndarray:
    return np.where(np.isnan(given), np.where(known, "short gap", "long gap"), "")


def _aligned(
    grid: WallGrid,
    days: Days,
    size: Floats,
    measured: Floats,
    covariates: Mapping[str, Floats],
    covariate_known: Mapping[str, Bools],
    config: Config,
) -> AlignedSeries:
    filled = fill_gaps(measured, seasons(grid.step))
    load = _replaced(filled, days, grid, config)
    if config.clean.band and not grid.step.above_daily:
        load = replace_outliers(load, covariates.get(TEMPERATURE), grid.per_day, config.clean.band)
    dropped = np.any([*_treated("drop", days, grid, config).values()], axis=0)
    own = measured, filled, load, _known(measured, config, grid), ~np.isnan(measured) & ~dropped
    return AlignedSeries(grid, days, size, *own, covariates, covariate_known)


def _fill_covariates(
    series: LoadSeries, config: Config, grid: WallGrid, swaps: Bools
) -> tuple[dict[str, Floats], dict[str, Bools]]:
    names = (name for name in series.covariates if name != config.data.per_column)
    spread = {name: grid.spread(series.frame[name]) for name in names}
    for name in filter(weather_kind, spread) if config.clean.faults else ():
        spread[name][wrong_weather(name, spread[name], grid.per_day) | swaps] = np.nan
    return (
        {name: fill_gaps(values, seasons(series.step)[:1]) for name, values in spread.items()},
        {name: _known(values, config, grid) for name, values in spread.items()},
    )


def _grid(series: LoadSeries, config: Config, until: pd.Timestamp | None) -> WallGrid:
    load = series.frame[LOAD]
    last = load.last_valid_index() if until is None else max(load.last_valid_index(), until)
    minutes = (horizon_steps(config.forecast, series.step) + 3) * series.step.minutes
    minutes += minutes_of(config.forecast.delay, series.step)
    room = pd.Timedelta(minutes=round(1.02 * minutes), days=2)
    return WallGrid.covering(load.first_valid_index(), last + room, series.step, series.timezone)


def _known(values: Floats, config: Config, grid: WallGrid) -> Bools:
    """Present, in the skipped hour, or within the first `clean.max_gap` of a gap."""
    missing = np.isnan(values)
    short = minutes_of(config.clean.max_gap, grid.step) // round(grid.step.minutes)
    started = np.maximum.accumulate(~missing)
    return np.asarray(started & (gap_age(missing & (grid.first_interval >= 0)) <= short))


def _treated(how: str, days: Days, grid: WallGrid, config: Config) -> dict[str, Bools]:
    """For each kind of special day, where the recipe treats it in this way."""
    daily, at = not grid.step.above_daily, days.of_position
    return {
        "holiday": days.holiday[at] & (daily and config.clean.holidays == how),
        "bridging day": days.bridging[at] & (daily and config.clean.bridging == how),
    }


def _replaced(load: Floats, days: Days, grid: WallGrid, config: Config) -> Floats:
    holiday, bridging = _treated("replace", days, grid, config).values()
    return replace_special_days(load, holiday | bridging, grid.per_day)
