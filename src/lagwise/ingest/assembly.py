"""From the chosen rows and columns to series: what each value stands for, and their sum."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats
from lagwise.clock.grid import Span
from lagwise.config.data import USUAL_GRID
from lagwise.errors import InputError
from lagwise.ingest import words
from lagwise.ingest.columns.choice import ParsedSource
from lagwise.ingest.columns.registers import Term
from lagwise.ingest.grid.placing import Frames, grid_step, seconds_in, stretches, usual_distance
from lagwise.ingest.grid.resampling import at_one_step, on_own_steps, unbroken
from lagwise.ingest.grid.running_totals import Curve, are_totals, use_of_total
from lagwise.ingest.grid.samples import LoadPlacer, Samples, held_values, stated_durations
from lagwise.ingest.grid.shared_times import without_totals
from lagwise.ingest.records import TARGET
from lagwise.ingest.time.timed import REGISTER, instants_of
from lagwise.ingest.zones import DAY
from lagwise.series import LOAD, LoadSeries

_BLANK = "blank"
"""Marks the rows that have no load, and goes along with the values until they are on the grid."""
Parts = dict[Term, pd.DataFrame]
_MEANINGS = {
    "held": "each value lasts until the next",
    "total": "a running total, whose rise is the load",
}
_RETIRED = pd.Timedelta(days=7)
"""A register that stops this long before the others is gone, and not just late."""


def assemble(source: ParsedSource) -> list[LoadSeries]:
    """Make the series of `source`. Those that fail are noted in its reader."""
    reader, records, series = source.reader, source.records, []
    labels = {key: label for key, label in source.labels.items() if not key.startswith(TARGET)}
    common = LoadPlacer(**vars(reader), records=records, said="", covariates=[*labels])
    for group, rows in records.by_series():
        shared = rows.drop(columns=[key for key in rows if key.startswith(TARGET)])
        for load in source.loads:
            name = load.name_in(group, alone=source.alone)
            placer = replace(common, series=name, said=source.said_of(load, group))
            try:
                parts = {p: _rows_of(p, shared, rows[p.key], placer) for p in load.parts}
                parts = {part: own for part, own in parts.items() if own[LOAD].count()}
                if not parts and load.flow == "export" and reader.config.flow == "both":
                    continue  # This meter has no export.
                if all(part.negative for part in parts):
                    raise InputError(
                        f"{records.files[0]}: {name!r} has no values, or only ones that are "
                        "flagged as wrong. Check --target."
                    )
                frame, step, blank = _frame(parts, placer)
            except InputError as error:
                reader.failed[name] = str(error)
            else:
                own = {LOAD: load.label} | labels
                series.append(LoadSeries(name, frame, reader.zone, step, own, blank=blank))
    return series


def counted_intervals(source: ParsedSource) -> int:
    """The intervals of all series that count towards `limits.grid`, from their stamps alone."""
    frame, config, total = source.records.frame, source.reader.config, 0.0
    if "series" not in frame and source.alone:
        return 0  # Its own grid is checked as it is made.
    times, given = instants_of(frame), config.resample or config.step
    groups = frame.groupby("series", observed=True).indices if "series" in frame else {"": ...}
    for own in (np.unique(times[rows]) for rows in groups.values()):
        if len(own) > 1:
            step = seconds_in(Span.parse(given)) if given else max(usual_distance(own), 60)
            count = float(np.ptp(own)) / max(step, 1) + 1
            total += count * (count > 2 * len(own) or config.limits.grid < USUAL_GRID)
    return round(total * len(source.loads))


def _rows_of(part: Term, shared: pd.DataFrame, load: pd.Series, placer: LoadPlacer) -> pd.DataFrame:
    """The part's rows, with its values as `load`."""
    rows = shared.assign(**{part.key: load})
    if part.register is not None:
        rows = rows[rows[REGISTER] == part.register]
    for value in (part.key, *placer.covariates):
        rows = placer.records.without_garbled(rows, value, placer)
    return without_totals(rows.rename(columns={part.key: LOAD}), placer)


def _frame(parts: Parts, placer: LoadPlacer) -> tuple[pd.DataFrame, Span, pd.DatetimeIndex]:
    """The series' values, its step, and the intervals that the source leaves empty."""
    guess, warning = _guess_readings(rows := [*parts.values()], placer)
    placer.guess("readings", readings := placer.config.readings or guess)
    if readings != "interval":
        placer.conclude("readings", _MEANINGS[readings])
        warning = None
    if len(rows) > 1 and "day" in rows[0]:
        placer = replace(placer, meter=pd.concat(rows))
    try:
        frame, step = _combined({p: _on_steps(p, parts, readings, placer) for p in parts}, placer)
        marked = frame.pop(_BLANK).notna() if _BLANK in frame else False
        blank = frame.index[frame[LOAD].isna() & marked]
        frame = unbroken(frame, step, placer, placer.config.weather_years)
    except InputError as error:
        raise InputError(f"{error} {warning}" if warning else str(error)) from None
    if warning:
        placer.warn(warning)
    return frame, step, blank


def _on_steps(part: Term, parts: Parts, readings: str, placer: LoadPlacer) -> Frames:
    rows = parts[part]
    if readings == "total":
        return use_of_total(Samples.of(rows, placer, total=True))
    if readings == "held":
        return held_values(Samples.of(rows, placer))
    if lasting := stated_durations(rows, placer):
        return lasting
    if not placer.config.step:
        others = [own for p, own in parts.items() if p != part and p.negative == part.negative]
        hidden = _step_of_turns(rows, others) if others else _step_between_repeats(rows)
        placer = placer.given(step=hidden and str(hidden))
    rows = rows.assign(**{_BLANK: np.where(rows[LOAD].isna() & ~rows["open"], 1, np.nan)})
    return on_own_steps(placer.place(rows), [LOAD, *placer.covariates, _BLANK], placer)


def _combined(parts: dict[Term, Frames], placer: LoadPlacer) -> tuple[pd.DataFrame, Span]:
    """Add the registers up, and resample. Those that take turns must be added up first."""
    resample, zone = placer.setting("resample"), placer.zone
    steps = list(dict.fromkeys(step for frames in parts.values() for step in frames))
    known = [step for step in steps if step]
    if len(known) > 1 and not resample:
        since = min(each[known[1]].index[0] for each in parts.values() if known[1] in each)
        raise InputError(
            f"{placer.records.files[0]}: the step changes from {known[0]} to {known[1]} "
            f"at {since.tz_convert(zone):%Y-%m-%d %H:%M}, or from one register to another. "
            f"Bring all to one step with {placer.flag('resample', max(known, key=seconds_in))}."
        )
    target = resample or known[0]
    energy = steps != [target] and placer.is_energy()
    resampled = partial(at_one_step, target=target, zone=zone, energy=energy)
    if any(len(frames) < len(steps) for frames in parts.values()):
        return _net({part: resampled(frames) for part, frames in parts.items()}), target
    return resampled({step: _net({p: parts[p][step] for p in parts}) for step in steps}), target


def _net(parts: Parts) -> pd.DataFrame:
    if len(parts) == 1:
        return next(iter(parts.values()))
    frame = pd.concat(parts.values()).groupby(level=0).first()
    load = _added_up([own[LOAD] for part, own in parts.items() if not part.negative])
    if taken := [own[LOAD] for part, own in parts.items() if part.negative]:
        export = _added_up(taken)
        export = export.abs() if export.max() <= 0 else export  # Some files give it a minus sign.
        load = load - export.reindex(frame.index).mask(_not_yet_or_gone(export, frame.index), 0)
    return frame.assign(**{LOAD: load})


def _step_of_turns(rows: pd.DataFrame, others: list[pd.DataFrame]) -> Span | None:
    """The step of registers that take turns, which a peak rate of an hour a day does not show."""
    own, rest = (each["wall"][each[LOAD].notna()] for each in (rows, pd.concat(others)))
    times = np.union1d(own, rest)
    return grid_step(times) if own.isin(rest).mean() <= 0.5 and len(stretches(times)) < 2 else None


def _guess_readings(parts: list[pd.DataFrame], placer: LoadPlacer) -> tuple[str, str | None]:
    """Guess `data.readings` from a series' registers, and what the file says of them.

    Returns the guess, and what speaks against reading the values as one interval's each.
    """
    said, config = placer.said, placer.config
    curves = [_curve(rows) for rows in parts]
    times, values = max(curves, key=lambda curve: len(curve[0]))
    changes, totals = np.diff(values), are_totals(curves, said)
    long = (changes > 0).sum() >= (3 if len(changes) >= 48 else 6) and np.ptp(times) >= 0.8 * DAY
    warning, held = None, placer.flag("readings", "held")
    if totals or (long and changes.min() >= 0):
        stamp = f" {placer.flag('stamp', 'end')}" if config.stamp == "start" else ""
        warning = (
            "The load hardly ever falls, like a meter's running total. To take its differences, "
            f"use {placer.flag('readings', 'total')}{stamp}."
        )
    energy = words.ENERGY_UNIT.occur_in(said)
    if totals and (energy or not words.POWER_UNIT.occur_in(said)):
        return "total", warning
    if len(times) < 3 or "length" in parts[0] or usual_distance(times) >= DAY:
        return "interval", warning
    if step := grid_step(times):
        # Whole minutes are a logger's resolution as often as they are a meter's step.
        sparse = step.minutes == 1 and len(times) < np.ptp(times) / 120
        suspect = len(curves) == 1 and _omits_repeats(times, values, step)
        logged = suspect and (sparse or words.CHANGED.occur_in(said))
        doubt = (
            "Many rows are absent, and a value never comes twice in a row, as if repeats were "
            f"left out. If each value lasts until the next, use {held}."
        )
    else:
        uneven = bool(np.ptp(np.diff(times)) > 20 * np.median(np.diff(times)))
        suspect = len(curves) == 1 and uneven and bool(config.resample) and not energy
        logged = len(stretches(times)) < 2 and not config.step
        doubt = (
            "The readings come at uneven times, but all weigh the same in the means. To weigh "
            f"each by how long it lasts, use {held}."
        )
    power = config.quantity == "power" or not (config.quantity or energy)
    warning = warning or (doubt if suspect and len(times) >= 12 else None)
    return "held" if logged and power else "interval", warning


def _step_between_repeats(rows: pd.DataFrame) -> Span | None:
    """The step of a curve without its repeats, whose stamps may mostly be further apart."""
    times, values = _curve(rows)
    step = grid_step(times)
    return step if step and step.unit == "minute" and _omits_repeats(times, values, step) else None


def _curve(rows: pd.DataFrame) -> Curve:
    """The values in the order of their stamps, without a repeated hour's second pass."""
    valued = rows[LOAD].notna().to_numpy()
    times, first = np.unique(instants_of(rows)[valued], return_index=True)
    return times, rows[LOAD].to_numpy()[valued][first]


def _added_up(registers: list[pd.Series]) -> pd.Series:
    """The sum of the loads; missing where a register is, unless another one has its turn."""
    loads = pd.concat(registers, axis=1, ignore_index=True, sort=True)
    present, counting = loads.notna().to_numpy(), loads.fillna(0).to_numpy() != 0
    idle = np.column_stack([_not_yet_or_gone(load, loads.index) for load in registers])
    excused = present | idle | _anothers_turn(present, 0.5) | _anothers_turn(counting, 0.1)
    return loads.sum(axis=1, min_count=1).where(excused.all(axis=1))


def _anothers_turn(active: Bools, overlap: float) -> Bools:
    """By time and register, whether one is active that is seldom active together with it."""
    together = active.T.astype(float) @ active
    counts = np.diag(together)
    return np.asarray(active @ (together < overlap * np.minimum.outer(counts, counts)))


def _not_yet_or_gone(load: pd.Series, times: pd.DatetimeIndex) -> Bools:
    """The times before a register was installed, or after it was taken out."""
    if load.empty:
        return np.ones(len(times), dtype=bool)
    first, last = load.index[0], load.index[-1]
    return np.asarray((times < first) | ((times > last) & (times[-1] - last >= _RETIRED)))


def _omits_repeats(times: Floats, values: Floats, step: Span) -> bool:
    """Whether rows are absent so often, and equal neighbours so rare, that the two go together."""
    absent = np.diff(times) > 1.5 * seconds_in(step)
    if absent.sum() < max(3, 0.02 * len(absent)) or len(stretches(times)) > 1:
        return False
    # Some curves keep their last point, or the first of each day, whatever its value.
    if (np.diff(values)[~absent] == 0).sum() > max(1, absent.sum() / 5):
        return False
    coarse = len(np.unique(values)) < len(values) / 2
    return bool(coarse or len(times) < 0.75 * np.ptp(times) / seconds_in(step))
