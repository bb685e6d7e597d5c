"""Readings that do not each fill one interval: they last until the next, state their end, or are
a meter's running total.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats
from lagwise.clock.grid import Span, shift
from lagwise.config.data import DataConfig
from lagwise.errors import InputError, counted
from lagwise.ingest import words
from lagwise.ingest.findings import Findings
from lagwise.ingest.grid.placing import (
    Frames,
    Placer,
    grid_step,
    seconds_in,
    stretches,
    usual_distance,
)
from lagwise.ingest.grid.resampling import Intervals, refuse_misfit
from lagwise.ingest.grid.shared_times import one_row_each
from lagwise.ingest.time.timed import instants_of
from lagwise.ingest.zones import DAY, HOUR, offsets_at, show, to_index, to_seconds
from lagwise.series import LOAD

_LENGTHS = ("15min", "30min", "1h", "2h", "3h", "4h", "6h", "9h", "12h", "18h", "1D", "2D", "3D")
_LONGEST_GLITCH = 48
Curve = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False, kw_only=True)
class LoadPlacer(Placer[DataConfig]):
    """Places the rows of one series of load."""

    said: str
    """All that the file says of its values: names and units."""
    covariates: list[str]

    def is_energy(self) -> bool:
        """Ask only where it matters, as it warns if it has to assume."""
        config, findings = self.config, self.findings
        unit = "energy" if words.ENERGY_UNIT.occur_in(self.said) else "power"
        quantity = config.quantity or unit
        if not config.quantity and quantity == "power" and not words.POWER_UNIT.occur_in(self.said):
            findings.warn(
                "The load has no unit in its name, so it was taken for power and averaged. "
                "To add up energy, use --set data.quantity=energy."
            )
        findings.guess("quantity", quantity)
        if config.resample:
            how = "sums of energy" if quantity == "energy" else "means of power"
            findings.conclude("resampled", f"to {config.resample}, as {how}")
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
        ends = config.stamp == "end" if config.stamp and not convention.certain else convention.ends
        step = placer.setting("step") or _sample_step(rows, total=total)
        placed = bool(convention.period or (step and step.unit != "minute"))
        if placed:
            stamp = config.stamp or ("end" if total and ends is not False else None)
            pieces = placer.given(step=step and str(step), stamp=stamp).place(rows)
            rows, step = pd.concat(pieces.values()), next(iter(pieces))
        else:
            rows = placer.moments(rows)
            placer.findings.guess("step", step and str(step))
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

    def intervals(self, first: float, last: float | None = None) -> tuple[Intervals, Span]:
        """The intervals to fill, and their step."""
        config, times = self.placer.config, self.rows["time"].to_numpy()
        if (target := self.placer.setting("resample") or self.step) is None:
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
        config, findings = self.placer.config, self.placer.findings
        hold = Span.parse(config.hold) if config.hold else _longest_hold(times)
        if hold.unit == "step":
            step = self.step or self.placer.setting("resample") or Span(60, "minute")
            hold = Span(hold.count * step.count, step.unit)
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

    def frame(self, intervals: Intervals, load: Floats) -> pd.DataFrame:
        """`load` with the covariates, each as the mean of its readings in the interval."""
        places, names = intervals.place(self.rows["time"].to_numpy()), self.placer.covariates
        frame = self.rows[names].groupby(places).mean().reindex(range(len(load)))
        return frame.assign(**{LOAD: load})[[LOAD, *names]].set_axis(intervals.index)

    def local(self, time: float) -> str:
        return show(time + offsets_at(np.array([time]), self.placer.zone)[0])


def _sample_step(rows: pd.DataFrame, *, total: bool) -> Span | None:
    stamps = np.unique(instants_of(rows))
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


def held_values(samples: Samples) -> Frames:
    """Put values that each last until the next on a grid."""
    rows, step = samples.rows, samples.step
    # A few blanks say that the sensor was out. Many are the rows of other sensors.
    if rows[LOAD].isna().mean() > 0.3:
        rows = rows.dropna(subset=LOAD)
    times, values = rows["time"].to_numpy(), rows[LOAD].to_numpy()
    backwards = bool(samples.stated_ends) and not samples.placed
    if not samples.placed:
        samples.placer.conclude_stamps(ends=backwards)
    distances, hold = np.diff(times), samples.hold(times)
    if step is None:
        alone = np.full(len(times), np.median(distances) if len(distances) else 0)
    else:
        alone = to_seconds(shift(to_index(times), step, samples.placer.zone)) - times
    lengths = np.r_[np.inf, distances] if backwards else np.r_[distances, np.inf]
    lengths = np.where(lengths > np.maximum(hold, alone), alone, lengths)
    start, end = (times - lengths, times) if backwards else (times, times + lengths)
    intervals, target = samples.intervals(start[0], end[-1] - 1)
    if step and target != step and samples.placer.is_energy():
        load = intervals.sums(start, end, values * (lengths / alone))
    else:
        load = intervals.means(start, end, values)
    frame = samples.frame(intervals, load)
    for name in samples.placer.covariates:
        lasted = intervals.means(start, end, rows[name].to_numpy())
        frame[name] = np.where(np.isnan(lasted), frame[name], lasted)
    return {target: frame}


def has_long_rows(rows: pd.DataFrame, placer: LoadPlacer) -> bool:
    """Whether some rows state that they last for several steps, or there is no step at all."""
    if "length" not in rows or not rows["length"].min() < rows["length"].max():
        return False
    try:
        samples = Samples.of(rows, replace(placer, findings=Findings()))
    except InputError:
        return False  # The plain reading reports it.
    if samples.placed:
        return False
    start, end = _spans(samples)
    if (end[:-1] > start[1:] + 60).mean() > 0.05:
        return False
    lengths = (np.minimum(end, np.r_[start[1:], np.inf]) - start)[samples.rows[LOAD].notna()]
    if len(stretches(start)) > 1 and (np.diff(lengths) != 0).mean() < 0.01:
        return False  # The step changes.
    return samples.step is None or bool((lengths > 1.5 * seconds_in(samples.step)).any())


def stated_durations(samples: Samples) -> Frames:
    """Put rows that state their own end on a grid."""
    start, end = _spans(samples)
    end = np.minimum(end, np.r_[start[1:], np.inf])
    samples.placer.conclude_stamps(ends=False)
    intervals, target = samples.intervals(start[0], end[-1] - 1)
    share = intervals.sums if samples.placer.is_energy() else intervals.means
    frame = samples.frame(intervals, share(start, end, samples.rows[LOAD].to_numpy()))
    for name in samples.placer.covariates:
        frame[name] = intervals.means(start, end, samples.rows[name].to_numpy())
    if samples.step:
        long = int((end - start > 1.5 * seconds_in(samples.step)).sum())
        how = "shared out evenly" if samples.placer.is_energy() else "held"
        samples.placer.findings.note(
            f"Rows that last for more than {samples.step} were {how} up to their end: "
            f"{counted(long, 'row')}.",
            kind="long rows",
        )
    return {target: frame}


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
            end = np.where(
                (moved > start) & (moved + offsets_at(moved, clock) == reading), moved, end
            )
    return start, np.where(end > start, end, start + usual)


def _usual_silence(times: Floats) -> float:
    """The longest distance between the sorted `times` that recurs: about every other day."""
    distances = np.diff(times)
    if len(distances) == 0:
        return 0.0
    rank = min(max(3, int(np.ptp(times) / DAY / 2)), (len(distances) + 1) // 2)
    return float(np.partition(distances, -rank)[-rank])


def _longest_hold(times: Floats) -> Span:
    """A round length that a silence would have to exceed to be a gap."""
    usual, distances = _usual_silence(times), np.diff(times)
    # Lulls tail off little by little, and an outage stands apart from them.
    tail = np.r_[usual, np.unique(distances[(distances > usual) & (distances <= 3 * usual)])]
    apart = np.r_[tail[1:] > 1.7 * tail[:-1], True]
    least = max(1.5 * usual, tail[apart.argmax()])
    fitting = (span for span in map(Span.parse, _LENGTHS) if seconds_in(span) >= least)
    return next(fitting, Span(int(np.ceil(least / DAY)), "day"))


@dataclass(frozen=True, eq=False)
class Consumption:
    """What a counter shows: `amounts[n]` was used from `times[n]` to `times[n + 1]`, or is NaN."""

    times: Floats
    amounts: Floats
    restarts: Bools
    """Where the counter began again at zero."""


def are_totals(curves: list[Curve], said: str) -> bool:
    """Whether the values are running totals. One register that counts is enough, as others rest."""
    named = words.RUNNING_TOTAL.occur_in(said)
    for times, values in curves:
        if len(times) < 3:
            continue
        rises = np.diff(values)[np.diff(values) >= 0]
        fine = usual_distance(times) < DAY
        least = 2 if named else 16 if fine else 24
        # Any load rises all morning. A straight line is a trend, unless it is energy by the hour.
        uneven = len(rises) and np.ptp(rises) > 1e-6 * rises.max()
        steady = fine and words.ENERGY_UNIT.occur_in(said)
        telling = np.ptp(times) >= 0.8 * DAY and (uneven or steady)
        if (named or telling) and _only_rises(values, least):
            # No counter falls about as often as it rises.
            changes = (np.diff(other) for _, other in curves)
            return not any((own < 0).sum() > max(3, 0.5 * (own > 0).sum()) for own in changes)
    return False


def _only_rises(values: Floats, least: int) -> bool:
    """Whether a value rises `least` times, and far more often than a load that also falls."""
    changes = np.diff(values)
    rises, falls = changes[changes > 0], changes < 0
    if len(rises) < least + 2 * falls.sum() or values.min() < 0:
        return False
    after, before = values[1:][falls], values[:-1][falls]
    restarts = int(((after <= 2 * rises.max()) & (after < before / 2)).sum())
    return len(rises) >= least + (2 if least < 5 else 4) * restarts + 10 * (len(after) - restarts)


def _use_between(times: Floats, totals: Floats, samples: Samples) -> Consumption:
    """Take a counter's differences, and report its dips, restarts, rollovers and jumps."""
    findings, runs_back = samples.placer.findings, _runs_back(totals)
    days = (times + offsets_at(times, samples.placer.zone)) // DAY  # Many restart at midnight.
    kept = ~_glitches(totals, days, small_ones=not runs_back)
    if not kept.all():
        findings.note(
            f"Left out {counted(int((~kept).sum()), 'reading')} at which the running total dips "
            "and comes back.",
            kind="glitches",
        )
    times, totals = times[kept], totals[kept]
    before, after, distances = totals[:-1], totals[1:], np.diff(times)
    amounts = after - before
    lasting = np.maximum(distances, np.median(distances) if len(distances) else 0)
    leaps, most = _leaps(amounts, lasting)
    falls = (amounts < 0) & ~(runs_back & (amounts > -most) & (after > before / 2))

    capacity = _capacity(before)
    rollovers = falls & (capacity - before + after <= most) & (capacity > 50 * most)
    restarts = falls & ~rollovers & (after <= most)
    swaps = leaps | (falls & ~rollovers & ~restarts)
    amounts = np.select(
        [rollovers, restarts, swaps], [capacity - before + after, after, np.nan], amounts
    )
    for found, noun, fate in (
        (restarts, "restart", "The count from zero was taken as the use."),
        (rollovers, "rollover", "The use was counted through it."),
        (swaps, "jump", "As after a change of meter, the use across it is missing."),
    ):
        if found.any():
            findings.note(
                f"The running total has {counted(int(found.sum()), noun)}, the first at "
                f"{samples.local(times[found.argmax() + 1])}. {fate}",
                kind=noun,
            )
    # 5000.836 - 5000.421 is 0.415, and not 0.41499999999996.
    digits = 13 - int(np.log10(max(np.abs(totals).max(), 1)))
    return Consumption(times, amounts.round(digits), restarts)


def _runs_back(totals: Floats) -> bool:
    """Whether the counter is of net load, and so goes down while the site exports."""
    changes = np.diff(totals)
    small = (changes < 0) & (totals[1:] > totals[:-1] / 2)
    return bool((small[1:] & small[:-1]).sum() > max(2, 0.01 * len(changes)))


def _glitches(totals: Floats, days: Floats, *, small_ones: bool) -> Bools:
    """Readings below the one before, from which the counter goes on where it had been."""
    changes = np.diff(totals)
    wrong = np.zeros(len(totals) + 1, dtype=int)
    usual = np.median(changes[changes > 0]) if (changes > 0).any() else 0
    daily = (np.diff(days) > 0) & (totals[:-1] < 500 * usual)
    last = np.flatnonzero((changes < 0) & ~daily)
    depth = totals[last] - totals[last + 1]
    shallow = (depth <= 3 * usual) & (totals[last + 1] > totals[last] / 2)
    pending = small_ones | (totals[last + 1] <= totals[last] / 2)
    for length in range(1, _LONGEST_GLITCH + 1):
        back = np.minimum(last + length + 1, len(totals) - 1)
        risen = pending & (totals[back] >= totals[last])
        found = risen & (shallow | (totals[back] - totals[back - 1] >= 0.9 * depth))
        wrong[last[found] + 1] += 1
        np.subtract.at(wrong, back[found], 1)
        pending &= ~risen
    return np.cumsum(wrong)[:-1] > 0


def _leaps(amounts: Floats, lasting: Floats) -> tuple[Bools, Floats]:
    """The rises that no use explains, and the most that each span could have used."""
    rates = amounts / lasting
    if not (rates > 0).any():
        return rates > 0, np.zeros(len(rates))
    fast = rates > 20 * np.quantile(rates[rates > 0], 0.9, method="lower")
    # An empty house is all but idle, so a leap must also outweigh days of its use.
    daily = DAY * amounts[~fast].clip(0).sum() / lasting[~fast].sum()
    leaps = fast & (amounts > 3 * daily)
    if leaps.sum() > 2 + 0.002 * len(rates):
        leaps &= amounts > 10 * np.median(amounts[leaps])
    return leaps, 2 * rates[~leaps].max() * lasting


def _capacity(totals: Floats) -> Floats:
    """The next number at which a display or a binary register would turn over."""
    decimal = 10 ** np.ceil(np.log10(np.maximum(totals, 1)))
    binary = np.sort([2.0**bits / 10**places for bits in (16, 24, 31, 32) for places in range(4)])
    above = np.r_[binary, np.inf][np.searchsorted(binary, totals)]
    return np.asarray(np.minimum(decimal, above))


def use_of_total(samples: Samples) -> Frames:
    """Turn a running total into the use in each interval. A rise belongs to the time before it."""
    rows, step, zone = samples.rows.dropna(subset=LOAD), samples.step, samples.placer.zone
    if len(rows) < 2:
        raise InputError(f"{samples.placer.records.files[0]}: a running total needs two readings.")
    times, totals = rows["time"].to_numpy(), rows[LOAD].to_numpy()
    use = _use_between(times, totals, samples)
    late = step is not None and _names_start(use, samples)
    if not samples.placed:
        samples.placer.conclude_stamps(ends=not late)
    if step is not None:
        # The last use of a busy counter that is next read at zero is lost.
        use.amounts[use.restarts & np.r_[False, use.amounts[:-1] > 0] & (use.amounts == 0)] = np.nan
        use = _with_first(use, totals[0], step, zone)
    if step is not None and (late or samples.placed):
        use = replace(use, times=to_seconds(shift(to_index(use.times), step, zone)))
    start, end, amounts = use.times[:-1], use.times[1:], use.amounts
    intervals, target = samples.intervals(start[0])

    if step is None or samples.placer.config.hold:
        hold = samples.hold(times)
    else:
        # A reading that is missed at the turn of an hour need not cost two hours.
        hold = max(1.5 * seconds_in(step), min(seconds_in(target) / 4, 900))
    silent = end - start > hold
    known = (amounts == 0) | (intervals.place(start) == intervals.place(end - 1)) & ~use.restarts
    if step is not None and (idle := silent & _idle(use, step)).any():
        # The use goes to the last step of the silence.
        at = np.flatnonzero(idle)
        cut = end[at] - seconds_in(step)
        start, end = np.insert(start, at + 1, cut), np.insert(end, at, cut)
        amounts = np.insert(amounts, at, 0)
        silent, known = np.insert(silent & ~idle, at, False), np.insert(known, at, True)
    load = intervals.sums(start, end, np.where(silent & ~known, np.nan, amounts))
    return {target: samples.frame(intervals, load)}


def _names_start(use: Consumption, samples: Samples) -> bool:
    """Whether each total includes the interval that starts at its stamp, as statistics do."""
    if samples.stated_ends is not None:
        return not samples.stated_ends
    times = use.times[1:][use.restarts]
    if len(times) == 0:
        return False
    # Read at midnight, a daily counter would show the whole day or nothing, not its first use.
    midnight = (times + offsets_at(times, samples.placer.zone)) % DAY == 0
    return bool(midnight.mean() > 0.8 and (use.amounts[use.restarts] > 0).mean() > 0.5)


def _with_first(use: Consumption, total: float, step: Span, zone: str) -> Consumption:
    """Count the first reading from zero too, if it comes at the time of the daily restarts."""
    restarts = np.r_[use.times[0], use.times[1:][use.restarts]]
    alike = [time % DAY for time in (restarts, restarts + offsets_at(restarts, zone))]
    if len(restarts) < 2 or not any((time[1:] == time[0]).mean() > 0.8 for time in alike):
        return use
    if not 0 < total <= 2 * np.nanmax(np.r_[use.amounts, 0]):
        return use
    times = np.r_[use.times[0] - seconds_in(step), use.times]
    return Consumption(times, np.r_[total, use.amounts], np.r_[True, use.restarts])


def _idle(use: Consumption, step: Span) -> Bools:
    """Where a register rests, as the day rate does each night, and is not logged meanwhile."""
    length, distances = seconds_in(step), np.diff(use.times)
    ordinary = use.amounts[(distances <= 1.5 * length) & (use.amounts > 0)]
    if _usual_silence(use.times) < 3 * length or len(ordinary) == 0 or step.unit != "minute":
        return np.zeros(len(distances), dtype=bool)
    return np.asarray((distances >= 3 * length) & (use.amounts <= 1.5 * np.quantile(ordinary, 0.9)))
