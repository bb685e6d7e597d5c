"""The error of a design on the validation folds: what selection and search minimise."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr, stdtrit

from lagwise.arrays import Floats, Ints
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.clock.schedule import Origins, horizon_steps
from lagwise.clock.span import seasons
from lagwise.evaluation.metrics import METRICS
from lagwise.evaluation.timeline import Timeline
from lagwise.forecasting.combination import Combination
from lagwise.forecasting.design import Design
from lagwise.forecasting.sight import Sight
from lagwise.forecasting.single import single_for
from lagwise.forecasting.teaching import Taught
from lagwise.forecasting.whole_series import WholeSeries

PARTS = 20
"""The most stretches of the folds, each a week or longer, whose errors count as independent."""


@dataclass(frozen=True, eq=False)
class Validation:
    aligned: AlignedSeries
    timeline: Timeline
    weekday: int | None = None
    """Judge on this weekday alone."""
    _lessons: dict[object, list[Taught]] = field(default_factory=dict)
    """The last that were made, which a search's next trial can use."""

    def error(self, design: Design) -> float:
        """The design's error; NaN if no reading falls in the folds."""
        return float(self._errors(design, 1)[0])

    def is_better(self, design: Design, rival: Design, deviations: float) -> bool:
        """Whether `design` errs less than `rival` by that many standard errors, or by as many
        more as a few stretches call for."""
        folds, cycle = self.timeline.folds, seasons(self.aligned.grid.step)[-1]
        parts = int(np.clip((folds[-1].start[-1] - folds[0].start[0]) // cycle, 3, PARTS))
        gains = self._errors(rival, parts) - self._errors(design, parts)
        gains = gains[~np.isnan(gains)]
        if len(gains) < 2:
            return False
        needed = stdtrit(len(gains) - 1, ndtr(deviations))
        return bool(gains.mean() > needed * gains.std(ddof=1) / len(gains) ** 0.5)

    def _errors(self, design: Design, parts: int) -> Floats:
        validation = design.config.validation
        actual, forecast = (self._cross_validate if validation.scheme == "kfold" else self._roll)(
            design
        )
        kept = np.flatnonzero(~np.isnan(actual) & ~np.isnan(forecast))
        metric, stretches = METRICS[validation.metric], np.array_split(kept, parts)
        return np.array(
            [metric(actual[at], forecast[at]) if len(at) else None for at in stretches], float
        )

    def _roll(self, design: Design) -> tuple[Floats, Floats]:
        origins = Origins.joined(self.timeline.folds)
        horizon = horizon_steps(design.config.forecast, self.aligned.grid.step)
        targets = origins.start[:, None] + np.arange(horizon)
        known = targets < self.timeline.test_cutoff
        if self.weekday is not None:
            known &= self.aligned.grid.times.day_of_week.to_numpy()[targets] == self.weekday
        actual = np.where(known, self.aligned.measured[targets], np.nan)
        if design.config.combined:
            return actual.ravel(), self._combine(design, origins, actual, targets).ravel()
        forecast = np.full(actual.shape, np.nan)
        for fold in self.timeline.folds:
            if (wanted := np.isin(origins.start, fold.start) & known.any(axis=1)).any():
                strategy = single_for(design)
                strategy.fit(self.aligned, int(fold.cutoff[0]), start=int(fold.start[0]), thin=True)
                forecast[wanted] = strategy.predict(self.aligned, origins[wanted], thin=True)
        return actual.ravel(), forecast.ravel()

    def _combine(self, design: Design, origins: Origins, actual: Floats, targets: Ints) -> Floats:
        """One run of daily forecasts through all folds."""
        daily = design.config.updated({"backtest.refit": None})
        model = Combination(replace(design, config=daily))
        sight = Sight.of(self.aligned, origins, daily.forecast)
        key = (design.inputs, repr(design.site), design.model_params.get("max_rows"))
        if not (lessons := self._lessons.get(key)):
            model.fit(self.aligned, int(origins.cutoff[0]))
            self._lessons.clear()
            lessons = self._lessons[key] = list(model.lessons(sight, thin=True))
        members = model.answer(lessons, sight, thin=True)
        errors = actual[..., None] - members
        weights = model.weights(errors, targets, origins.cutoff, sight.schedule, thin=True)
        return np.asarray(np.sum(members * weights[:, None], axis=-1))

    def _cross_validate(self, design: Design) -> tuple[Floats, Floats]:
        """Over consecutive blocks of training rows, in the unit that the model works in."""
        strategy = single_for(design)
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
