"""Which of several stations or places is a series' own."""

import re
from dataclasses import replace
from importlib import resources

import numpy as np

from lagwise.config.data import DataConfig
from lagwise.config.weather import coordinates, place_in
from lagwise.errors import InputError, suggest
from lagwise.ingest.tables.table import matches
from lagwise.ingest.words import fold
from lagwise.series import WEATHER, LoadSeries, weather_kind

_WIDEST_ZONE_KM = 4500
"""From Shanghai to Kashgar, and a little more."""


def columns_of(series: LoadSeries, kind: str) -> list[str]:
    return [column for column in series.frame if weather_kind(column) == kind]


def renamed(series: LoadSeries, names: dict[str, str | None]) -> LoadSeries:
    """With other names for some columns, and without those whose name is None."""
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
    places = own_places(series.name, config)
    return replace(series, location=coordinates(places[0])) if places else series


def with_own_station(series: LoadSeries, config: DataConfig) -> LoadSeries:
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


def place_doubt(places: list[str], zone: str) -> str | None:
    """A lost minus sign, or two numbers swapped, gives plausible weather from somewhere else."""
    if not places:
        return None
    table = resources.files("tzdata").joinpath("zoneinfo", "zone.tab").read_text(encoding="utf-8")
    city = re.search(rf"([-+]\d\d)\d+([-+]\d\d\d)\d+\t{re.escape(zone)}\s", table)
    for place in places if city else ():
        assert city
        (north, east), (up, across) = np.radians([coordinates(place), [*map(int, city.groups())]])
        cosine = np.sin(north) * np.sin(up) + np.cos(north) * np.cos(up) * np.cos(east - across)
        if (distance := 6371 * np.arccos(min(cosine, 1))) > _WIDEST_ZONE_KM:
            return (
                f"The location {place} lies {round(distance, -2):,.0f} km from {zone}. The "
                "latitude comes first, and south and west are negative."
            )
    return None


def _assigned(name: str, config: DataConfig) -> str | None:
    if name in config.stations:
        return config.stations[name]
    wanted = fold(name)
    return next((own for key, own in config.stations.items() if fold(key) == wanted), None)
