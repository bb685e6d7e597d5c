"""Giving each row of a table the time, and the duration, that it states."""

import datetime as dt
import re
from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats
from lagwise.errors import InputError, counted, some
from lagwise.ingest import words
from lagwise.ingest.findings import Reader
from lagwise.ingest.tables.dates import MONTHS, YEAR_TOTAL
from lagwise.ingest.tables.numbers import is_numeric
from lagwise.ingest.tables.table import Table, as_text, by_text, distinct, find_columns
from lagwise.ingest.time.layout import Layout, find_layout
from lagwise.ingest.time.stamps import RANGE, Stamps, read_hours, read_lengths, read_stamps
from lagwise.ingest.zones import DAY, HOUR, clock_in_header, to_seconds

VALUE = "load"
"""The column that the hours of a row-a-day table are stacked into."""
REGISTER = "register"
"""The column of `Timed.times` that numbers each row's register, where rows have one."""
_LABEL = "time of day"
_ENDING = r"(hour|interval|period)s?[ -]ending|end of (the |each )?[hip]"
_UP_TO_END = r"^.*?(\s+([-–~]|to|bis)\s+|\s*[–~]\s*)|^.*:\d\d[^/]*/|^\d\d?:\d\d-"


@dataclass(frozen=True)
class Convention:
    """How the stamps of a table are meant, as far as it says."""

    clock: str | None
    ends: bool | None
    period: float | None
    """The seconds in a period, if they are numbered."""
    certain: bool = False
    """The layout leaves no doubt about `ends`: it has "from - to", or periods counted from 1."""

    def names_ends(self, stamp: str | None) -> bool | None:
        """Whether the stamps are ends, with the setting `stamp`; None if nothing says."""
        return stamp == "end" if stamp and not self.certain else self.ends


@dataclass(frozen=True, eq=False, kw_only=True)
class Timed(Table):
    """A table with one time a row: `wall`, `offset` and `mark`, as in `Stamps`.

    Where rows state their end, `length` has the seconds from the stamp to it, as the clock reads.
    """

    times: pd.DataFrame
    layout: Layout
    convention: Convention
    labels: dict[str, str] = field(default_factory=dict)
    """Its column for each value that is read, once those are chosen."""

    @property
    def free(self) -> list[str]:
        """The columns that do not tell the time."""
        timing = {*self.layout.columns, *[_LABEL] * bool(self.layout.wide)}
        return [name for name in self.columns if name not in timing]

    def keep(self, rows: Bools) -> Self:
        return self if rows.all() else replace(super().keep(rows), times=self.times[rows])


def instants_of(rows: pd.DataFrame) -> Floats:
    """The rows' stamps in seconds: in UTC where they have an offset, and else as written."""
    return np.asarray(rows["wall"].to_numpy() - np.nan_to_num(rows["offset"].to_numpy()))


def read_times(table: Table, reader: Reader) -> Timed:
    """Read each row's time. A row a day is stacked, and rows without a time are left out."""
    if reader.config.time_format:
        table = _respelt(table, reader)
    layout = find_layout(table, reader)
    reader.guess("time", layout.columns)
    hours = " to ".join(map(repr, layout.wide[:1] + layout.wide[-1:]))
    wide = f"; a row a day, with columns {hours}" if hours else ""
    reader.conclude("time", some(layout.columns, 8) + wide)
    table = _first_block(table, layout, reader)
    last = [*map(len, table.cells.iloc[-2:, -1])] if table.open_end else [0]
    if table.columns[-1] in layout.columns and last[-1] < last[0]:
        reader.warn(f"{table.at(-1)}: the last line is cut short, and was left out.")
        table = table.keep(np.arange(len(table.cells)) < len(table.cells) - 1)
    stamps = _read_days(table, layout, reader)
    if layout.wide:
        readable = _timed_rows(table, stamps.day, layout, reader)
        table = _stack(table.keep(readable), layout.wide)
        stamps.day = np.repeat(stamps.day[readable], len(layout.wide))
    if hour := _LABEL if layout.wide else layout.hour:
        stamps = read_hours(table, hour, stamps.day, reader)
        if layout.minute:
            _add_minutes(stamps, table, layout.minute)
        elif stamps.period is None:
            stamps.time = _roll_midnight(stamps.day, stamps.time)
        stamps.day = np.where(np.isnan(stamps.time) & np.isfinite(stamps.day), np.nan, stamps.day)
    if layout.mark:
        stamps.add_marks(table.cells[layout.mark], reader.zone)

    times = pd.DataFrame({"wall": stamps.wall}, copy=False)
    times["offset"], times["mark"] = stamps.offset.astype("f4"), stamps.mark.astype("i1")
    if stamps.period:
        times["day"] = stamps.day
    elif (length := _stated_lengths(table, layout, stamps, reader)) is not None:
        times["length"] = length.astype("f4")
    convention = _convention(table, layout, stamps, reader)
    readable = _timed_rows(table, stamps.day, layout, reader)
    own = {each.name: getattr(table, each.name) for each in fields(table) if each.init}
    return Timed(**own, times=times, layout=layout, convention=convention).keep(readable)


def _respelt(table: Table, reader: Reader) -> Table:
    """The table with the column that `time_format` describes in ISO 8601."""
    config, section = reader.config, reader.section
    column = (find_columns(config.time, table, f"{section}.time") or table.columns)[0]
    if table.cells[column].dtype.kind == "M":
        return table
    codes, texts = distinct(table.cells[column])
    for code, text in enumerate(texts):
        try:
            texts[code] = dt.datetime.strptime(text, config.time_format or "").isoformat()
        except (ValueError, re.error):
            if text[:1].isdigit():
                raise InputError(
                    f"{table.at(codes == code)}: {text!r} in {column!r} does not "
                    f"fit {section}.time_format, {config.time_format}. Mend one of them."
                ) from None
    return replace(table, cells=table.cells.assign(**{column: pd.array(texts, "str").take(codes)}))


def _read_days(table: Table, layout: Layout, reader: Reader) -> Stamps:
    if len(layout.date) > 1:
        numbers = [by_text(table.cells[name], _whole_number) for name in layout.date]
        parts = pd.DataFrame(dict(zip(("year", "month", "day"), [*numbers, 1], strict=False)))
        # Pandas joins the three into one number, which only these ranges keep apart.
        sound = parts["year"].between(1000, 9999) & (parts[["month", "day"]] < 100).all(axis=1)
        day = to_seconds(pd.DatetimeIndex(pd.to_datetime(parts.where(sound), errors="coerce")))
        day[(parts["month"] == 13) & (len(numbers) == 2)] = YEAR_TOTAL
        none = np.full(len(day), np.nan)
        return Stamps(day, none, none, np.zeros(len(day)))
    stamps = read_stamps(table, column := layout.date[0], reader)
    if layout.hour and np.isnan(stamps.day).any():
        # Merged cells leave the date on the first row of its day only.
        dated = by_text(table.cells[column], bool)
        source = np.maximum.accumulate(dated * np.arange(len(dated)))
        timed = by_text(table.cells[layout.hour], lambda text: text[:1].isdigit())
        stamps.day = np.where(timed, stamps.day[source], stamps.day)
    return stamps


def _convention(table: Table, layout: Layout, stamps: Stamps, reader: Reader) -> Convention:
    """What the header and the labels say of the stamps. A title's prose only gives a warning."""
    timing, ends, config = layout.hour or layout.date[0], stamps.ends, reader.config
    ranged = layout.until or re.search(RANGE, as_text(table.sample(timing).iloc[0]))
    if ends is None and ranged and not stamps.period:
        ends = False
    certain = ends is not None
    if ends is None and words.any_in(timing, words.START, words.END):
        ends = not words.START.occur_in(timing)
    elif ends is None and (stamps.time == DAY).any() and not (stamps.time == 0).any():
        ends = True
    if ends:
        reader.guess("stamp", "end")
    header = " ".join(map(table.with_unit, [*layout.date, layout.hour or ""]))
    stated = clock_in_header(header, reader.zone)
    for line in table.title if np.isnan(stamps.offset).all() else ():
        capitals = " ".join(re.findall(r"\b[A-Z]{3,4}\b(?:[-+][\d:]+)?", line))
        clock = None if re.search(r"\d{4}", line) else clock_in_header(capitals, reader.zone)
        doubts = {}
        if clock and clock != reader.zone and not (stated or config.file_timezone):
            doubts["that is the clock of its stamps"] = reader.flag("file_timezone", clock)
        if re.search(_ENDING, line.lower()) and ends is None and not config.stamp:
            doubts["its stamps are the ends of their intervals"] = reader.flag("stamp", "end")
        for doubt, flag in doubts.items():
            reader.warn(f"{table.name} says {line[:80]!r}. If {doubt}, use {flag}.", kind=doubt)
    return Convention(stated, ends, stamps.period, certain)


def _whole_number(text: str) -> float:
    match = re.fullmatch(r"(\d+)([.,]0+)?[年月日년월일]?", text)
    return float(match[1] if match else MONTHS.get(words.spelled(text), np.nan))


def _add_minutes(stamps: Stamps, table: Table, column: str) -> None:
    """Add to the hours a `column` of minutes, or of the periods within each hour."""
    numbers = by_text(table.cells[column], _whole_number)
    start, last = stamps.time - HOUR * bool(stamps.ends), float(np.nanmax(numbers))
    if words.MINUTE.occur_in(column):
        stamps.time, stamps.ends, stamps.period = start + numbers * 60, last == 60 or None, None
    else:
        stamps.ends, stamps.period = True, HOUR / (count := last - float(np.nanmin(numbers)) + 1)
        stamps.time = start + (numbers - last + count) * stamps.period


def _roll_midnight(day: Floats, time: Floats) -> Floats:
    """Take 00:00 after 23:30 under one date for 24:00, unless the rows run backwards."""
    if len(time) < 3 or np.mean(np.diff(time) > 0) < 0.5:
        return time
    late = np.r_[False, (time[1:] == 0) & (time[:-1] >= DAY - HOUR) & (day[1:] == day[:-1])]
    early = np.r_[(time[:-1] == 0) & (time[1:] > 0) & (day[1:] == day[:-1]), False]
    return np.where(late, DAY, time) if late.sum() > early.sum() else time


def _stack(table: Table, wide: list[str]) -> Table:
    rows = np.repeat(np.arange(len(table.cells)), len(wide))
    hours = np.tile(np.arange(len(wide)), len(table.cells))
    flags = [name for name in table.columns if name not in wide and words.QUALITY.occur_in(name)]
    stacked = {"quality": flags} if len(flags) == len(wide) else {}
    gone = [*wide, *stacked.get("quality", ()), VALUE, _LABEL]
    cells = table.cells.drop(columns=gone, errors="ignore").astype("category").iloc[rows]
    cells[_LABEL] = pd.Categorical.from_codes(hours, wide)
    for name, columns in (stacked | {VALUE: wide}).items():
        values = pd.concat([table.cells[column] for column in columns], ignore_index=True)
        cells[name] = values.array.take(hours * len(table.cells) + rows)
    return replace(table, cells=cells)


def _stated_lengths(table: Table, layout: Layout, stamps: Stamps, reader: Reader) -> Floats | None:
    """Seconds from each stamp to its row's end; NaN where that cannot be read."""
    dated = np.isnan(stamps.time).all()
    if layout.wide or (dated and not layout.until):
        return None
    timing = layout.hour or layout.date[0]
    if layout.until:
        cells = table.cells[layout.until]
    elif re.search(rf"{RANGE}|^\d\d?:\d\d-\d", as_text(table.sample(timing).iloc[0])):
        cells = table.cells[timing].astype("str").str.replace(_UP_TO_END, "", n=1, regex=True)
        cells = cells.str.replace(r"\s*\(.*\)$", "", regex=True)
    else:
        return _durations(table, stamps)
    length = read_lengths(cells, stamps, reader)
    if length is None or (dated and np.mean(length == DAY) < 0.5):
        return None  # The last date of a longer period may or may not belong to it.
    # Some files name the last second or minute of an interval as its end.
    length = np.where(length % 60 == 59, length + 1, length)
    return length + 60 if np.mean(length % 300 == 240) > 0.9 else length


def _durations(table: Table, stamps: Stamps) -> Floats | None:
    """A column of durations, in the unit that makes most rows end where the next one starts."""
    name = next(filter(words.DURATION.occur_in, table.columns), None)
    if name is None or not is_numeric(table.sample(name)):
        return None
    numbers = pd.to_numeric(table.cells[name], errors="coerce").to_numpy(float, na_value=np.nan)
    distances = np.diff(stamps.wall)
    for unit in (1, 60, HOUR):
        fits = (distances == numbers[:-1] * unit) | (-distances == numbers[1:] * unit)
        if fits.sum() > len(fits) / 2:
            return np.asarray(numbers * unit)
    return None


def _first_block(table: Table, layout: Layout, reader: Reader) -> Table:
    """Drop repeats of the header, and stop at a header that starts another table."""
    if (cells := table.cells[layout.date[0]]).dtype.kind != "O":
        return table
    headers = (cells == layout.date[0]).to_numpy(dtype=bool, na_value=False)
    for row, *texts in table.cells[headers].itertuples() if headers.any() else ():
        pairs = zip(map(as_text, texts), table.columns, strict=True)
        if not all(words.fold(known).startswith(words.fold(name)) for name, known in pairs):
            reader.warn(f"{table.name}, row {row:,}: another table starts here. It was not read.")
            return table.keep(~headers & (table.cells.index < row))
    return table.keep(~headers)


def _timed_rows(table: Table, day: Floats, layout: Layout, reader: Reader) -> Bools:
    """The rows that have a time. Notes and totals may lack one; a row of data may not."""
    readable = np.isfinite(day)
    if totals := int((day == YEAR_TOTAL).sum()):
        reader.note(f"{table.name}: left out month 13, in {counted(totals, 'row')} of totals.")
    if not np.isnan(day).any():
        return readable
    rest = table.keep(np.isnan(day))
    timing = rest.cells[layout.columns].astype("str").fillna("")
    stamps = timing.iloc[:, 0].str.cat(timing.iloc[:, 1:], sep=" ").str.strip()
    numeric = [n for n in table.columns if n not in layout.columns and is_numeric(table.sample(n))]
    numbers = [rest.cells[name].astype("str").str.match(r"\s*-?\d") for name in numeric]
    filled = np.any([np.zeros(len(timing), dtype=bool), *numbers], axis=0)
    summary = stamps.str.contains("(?i)total|sum|mean|average|max|min|合計|합계").to_numpy()
    dated = stamps.str.contains(r"^\d|\d\D+\d").to_numpy()
    dated = dated & (timing[layout.hour or layout.date[0]] != "").to_numpy()  # A day's total.
    if (wrong := filled & dated & ~summary).any() or not readable.any():
        at, flag = int(wrong.argmax()), reader.flag
        raise InputError(
            f"{rest.at(at)}: {stamps.iloc[at][:60]!r} is not a time. Mend it, or give "
            f"the spelling with {flag('time_format', 'FORMAT')}. If the day comes first, use "
            f"{flag('date_order', 'dmy')}. If the month does, use {flag('date_order', 'mdy')}."
        )
    if filled.any():
        reader.note(
            f"{rest.at(filled)}: left out {counted(filled.sum(), 'row')} with numbers but no time.",
            kind="timeless",
            warning=not summary[filled].all(),
        )
    return readable
