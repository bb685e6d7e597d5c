"""From a running total to the use in each interval."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats
from lagwise.clock.grid import shift
from lagwise.clock.span import Span
from lagwise.errors import InputError, counted
from lagwise.ingest.tables.dates import DAY
from lagwise.ingest.time.counters import Use, use_between
from lagwise.ingest.time.lasting import Log
from lagwise.ingest.time.silences import usual_silence
from lagwise.ingest.time.steps import seconds_in
from lagwise.ingest.time.zones import offsets_at, to_index, to_seconds
from lagwise.series import LOAD


def use_of_total(log: Log) -> tuple[pd.DataFrame, Span]:
    """A total is the meter's state at its stamp, so its rise belongs to the time before."""
    rows, step, zone = log.rows.dropna(subset=LOAD), log.step, log.placer.zone
    if len(rows) < 2:
        raise InputError(f"{log.placer.records.files[0]}: a running total needs two readings.")
    times, totals = rows["time"].to_numpy(), rows[LOAD].to_numpy()
    use = use_between(times, totals, (times + offsets_at(times, zone)) // DAY)
    _report(use, log)
    late = step is not None and _names_start(use, log)
    if not log.placed:
        log.conclude_stamps(ends=not late)
    if step is not None:
        use = _with_first(_without_lost(use), totals[0], step, zone)
    if step is not None and (late or log.placed):
        use = replace(use, times=to_seconds(shift(to_index(use.times), step, zone)))
    start, end, amounts = use.times[:-1], use.times[1:], use.amounts
    cells, target = log.cells(start[0])

    if step is None or log.config.hold:
        hold = log.hold(times)
    else:
        # A reading that is missed at the turn of an hour need not cost two hours.
        hold = max(1.5 * seconds_in(step), min(seconds_in(target) / 4, 900))
    silent = end - start > hold
    known = (amounts == 0) | (cells.place(start) == cells.place(end - 1)) & ~use.restarts
    if step is not None and (idle := silent & _idle(use, step)).any():
        # The use goes to the last step of the silence.
        at = np.flatnonzero(idle)
        cut = end[at] - seconds_in(step)
        start, end = np.insert(start, at + 1, cut), np.insert(end, at, cut)
        amounts = np.insert(amounts, at, 0)
        silent, known = np.insert(silent & ~idle, at, False), np.insert(known, at, True)
    load = cells.sums(start, end, np.where(silent & ~known, np.nan, amounts))
    return log.frame(cells, load), target


def _names_start(use: Use, log: Log) -> bool:
    """Whether each total includes the interval that starts at its stamp, as statistics do."""
    if log.stated_ends is not None:
        return not log.stated_ends
    times = use.times[1:][use.restarts]
    if len(times) == 0:
        return False
    # Read at midnight, a daily counter would show the whole day or nothing, not its first use.
    midnight = (times + offsets_at(times, log.placer.zone)) % DAY == 0
    return bool(midnight.mean() > 0.8 and (use.amounts[use.restarts] > 0).mean() > 0.5)


def _without_lost(use: Use) -> Use:
    """A busy counter that is next read at zero has taken its last use with it."""
    busy = np.r_[False, use.amounts[:-1] > 0]
    return replace(
        use, amounts=np.where(use.restarts & busy & (use.amounts == 0), np.nan, use.amounts)
    )


def _with_first(use: Use, total: float, step: Span, zone: str) -> Use:
    """If the first reading comes at the time of the daily restarts, it counts from zero too."""
    restarts = np.r_[use.times[0], use.times[1:][use.restarts]]
    alike = [time % DAY for time in (restarts, restarts + offsets_at(restarts, zone))]
    if len(restarts) < 2 or not any((time[1:] == time[0]).mean() > 0.8 for time in alike):
        return use
    if not 0 < total <= 2 * np.nanmax(np.r_[use.amounts, 0]):
        return use
    return replace(
        use,
        times=np.r_[use.times[0] - seconds_in(step), use.times],
        amounts=np.r_[total, use.amounts],
        restarts=np.r_[True, use.restarts],
    )


def _idle(use: Use, step: Span) -> Bools:
    """Where a register rests, as the day rate does each night, and is not logged meanwhile."""
    length, distances = seconds_in(step), np.diff(use.times)
    ordinary = use.amounts[(distances <= 1.5 * length) & (use.amounts > 0)]
    if usual_silence(use.times) < 3 * length or len(ordinary) == 0 or step.unit != "minute":
        return np.zeros(len(distances), dtype=bool)
    return np.asarray((distances >= 3 * length) & (use.amounts <= 1.5 * np.quantile(ordinary, 0.9)))


def _report(use: Use, log: Log) -> None:
    findings = log.placer.findings
    for found, noun, fate in (
        (use.restarts, "restart", "The count from zero was taken as the use."),
        (use.rollovers, "rollover", "The use was counted through it."),
        (use.swaps, "jump", "As after a change of meter, the use across it is missing."),
    ):
        if found.any():
            first: Floats = use.times[1:][found]
            findings.note(
                f"The running total has {counted(len(first), noun)}, the first at "
                f"{log.local(first[0])}. {fate}",
                kind=noun,
            )
    if use.glitches:
        findings.note(
            f"Left out {counted(use.glitches, 'reading')} at which the running total dips and "
            "comes back.",
            kind="glitches",
        )
