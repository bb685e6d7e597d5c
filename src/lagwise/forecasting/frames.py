"""Reading a user's DataFrame for a trained model."""

from dataclasses import replace
from typing import Any

import pandas as pd

from lagwise.config.data import COVARIATE_KEYS, DataConfig
from lagwise.forecasting.trained import TrainedModel
from lagwise.ingest import read_frame
from lagwise.ingest.weather.joining import renamed
from lagwise.ingest.weather_units import STANDARD
from lagwise.ingest.words import fold
from lagwise.series import KNOWN, LOAD, WEATHER, LoadSeries, weather_kind

_REGISTERS = ("imports", "exports", "register_column", "flow")
_UNITS = (*(f"{kind}_unit" for kind in WEATHER), "irradiance_accumulated")
_SCALES = ("fahrenheit", "kelvin")
READING_KEYS = (
    "time", "stamp", "file_timezone", "periods", "date_order", "time_format", "decimal", "missing",
    "resample", "quantity", "readings", "hold", "irradiance_stamp", "forecast_columns",
    "lead", *_UNITS, *_REGISTERS,
)  # fmt: skip


def reading_of(data: DataConfig) -> dict[str, Any]:
    """What a model keeps of how its data was read. Weather keeps the units of its own table."""
    reading: dict[str, Any] = {}
    for table in reversed(data.weather_tables.values()):
        own = table.model_dump(include=set(_UNITS), exclude_none=True)
        reading |= {k: v for k, v in own.items() if k != "temperature_unit" or v in _SCALES}
    return reading | data.model_dump(mode="json", include=set(READING_KEYS), exclude_none=True)


def series_from_frame(model: TrainedModel, frame: pd.DataFrame) -> LoadSeries:
    """Columns go by their names in the training data, or by `time`, `load`, `wind` and so on.

    With the training data's time columns, stamps are read as they were then. Any other frame is
    read afresh, so its stamps are interval starts unless their column's name says otherwise.
    """
    prices = costs.columns if (costs := model.config.forecast.costs) else ()
    model = replace(model, needs=tuple(dict.fromkeys([*model.needs, *(KNOWN + n for n in prices)])))
    present = {fold(str(name)): str(name) for name in frame.columns}
    # A model's file is not to name a source, which would then be read.
    options = {key: value for key, value in (model.reading or {}).items() if key in READING_KEYS}
    pairs, lead = options.pop("forecast_columns", None), options.pop("lead", None)
    covariates, forecasts = _covariates(model, present, pairs)
    units = _units(model, covariates)
    index = [fold(str(name or "time")) for name in frame.index.names]
    named = {*present, *(index if isinstance(frame.index, pd.DatetimeIndex) else ())}
    if not {fold(name) for name in options.get("time", ())} <= named:
        options = {key: options[key] for key in ("resample", "quantity") if key in options}
    load = present.get(fold(model.labels.get(LOAD, LOAD))) or present.get(LOAD)
    registers = options.get("imports") or options.get("exports")
    if registers and load and not options.get("register_column"):
        registers = None  # The frame has their sum.
        options = {key: value for key, value in options.items() if key not in _REGISTERS}
    for key in COVARIATE_KEYS:
        options[key] = [name for column, name in covariates.items() if _key(column) == key]
    config = DataConfig(
        target=[] if registers else [load or model.labels.get(LOAD, LOAD)],
        timezone=model.timezone,
        forecast_columns=forecasts or None,
        lead=lead if forecasts else None,
        **options | units,
    )
    series = read_frame(frame, config).series[0]
    read = {(_key(column), fold(series.label(column))): column for column in series.covariates}
    names = {read.get((_key(column), fold(name))): column for column, name in covariates.items()}
    series = renamed(series, {old: new for old, new in names.items() if old})
    for column, name in covariates.items():
        if fold(name) == weather_kind(column) != fold(model.labels.get(column, column)):
            series = _at_every_station(series, column, model.needs)
    return replace(series, name=model.name, labels=model.labels)


def _at_every_station(series: LoadSeries, column: str, needs: tuple[str, ...]) -> LoadSeries:
    """A column that is named for its kind alone stands for the whole blend."""
    names = [name for name in needs if weather_kind(name) == weather_kind(column)]
    frame, vintages = (
        table.assign(**dict.fromkeys(names, table[column]))
        if table is not None and column in table
        else table
        for table in (series.frame, series.vintages)
    )
    return replace(series, frame=frame, vintages=vintages)


def _key(column: str) -> str:
    return weather_kind(column) or "known"


def _covariates(
    model: TrainedModel, present: dict[str, str], pairs: dict[str, str] | str | None
) -> tuple[dict[str, str], dict[str, str]]:
    """The frame's column for each covariate that it has, and for the forecasts beside those."""
    found, forecasts = {}, {}
    for column in model.needs:
        label = model.labels.get(column, column)
        beside = {fold(k): v for k, v in pairs.items()} if isinstance(pairs, dict) else {}
        ahead = pairs.replace("*", label) if isinstance(pairs, str) else beside.get(fold(label), "")
        names = (label, column.removeprefix(KNOWN), ahead)
        if given := [present[fold(name)] for name in names if name and fold(name) in present]:
            found[column] = given[0]
            if ahead and (forecast := present.get(fold(ahead), given[0])) != given[0]:
                forecasts[given[0]] = forecast
    for column in model.needs:
        if (kind := weather_kind(column)) in present and kind not in map(weather_kind, found):
            found[column] = present[kind or ""]
    return found, forecasts


def _units(model: TrainedModel, covariates: dict[str, str]) -> dict[str, Any]:
    """Under its name in training a column has the unit it had; under a kind's, the standard one."""
    reading = model.reading or {}
    units: dict[str, Any] = {}
    for column, name in covariates.items():
        kind, trained = _key(column), model.labels.get(column, column)
        plain = fold(name) in (kind, fold(column)) and fold(name) != fold(trained)
        own = {key: reading.get(key) for key in _UNITS if key.startswith(kind)}
        if kind in STANDARD:
            # Without one unit for all stations, their names gave each its own.
            units |= dict.fromkeys(own) | {f"{kind}_unit": STANDARD[kind]} if plain else own
        elif own.get("temperature_unit") in _SCALES:
            units["temperature_unit"] = "celsius" if plain else own["temperature_unit"]
    return units
