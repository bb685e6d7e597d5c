"""Clocks: their names in headers and cells, and the moments at which they change."""

import datetime as dt
import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.ingest.words import spelled

HOUR, DAY = 3600, 86_400
_HOURS_EAST = {
    **dict.fromkeys(["z", "utc", "gmt", "wet"], 0),
    **dict.fromkeys(["bst", "west", "cet", "mez"], 1),
    **dict.fromkeys(["cest", "mesz", "eet"], 2),
    **{"eest": 3, "msk": 3, "awst": 8, "jst": 9, "kst": 9, "acst": 9.5, "acdt": 10.5},
    **{"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "brt": -3, "hst": -10},
    **{"edt": -4, "est": -5, "cdt": -5, "cst": -6, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8},
}
# In a header these name a clock with its summer time.
_PREVAILING = {
    "Europe/Brussels": "cet cest mez mesz",
    "Europe/Athens": "eet eest",
    "Europe/Lisbon": "wet",
    "Europe/London": "bst",
    "America/New_York": "ept edt",
    "America/Chicago": "cpt cdt",
    "America/Denver": "mpt mdt",
    "America/Los_Angeles": "ppt pdt",
    "Australia/Sydney": "aedt",
}
# One zone for each widespread pair of winter and summer offsets.
COMMON_ZONES = (
    *("Europe/Brussels", "Europe/London", "Europe/Athens", "America/New_York", "America/Chicago"),
    *("America/Denver", "America/Los_Angeles", "America/Halifax", "America/Santiago"),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland", "Asia/Kolkata"),
)
_OFFSET = re.compile(r"(?:utc|gmt)?\s*([-+−])(\d{1,2})(?::?([0-5]\d))?")


@dataclass(frozen=True)
class Change:
    """At `at` a clock goes from the offset `before` to `after`. All are in seconds."""

    at: float
    before: float
    after: float

    @property
    def readings(self) -> tuple[float, float]:
        """The span of clock readings that is skipped or repeated."""
        return self.at + min(self.before, self.after), self.at + max(self.before, self.after)


def offset_named(text: str, zone: str | None) -> float | None:
    """Seconds east of UTC for `+01:00` or `EDT`. The zone's own abbreviations come first."""
    text = text.lower()
    if match := _OFFSET.fullmatch(text):
        size = int(match[2]) * HOUR + int(match[3] or 0) * 60
        return None if size > 14 * HOUR else size if match[1] == "+" else -size
    if zone and text.isalpha():
        for month in (1, 7):
            moment = pd.Timestamp(2020, month, 15, tz=zone)
            if (moment.tzname() or "").lower() == text:
                return float(moment.utcoffset().total_seconds())
    return _HOURS_EAST[text] * HOUR if text in _HOURS_EAST else None


def fixed_clock(offset: float) -> str:
    """Name the clock that is always `offset` seconds east, as in `UTC+10:00`."""
    return str(dt.timezone(dt.timedelta(minutes=round(offset / 60))))


def clock_in_header(name: str, zone: str | None) -> str | None:
    """The clock that a time column's name states, as in `Time (CET/CEST)`."""
    if match := re.search(r"(utc|gmt)\s*[-+−]\d[\d:]*", name.lower()):
        return fixed_clock(offset_named(match[0], None) or 0)
    tokens = set(spelled(name).split())
    for clock, names in _PREVAILING.items():
        if tokens & set(names.split()):
            return clock
    named = sorted(tokens & _HOURS_EAST.keys() - {"west", "z"})
    return fixed_clock(offset_named(named[0], zone) or 0) if named else None


def to_index(seconds: Floats) -> pd.DatetimeIndex:
    """Seconds since 1970 as UTC times."""
    micros = (seconds.astype(np.int64) * 1_000_000).view("datetime64[us]")
    return pd.DatetimeIndex(micros, name="time").tz_localize("UTC")


def to_seconds(times: pd.DatetimeIndex) -> Floats:
    """The inverse of `to_index`; naive times count as UTC. NaT becomes NaN."""
    micros = times.as_unit("us").asi8
    return np.where(times.isna(), np.nan, (micros + 500_000) // 1_000_000)


def show(seconds: float) -> str:
    """A clock reading, for a message."""
    return str(np.datetime64(int(seconds), "s"))[:16].replace("T", " ")


def offsets_at(moments: Floats, clock: str) -> Floats:
    """The clock's offset at each UTC moment."""
    utc = to_index(moments)
    return np.asarray((utc.tz_convert(clock).tz_localize(None).asi8 - utc.asi8) / 1e6)


def standard_offset(moment: float, clock: str) -> float:
    """The clock's offset without summer time, in the year from `moment` on."""
    return float(offsets_at(moment + np.arange(4) * 91.0 * DAY, clock).min())


def standard_clock(moment: float, clock: str) -> str:
    return fixed_clock(standard_offset(moment, clock))


def changes(clock: str, first: float, last: float) -> list[Change]:
    """The clock's changes from two days before `first` to two days after `last`."""
    first, last = first - 2 * DAY, last + 2 * DAY
    years = range(int(show(first)[:4]), int(show(last)[:4]) + 1)
    return [c for year in years for c in _changes_in(clock, year) if first <= c.at <= last]


@lru_cache(maxsize=4096)
def _changes_in(clock: str, year: int) -> list[Change]:
    start, end = (dt.datetime(y, 1, 1, tzinfo=dt.UTC).timestamp() for y in (year, year + 1))
    days = np.arange(start, end + 1, DAY)
    found = []
    for day in days[:-1][np.diff(offsets_at(days, clock)) != 0]:
        moments = day + np.arange(97) * 900.0
        offsets = offsets_at(moments, clock)
        at = int(np.argmax(offsets != offsets[0]))
        found.append(Change(float(moments[at]), float(offsets[0]), float(offsets[at])))
    return found
