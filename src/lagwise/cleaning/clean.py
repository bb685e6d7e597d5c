"""The cleaning stage. Cleaning a series cut at any time gives the same values up to that time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.cleaning.change_log import ChangeLog
from lagwise.cleaning.faults import SPIKE, find_faults
from lagwise.cleaning.gaps import fill_gaps, gap_age
from lagwise.cleaning.levels import Jump, find_jumps
from lagwise.cleaning.replacement import replace_outliers, replace_special_days
from lagwise.cleaning.special_days import Days
from lagwise.clock.schedule import horizon_steps
from lagwise.clock.span import Span, seasons
from lagwise.clock.wall import WallGrid
from lagwise.config.project import Config
from lagwise.errors import InputError
from lagwise.series import LOAD, TEMPERATURE, LoadSeries


@dataclass(frozen=True, eq=False)
class Cleaned:
    series: LoadSeries
    """As read: the raw values."""
    aligned: AlignedSeries
    faults: pd.Series
    changes: pd.DataFrame
    """Every change: `time`, `column`, `raw`, `cleaned` (empty if dropped) and `reason`."""
    short_gap: int
    config: Config
    jumps: Sequence[Jump] = ()
    followed: int = 0
    """How many of the jumps the load before them has been moved by."""

    def levelled(self, cutoff: int) -> "Cleaned":
        """With all earlier load moved to the level of the last jump that `cutoff` knows of."""
        count = sum(jump.noticed <= cutoff for jump in self.jumps)
        if count <= self.followed:
            return self
        grid = self.aligned.grid
        series = _moved(self.series, grid, self.jumps[self.followed : count])
        moved = _clean(series, self.config, grid, self.aligned.days, find_faults(series))
        aligned = replace(moved.aligned, seams=tuple(jump.onset for jump in self.jumps[:count]))
        return replace(moved, aligned=aligned, jumps=self.jumps, followed=count)

    def at(self, issued: pd.Timestamp, due: pd.Series | None = None) -> AlignedSeries:
        """`aligned`, with each versioned covariate as in `LoadSeries.versions_at`."""
        if self.series.vintages is None:
            return self.aligned
        then = self.series.with_covariates_at(issued, due)
        values, known = _fill_covariates(then, self.aligned.grid, self.short_gap)
        return replace(self.aligned, covariates=values, covariate_known=known)


def clean(series: LoadSeries, config: Config, *, until: pd.Timestamp | None = None) -> Cleaned:
    """Clean `series`, on a grid with room for a forecast after its last load, or after `until`."""
    load = series.frame[LOAD]
    if load.isna().all():
        raise InputError(f"{series.name}: the column {series.label(LOAD)!r} holds no load.")
    grid = _grid(series, config, until)
    days, faults = Days.around(grid.times, config.calendar), find_faults(series)
    if not config.clean.faults:
        return _clean(series, config, grid, days, faults.iloc[:0])
    jumps = []
    if series.step.minutes <= 1440:
        readings = grid.spread(load.drop(faults.index[faults != SPIKE]))
        special = (days.holiday | days.feast | days.turn_of_year)[days.of_position]
        jumps = find_jumps(readings, special, grid.per_day)
    moved = series
    for jump in jumps:
        # From here on, readings are judged against a past that is at their own level.
        moved, since = _moved(moved, grid, [jump]), grid.instant_of(jump.noticed)
        later = find_faults(moved)
        faults = pd.concat([faults[faults.index < since], later[later.index >= since]])
    return replace(_clean(series, config, grid, days, faults), jumps=jumps)


def jump_notes(cleaned: Cleaned, first: int, stop: int) -> list[str]:
    """A sentence for each of the last three jumps that were noticed from `first` to `stop`."""
    times = cleaned.aligned.grid.times
    return [
        f"On {times[jump.onset]:%Y-%m-%d} the load jumped {jump}. The model took that for "
        "lasting, and moved the earlier load to match."
        for jump in cleaned.jumps
        if first <= jump.noticed <= stop
    ][-3:]


def _moved(series: LoadSeries, grid: WallGrid, jumps: Sequence[Jump]) -> LoadSeries:
    load = series.frame[LOAD]
    for jump in jumps:
        load = load.where(load.index >= grid.instant_of(jump.onset), jump.applied(load))
    return replace(series, frame=series.frame.assign(**{LOAD: load}))


def _clean(
    series: LoadSeries, config: Config, grid: WallGrid, days: Days, faults: pd.Series
) -> Cleaned:
    load = series.frame[LOAD]
    short = int(_steps(Span.parse(config.clean.max_gap), series.step))
    log = ChangeLog(series, grid)

    measured = grid.spread(load.drop(faults.index))
    filled = fill_gaps(measured, seasons(series.step))
    known = _known(measured, grid, short)
    log.gaps(LOAD, measured, filled, known, faults)

    covariates, covariate_known = _fill_covariates(series, grid, short)
    for name, values in covariates.items():
        log.gaps(name, grid.spread(series.frame[name]), values, covariate_known[name], faults[:0])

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
    return Cleaned(series, aligned, faults, log.table(), short, config)


def _fill_covariates(
    series: LoadSeries, grid: WallGrid, short: int
) -> tuple[dict[str, Floats], dict[str, Bools]]:
    spread = {name: grid.spread(series.frame[name]) for name in series.covariates}
    return (
        {name: fill_gaps(values, seasons(series.step)[:1]) for name, values in spread.items()},
        {name: _known(values, grid, short) for name, values in spread.items()},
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


def _known(values: Floats, grid: WallGrid, short: int) -> Bools:
    """Present, in the skipped hour, or within the first `short` steps of a gap."""
    missing = np.isnan(values)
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
