"""What the members that learn daily work on: a row for every day and slot, and the queries."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lagwise.arrays import Bools, Floats, Ints
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.clock.schedule import Schedule
from lagwise.features.load import like_day_position, slot_mean
from lagwise.features.view import Feature, Rows, View
from lagwise.forecasting.design import Design
from lagwise.forecasting.direct import Pairs, direct_inputs
from lagwise.forecasting.epochs import Epoch
from lagwise.forecasting.units import Units
from lagwise.series import IRRADIANCE

FEWEST_SETTLED = 7
"""With fewer days than this before an epoch, its own first days help to set the scaling."""


@dataclass(frozen=True, eq=False)
class Inputs:
    """Pairs of origin and lead as the models get them. Load is in their unit, less `base`."""

    pairs: Pairs
    features: list[Feature]
    X: Floats
    base: Floats
    usual: Floats
    """The mean of the target's slot over the last week."""
    latest: Floats
    """Its latest known load."""
    like_day: Floats
    """Its load on the last day of the target's kind."""

    @classmethod
    def of(cls, design: Design, units: Units, view: View, pairs: Pairs) -> "Inputs":
        features, X, base = direct_inputs(design, units, view, pairs)
        rows = Rows(view, pairs.target, pairs.cutoff)
        daily = view.aligned.grid.step.minutes <= 1440
        like = like_day_position(rows) if daily else rows.back(rows.cycle)
        naive = slot_mean(rows), view.load[rows.back(rows.per_day)], view.load[like]
        return cls(pairs, features, X, base, *(load - base for load in naive))

    @classmethod
    def joined(cls, parts: Sequence["Inputs"]) -> "Inputs":
        if len(parts) == 1:
            return parts[0]
        arrays = ([getattr(part, name) for part in parts] for name in _ARRAYS)
        pairs = Pairs.joined([part.pairs for part in parts])
        return cls(pairs, parts[0].features, *map(np.concatenate, arrays))

    def __getitem__(self, which: Bools | Ints | slice) -> "Inputs":
        arrays = (getattr(self, name)[which] for name in _ARRAYS)
        return Inputs(self.pairs[which], self.features, *arrays)


_ARRAYS = ("X", "base", "usual", "latest", "like_day")


@dataclass(frozen=True, eq=False)
class Lesson:
    """One part of the horizon in one epoch: what to learn from, and what to forecast."""

    epoch: Epoch
    first: int
    """The day of the first rows."""
    slots: Ints
    rows: Inputs
    """Day by day, and within each day by slot."""
    y: Floats
    usable: Bools
    sunshine: Floats
    """Each row's irradiance; zero if the series has none."""
    queries: Inputs
    seen: Ints
    """For each query, the first position that it may not learn from."""
    seams: Sequence[int]
    muted: Sequence[Collection[str]] = ()
    """If given, each query is asked once for each of these, with those groups at their mean."""

    @property
    def per_day(self) -> int:
        return self.rows.pairs.schedule.grid.per_day

    def settled(self, which: slice) -> Ints:
        """Of the rows `which`, those that set the scaling; too few if there is nothing to learn."""
        usable, target = self.usable[which], self.rows.pairs.target[which]
        rows = np.flatnonzero(usable & (target < self.seen.min()))
        days = target[rows] // self.per_day
        enough = days[np.diff(days, prepend=-1) > 0][:FEWEST_SETTLED].max(initial=0)
        return np.asarray(rows[(days < self.epoch.start) | (days <= enough)])


def lessons(
    design: Design,
    units: Units,
    aligned: AlignedSeries,
    epoch: Epoch,
    first: int,
    queries: Inputs,
    seen: Ints,
) -> Iterator[tuple[Lesson, Ints]]:
    """A lesson from the day `first` on for each part of the horizon, and which queries it has."""
    schedule, per_day = queries.pairs.schedule, aligned.grid.per_day
    view, teaches = units.view(aligned), design.teachable(aligned)
    days = np.arange(first, queries.pairs.target.max() // per_day + 1)
    slot, sunshine = queries.pairs.slot, view.covariates.get(IRRADIANCE, np.zeros(len(view.load)))
    for part in np.unique(slot // per_day).tolist():
        which = np.flatnonzero(slot // per_day == part)
        # What is learned from all slots must not depend on the time of day that is asked for.
        slots = (
            part * per_day + np.arange(per_day) if schedule.within_day else np.unique(slot[which])
        )
        pairs, exists = _pairs(schedule, part, (days[:, None] * per_day + slots % per_day).ravel())
        rows = Inputs.of(design, units, view, pairs)
        y = view.load[pairs.target] - rows.base
        usable = exists & teaches[pairs.target] & aligned.known[pairs.cutoff - 1]
        learned = rows, y, usable, np.maximum(sunshine[pairs.target], 0)
        yield (
            Lesson(epoch, first, slots, *learned, queries[which], seen[which], aligned.seams),
            which,
        )


def _pairs(schedule: Schedule, part: int, target: Ints) -> tuple[Pairs, Bools]:
    """Each target as a forecast in `part` of the horizon would have met it, if one could."""
    spacing, grid = schedule.spacing, schedule.grid
    back = np.full(len(target), part)
    if schedule.within_day:
        # The part's leads take turns, day by day.
        least = 2**part - 1
        most = np.minimum(2 * least, (schedule.horizon - 1 - target % spacing) // spacing)
        back = least + (target + grid.epoch) // grid.per_day % np.maximum(most - least + 1, 1)
    start = (target // spacing - back) * spacing
    origins = schedule.between(max(int(start.min()), 0), int(target.max()) + 1, stride=spacing)
    at = np.maximum(np.searchsorted(origins.start, start, side="right") - 1, 0)
    pairs = Pairs(schedule, target, origins.cutoff[at], target - origins.start[at])
    return replace(pairs, cutoff=np.maximum(pairs.cutoff, 1)), (start >= 0) & (pairs.cutoff > 0)
