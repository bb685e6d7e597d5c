"""NEM12, the interval data of AEMO's Meter Data File Format.

A 200 record opens a channel of a connection point (NMI), each 300 record holds a day of it, and
400 records give the quality of parts of a day. Times are market time, UTC+10 all year.
"""

import csv
import datetime as dt
import io
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from lagwise.arrays import Floats, Ints
from lagwise.errors import InputError
from lagwise.ingest.findings import Reader
from lagwise.ingest.sources.download import whole_number
from lagwise.ingest.tables.quality import Grade, good_enough
from lagwise.ingest.tables.table import NoTableError, Registers, Table
from lagwise.ingest.zones import DAY

# Portals often leave the 100 record out, and some put a title above it.
_START = re.compile(
    rb'^ *"?(?:100"?([,;\t]) *"?NEM1[23]|200"?([,;\t]) *"?\w{10,11}"?[,;\t].*\s+"?300\b)', re.M
)
_GRADES = {
    "A": Grade.ACTUAL,
    "V": Grade.ACTUAL,  # Variable: the 400 records that follow say which.
    "S": Grade.SUBSTITUTED,
    "F": Grade.SUBSTITUTED,
    "E": Grade.ESTIMATED,
    "N": Grade.NULL,
}
_WATTS = {"": 1.0, "k": 1e3, "m": 1e6}
_BYTES_A_VALUE = 40
_NEM13 = "this is NEM13, a meter's readings for billing. Load needs NEM12."


class _Channel(NamedTuple):
    nmi: str
    suffix: str
    minutes: int
    watt_hours: float | None
    """In one unit of its values; None if they are not active energy or power."""


class _Day(NamedTuple):
    channel: _Channel
    date: dt.date
    row: int
    updated: str
    values: Floats
    """In kWh."""
    grades: Ints


def is_nem12(content: bytes) -> bool:
    return _START.search(content[:2000].upper()) is not None


def read_nem12(name: str, content: bytes, reader: Reader) -> Table:
    """A row for each interval of each channel. Energy is in kWh, whatever the file's unit."""
    days = _days(name, content, reader)
    if not days:
        raise NoTableError(f"{name} is NEM12, but has no 300 record with a day's values.")
    channels, dates, rows, _, values, grades = zip(*days, strict=True)
    counts = np.array([*map(len, values)])
    reader.limits.check("unpacked_mb", counts.sum() * _BYTES_A_VALUE, name)
    reader.conclude("format", "NEM12")
    owner = np.repeat(np.arange(len(days)), counts)
    seconds = (np.arange(len(owner)) - np.searchsorted(owner, owner)) * (DAY // counts)[owner]
    cells = {
        "start (UTC+10)": np.array(dates, dtype="M8[s]")[owner] + seconds,
        "NMI": pd.Categorical([channel.nmi for channel in channels])[owner],
        "channel": pd.Categorical([channel.suffix for channel in channels])[owner],
        "kWh": good_enough(name, np.concatenate(values), np.concatenate(grades), reader),
    }
    active = sorted({channel.suffix for channel in channels if channel.watt_hours})
    # E and B are the main meter's flows. Without it, its average with the check meter (D, A)
    # stands in, then the check meter (F, C), then the net flow (N).
    imports, exports = (
        next(filter(None, ([s for s in active if s[0] == letter] for letter in letters)), [])
        for letters in ("EDFN", "BAC")
    )
    registers = Registers(imports, exports, ["channel"], "NMI")
    return Table(name, pd.DataFrame(cells, index=np.array(rows)[owner]), registers=registers)


def _days(name: str, content: bytes, reader: Reader) -> list[_Day]:
    """Parse the records. Of two for one day of a channel, the later update stands."""
    start = _START.search(content[:2000].upper())
    separator = (start[1] or start[2]).decode() if start else ","
    records = csv.reader(io.StringIO(content.decode(), newline=None), delimiter=separator)
    days: dict[tuple[str, str, dt.date], _Day] = {}
    channel, day, kind, fault, repeats = None, None, "", None, 0
    try:
        for record in records:
            fields = [field.strip() for field in record]
            if not any(fields) or (not kind and fields[0] not in ("100", "200")):
                continue
            if fault:
                break
            kind = fields[0]
            try:
                if kind == "200":
                    channel, day = _channel(fields), None
                elif kind == "300" and channel:
                    day = _day(channel, fields, records.line_num)
                    key = (channel.nmi, channel.suffix, day.date)
                    repeats += key in days
                    days[key] = max(day, days.get(key, day), key=lambda each: each.updated)
                elif kind == "400" and day:
                    _grade_part(day, fields)
                elif "NEM13" in "".join(fields[1:2]).upper():
                    raise InputError(_NEM13)
                elif kind not in ("100", "500", "900"):
                    raise InputError(f"a record of type {kind[:20]!r} does not belong here.")
            except InputError as error:
                fault = f"{name}, row {records.line_num:,}: {error}"
        else:
            if kind != "900" and days:
                left = " Its last record was left out." if fault else ""
                reader.warn(f"{name} ends without a 900 record, as if cut short.{left}")
                fault = None
    except csv.Error:
        fault = f"{name}, row {records.line_num:,}: a quote is not closed."
    if fault:
        raise InputError(f"{fault} Mend the row, or ask for the file again.")
    if repeats:
        reader.note(f"{name} repeats days of a channel. The latest update of each was kept.")
    return list(days.values())


def _channel(fields: list[str]) -> _Channel:
    _, nmi, _, _, suffix, _, _, unit, length = (fields + [""] * 9)[:9]
    minutes = whole_number(length)
    if not (nmi and suffix and minutes) or 1440 % minutes:
        raise InputError(
            "a 200 record needs an NMI, a suffix, and an interval length that divides a day."
        )
    active = re.fullmatch("([km]?)w(h?)", unit.lower())
    watt_hours = _WATTS[active[1]] * (1 if active[2] else minutes / 60) if active else None
    return _Channel(nmi, suffix.upper(), minutes, watt_hours)


def _day(channel: _Channel, fields: list[str], row: int) -> _Day:
    count = 1440 // channel.minutes
    flag = next((at for at in range(2, len(fields)) if fields[at][:1].isalpha()), len(fields))
    if flag != count + 2 or flag == len(fields):
        flagless = " and no flag" if flag == len(fields) else ""
        raise InputError(
            f"a day of {channel.minutes}-minute intervals has {count} values and then a quality "
            f"flag, but this record has {max(flag - 2, 0)} values{flagless}."
        )
    try:
        date = dt.date.fromisoformat(fields[1])
        values = np.array([text or "nan" for text in fields[2:flag]], dtype=float)
    except ValueError:
        raise InputError("a 300 record needs a date such as 20240301, then numbers.") from None
    unit = channel.watt_hours or 1e3
    values = values / (1e3 / unit) if unit < 1e3 else values * (unit / 1e3)
    updated = "".join(fields[flag + 3 : flag + 4]).ljust(14, "0")
    return _Day(channel, date, row, updated, values, np.full(count, _grade(fields[flag]), "i1"))


def _grade_part(day: _Day, fields: list[str]) -> None:
    _, first, last, flag = (fields + [""] * 4)[:4]
    if not 1 <= whole_number(first) <= whole_number(last) <= len(day.grades):
        raise InputError(f"a 400 record must name intervals from 1 to {len(day.grades)}.")
    day.grades[int(first) - 1 : int(last)] = _grade(flag)


def _grade(flag: str) -> Grade:
    if flag[:1].upper() not in _GRADES:
        raise InputError(f"{flag[:20]!r} is none of the quality flags {', '.join(_GRADES)}.")
    return _GRADES[flag[0].upper()]
