"""What a row's value stands for: one interval, the time until the next row, or all use so far."""

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.clock.span import Span
from lagwise.config.data import DataConfig
from lagwise.ingest import words
from lagwise.ingest.findings import Findings
from lagwise.ingest.tables.dates import DAY
from lagwise.ingest.time.counters import only_rises, wavers
from lagwise.ingest.time.silences import omits_repeats
from lagwise.ingest.time.steps import grid_step, stretches, usual_distance
from lagwise.series import LOAD

Curve = tuple[Floats, Floats]
MEANINGS = {
    "held": "each value lasts until the next",
    "total": "a running total, whose rise is the load",
}


def guess_readings(parts: list[pd.DataFrame], said: str, config: DataConfig) -> str:
    """`parts` are the registers of one series; `said` is what the file calls them and the time."""
    curves = [_curve(rows) for rows in parts]
    if _are_totals(curves, said) and not _is_power(said):
        return "total"
    times, values = max(curves, key=lambda curve: len(curve[0]))
    energy = config.quantity == "energy" or (
        not config.quantity and words.ENERGY_UNIT.occur_in(said)
    )
    if len(times) < 3 or energy or "length" in parts[0] or usual_distance(times) >= DAY:
        return "interval"
    step = grid_step(times)
    if step is None:
        return "interval" if len(stretches(times)) > 1 or config.step else "held"
    # Whole minutes are a logger's resolution as often as they are a meter's step.
    logged = words.CHANGED.occur_in(said) or (
        step.minutes == 1 and len(times) < np.ptp(times) / 120
    )
    return (
        "held" if logged and len(curves) == 1 and omits_repeats(times, values, step) else "interval"
    )


def doubt_of_intervals(
    parts: list[pd.DataFrame], said: str, config: DataConfig, findings: Findings
) -> str | None:
    """Why values that are read as one interval's each seem to be something else."""
    curves = [_curve(rows) for rows in parts]
    times, values = max(curves, key=lambda curve: len(curve[0]))
    changes = np.diff(values)
    long = (changes > 0).sum() >= (3 if len(changes) >= 48 else 6) and np.ptp(times) >= 0.8 * DAY
    if _are_totals(curves, said) or (long and changes.min() >= 0):
        stamp = f" {findings.flag('stamp', 'end')}" if config.stamp == "start" else ""
        return (
            "The load hardly ever falls, like a meter's running total. To take its differences, "
            f"use {findings.flag('readings', 'total')}{stamp}."
        )
    if len(curves) > 1 or len(times) < 12 or "length" in parts[0] or usual_distance(times) >= DAY:
        return None
    step, held = grid_step(times), findings.flag("readings", "held")
    if step and omits_repeats(times, values, step):
        return (
            "Many rows are absent, and a value never comes twice in a row, as if repeats were "
            f"left out. If each value lasts until the next, use {held}."
        )
    uneven = step is None and np.ptp(np.diff(times)) > 20 * np.median(np.diff(times))
    if uneven and config.resample and not words.ENERGY_UNIT.occur_in(said):
        return (
            "The readings come at uneven times, but all weigh the same in the means. To weigh "
            f"each by how long it lasts, use {held}."
        )
    return None


def step_between_repeats(rows: pd.DataFrame) -> Span | None:
    """The step of a curve without its repeats, whose stamps may mostly be further apart."""
    times, values = _curve(rows)
    step = grid_step(times)
    return step if step and step.unit == "minute" and omits_repeats(times, values, step) else None


def _curve(rows: pd.DataFrame) -> Curve:
    """The values in the order of their stamps, without a repeated hour's second pass."""
    values = rows[LOAD].to_numpy()
    times = (rows["wall"].to_numpy() - np.nan_to_num(rows["offset"].to_numpy()))[~np.isnan(values)]
    values = values[~np.isnan(values)]
    if (np.diff(times) > 0).all():
        return times, values
    times, first = np.unique(times, return_index=True)
    return times, values[first]


def _is_power(said: str) -> bool:
    return words.POWER_UNIT.occur_in(said) and not words.ENERGY_UNIT.occur_in(said)


def _are_totals(curves: list[Curve], said: str) -> bool:
    """A register may rest all the while, so one that counts is enough."""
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
        if (named or telling) and only_rises(values, least):
            return not any(wavers(other) for _, other in curves)
    return False
