"""Reading a user's DataFrame for a trained model."""

from typing import Any

import pandas as pd

from lagwise.config.data import DataConfig
from lagwise.forecasting.trained import TrainedModel
from lagwise.ingest import read_frame
from lagwise.series import KNOWN, LOAD, STATION, TEMPERATURE, LoadSeries

_REGISTERS = ("imports", "exports", "register_column", "flow")
READING_KEYS = (
    "time", "stamp", "file_timezone", "periods", "date_order", "time_format", "decimal", "missing",
    "resample", "quantity", "readings", "hold", "temperature_unit", "literal", *_REGISTERS,
)  # fmt: skip


def series_from_frame(model: TrainedModel, frame: pd.DataFrame) -> LoadSeries:
    """Columns go by their names in the training data, or by `time`, `load` and `temperature`.

    With the training data's time columns, stamps are read as they were then. Any other frame is
    read afresh, so its stamps are interval starts unless their column's name says otherwise.
    """
    present = {str(name).strip().casefold(): name for name in frame.columns}

    def find(column: str) -> str | None:
        plain = TEMPERATURE if column.startswith(STATION) else column.removeprefix(KNOWN)
        names = (model.labels.get(column, column), plain)
        return next((str(present[n.casefold()]) for n in names if n.casefold() in present), None)

    covariates = {column: name for column in model.needs if (name := find(column))}
    options: dict[str, Any] = dict(model.reading or {})
    index = [str(name or "time").strip().casefold() for name in frame.index.names]
    named = {*present, *(index if isinstance(frame.index, pd.DatetimeIndex) else ())}
    if not {name.casefold() for name in options.get("time", ())} <= named:
        options = {key: options[key] for key in ("resample", "quantity") if key in options}
    registers = options.get("imports") or options.get("exports")
    if registers and find(LOAD) and not options.get("register_column"):
        registers = None  # The frame has their sum.
        options = {key: value for key, value in options.items() if key not in _REGISTERS}
    weather = [name for column, name in covariates.items() if not column.startswith(KNOWN)][:1]
    config = DataConfig(
        target=[] if registers else [find(LOAD) or model.labels.get(LOAD, LOAD)],
        timezone=model.timezone,
        temperature=weather,
        known=[name for name in covariates.values() if name not in weather],
        # A model of version 0.1.0 was trained on rows as they stand.
        **{"literal": "readings" not in (model.reading or {})} | options,
    )
    series = read_frame(frame, config).series[0]
    by_label = {series.label(column).casefold(): column for column in series.covariates}
    renamed = {by_label[name.strip().casefold()]: column for column, name in covariates.items()}
    return LoadSeries(
        model.name, series.frame.rename(columns=renamed), series.timezone, series.step, model.labels
    )
