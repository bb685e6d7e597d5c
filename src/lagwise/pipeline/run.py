"""What the chain makes of one series: its results, and the final fit that can be stored."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lagwise.cleaning.clean import Cleaned
from lagwise.cleaning.special_days import last_dates, names_in
from lagwise.clock.schedule import Schedule
from lagwise.errors import TO_PLAN
from lagwise.forecasting.ensemble import fit_ensemble
from lagwise.forecasting.forecaster import Forecaster
from lagwise.forecasting.frames import reading_of
from lagwise.forecasting.history import ForecastHistory
from lagwise.forecasting.spec import ModelSpec
from lagwise.forecasting.trained import needed
from lagwise.pipeline.backtest import Evaluation, roll
from lagwise.pipeline.lag_matrix import Problem
from lagwise.pipeline.selection import Selection
from lagwise.pipeline.tuning import Tuning
from lagwise.series import LOAD, LoadSeries

BACKUP_FORECASTS = 56
"""Forecasts held out to give the model without covariates its own intervals."""


def fit_model(cleaned: Cleaned, spec: ModelSpec, record: ForecastHistory) -> Forecaster:
    """Fit `spec` on all load, and as its backup the same without the covariates.

    `record` holds the spec's earlier out-of-sample forecasts.
    """
    series, grid = cleaned.series, cleaned.aligned.grid
    schedule = Schedule(spec.config.forecast, grid)
    cutoff = int(np.flatnonzero(~np.isnan(grid.spread(series.frame[LOAD])))[-1]) + 1
    until = grid.instant_of(cutoff)
    aligned = cleaned.as_of(cutoff).at(until)
    needs = tuple(spec.covariates(aligned, stand_ins=True))
    plain, spare = spec.without_covariates(aligned), None
    if needs and plain.inputs:
        held_out = _hold_out(cleaned, plain, schedule, cutoff)
        spare = fit_model(cleaned, plain, held_out)
    needs += tuple(name for name in series.covariates if name == spec.config.data.per_column)
    inputs = [name for one in spec.parts for name in one.inputs]
    return Forecaster(
        name=series.name,
        timezone=series.timezone,
        step=series.step,
        labels={column: series.label(column) for column in (LOAD, *needs)},
        needs=needs,
        trained_until=until,
        ensemble=replace(fit_ensemble(spec, aligned, cutoff, cutoff), stored=True),
        record=record.known_before(cutoff + grid.epoch),
        backup=spare,
        holidays=last_dates(names_in(inputs), aligned.days, grid.times[cutoff - 1]),
        reading=reading_of(spec.config.data),
        history=_history(cleaned, spec, [LOAD, *needs], until) if spec.config.members else None,
    )


def _history(
    cleaned: Cleaned, spec: ModelSpec, columns: list[str], until: pd.Timestamp
) -> pd.DataFrame:
    series = cleaned.series_at(until)
    return needed(series.frame.loc[series.frame.index < until, columns], spec, series.step, until)


def _hold_out(
    cleaned: Cleaned, spec: ModelSpec, schedule: Schedule, cutoff: int
) -> ForecastHistory:
    length = min(BACKUP_FORECASTS * schedule.stride, cutoff // 4)
    origins = schedule.between(cutoff - max(length, 2 * schedule.spacing), cutoff)
    *_, last = roll(cleaned, spec, [origins])
    return last.record


@dataclass(frozen=True, eq=False)
class SeriesRun:
    problem: Problem
    selection: Selection
    tuning: Tuning
    evaluation: Evaluation
    model: Forecaster | None = None

    def fitted(self, record: ForecastHistory | None = None) -> "SeriesRun":
        """With the model, fitted on all the data. Its errors are `record`, or the backtest's."""
        record = record or self.evaluation.record
        return replace(self, model=fit_model(self.problem.cleaned, self.tuning.spec, record))

    @property
    def series(self) -> LoadSeries:
        return self.problem.cleaned.series

    @property
    def metrics(self) -> dict[str, Any]:
        return self.evaluation.metrics

    @property
    def forecasts(self) -> pd.DataFrame:
        """The backtest's forecasts, with the columns of forecasts.csv."""
        return self.evaluation.forecasts

    @property
    def peaks(self) -> pd.DataFrame:
        """Each day's peak, energy and chances, with the columns of peaks.csv."""
        return self.evaluation.peaks

    @property
    def lags(self) -> list[int]:
        return self.selection.lags

    @property
    def lag_ranking(self) -> pd.DataFrame | None:
        """Every candidate lag, best first, with the columns of lags.csv."""
        return self.selection.ranking

    @property
    def inputs(self) -> list[str]:
        return list(self.selection.inputs)

    @property
    def params(self) -> dict[str, Any]:
        """The model's hyperparameters, as searched."""
        return self.tuning.spec.model_params

    @property
    def changes(self) -> pd.DataFrame:
        """What cleaning changed, and why."""
        changes = self.problem.cleaned.changes
        return changes.assign(time=changes["time"].dt.tz_convert(self.series.timezone))

    @property
    def notes(self) -> tuple[str, ...]:
        far = Schedule(self.problem.config.forecast, self.problem.aligned.grid).outruns_weather
        note = (
            "The horizon is beyond the reach of weather forecasts. A backtest on observed weather "
            f"is then too good, and a forecast without weather misses the peaks. {TO_PLAN}"
        )
        clocks = self.tuning.notes(self.series)
        return (*self.selection.notes, *clocks, *self.evaluation.notes, *[note] * far)

    def __repr__(self) -> str:
        return (
            f"<Run of {self.series.name!r}: MAE {self.metrics['mae']:.4g}, lags {self.lags[:12]}>"
        )
