"""The error of a design on the validation folds: what selection and search minimise."""

from dataclasses import dataclass

import numpy as np

from lagwise.arrays import Floats
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.clock.schedule import Origins
from lagwise.evaluation.metrics import METRICS
from lagwise.evaluation.timeline import Timeline
from lagwise.forecasting.design import Design
from lagwise.forecasting.feedback import foreseeable
from lagwise.forecasting.strategies import fit_strategy, strategy_for
from lagwise.forecasting.whole_series import WholeSeries


@dataclass(frozen=True, eq=False)
class Validation:
    aligned: AlignedSeries
    timeline: Timeline

    def error(self, design: Design) -> float:
        """The design's error; NaN if no reading falls in the folds."""
        by_rows = design.config.validation.scheme == "kfold"
        actual, forecast = (self._cross_validate if by_rows else self._roll)(design)
        kept = ~np.isnan(actual) & ~np.isnan(forecast)
        if not kept.any():
            return float("nan")
        error = METRICS[design.config.validation.metric](actual[kept], forecast[kept])
        return float("nan") if error is None else float(error)

    def _roll(self, design: Design) -> tuple[Floats, Floats]:
        parts = []
        for fold in self.timeline.folds:
            cutoff, start = int(fold.cutoff[0]), int(fold.start[0])
            strategy = fit_strategy(design, self.aligned, cutoff, start=start, thin=True)
            parts.append(strategy.predict(self.aligned, fold, thin=True))
        forecast, origins = np.concatenate(parts), Origins.joined(self.timeline.folds)
        targets = origins.start[:, None] + np.arange(forecast.shape[1])
        actual = np.where(
            targets < self.timeline.test_cutoff, self.aligned.measured[targets], np.nan
        )
        if design.config.model.feedback:
            # Or a search would pay to avoid a drift that feedback removes for nothing.
            wait = np.searchsorted(origins.cutoff, targets[0], side="right")
            forecast += foreseeable(actual - forecast, wait)
        return actual.ravel(), forecast.ravel()

    def _cross_validate(self, design: Design) -> tuple[Floats, Floats]:
        """Over consecutive blocks of training rows, in the unit that the model works in."""
        strategy = strategy_for(design)
        if isinstance(strategy, WholeSeries):
            return self._roll(design)
        start = self.timeline.test_start
        table = strategy.prepare(self.aligned, self.timeline.test_cutoff, start=start, thin=True)
        count = max(2, design.config.validation.folds)
        # Shuffled rows would put one day on both sides, and reward a model that memorises days.
        fold = np.arange(len(table.y)) * count // len(table.y)
        forecast = np.empty(len(table.y))
        for number in range(count):
            strategy.learn(table.take(fold != number))
            held_out = table.take(fold == number)
            forecast[fold == number] = strategy.apply(held_out.X, held_out.group)
        return table.y, forecast
