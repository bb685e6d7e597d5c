"""The one path from a fitted strategy to forecasts, for backtests, backfills and live runs."""

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.cleaning.clean import Cleaned, aligned_at
from lagwise.clock.schedule import Origins, Schedule, horizon_steps
from lagwise.clock.span import Span
from lagwise.config.project import Config
from lagwise.forecasting.intervals import QUANTILES
from lagwise.forecasting.record import Record
from lagwise.forecasting.strategies import Strategy

COLUMNS = ["series", "issued", "time", "forecast", "actual", *QUANTILES]
"""The columns of forecasts.csv."""


def predict(strategy: Strategy, cleaned: Cleaned, origins: Origins) -> Floats:
    """A row for each origin, from the covariates that existed when it was issued."""
    if cleaned.series.vintages is None:
        return strategy.predict(cleaned.aligned, origins)
    config = strategy.design.config
    rows = [
        strategy.predict(aligned_at(cleaned, config, issued), origins[number : number + 1])
        for number, issued in enumerate(origins.issued)
    ]
    return np.concatenate(rows)


def new_record(config: Config, step: Span) -> Record:
    """The record of a model that has made no forecast yet."""
    return Record.empty(horizon_steps(config.forecast, step), feedback=config.model.feedback)


def finish(
    record: Record, cleaned: Cleaned, origins: Origins, values: Floats
) -> tuple[Record, Floats, Floats]:
    """`record` with the model's `values` added; those after error feedback; their quantiles."""
    aligned = cleaned.aligned
    return record.extended(
        origins.start, origins.cutoff, values, aligned.measured, aligned.grid.epoch
    )


def tabulate(
    cleaned: Cleaned, schedule: Schedule, origins: Origins, values: Floats, quantiles: Floats
) -> pd.DataFrame:
    """A row for every real interval, so a day has 23, 24 or 25 hours. Times are local."""
    origin, lead, interval = schedule.intervals(origins)
    zone = schedule.grid.zone
    table = {
        "series": cleaned.series.name,
        "issued": origins.issued[origin].tz_convert(zone),
        "time": schedule.grid.instants[interval].tz_convert(zone),
        "forecast": values[origin, lead],
        "actual": np.nan,
    }
    return pd.DataFrame(table | dict(zip(QUANTILES, quantiles[origin, lead].T, strict=True)))
