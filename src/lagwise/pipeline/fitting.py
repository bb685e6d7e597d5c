"""The final fit: a design becomes a model that can be stored and can forecast."""

import numpy as np
import pandas as pd

from lagwise.cleaning.clean import Cleaned
from lagwise.cleaning.holiday_names import last_dates, names_in
from lagwise.clock.schedule import Schedule
from lagwise.forecasting.design import Design
from lagwise.forecasting.forecaster import Forecaster
from lagwise.forecasting.frames import reading_of
from lagwise.forecasting.memory import needed
from lagwise.forecasting.record import Record
from lagwise.forecasting.strategies import fit_strategy
from lagwise.pipeline.backtest import roll
from lagwise.series import LOAD

BACKUP_FORECASTS = 56
"""Forecasts held out to give the model without covariates its own intervals."""


def fit_model(cleaned: Cleaned, design: Design, record: Record) -> Forecaster:
    """Fit `design` on all load, and as its backup the same without the covariates.

    `record` holds the design's earlier out-of-sample forecasts.
    """
    series, grid = cleaned.series, cleaned.aligned.grid
    schedule = Schedule(design.config.forecast, grid)
    cutoff = int(np.flatnonzero(~np.isnan(grid.spread(series.frame[LOAD])))[-1]) + 1
    until = grid.instant_of(cutoff)
    aligned = cleaned.levelled(cutoff).at(until)
    needs = tuple(design.covariates(aligned, stand_ins=True))
    plain, spare = design.without_covariates(aligned), None
    if needs and plain.inputs:
        held_out = _hold_out(cleaned, plain, schedule, cutoff)
        spare = fit_model(cleaned, plain, held_out)
    inputs = [name for one in (design, *design.members.values()) for name in one.inputs]
    return Forecaster(
        name=series.name,
        timezone=series.timezone,
        step=series.step,
        labels={column: series.label(column) for column in (LOAD, *needs)},
        needs=needs,
        trained_until=until,
        strategy=fit_strategy(design, aligned, cutoff, start=cutoff),
        record=record.known_before(cutoff + grid.epoch),
        backup=spare,
        holidays=last_dates(names_in(inputs), aligned.days, grid.times[cutoff - 1]),
        reading=reading_of(design.config.data),
        history=_history(cleaned, design, [LOAD, *needs], until)
        if design.config.combined
        else None,
    )


def _history(
    cleaned: Cleaned, design: Design, columns: list[str], until: pd.Timestamp
) -> pd.DataFrame:
    series = cleaned.series_at(until)
    return needed(series.frame.loc[series.frame.index < until, columns], design, series.step, until)


def _hold_out(cleaned: Cleaned, design: Design, schedule: Schedule, cutoff: int) -> Record:
    length = min(BACKUP_FORECASTS * schedule.stride, cutoff // 4)
    origins = schedule.between(cutoff - max(length, 2 * schedule.spacing), cutoff)
    *_, last = roll(cleaned, design, [origins])
    return last.record
