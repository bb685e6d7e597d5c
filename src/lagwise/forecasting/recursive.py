"""The recursive strategy: a one-step model whose forecasts become its own lags."""

from collections.abc import Collection

import numpy as np

from lagwise.arrays import Floats, Ints
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.clock.schedule import Origins, Schedule
from lagwise.features.catalog import input_matrix
from lagwise.features.lagmatrix import LagMatrix
from lagwise.features.view import Rows, View
from lagwise.forecasting.regression import Regression, columns_of
from lagwise.forecasting.rows import TrainingRows

MAX_CELLS = 30_000_000
"""A training table's size; older rows are left out beyond it."""


class Recursive(Regression):
    def table(self, aligned: AlignedSeries, targets: Ints, *, thin: bool = False) -> TrainingRows:
        features, lags = self.design.features(aligned), self.design.lags
        targets = targets[-MAX_CELLS // len(features) :]
        view = self.units.view(aligned)
        others = features[len(lags) :]
        extra = input_matrix(others, Rows(view, targets, targets))
        X = np.asarray(LagMatrix(view.load, targets, lags, extra, [f.name for f in others]))
        group = self.weekday(aligned, targets)
        names, bends = [f.name for f in features], columns_of(features, ["weather"])
        return TrainingRows(X, view.load[targets], group, np.zeros(len(X)), names, bends, len(lags))

    def predict(
        self,
        aligned: AlignedSeries,
        origins: Origins,
        *,
        muted: Collection[str] = (),
        thin: bool = False,
    ) -> Floats:
        aligned = self.design.site.applied(aligned)
        view = self.units.view(aligned)
        horizon = Schedule(self.design.config.forecast, aligned.grid).horizon
        width = max(self.design.lags, default=0) + horizon * len(self.design.inputs)
        batch = max(1, MAX_CELLS // 4 // width)
        parts = [
            self._unroll(view, origins[first : first + batch], horizon, muted)
            for first in range(0, len(origins), batch)
        ]
        return self.units.back(np.concatenate(parts))

    def _unroll(self, view: View, origins: Origins, horizon: int, muted: Collection[str]) -> Floats:
        """All origins advance together, by as many steps at a time as the shortest lag allows."""
        aligned, lags = view.aligned, np.array(self.design.lags, dtype=int)
        features = self.design.features(aligned)
        gap = origins.start - origins.cutoff
        steps, reach = int(gap.max()) + horizon, int(lags.max(initial=0))
        positions = np.clip(
            origins.cutoff[:, None] + np.arange(-reach, steps), 0, len(view.load) - 1
        )
        path = view.load[positions]
        path[:, reach:] = np.nan
        targets = positions[:, reach:]
        extra = input_matrix(features[len(lags) :], Rows(view, targets.ravel(), targets.ravel()))
        extra = extra.reshape(*targets.shape, len(features) - len(lags))
        group, silent = self.weekday(aligned, targets), columns_of(features, muted)
        leap = int(lags.min(initial=steps))
        for first in range(0, steps, leap):
            now = np.arange(first, min(first + leap, steps))
            X = np.concatenate([path[:, reach + now[:, None] - lags], extra[:, now]], axis=2)
            values = self.apply(X.reshape(-1, len(features)), group[:, now].ravel(), silent)
            path[:, reach + now] = values.reshape(len(origins), -1)
        return np.take_along_axis(path, reach + gap[:, None] + np.arange(horizon), axis=1)
