"""Reading a table of weather and other covariates that stands apart from the load."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lagwise.clock.grid import Span
from lagwise.config.data import Limits, WeatherConfig
from lagwise.errors import InputError, counted, some
from lagwise.ingest import words
from lagwise.ingest.columns import roles
from lagwise.ingest.findings import Findings
from lagwise.ingest.grid.placing import Placer, seconds_in
from lagwise.ingest.grid.shared_times import one_row_each
from lagwise.ingest.records import read_records, time_tables
from lagwise.ingest.tables.formats import open_tables
from lagwise.ingest.tables.table import by_text, find_columns, matches
from lagwise.ingest.time.stamps import read_stamps
from lagwise.ingest.time.timed import Timed
from lagwise.ingest.weather.tracks import Track, Weather
from lagwise.ingest.weather_units import FORECAST, is_coded, weather_kind_of
from lagwise.ingest.zones import DAY, HOUR, clock_in_header, offsets_at
from lagwise.series import LOAD, TEMPERATURE, WEATHER


def read_weather(config: WeatherConfig, zone: str, limits: Limits, findings: Findings) -> Weather:
    """Read a weather source into a track for each covariate and station."""
    _check_timing(config, findings)
    timed = time_tables(open_tables(config, limits, findings), config, zone, findings)
    timed, issued = roles.chosen_rows(timed, config, findings), None
    if config.issued:
        stating = [each for each in timed if matches(config.issued, each.table.columns)] or timed
        issued = find_columns([config.issued], stating[0].table, f"{findings.section}.issued")[0]
        timed = [_with_issue_times(each, config, zone, findings) for each in timed]
        issued = issued if len(stating) == len(timed) else None
    if not config.covariates:
        config = config.model_copy(update={"temperature": _temperature(timed[0], config, findings)})
        findings.guess("temperature", config.temperature)
    taken = [*roles.covariate_columns(timed[0].table, config, findings).values()]
    holding = roles.column_holding(timed, config.series) if config.series else None
    station = config.series_column or holding or roles.guess_series_column(timed, taken, issued)
    timed = roles.chosen_series(timed, station, config, findings)
    columns = [roles.covariate_columns(each.table, config, findings) for each in timed]
    timed = [_in_utc_if_coded(each, own) for each, own in zip(timed, columns, strict=True)]
    records = read_records(timed, columns, station, config, findings)
    if config.issued:
        # Each version passes through a repeated hour by itself, as a file of its own would.
        versions = records.frame.groupby(["file", "issued"], sort=False, dropna=False).ngroup()
        records.frame["version"] = versions

    placer = Placer(records, config, zone, findings, instants=True)
    tracks = {}
    for place, rows in records.by_series():
        for value, label in columns[0].items():
            own = records.without_garbled(rows, [value], findings)
            if own[value].isna().all():
                findings.warn(f"The weather column {label!r} {place} has no values.")
                continue
            # A temperature goes by its station's name alone, so the other kinds cannot.
            alone = place and weather_kind_of(value) in (None, TEMPERATURE)
            joint = ":" if value.removeprefix(FORECAST) in WEATHER else " "
            track = _track(own, value, place if alone else f"{label} {place}".strip(), placer)
            tracks[value + joint + place if place else value] = track
    if not tracks:
        raise InputError(f"{records.files[0]} has no weather values. Check {findings.section}.")
    for name in [name for name in tracks if name.removeprefix(FORECAST) not in tracks]:
        tracks[name.removeprefix(FORECAST)] = tracks.pop(name)
    findings.conclude("covariates", some(taken) + (f" by {station!r}" if station else ""))
    return Weather(tracks, limits, roles.weather_columns(timed[0], taken))


def _check_timing(config: WeatherConfig, findings: Findings) -> None:
    section, flag = findings.section, findings.flag
    if config.issued and (config.lead or config.forecast_columns):
        raise InputError(f"{section}: with `issued`, leave out `lead` and `forecast_columns`.")
    forecasts = config.forecast_columns or section.endswith("forecasts")
    if forecasts and not config.issued and not config.lead:
        raise InputError(
            f"{section}: when were the forecasts made? Say how long before their time they were "
            f"known, as in {flag('lead', '48h')}, or name a column with {flag('issued', 'COLUMN')}."
        )


def _track(rows: pd.DataFrame, value: str, label: str, placer: Placer[WeatherConfig]) -> Track:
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


def _in_utc_if_coded(timed: Timed, columns: dict[str, str]) -> Timed:
    """Put a table of the Integrated Surface Database on UTC, which it is on without saying so."""
    if timed.convention.clock or not any(is_coded(timed.table, c) for c in columns.values()):
        return timed
    return replace(timed, convention=replace(timed.convention, clock="UTC"))


def _temperature(timed: Timed, config: WeatherConfig, findings: Findings) -> list[str]:
    taken = [name for name in (config.series_column, config.issued) if name]
    taken += filter(words.QUALITY.occur_in, timed.table.columns)
    named = roles.weather_columns(timed, taken)
    others = [name for names in named.values() for name in names]
    found = named.get(TEMPERATURE) or roles.measured_columns(timed, taken + others)
    if len(found) != 1:
        raise InputError(
            f"{timed.table.name}: which column is the temperature? It could be "
            f"{some(found, 12) or 'none'}. Name it with {findings.flag('temperature', 'COLUMN')}; "
            "a list or a pattern such as 'station*' gives several stations. For other weather, "
            "use --irradiance, --wind, --humidity or --cloud."
        )
    return found


def _with_issue_times(timed: Timed, config: WeatherConfig, zone: str, findings: Findings) -> Timed:
    """Add each row's issue time. A row or a file without one holds observations."""
    table, issued = timed.table, np.full(len(timed.times), np.nan)
    if matches(config.issued or "", table.columns):
        column = find_columns([config.issued or ""], table, f"{findings.section}.issued")[0]
        if (stated := by_text(table.cells[column], bool)).any():
            issued[stated] = _issue_times(timed.keep(stated), column, config, zone, findings)
    if count := int(np.isnan(issued).sum()):
        text = f"{table.name}: {counted(count, 'row')} with no issue time, taken for observations."
        findings.note(text, kind="observed")
    return replace(timed, times=timed.times.assign(issued=issued))


def _issue_times(
    timed: Timed, column: str, config: WeatherConfig, zone: str, findings: Findings
) -> np.ndarray:
    table, order = timed.table, config.date_order or findings.agreed().get("date_order")
    stamps = read_stamps(table, column, order, zone, findings)
    if (unreadable := ~np.isfinite(stamps.wall)).any():
        place = int(unreadable.argmax())
        raise InputError(
            f"{table.at(place)}: {str(table.cells[column].iloc[place])!r} in {column!r} is not a "
            "time. A forecast needs the time at which it was issued; an observation has none."
        )
    clock = config.file_timezone or clock_in_header(column, zone) or timed.convention.clock or zone
    # In a repeated hour take the later pass, so that no forecast is seen before it existed.
    guess = stamps.wall - offsets_at(stamps.wall + DAY, clock)
    offset = np.where(np.isnan(stamps.offset), offsets_at(guess, clock), stamps.offset)
    return np.asarray(stamps.wall - offset)
