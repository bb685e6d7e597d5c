"""From readings of a local clock to UTC, through the hour it skips and the hour it repeats.

On such days some files number their hours by the clock (1, 2, 4 ... 24), and others count on from
midnight (1 ... 23).
"""

from collections import Counter, defaultdict
from dataclasses import replace
from enum import Enum

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats, Ints
from lagwise.ingest.findings import Reader
from lagwise.ingest.time.timed import Convention
from lagwise.ingest.zones import DAY, HOUR, Change, changes, offsets_at, show
from lagwise.series import LOAD


class ClockFault(Enum):
    """A way in which a file does not follow its clock, and what to say of it."""

    MADE_UP = "Left out the hour that the clock skips, at {}."
    SUMMED = (
        "The repeated hour has one value, twice its neighbours, at {}. That is a sum and no "
        "measurement, so both hours are missing."
    )
    SINGLE = "The repeated hour has one value at {}. The second is missing."
    MISTIMED = (
        "The file changes its clock at another hour, at {}. That day has the right number of "
        "rows, which were read in their order."
    )
    UNORDERED = (
        "The rows are not in order, so the two passes of {} may be swapped. Sort the file, or add "
        "offsets to its stamps."
    )


class Localiser:
    """Turns the interval starts of one series into UTC. A row that is no measurement gets NaN."""

    def __init__(self, rows: pd.DataFrame, start: Floats, step: float, ends: bool) -> None:
        self._start, self._step, self._ends = start.copy(), step, ends
        self._values, self._mark = rows[LOAD].to_numpy(), rows["mark"].to_numpy()
        self._offset = rows["offset"].to_numpy(dtype=float, copy=True)
        self._file = rows["version" if "version" in rows else "file"].to_numpy()
        self.faults: dict[ClockFault, set[float]] = defaultdict(set)
        self.is_local = False
        """Whether a sum of two hours, or a filler for the skipped one, shows a local clock."""

    def to_utc(self, clock: str) -> Floats:
        """Return each start in UTC seconds."""
        first = offsets_at(self._start[:1], clock)[0]
        naive = np.isnan(self._offset)
        found = changes(clock, self._start.min(), self._start.max()) if naive.any() else []
        found = [self._as_written(change, naive) for change in found]
        edges = np.array([change.readings for change in found]).reshape(-1, 2)
        margin = 3 * max(self._step, 3600)
        zone = np.searchsorted((edges + np.array([-margin, margin])).ravel(), self._start, "right")
        near = np.flatnonzero(naive & (zone % 2 == 1))
        groups = pd.Series(near).groupby([zone[near] // 2, self._file[near]]).indices
        for (which, _), members in groups.items():
            change = found[which]
            settle = self._skipped if change.after > change.before else self._repeated
            settle(near[members], change)
        offsets = np.array([found[0].before if found else first, *(c.after for c in found)])
        usual = offsets[np.searchsorted(edges[:, 1], self._start, "right")]
        return self._start - np.where(np.isnan(self._offset), usual, self._offset)

    def _as_written(self, change: Change, naive: Bools) -> Change:
        """Move `change` to the hour that the file repeats or skips, if its day is else whole."""
        (low, high), start = change.readings, self._start
        day = np.flatnonzero(naive & (start >= low - 3 * HOUR) & (start <= low // DAY * DAY + DAY))
        day = day[self._file[day] == self._file[day[:1]]]
        times, counts = np.unique(start[day], return_counts=True)
        steps, back = np.diff(times), change.after < change.before
        if len(steps) < 3:
            return change
        step = steps.min()
        odd = times[counts > 1] if back else times[:-1][steps > step] + step
        if len(odd) == 0 or odd[0] == low or (self._ends and odd[0] == low - step):
            return change
        # The second pass follows the first, as a correction further down the file does not.
        passes = day[np.isin(start[day], odd)]
        if back:
            whole = (steps == step).all() and np.ptp(odd) + step == high - low == len(odd) * step
            whole = whole and len(passes) == 2 * len(odd) == np.ptp(passes) + 1
        else:
            whole = counts.max() == 1 and (steps - step).sum() == high - low and len(odd) == 1
            whole = whole and odd[0] <= low + 3 * HOUR and not self._is_filler(day, low)
        if whole:
            self.faults[ClockFault.MISTIMED].add(odd[0])
        return replace(change, at=change.at + odd[0] - low) if whole else change

    def _value_at(self, near: Ints, start: float) -> float:
        values = self._values[near[self._start[near] == start]]
        return float(values[0]) if len(values) else np.nan

    def _is_filler(self, near: Ints, start: float) -> bool:
        """Whether a row is absent, blank, zero, or the average of its neighbours."""
        before, value, after = (self._value_at(near, start + n * self._step) for n in (-1, 0, 1))
        rounding = 0.5 if value.is_integer() and abs(value) > 100 else 1e-4 * abs(value)
        return np.isnan(value) or value == 0 or abs(value - (before + after) / 2) <= rounding

    def _skipped(self, near: Ints, change: Change) -> None:
        low, high = change.readings
        start, step = self._start, self._step
        if self._ends and step <= high - low:
            # The interval before the change ends at 02:00 or at 03:00, as the writer sees it.
            early, late = self._value_at(near, low - step), self._value_at(near, high - step)
            blank = np.isnan(early) or early == 0
            averaged = self._is_filler(near, low - step) and not self._is_filler(near, high - step)
            if (late or np.isnan(early)) and not np.isnan(late) and (blank or averaged):
                filler, real = near[start[near] == low - step], near[start[near] == high - step]
                start[filler], start[real] = np.nan, low - step
                if not np.isnan(early):
                    self.faults[ClockFault.MADE_UP].add(low)
                    self.is_local = True
        skipped = near[(start[near] >= low) & (start[near] < high)]
        if not np.isnan(self._values[skipped]).all():
            self.faults[ClockFault.MADE_UP].add(low)
            self.is_local |= bool((self._values[skipped] == 0).all())
        start[skipped] = np.nan

    def _repeated(self, near: Ints, change: Change) -> None:
        low, high = change.readings
        start, step = self._start, self._step
        rises = np.sign(np.diff(start[near]))
        if rises.sum() < 0:
            near, rises = near[::-1], -rises
        marks = self._mark[near]
        inside = (start[near] >= low) & (start[near] < high)
        before = near[start[near] == low - step]
        if self._ends and len(before) == 2 and (start[near] == high - step).sum() < 2:
            # Ends are written as the clock shows them, so the first pass ends at its own start.
            moved = before[np.argsort(self._mark[before], kind="stable")[1]]
            self._offset[near[start[near] == high - step]] = change.after
            start[moved], self._offset[moved] = high - step, change.before
            inside &= start[near] != high - step
        # A flag that all of summer bears marks the first pass; one that stands alone, the second.
        summer = (marks[start[near] < low - step] > 0).any()
        rank = dict(zip(near, -marks if summer else marks, strict=True))
        passes = near[inside]
        counts = Counter(start[passes])
        turned = np.r_[False, np.cumsum(np.diff(start[passes]) < 0) > 0][: len(passes)]
        for reading, count in counts.items():
            here = start[passes] == reading
            same = sorted(passes[here], key=rank.__getitem__)
            if count == 1:
                second = rank[same[0]] > (-1 if summer else 1) if marks.any() else turned[here][0]
                later = same if second else []
            elif count == 2:
                later = same[1:]
                if rank[same[0]] == rank[same[1]] and (rises < 0).sum() > 1:
                    self.faults[ClockFault.UNORDERED].add(low)
            else:
                later = [row for row in same if self._values[row] != self._values[same[0]]]
            self._offset[later] = change.after
        if counts and max(counts.values()) == 1 and not marks.any():
            self._once_only(near, passes, change)

    def _once_only(self, near: Ints, passes: Ints, change: Change) -> None:
        low, high = change.readings
        before, after = self._value_at(near, low - self._step), self._value_at(near, high)
        values = self._values[passes]
        around = [value for value in (before, after) if not np.isnan(value)]
        if not around or np.isnan(values).all():
            return
        if min(around) > 0 and 1.6 < np.nanmean(values) / np.mean(around) < 2.5:
            self._start[passes] = np.nan
            self.faults[ClockFault.SUMMED].add(low)
            self.is_local = True
        elif not np.isnan(after):
            self.faults[ClockFault.SINGLE].add(low)


def place_periods(
    rows: pd.DataFrame, meter: pd.DataFrame, kind: Convention, reader: Reader
) -> pd.DataFrame:
    """Give the rows that count from midnight the offset of that midnight.

    `meter` has the rows of all registers, since `rows` may be of one that rests at night.
    """
    clock, ends, length = str(kind.clock), bool(kind.ends), kind.period or 0
    day, wall = rows["day"].to_numpy(), rows["wall"].to_numpy(copy=True)
    values, offset = rows[LOAD].to_numpy(), rows["offset"].to_numpy(copy=True)
    mark = rows["mark"].to_numpy(copy=True)
    reach = wall - day + (0 if ends else length)
    days, given = {}, reader.config.periods
    for change in changes(clock, day.min(), day.max()):
        midnight = change.readings[0] // DAY * DAY
        own = np.flatnonzero((day == midnight) & np.isnan(offset))
        if len(own):
            seen = rows.iloc[own] if meter is rows else meter[meter["day"] == midnight]
            far = seen["wall"].to_numpy() - midnight + (0 if ends else length)
            days[change] = own, _numbering(far, seen[LOAD].to_numpy(), length, change, midnight)
    shown = {numbering for _, numbering in days.values() if numbering}
    usual = given or (min(shown) if len(shown) == 1 else "clock" if length == HOUR else "elapsed")
    for change, (own, numbering) in days.items():
        extra = own[reach[own] > DAY]
        in_doubt = numbering == "elapsed" and given != "elapsed" and len(extra) == 1
        if in_doubt and (given == "clock" or _belongs_at_night(own, reach, values, change)):
            wall[extra] = change.readings[0] + (length if ends else 0)
            reach[extra], mark[extra], numbering = 0, 2, "clock"
            reader.warn(
                f"Hour 25 of {show(day[own[0]])[:10]} was read as the repeated hour of the "
                f"night. If it is the day's last, use {reader.flag('periods', 'elapsed')}."
            )
        # A spring day numbered by the clock does not show what hour 25 will mean.
        if numbering == "elapsed" or (numbering and change.after < change.before):
            reader.guess("periods", numbering)
        if (numbering or usual) == "elapsed":
            offset[own] = change.before
            reach[own] += change.after - change.before
    beyond = reach > DAY
    if (lost := beyond & ~np.isnan(values) & (values != 0)).any():
        reader.warn(
            f"{show(day[lost][0])[:10]} has more periods than a day has in {clock}; the last were "
            f"left out. If the clock changed then, give its zone with "
            f"{reader.flag('timezone', 'ZONE')}."
        )
    return rows.assign(wall=wall, offset=offset, mark=mark)[~beyond]


def _numbering(
    reach: Floats, values: Floats, length: float, change: Change, midnight: float
) -> str | None:
    """How one day's periods are numbered, if it shows. `reach` is where each ends."""
    filled = reach[~np.isnan(values) & (values != 0)]
    if len(filled) == 0:
        return None
    if change.after < change.before:
        if filled.max() > DAY:
            return "elapsed"
        return "clock" if filled.max() == DAY else None
    if filled.max() > DAY - (change.after - change.before):
        return "clock"
    low, high = (reading - midnight for reading in change.readings)
    if filled.max() > high and not ((filled > low) & (filled <= high)).any():
        return "clock"
    return "elapsed" if filled.max() == DAY - (high - low) and low + length in filled else None


def _belongs_at_night(own: Ints, reach: Floats, values: Floats, change: Change) -> bool:
    """Whether hour 25 is the repeated hour, as its place in the file or its value shows."""
    order = np.argsort(reach[own], kind="stable")
    day = values[own][order]
    night = int(change.readings[1] % DAY // HOUR)
    if len(own) != 25 or np.isnan(day).any():
        return False
    if order[-1] == night and (np.diff(order[:-1]) > 0).all():
        return True
    moved = np.insert(day[:-1], night, day[-1])
    return bool(np.sum(np.diff(moved, 2) ** 2) < 0.5 * np.sum(np.diff(day, 2) ** 2))
