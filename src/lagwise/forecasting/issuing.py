"""The one path from a fitted strategy to forecasts, for backtests, backfills and live runs."""

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.cleaning.clean import Cleaned, panel_at
from lagwise.clock.schedule import Origins, Schedule
from lagwise.evaluation.intervals import QUANTILES, Record
from lagwise.forecasting.strategies import Strategy

COLUMNS = ["series", "issued", "time", "forecast", "actual", *QUANTILES]
"""The columns of forecasts.csv."""


def predict(strategy: Strategy, cleaned: Cleaned, origins: Origins) -> Floats:
    """A row for each origin, from the covariates that existed when it was issued."""
    if cleaned.series.vintages is None:
        return strategy.predict(cleaned.panel, origins)
    config = strategy.design.config
    rows = [
        strategy.predict(panel_at(cleaned, config, issued), origins[number : number + 1])
        for number, issued in enumerate(origins.issued)
    ]
    return np.concatenate(rows)


def with_quantiles(
    record: Record, cleaned: Cleaned, origins: Origins, values: Floats
) -> tuple[Record, Floats]:
    """`record` with these forecasts added, and their quantiles."""
    panel = cleaned.panel
    return record.extended(origins.start, origins.cutoff, values, panel.measured, panel.grid.epoch)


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
