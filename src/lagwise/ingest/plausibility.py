"""Signs that the load was misread or misplaced: above all, that it is on the wrong clock."""

import re
from dataclasses import replace
from importlib import resources

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.config.weather import coordinates
from lagwise.ingest import words
from lagwise.ingest.findings import Reader
from lagwise.ingest.zones import DAY, HOUR, changes, offsets_at, standard_clock, to_seconds
from lagwise.series import LOAD, LoadSeries

_SAMPLE = 10
_USUAL_TROUGH = 4
_HOME = {"w": 100_000, "k": 100, " ": 5}
"""By the first letter of its unit, the load below which a site may be one home or shop."""
_WIDEST_ZONE_KM = 4500
"""From Shanghai to Kashgar, and a little more."""
_SMOOTH = 0.025
_MORNING = np.arange(4, 9)
_LONGEST = 3 * 366 * DAY


def check_clock(series: list[LoadSeries], reader: Reader) -> None:
    """Warn if most of a sample seem off their common clock. One feeder may be busy at night."""
    sample = series[:: len(series) // _SAMPLE + 1]
    if len(warnings := list(filter(None, map(_clock_warning, sample)))) > len(sample) / 2:
        reader.warn(warnings[0])


def _clock_warning(series: LoadSeries) -> str | None:
    """Warn if the clock seems wrong, given that people sleep at night and rise by the clock.

    That holds of many people together. One home may do anything, and the sun keeps its own time.
    """
    load = series.frame[LOAD].dropna()
    if series.step.minutes > 60 or len(load) * series.step.minutes < 7 * 1440:
        return None
    times = to_seconds(load.index)
    recent = times > times[-1] - _LONGEST
    times, values = times[recent], load.to_numpy()[recent]
    wall = times + offsets_at(times, series.timezone)
    if not _is_of_many(wall, values, series.label(LOAD)):
        return None
    return _odd_night(wall, values, series.timezone) or _odd_summer(wall, values, series.timezone)


def check_dates(series: LoadSeries, reader: Reader) -> None:
    """Warn if the load goes on into the future."""
    last = series.last_load.tz_convert(series.timezone)
    if last >= pd.Timestamp.now("UTC") + pd.Timedelta(hours=1):
        replace(reader, series=series.name).warn(
            f"The load goes on into the future, to {last:%Y-%m-%d %H:%M}. "
            "Check the dates, and that the column is a measurement and not a forecast."
        )


def _profile(wall: Floats, values: Floats) -> Floats:
    by_hour = pd.Series(values).groupby(wall % DAY // HOUR).median()
    return np.asarray(by_hour.reindex(np.arange(24.0)), dtype=float)


def _is_of_many(wall: Floats, values: Floats, label: str) -> bool:
    """Whether the load is large, smooth and far from zero, with no dip that the sun explains."""
    level, unit = float(np.median(values)), words.unit_in(label) or " "
    if level <= _HOME.get(unit[0], 0) or np.quantile(values, 0.02) < 0.3 * level:
        return False
    hourly = pd.Series(values).groupby(wall // HOUR).mean()
    hourly = hourly.reindex(np.arange(hourly.index[0], hourly.index[-1] + 1))
    # How far each hour's rise is from the rise at that hour on the day before.
    noise = hourly.diff().diff(24).abs().groupby(hourly.index % 24).median().to_numpy()
    if not np.median(noise) < _SMOOTH * level:
        return False
    profile = _profile(wall, values)
    # A working day that was moved into the night would not leave it this level.
    resting = np.ptp(profile[:5]) < 0.05 * np.ptp(profile) + np.median(noise) / 2
    cloudy = noise[8:17].mean() > 1.5 * noise[:5].mean()
    return not (9 <= profile.argmin() <= 16 and (resting or cloudy))


def _odd_night(wall: Floats, values: Floats, zone: str) -> str | None:
    profile = _profile(wall, values)
    swing = np.ptp(profile)
    if not swing > 0.4 * np.subtract(*np.percentile(values, [75, 25])):
        return None
    trough = int(profile.argmin())
    night = profile[1:7].min()
    # Rooftop solar can put the lowest load at noon, but the night keeps a dip of its own.
    if night <= profile.min() + 0.02 * swing or night < min(profile[0], profile[7]) - 0.05 * swing:
        return None
    late = (trough - _USUAL_TROUGH + 12) % 24 - 12
    # The trough tells the shift only to within a few hours, so no other offset is offered.
    east = offsets_at(wall[:1], zone)[0] / HOUR
    mend = "give the stamps' own clock with --file-timezone"
    if abs(east) >= 2 and abs((late + east + 12) % 24 - 12) <= 3:
        mend = "if the stamps are in UTC, use --file-timezone UTC"
    return (
        f"The load is lowest at {trough:02}:00 in {zone}, and has no dip in the night. The stamps "
        f"may be about {abs(late)} h {'ahead of' if late > 0 else 'behind'} that zone. Check "
        f"--timezone, and {mend}."
    )


def _odd_summer(wall: Floats, values: Floats, zone: str) -> str | None:
    """Warn if the working day's morning rise moves when the clock changes."""
    working = (wall // DAY + 3) % 7 < 5
    moves = []
    for change in changes(zone, wall.min() + 14 * DAY, wall.max() - 14 * DAY):
        days = (wall - change.at) / DAY
        before, after = (
            np.diff(_profile(wall[rows], values[rows]))
            for rows in (working & (days > -14) & (days < 0), working & (days > 0) & (days < 14))
        )
        misfits = [np.abs(after[_MORNING + lag] - before[_MORNING]).sum() for lag in (-1, 0, 1)]
        if np.isfinite(misfits).all():
            best = int(np.argmin(misfits))
            moves.append(best - 1 if misfits[best] < 0.5 * misfits[1] else 0)
            moves[-1] *= 1 if change.after > change.before else -1
    if not moves or abs(np.mean(moves)) < 0.6:
        return None
    standard = "earlier", "standard", standard_clock(wall[0], zone)
    later, kind, clock = ("later", "local", zone) if sum(moves) > 0 else standard
    return (
        f"The morning rise comes an hour {later} during summer time in {zone}, so the stamps may "
        f"be on another clock than they were read on. If they are in {kind} time, use "
        f"--file-timezone {clock}."
    )


def check_places(places: list[str], reader: Reader) -> None:
    """Warn of a place far from the zone, as a lost minus sign or two swapped numbers give."""
    table = resources.files("tzdata").joinpath("zoneinfo", "zone.tab").read_text(encoding="utf-8")
    cities = re.findall(rf"([-+]\d\d)\d+([-+]\d\d\d)\d+\t{re.escape(reader.zone)}\s", table)
    for place in places if cities else ():
        (north, east), (up, across) = np.radians([coordinates(place), [*map(int, cities[0])]])
        cosine = np.sin(north) * np.sin(up) + np.cos(north) * np.cos(up) * np.cos(east - across)
        if (distance := 6371 * np.arccos(min(cosine, 1))) > _WIDEST_ZONE_KM:
            reader.warn(
                f"The location {place} lies {round(distance, -2):,.0f} km from {reader.zone}. The "
                "latitude comes first, and south and west are negative.",
                kind="place",
            )
