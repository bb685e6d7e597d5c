"""Which lessons some origins need: one for each epoch and part of the horizon."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lagwise.arrays import Floats, Ints
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.forecasting.daily_rows import Inputs, Lesson, lessons
from lagwise.forecasting.design import Design
from lagwise.forecasting.direct import Pairs
from lagwise.forecasting.epochs import Epoch, epochs
from lagwise.forecasting.members import MAX_PAIRS, days_kept
from lagwise.forecasting.sight import Sight
from lagwise.forecasting.units import Units


@dataclass(frozen=True, eq=False)
class Taught:
    lesson: Lesson
    units: Units
    place: Ints
    """Of each query, among all pairs of origin and lead."""

    def back(self, values: Floats) -> Floats:
        return self.units.back(self.lesson.queries.base + values)


def plan_lessons(
    design: Design, sight: Sight, since: int, seen: Ints, *, thin: bool
) -> Iterator[Taught]:
    """`since` is the first day to learn from, and `seen` each origin's first position not to."""
    schedule = sight.schedule
    aligned = design.site.applied(sight.past)
    rows, horizon = days_kept(design, aligned.grid.step), schedule.horizon
    sample = design.config.validation.slots if thin else None
    for epoch, units, origins in _stretches(design, aligned, since, seen, rows, thin=thin):
        for some in np.array_split(origins, -(-len(origins) * horizon // MAX_PAIRS)):
            asked, places = [], []
            for view, own in sight.views(some):
                pairs = Pairs.of(schedule, sight.origins[own])
                wanted, view = pairs.sampled(sample), design.site.applied(view)
                asked.append(Inputs.of(design, units, units.view(view), pairs[wanted]))
                places.append((own[:, None] * horizon + np.arange(horizon)).ravel()[wanted])
            queries, place = Inputs.joined(asked), np.concatenate(places)
            first, until = epoch.oldest(rows), seen[place // horizon]
            for lesson, which in lessons(design, units, aligned, epoch, first, queries, until):
                yield Taught(lesson, units, place[which])


def _stretches(
    design: Design, aligned: AlignedSeries, since: int, seen: Ints, rows: int, *, thin: bool
) -> Iterator[tuple[Epoch, Units, Ints]]:
    """Each epoch's origins, split where the logarithm stops suiting the load."""
    per_day, log = aligned.grid.per_day, design.config.features.transform == "log"
    days = seen // per_day
    # Trials only compare, so one factor may serve them all.
    whole = [(Epoch(since, int(days[0]), int(days[-1]) + 1), np.full(len(days), True))]
    at_once = thin and days[-1] - days[0] < rows / 2
    for epoch, inside in whole if at_once else epochs(since, days, rows):
        origins, first = np.flatnonzero(inside), epoch.oldest(rows) * per_day
        stop = min(max(epoch.start, since + 1) * per_day, int(seen[origins[0]]))
        targets = first + np.flatnonzero(aligned.trainable[first:stop])
        units = Units.learn(aligned, targets, log=log) if len(targets) else Units(None, ())
        low = np.r_[0, np.cumsum(aligned.measured < (units.floor or -np.inf))]
        sunk = low[seen[origins]] - low[max(stop, 0)] > per_day // 8
        for chosen, own in ((units, ~sunk), (replace(units, floor=None), sunk)):
            if own.any():
                yield epoch, chosen, origins[own]
