"""Numbered hours and periods on the days when the clock changes.

Some files number by the clock (1, 2, 4 ... 24). Others count on from midnight (1 ... 23).
"""

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.ingest.findings import Findings
from lagwise.ingest.tables.dates import DAY
from lagwise.ingest.tables.table import Places
from lagwise.ingest.time.zones import HOUR, Change, changes, show


def place_periods(
    rows: pd.DataFrame,
    lead: str,
    length: float,
    ends: bool,
    clock: str,
    given: str | None,
    findings: Findings,
    meter: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Give the rows that count from midnight the offset of that midnight.

    `meter` has the rows of all registers, if `rows` are of one, which may rest at night.
    """
    day, wall = rows["day"].to_numpy(), rows["wall"].to_numpy(copy=True)
    values, offset = rows[lead].to_numpy(), rows["offset"].to_numpy(copy=True)
    mark = rows["mark"].to_numpy(copy=True)
    reach = wall - day + (0 if ends else length)
    days = {}
    for change in changes(clock, day.min(), day.max()):
        midnight = change.readings[0] // DAY * DAY
        own = np.flatnonzero((day == midnight) & np.isnan(offset))
        if len(own):
            seen = rows.iloc[own] if meter is None else meter[meter["day"] == midnight]
            far = seen["wall"].to_numpy() - midnight + (0 if ends else length)
            days[change] = own, _numbering(far, seen[lead].to_numpy(), length, change, midnight)
    shown = {numbering for _, numbering in days.values() if numbering}
    usual = given or (min(shown) if len(shown) == 1 else "clock" if length == HOUR else "elapsed")
    for change, (own, numbering) in days.items():
        extra = own[reach[own] > DAY]
        in_doubt = numbering == "elapsed" and given != "elapsed" and len(extra) == 1
        if in_doubt and (given == "clock" or _belongs_at_night(own, reach, values, change)):
            wall[extra] = change.readings[0] + (length if ends else 0)
            reach[extra], mark[extra], numbering = 0, 2, "clock"
            findings.warn(
                f"Hour 25 of {show(day[own[0]])[:10]} was read as the repeated hour of the "
                f"night. If it is the day's last, use {findings.flag('periods', 'elapsed')}."
            )
        # A spring day numbered by the clock does not show what hour 25 will mean.
        if numbering == "elapsed" or (numbering and change.after < change.before):
            findings.guess("periods", numbering)
        if (numbering or usual) == "elapsed":
            offset[own] = change.before
            reach[own] += change.after - change.before
    beyond = reach > DAY
    if (lost := beyond & ~np.isnan(values) & (values != 0)).any():
        findings.warn(
            f"{show(day[lost][0])[:10]} has more periods than a day has in {clock}; the last were "
            f"left out. If the clock changed then, give its zone with "
            f"{findings.flag('timezone', 'ZONE')}."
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


def _belongs_at_night(own: Places, reach: Floats, values: Floats, change: Change) -> bool:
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
