"""All tables of one source as one frame of numbers, with the origin of each row."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from lagwise.config.data import SourceConfig
from lagwise.errors import InputError, Result, counted
from lagwise.ingest.findings import AmbiguousError, Findings
from lagwise.ingest.tables.numbers import UNREADABLE, read_numbers, seems_cut
from lagwise.ingest.tables.quality import flag_columns, heed_flags, name_unknown_flags
from lagwise.ingest.tables.table import Table, as_text, by_text, find_columns, tidy_name
from lagwise.ingest.time.timed import REGISTER, Convention, Timed, read_times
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

    def at(self, rows: pd.DataFrame, place: int) -> str:
        """Where one of `rows` came from, for a message."""
        return f"{self.files[rows['file'].iloc[place]]}, row {rows['row'].iloc[place]:,}"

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

    def without_garbled(
        self, rows: pd.DataFrame, values: list[str], findings: Findings
    ) -> pd.DataFrame:
        """Make a stray garbled cell missing. Many are refused, as the numbers are then misread."""
        for value in values:
            bad = rows[value].to_numpy() == UNREADABLE
            if bad.any():
                place = int(bad.argmax())
                texts = self.garbled[self.files[rows["file"].iloc[place]], value]
                text = as_text(texts.loc[[rows["row"].iloc[place]]].iloc[0])[:40]
                fault = f"{self.at(rows, place)}: {text!r} in {texts.name!r} is not a number"
                if bad.sum() > max(1, _GARBLED_SHARE * rows[value].count()):
                    if texts.astype("str").str.extract(r"([kMG]?Wh?)$")[0].nunique() > 1:
                        raise InputError(f"{fault}, as the cells differ in unit. Convert them.")
                    mark = "comma" if text.rfind(",") > text.rfind(".") else "point"
                    raise InputError(
                        f"{fault}, nor are {bad.sum() - 1:,} more. If the decimal mark is a "
                        f"{mark}, use {findings.flag('decimal', mark)}. If the text stands for no "
                        f"value, list it with {findings.flag('missing', 'TEXT')}."
                    )
                findings.warn(f"{fault}. Read as missing: {counted(int(bad.sum()), 'such cell')}.")
                rows = rows.assign(**{value: rows[value].mask(bad)})
        return rows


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


def _each_file(
    reads: Sequence[Callable[[SourceConfig], Result]], config: SourceConfig, findings: Findings
) -> list[Result]:
    """Do all `reads`. What one file leaves open is taken from the others, if they agree."""
    results: dict[int, Result] = {}
    undecided: dict[int, AmbiguousError] = {}
    for place, read in enumerate(reads):
        try:
            results[place] = read(config)
        except AmbiguousError as error:
            undecided[place] = error
    for place, doubt in undecided.items():
        if doubt.key not in findings.agreed():
            raise doubt
        settled = config.model_copy(update={doubt.key: findings.agreed()[doubt.key]})
        [results[place]] = _each_file([reads[place]], settled, findings)
    return [results[place] for place in range(len(reads))]


def time_tables(
    tables: list[Table], config: SourceConfig, zone: str | None, findings: Findings
) -> list[Timed]:
    """Read the times of all tables of a source."""
    reads = [partial(read_times, table, zone=zone, findings=findings) for table in tables]
    return _each_file(reads, config, findings)


def read_records(
    timed: list[Timed],
    columns: list[dict[str, str]],
    series_column: str | None,
    config: SourceConfig,
    findings: Findings,
) -> Records:
    """Read the values of all tables. `columns` gives, for each table, each value's column."""
    garbled: dict[tuple[str, str], pd.Series] = {}
    names: dict[str, int] = {"": -1}
    others = [
        each.table.cells[[name for name in each.free if name not in {*own.values(), series_column}]]
        for each, own in zip(timed, columns, strict=True)
    ]

    def read(file: int, config: SourceConfig) -> pd.DataFrame:
        table = timed[file].table
        frame = {name: cells.to_numpy() for name, cells in timed[file].times.items()}
        frame["file"] = np.full(len(table.cells), file, dtype=np.int32)
        frame["row"] = table.cells.index.to_numpy(dtype=np.int32)
        frame["open"] = table.open_end & (frame["row"] == frame["row"][-1])
        if series_column:
            column = find_columns([series_column], table, f"{findings.section}.series_column")[0]
            cells = table.cells[column]
            numbers = by_text(cells, lambda text: names.setdefault(tidy_name(text), len(names) - 1))
            frame["series"] = numbers.astype(np.int32)
            if (nameless := frame["series"] < 0).any():
                findings.warn(
                    f"{table.at(int(nameless.argmax()))}: left out "
                    f"{counted(int(nameless.sum()), 'row')} with no {column!r}."
                )
            if table.open_end and column == table.columns[-1] and numbers[-1] not in numbers[:-1]:
                last = as_text(cells.iloc[-1])  # A name that comes only there may be cut short.
                if any(name != last and name.startswith(last) for name in names):
                    frame["series"][-1] = -1
        for value, column in columns[file].items():
            if weather_kind_of(value) == TEMPERATURE:
                values = read_temperatures(table, column, frame["wall"], config, findings)
            else:
                values = read_numbers(table, column, config, findings)
            if value.startswith(TARGET) and np.isin(values[low := values < -90], _NO_LOAD).all():
                findings.tally(int(low.sum()), "with a code such as -999 read as missing.")
                values[low] = np.nan
            if table.open_end and column == table.columns[-1]:
                own = frame["series"] == frame["series"][-1] if series_column else slice(None)
                *earlier, last = map(as_text, table.cells[column][own].iloc[-100:])
                if seems_cut(last, earlier):
                    values[-1] = np.nan
                    findings.warn(
                        f"{table.at(-1)}: the file ends in {last!r} without a line break, as if "
                        "cut short. Read as missing. If the value is whole, end the line."
                    )
            if (unreadable := values == UNREADABLE).any():
                garbled[table.name, value] = table.cells[column][unreadable]
            frame[value] = values
        loads = [column for value, column in columns[file].items() if value.startswith(TARGET)]
        main = loads or [*columns[file].values()]
        flags = flag_columns(table, list(others[file]), main, findings)
        for value, column in columns[file].items():
            strict = weather_kind_of(value) == TEMPERATURE
            for name in flags.get(column, ()):
                frame[value] = heed_flags(frame[value], table, name, config, findings, strict)
        if len(loads) == 1 and loads[0] not in flags:
            name_unknown_flags(frame[next(iter(columns[file]))], others[file], findings)
        return pd.DataFrame(frame, copy=False)

    reads = [partial(read, file) for file in range(len(timed))]
    frame = pd.concat(_each_file(reads, config, findings), ignore_index=True)
    for kind in (kind for kind in STANDARD if kind in map(weather_kind_of, frame)):
        Converter(kind, frame, timed, columns, config, findings).convert()
    if series_column:
        frame["series"] = pd.Categorical.from_codes(frame["series"], list(names)[1:])
    files, span = [each.table.name for each in timed], (frame["wall"].min(), frame["wall"].max())
    return Records(frame, files, [each.convention for each in timed], garbled, span, others)
