"""The final fit: a spec becomes a model that can be stored and can forecast."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lagwise.cleaning.clean import Cleaned
from lagwise.cleaning.special_days import last_dates, names_in
from lagwise.clock.schedule import Schedule
from lagwise.forecasting.ensemble import fit_ensemble
from lagwise.forecasting.forecaster import Forecaster
from lagwise.forecasting.frames import reading_of
from lagwise.forecasting.history import ForecastHistory
from lagwise.forecasting.spec import ModelSpec
from lagwise.forecasting.trained import needed
from lagwise.pipeline.backtest import roll
from lagwise.series import LOAD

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
    aligned = cleaned.levelled(cutoff).at(until)
    needs = tuple(spec.covariates(aligned, stand_ins=True))
    plain, spare = spec.without_covariates(aligned), None
    if needs and plain.inputs:
        held_out = _hold_out(cleaned, plain, schedule, cutoff)
        spare = fit_model(cleaned, plain, held_out)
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
