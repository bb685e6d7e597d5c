"""Where the readings are not what the days before them foretell. None is judged by a later one.

Weather can double a load within a day, but not from one reading to the next. So a leap tells much,
and a day's level little unless it is vast.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats, Ints
from lagwise.cleaning.anomaly import NEVER
from lagwise.cleaning.usual import RECENT, copies_of, lagged, of_usual_day, usual_from_start

CLEAR = 3.0
"""The least leap, over the most unusual step of a usual day."""
LEAST = 0.1
"""The least leap as a distance. A model follows anything smaller by itself."""
HUGE = 1.3
"""A day needs no leap if it is this factor beyond every recent one, and half their range."""
SOFT = 0.3
"""Of the usual peak. Below it, distances are differences more than ratios."""
COPIED = 6
"""Readings in a row that must equal an earlier day's."""


class Run(NamedTuple):
    """Readings that repeat the one before or, as a `copy`, an earlier day's."""

    noticed: int
    """The first cutoff that knows of it."""
    onset: int
    stop: int
    copy: bool


def distance(load: Floats, other: Floats, soft: Floats | float) -> Floats:
    """About the logarithm of their ratio, but defined near zero and across it."""
    return np.asarray((load - other) / np.sqrt((np.abs(load) + soft) * (np.abs(other) + soft)))


class Foretold:
    """What the days before each position foretell of its load, and how well they usually do."""

    def __init__(
        self, load: Floats, measured: Floats, per_day: int, cycle: int, special: Bools
    ) -> None:
        """`load` is what is believed of `measured`, which also holds the anomalies that passed."""
        self.load, self.per_day, self.cycle, self.special = load, per_day, cycle, special
        usual = partial(usual_from_start, per_day=per_day)
        # A day on which a site is idle tells nothing of what it can do.
        working = np.repeat((np.abs(load) > 0).reshape(-1, per_day).any(axis=1), per_day)
        live = np.where(working, load, np.nan)
        low, high, self.soft = -usual(-load, level=0.9), usual(live), SOFT * usual(np.abs(live))
        lags = [per_day, cycle, 2 * cycle, 3 * cycle]
        self.expected, one, two, three = lagged(_by_week(load, cycle), lags)
        """The median of the last three weeks; of years, for steps above a day."""
        np.copyto(self.expected, (low + high) / 2, where=np.isnan(self.expected))
        median = np.fmax(np.fmin(one, two), np.minimum(np.fmax(one, two), three))
        np.copyto(self.expected, median, where=~np.isnan(median))
        self._misses = np.abs(distance(live, self.expected, self.soft))

        whole = _by_week(measured, cycle)
        steps = distance(whole, lagged(whole, [1])[0], self.soft)
        # What has happened before is no surprise, unless it was absurd.
        self.steps = lagged(steps.clip(-2, 2), [back * per_day for back in range(1, 15)])
        """A row for each of the days before."""
        steps[np.isnan(np.diff(load, prepend=np.nan))] = np.nan
        unusual = steps - steps.clip(np.fmin.reduce(self.steps), np.fmax.reduce(self.steps))
        # A load that moves in a few large steps, as a charger's does, may take them at any hour.
        sizes = np.abs(steps).reshape(-1, per_day)
        abrupt = (sizes**2 / np.maximum(np.nansum(sizes, axis=1, keepdims=True), LEAST)).ravel()
        leaps = (usual(np.where(working, each, np.nan)) for each in (np.abs(unusual), abrupt))
        self.usual_leap = np.maximum(np.fmax(*leaps), LEAST / 20)
        unusual[: 14 * per_day] = np.nan
        self.unusual = unusual
        """How far each step lies outside those of its time of day."""
        near = load.clip(low - np.maximum(np.abs(low), self.soft) / 4, 1.5 * high)
        self.leaps = np.where(np.isnan(unusual), distance(load, near, self.soft), unusual)
        """The same; but at first and after a gap, the load may be anywhere near its range."""

    def misses(self, onset: int) -> Floats:
        """How far off the expected load has been of late, for each time of day from `onset` on."""
        days = min(RECENT, onset // self.per_day)
        recent = self._misses[onset - days * self.per_day : onset].reshape(days, self.per_day)
        seen, total = ~np.isnan(recent), np.nan_to_num(recent)
        # Made-up misses keep a short history, and a quiet hour, from seeming too sure.
        overall = (total.sum() + self.per_day * LEAST) / (seen.sum() + self.per_day)
        return np.asarray(1.25 * (total.sum(axis=0) + 7 * overall) / (seen.sum(axis=0) + 7))

    def across(self, onset: int, *, spread: bool) -> tuple[float, float, float]:
        """The reading after a leap, what it would have been without, and how uncertain that is.

        A change within an interval is `spread` over two steps.
        """
        sign = np.sign(self.leaps[onset])
        times = sign * self.leaps[onset - 1 : onset + 2] / self.usual_leap[onset]
        wide = spread and len(times) == 3
        first, last = onset - (wide and times[0] > 1), onset + (wide and times[2] > 1)
        steps = self.steps[:, first : last + 1].sum(axis=1)
        steps, before = steps[~np.isnan(steps)], self.load[first - 1]
        if not (len(steps) and first):
            return self.load[last], np.nan, np.nan
        step, soft = np.median(steps), self.soft[onset]
        then = before + np.expm1(step) * (abs(before) + soft)
        return self.load[last], then, np.abs(steps - step).mean()

    def surprises(self, holiday: Bools) -> Iterator[tuple[int, int]]:
        """For each, the first cutoff that knows of it, and its onset."""
        clear = np.abs(self.leaps) > np.maximum(CLEAR * self.usual_leap, LEAST)
        leaps = [(at + 1, at) for at in np.flatnonzero(clear).tolist()]
        for noticed, onset in (*leaps, *self._huge_days()):
            expected = self.expected[onset]
            if holiday[onset] and expected / 10 < self.load[onset] < expected:
                # Such a fall surprises only if it outlasts the holiday.
                over = onset + int(np.argmin(np.r_[holiday[onset:], False]))
                noticed = max(noticed, over + max(self.per_day // 2, 1))
            yield noticed, onset

    def _huge_days(self) -> Iterator[tuple[int, int]]:
        """With the onset at which the load left what was expected."""
        window = max(self.per_day, 2)
        sizes = pd.Series(np.abs(self.load)).rolling(window, window * 3 // 4).mean().to_numpy()
        most, least = (
            sign * lagged(of_usual_day(sign * sizes, self.per_day, 1), [3 * window])[0]
            for sign in (1, -1)
        )
        factors = np.maximum(np.sqrt(most / np.where(least > 0, least, np.nan)), HUGE)
        huge = ((sizes > most * factors) | (sizes < least / factors)) & ~np.isnan(self.load)
        for last in np.flatnonzero(huge & (np.arange(len(huge)) % -(-window // 4) == 0)).tolist():
            back = np.arange(last, last - 3 * window, -1)
            load, expected = np.abs(self.load[back]), np.abs(self.expected[back])
            if (factor := sizes[last] / max(expected[:window].mean(), 1e-300)) > 0:
                middle = np.maximum(expected, self.soft[last]) * factor**0.5
                beyond = np.sign(load - middle) * np.sign(factor - 1)
                # A zero is at home in every unit.
                onset = back[np.argmax(np.nancumsum(beyond * (load > 0)))]
                yield last + 1, int(onset)


def _by_week(load: Floats, cycle: int) -> Floats:
    """With the last week that was measured in each gap."""
    weeks = np.r_[load, np.full(-len(load) % cycle, np.nan)].reshape(-1, cycle)
    return np.asarray(pd.DataFrame(weeks).ffill().to_numpy().ravel()[: len(load)])


def repetitions(load: Floats, per_day: int) -> list[Run]:
    """Readings that repeat the last one, or an earlier day's, for far longer than is usual."""
    read = np.flatnonzero(~np.isnan(load))
    values = load[read]
    same, copied = np.diff(values, prepend=np.nan) == 0, copies_of(load, per_day)[read]
    clock, warm = np.cumsum(~same), 14 * per_day
    flat = _long_runs(same, same, clock, max(4, per_day // 8), per_day)
    copies = (one for one in _long_runs(copied > 0, ~same, clock, COPIED, per_day) if one[0] > warm)
    edges = np.r_[read, NEVER]
    # A meter's last true reading is the first of its flat line, but a dead one has none.
    return sorted(
        Run(int(read[at]) + 1, int(read[first - dead]), int(edges[stop]), runs is copies)
        for runs in (flat, copies)
        for first, at, stop in runs
        for dead in [runs is flat and values[first] == 0]
    )


def _long_runs(
    inside: Bools, counted: Bools, clock: Ints, least: int, per_day: int
) -> Iterator[tuple[int, int, int]]:
    """Where each run `inside` begins, grows to thrice the second longest of late, and stops.

    The `clock` stands still with the load, so that a long closure does not age what came before.
    """
    first, stop = np.flatnonzero(np.diff(np.r_[False, inside, False])).reshape(-1, 2).T
    total = np.r_[0, np.cumsum(counted)]
    lengths, times = total[stop] - total[first], clock[first]
    warm = np.searchsorted(first, 14 * per_day)  # The first two weeks are judged by themselves.
    for run in np.flatnonzero((lengths >= least) & (lengths < len(inside) - 1)).tolist():
        since = np.searchsorted(times, times[run] - RECENT * per_day)
        usual = np.sort(np.r_[0, 0, lengths[since : max(run, warm)]])[-2]
        young = first[run] < RECENT * per_day and usual >= least  # Its habits are not yet known.
        if lengths[run] >= (needed := max(least, 3 * usual + 2)) and not young:
            yield first[run], np.searchsorted(total, total[first[run]] + needed) - 1, stop[run]
