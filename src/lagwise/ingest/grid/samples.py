"""Readings that weigh as much as they last: until the next one, or until the end they state."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.clock.grid import Span, shift
from lagwise.config.data import DataConfig
from lagwise.errors import InputError, counted
from lagwise.ingest import words
from lagwise.ingest.grid.placing import Frames, Placer, grid_step, seconds_in, stretches
from lagwise.ingest.grid.resampling import Intervals, refuse_misfit
from lagwise.ingest.grid.shared_times import one_row_each
from lagwise.ingest.time.timed import instants_of
from lagwise.ingest.zones import DAY, HOUR, offsets_at, show, to_index, to_seconds
from lagwise.series import LOAD

_LENGTHS = ("15min", "30min", "1h", "2h", "3h", "4h", "6h", "9h", "12h", "18h", "1D", "2D", "3D")


@dataclass(frozen=True, eq=False, kw_only=True)
class LoadPlacer(Placer):
    """Places the rows of one series of load."""

    config: DataConfig
    said: str
    """All that the file says of its values: names and units."""
    covariates: list[str]

    def is_energy(self) -> bool:
        """Ask only where it matters, as it warns if it has to assume."""
        config = self.config
        unit = "energy" if words.ENERGY_UNIT.occur_in(self.said) else "power"
        quantity = config.quantity or unit
        if not config.quantity and quantity == "power" and not words.POWER_UNIT.occur_in(self.said):
            self.warn(
                "The load has no unit in its name, so it was taken for power and averaged. "
                "To add up energy, use --set data.quantity=energy."
            )
        self.guess("quantity", quantity)
        if config.resample:
            how = "sums of energy" if quantity == "energy" else "means of power"
            self.conclude("resampled", f"to {config.resample}, as {how}")
        return quantity == "energy"


@dataclass(frozen=True, eq=False)
class Samples:
    """Readings that do not each fill one interval, in the order of time."""

    rows: pd.DataFrame
    step: Span | None
    """The grid that the stamps lie on, if any."""
    placed: bool
    """Whether `time` is the start of a numbered period or a day, and not the stamp itself."""
    stated_ends: bool | None
    placer: LoadPlacer

    @classmethod
    def of(cls, rows: pd.DataFrame, placer: LoadPlacer, *, total: bool = False) -> "Samples":
        """Place `rows` in time. They keep `time`, the values, and any stated `length`."""
        config, convention = placer.config, placer.records.conventions[rows["file"].iloc[0]]
        ends = convention.names_ends(config.stamp)
        if not (step := placer.setting("step")):
            step = grid_step(stamps := np.unique(instants_of(rows)))
            # Whole minutes, most of them skipped, are only the resolution of a counter's stamps.
            if total and step and step.minutes < 5:
                step = step if len(stamps) >= np.ptp(stamps) / seconds_in(step) / 2 else None
        placed = bool(convention.period or (step and step.unit != "minute"))
        if placed:
            stamp = config.stamp or ("end" if total and ends is not False else None)
            pieces = placer.given(step=step and str(step), stamp=stamp).place(rows)
            rows, step = pd.concat(pieces.values()), next(iter(pieces))
        else:
            rows = placer.moments(rows)
            placer.guess("step", step and str(step))
        if step and not placed:
            rows = rows.assign(time=_without_jitter(rows["time"].to_numpy(), step))
        if step is None and config.duplicates == "refuse":
            # A logger may report twice within the second to which stamps are rounded.
            rows = rows[~rows.duplicated(["time", "file"], keep="last")]
        values = [LOAD, *placer.covariates, *rows.columns.intersection(["length"])]
        if rows[LOAD].count() == 0:
            raise InputError(f"{placer.records.files[0]}: no value has a time that exists.")
        rows = one_row_each(rows, ["time"], values, placer)
        return cls(rows, step, placed, ends, placer)

    def intervals(self, first: float, last: float | None = None) -> Intervals:
        """The intervals to fill."""
        times = self.rows["time"].to_numpy()
        if (target := self.placer.setting("resample") or self.step) is None:
            raise self.placer.no_step(float(np.median(np.diff(times))) if len(times) > 1 else 0)
        if self.step and seconds_in(self.step) > seconds_in(target):
            refuse_misfit(self.step, target)
        return Intervals(min(first, times[0]), max(last or first, times[-1]), target, self.placer)

    def hold(self, times: Floats) -> float:
        """The longest silence that is no gap, in seconds."""
        config, placer = self.placer.config, self.placer
        hold = Span.parse(config.hold) if config.hold else _longest_hold(times)
        if hold.unit == "step":
            step = self.step or placer.setting("resample") or Span(60, "minute")
            hold = Span(hold.count * step.count, step.unit)
        placer.guess("hold", str(hold))
        distances = np.diff(times)
        if (over := distances > seconds_in(hold)).any():
            needed = Span(int(np.ceil(distances.max() / HOUR)) * 60, "minute")
            placer.note(
                f"Silences of more than {hold} are gaps: {over.sum():,} in all, the first from "
                f"{self.local(times[over.argmax()])}. If the logger only had nothing new to say, "
                f"use {placer.flag('hold', needed)}.",
                kind="silences",
            )
        return seconds_in(hold)

    def frame(self, intervals: Intervals, load: Floats) -> pd.DataFrame:
        """`load` with the covariates, each as the mean of its readings in the interval."""
        places, names = intervals.place(self.rows["time"].to_numpy()), self.placer.covariates
        frame = self.rows[names].groupby(places).mean().reindex(range(len(load)))
        return frame.assign(**{LOAD: load})[[LOAD, *names]].set_axis(intervals.index)

    def spread(self, start: Floats, end: Floats, load: Floats, energy: bool) -> Frames:
        """Put rows that last from `start` to `end` on a grid, as do their covariates."""
        intervals = self.intervals(start[0], end[-1] - 1)
        share = intervals.sums if energy else intervals.means
        frame = self.frame(intervals, share(start, end, load))
        for name in self.placer.covariates:
            lasted = intervals.means(start, end, self.rows[name].to_numpy())
            frame[name] = np.where(np.isnan(lasted), frame[name], lasted)
        return {intervals.step: frame}

    def local(self, time: float) -> str:
        return show(time + offsets_at(np.array([time]), self.placer.zone)[0])


def _without_jitter(times: Floats, step: Span) -> Floats:
    """If most stamps are close to round times, move those that have one to themselves."""
    unit = min(seconds_in(step), 900)
    nearest = np.round(times / unit) * unit
    close = np.abs(nearest - times) <= min(120, seconds_in(step) / 5)
    alone = ~pd.Index(nearest).duplicated(keep=False)
    return np.where(close & alone, nearest, times) if close.mean() > 0.75 else times


def held_values(samples: Samples) -> Frames:
    """Put values that each last until the next on a grid."""
    rows, step, placer = samples.rows, samples.step, samples.placer
    # A few blanks say that the sensor was out. Many are the rows of other sensors.
    if rows[LOAD].isna().mean() > 0.3:
        rows = rows.dropna(subset=LOAD)
    times, values = rows["time"].to_numpy(), rows[LOAD].to_numpy()
    backwards = bool(samples.stated_ends) and not samples.placed
    if not samples.placed:
        placer.conclude_stamps(ends=backwards)
    distances, hold = np.diff(times), samples.hold(times)
    if step is None:
        alone = np.full(len(times), np.median(distances) if len(distances) else 0)
    else:
        alone = to_seconds(shift(to_index(times), step, placer.zone)) - times
    lengths = np.r_[np.inf, distances] if backwards else np.r_[distances, np.inf]
    lengths = np.where(lengths > np.maximum(hold, alone), alone, lengths)
    start, end = (times - lengths, times) if backwards else (times, times + lengths)
    energy = bool(step) and placer.setting("resample") not in (None, step) and placer.is_energy()
    return samples.spread(start, end, values * (lengths / alone) if energy else values, energy)


def stated_durations(rows: pd.DataFrame, placer: LoadPlacer) -> Frames | None:
    """Put rows that state their end on a grid; None if each lasts one step, as usual."""
    if "length" not in rows or not rows["length"].min() < rows["length"].max():
        return None
    try:
        samples = Samples.of(rows, placer.aside())
    except InputError:
        return None  # The plain reading reports it.
    if samples.placed:
        return None
    (start, stated), step = _spans(samples), samples.step
    end = np.minimum(stated, np.r_[start[1:], np.inf])
    lengths = (end - start)[samples.rows[LOAD].notna()]
    overlap = (stated[:-1] > start[1:] + 60).mean() > 0.05
    step_changes = len(stretches(start)) > 1 and (np.diff(lengths) != 0).mean() < 0.01
    if overlap or step_changes or (step and (lengths <= 1.5 * seconds_in(step)).all()):
        return None
    placer.absorb(samples.placer)
    placer.conclude_stamps(ends=False)
    energy = placer.is_energy()
    if step:
        long = counted(int((end - start > 1.5 * seconds_in(step)).sum()), "row")
        how = "shared out evenly" if energy else "held"
        text = f"Rows that last for more than {step} were {how} up to their end: {long}."
        placer.note(text, kind="long rows")
    return samples.spread(start, end, samples.rows[LOAD].to_numpy(), energy)


def _spans(samples: Samples) -> tuple[Floats, Floats]:
    """Starts and ends in UTC. A length is as the clock reads, and the clock may have changed."""
    start, placer = samples.rows["time"].to_numpy(), samples.placer
    length = samples.rows["length"].to_numpy(dtype=float)
    usual = seconds_in(samples.step) if samples.step else 0
    length = np.where(np.abs(length) < 1e8, length, usual)
    end = start + length
    if placer.records.frame["offset"].isna().all():
        clock = placer.config.file_timezone or placer.records.conventions[0].clock or placer.zone
        reading = end + offsets_at(start, clock)
        for move in (HOUR, 0, -HOUR):
            moved = start + length + move
            fits = (moved > start) & (moved + offsets_at(moved, clock) == reading)
            end = np.where(fits, moved, end)
    return start, np.where(end > start, end, start + usual)


def usual_silence(times: Floats) -> float:
    """The longest distance between the sorted `times` that recurs: about every other day."""
    distances = np.diff(times)
    if len(distances) == 0:
        return 0.0
    rank = min(max(3, int(np.ptp(times) / DAY / 2)), (len(distances) + 1) // 2)
    return float(np.partition(distances, -rank)[-rank])


def _longest_hold(times: Floats) -> Span:
    """A round length that a silence would have to exceed to be a gap."""
    usual, distances = usual_silence(times), np.diff(times)
    # Lulls tail off little by little, and an outage stands apart from them.
    tail = np.r_[usual, np.unique(distances[(distances > usual) & (distances <= 3 * usual)])]
    apart = np.r_[tail[1:] > 1.7 * tail[:-1], True]
    least = max(1.5 * usual, tail[apart.argmax()])
    fitting = (span for span in map(Span.parse, _LENGTHS) if seconds_in(span) >= least)
    return next(fitting, Span(int(np.ceil(least / DAY)), "day"))
