"""The design matrices of the direct strategy, and the training sets of members that learn daily.

A training set has a row for every day and slot. It lasts an *epoch*: a stretch of time over which
the scaling and the oldest row stay. Epochs depend on the history's length alone, so a backtest and
a live forecast find the same.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lagwise.arrays import Bools, Floats, Ints
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.clock.grid import Span
from lagwise.clock.schedule import Origins, Schedule
from lagwise.features.catalog import input_matrix
from lagwise.features.load import LATEST, like_day_position, slot_mean
from lagwise.features.scaling import TargetTransform
from lagwise.features.view import Feature, Rows, View
from lagwise.forecasting.member import AsOfView
from lagwise.forecasting.spec import ModelSpec
from lagwise.models.kernels import PartiallyLinearParams
from lagwise.options import check_options
from lagwise.series import IRRADIANCE, LOAD

MIN_ROWS = 2
MAX_ROWS = 300_000
"""In one training set. At steps under 10 minutes this allows fewer days than `max_rows`."""
FEWEST_SETTLED = 7
"""With fewer days than this before an epoch, its own first days help to set the scaling."""
GROWTH = 1.5
"""A young history is scaled anew whenever it has grown by this factor."""
LONGEST = 365
"""The longest epoch, in days; in steps, for steps above a day."""
_ARRAYS = ("X", "base", "usual", "latest", "like_day")


@dataclass(frozen=True, eq=False)
class Pairs:
    """Pairs of an origin and a lead: the rows of a direct model."""

    schedule: Schedule
    target: Ints
    cutoff: Ints
    lead: Ints

    @classmethod
    def of(cls, schedule: Schedule, origins: Origins) -> "Pairs":
        lead = np.tile(np.arange(schedule.horizon), len(origins))
        start, cutoff = (np.repeat(at, schedule.horizon) for at in (origins.start, origins.cutoff))
        return cls(schedule, start + lead, cutoff, lead)

    @classmethod
    def joined(cls, parts: Sequence["Pairs"]) -> "Pairs":
        arrays = zip(*((part.target, part.cutoff, part.lead) for part in parts), strict=True)
        return cls(parts[0].schedule, *map(np.concatenate, arrays))

    def __getitem__(self, which: Any) -> "Pairs":
        return Pairs(self.schedule, self.target[which], self.cutoff[which], self.lead[which])

    @property
    def slot(self) -> Ints:
        """Which model serves each pair: its time of day, within its part of the horizon."""
        per_day = self.schedule.grid.per_day
        return np.asarray(self._part(self.lead) * per_day + self.target % per_day)

    @property
    def slots(self) -> int:
        if not self.schedule.within_day:
            return self.schedule.horizon
        return (int(self._part(self.schedule.horizon - 1)) + 1) * self.schedule.grid.per_day

    def sampled(self, count: int | None) -> Bools:
        """Whether each pair belongs to one of `count` evenly spread slots."""
        count = min(count or self.slots, self.slots)
        return np.isin(self.slot, ((np.arange(count) + 0.5) * self.slots / count).astype(int))

    def _part(self, lead: Any) -> Any:
        if not self.schedule.within_day:
            return lead // self.schedule.grid.per_day
        # Every time of day is met at every lead, so leads share models, in doubling ranges.
        return np.log2(1 + lead // self.schedule.stride).astype(int)


def direct_inputs(
    spec: ModelSpec, transform: TargetTransform, view: View, pairs: Pairs
) -> tuple[list[Feature], Floats, Floats]:
    """The columns, their matrix, and the level that it and the target are measured from."""
    features = spec.features(view.aligned)
    if pairs.schedule.within_day:
        features.append(Feature("lead", "calendar", "lead time", lambda _: pairs.lead * 1.0))
    rows = Rows(view, pairs.target, pairs.cutoff)
    X = input_matrix(features, rows)
    if not spec.config.features.relative:
        return features, X, np.zeros(len(X))
    base = view.load[rows.latest]
    for column, feature in enumerate(features):
        if feature.level_of in (LOAD, *transform.like_load) and feature.name != LATEST:
            X[:, column] -= base
    return features, X, base


def columns_of(features: Sequence[Feature], groups: Collection[str]) -> list[int]:
    return [column for column, feature in enumerate(features) if feature.group in groups]


@dataclass(frozen=True, eq=False)
class DesignMatrix:
    """The inputs of some pairs. Load is transformed, and measured from `base`."""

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
    def of(
        cls, spec: ModelSpec, transform: TargetTransform, view: View, pairs: Pairs
    ) -> "DesignMatrix":
        features, X, base = direct_inputs(spec, transform, view, pairs)
        rows = Rows(view, pairs.target, pairs.cutoff)
        like = like_day_position(rows)
        naive = slot_mean(rows), view.load[rows.back(rows.per_day)], view.load[like]
        return cls(pairs, features, X, base, *(load - base for load in naive))

    @classmethod
    def joined(cls, parts: Sequence["DesignMatrix"]) -> "DesignMatrix":
        if len(parts) == 1:
            return parts[0]
        arrays = ([getattr(part, name) for part in parts] for name in _ARRAYS)
        pairs = Pairs.joined([part.pairs for part in parts])
        return cls(pairs, parts[0].features, *map(np.concatenate, arrays))

    def __getitem__(self, which: Bools | Ints | slice) -> "DesignMatrix":
        arrays = (getattr(self, name)[which] for name in _ARRAYS)
        return DesignMatrix(self.pairs[which], self.features, *arrays)


@dataclass(frozen=True)
class Epoch:
    """By day of the grid; the first days may lie before it."""

    since: int
    """The first day that ever could be learned from."""
    start: int
    stop: int

    def oldest(self, rows: int) -> int:
        """The first day to learn from, so that even the epoch's last has at most `rows` before."""
        return max(self.since, self.stop - rows, 0)


def epochs(since: int, days: Ints, rows: int) -> Iterator[tuple[Epoch, Bools]]:
    """The epochs that `days` fall in, each with those that do."""
    start, longest = 0, min(LONGEST, max(1, rows // 4))
    ages = np.maximum(days - since, 0)
    while start <= ages.max():
        stop = start + min(longest, max(4, int(start * (GROWTH - 1))))
        if (inside := (ages >= start) & (ages < stop)).any():
            yield Epoch(since, since + start, since + stop), inside
        start = stop


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """One part of the horizon in one epoch: what to learn from, and what to forecast."""

    epoch: Epoch
    first: int
    """The day of the first rows."""
    slots: Ints
    rows: DesignMatrix
    """Day by day, and within each day by slot."""
    y: Floats
    usable: Bools
    sunshine: Floats
    """Each row's irradiance; zero if the series has none."""
    queries: DesignMatrix
    seen: Ints
    """For each query, the first position that it may not learn from."""
    shift_onsets: Sequence[int]
    transform: TargetTransform
    place: Ints
    """Of each query, among all pairs of origin and lead."""

    def back(self, values: Floats) -> Floats:
        """Answers to the queries, as load."""
        return self.transform.back(self.queries.base + values)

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


def params_of(spec: ModelSpec, bends: Sequence[int] = ()) -> PartiallyLinearParams:
    """The parameters of the members that learn daily; beside another model, their defaults."""
    given: dict[str, Any] = {"bends": bends, **(spec.model_params if spec.config.by_slot else {})}
    params = PartiallyLinearParams(**given)
    check_options(params)
    return params


def days_kept(spec: ModelSpec, step: Span) -> int:
    """The most days that a member learns from."""
    most, per_day = params_of(spec).max_rows, step.per_day
    window = Span.parse(spec.config.backtest.window or 0).in_steps(step) // per_day
    return max(2 * MIN_ROWS, min(most, window or most, MAX_ROWS // per_day))


def training_sets(view: AsOfView) -> Iterable[TrainingSet]:
    """One for each epoch and part of the horizon. They are large, so only trials keep theirs."""
    spec = view.spec
    if not spec.trial:
        return _training_sets(view)
    key = repr((spec.inputs, spec.site, spec.timings, spec.log, spec.model_params.get("max_rows")))
    if not (sets := view.tables.get(key)):
        view.tables.clear()
        sets = view.tables[key] = list(_training_sets(view))
    return sets


def _training_sets(view: AsOfView) -> Iterator[TrainingSet]:
    spec, schedule, aligned = view.spec, view.schedule, view.spec.applied(view.past)
    most, per_day = days_kept(spec, aligned.grid.step), aligned.grid.per_day
    learnable = spec.learnable(aligned)
    for epoch, transform, origins in stretches(view, aligned, most):
        first, past = epoch.oldest(most), transform.view(aligned)
        sunshine = past.covariates.get(IRRADIANCE, np.zeros(len(past.load)))
        for some in np.array_split(origins, -(-len(origins) * schedule.horizon // MAX_ROWS)):
            queries, place = _queries(view, transform, some)
            slot, seen = queries.pairs.slot, view.seen[place // schedule.horizon]
            days = np.arange(first, queries.pairs.target.max() // per_day + 1)
            for part in np.unique(slot // per_day).tolist():
                which = np.flatnonzero(slot // per_day == part)
                # What is learned from all slots must not depend on the time of day asked for.
                every = part * per_day + np.arange(per_day)
                slots = every if schedule.within_day else np.unique(slot[which])
                targets = (days[:, None] * per_day + slots % per_day).ravel()
                pairs, exists = _pairs(schedule, part, targets)
                rows = DesignMatrix.of(spec, transform, past, pairs)
                yield TrainingSet(
                    epoch=epoch,
                    first=first,
                    slots=slots,
                    rows=rows,
                    y=past.load[targets] - rows.base,
                    usable=exists & learnable[targets] & aligned.known[pairs.cutoff - 1],
                    sunshine=np.maximum(sunshine[targets], 0),
                    queries=queries[which],
                    seen=seen[which],
                    shift_onsets=aligned.shift_onsets,
                    transform=transform,
                    place=place[which],
                )


def _queries(view: AsOfView, transform: TargetTransform, some: Ints) -> tuple[DesignMatrix, Ints]:
    """The rows to forecast for the origins `some`, and their places among all pairs."""
    spec, horizon, asked, places = view.spec, view.schedule.horizon, [], []
    for series, own in view.versions(some):
        pairs = Pairs.of(view.schedule, view.origins[own])
        wanted, seen = pairs.sampled(spec.slots), transform.view(spec.applied(series))
        asked.append(DesignMatrix.of(spec, transform, seen, pairs[wanted]))
        places.append((own[:, None] * horizon + np.arange(horizon)).ravel()[wanted])
    return DesignMatrix.joined(asked), np.concatenate(places)


def stretches(
    view: AsOfView, aligned: AlignedSeries, rows: int
) -> Iterator[tuple[Epoch, TargetTransform, Ints]]:
    """Each epoch's origins, split where the logarithm stops suiting the load."""
    spec, since, seen = view.spec, view.since, view.seen
    per_day, log = aligned.grid.per_day, spec.log
    days = seen // per_day
    # Trials only compare, so one factor may serve them all.
    whole = [(Epoch(since, int(days[0]), int(days[-1]) + 1), np.full(len(days), True))]
    at_once = spec.trial and days[-1] - days[0] < rows / 2
    for epoch, inside in whole if at_once else epochs(since, days, rows):
        origins, first = np.flatnonzero(inside), epoch.oldest(rows) * per_day
        stop = min(max(epoch.start, since + 1) * per_day, int(seen[origins[0]]))
        targets = first + np.flatnonzero(aligned.trainable[first:stop])
        transform = (
            TargetTransform.learn(aligned, targets, log=log)
            if len(targets)
            else TargetTransform(None, ())
        )
        low = np.r_[0, np.cumsum(aligned.measured < (transform.floor or -np.inf))]
        sunk = low[seen[origins]] - low[max(stop, 0)] > per_day // 8
        for chosen, own in ((transform, ~sunk), (replace(transform, floor=None), sunk)):
            if own.any():
                yield epoch, chosen, origins[own]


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
