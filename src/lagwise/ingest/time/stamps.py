"""Time stamps, times of day, and numbered hours or periods, in any spelling.

A stamp is cut at its first colon and again before the hour. Even millions of stamps have few
different pieces, and only those are parsed one by one.
"""

import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lagwise.arrays import Floats, Ints
from lagwise.clock.grid import Span
from lagwise.errors import InputError
from lagwise.ingest import words
from lagwise.ingest.findings import AmbiguousError, Reader
from lagwise.ingest.tables.dates import is_date, read_dates
from lagwise.ingest.tables.table import Table, as_text, by_text, distinct, sample_places
from lagwise.ingest.zones import DAY, HOUR, offset_named, to_seconds

RANGE = r"(\s+([-–~]|to|bis)\s+|\s*[–~]\s*)\d.*$|/\d{4}-.*$"
_DATE = r"\d{1,4}[-./]\d{1,2}[-./]\d{2,4}"
_BARE_END = r"(:\d\d)-(\d\d?:\d\d(:\d\d)?)$"
_USUAL = r"^\d+[-./]\w+[-./]\d+([T ]\d+:\d\d[\d:.+Z-]*( [A-Z]+)?)?$"
# Rarer spellings, each rewritten to the usual one if a sample shows it.
_REWRITES = (
    ("[\u00a0\u202f]", " "),
    (r"^'", ""),
    (r"^([A-Za-z ]+ \d\d?) (\d\d:\d\d:\d\d(?: [A-Z]+)?) (\d{4})$", r"\1 \3 \2"),
    (r"([-+]\d{4}) \(.*\)$", r"\1"),
    (RANGE, ""),
    (r"^(\d\d?:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?),? (.*\d{4}.*)$", r"\2 \1"),
    (r"^((?:19|20)\d{6})[T _]?(\d\d)(\d\d)(\d\d)(\D.*)?$", r"\1 \2:\3:\4\5"),
    (r"^((?:19|20)\d{6})[T _]?(\d\d)(\d\d)(\D.*)?$", r"\1 \2:\3\4"),
    (r"^((?:19|20)\d{6})[T _]?(\d\d)(Z?)$", r"\1 \2:00\3"),
    (rf"^({_DATE})[T ]+(\d\d?)\.(\d\d)\.(\d\d)", r"\1 \2:\3:\4"),
    (rf"^({_DATE})[T ]+(\d\d?)[.h]?(\d\d)$", r"\1 \2:\3"),
    (rf"^({_DATE})[T ]+(\d\d?)h?( ?[AaPp][Mm]|Z|[-+]\d\d)?$", r"\1 \2:00\3"),
    (r"(\d)[時시] ?(\d\d)[分분]", r"\1:\2"),
    (r"(\d)[時시]$", r"\1:00"),
    (r"(午前|오전) ?(\d[\d:]+)$", r"\2 AM"),
    (r"(午後|오후) ?(\d[\d:]+)$", r"\2 PM"),
    (r"^(\d\d?[A-Za-z]{3}\d{2,4}):", r"\1 "),
    (r" (\d\d?)([AB]):(\d\d(?::\d\d)?)", r" \1:\3 \2"),
)
_AFTER_HOUR = re.compile(
    r"(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?\s*(?:(?P<half>[ap])\.? ?m\b\.?)?"
    r"\s*(?:uhr|h\b)?\s*(?P<rest>.*)"
)
_COUNT = re.compile(r"\d{5,}([.,]\d+)?(e\+\d+)?")
_MARKS = {"": 0, "n": 0, "false": 0, "0": 0, "a": 1}
_MARKS |= dict.fromkeys(["b", "x", "*", "dst", "y", "true", "1", "bis"], 2)
_PREFIX = (
    r"(?:(?:h|he|hb|hr|hh|hour(?: ending| beginning)?|hora|heure|ora|uur|stunde|p|sp|tp|period"
    r"|q|t|interval|int|slot|value|load|[km]wh?)[ _.-]*)?"
)
_CLOCK = re.compile(_PREFIX + r"(\d\d?)([ab]?)[:.h時시](\d\d.*?)[分분]?")
_NUMBERED = re.compile(_PREFIX + r"(\d{1,4})(?:st|nd|rd|th)? ?(?:h|시|時|时|hour|hr)?[ _]?(.*)")
_RANGE = re.compile(r"(.*?\d.*?)\s*(?:[-–~]|to|bis)\s*\d\d?(?:[:.h]\d\d)*\s*(?:[ap]m|h|時|시)?")
_PER_DAY = (24, 48, 96, 144, 288)


@dataclass(eq=False)
class Stamps:
    """What each row says of its time, in seconds. NaN is unsaid or unreadable."""

    day: Floats
    time: Floats
    offset: Floats
    mark: Floats
    """Above zero where the row is marked as one of a repeated hour; the later mark is higher."""
    ends: bool | None = None
    """Whether they are the ends of their intervals, if their labels show it."""
    period: float | None = None
    """The seconds in a period, if they are numbered."""

    @property
    def wall(self) -> Floats:
        return self.day + np.nan_to_num(self.time)

    @property
    def has_times(self) -> bool:
        return bool((self.time > 0).any())

    def add_marks(self, cells: pd.Series, zone: str) -> None:
        """Heed a column of offsets, zone names, or flags for the repeated hour."""
        offset, self.mark = by_text(cells, lambda text: read_suffix(text, zone) or (np.nan, 0)).T
        self.offset = np.where(np.isnan(self.offset), offset, self.offset)


def read_suffix(text: str, zone: str | None) -> tuple[float, float] | None:
    """The offset and the mark in what follows a time; None if it is neither."""
    text = re.sub(r"\[.*\]$|(?<=\d) [a-z]{3,4}$", "", text.lower()).strip("() ")
    if text in _MARKS or text in ("cet/cest", "eet/eest", "wet/west"):
        return np.nan, _MARKS.get(text, 0)
    offset = offset_named(text, zone)
    return None if offset is None else (offset, 0)


def after_hour(text: str, zone: str | None) -> tuple[float, float, float, float]:
    """Seconds, the half of the day (0 or 12, NaN on a 24-hour clock), offset and mark."""
    match = _AFTER_HOUR.fullmatch(text.lower())
    suffix = read_suffix(match["rest"], zone) if match else None
    if match is None or suffix is None:
        return np.nan, np.nan, np.nan, 0
    seconds = int(match["minute"]) * 60 + round(float((match["second"] or "0").replace(",", ".")))
    return seconds, {"a": 0, "p": 12}.get(match["half"], np.nan), *suffix


def _texts(cells: pd.Series) -> tuple[Ints, pa.Array]:
    """Each row's place among the stamps, and those in the usual spelling."""
    if isinstance(cells.dtype, pd.StringDtype):
        texts = pa.array(cells.fillna(""))
    elif cells.dtype == object:
        # Not through `distinct`: the two passes of a repeated hour compare equal.
        texts = pa.array([as_text(cell) for cell in cells], pa.large_string())
    else:
        codes, names = distinct(cells)
        texts = pa.array(names, pa.large_string()).take(codes % len(names))
    if isinstance(texts, pa.ChunkedArray):
        texts = texts.combine_chunks()
    # A long table repeats its stamps. Of one series, hashing them would only take memory.
    repeated = len((head := texts[:100_000]).unique()) <= len(head) / 2
    codes, texts = _encode(texts) if repeated else (np.arange(len(texts)), texts)
    # In 10:00-11:00 the second time looks like an offset, but offsets do not change all day.
    ends = map(re.compile(_BARE_END).search, texts.take(sample_places(len(texts))).to_pylist())
    if len({end[2] for end in ends if end}) > 3:
        texts = pc.replace_substring_regex(texts, _BARE_END, r"\1")
    unusual = pc.invert(pc.match_substring_regex(texts, _USUAL))
    if not unusual.true_count:
        return codes, texts
    rest = pc.utf8_trim_whitespace(texts.filter(unusual))
    sample = rest.take(sample_places(len(rest))).to_pylist()
    for pattern, replacement in _REWRITES:
        if any(map(re.compile(pattern).search, sample)):
            rest = pc.replace_substring_regex(rest, pattern, replacement)
            sample = rest.take(sample_places(len(rest))).to_pylist()
    return codes, pc.replace_with_mask(texts, unusual, rest)


def _encode(texts: pa.Array) -> tuple[Ints, pa.Array]:
    encoded = pc.dictionary_encode(texts)
    return encoded.indices.to_numpy(), encoded.dictionary


def _cut(cells: pd.Series) -> tuple[Ints, list[str], Floats, Ints, list[str]]:
    """Each row's date (as a code and the texts), its hour, and what follows (likewise)."""
    rows, texts = _texts(cells)
    colon, nothing = (pa.scalar(text, texts.type) for text in (":", ""))
    halves = pc.split_pattern(pc.binary_join_element_wise(texts, nothing, colon), ":", max_splits=1)
    head_codes, heads = _encode(pc.list_element(halves, 0))
    tail_codes, tails = _encode(pc.list_element(halves, 1))
    tail_texts = [tail.removesuffix(":") for tail in tails.to_pylist()]
    timed = np.array([bool(tail) for tail in tail_texts])[tail_codes]
    has_hour = np.zeros(len(heads), dtype=bool)
    has_hour[head_codes[timed]] = True
    parts = pc.extract_regex(heads, r"^(?P<date>.*?)[T\s,_-]+(?P<hour>\d\d?)$")
    cut = pc.and_(pa.array(has_hour), parts.is_valid())
    hours = pc.if_else(cut, parts.field("hour"), None).cast(pa.float64())
    date_codes, dates = _encode(pc.if_else(cut, parts.field("date"), heads))
    hour = np.where(timed, hours.fill_null(99).to_numpy()[head_codes], np.nan)
    return date_codes[head_codes][rows], dates.to_pylist(), hour[rows], tail_codes[rows], tail_texts


def share_of_stamps(sample: pd.Series) -> float:
    """How much of a column's sample reads as dates or stamps."""
    if sample.empty or sample.dtype.kind in "Mb":
        return float(sample.dtype.kind == "M")
    if not any(len(text) >= 6 for text in map(as_text, sample.iloc[:60].tolist())):
        return 0.0
    codes, dates, *_ = _cut(sample)
    return float(np.array([is_date(date) for date in dates])[codes].mean())


def from_count(sample: pd.Series) -> tuple[float, float] | None:
    """For a time kept as a count, the seconds in one unit and the second at which it is zero."""
    texts = [as_text(cell) for cell in sample.iloc[-60:].tolist()]
    counts = np.array([float(t.replace(",", ".")) for t in texts if _COUNT.fullmatch(t)])
    if len(counts) <= 0.9 * len(texts) or share_of_stamps(sample) > 0.9:
        return None
    if ((counts > 20_000) & (counts < 80_000)).all():
        return DAY, -25_569.0 * DAY  # Spreadsheets count days from 30 December 1899.
    units = (1, 1e-3, 1e-6, 1e-9)
    return next(((u, 0.0) for u in units if ((counts * u > 3e8) & (counts * u < 4e9)).all()), None)


def read_stamps(table: Table, column: str, reader: Reader) -> Stamps:
    """Read a column of stamps, dates or counts."""
    cells = table.cells[column]
    none, unmarked = np.full(len(cells), np.nan), np.zeros(len(cells))
    if cells.dtype.kind == "M":
        times = pd.DatetimeIndex(cells)
        wall = to_seconds(times.tz_localize(None))
        offset = none if times.tz is None else wall - to_seconds(times)
        return Stamps(wall // DAY * DAY, wall % DAY, offset, unmarked)
    if count := from_count(table.sample(column)):
        numbers = pd.to_numeric(cells.astype("str").str.replace(",", "."), errors="coerce")
        wall = np.round(numbers.to_numpy(dtype=float, na_value=np.nan) * count[0] + count[1])
        return Stamps(wall // DAY * DAY, wall % DAY, none if count[1] else unmarked, unmarked)

    date_codes, dates, hour, tail_codes, tails = _cut(cells)
    days = read_dates(dates, lambda code: table.at(date_codes == code), reader)
    seconds, half, offset, mark = np.array([after_hour(tail, reader.zone) for tail in tails]).T
    time = time_of_day(hour, half[tail_codes], seconds[tail_codes])
    day = np.where(np.isnan(time) & ~np.isnan(hour), np.nan, days[date_codes])
    return Stamps(day, time, offset[tail_codes], mark[tail_codes])


def time_of_day(hour: Floats, half: Floats, seconds: Floats) -> Floats:
    """Seconds since midnight, up to 24:00."""
    time = np.where(np.isnan(half) | (hour > 12), hour, hour % 12 + half) * HOUR + seconds
    return np.where(time <= DAY, time, np.nan)


class Label(NamedTuple):
    """A clock time in seconds, or else the number of an hour or period."""

    seconds: float = np.nan
    number: float = np.nan
    offset: float = np.nan
    mark: float = 0
    ranged: bool = False


def read_label(text: str, zone: str | None = None) -> Label | None:
    """Read `13:30`, `HE 14` or `13-14` as a time of day or a number; None if it is neither."""
    text = re.sub(r"\s*[(\[]\D*wh?[)\]]$| \(\d+\)$", "", words.fold(text))
    if re.fullmatch(r"\d+[.,]0|\d(\.\d+)?e\+?\d+", text):
        text = as_text(float(text.replace(",", ".")))
    text = re.sub(r"^(1899-12-3\d|1900-01-01|1970-01-01|0 days)[ t]", "", text)
    text = re.sub(r"^(\d\d?) ?([ap]m)$", r"\1:00 \2", text)
    # 01:00-05:00 would be a range of four hours, so it is an offset.
    span = not re.search(r":\d\d:\d\d-\d\d:\d\d$(?<!:00:00)", text) and _RANGE.fullmatch(text)
    if span and (first := read_label(span[1], zone)):
        seconds = first.number * HOUR if np.isnan(first.seconds) else first.seconds
        return Label(seconds, mark=first.mark, ranged=True) if seconds <= DAY else None
    if match := _CLOCK.fullmatch(text):
        seconds, half, offset, mark = after_hour(f"{match[3]} {match[2]}".strip(), zone)
        time = float(time_of_day(np.array(float(match[1])), np.array(half), np.array(seconds)))
        return None if np.isnan(time) else Label(time, offset=offset, mark=mark)
    if (match := _NUMBERED.fullmatch(text)) and (suffix := read_suffix(match[2], zone)):
        return Label(number=int(match[1]), offset=suffix[0], mark=suffix[1])
    return None


def hour_columns(names: list[str]) -> list[str]:
    """The columns of a table that has a row a day and a column per hour; else none."""
    labelled = [name for name in names if read_label(name)]
    prefixes = [re.split(r"\d", words.fold(name))[0] for name in labelled]
    usual = Counter(prefixes).most_common(1)
    columns = [n for n, prefix in zip(labelled, prefixes, strict=True) if prefix == usual[0][0]]
    fits = any(count <= len(columns) <= count * 25 // 24 + 1 for count in _PER_DAY)
    return columns if fits else []


def read_hours(table: Table, name: str, day: Floats, reader: Reader) -> Stamps:
    """Read a column of times of day or periods. Rows with no `day`, as totals, have no say."""
    codes, texts = distinct(table.cells[name])
    codes = np.where(np.isfinite(day), codes, -1)
    if all(re.fullmatch(r"(\d+[.,]00)?", text) for text in texts):
        texts = [text[:-3] for text in texts]
    labels = fractions(texts) or [read_label(text, reader.zone) or Label() for text in texts]
    seconds, number, offset, mark, ranged = np.array(labels).T
    counts = np.bincount(codes % len(texts), minlength=len(texts))
    numbers, ends, length = np.unique(number[(counts > 0) & ~np.isnan(number)]), None, None
    if counts[~np.isnan(seconds)].sum() >= counts[~np.isnan(number)].sum():
        ends = False if ranged.any() else None
    elif np.median(numbers) > 300:
        clock = (number <= 2400) & (number % 100 < 60)
        seconds = np.where(clock, number // 100 * HOUR + number % 100 * 60, np.nan)
    else:
        length, ends = _numbering(numbers, name, table.name, day[np.isfinite(day)], reader)
        seconds = np.where(number * length > DAY + HOUR, np.nan, number * length)
    return Stamps(day, seconds[codes], offset[codes], mark[codes], ends, length)


def fractions(texts: list[str]) -> list[Label] | None:
    """Times as fractions of a day (0.5625) or of an hour (13.5), but not written as 13.30."""
    found = [re.fullmatch(r"\d\d?([.,]\d+)?", text) for text in texts]
    if not any(m and m[1] and not re.fullmatch(r".(0|[0-5][05])", m[1]) for m in found):
        return None
    numbers = np.array([float(m[0].replace(",", ".")) if m else np.nan for m in found])
    seconds = np.round(numbers * (DAY if np.nanmax(numbers) <= 1 else HOUR) / 60) * 60
    if np.nanmax(seconds) > DAY or (seconds % 300 > 0).any():
        return None
    return [Label(float(each)) for each in seconds]


def _numbering(
    numbers: Floats, name: str, source: str, days: Floats, reader: Reader
) -> tuple[float, bool | None]:
    """The seconds in a period, and whether hour 1 ends at 01:00; None if the hours begin at 0."""
    # One mistyped number must not change the length of all periods.
    dense = np.arange(1, len(numbers) + 1) >= 0.75 * (numbers - numbers[0])
    numbers = numbers[: np.flatnonzero(dense)[-1] + 1]
    step, most = reader.config.step and Span.parse(reader.config.step).minutes * 60, numbers.max()
    length = next((DAY / n for n in _PER_DAY if n * 23 // 24 - 1 <= most <= n * 25 // 24), None)
    hourly = words.HOUR.occur_in(name) and not re.search("half|quarter|hh", words.fold(name))
    if hourly and np.median(numbers) <= 25 and (numbers > 25).sum() < 3:
        length = HOUR
    elif step and (length is None or (np.ptp(days) == 0 and step < length)):
        length = step  # A part of today's 48 periods must not pass for a whole day of 24.
    if length is None:
        raise AmbiguousError(
            f"{source}: {name!r} counts up to {most:g}, which does not show how long a "
            f"period is. Give the length, for example {reader.flag('step', '30min')}.",
            "step",
        )
    if numbers.min() == 0:
        return length, None
    if most * length >= DAY or not words.HOUR.occur_in(name) or words.END.occur_in(name):
        return length, True
    if reader.config.stamp is None:
        raise AmbiguousError(
            f"{source}: {name!r} has neither hour 0 nor hour 24, so hour 1 could start or end at "
            f"01:00. Use {reader.flag('stamp', 'start')} or {reader.flag('stamp', 'end')}.",
            "stamp",
        )
    return length, reader.config.stamp == "end"


def read_lengths(cells: pd.Series, stamps: Stamps, reader: Reader) -> Floats | None:
    """Seconds from `stamps` to the stamps or times of day in `cells`; None if those are neither."""
    ends = Table("", cells.to_frame("end"))
    if (sample := ends.sample("end")).empty:
        return None
    if share_of_stamps(sample) <= 0.6 and not from_count(sample):
        time = by_text(cells, lambda text: (read_label(text, reader.zone) or Label()).seconds)
        return np.asarray((time - stamps.time + HOUR) % DAY - HOUR)  # The clock may go back.
    try:
        until = read_stamps(ends, "end", reader.pinned().aside())
    except InputError:
        return None
    return np.asarray(until.wall - stamps.wall - np.nan_to_num(until.offset - stamps.offset))
