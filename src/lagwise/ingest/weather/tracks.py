"""Covariates apart from the load: read as tracks at any step and in any number of versions, and
brought to the grid of each series.
"""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats
from lagwise.clock.grid import Span, shift
from lagwise.config.data import Limits, WeatherConfig
from lagwise.errors import InputError, counted, some
from lagwise.ingest import words
from lagwise.ingest.columns import roles
from lagwise.ingest.findings import Findings
from lagwise.ingest.grid.placing import Placer, seconds_in
from lagwise.ingest.grid.resampling import checked_grid
from lagwise.ingest.grid.shared_times import one_row_each
from lagwise.ingest.records import read_records, time_tables
from lagwise.ingest.tables.formats import open_tables
from lagwise.ingest.tables.table import by_text, find_columns, matches
from lagwise.ingest.time.stamps import read_stamps
from lagwise.ingest.time.timed import Timed
from lagwise.ingest.weather_units import (
    FORECAST,
    LONGEST_LEAD_STEP,
    STANDARD,
    is_coded,
    weather_kind_of,
)
from lagwise.ingest.zones import DAY, HOUR, clock_in_header, offsets_at, to_index, to_seconds
from lagwise.series import IRRADIANCE, LOAD, TEMPERATURE, WEATHER, LoadSeries, weather_kind

_LONGEST_LEAD = 366 * DAY


@dataclass(frozen=True, eq=False)
class Track:
    """One covariate: `version`, `time`, `issued` and `value`, sorted by the first two.

    Times are UTC seconds. The rows of one version are one curve: a weather model's run, which goes
    by its issue time, or values that are issued one by one, which go by their lead. A covariate
    without versions has 0 in both columns.
    """

    rows: pd.DataFrame
    step: Span | None
    label: str
    cover: float = 0.5
    """The share of a longer interval's readings that its mean needs."""

    @classmethod
    def of(cls, rows: pd.DataFrame, step: Span | None, label: str) -> "Track":
        """From rows with `issued`, `time` and `value`."""
        lead = rows["time"] - rows["issued"]
        alone = ~rows["issued"].duplicated(keep=False) & (rows["issued"] != 0)
        # An observation may share its issue time with a run, and then belongs to both.
        singly = alone | ((lead <= 0) & lead.isin(lead[alone]))
        runs, others = rows[~alone].assign(version=rows["issued"][~alone]), rows[singly]
        rows = pd.concat([runs, others.assign(version=cls.by_lead(lead[singly]))])
        return cls(rows.sort_values(["version", "time"]), step, label)

    @staticmethod
    def by_lead(leads: Floats) -> Floats:
        """Number the versions of values that go by their lead, apart from any run's issue time."""
        return leads - _LONGEST_LEAD

    def ends(self, zone: str) -> Floats:
        times = self.rows["time"].to_numpy()
        if self.step is None:
            return np.asarray(times + HOUR, dtype=float)
        return to_seconds(shift(to_index(times), self.step, zone))


@dataclass(frozen=True, eq=False)
class Weather:
    """Tracks by their column. With `forecast:` before it, one holds more versions of a column."""

    tracks: dict[str, Track]
    limits: Limits
    unused: dict[str, list[str]] = field(default_factory=dict)
    """The table's columns that look like weather, and were not read."""

    def beside(self, series: LoadSeries, until: pd.Timestamp | None = None) -> LoadSeries:
        """The covariates alone, on the grid of `series` and as far as they reach, or `until`."""
        index = series.frame.index
        frame, vintages = _align(self, (index[0], index[-1], until), series.step, series.timezone)
        labels = {name: self.tracks[name].label for name in frame}
        return LoadSeries(series.name, frame, series.timezone, series.step, labels, vintages)


@lru_cache(maxsize=8)  # The series of a fleet mostly lie on the same grid.
def _align(
    weather: Weather, span: tuple[pd.Timestamp, ...], step: Span, zone: str
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    reach = max(track.ends(zone).max() - 1 for track in weather.tracks.values())
    (first, last, until), [end] = span, to_index(np.array([reach]))
    times = checked_grid(first, max(last, min(end, until or end)), step, zone, weather.limits)
    edges = np.r_[to_seconds(times), to_seconds(shift(times[-1:], step, zone))]
    parts: dict[str, list[pd.DataFrame]] = {}
    for key, track in weather.tracks.items():
        name = key.removeprefix(FORECAST)
        placed = _on_grid(track, edges, step, zone, weather_kind(name))
        parts.setdefault(name, []).append(placed)
    placed = pd.concat({name: pd.concat(own) for name, own in parts.items()}, names=["column"])
    placed = placed.reset_index("column")
    length = max((times <= last).sum(), np.max(placed["place"].to_numpy(), initial=0) + 1)
    newest = _wide(placed.sort_values("issued", kind="stable"), ["place"])
    frame = newest.reindex(range(length), columns=list(parts)).set_axis(times[:length])
    versions = placed[placed["issued"] != 0]
    if versions.empty:
        return frame, None
    rows = _wide(versions, ["issued", "place"])
    rows = rows[[name for name in parts if name in rows]].reset_index()
    vintages = rows.assign(issued=to_index(rows["issued"].to_numpy()), place=times[rows["place"]])
    return frame, vintages.rename(columns={"place": "time"})


def _wide(placed: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    unique = placed.drop_duplicates([*keys, "column"], keep="last")
    return unique.pivot(index=keys, columns="column", values="value").rename_axis(columns=None)


def _on_grid(track: Track, edges: Floats, step: Span, zone: str, kind: str | None) -> pd.DataFrame:
    """Rows of `place`, `issued` and `value`: means of finer readings, or coarser spread."""
    version, issued, time, value = (
        track.rows[name].to_numpy(float) for name in ("version", "issued", "time", "value")
    )
    own = seconds_in(track.step) if track.step else float(np.median(np.abs(np.diff(time))))
    if own < seconds_in(step):
        place = np.searchsorted(edges, time, side="right") - 1
        rows = track.rows.assign(place=place)[(place >= 0) & (place < len(edges) - 1)]
        means = rows.groupby(["version", "place"], as_index=False).agg(
            issued=("issued", "max"), value=("value", "mean"), count=("value", "count")
        )
        return means[means.pop("count") >= np.diff(edges)[means["place"]] / own * track.cover]

    end, distance = track.ends(zone), np.r_[np.diff(time), np.inf]
    joined = np.r_[version[1:] == version[:-1], False]
    if track.step is None or track.step.unit == "minute":
        joined &= distance <= np.maximum(1.5 * own, np.where(version > 0, LONGEST_LEAD_STEP, 0))
        end = np.where(joined, time + distance, end)
    else:
        kind = None
    first, stop = np.searchsorted(edges[:-1], time), np.searchsorted(edges[:-1], end)
    row = np.repeat(np.arange(len(time)), stop - first)
    place = first[row] + np.arange(len(row)) - np.searchsorted(row, row)
    if kind == IRRADIANCE:
        slope = _slope_within(value, end - time, joined)
        offset = (edges[place] + edges[place + 1] - time[row] - end[row]) / 2
    else:
        rise = np.r_[np.diff(value), 0] if kind else 0
        slope = np.where(joined, rise / np.where(joined, distance, 1), 0)
        offset = edges[place] - time[row]
    # What lies between two values that are issued one by one is known with the second.
    leans = (version[row] < 0) & (offset != 0) & (kind is not None)
    columns = {"place": place, "issued": issued[row] + leans * (end - time)[row]}
    return pd.DataFrame(columns | {"value": value[row] + slope[row] * offset})


def _slope_within(means: Floats, lengths: Floats, joined: Bools) -> Floats:
    """A tilt for each interval towards its neighbours, which keeps its mean, and zero at night."""
    after = np.where(joined, np.roll(means, -1), means)
    before = np.where(np.roll(joined, 1), np.roll(means, 1), means)
    return np.asarray(np.clip((after - before) / 2, -2 * means, 2 * means) / lengths)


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
    if (
        station := config.series_column
        or holding
        or roles.guess_series_column(timed, taken, issued)
    ):
        findings.guess("series_column", station)
        if config.series:
            timed = roles.keep_values(timed, station, config.series, f"{findings.section}.series")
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
            named = f"{label} {place}" if weather_kind_of(value) in STANDARD else place or label
            joint = ":" if value.removeprefix(FORECAST) in WEATHER else " "
            key = value + joint + place if place else value
            tracks[key] = _track(own, value, named.strip(), placer)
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
        findings.note(
            f"{table.name}: {counted(count, 'row')} with no issue time, taken for observations.",
            kind="observed",
        )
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
