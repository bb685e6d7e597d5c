"""Reading a table of weather and other covariates that stands apart from the load."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.clock.grid import Span
from lagwise.errors import InputError, counted, some
from lagwise.ingest import words
from lagwise.ingest.columns import roles
from lagwise.ingest.findings import Reader
from lagwise.ingest.grid.placing import Placer, seconds_in
from lagwise.ingest.grid.shared_times import one_row_each
from lagwise.ingest.records import read_records
from lagwise.ingest.tables.formats import open_tables
from lagwise.ingest.tables.table import by_text, find_columns, matches
from lagwise.ingest.time.stamps import read_stamps
from lagwise.ingest.time.timed import Timed, read_times
from lagwise.ingest.weather.tracks import Track, Weather
from lagwise.ingest.weather_units import FORECAST, is_coded, weather_kind_of
from lagwise.ingest.zones import DAY, HOUR, clock_in_header, offsets_at
from lagwise.series import LOAD, TEMPERATURE, WEATHER


def read_weather(reader: Reader, issued: str | None) -> Weather:
    """Read a weather source into a track for each covariate and station."""
    _check_timing(reader, issued)
    tables, stated = roles.chosen_rows(reader.each(read_times, open_tables(reader)), reader), None
    if issued:
        stating = [each for each in tables if matches(issued, each.columns)] or tables
        stated = find_columns([issued], stating[0], f"{reader.section}.issued")[0]
        stated = stated if len(stating) == len(tables) else None
        tables = [_with_issue_times(each, issued, reader) for each in tables]
    if not (config := reader.config).covariates:
        reader.guess("temperature", found := _temperature(tables[0], issued, reader))
        reader = reader.given(temperature=found)
    taken = [*roles.covariate_columns(tables[0], reader).values()]
    holding = roles.column_holding(tables, config.series) if config.series else None
    station = config.series_column or holding or roles.guess_series_column(tables, taken, stated)
    tables = roles.chosen_series(tables, station, reader)
    tables = [replace(each, labels=roles.covariate_columns(each, reader)) for each in tables]
    records = read_records(tables, station, reader)
    for file, table in enumerate(tables):
        # The Integrated Surface Database is on UTC without saying so.
        if not table.convention.clock and any(is_coded(table, c) for c in table.labels.values()):
            records.conventions[file] = replace(table.convention, clock="UTC")
    if issued:
        # Each version passes through a repeated hour by itself, as a file of its own would.
        versions = records.frame.groupby(["file", "issued"], sort=False, dropna=False).ngroup()
        records.frame["version"] = versions

    placer, tracks = Placer(**vars(reader), records=records, instants=True), {}
    for place, rows in records.by_series():
        for value, label in tables[0].labels.items():
            own = records.without_garbled(rows, value, reader)
            if own[value].isna().all():
                reader.warn(f"The weather column {label!r} {place} has no values.")
                continue
            # A temperature goes by its station's name alone, so the other kinds cannot.
            alone = place and weather_kind_of(value) in (None, TEMPERATURE)
            joint = ":" if value.removeprefix(FORECAST) in WEATHER else " "
            track = _track(own, value, place if alone else f"{label} {place}".strip(), placer)
            tracks[value + joint + place if place else value] = track
    if not tracks:
        raise InputError(f"{records.files[0]} has no weather values. Check {reader.section}.")
    for name in [name for name in tracks if name.removeprefix(FORECAST) not in tracks]:
        tracks[name.removeprefix(FORECAST)] = tracks.pop(name)
    reader.conclude("covariates", some(taken) + (f" by {station!r}" if station else ""))
    return Weather(tracks, reader.limits, roles.weather_columns(tables[0], taken))


def _check_timing(reader: Reader, issued: str | None) -> None:
    config, section, flag = reader.config, reader.section, reader.flag
    if issued and (config.lead or config.forecast_columns):
        raise InputError(f"{section}: with `issued`, leave out `lead` and `forecast_columns`.")
    if (config.forecast_columns or section.endswith("forecasts")) and not (issued or config.lead):
        raise InputError(
            f"{section}: when were the forecasts made? Say how long before their time they were "
            f"known, as in {flag('lead', '48h')}, or name a column with {flag('issued', 'COLUMN')}."
        )


def _track(rows: pd.DataFrame, value: str, label: str, placer: Placer) -> Track:
    config, pieces = placer.config, placer.place(rows.rename(columns={value: LOAD}))
    placed, step = pd.concat(pieces.values()).dropna(subset=LOAD), next(iter(pieces))
    observed = placed["time"] + (seconds_in(step) if step else HOUR)
    if "issued" in placed:
        issued = placed["issued"].fillna(observed)
    elif config.lead and (value.startswith(FORECAST) or not config.forecast_columns):
        issued = placed["time"] - seconds_in(Span.parse(config.lead))
    else:
        issued = observed if FORECAST + value in rows else 0.0
    unique = one_row_each(placed.assign(issued=issued), ["issued", "time"], [LOAD], placer)
    return Track.of(unique.rename(columns={LOAD: "value"}).reset_index(drop=True), step, label)


def _temperature(table: Timed, issued: str | None, reader: Reader) -> list[str]:
    taken = [name for name in (reader.config.series_column, issued) if name]
    taken += filter(words.QUALITY.occur_in, table.columns)
    named = roles.weather_columns(table, taken)
    others = [name for names in named.values() for name in names]
    found = named.get(TEMPERATURE) or roles.measured_columns(table, taken + others)
    if len(found) != 1:
        raise InputError(
            f"{table.name}: which column is the temperature? It could be "
            f"{some(found, 12) or 'none'}. Name it with {reader.flag('temperature', 'COLUMN')}; "
            "a list or a pattern such as 'station*' gives several stations. For other weather, "
            "use --irradiance, --wind, --humidity or --cloud."
        )
    return found


def _with_issue_times(table: Timed, wanted: str, reader: Reader) -> Timed:
    """Add each row's issue time. A row or a file without one holds observations."""
    issued = np.full(len(table.times), np.nan)
    if matches(wanted, table.columns):
        column = find_columns([wanted], table, f"{reader.section}.issued")[0]
        if (stated := by_text(table.cells[column], bool)).any():
            issued[stated] = _issue_times(table.keep(stated), column, reader)
    if count := int(np.isnan(issued).sum()):
        text = f"{table.name}: {counted(count, 'row')} with no issue time, taken for observations."
        reader.note(text, kind="observed")
    return replace(table, times=table.times.assign(issued=issued))


def _issue_times(table: Timed, column: str, reader: Reader) -> Floats:
    stamps, zone = read_stamps(table, column, reader.pinned()), reader.zone
    if (bad := ~np.isfinite(stamps.wall)).any():
        raise InputError(
            f"{table.at(bad)}: {str(table.cells[column][bad].iloc[0])!r} in {column!r} is not a "
            "time. A forecast needs the time at which it was issued; an observation has none."
        )
    stated = clock_in_header(column, zone) or table.convention.clock
    clock = reader.config.file_timezone or stated or zone
    # In a repeated hour take the later pass, so that no forecast is seen before it existed.
    guess = stamps.wall - offsets_at(stamps.wall + DAY, clock)
    offset = np.where(np.isnan(stamps.offset), offsets_at(guess, clock), stamps.offset)
    return np.asarray(stamps.wall - offset)
