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
from lagwise.ingest.findings import Findings
from lagwise.ingest.grid.placing import Frames, grid_step, seconds_in, stretches, usual_distance
from lagwise.ingest.grid.resampling import at_one_step, on_own_steps, unbroken
from lagwise.ingest.grid.running_totals import Curve, are_totals, use_of_total
from lagwise.ingest.grid.samples import (
    LoadPlacer,
    Samples,
    has_long_rows,
    held_values,
    stated_durations,
)
from lagwise.ingest.grid.shared_times import without_totals
from lagwise.ingest.records import TARGET
from lagwise.ingest.time.timed import REGISTER, instants_of
from lagwise.ingest.zones import DAY
from lagwise.series import LOAD, LoadSeries

_BLANK = "blank"
"""Marks the rows that have no load, and goes along with the values until they are on the grid."""
_MEANINGS = {
    "held": "each value lasts until the next",
    "total": "a running total, whose rise is the load",
}
_RETIRED = pd.Timedelta(days=7)
"""A register that stops this long before the others is gone, and not just late."""


def assemble(source: ParsedSource, findings: Findings) -> list[LoadSeries]:
    """Make the series of `source`. Those that fail are noted in `findings`."""
    config, records, labels = source.config, source.records, source.labels
    covariates = [key for key in labels if not key.startswith(TARGET)]
    place = partial(LoadPlacer, records, config, source.zone, findings, covariates=covariates)
    series = []
    for group, rows in records.by_series():
        shared = rows.drop(columns=[key for key in rows if key.startswith(TARGET)])
        for load in source.loads:
            findings.series = name = load.name_in(group, alone=source.alone)
            placer = place(said=source.said_of(load, group))
            try:
                added, taken = (
                    [own for p in parts if len(own := _rows_of(p, shared, rows[p.key], placer))]
                    for parts in (load.added, load.taken)
                )
                if not added and load.flow == "export" and config.flow == "both":
                    continue  # This meter has no export.
                if not added:
                    raise InputError(
                        f"{records.files[0]}: {name!r} has no values, or only ones that are "
                        "flagged as wrong. Check --target."
                    )
                frame, step, blank = _frame(added, taken, placer)
            except InputError as error:
                findings.failed[name] = str(error)
                continue
            own_labels = {LOAD: load.label} | {key: labels[key] for key in covariates}
            series.append(LoadSeries(name, frame, source.zone, step, own_labels, blank=blank))
    findings.series = None
    return series


def counted_intervals(source: ParsedSource) -> float:
    """The intervals of all series that count towards `limits.grid`, from their stamps alone."""
    frame, config, total = source.records.frame, source.config, 0.0
    if "series" not in frame and source.alone:
        return total  # Its own grid is checked as it is made.
    times, given = instants_of(frame), config.resample or config.step
    groups = frame.groupby("series", observed=True).indices if "series" in frame else {"": ...}
    for own in (np.unique(times[rows]) for rows in groups.values()):
        if len(own) > 1:
            step = seconds_in(Span.parse(given)) if given else max(usual_distance(own), 60)
            count = float(np.ptp(own)) / max(step, 1) + 1
            total += count * (count > 2 * len(own) or config.limits.grid < USUAL_GRID)
    return total * len(source.loads)


def _rows_of(part: Term, shared: pd.DataFrame, load: pd.Series, placer: LoadPlacer) -> pd.DataFrame:
    """The part's rows, with its values as `load`; none if it has no value."""
    rows = shared.assign(**{part.key: load})
    if part.register is not None:
        rows = rows[rows[REGISTER] == part.register]
    rows = placer.records.without_garbled(rows, [part.key, *placer.covariates], placer.findings)
    rows = without_totals(rows.rename(columns={part.key: LOAD}), placer)
    return rows if rows[LOAD].count() else rows.iloc[:0]


def _frame(
    added: list[pd.DataFrame], taken: list[pd.DataFrame], placer: LoadPlacer
) -> tuple[pd.DataFrame, Span, pd.DatetimeIndex]:
    """The series' values, its step, and the intervals that the source leaves empty."""
    config, findings, parts = placer.config, placer.findings, added + taken
    guess, warning = _guess_readings(parts, placer)
    findings.guess("readings", readings := config.readings or guess)
    if readings != "interval":
        findings.conclude("readings", _MEANINGS[readings])
        warning = None
    if len(parts) > 1 and "day" in parts[0]:
        placer = replace(placer, meter=pd.concat(parts))
    try:
        plus, minus = ([_on_steps(r, readings, own, placer) for r in own] for own in (added, taken))
        frame, step = _combined(plus, minus, placer)
        marked = frame.pop(_BLANK).notna() if _BLANK in frame else False
        blank, frame = frame.index[frame[LOAD].isna() & marked], unbroken(frame, step, placer)
    except InputError as error:
        raise InputError(f"{error} {warning}" if warning else str(error)) from None
    if warning:
        findings.warn(warning)
    return frame, step, blank


def _on_steps(
    rows: pd.DataFrame, readings: str, side: list[pd.DataFrame], placer: LoadPlacer
) -> Frames:
    if readings == "total":
        return use_of_total(Samples.of(rows, placer, total=True))
    if readings == "held" or has_long_rows(rows, placer):
        spread = held_values if readings == "held" else stated_durations
        return spread(Samples.of(rows, placer))
    if not placer.config.step:
        hidden = _step_of_turns(rows, side) if len(side) > 1 else _step_between_repeats(rows)
        placer = placer.given(step=hidden and str(hidden))
    rows = rows.assign(**{_BLANK: np.where(rows[LOAD].isna() & ~rows["open"], 1, np.nan)})
    return on_own_steps(placer.place(rows), [LOAD, *placer.covariates, _BLANK], placer)


def _combined(
    added: list[Frames], taken: list[Frames], placer: LoadPlacer
) -> tuple[pd.DataFrame, Span]:
    """Add the registers up, and resample. Those that take turns must be added up first."""
    resample, zone = placer.setting("resample"), placer.zone
    steps = list(dict.fromkeys(step for frames in added + taken for step in frames))
    known = [step for step in steps if step]
    if len(known) > 1 and not resample:
        since = min(each[known[1]].index[0] for each in added + taken if known[1] in each)
        flag = placer.findings.flag("resample", max(known, key=seconds_in))
        raise InputError(
            f"{placer.records.files[0]}: the step changes from {known[0]} to {known[1]} "
            f"at {since.tz_convert(zone):%Y-%m-%d %H:%M}, or from one register to another. "
            f"Bring all to one step with {flag}."
        )
    target = resample or known[0]
    energy = steps != [target] and placer.is_energy()
    if any(len(frames) < len(steps) for frames in added + taken):
        plus, minus = (
            [at_one_step(frames, target, zone, energy) for frames in side]
            for side in (added, taken)
        )
        return _net(plus, minus), target
    frames = {
        step: _net([each[step] for each in added], [each[step] for each in taken])
        for step in added[0]
    }
    return at_one_step(frames, target, zone, energy), target


def _net(added: list[pd.DataFrame], taken: list[pd.DataFrame]) -> pd.DataFrame:
    if len(added) == 1 and not taken:
        return added[0]
    frame, load = pd.concat(added + taken).groupby(level=0).first(), _added_up(added)
    if taken:
        export = _added_up(taken)
        export = export.abs() if export.max() <= 0 else export  # Some files give it a minus sign.
        load = load - export.reindex(frame.index).mask(_not_yet_or_gone(export, frame.index), 0)
    return frame.assign(**{LOAD: load})


def _step_of_turns(rows: pd.DataFrame, side: list[pd.DataFrame]) -> Span | None:
    """The step of registers that take turns, which a peak rate of an hour a day does not show."""
    own, *others = (
        each["wall"][each[LOAD].notna()] for each in (rows, *(o for o in side if o is not rows))
    )
    if own.isin(pd.concat(others)).mean() > 0.5:
        return None
    times = np.unique(np.concatenate([own, *others]))
    return grid_step(times) if len(stretches(times)) < 2 else None


def _guess_readings(parts: list[pd.DataFrame], placer: LoadPlacer) -> tuple[str, str | None]:
    """Guess `data.readings` from a series' registers, and what the file says of them.

    Returns the guess, and what speaks against reading the values as one interval's each.
    """
    said, config, findings = placer.said, placer.config, placer.findings
    curves = [_curve(rows) for rows in parts]
    times, values = max(curves, key=lambda curve: len(curve[0]))
    changes, totals = np.diff(values), are_totals(curves, said)
    long = (changes > 0).sum() >= (3 if len(changes) >= 48 else 6) and np.ptp(times) >= 0.8 * DAY
    warning, held = None, findings.flag("readings", "held")
    if totals or (long and changes.min() >= 0):
        stamp = f" {findings.flag('stamp', 'end')}" if config.stamp == "start" else ""
        warning = (
            "The load hardly ever falls, like a meter's running total. To take its differences, "
            f"use {findings.flag('readings', 'total')}{stamp}."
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


def _added_up(frames: list[pd.DataFrame]) -> pd.Series:
    """The sum of the loads; missing where a register is, unless another one has its turn."""
    if len(frames) == 1:
        return frames[0][LOAD]
    loads = pd.concat([frame[LOAD] for frame in frames], axis=1, ignore_index=True, sort=True)
    present, counting = loads.notna().to_numpy(), loads.fillna(0).to_numpy() != 0
    idle = np.column_stack([_not_yet_or_gone(frame, loads.index) for frame in frames])
    excused = present | idle | _anothers_turn(present, 0.5) | _anothers_turn(counting, 0.1)
    return loads.sum(axis=1, min_count=1).where(excused.all(axis=1))


def _anothers_turn(active: Bools, overlap: float) -> Bools:
    """By time and register, whether one is active that is seldom active together with it."""
    together = active.T.astype(float) @ active
    counts = np.diag(together)
    return np.asarray(active @ (together < overlap * np.minimum.outer(counts, counts)))


def _not_yet_or_gone(frame: pd.DataFrame | pd.Series, times: pd.DatetimeIndex) -> Bools:
    """The times before a register was installed, or after it was taken out."""
    if frame.empty:
        return np.ones(len(times), dtype=bool)
    first, last = frame.index[0], frame.index[-1]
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
