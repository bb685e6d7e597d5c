"""Reading a user's DataFrame for a trained model."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from lagwise.config.data import DataConfig
from lagwise.ingest import read_frame
from lagwise.series import KNOWN, LOAD, STATION, TEMPERATURE, LoadSeries

if TYPE_CHECKING:
    from lagwise.forecasting.forecaster import Forecaster

READING_KEYS = ("stamp", "file_timezone", "resample", "quantity")


def series_from_frame(model: "Forecaster", frame: pd.DataFrame) -> LoadSeries:
    """Columns go by their names in the training data, or by `time`, `load` and `temperature`.

    A frame with a `time` and a `load` column holds interval starts, whatever the training file did.
    """
    present = {str(name).strip().casefold(): name for name in frame.columns}

    def find(column: str) -> str | None:
        plain = TEMPERATURE if column.startswith(STATION) else column.removeprefix(KNOWN)
        names = (model.labels.get(column, column), plain)
        return next((str(present[n.casefold()]) for n in names if n.casefold() in present), None)

    covariates = {column: name for column in model.needs if (name := find(column))}
    plain_layout = {"time", LOAD} <= set(present) and model.labels.get(LOAD) != LOAD
    options: dict[str, Any] = {"stamp": "start"} if plain_layout else dict(model.reading or {})
    config = DataConfig(
        target=[find(LOAD) or model.labels.get(LOAD, LOAD)],
        timezone=model.timezone,
        known=list(covariates.values()),
        **options,
    )
    series = read_frame(frame, config).series[0]
    by_label = {series.label(column).casefold(): column for column in series.covariates}
    renamed = {by_label[name.strip().casefold()]: column for column, name in covariates.items()}
    return LoadSeries(
        model.name, series.frame.rename(columns=renamed), series.timezone, series.step, model.labels
    )
