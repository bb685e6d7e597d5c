"""The cleaning stage. `Cleaned.as_of` gives what cleaning the series cut at that time would."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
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
from lagwise.clock.grid import Span, WallGrid, seasons
from lagwise.clock.schedule import Schedule, horizon_steps
from lagwise.config.project import Config
from lagwise.errors import InputError
from lagwise.series import LOAD, TEMPERATURE, LoadSeries, weather_kind


class ChangeLog:
    """Collects changes made by position, and lists them by real time if anyone asks."""

    def __init__(self, series: LoadSeries, grid: WallGrid) -> None:
        self.series, self.grid = series, grid
        self._parts: list[tuple[str, Floats, Callable[[], np.ndarray]]] = []

    def add(self, column: str, values: Floats, reasons: Callable[[], np.ndarray]) -> None:
        """The `values` that were put wherever `reasons` has one."""
        self._parts.append((column, values, reasons))

    @cached_property
    def table(self) -> pd.DataFrame:
        parts = [self._rows(column, values, why()) for column, values, why in self._parts]
        return pd.concat(parts).sort_values("time", kind="stable", ignore_index=True)

    def _rows(self, column: str, values: Floats, reasons: np.ndarray) -> pd.DataFrame:
        reasons, read = reasons[self.grid.positions], self.series.frame[column].dropna().index
        inside = (self.grid.instants >= read.min()) & (self.grid.instants <= read.max())
        where = (reasons != "") & inside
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
    """In hindsight, and at the levels at which it was measured; but see `as_of`."""
    log: ChangeLog
    config: Config
    first_negative: int
    """The position of the first sound reading below zero; past the grid if there is none."""
    swaps: Bools
    """Where the load has changed places with a weather column."""
    anomalies: Sequence[Anomaly]
    verdicts: Mapping[Anomaly, Verdict] = field(default_factory=dict)
    """Those that `aligned` goes by in place of hindsight's."""

    @property
    def changes(self) -> pd.DataFrame:
        """Every change: `time`, `column`, `raw`, `cleaned` (empty if dropped) and `reason`."""
        return self.log.table

    @cached_property
    def faults(self) -> pd.Series:
        """Why each reading is not learned from, by its time."""
        grid = self.aligned.grid
        reasons = _reasons(self.swaps, self.anomalies, grid.spread(self.series.frame[LOAD]))
        named = pd.Series(reasons[grid.positions], grid.instants, "str", name="reason")
        return named[(named != "") & self.series.frame[LOAD].reindex(grid.instants).notna()]

    def as_of(self, cutoff: int) -> "Cleaned":
        """As it was understood at `cutoff`: with all earlier load at the level of that time."""
        if (verdicts := self._verdicts(cutoff)) == self.verdicts:
            return self
        own = self.aligned.days, self.swaps, self.anomalies, verdicts
        then = _clean(self.series, self.config, self.aligned.grid, *own)
        return replace(self, aligned=then.aligned, verdicts=verdicts)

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

    def scale(self, cutoff: int, targets: Ints) -> Floats:
        """What turns the model's forecasts into load: the size, and any factor yet to come."""
        scale = self.aligned.size[targets]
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
    readings, swaps = _per_size(series, config, grid)[0], np.zeros(len(grid), dtype=bool)
    anomalies = confirmed_factors(config.clean.factors_of(series.name), readings, grid)
    if config.clean.faults:
        swaps, special = _swaps(series, grid), days.unlike_its_weekday[days.of_position]
        special |= _turned(series, config, grid)
        holiday = (days.holiday | days.feast | days.turn_of_year)[days.of_position]
        readings = np.where(swaps, np.nan, readings)
        anomalies = find_anomalies(readings, grid, holiday, special, anomalies)
    return _clean(series, config, grid, days, swaps, anomalies, {})


def _per_size(series: LoadSeries, config: Config, grid: WallGrid) -> tuple[Floats, Floats]:
    """The load over the column `data.per`, and that. A size holds until the next is given."""
    load, column = grid.spread(series.frame[LOAD]), config.data.per_column
    if column is None or column not in series.frame:
        return load, np.ones(len(grid))
    size = pd.Series(grid.spread(series.frame[column])).ffill().bfill().to_numpy()
    if not (size.min() >= 0 and size.any()):
        raise InputError(
            f"{series.name}: data.per needs sizes in {series.label(column)!r}, and none below zero."
        )
    return load / np.where(size > 0, size, np.nan), size


def _turned(series: LoadSeries, config: Config, grid: WallGrid) -> Bools:
    """When the weather turned, by the versions that its times were forecast with."""
    if series.vintages is not None:
        due = Schedule(config.forecast, grid).issue_times()
        series = series.with_covariates_at(grid.instants[-1], due)
    weather = {name: grid.spread(series.frame[name]) for name in series.covariates}
    return turn_of_weather(weather, len(grid), grid.per_day)


def _swaps(series: LoadSeries, grid: WallGrid) -> Bools:
    load, where = grid.spread(series.frame[LOAD]), np.zeros(len(grid), dtype=bool)
    for name in filter(weather_kind, series.covariates):
        values = grid.spread(series.frame[name])
        where |= swapped(load, values, wrong_weather(name, values, grid.per_day), grid.per_day)
    return where


def _reasons(swaps: Bools, anomalies: Sequence[Anomaly], readings: Floats) -> np.ndarray:
    reasons = _named(swaps, SWAPPED).astype(object)
    for one in anomalies:
        reasons[one.onset : one.last_verdict.stop] = OFF if one.switched_off else one.reason
    return np.where(np.isnan(readings), "", reasons)


def _named(where: Bools, reason: str) -> np.ndarray:
    return np.where(where, reason, "")


def _gaps(given: Floats, known: Bools) -> np.ndarray:
    return np.where(np.isnan(given), np.where(known, "short gap", "long gap"), "")


def _clean(
    series: LoadSeries,
    config: Config,
    grid: WallGrid,
    days: Days,
    swaps: Bools,
    anomalies: Sequence[Anomaly],
    verdicts: Mapping[Anomaly, Verdict],
) -> Cleaned:
    readings, size = _per_size(series, config, grid)
    log, taken = ChangeLog(series, grid), [verdicts.get(a, a.last_verdict) for a in anomalies]
    measured = understood(np.where(swaps, np.nan, readings), zip(anomalies, taken, strict=True))
    filled = fill_gaps(measured, seasons(series.step))
    known = _known(measured, config, grid)
    log.add(LOAD, filled * size, partial(_gaps, readings, known))
    log.add(LOAD, filled * size, partial(_reasons, swaps, anomalies, readings))

    covariates, covariate_known = _fill_covariates(series, config, grid, swaps)
    for name, values in covariates.items():
        given = grid.spread(series.frame[name])
        log.add(name, values, partial(_gaps, given, covariate_known[name]))
        log.add(name, values, partial(_named, ~np.isnan(given) & (given != values), WRONG))

    cleaned, trainable = filled, ~np.isnan(measured)
    if series.step.minutes <= 1440:
        cleaned, dropped = _treat_special_days(filled, size, days, config, log)
        trainable &= ~dropped
        if config.clean.band:
            before, weather = cleaned, covariates.get(TEMPERATURE)
            cleaned = replace_outliers(before, weather, grid.per_day, config.clean.band)
            log.add(LOAD, cleaned * size, partial(_named, cleaned != before, "outside the band"))

    onsets = tuple(one.onset for one, verdict in verdicts.items() if verdict.followed)
    load = measured, filled, cleaned, known, trainable
    aligned = AlignedSeries(grid, days, size, *load, covariates, covariate_known, onsets)
    negative = int(np.argmax(np.r_[measured < 0, True]))
    return Cleaned(series, aligned, log, config, negative, swaps, anomalies)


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
    load: Floats, size: Floats, days: Days, config: Config, log: ChangeLog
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
        if how != "feature":
            values = cleaned * size if how == "replace" else np.full(len(load), np.nan)
            reason = f"{kind} {'replaced' if how == 'replace' else 'dropped'}"
            log.add(LOAD, values, partial(_named, where & (values != load * size), reason))
    return cleaned, chosen["drop"]
