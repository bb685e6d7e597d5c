"""The final fit: a design becomes a model that can be stored and can forecast."""

import numpy as np
import pandas as pd

from lagwise.cleaning.clean import Cleaned, aligned_at
from lagwise.clock.schedule import Schedule
from lagwise.forecasting.design import Design
from lagwise.forecasting.forecaster import Forecaster
from lagwise.forecasting.frames import READING_KEYS
from lagwise.forecasting.issuing import new_record
from lagwise.forecasting.record import Record
from lagwise.forecasting.strategies import fit_strategy
from lagwise.pipeline.backtest import roll
from lagwise.series import LOAD

BACKUP_FORECASTS = 56
"""Forecasts held out to give the model without covariates its own intervals."""


def fit_model(
    cleaned: Cleaned,
    design: Design,
    record: Record,
    *,
    issued: pd.Timestamp | None = None,
    backup: bool = True,
) -> Forecaster:
    """Fit `design` on all load, or on what was known at `issued`.

    `record` holds the design's earlier out-of-sample forecasts. With `backup`, a second model is
    fitted without the covariates.
    """
    series, grid = cleaned.series, cleaned.aligned.grid
    schedule = Schedule(design.config.forecast, grid)
    cutoff = int(np.flatnonzero(~np.isnan(grid.spread(series.frame[LOAD])))[-1]) + 1
    aligned, start = cleaned.aligned, cutoff
    if issued is not None:
        aligned = aligned_at(cleaned, design.config, issued)
        cutoff = min(cutoff, int(schedule.cutoffs(pd.DatetimeIndex([issued]))[0]))
        start = int(next(iter(schedule.next_after(issued).start), cutoff))
    needs = tuple(design.covariates(aligned))
    plain, spare = design.without_covariates(aligned), None
    if backup and needs and plain.inputs:
        held_out = _hold_out(cleaned, plain, schedule, cutoff)
        spare = fit_model(cleaned, plain, held_out, issued=issued, backup=False)
    reading = design.config.data.model_dump(
        mode="json", include=set(READING_KEYS), exclude_none=True
    )
    return Forecaster(
        name=series.name,
        timezone=series.timezone,
        step=series.step,
        labels={column: series.label(column) for column in (LOAD, *needs)},
        needs=needs,
        trained_until=grid.instants[grid.positions >= cutoff][0],
        strategy=fit_strategy(design, aligned, cutoff, start=start),
        record=record.known_before(cutoff + grid.epoch),
        backup=spare,
        reading=reading,
    )


def _hold_out(cleaned: Cleaned, design: Design, schedule: Schedule, cutoff: int) -> Record:
    length = min(BACKUP_FORECASTS * schedule.stride, cutoff // 4)
    origins = schedule.between(cutoff - max(length, 2 * schedule.spacing), cutoff)
    return next(roll(cleaned, design, [origins], new_record(design.config, schedule.grid.step)))[-1]
