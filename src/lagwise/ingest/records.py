"""All tables of one source as one frame of numbers, with the origin of each row."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lagwise.arrays import Ints
from lagwise.errors import InputError, counted
from lagwise.ingest.findings import Reader
from lagwise.ingest.tables.numbers import UNREADABLE, read_numbers, seems_cut
from lagwise.ingest.tables.quality import flag_columns, heed_flags, name_unknown_flags
from lagwise.ingest.tables.table import Table, as_text, by_text, find_columns, tidy_name
from lagwise.ingest.time.timed import REGISTER, Convention, Timed
from lagwise.ingest.weather_units import STANDARD, Converter, read_temperatures, weather_kind_of
from lagwise.ingest.words import spelling_of
from lagwise.series import TEMPERATURE

TARGET = "target:"
"""The prefix of the values that are load."""
_GARBLED_SHARE = 0.02
_NO_LOAD = (-999, -999.9, -9999, -9999.9, -32767, -32768, -99999, -999999)


@dataclass(frozen=True, eq=False)
class Records:
    """A source's rows. `frame` has `file`, `row`, `series`, `Timed.times`, and the values.

    A row is `open` if its file ends within it, so that it may have been cut short.
    """

    frame: pd.DataFrame
    files: list[str]
    conventions: list[Convention]
    garbled: dict[tuple[str, str], pd.Series]
    """The text of the unreadable cells, by file and value, under their row numbers."""
    span: tuple[float, float]
    """The first and the last stamp of all series, also where `frame` has only some of them."""
    others: Sequence[pd.DataFrame] = ()
    """Each file's columns that were not read. A fleet on disk does without them."""

    def at(self, rows: pd.DataFrame) -> str:
        """Where the first of `rows` came from, for a message."""
        return f"{self.files[rows['file'].iloc[0]]}, row {rows['row'].iloc[0]:,}"

    def by_series(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """Yield each series' name and rows. Names that differ only in case and spacing are one."""
        if "series" not in self.frame:
            yield "", self.frame
            return
        groups = self.frame.groupby("series", sort=False, observed=True).indices
        alike: dict[str, list[str]] = {}
        for name in sorted(groups, key=lambda name: groups[name][0]):
            alike.setdefault(spelling_of(name), []).append(name)
        for names in alike.values():
            rows = self.frame.take(np.sort(np.concatenate([groups[name] for name in names])))
            if len(names) > 1 and _side_by_side(rows):
                yield from ((name, self.frame.take(groups[name])) for name in names)
            else:
                yield names[0], rows

    def without_garbled(self, rows: pd.DataFrame, value: str, reader: Reader) -> pd.DataFrame:
        """Make a stray garbled cell missing. Many are refused, as the numbers are then misread."""
        if not (unreadable := rows[value].to_numpy() == UNREADABLE).any():
            return rows
        bad = rows[unreadable]
        texts = self.garbled[self.files[bad["file"].iloc[0]], value]
        text = as_text(texts.loc[bad["row"].iloc[:1]].iloc[0])[:40]
        fault = f"{self.at(bad)}: {text!r} in {texts.name!r} is not a number"
        if len(bad) > max(1, _GARBLED_SHARE * rows[value].count()):
            if texts.astype("str").str.extract(r"([kMG]?Wh?)$")[0].nunique() > 1:
                raise InputError(f"{fault}, as the cells differ in unit. Convert them.")
            mark = "comma" if text.rfind(",") > text.rfind(".") else "point"
            raise InputError(
                f"{fault}, nor are {len(bad) - 1:,} more. If the decimal mark is a {mark}, use "
                f"{reader.flag('decimal', mark)}. If the text stands for no value, list it with "
                f"{reader.flag('missing', 'TEXT')}."
            )
        reader.warn(f"{fault}. Read as missing: {counted(len(bad), 'such cell')}.")
        return rows.assign(**{value: rows[value].mask(unreadable)})


def _side_by_side(rows: pd.DataFrame) -> bool:
    """Whether two of the names have load for one time: in one file, or mostly other load."""
    loads = [key for key in rows if key.startswith(TARGET)]
    times = [key for key in ("wall", "offset", REGISTER) if key in rows]
    rows = rows.dropna(subset=loads, how="all").drop_duplicates([*times, "file", "series"])
    if rows.duplicated([*times, "file"]).any():
        return True
    shared = rows.drop_duplicates([*times, "series"])
    same = shared.duplicated([*times, *loads]).sum()
    return bool(2 * same < shared.duplicated(times).sum())


def read_records(tables: list[Timed], series_column: str | None, reader: Reader) -> Records:
    """Read the chosen values of all tables."""
    garbled, names = dict[tuple[str, str], pd.Series](), {"": -1}
    others = [pd.DataFrame()] * len(tables)

    def read(file: int, reader: Reader) -> pd.DataFrame:
        table, own = tables[file], tables[file].labels
        used = {*own.values(), series_column}
        others[file] = table.cells[[name for name in table.free if name not in used]]
        frame = {name: cells.to_numpy() for name, cells in table.times.items()}
        frame["file"] = np.full(len(table.cells), file, dtype=np.int32)
        frame["row"] = table.cells.index.to_numpy(dtype=np.int32)
        frame["open"] = table.open_end & (frame["row"] == frame["row"][-1])
        if series_column:
            frame["series"] = _series_numbers(table, series_column, names, reader)
        loads = [column for value, column in own.items() if value.startswith(TARGET)]
        flags = flag_columns(table, list(others[file]), loads or [*own.values()], reader)
        for value, column in own.items():
            degrees = weather_kind_of(value) == TEMPERATURE
            values = (read_temperatures if degrees else read_numbers)(table, column, reader)
            if value.startswith(TARGET) and np.isin(values[low := values < -90], _NO_LOAD).all():
                reader.tally(int(low.sum()), "with a code such as -999 read as missing.")
                values[low] = np.nan
            if table.open_end and column == table.columns[-1]:
                alike = frame["series"] == frame["series"][-1] if series_column else slice(None)
                *earlier, last = map(as_text, table.cells[column][alike].iloc[-100:])
                if seems_cut(last, earlier):
                    values[-1] = np.nan
                    reader.warn(
                        f"{table.at(-1)}: the file ends in {last!r} without a line break, as if "
                        "cut short. Read as missing. If the value is whole, end the line."
                    )
            if (unreadable := values == UNREADABLE).any():
                garbled[table.name, value] = table.cells[column][unreadable]
            for name in flags.get(column, ()):
                values = heed_flags(values, table, name, reader, strict=degrees)
            frame[value] = values
        if len(loads) == 1 and loads[0] not in flags:
            name_unknown_flags(frame[next(iter(own))], others[file], reader)
        return pd.DataFrame(frame, copy=False)

    frame = pd.concat(reader.each(read, range(len(tables))), ignore_index=True)
    for kind in (kind for kind in STANDARD if kind in map(weather_kind_of, frame)):
        Converter(kind, frame, tables, reader).convert()
    if series_column:
        frame["series"] = pd.Categorical.from_codes(frame["series"], list(names)[1:])
    files, span = [table.name for table in tables], (frame["wall"].min(), frame["wall"].max())
    return Records(frame, files, [table.convention for table in tables], garbled, span, others)


def _series_numbers(table: Table, wanted: str, names: dict[str, int], reader: Reader) -> Ints:
    """Each row's series by its number in `names`, to which new ones are added; -1 for none."""
    cells = table.cells[find_columns([wanted], table, f"{reader.section}.series_column")[0]]
    numbers = by_text(cells, lambda text: names.setdefault(tidy_name(text), len(names) - 1))
    if (nameless := numbers < 0).any():
        rows = counted(int(nameless.sum()), "row")
        reader.warn(f"{table.at(nameless)}: left out {rows} with no {cells.name!r}.")
    if table.open_end and cells.name == table.columns[-1] and numbers[-1] not in numbers[:-1]:
        last = as_text(cells.iloc[-1])  # A name that comes only there may be cut short.
        if any(name != last and name.startswith(last) for name in names):
            numbers[-1] = -1
    return numbers.astype(np.int32)
