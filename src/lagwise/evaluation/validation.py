"""The validation folds and the test period, and a model's error on the folds.

Selection and search minimise that error. Validation ends before the test begins.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtrit

from lagwise.arrays import Floats, Ints
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.cleaning.clean import Cleaned
from lagwise.clock.grid import Span, seasons
from lagwise.clock.schedule import Origins, Schedule, horizon_steps
from lagwise.config.project import Config
from lagwise.errors import InputError, ShortHistoryError
from lagwise.evaluation.metrics import METRICS
from lagwise.forecasting.costs import Costs, cost_of
from lagwise.forecasting.ensemble import fit_ensemble, fits, takes_whole_series
from lagwise.forecasting.regression import regression_for
from lagwise.forecasting.spec import ModelSpec
from lagwise.quantiles import STANDARD
from lagwise.series import LOAD

YEAR = Span(365, "day")
MIN_CYCLES = 4
"""Weeks of load needed before the test period; years, for steps above a day."""
PARTS = 20
"""The most stretches of the folds, each a week or longer, whose errors count as independent."""


@dataclass(frozen=True)
class Period:
    """What a job calls its test period in messages, and how its user moves the start."""

    name: str = "test period"
    earlier: str = "an earlier --test-start"
    later: str = "a later --test-start"


TEST = Period()


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each block of origins is forecast by one model, fitted at the block's first cutoff."""

    first: int
    """The first position with load to train on."""
    folds: list[Origins]
    blocks: list[Origins]
    stop: int
    """The position at which the test period ends."""

    @property
    def test_start(self) -> int:
        return int(self.blocks[0].start[0])

    @property
    def test_cutoff(self) -> int:
        """Selection and search see the load before this position only."""
        return int(self.blocks[0].cutoff[0])


def plan_timeline(cleaned: Cleaned, config: Config, period: Period = TEST) -> Timeline:
    aligned, dates = cleaned.aligned, config.backtest
    grid = aligned.grid
    schedule = Schedule(config.forecast, grid)
    read = np.flatnonzero(~np.isnan(grid.spread(cleaned.series.frame[LOAD])))
    first, end = int(read[0]), int(read[-1]) + 1
    if dates.train_start:
        first = max(first, grid.start_of(pd.Timestamp(dates.train_start)))
    name = cleaned.series.name
    span = f"{name} has load from {grid.times[read[0]]:%Y-%m-%d} to {grid.times[read[-1]]:%Y-%m-%d}"

    stop = end - end % schedule.spacing
    if dates.test_end:
        # A backfill may reach the day after the last load.
        after = grid.start_of(pd.Timestamp(dates.test_end) + pd.Timedelta(days=1))
        stop = min(after, end - end % schedule.spacing + schedule.spacing)
    if dates.test_start:
        start = grid.start_of(pd.Timestamp(dates.test_start))
        if start >= stop:
            raise InputError(
                f"{span}, so a {period.name} from {dates.test_start} is empty. "
                f"Give {period.earlier}."
            )
    else:
        year = YEAR.in_steps(grid.step) * (5 if grid.step.above_daily else 1)
        length = min(year, (stop - first) // 4, stop - first - MIN_CYCLES * seasons(grid.step)[-1])
        start = stop - max(schedule.spacing, length - length % grid.per_day)

    test = schedule.between(max(start, 0), stop)
    cutoff = int(test.cutoff[0]) if len(test) else 0
    _check_history(cleaned, first, start if len(test) else 0, span, period)
    refit = Span.parse(config.refit).in_steps(grid.step)
    block = (test.start - test.start[0]) // refit
    blocks = [test[block == number] for number in np.unique(block)]
    return Timeline(first, _folds(schedule, config, first, cutoff), blocks, stop)


def _folds(schedule: Schedule, config: Config, first: int, cutoff: int) -> list[Origins]:
    step, spacing = schedule.grid.step, schedule.spacing
    length = YEAR.in_steps(step) * (4 if step.above_daily else 1)
    # A recipe's `28D` says nothing about monthly data.
    if (asked := Span.parse(config.validation.length or 0).in_steps(step)) > 1:
        length = asked
    length = max(min(length, (cutoff - first) * 2 // 5), 2 * spacing)
    origins = schedule.between(cutoff - cutoff % spacing - length, cutoff)
    parts = np.array_split(np.arange(len(origins)), min(config.validation.folds, len(origins)))
    return [origins[part] for part in parts]


def _check_history(cleaned: Cleaned, first: int, start: int, span: str, period: Period) -> None:
    grid = cleaned.aligned.grid
    load = cleaned.aligned.measured[first : max(first, start)]
    load = load[~np.isnan(load)]
    # A few missing readings, or a clock change, must not tip the balance.
    if len(load) < 0.95 * MIN_CYCLES * seasons(grid.step)[-1]:
        unit = "years" if grid.step.above_daily else "weeks"
        raise ShortHistoryError(
            f"The history is too short: {span}, which leaves {len(load):,} readings to train on. "
            f"Give at least {MIN_CYCLES} {unit} before the {period.name}: a longer file, an "
            f"earlier --train-start or {period.later}."
        )
    if np.ptp(load) == 0:
        raise InputError(
            f"{cleaned.series.name}: the load is constant ({load[0]:g}) before the {period.name}, "
            "so there is nothing to learn. Check that --target names the load column."
        )


@dataclass(frozen=True, eq=False)
class Score:
    """A spec's error on the folds, in all and by stretch."""

    error: float
    stretches: Floats

    def gain_over(self, rival: "Score") -> float:
        """In percent of the rival's error."""
        return 100 * (1 - self.error / rival.error) if rival.error else 0.0

    def beats(self, rival: "Score", deviations: float) -> bool:
        """Whether it is less by so many standard errors, or the more that few stretches need."""
        gains = rival.stretches - self.stretches
        gains = gains[~np.isnan(gains)]
        if len(gains) < 2:
            return False
        needed = stdtrit(len(gains) - 1, ndtr(deviations))
        return bool(gains.mean() > needed * gains.std(ddof=1) / len(gains) ** 0.5)


@dataclass(frozen=True, eq=False)
class Validation:
    aligned: AlignedSeries
    timeline: Timeline
    weekday: int | None = None
    """Judge on this weekday alone."""
    costs: Costs | None = None
    _tables: dict[object, Any] = field(default_factory=dict)
    """What one trial leaves to the next."""

    def error(self, spec: ModelSpec) -> float:
        """The spec's error; NaN if no reading falls in the folds."""
        return self.score(spec).error

    def score(self, spec: ModelSpec) -> Score:
        validation, folds = spec.config.validation, self.timeline.folds
        trial = replace(spec, config=spec.config.with_keys("backtest", refit=None), trial=True)
        by_rows = validation.scheme == "kfold" and not takes_whole_series(spec.config)
        actual, forecast = self._cross_validate(trial) if by_rows else self._roll(trial)
        kept = np.flatnonzero(~np.isnan(actual) & ~np.isnan(forecast))
        if validation.metric not in METRICS and len(kept):
            losses = self._quantile_losses(spec, actual - forecast, by_rows)
            actual, forecast = losses, np.zeros(len(losses))
        cycles = (folds[-1].start[-1] - folds[0].start[0]) // seasons(self.aligned.grid.step)[-1]
        metric = METRICS[validation.point_metric]
        stretches = [kept, *np.array_split(kept, np.clip(cycles, 3, PARTS))]
        errors = np.array(
            [metric(actual[at], forecast[at]) if len(at) else None for at in stretches], float
        )
        return Score(float(errors[0]), errors[1:])

    def _quantile_losses(self, spec: ModelSpec, errors: Floats, by_rows: bool) -> Floats:
        """The pinball loss or the cost of each error. Rows have no times, so costs are means."""
        targets = self._targets(spec)
        errors = errors.reshape(-1, 1 if by_rows else targets.shape[1])
        if spec.config.validation.metric == "pinball" or not self.costs:
            return np.asarray(np.mean([bid_costs(errors, q, 1 - q) for q in STANDARD], axis=0))
        sides = self.costs.short[targets], self.costs.long[targets]
        return bid_costs(errors, *(side.mean() if by_rows else side for side in sides))

    def _targets(self, spec: ModelSpec) -> Ints:
        horizon = horizon_steps(spec.config.forecast, self.aligned.grid.step)
        return Origins.joined(self.timeline.folds).start[:, None] + np.arange(horizon)

    def _roll(self, spec: ModelSpec) -> tuple[Floats, Floats]:
        origins, targets = Origins.joined(self.timeline.folds), self._targets(spec)
        known = targets < self.timeline.test_cutoff
        if self.weekday is not None:
            known &= self.aligned.grid.times.day_of_week.to_numpy()[targets] == self.weekday
        actual = np.where(known, self.aligned.measured[targets], np.nan)
        forecast = np.full(actual.shape, np.nan)
        for block in fits(spec, self.timeline.folds):
            if (own := np.isin(origins.start, block.start) & known.any(axis=1)).any():
                model = fit_ensemble(spec, self.aligned, int(block.cutoff[0]), int(block.start[0]))
                view = replace(model.view(self.aligned, origins[own]), tables=self._tables)
                members = np.stack([one.values for one in model.forecasts(view)], axis=-1)
                weights = model.weights(actual[own, :, None] - members, targets[own], view)
                forecast[own] = np.sum(members * weights[:, None], axis=-1)
        return actual.ravel(), forecast.ravel()

    def _cross_validate(self, spec: ModelSpec) -> tuple[Floats, Floats]:
        """Over consecutive blocks of training rows, in the unit that the model works in."""
        model, timeline = regression_for(spec), self.timeline
        table = model.prepare(self.aligned, timeline.test_cutoff, timeline.test_start)
        count = max(2, spec.config.validation.folds)
        # Shuffled rows would put one day on both sides, and reward a model that memorises days.
        fold = np.arange(len(table.y)) * count // len(table.y)
        forecast = np.empty(len(table.y))
        for number in range(count):
            model.fit(table.take(fold != number))
            held_out = table.take(fold == number)
            forecast[fold == number] = model.apply(held_out.X, held_out.group)
        return table.y, forecast


def bid_costs(errors: Floats, short: Floats | float, long: Floats | float) -> Floats:
    """What each of `errors`, by origin and lead, costs if the best quantile of them all is bid.

    A trial has no intervals, so its own errors stand for them, scaled by their size at each lead.
    With costs that add up to one, this is the pinball loss at the level `short`.
    """
    seen, tiny = ~np.isnan(errors), np.finfo(float).tiny
    size = np.nansum(np.abs(errors), axis=0) / seen.sum(axis=0).clip(1) + tiny
    level = np.broadcast_to(short / (short + long + tiny), errors.shape)
    ordered = np.sort((errors / size)[seen])
    offsets = size * ordered[(level * len(ordered)).astype(int).clip(max=len(ordered) - 1)]
    return cost_of(errors - offsets, short, long).ravel()
