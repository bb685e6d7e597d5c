"""Covariates from a second source, brought to the grid of the load."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.clock.grid import shift
from lagwise.clock.span import Span
from lagwise.config.data import Limits, WeatherConfig
from lagwise.errors import InputError
from lagwise.ingest import words
from lagwise.ingest.columns import roles
from lagwise.ingest.columns.covariates import covariate_columns
from lagwise.ingest.findings import Findings, some
from lagwise.ingest.tables.formats import open_tables
from lagwise.ingest.tables.table import find_columns
from lagwise.ingest.tables.temperatures import is_coded
from lagwise.ingest.time.duplicates import one_row_each
from lagwise.ingest.time.placing import Placer
from lagwise.ingest.time.records import gather, keep_values, time_tables
from lagwise.ingest.time.regular import checked_grid
from lagwise.ingest.time.stamps import read_stamps
from lagwise.ingest.time.steps import seconds_in
from lagwise.ingest.time.timed import Timed
from lagwise.ingest.time.zones import HOUR, clock_in_header, offsets_at, to_index, to_seconds
from lagwise.series import STATION, TEMPERATURE, LoadSeries

_LONGEST_LEAD_STEP = 6 * HOUR
"""Weather forecasts thin out with their lead, to readings this far apart."""


@dataclass(frozen=True, eq=False)
class Track:
    """One covariate: `issued`, `time` and `value`, sorted. Without versions `issued` is 0."""

    rows: pd.DataFrame
    step: Span | None
    label: str


@dataclass(frozen=True, eq=False)
class Weather:
    tracks: dict[str, Track]
    versioned: bool
    limits: Limits
    _aligned: dict[object, tuple[pd.DataFrame, pd.DataFrame | None]] = field(default_factory=dict)

    def join(self, series: LoadSeries) -> LoadSeries:
        """`series` with the weather, and with rows as far ahead as the weather reaches."""
        index = series.frame.index
        key = (index[0], index[-1], series.step)
        if key not in self._aligned:
            self._aligned[key] = self._align(series)
        frame, vintages = self._aligned[key]
        if both := list(frame.columns.intersection(series.frame.columns)):
            raise InputError(f"Both data and data.weather give {some(both)}. Name it in one only.")
        labels = {name: track.label for name, track in self.tracks.items()}
        return replace(
            series,
            frame=pd.concat([series.frame.reindex(frame.index), frame], axis=1),
            labels={**series.labels, **labels},
            vintages=vintages,
        )

    def _align(self, series: LoadSeries) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        index, zone = series.frame.index, series.timezone
        reach = max(_ends(track, zone).max() - 1 for track in self.tracks.values())
        last = max(index[-1], to_index(np.array([reach]))[0])
        times = checked_grid(index[0], last, series.step, zone, self.limits)
        edges = np.r_[to_seconds(times), to_seconds(shift(times[-1:], series.step, zone))]
        columns = {
            name: _on_grid(track, edges, series.step, zone, smooth=name.startswith(TEMPERATURE))
            for name, track in self.tracks.items()
        }
        versions = pd.concat(columns, axis=1).sort_index()
        newest = versions.groupby("place").last() if self.versioned else versions.droplevel(0)
        if newest.empty:
            raise InputError(
                f"data.weather has no values from {index[0]:%Y-%m-%d} on, when the load of "
                f"{series.name!r} starts. Check its sources."
            )
        length = max(len(index), newest.index.max() + 1)
        frame = newest.reindex(range(length)).set_axis(times[:length])
        if not self.versioned:
            return frame, None
        vintages = versions.reset_index().rename(columns={"place": "time"})
        issued = to_index(vintages["issued"].to_numpy())
        return frame, vintages.assign(issued=issued, time=times[vintages["time"]])


def _ends(track: Track, zone: str) -> Floats:
    times = track.rows["time"].to_numpy()
    if track.step is None:
        return np.asarray(times + HOUR, dtype=float)
    return to_seconds(shift(to_index(times), track.step, zone))


def _on_grid(track: Track, edges: Floats, step: Span, zone: str, *, smooth: bool) -> pd.Series:
    """Values by issue time and grid position: means of finer readings, or coarser ones spread."""
    issued, time, value = (track.rows[name].to_numpy() for name in ("issued", "time", "value"))
    own = seconds_in(track.step) if track.step else float(np.median(np.abs(np.diff(time))))
    if own < seconds_in(step):
        place = np.searchsorted(edges, time, side="right") - 1
        inside = (place >= 0) & (place < len(edges) - 1)
        keys = [pd.Index(issued[inside], name="issued"), pd.Index(place[inside], name="place")]
        groups = pd.Series(value[inside]).groupby(keys)
        means = groups.mean()
        expected = np.diff(edges)[means.index.get_level_values("place")] / own
        return means[groups.count() >= expected / 2]

    end = _ends(track, zone)
    following = np.r_[value[1:], np.nan]
    distance = np.r_[np.diff(time), np.inf]
    joined = np.r_[issued[1:] == issued[:-1], False]
    if track.step is None or track.step.unit == "minute":
        joined &= distance <= max(1.5 * own, _LONGEST_LEAD_STEP if issued.any() else 0)
        end = np.where(joined, time + distance, end)
    else:
        smooth = False
    first, stop = np.searchsorted(edges[:-1], time), np.searchsorted(edges[:-1], end)
    row = np.repeat(np.arange(len(time)), stop - first)
    place = first[row] + np.arange(len(row)) - np.searchsorted(row, row)
    slope = np.where(joined & smooth, (following - value) / np.where(joined, distance, 1), 0)
    index = pd.MultiIndex.from_arrays([issued[row], place], names=["issued", "place"])
    return pd.Series(value[row] + slope[row] * (edges[place] - time[row]), index=index)


def read_weather(config: WeatherConfig, zone: str, limits: Limits, findings: Findings) -> Weather:
    timed = time_tables(open_tables(config, limits, findings), config, zone, findings)
    issued = None
    if config.issued:
        issued = find_columns([config.issued], timed[0].table, "data.weather.issued")[0]
        timed = [_with_issue_times(each, config, zone, findings) for each in timed]
    if not config.temperature and not config.known:
        config = config.model_copy(update={"temperature": _temperature(timed[0], config, findings)})
        findings.guess("temperature", config.temperature)
    columns = [covariate_columns(each.table, config, findings) for each in timed]
    if not config.literal:
        timed = [_in_utc_if_coded(each, own) for each, own in zip(timed, columns, strict=True)]
    station = config.series_column or (config.series and roles.column_holding(timed, config.series))
    station = station or roles.guess_series_column(timed, [*columns[0].values()], issued)
    if station:
        findings.guess("series_column", station)
        if config.series:
            timed = keep_values(timed, station, config.series, "data.weather.series")
            columns = [covariate_columns(each.table, config, findings) for each in timed]
    records = gather(timed, columns, station, config, findings)
    if issued:
        # Each version passes through a repeated hour by itself, as a file of its own would.
        versions = records.frame.groupby(["file", "issued"], sort=False).ngroup()
        records.frame["version"] = versions
    else:
        records.frame["issued"] = 0.0

    placer = Placer(records, config, zone, findings, instants=True)
    tracks = {}
    for place, rows in records.by_series():
        for value, label in columns[0].items():
            own = records.without_garbled(rows, [value], findings)
            if own[value].isna().all():
                findings.warn(f"The weather column {label!r} {place} has no values.")
                continue
            pieces = placer.place(own, value)
            placed = pd.concat([piece.rows for piece in pieces]).dropna(subset=value)
            unique = one_row_each(placed, ["issued", "time"], [value], placer)
            track = Track(unique.rename(columns={value: "value"}), pieces[0].step, place or label)
            tracks[_at_station(value, place)] = track
    if not tracks:
        raise InputError(f"{records.files[0]} has no weather values. Check data.weather.")
    findings.conclude(
        "covariates", some(list(columns[0].values())) + (f" by {station!r}" if station else "")
    )
    return Weather(tracks, bool(issued), limits)


def _in_utc_if_coded(timed: Timed, columns: dict[str, str]) -> Timed:
    """The Integrated Surface Database is in UTC, and does not say so."""
    if timed.convention.clock or not any(is_coded(timed.table, c) for c in columns.values()):
        return timed
    return replace(timed, convention=replace(timed.convention, clock="UTC"))


def _at_station(value: str, station: str) -> str:
    if not station:
        return value
    return STATION + station if value == TEMPERATURE else f"{value} {station}"


def _temperature(timed: Timed, config: WeatherConfig, findings: Findings) -> list[str]:
    taken = [name for name in (config.series_column, config.issued) if name]
    taken += filter(words.QUALITY.occur_in, timed.table.columns)
    found = roles.temperature_columns(timed, taken) or roles.measured_columns(timed, taken)
    if len(found) != 1:
        raise InputError(
            f"{timed.table.name}: which column is the temperature? It could be "
            f"{some(found, 12) or 'none'}. Name it with {findings.flag('temperature', 'COLUMN')}; "
            "a list or a pattern such as 'station*' lets each series choose."
        )
    return found


def _with_issue_times(timed: Timed, config: WeatherConfig, zone: str, findings: Findings) -> Timed:
    table = timed.table
    column = find_columns([config.issued or ""], table, "data.weather.issued")[0]
    order = config.date_order or findings.agreed().get("date_order")
    stamps = read_stamps(table, column, order, zone, findings)
    if (unreadable := ~np.isfinite(stamps.wall)).any():
        place = int(unreadable.argmax())
        raise InputError(
            f"{table.at(place)}: {str(table.cells[column].iloc[place])!r} in {column!r} is not a "
            "time. Every row needs the time at which it was issued."
        )
    clock = config.file_timezone or clock_in_header(column, zone) or timed.convention.clock or zone
    # In a repeated hour take the later pass, so that no forecast is seen before it existed.
    guess = stamps.wall - offsets_at(stamps.wall + 86_400, clock)
    offset = np.where(np.isnan(stamps.offset), offsets_at(guess, clock), stamps.offset)
    return replace(timed, times=timed.times.assign(issued=stamps.wall - offset))
