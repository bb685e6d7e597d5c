"""A lasting change of the load's level or unit, found in the readings or confirmed by the user."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.clock.grid import WallGrid
from lagwise.errors import amount

VAST = 5
"""No switching of feeders gives such a factor back and forth."""


@dataclass(frozen=True)
class LevelShift:
    """From `onset` on, the load is what it was times `factor` plus `offset`. By grid position."""

    onset: int
    noticed: int
    """The first cutoff that knows of it."""
    factor: float = 1.0
    offset: float = 0.0
    back: bool = False
    """Whether it undoes the shift before it."""
    unit: bool = False
    """Whether the factor is one between two units."""
    confirmed: bool = False

    @property
    def vast(self) -> bool:
        return self.unit or not 1 / VAST < self.factor < VAST

    def applied(self, load: Floats) -> Floats:
        return load * self.factor + self.offset

    def undone(self, onset: int, noticed: int) -> "LevelShift":
        factor, offset = 1 / self.factor, -self.offset / self.factor
        return LevelShift(onset, noticed, factor, offset, back=True, unit=self.unit)

    def rounded(self, per_day: int, noise: float) -> "LevelShift":
        """With the exact factor between two units, if it is near one."""
        exact = unit_factor(self.factor, per_day, noise)
        return replace(self, factor=exact, unit=True) if exact else self

    def __str__(self) -> str:
        if self.back:
            return "back"
        if self.offset:
            return f"by {'+' if self.offset > 0 else ''}{amount(self.offset)}"
        return f"by a factor of {amount(self.factor, 7 if self.unit else 3)}"


def unit_factor(factor: float, per_day: int, noise: float = 1) -> float | None:
    """The power of ten, or the ratio of power to an interval's energy, that `factor` is near.

    The larger a factor, the less likely it is to be that near by chance. `noise` is a factor by
    which the load's days differ anyway.
    """
    size, per_hour = abs(np.log10(factor)), per_day / 24
    tolerances = {10.0**power: 1.1 if power == 1 else 1.35 for power in range(1, 10)}
    if per_hour > 1:
        tolerances |= {per_hour: 1.04, 1000 * per_hour: 1.2, 1000 / per_hour: 1.2}
    for prefix in (1e3, 1e6):
        if abs(size - np.log10(prefix)) < np.log10(min(noise, 5)) and noise > 2:
            return prefix if factor > 1 else 1 / prefix
    exact = min(tolerances, key=lambda one: abs(np.log10(one) - size))
    if abs(np.log10(exact) - size) > np.log10(tolerances[exact]):
        return None
    return exact if factor > 1 else 1 / exact


def as_one(level_shifts: Iterable[LevelShift]) -> LevelShift:
    """`level_shifts`, one after the other."""
    factor, offset = 1.0, 0.0
    for shift in level_shifts:
        factor, offset = factor * shift.factor, offset * shift.factor + shift.offset
    return LevelShift(0, 0, factor, offset)


def belied(level_shifts: Sequence[LevelShift], per_day: int) -> list[tuple[LevelShift, LevelShift]]:
    """Each confirmed shift on whose very day the load did something else, and what it did."""
    return [
        (given, found)
        for given, found in pairwise(level_shifts)
        if given.confirmed and not found.confirmed and 0 <= found.onset - given.onset < per_day
    ]


def confirmed_level_shifts(
    factors: Mapping[dt.date, float], load: Floats, grid: WallGrid
) -> list[LevelShift]:
    """Each begins at that reading of its day which steps most nearly by the factor."""
    earlier = pd.Series(load).ffill().shift().to_numpy()
    level_shifts = []
    for date, factor in sorted(factors.items()):
        first = int(grid.locate(pd.DatetimeIndex([date]))[0])
        if first <= 0 or pd.Timestamp(date) > grid.times[-1]:
            continue
        now, then = load[first : first + grid.per_day], earlier[first : first + grid.per_day]
        with np.errstate(divide="ignore", invalid="ignore"):
            gain = np.abs(np.log(now / then)) - np.abs(np.log(now / then / factor))
        # A factor that does not show in any one step counts from midnight.
        clear = np.isfinite(gain) & (gain > 0.5 * abs(np.log(factor))) & (gain > np.log(1.3))
        onset = first + int(np.argmax(np.where(clear, gain, 0)))
        level_shifts.append(LevelShift(onset, onset, factor, confirmed=True))
    return level_shifts
