"""The direct strategy: a model for each slot of the horizon, fed only what is known at issue."""

from collections.abc import Collection

import numpy as np

from lagwise.arrays import Bools, Floats, Ints
from lagwise.cleaning.panel import Panel
from lagwise.clock.schedule import Origins, Schedule
from lagwise.features.catalog import input_matrix
from lagwise.features.load import LATEST
from lagwise.features.view import Feature, Rows
from lagwise.forecasting.regression import Regression, columns_of
from lagwise.forecasting.table import Table
from lagwise.series import LOAD

MAX_PAIRS = 1_000_000
"""Pairs of origin and lead in one training table; older origins are left out beyond it."""
FINEST_MINUTES = 30
"""Slots shorter than this share a model whenever any sharing is asked for."""


class Direct(Regression):
    def table(self, panel: Panel, targets: Ints, *, thin: bool = False) -> Table:
        schedule = self._schedule(panel)
        origins = schedule.between(targets[0], targets[-1] + 1, stride=schedule.spacing)
        origins = origins[panel.known[origins.cutoff - 1]][-MAX_PAIRS // schedule.horizon :]
        target, cutoff, lead = _pairs(origins, schedule.horizon)
        wanted = np.isin(target, targets)
        self.pool = self._pool(panel, int(wanted.sum()))
        if thin:
            wanted &= self._sampled(panel, target, lead)
        target, cutoff, lead = target[wanted], cutoff[wanted], lead[wanted]
        rows = Rows(self.units.view(panel), target, cutoff)
        X, base, names = self._inputs(rows, lead)
        y, group = rows.view.load[target] - base, self._groups(panel, target, lead)
        phase = self._cell(panel, target, lead) // self.pool / max(1, self._models(panel) - 1)
        return Table(
            X, y, group, phase, names, columns_of(self.design.features(panel), ["weather"])
        )

    def predict(
        self, panel: Panel, origins: Origins, *, muted: Collection[str] = (), thin: bool = False
    ) -> Floats:
        panel = panel.with_station(self.design.station)
        target, cutoff, lead = _pairs(origins, self._schedule(panel).horizon)
        wanted = self._sampled(panel, target, lead) if thin else np.ones(len(target), dtype=bool)
        target, cutoff, lead = target[wanted], cutoff[wanted], lead[wanted]
        X, base, _ = self._inputs(Rows(self.units.view(panel), target, cutoff), lead)
        silent = columns_of(self.design.features(panel), muted)
        forecast = np.full(len(wanted), np.nan)
        forecast[wanted] = base + self.apply(X, self._groups(panel, target, lead), silent)
        return self.units.back(forecast).reshape(len(origins), -1)

    def _schedule(self, panel: Panel) -> Schedule:
        return Schedule(self.design.config.forecast, panel.grid)

    def _inputs(self, rows: Rows, lead: Ints) -> tuple[Floats, Floats, list[str]]:
        """The matrix, the level that it and the target are measured from, and the names."""
        panel = rows.view.panel
        features = self.design.features(panel)
        if self.pool > 1 or self._schedule(panel).within_day:
            features = [
                *features,
                Feature("lead", "calendar", "lead time", lambda _: lead.astype(float)),
                Feature("slot", "calendar", "slot", lambda r: r.target % r.per_day * 1.0),
            ]
        X = input_matrix(features, rows)
        base = np.zeros(len(X))
        if self.design.config.features.relative:
            base = rows.view.load[rows.latest]
            levels = (LOAD, *self.units.like_load)
            for column, feature in enumerate(features):
                if feature.level_of in levels and feature.name != LATEST:
                    X[:, column] -= base
        return X, base, [feature.name for feature in features]

    def _cells(self, panel: Panel) -> int:
        last = np.array([self._schedule(panel).horizon - 1])
        return int(self._cell(panel, np.array([-1]), last)[0]) + 1

    def _models(self, panel: Panel) -> int:
        return self._cells(panel) // self.pool

    def _cell(self, panel: Panel, target: Ints, lead: Ints) -> Ints:
        """A number for each slot of each part of the horizon."""
        schedule, per_day = self._schedule(panel), panel.grid.per_day
        part = lead // per_day
        if schedule.within_day:
            # Every slot is met at every lead; leads share models in doubling ranges.
            part = np.log2(1 + lead // schedule.stride).astype(int)
        return part * per_day + target % per_day

    def _groups(self, panel: Panel, target: Ints, lead: Ints) -> Ints:
        return self._cell(panel, target, lead) // self.pool * 7 + self.weekday(panel, target)

    def _pool(self, panel: Panel, rows: int) -> int:
        """The fewest neighbouring slots that give a model its least number of rows."""
        model, grid = self.design.config.model, panel.grid
        if not model.min_rows:
            return 1
        each = rows / self._cells(panel) / (7 if model.per_weekday else 1)
        divisors = [size for size in range(1, grid.per_day + 1) if grid.per_day % size == 0]
        sizes = [size for size in divisors if size * grid.step.minutes >= FINEST_MINUTES]
        widest = max(size for size in divisors if size == 1 or size * grid.step.minutes <= 180)
        return min(widest, next((size for size in sizes if size * each >= model.min_rows), widest))

    def _sampled(self, panel: Panel, target: Ints, lead: Ints) -> Bools:
        """Whether each row belongs to one of the evenly spread slots that validation looks at."""
        slots, count = self.design.config.validation.slots, self._models(panel)
        if slots is None or slots >= count:
            return np.ones(len(target), dtype=bool)
        chosen = ((np.arange(slots) + 0.5) * count / slots).astype(int)
        return np.isin(self._cell(panel, target, lead) // self.pool, chosen)


def _pairs(origins: Origins, horizon: int) -> tuple[Ints, Ints, Ints]:
    """Target, cutoff and lead for every lead of every origin."""
    lead = np.tile(np.arange(horizon), len(origins))
    return np.repeat(origins.start, horizon) + lead, np.repeat(origins.cutoff, horizon), lead
