"""Following the load's unit from one forecast to the next, so that an adjustment can follow too."""

import math

import numpy as np

from lagwise.cleaning.clean import Cleaned
from lagwise.cleaning.jump import unit_factor
from lagwise.clock.span import MINUTES_PER_DAY, Span, seasons

CYCLES = 4
"""Weeks, or years, over which the load's size is taken."""


def level_of(cleaned: Cleaned, cutoff: int) -> float:
    """The size of the load before `cutoff`, in the unit that a forecast from there is in."""
    aligned = cleaned.levelled(cutoff).aligned
    recent = aligned.filled[max(0, cutoff - CYCLES * seasons(aligned.grid.step)[-1]) : cutoff]
    recent = np.abs(recent[~np.isnan(recent)])
    return float(recent.mean()) if recent.any() else math.nan


def unit_at(level: float, before: tuple[float, float] | None, step: Span) -> float:
    """The unit of load of the size `level`, given the level and the unit of some `before`.

    A unit is any size that changes only by the exact factor between two units:

    >>> tuple(unit_at(level, (4900.0, 5000.0), Span.parse("1h")) for level in (5.1, 3500))
    (5.0, 5000.0)
    """
    if before is None:
        return level
    if not (level > 0 and before[0] > 0):
        return before[1]
    per_day = max(1, round(MINUTES_PER_DAY / step.minutes))
    return before[1] * (unit_factor(level / before[0], per_day, noise=3) or 1)
