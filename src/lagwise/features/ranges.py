"""Inputs made of the user's named ranges of dates, such as terms and closures.

The model forecasts from earlier load, which holds a range's effect on all but its first days. So
besides the target's own day, it is told whether that differs from the days that it starts from.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np

from lagwise.arrays import Floats
from lagwise.clock.grid import Span
from lagwise.features.load import like_day_position
from lagwise.features.view import Feature, Rows

_WORDS = {
    "range": "{}",
    "range_off": "{}, on a weekend or holiday",
    "range_since_like_day": "{}, begun or ended since the last day of this kind",
    "range_since_latest": "{}, begun or ended since the latest reading",
}


def range_inputs(names: Iterable[str], step: Span) -> list[str]:
    """The inputs for the ranges of these names, such as `range:term`."""
    kinds = ("range", "range_since_latest") if step.above_daily else _WORDS
    return [f"{kind}:{name}" for name in sorted(names) for kind in kinds]


def range_of(name: str) -> str:
    """The range behind an input such as `range:term`; empty for any other."""
    kind, _, own = name.partition(":")
    return own if kind in _WORDS else ""


def range_feature(name: str, step: Span) -> Feature:
    kind, _, own = name.partition(":")
    compute = partial(_compute, kind, own, step)
    return Feature(name, "calendar", _WORDS[kind].format(own), compute, flag=True)


def _compute(kind: str, name: str, step: Span, rows: Rows) -> Floats:
    days = rows.view.aligned.days
    # The user may have taken the name out of the calendar since training.
    inside = days.ranges.get(name, np.zeros(len(days.dates), dtype=bool))
    # Where the range itself is off, only weekends set its days apart.
    share, off = inside * 1.0, days.weekend if days.holiday[inside].all() else days.off
    if step.above_daily:
        first, stop = np.arange(len(share)), days.dates.searchsorted(days.dates + step.offset())
        before = np.r_[0, np.cumsum(share)]
        share, off = (before[stop] - before[first]) / (stop - first), np.zeros_like(off)
    if kind in ("range", "range_off"):
        return np.asarray((share * (off == (kind == "range_off")))[rows.day])
    then = rows.latest if kind == "range_since_latest" else like_day_position(rows)
    return np.asarray(share[rows.day] - share[days.of_position[then]])
