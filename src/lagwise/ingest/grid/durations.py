"""Readings that weigh as much as they last: until the next one, or until the end they state."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.clock.grid import shift
from lagwise.clock.span import Span
from lagwise.config.data import DataConfig
from lagwise.errors import InputError, counted
from lagwise.ingest.findings import Findings
from lagwise.ingest.grid.placing import Placer, one_row_each
from lagwise.ingest.grid.resampling import Intervals
from lagwise.ingest.grid.steps import (
    checked_step,
    grid_step,
    longest_hold,
    refuse_misfit,
    seconds_in,
    stretches,
)
from lagwise.ingest.tables.dates import DAY
from lagwise.ingest.time.zones import HOUR, offsets_at, show, to_index, to_seconds
from lagwise.series import LOAD

IsEnergy = Callable[[], bool]
"""Asked only where it matters, as it warns if it has to assume."""


@dataclass(frozen=True, eq=False)
class Samples:
    """`rows` has `time`, the values, and `length` if the file states it."""

    rows: pd.DataFrame
    covariates: list[str]
    step: Span | None
    """The grid that the stamps lie on, if any."""
    placed: bool
    """Whether `time` is the start of a numbered period or a day, and not the stamp itself."""
    stated_ends: bool | None
    config: DataConfig
    placer: Placer

    @classmethod
    def of(
        cls,
        rows: pd.DataFrame,
        covariates: list[str],
        config: DataConfig,
        placer: Placer,
        *,
        total: bool = False,
    ) -> "Samples":
        convention = placer.records.conventions[rows["file"].iloc[0]]
        ends = config.stamp == "end" if config.stamp and not convention.certain else convention.ends
        step = (
            checked_step(config.step, "data.step")
            if config.step
            else _sample_step(rows, total=total)
        )
        placed = bool(convention.period or (step and step.unit != "minute"))
        if placed:
            stamp = config.stamp or ("end" if total and ends is not False else None)
            settled = config.model_copy(update={"step": step and str(step), "stamp": stamp})
            pieces = replace(placer, config=settled).place(rows, LOAD)
            rows, step = pd.concat([piece.rows for piece in pieces]), pieces[0].step
        else:
            rows = placer.moments(rows, LOAD)
            placer.findings.guess("step", step and str(step))
        if step and not placed:
            rows = rows.assign(time=_without_jitter(rows["time"].to_numpy(), step))
        if step is None and config.duplicates == "refuse":
            # A logger may report twice within the second to which stamps are rounded.
            rows = rows[~rows.duplicated(["time", "file"], keep="last")]
        values = [LOAD, *covariates, *rows.columns.intersection(["length"])]
        if rows[LOAD].count() == 0:
            raise InputError(f"{placer.records.files[0]}: no value has a time that exists.")
        rows = one_row_each(rows, ["time"], values, placer)
        return cls(rows, covariates, step, placed, ends, config, placer)

    def cells(self, first: float, last: float | None = None) -> tuple[Intervals, Span]:
        """The intervals to fill, and their step."""
        config, times = self.config, self.rows["time"].to_numpy()
        target = checked_step(config.resample, "data.resample") if config.resample else self.step
        if target is None:
            usual = float(np.median(np.diff(times))) if len(times) > 1 else 0
            offered = "1h" if usual <= HOUR else "1D" if usual <= 3 * DAY else "1M"
            raise InputError(
                f"{self.placer.records.files[0]}: the stamps are uneven, or too close: mostly "
                f"{usual:,g} s apart. A step must divide a day into whole minutes, or be a day, a "
                "week or a month. Choose one, for example "
                f"{self.placer.findings.flag('resample', offered)}."
            )
        if self.step and seconds_in(self.step) > seconds_in(target):
            refuse_misfit(self.step, target)
        first, last = min(first, times[0]), max(last or first, times[-1])
        return Intervals.over(first, last, target, self.placer.zone, config.limits), target

    def hold(self, times: Floats) -> float:
        """The longest silence that is no gap, in seconds."""
        hold = longest_hold(times)
        if self.config.hold:
            hold = Span.parse(self.config.hold)
        if hold.unit == "step":
            step = self.step or checked_step(self.config.resample or "1h", "data.resample")
            hold = Span(hold.count * step.count, step.unit)
        findings = self.placer.findings
        findings.guess("hold", str(hold))
        distances = np.diff(times)
        if (over := distances > seconds_in(hold)).any():
            needed = Span(int(np.ceil(distances.max() / HOUR)) * 60, "minute")
            findings.note(
                f"Silences of more than {hold} are gaps: {over.sum():,} in all, the first from "
                f"{self.local(times[over.argmax()])}. If the logger only had nothing new to say, "
                f"use {findings.flag('hold', needed)}.",
                kind="silences",
            )
        return seconds_in(hold)

    def frame(self, cells: Intervals, load: Floats) -> pd.DataFrame:
        """`load` with the covariates, each as the mean of its readings in the interval."""
        places = cells.place(self.rows["time"].to_numpy())
        frame = self.rows[self.covariates].groupby(places).mean().reindex(range(len(load)))
        return frame.assign(**{LOAD: load})[[LOAD, *self.covariates]].set_axis(cells.index)

    def conclude_stamps(self, *, ends: bool) -> None:
        side = "end" if ends else "start"
        self.placer.findings.guess("stamp", side)
        self.placer.findings.conclude("stamps", f"the {side} of each interval")

    def local(self, time: float) -> str:
        return show(time + offsets_at(np.array([time]), self.placer.zone)[0])


def _sample_step(rows: pd.DataFrame, *, total: bool) -> Span | None:
    stamps = np.unique(rows["wall"].to_numpy() - np.nan_to_num(rows["offset"].to_numpy()))
    step = grid_step(stamps)
    if not total or step is None or step.minutes >= 5:
        return step
    # Whole minutes, most of them skipped, are only the resolution of the stamps.
    return step if len(stamps) >= np.ptp(stamps) / seconds_in(step) / 2 else None


def _without_jitter(times: Floats, step: Span) -> Floats:
    """If most stamps are close to round times, move those that have one to themselves."""
    unit = min(seconds_in(step), 900)
    nearest = np.round(times / unit) * unit
    close = np.abs(nearest - times) <= min(120, seconds_in(step) / 5)
    alone = ~pd.Index(nearest).duplicated(keep=False)
    return np.where(close & alone, nearest, times) if close.mean() > 0.75 else times


def held_values(log: Samples, is_energy: IsEnergy) -> tuple[pd.DataFrame, Span]:
    rows, step = log.rows, log.step
    # A few blanks say that the sensor was out. Many are the rows of other sensors.
    if rows[LOAD].isna().mean() > 0.3:
        rows = rows.dropna(subset=LOAD)
    times, values = rows["time"].to_numpy(), rows[LOAD].to_numpy()
    backwards = bool(log.stated_ends) and not log.placed
    if not log.placed:
        log.conclude_stamps(ends=backwards)
    distances, hold = np.diff(times), log.hold(times)
    if step is None:
        alone = np.full(len(times), np.median(distances) if len(distances) else 0)
    else:
        alone = to_seconds(shift(to_index(times), step, log.placer.zone)) - times
    lengths = np.r_[np.inf, distances] if backwards else np.r_[distances, np.inf]
    lengths = np.where(lengths > np.maximum(hold, alone), alone, lengths)
    start, end = (times - lengths, times) if backwards else (times, times + lengths)
    cells, target = log.cells(start[0], end[-1] - 1)
    if step and target != step and is_energy():
        load = cells.sums(start, end, values * (lengths / alone))
    else:
        load = cells.means(start, end, values)
    frame = log.frame(cells, load)
    for name in log.covariates:
        lasted = cells.means(start, end, rows[name].to_numpy())
        frame[name] = np.where(np.isnan(lasted), frame[name], lasted)
    return frame, target


def has_long_rows(rows: pd.DataFrame, config: DataConfig, placer: Placer) -> bool:
    """Whether some rows state that they last for several steps, or there is no step at all."""
    if "length" not in rows or not rows["length"].min() < rows["length"].max():
        return False
    try:
        log = Samples.of(rows, [], config, replace(placer, findings=Findings()))
    except InputError:
        return False  # The plain reading reports it.
    if log.placed:
        return False
    start, end = _spans(log)
    if (end[:-1] > start[1:] + 60).mean() > 0.05:
        return False
    lengths = (np.minimum(end, np.r_[start[1:], np.inf]) - start)[log.rows[LOAD].notna()]
    if len(stretches(start)) > 1 and (np.diff(lengths) != 0).mean() < 0.01:
        return False  # The step changes.
    return log.step is None or bool((lengths > 1.5 * seconds_in(log.step)).any())


def stated_durations(log: Samples, is_energy: IsEnergy) -> tuple[pd.DataFrame, Span]:
    start, end = _spans(log)
    end = np.minimum(end, np.r_[start[1:], np.inf])
    log.conclude_stamps(ends=False)
    cells, target = log.cells(start[0], end[-1] - 1)
    share = cells.sums if is_energy() else cells.means
    frame = log.frame(cells, share(start, end, log.rows[LOAD].to_numpy()))
    for name in log.covariates:
        frame[name] = cells.means(start, end, log.rows[name].to_numpy())
    if log.step:
        long = int((end - start > 1.5 * seconds_in(log.step)).sum())
        how = "shared out evenly" if is_energy() else "held"
        log.placer.findings.note(
            f"Rows that last for more than {log.step} were {how} up to their end: "
            f"{counted(long, 'row')}.",
            kind="long rows",
        )
    return frame, target


def _spans(log: Samples) -> tuple[Floats, Floats]:
    """Starts and ends in UTC. A length is as the clock reads, and the clock may have changed."""
    start, placer = log.rows["time"].to_numpy(), log.placer
    length = log.rows["length"].to_numpy(dtype=float)
    usual = seconds_in(log.step) if log.step else 0
    length = np.where(np.abs(length) < 1e8, length, usual)
    end = start + length
    if placer.records.frame["offset"].isna().all():
        clock = log.config.file_timezone or placer.records.conventions[0].clock or placer.zone
        reading = end + offsets_at(start, clock)
        for move in (HOUR, 0, -HOUR):
            moved = start + length + move
            end = np.where(
                (moved > start) & (moved + offsets_at(moved, clock) == reading), moved, end
            )
    return start, np.where(end > start, end, start + usual)
