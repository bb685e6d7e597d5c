"""Finding the columns that tell the time."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from lagwise.errors import InputError, some
from lagwise.ingest import words
from lagwise.ingest.findings import AmbiguousError, Reader
from lagwise.ingest.tables.numbers import is_numeric
from lagwise.ingest.tables.table import Table, distinct, find_columns, matches, sample_places
from lagwise.ingest.time.stamps import (
    Label,
    Stamps,
    fractions,
    from_count,
    hour_columns,
    read_label,
    read_stamps,
    read_suffix,
    share_of_stamps,
)
from lagwise.ingest.words import is_foreign
from lagwise.ingest.zones import clock_in_header


@dataclass(frozen=True)
class Layout:
    """The columns that tell a table's time."""

    date: list[str]
    """A column of stamps or dates; or year and month, with or without day."""
    hour: str | None = None
    minute: str | None = None
    """Minutes, or the number of an interval within the hour."""
    until: str | None = None
    """The end of the interval, where `date` or `hour` is its start."""
    mark: str | None = None
    """Offsets, zone names, or flags for the repeated hour."""
    wide: list[str] = field(default_factory=list)
    """The columns of a table with a row a day."""

    @property
    def columns(self) -> list[str]:
        others = (self.hour, self.minute, self.until, self.mark)
        return [*self.date, *(name for name in others if name)]


def find_layout(table: Table, reader: Reader) -> Layout:
    """Find the columns that tell the time, among `config.time` if that is set."""
    config = reader.config
    named = [*getattr(config, "target", []), *config.temperature, *config.known]
    named += filter(None, (getattr(config, k, None) for k in ("series_column", "issued", "per")))
    taken = {c for n in named if "*" not in n for c in matches(n, table.columns, partly=False)}
    wide = hour_columns(table.columns)
    free = [column for column in table.columns if column not in taken and column not in wide]
    if config.time:
        free = find_columns(config.time, table, f"{reader.section}.time")

    layout = _from_stamps(table, free, reader)
    if layout is None and len(parts := _parts(free)) < 2:
        raise InputError(
            f"{table.name}: found no dates in the columns {some(free, 12)}. Name the time's "
            f"columns with {reader.flag('time', 'COLUMN')}; they may hold stamps such as "
            "2024-03-01 13:30, a date and an hour, or year, month and day. Describe another "
            f"spelling with {reader.flag('time_format', 'FORMAT')}, such as %d%m%Y."
        )
    layout = layout or Layout(parts)
    mark = next((name for name in free if _is_mark(table, name)), None)
    if len(layout.date) == 1 and _peek(table, layout.date[0]).has_times:
        return replace(layout, mark=mark)
    if wide:
        return replace(layout, wide=wide)
    free = [name for name in free if name not in layout.columns and name != mark]
    return replace(_with_hours(table, free, layout, given=bool(config.time)), mark=mark)


def _peek(table: Table, column: str) -> Stamps:
    """A sample of the column. The order of day and month is immaterial here."""
    sample = table.cells[[column]].iloc[sample_places(len(table.cells))]
    try:
        return read_stamps(Table(table.name, sample), column, Reader())
    except InputError:
        return read_stamps(Table(table.name, sample[:3]), column, Reader().given(date_order="dmy"))


def _stamp_columns(table: Table, free: list[str], *, given: bool) -> list[str]:
    def numeric(name: str) -> bool:
        # The first rows mostly show it, and sampling a thousand columns takes long.
        return is_numeric(table.cells[name].iloc[:20]) or is_numeric(table.sample(name).iloc[:20])

    def may_be(name: str) -> bool:
        foreign = is_foreign(name) and not words.TIME.occur_in(name)
        measures = foreign or words.any_in(name, words.LOAD, words.FORECAST)
        return given or not (measures and numeric(name))

    bounds = [name for name in free if words.START.make_up(name) or words.END.make_up(name)]
    timely = [name for name in free if given or words.TIME.occur_in(name)]
    timely += [] if timely else bounds
    names = [
        name
        for name in free
        if (name in timely or name in free[:3] or not numeric(name))
        and may_be(name)
        and share_of_stamps(table.sample(name)) > 0.6
    ]
    if not all(map(words.BOOKKEEPING.occur_in, names)) or len(_parts(free)) > 1:
        # Unix time beside a text says which clock that is on.
        unix = [n for n in timely if re.search("(?i)epoch|unix", n) and from_count(table.sample(n))]
        return names + unix
    # A load of 45,000 looks like a spreadsheet's date, so counts are the last resort.
    for name in filter(may_be, dict.fromkeys(timely + free[:1])):
        count = from_count(table.sample(name))
        if count and (name in timely or not count[1]):
            names.append(name)
    return names


def _from_stamps(table: Table, free: list[str], reader: Reader) -> Layout | None:
    names = _stamp_columns(table, free, given=bool(reader.config.time))
    if not names or (len(names) == 1 and len(_parts(free)) < 3):
        return Layout(names) if names else None
    peeks = {name: _peek(table, name) for name in names}
    varied = {name: len(np.unique(one.wall[np.isfinite(one.wall)])) for name, one in peeks.items()}

    def merit(name: str) -> tuple[bool, ...]:
        stamps = peeks[name]
        return (
            not words.BOOKKEEPING.occur_in(name),
            varied[name] > max(varied.values()) / 2,
            stamps.has_times,
            bool(np.isfinite(stamps.offset).any()),
            clock_in_header(name, None) == "UTC",
            not words.END.occur_in(name),
            words.START.occur_in(name),
        )

    merits = {name: merit(name) for name in peeks}
    best, *others = sorted(peeks, key=merits.__getitem__, reverse=True)
    parts = [] if reader.config.time or peeks[best].has_times else _parts(free)
    if len(parts) == 3 and len(np.unique(peeks[best].day)) < table.sample(parts[2]).nunique():
        return None
    for other in others:
        lead = (pd.Series(peeks[other].wall) - pd.Series(peeks[best].wall)).median()
        if merits[other] == merits[best] and lead != 0:
            rise = np.diff(np.unique(peeks[best].wall[:50]))
            if len(rise) == 0 or not np.isclose(abs(lead), np.nanmedian(rise), rtol=0.11):
                raise AmbiguousError(
                    f"{table.name}: both {best!r} and {other!r} could be the time. "
                    f"Choose one, as with {reader.flag('time', best)}."
                )
            return Layout([best], until=other) if lead > 0 else Layout([other], until=best)
        if lead > 0 and merits[other][:5] == merits[best][:5]:
            return Layout([best], until=other)
    return Layout([best])


def _parts(free: list[str]) -> list[str]:
    found = []
    for kind in (words.YEAR, words.MONTH, words.DAY):
        loose = (n for n in free if kind.occur_in(n) and n not in found and "week" not in n.lower())
        names = [*filter(kind.make_up, free), *loose]
        if not names:
            break
        found.append(names[0])
    return found


def _is_mark(table: Table, name: str) -> bool:
    if not words.CLOCK_MARK.occur_in(name):
        return False
    texts = [text for text in distinct(table.sample(name))[1] if text]
    suffixes = [read_suffix(text, None) for text in texts]
    if re.search("dst|repeated", name.lower()):
        return all(suffixes)
    # A column called `zone` may as well list the series, such as WEST.
    about_time = not words.CLOCK_MARK.make_up(name) or words.fold(name) != "zone"
    return about_time and bool(texts) and all(s and not np.isnan(s[0]) for s in suffixes)


def _with_hours(table: Table, free: list[str], layout: Layout, *, given: bool) -> Layout:
    """Add the columns with the time of day, if the dates have any."""
    clocks, numbered = [], []
    for name in free:
        if not given and is_foreign(name) and not words.HOUR.make_up(name):
            continue
        codes, texts = distinct(table.sample(name))
        if (given or words.TIME.make_up(name) or words.HOUR.make_up(name)) and fractions(texts):
            clocks.append(name)
            continue
        if not len(codes) or not (read_label(texts[0]) or read_label(texts[-2])):
            continue
        labels = [read_label(text) for text in texts]
        if np.mean([labels[code] is not None for code in codes]) < 0.7:
            continue
        hourly = words.any_in(name, words.HOUR, words.PERIOD, words.TIME)
        hourly &= not words.any_in(name, words.DAY, words.MONTH) or "of" in name
        if any(label and label.seconds >= 0 for label in labels):
            if given or any(":" in text for text in texts) or (hourly and _are_round(labels)):
                clocks.append(name)
        elif given or hourly or _counts_through_days(table, name, layout):
            numbered.append(name)
    if not given and not table.cells[layout.date].iloc[:50_000].duplicated().any():
        numbered = [name for name in numbered if words.HOUR.make_up(name) and len(table.cells) < 3]
        clocks = [name for name in clocks if len(table.cells) < 3]
    if clocks:
        hour, *others = sorted(clocks, key=words.END.occur_in)
        return replace(layout, hour=hour, until=next(iter(others), None))
    if not numbered:
        return layout
    numbered = [n for n in numbered if given or not _scattered(table, layout.date, n)] or numbered
    hour = min(numbered, key=lambda name: (not words.HOUR.occur_in(name), words.END.occur_in(name)))
    periods = {n: table.sample(n).nunique() for n in numbered if words.PERIOD.occur_in(n)}
    hour = next((name for name, count in periods.items() if count > 25), hour)
    finer = [name for name in free if words.MINUTE.make_up(name)]
    within = [n for n in periods if n != hour and 1 < periods[n] <= 12]
    # A period within the hour tells its rows apart, which a tariff period does not.
    by, known = table.cells.iloc[:50_000].groupby, [*layout.date, hour]
    finer += [n for n in within if given or by([*known, n]).ngroups > 1.2 * by(known).ngroups]
    return replace(layout, hour=hour, minute=next(iter(finer), None))


def _are_round(labels: list[Label | None]) -> bool:
    """Whether the times fall on a meter's steps, which tells 13.30 from a price."""
    seconds = np.array([label.seconds for label in labels if label and label.seconds >= 0])
    return len(seconds) > 280 or bool(np.mean((seconds + 60) % 300 <= 60) > 0.9)


def _scattered(table: Table, date: list[str], name: str) -> bool:
    """Whether a column has other numbers each day, as a measurement has and a period has not."""
    cells = table.cells[[*date, name]].iloc[:5000].drop_duplicates()
    return bool(cells[name].nunique() > 1.5 * cells.groupby(date).size().max())


def _counts_through_days(table: Table, name: str, layout: Layout) -> bool:
    """Whether a column of a name we do not know runs 1, 2, 3... within each day."""
    numbers = pd.to_numeric(table.cells[name].iloc[:600], errors="coerce")
    counts = (numbers.diff() == 1).mean() > 0.9 and 22 < numbers.max() <= 100
    return bool(counts) and not words.any_in(name, words.NOT_LOAD, words.IDENTIFIER)
