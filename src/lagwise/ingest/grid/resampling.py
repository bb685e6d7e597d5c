"""From placed rows to an unbroken grid, at the file's step or a longer one."""

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.clock.grid import Span, from_wall, grid, shift, to_wall
from lagwise.config.data import Limits
from lagwise.errors import InputError, counted
from lagwise.ingest.grid.placing import Frames, Placer, grid_step, seconds_in
from lagwise.ingest.grid.shared_times import one_row_each
from lagwise.ingest.zones import HOUR, offsets_at, standard_offset, to_index, to_seconds
from lagwise.series import LOAD

_MOST_OFF_GRID = 0.25
_EMPTIEST = 200
"""Intervals for each row, beyond which a grid is all gap."""
LEAST_COVER = 0.75
"""The part of a longer interval that must be measured for its mean to stand."""


def on_own_steps(placed: Frames, values: list[str], placer: Placer) -> Frames:
    """Snap the placed rows to the grid of their own step, with one row under each time."""
    frames: Frames = {}
    for step, rows in placed.items():
        rows = _snapped(rows, step, placer) if step else rows
        rows = one_row_each(rows, ["time"], values, placer)
        frames[step] = rows[values].set_axis(to_index(rows["time"].to_numpy()))
    return frames


def at_one_step(frames: Frames, target: Span, zone: str, energy: bool) -> pd.DataFrame:
    """Resample all `frames` to the step `target`, and join them."""
    parts = [
        frame if step == target else _resampled(frame, step, target, zone, energy)
        for step, frame in frames.items()
    ]
    return parts[0] if len(parts) == 1 else pd.concat(parts).groupby("time").last()


def unbroken(frame: pd.DataFrame, target: Span, placer: Placer, years: int) -> pd.DataFrame:
    """Reindex `frame` to every interval from its first load on, or with `years` of weather."""
    first, last = frame[LOAD].first_valid_index(), frame.last_valid_index()
    if first is None:
        raise InputError(f"{placer.records.files[0]}: no interval of {target} has a whole value.")
    if years:
        since = frame[LOAD].last_valid_index() - pd.DateOffset(years=years)
        first = min(first, frame.loc[since:].first_valid_index())
    times = checked_grid(first, last, target, placer.zone, placer.limits)
    if len(times) > _EMPTIEST * max(len(frame), 100):
        raise InputError(
            f"{placer.records.files[0]}: {counted(len(frame), 'row')} spread over {len(times):,} "
            f"intervals of {target}, from {first:%Y-%m-%d} to {last:%Y-%m-%d}. Is a year mistyped?"
        )
    return frame.reindex(times)


def checked_grid(
    first: pd.Timestamp, last: pd.Timestamp, step: Span, zone: str, limits: Limits
) -> pd.DatetimeIndex:
    """The intervals from `first` to `last`, unless there are more than the limit."""
    length = (last - first).total_seconds() / seconds_in(step) + 1
    limits.check("grid", length, f"At {step}, the time from {first:%Y-%m-%d} to {last:%Y-%m-%d}")
    return grid(first, last, step, zone)


def _snapped(rows: pd.DataFrame, step: Span, placer: Placer) -> pd.DataFrame:
    """Move stamps to the grid. Of several near one point of it, the nearest stands."""
    if step.unit == "month" or step == Span(1, "day"):
        return rows
    length, time = seconds_in(step), rows["time"].to_numpy()
    valued = rows[LOAD].notna().to_numpy()
    local = time + offsets_at(time, placer.zone) if step.unit == "day" else time
    phases = local % length
    if phases.min() == phases.max() and phases[0] % 300 == 0 and not rows["slip"].any():
        return rows
    counts = pd.Series(phases[valued]).value_counts()
    phase = counts.index[0]
    if step.unit == "minute" and (phase % 300 or counts.iloc[0] < valued.sum() / 4):
        phase = -offsets_at(time[:1], placer.zone)[0] % length
    move = (phase - phases + length / 2) % length - length / 2
    slip = np.abs(move) + rows["slip"].to_numpy()
    near = np.abs(move) <= (length / 3 if step.unit == "minute" else 0)
    ranked = pd.Series(np.where(valued, slip, slip + length))
    nearest = ranked.groupby([time + move, rows["file"].to_numpy()]).transform("min")
    kept = near & (ranked == nearest).to_numpy()
    if (lost := ~kept & valued).any():
        where = placer.records.at(rows[lost])
        what = f"{counted(int(lost.sum()), 'stamp')} off the {step} grid"
        if lost.sum() > _MOST_OFF_GRID * valued.sum():
            true, flag = grid_step(np.unique(time)), placer.flag
            mend = f"If each value lasts until the next, use {flag('readings', 'held')}."
            if true and true != step:
                mend = f"If the step is {true}, use {flag('step', true)}."
            raise InputError(
                f"{where}: there are {what}, too many to leave out. Check the clock "
                f"({flag('file_timezone', 'ZONE')}). {mend}"
            )
        placer.note(f"{where}: left out {what}.", kind="off the grid")
    if (moved := kept & (slip > 0)).any():
        placer.note(
            f"Moved {counted(int(moved.sum()), 'stamp')} to the {step} grid, "
            f"by at most {slip[moved].max():g} s.",
            kind="moved",
            warning=bool(slip[moved].max() > 120),
        )
    return rows.assign(time=time + move)[kept]


def interval_starts(times: pd.DatetimeIndex, step: Span, zone: str) -> pd.DatetimeIndex:
    """The start of the interval of `step` that each time falls in. Weeks start on Monday."""
    if step.unit == "minute":
        seconds = to_seconds(times)
        return to_index(seconds - (seconds + standard_offset(seconds[0], zone)) % seconds_in(step))
    days = to_wall(times, zone).normalize()
    back = days.day - 1 if step.unit == "month" else days.day_of_week % step.count
    return from_wall(days - pd.to_timedelta(back, unit="D"), zone).rename("time")


def _resampled(
    frame: pd.DataFrame, step: Span | None, target: Span, zone: str, energy: bool
) -> pd.DataFrame:
    """Means of power or sums of energy. An interval that is cut off at either end is missing."""
    if step is not None:
        refuse_misfit(step, target)
    groups = frame.groupby(interval_starts(frame.index, target, zone))
    result = groups.mean()
    ends = shift(result.index, target, zone)
    load = frame[LOAD].dropna()
    if load.empty:
        return result
    if step is None:
        length = float(np.median(np.diff(to_seconds(frame.index)))) if len(frame) > 1 else HOUR
        reached = load.index[-1] + pd.Timedelta(seconds=1.5 * length)
        begun = load.index[0] - pd.Timedelta(seconds=length)
        whole = groups[LOAD].count() > 0
    else:
        reached = shift(load.index[-1:], step, zone)[0]
        begun = load.index[0]
        expected = np.round((to_seconds(ends) - to_seconds(result.index)) / seconds_in(step))
        whole = groups[LOAD].count() >= expected * (1 if energy else LEAST_COVER)
    if energy:
        result[LOAD] = groups[LOAD].sum()
    result[LOAD] = result[LOAD].where(whole & (result.index >= begun) & (ends <= reached))
    return result


class Intervals:
    """The intervals of one `step` around the times from `first` to `last`, in UTC seconds."""

    def __init__(self, first: float, last: float, step: Span, placer: Placer) -> None:
        starts = interval_starts(to_index(np.array([first, last])), step, placer.zone)
        self.step = step
        self.index = checked_grid(starts[0], starts[1], step, placer.zone, placer.limits)
        self.edges = to_seconds(self.index.append(shift(self.index[-1:], step, placer.zone)))

    def place(self, times: Floats) -> np.ndarray:
        """The interval that each time falls in."""
        return np.searchsorted(self.edges, times, side="right") - 1

    def means(self, start: Floats, end: Floats, values: Floats) -> Floats:
        """Average the values by interval, weighted by their time. An unfinished one is missing."""
        row, cell, seconds, covered = self._pieces(start, end, values)
        means = np.bincount(cell, values[row] * (seconds / covered[cell]), len(covered))
        ended = self.edges[1:] <= (end[row[-1]] if len(row) else -np.inf)
        return np.where(ended & (covered >= LEAST_COVER * np.diff(self.edges)), means, np.nan)

    def sums(self, start: Floats, end: Floats, amounts: Floats) -> Floats:
        """Share each amount out evenly over its span, and add up. A sum needs all its parts."""
        row, cell, seconds, covered = self._pieces(start, end, amounts)
        sums = np.bincount(cell, amounts[row] * (seconds / (end - start)[row]), len(covered))
        return np.where(covered >= np.diff(self.edges), sums, np.nan)

    def _pieces(self, start: Floats, end: Floats, values: Floats) -> tuple[np.ndarray, ...]:
        """The spans, which are in order and do not overlap, cut at the edges.

        A running integral would be shorter, but its rounding would depend on where the file
        starts, and the history would take that for revisions.
        """
        rows = np.flatnonzero(np.isfinite(values) & (end > start))
        first = np.maximum(self.place(start[rows]), 0)
        stop = np.minimum(np.searchsorted(self.edges, end[rows]), len(self.index))
        counts = np.maximum(stop - first, 0)
        row = np.repeat(rows, counts)
        cell = np.repeat(first - (np.cumsum(counts) - counts), counts) + np.arange(len(row))
        left, right = self.edges[cell], self.edges[cell + 1]
        seconds = np.minimum(end[row], right) - np.maximum(start[row], left)
        return row, cell, seconds, np.bincount(cell, seconds, len(self.index))


def refuse_misfit(step: Span, target: Span) -> None:
    if target.minutes % step.minutes and (target.unit != "month" or step.above_daily):
        raise InputError(
            f"data.resample: intervals of {target} cannot be made from intervals of {step}. "
            "Give a multiple of the file's step."
        )
