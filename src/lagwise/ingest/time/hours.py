"""The time of day in a column or header of its own: `13:30`, hour 14, or period 28."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.clock.span import Span
from lagwise.config.data import SourceConfig
from lagwise.ingest import words
from lagwise.ingest.findings import AmbiguousError, Findings
from lagwise.ingest.tables.dates import DAY
from lagwise.ingest.tables.table import as_text, distinct
from lagwise.ingest.time.stamps import after_hour, read_suffix, time_of_day
from lagwise.ingest.time.zones import HOUR

_PREFIX = (
    r"(?:(?:h|he|hb|hr|hh|hour(?: ending| beginning)?|hora|heure|ora|uur|stunde|p|sp|tp|period"
    r"|q|t|interval|int|slot|value|load|[km]wh?)[ _.-]*)?"
)
_CLOCK = re.compile(_PREFIX + r"(\d\d?)([ab]?)[:.h時시](\d\d.*?)[分분]?")
_NUMBERED = re.compile(_PREFIX + r"(\d{1,4})(?:st|nd|rd|th)? ?(?:h|시|時|时|hour|hr)?[ _]?(.*)")
_RANGE = re.compile(r"(.*?\d.*?)\s*(?:[-–~]|to|bis)\s*\d\d?(?:[:.h]\d\d)*\s*(?:[ap]m|h|時|시)?")
_PER_DAY = (24, 48, 96, 144, 288)


@dataclass(frozen=True)
class Label:
    """A clock time in seconds, or else the number of an hour or period."""

    seconds: float = np.nan
    number: float = np.nan
    offset: float = np.nan
    mark: float = 0
    ranged: bool = False


@dataclass(frozen=True, eq=False)
class Hours:
    time: Floats
    offset: Floats
    mark: Floats
    ends: bool | None
    """Whether the times are the ends of their intervals, if the labels show it."""
    length: float | None = None
    """The seconds in a period, if they are numbered."""


def read_label(text: str, zone: str | None = None) -> Label | None:
    text = re.sub(r"\s*[(\[]\D*wh?[)\]]$| \(\d+\)$", "", words.fold(text))
    if re.fullmatch(r"\d+[.,]0|\d(\.\d+)?e\+?\d+", text):
        text = as_text(float(text.replace(",", ".")))
    text = re.sub(r"^(1899-12-3\d|1900-01-01|1970-01-01|0 days)[ t]", "", text)
    text = re.sub(r"^(\d\d?) ?([ap]m)$", r"\1:00 \2", text)
    # 01:00-05:00 would be a range of four hours, so it is an offset.
    if (span := _RANGE.fullmatch(text)) and not re.search(
        r":\d\d:\d\d-\d\d:\d\d$(?<!:00:00)", text
    ):
        first = read_label(span[1], zone)
        if first is not None:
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


def read_hours(
    cells: pd.Series,
    day: Floats,
    source: str,
    config: SourceConfig,
    zone: str | None,
    findings: Findings,
) -> Hours:
    """`day` is each row's date. Rows without one, such as totals, have no say."""
    codes, texts = distinct(cells)
    codes = np.where(np.isfinite(day), codes, -1)
    if all(re.fullmatch(r"(\d+[.,]00)?", text) for text in texts):
        texts = [text[:-3] for text in texts]
    labels = fractions(texts) or [read_label(text, zone) or Label() for text in texts]
    seconds, number, offset, mark = np.array(
        [(label.seconds, label.number, label.offset, label.mark) for label in labels]
    ).T
    counts = np.bincount(codes % len(texts), minlength=len(texts))
    if counts[~np.isnan(seconds)].sum() >= counts[~np.isnan(number)].sum():
        ends = False if any(label.ranged for label in labels) else None
        return Hours(seconds[codes], offset[codes], mark[codes], ends)
    numbers = np.unique(number[(counts > 0) & ~np.isnan(number)])
    if np.median(numbers) > 300:
        number[number % 100 >= 60] = np.nan
        seconds = np.where(number <= 2400, number // 100 * HOUR + number % 100 * 60, np.nan)
        return Hours(seconds[codes], offset[codes], mark[codes], None)

    name = str(cells.name)
    # One mistyped number must not change the length of all periods.
    dense = np.arange(1, len(numbers) + 1) >= 0.75 * (numbers - numbers[0])
    numbers = numbers[: np.flatnonzero(dense)[-1] + 1]
    one_day = np.ptp(day[np.isfinite(day)]) == 0
    length = _period_length(numbers, name, source, config, findings, one_day=one_day)
    number[number * length > DAY + HOUR] = np.nan
    ends = _counts_from_one(numbers, length, name, source, config, findings)
    return Hours(number[codes] * length, offset[codes], mark[codes], ends, length)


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


def _period_length(
    numbers: Floats,
    name: str,
    source: str,
    config: SourceConfig,
    findings: Findings,
    *,
    one_day: bool,
) -> float:
    hourly = words.HOUR.occur_in(name) and not re.search("half|quarter|hh", words.fold(name))
    if hourly and np.median(numbers) <= 25 and (numbers > 25).sum() < 3:
        return HOUR
    for count in _PER_DAY:
        if count * 23 // 24 - 1 <= numbers.max() <= count * 25 // 24:
            step = config.step and Span.parse(config.step).minutes * 60
            # A part of today's 48 periods must not pass for a whole day of 24.
            return step if step and one_day and step < DAY / count else DAY / count
    if config.step:
        return Span.parse(config.step).minutes * 60
    raise AmbiguousError(
        f"{source}: {name!r} counts up to {numbers.max():g}, which does not show how long a "
        f"period is. Give the length, for example {findings.flag('step', '30min')}.",
        "step",
    )


def _counts_from_one(
    numbers: Floats, length: float, name: str, source: str, config: SourceConfig, findings: Findings
) -> bool | None:
    """Hour 1 of 24 is the one that ends at 01:00. Hours from 0 are read like clock times."""
    if numbers.min() == 0:
        return None
    if numbers.max() * length >= DAY or not words.HOUR.occur_in(name) or words.END.occur_in(name):
        return True
    if config.stamp is None:
        raise AmbiguousError(
            f"{source}: {name!r} has neither hour 0 nor hour 24, so hour 1 could start or end at "
            f"01:00. Use {findings.flag('stamp', 'start')} or {findings.flag('stamp', 'end')}.",
            "stamp",
        )
    return config.stamp == "end"
