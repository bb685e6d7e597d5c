"""Adding covariates to a series: its own station, and both the observed and the forecast."""

from dataclasses import replace

import pandas as pd

from lagwise.clock.grid import Span, shift
from lagwise.config.data import DataConfig
from lagwise.config.weather import coordinates, place_in
from lagwise.errors import InputError, some, suggest
from lagwise.ingest.findings import LoadReader, Reader
from lagwise.ingest.tables.table import matches
from lagwise.ingest.weather.tracks import Weather
from lagwise.ingest.weather_units import FORECAST
from lagwise.ingest.words import fold
from lagwise.series import KNOWN, TEMPERATURE, WEATHER, LoadSeries, weather_kind

WeatherTables = dict[str, Weather]
_OTHER_SCALE = 12
"""Degrees by which no forecast is off on the whole."""


def with_covariates(series: LoadSeries, tables: WeatherTables, reader: LoadReader) -> LoadSeries:
    """`series` with its forecast columns as versions, and its own part of the further `tables`."""
    series, config = _with_forecast_columns(series, reader), reader.config
    for key, table in tables.items():
        series = table.with_room(series, config.weather_years)
        weather, told = table.beside(series), replace(reader, section=f"data.{key}")
        if weather.frame.isna().all(axis=None):
            raise InputError(
                f"{told.section} has no values from {series.frame.index[0]:%Y-%m-%d} on, when the "
                f"load of {series.name!r} starts. Check its sources."
            )
        for kind in WEATHER:
            if columns_of(series, kind) and columns_of(weather, kind):
                series, weather = _paired(series, weather, kind, told)
        both = series.frame.columns.intersection(weather.frame.columns)
        if plain := both.difference([*versioned(series), *versioned(weather)]).tolist():
            raise _given_twice(plain[0], told)
        series = _with_all_forecast(merged(series, weather), told)
    return located(_with_own_station(_with_own_size(series, config), config), config)


def _with_forecast_columns(series: LoadSeries, reader: Reader) -> LoadSeries:
    """The forecasts that stood beside the load, as versions of their covariates."""
    columns = [column for column in series.frame if column.startswith(FORECAST)]
    if bool(columns) != bool(lead := reader.config.lead):
        raise InputError(
            "data.forecast_columns and data.lead go together: which columns are forecasts, and "
            f"how long before their time they were known, as in {reader.flag('lead', '48h')}."
        )
    if lead is None:
        return series
    frame = series.frame[columns].rename(columns=lambda name: name.removeprefix(FORECAST))
    last_hour = shift(frame.index, series.step, series.timezone) - pd.Timedelta(hours=1)
    issued = last_hour.where(last_hour > frame.index, frame.index) - Span.parse(lead).offset()
    forecasts = replace(series, frame=frame, labels={}, vintages=_versions(frame, issued))
    observed = renamed(series, dict.fromkeys(columns))
    return _with_all_forecast(merged(observed, forecasts), reader)


def merged(series: LoadSeries, more: LoadSeries) -> LoadSeries:
    """Join the columns of both. `more` starts where `series` does, and reaches at least as far."""
    both = series.frame.columns.intersection(more.frame.columns)
    parts = [series.vintages, more.vintages]
    for one in (series, more) if len(both) else ():
        parts.append(observations(one, both.difference(versioned(one)).tolist()))
    tables = [part for part in parts if part is not None and len(part)]
    vintages = next(iter(tables), None)
    if len(tables) > 1:
        vintages = pd.concat(tables).groupby(["issued", "time"], as_index=False).last()
    index = more.frame.index
    frame = pd.concat([series.frame.reindex(index), more.frame.drop(columns=both)], axis=1)
    if vintages is not None and len(both):
        frame[both] = vintages.groupby("time")[both].last().reindex(index)
    return replace(series, frame=frame, labels={**more.labels, **series.labels}, vintages=vintages)


def versioned(series: LoadSeries) -> list[str]:
    """The covariates that come with issue times."""
    return [] if (rows := series.vintages) is None else [c for c in series.frame if c in rows]


def observations(series: LoadSeries, columns: list[str]) -> pd.DataFrame:
    """`columns` as rows of `vintages`, each issued when its interval ends."""
    return _versions(series.frame[columns], shift(series.frame.index, series.step, series.timezone))


def _versions(frame: pd.DataFrame, issued: pd.DatetimeIndex) -> pd.DataFrame:
    rows = frame.set_index([issued.rename("issued"), frame.index.rename("time")])
    return rows.dropna(how="all").reset_index()


def _paired(
    series: LoadSeries, weather: LoadSeries, kind: str, reader: LoadReader
) -> tuple[LoadSeries, LoadSeries]:
    """Give the stations of `weather` the names they have in `series`: alike, or else in order."""
    if not any(weather_kind(name) == kind for name in versioned(series) + versioned(weather)):
        raise _given_twice(kind, reader)
    if len(columns_of(series, kind)) == 1:
        weather = _with_own_station(weather, reader.config)
    elif len(columns_of(weather, kind)) == 1:
        series = _with_own_station(series, reader.config)
    ours, theirs = columns_of(series, kind), columns_of(weather, kind)
    if set(ours) & set(theirs):
        return series, weather
    labels = [some([*map(one.label, columns_of(one, kind))]) for one in (series, weather)]
    if len(ours) != len(theirs):
        raise InputError(
            f"{reader.section}: which of {labels[1]} forecasts which of {labels[0]}? Give the "
            f"stations the same names, or list as many columns of {kind} for both, in one order."
        )
    if len(ours) > 1:
        reader.warn(f"{labels[1]} were taken to forecast {labels[0]}, in that order.")
    return series, renamed(weather, dict(zip(theirs, ours, strict=True)))


def _with_all_forecast(series: LoadSeries, reader: Reader) -> LoadSeries:
    """Drop stations without forecasts, which would win every backtest and be missing tomorrow."""
    if (rows := series.vintages) is None:
        return series
    ahead = rows["issued"] < rows["time"]
    forecast = [column for column in versioned(series) if rows[column][ahead].notna().any()]
    for kind in WEATHER:
        columns = columns_of(series, kind)
        if (idle := [name for name in columns if name not in forecast]) and idle != columns:
            names = some([series.label(column) for column in idle])
            reader.note(f"Left out the {kind} of {names}, which has no forecasts.")
            series = renamed(series, dict.fromkeys(idle))
    for column in columns_of(series, TEMPERATURE)[: 0 if ahead.all() else 1]:
        if column in forecast:
            means = [rows[part].groupby("time")[column].mean() for part in (ahead, ~ahead)]
            if (apart := (means[0] - means[1]).abs().median()) > _OTHER_SCALE:
                raise InputError(
                    f"{series.label(column)!r} and its forecasts are typically {apart:.0f} degrees "
                    "apart. Give each table its scale, as in "
                    f"{reader.flag('temperature_unit', 'fahrenheit')} (or celsius, kelvin)."
                )
    return series


def _given_twice(column: str, reader: Reader) -> InputError:
    return InputError(
        f"Both data and {reader.section} give {column!r}. Name it in one only; or, if the "
        f"latter holds forecasts, say when they were made with {reader.flag('issued', 'COLUMN')}."
    )


def columns_of(series: LoadSeries, kind: str) -> list[str]:
    return [column for column in series.frame if weather_kind(column) == kind]


def renamed(series: LoadSeries, names: dict[str, str | None]) -> LoadSeries:
    """Rename some columns, and drop those whose new name is None."""
    if all(old == new for old, new in names.items()):
        return series
    gone = [old for old, new in names.items() if new is None]
    frame, vintages = (
        None if table is None else table.drop(columns=gone, errors="ignore").rename(columns=names)
        for table in (series.frame, series.vintages)
    )
    labels = {key: label for key, label in series.labels.items() if key not in names}
    labels |= {new: series.label(old) for old, new in names.items() if new}
    return replace(series, frame=frame, vintages=vintages, labels=labels)


def own_places(name: str, config: DataConfig) -> list[str]:
    """The locations that are offered to a series: the one it is assigned, or else all."""
    assigned = config.location and place_in(_assigned(name, config) or "")
    return [assigned] if assigned and assigned in config.location else config.location


def located(series: LoadSeries, config: DataConfig) -> LoadSeries:
    """`series` with the coordinates of its own place, if it has one."""
    places = own_places(series.name, config)
    return replace(series, location=coordinates(places[0])) if places else series


def _with_own_station(series: LoadSeries, config: DataConfig) -> LoadSeries:
    """Of each kind keep one station, if it is assigned, is alone or bears the series' name."""
    wanted = _assigned(series.name, config)
    if config.location and (place := place_in(wanted or "")):
        if place not in config.location:
            raise InputError(f"data.stations: {wanted!r} is not in data.location. Add it there.")
        wanted = None
    names: dict[str, str | None] = {}
    everywhere, met = [], False
    for kind in WEATHER:
        offered = [c.partition(":")[2] for c in columns_of(series, kind) if c != kind]
        everywhere += offered
        # Zone 1 and station 1 have nothing but the number in common.
        found = [s for s in offered if fold(s) == fold(series.name) and not s.isdecimal()]
        if wanted is not None:
            found = matches(wanted, offered, partly=not wanted.isdecimal())
            met |= len(found) == 1
        if len(found := offered if len(offered) == 1 else found) == 1:
            names |= {f"{kind}:{name}": kind if name in found else None for name in offered}
    if wanted is not None and everywhere and not met:
        hint = suggest(wanted, everywhere)
        raise InputError(f"data.stations: {wanted!r} names no single station. {hint}")
    return renamed(series, names)


def _assigned(name: str, config: DataConfig) -> str | None:
    alike = (own for key, own in config.stations.items() if fold(key) == fold(name))
    return config.stations.get(name) or next(alike, None)


def _with_own_size(series: LoadSeries, config: DataConfig) -> LoadSeries:
    """Name the sizes of `data.per` as it does. A second table may have those of many series."""
    if not config.per:
        return series
    found = matches(config.per, [c.removeprefix(KNOWN) for c in series.frame if KNOWN in c])
    own = [name for name in found if fold(name).endswith(f" {fold(series.name)}")] or found
    if len(found) > 1 and own == found:
        raise InputError(f"data.per: none of {some(found)} is the size of {series.name!r} alone.")
    size = min(own, key=len)
    return renamed(series, {KNOWN + n: config.per_column if n == size else None for n in found})
