"""The direct strategy: a model for each slot of the horizon, fed only what is known at issue."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lagwise.arrays import Bools, Floats, Ints
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.clock.schedule import Origins, Schedule
from lagwise.features.catalog import input_matrix
from lagwise.features.load import LATEST
from lagwise.features.view import Feature, Rows, View
from lagwise.forecasting.design import Design
from lagwise.forecasting.regression import Regression, columns_of
from lagwise.forecasting.rows import TrainingRows
from lagwise.forecasting.units import Units
from lagwise.series import LOAD

MAX_PAIRS = 500_000
"""Pairs of origin and lead in one training table; older origins are left out beyond it."""


@dataclass(frozen=True, eq=False)
class Pairs:
    """Leads of origins."""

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


class Direct(Regression):
    def table(self, aligned: AlignedSeries, targets: Ints, *, thin: bool = False) -> TrainingRows:
        config = self.design.config
        schedule = Schedule(config.forecast, aligned.grid)
        origins = schedule.between(targets[0], targets[-1] + 1, stride=schedule.spacing)
        origins = origins[aligned.known[origins.cutoff - 1]][-MAX_PAIRS // schedule.horizon :]
        pairs = Pairs.of(schedule, origins)
        pairs = pairs[np.isin(pairs.target, targets)]
        if thin:
            pairs = pairs[pairs.sampled(config.validation.slots)]
        features, X, base = self._inputs(aligned, pairs)
        return TrainingRows(
            X=X,
            y=self.units.forward(aligned.load[pairs.target]) - base,
            group=self._groups(aligned, pairs),
            phase=pairs.slot / max(1, pairs.slots - 1),
            names=[feature.name for feature in features],
            bends=columns_of(features, ["weather"]),
        )

    def predict(
        self,
        aligned: AlignedSeries,
        origins: Origins,
        *,
        muted: Collection[str] = (),
        thin: bool = False,
    ) -> Floats:
        config = self.design.config
        pairs = Pairs.of(Schedule(config.forecast, aligned.grid), origins)
        wanted = pairs.sampled(config.validation.slots if thin else None)
        features, X, base = self._inputs(self.design.site.applied(aligned), pairs[wanted])
        groups = self._groups(aligned, pairs[wanted])
        forecast = np.full(len(wanted), np.nan)
        forecast[wanted] = base + self.apply(X, groups, columns_of(features, muted))
        return self.units.back(forecast).reshape(len(origins), -1)

    def _inputs(self, aligned: AlignedSeries, pairs: Pairs) -> tuple[list[Feature], Floats, Floats]:
        return direct_inputs(self.design, self.units, self.units.view(aligned), pairs)

    def _groups(self, aligned: AlignedSeries, pairs: Pairs) -> Ints:
        return pairs.slot * 7 + self.weekday(aligned, pairs.target)


def direct_inputs(
    design: Design, units: Units, view: View, pairs: Pairs
) -> tuple[list[Feature], Floats, Floats]:
    """The columns, their matrix, and the level that it and the target are measured from."""
    features = design.features(view.aligned)
    if pairs.schedule.within_day:
        features.append(Feature("lead", "calendar", "lead time", lambda _: pairs.lead * 1.0))
    rows = Rows(view, pairs.target, pairs.cutoff)
    X = input_matrix(features, rows)
    if not design.config.features.relative:
        return features, X, np.zeros(len(X))
    base = view.load[rows.latest]
    for column, feature in enumerate(features):
        if feature.level_of in (LOAD, *units.like_load) and feature.name != LATEST:
            X[:, column] -= base
    return features, X, base
