"""Readings that weigh as much as they last: until the next one, or until the end they state."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.clock.grid import shift
from lagwise.clock.span import Span
from lagwise.config.data import DataConfig
from lagwise.errors import InputError, counted
from lagwise.ingest.findings import Findings
from lagwise.ingest.time.lasting import Log
from lagwise.ingest.time.placing import Placer
from lagwise.ingest.time.steps import seconds_in, stretches
from lagwise.ingest.time.zones import HOUR, offsets_at, to_index, to_seconds
from lagwise.series import LOAD

IsEnergy = Callable[[], bool]
"""Asked only where it matters, as it warns if it has to assume."""


def held_values(log: Log, is_energy: IsEnergy) -> tuple[pd.DataFrame, Span]:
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
        log = Log.of(rows, [], config, replace(placer, findings=Findings()))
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


def stated_durations(log: Log, is_energy: IsEnergy) -> tuple[pd.DataFrame, Span]:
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


def _spans(log: Log) -> tuple[Floats, Floats]:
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
