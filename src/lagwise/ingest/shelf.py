"""A fleet's numbers on disk, from where any process can take those of a few series."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Protocol, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import feather

from lagwise.config.data import DataConfig
from lagwise.errors import InputError
from lagwise.ingest.findings import Findings
from lagwise.ingest.gathering import Gathered, covariates_to_weather, gathered, units_by_series
from lagwise.ingest.pieces import IndivisibleError, Lines, Piece, pieces_of
from lagwise.ingest.tables.formats import named_briefly
from lagwise.ingest.time.records import TARGET, Records, by_spelling, chosen_rows
from lagwise.ingest.time.timed import Convention
from lagwise.ingest.time.weather_values import kind_of
from lagwise.series import IRRADIANCE

Result = TypeVar("Result")
FLEET, BATCH = 80, 25
"""From so many series on, they are read so many at a time."""


class Spread(Protocol):
    def __call__(self, jobs: Sequence[Callable[[], Result]], what: str) -> list[Result]:
        """Each job's result, in order. A job may run in another process, and more than once."""


@dataclass(frozen=True)
class Crew:
    """What reading a fleet takes: more processes, and room on a disk that they share."""

    spread: Spread
    folder: Callable[[], Path]

    def path(self) -> Path:
        return self.folder() / uuid.uuid4().hex


@dataclass(frozen=True)
class Batch:
    """Where the rows of a few series lie."""

    groups: list[str]
    loads: slice
    files: list[tuple[Path, list[int]]]
    """Each with what its own numbers of the sources stand for."""

    def taken_from(self, source: Gathered) -> Gathered:
        """`source`, which has no rows, with those of the batch."""
        loads, columns = source.loads[self.loads], source.records.frame.columns
        own = {part.key for load in loads for part in load.parts}
        wanted, parts = [c for c in columns if c in own or not c.startswith(TARGET)], []
        for path, numbers in self.files:
            table = feather.read_table(path, memory_map=True)
            table = table.select([n for n in wanted if table.schema.get_field_index(n) >= 0])
            if self.groups:
                table = table.filter(table["series"].to_pandas().isin(self.groups).to_numpy())
            rows = table.to_pandas(use_threads=False)
            if self.groups:
                rows["series"] = rows["series"].cat.set_categories(self.groups)
            parts.append(rows.assign(file=np.array(numbers, dtype=np.int32)[rows["file"]]))
        frame = pd.concat(parts, ignore_index=True)
        return replace(source, records=replace(source.records, frame=frame), loads=loads)


@dataclass(frozen=True, eq=False)
class _Shelved:
    source: Gathered
    """Without its rows."""
    path: Path
    groups: list[str]


def is_fleet(source: Gathered) -> bool:
    return len(source.loads) * max(1, len(_groups(source))) >= FLEET


def shelve(source: Gathered, crew: Crew) -> tuple[Gathered, list[Batch]]:
    """`source` without its rows, and where those now lie."""
    return _in_batches([_put(source, crew.path())])


def gather_in_pieces(
    config: DataConfig, findings: Findings, crew: Crew
) -> tuple[Gathered, list[Batch]] | None:
    """`shelve` for large files of many series, with only a piece of them in memory at a time.

    None if they are to be read whole. That is also so at any fault, since the whole may not have
    it, and knows best what to say of it.
    """
    try:
        if len(pieces := pieces_of(config)) < 2:
            return None
        jobs = [partial(_read, piece, config, crew.path()) for piece in pieces]
        shelved, found, units = zip(*crew.spread(jobs, "pieces"), strict=True)
        _check_agreement([one.source for one in shelved], found, set().union(*units))
        source, batches = _in_batches(shelved)
    except (InputError, OSError):
        return None
    for one in found:
        findings.absorb(one)
    findings.conclusions["files"] = [named_briefly(source.records.files)]
    return source, batches


def _read(
    piece: Piece, config: DataConfig, path: Path
) -> tuple[_Shelved, Findings, set[tuple[str, str]]]:
    """Also gives each series with each unit that it comes in."""
    findings = Findings()
    timed = chosen_rows(piece.read(config, findings), config, findings)
    tables = [each.table for each in timed]
    source = gathered(timed, covariates_to_weather(config, tables[0]), findings)
    column = source.series_column
    # Files of one series each may only together show the column that names them.
    if not (column or is_fleet(source)):
        raise IndivisibleError
    # Radiation may be a running total, or belong to the row before.
    if isinstance(piece, Lines) and IRRADIANCE in map(kind_of, source.keys):
        raise IndivisibleError
    units = {
        (name, unit.strip().lower())
        for table in tables
        if column in table.columns
        for name, unit in units_by_series(table, column).items()
    }
    return _put(source, path), findings, units


def _check_agreement(
    sources: Sequence[Gathered], found: Sequence[Findings], units: set[tuple[str, str]]
) -> None:
    """Each piece has guessed by itself, and none may have come to other conclusions."""
    choices = [(one.series_column, one.loads, one.keys, one.config, one.zone) for one in sources]
    guesses: dict[str, set[str]] = {}
    for key, values in (item for one in found for item in one.guesses.items()):
        if guesses.setdefault(key, own := set(map(repr, values))) != own:
            raise IndivisibleError
    # Another piece may show the decimal mark, or the electricity beside which gas is left out.
    if "where" in guesses or any(f.kind == "decimal" for one in found for f in one.found):
        raise IndivisibleError
    if len(dict(units)) < len(units) or any(c != choices[0] for c in choices):
        raise IndivisibleError


def _groups(source: Gathered) -> list[str]:
    """In the order of their first rows."""
    frame = source.records.frame
    return frame["series"].dropna().unique().tolist() if "series" in frame else []


def _put(source: Gathered, path: Path) -> _Shelved:
    frame = source.records.frame
    table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1).replace_schema_metadata()
    feather.write_feather(table, path, compression="uncompressed", chunksize=len(frame))
    bare = replace(source.records, frame=pd.DataFrame(columns=frame.columns))
    return _Shelved(replace(source, records=bare), path, _groups(source))


def _in_batches(shelved: Sequence[_Shelved]) -> tuple[Gathered, list[Batch]]:
    first, records = shelved[0].source, _joined([one.source.records for one in shelved])
    # As in a whole reading, the units are those that the first file states.
    stating = [one.source for one in shelved if one.source.records.files[0] == records.files[0]]
    unit_of = {name: unit for one in stating for name, unit in one.unit_of.items()}
    places = {name: number for number, name in enumerate(records.files)}
    files = [(one.path, [places[name] for name in one.source.records.files]) for one in shelved]
    if groups := list(dict.fromkeys(name for one in shelved for name in one.groups)):
        held = [set(one.groups) for one in shelved]
        alike = by_spelling(groups)
        batches = [
            Batch(own, slice(None), [f for f, has in zip(files, held, strict=True) if has & {*own}])
            for part in _parts(len(alike), len(first.loads))
            if (own := [name for names in alike[part] for name in names])
        ]
    else:
        batches = [Batch([], part, files) for part in _parts(len(first.loads), 1)]
    return replace(first, records=records, unit_of=unit_of), batches


def _parts(count: int, series_in_each: int) -> Iterator[slice]:
    size = max(1, BATCH // series_in_each)
    return (slice(start, start + size) for start in range(0, count, size))


def _joined(parts: Sequence[Records]) -> Records:
    """The stretches of a file become that one file again."""
    conventions: dict[str, Convention] = {}
    for name, own in (pair for p in parts for pair in zip(p.files, p.conventions, strict=True)):
        if conventions.setdefault(name, own) != own:
            raise IndivisibleError
    files = list(conventions)
    garbled: dict[tuple[int, str], pd.Series] = {}
    for part in parts:
        for (file, value), texts in part.garbled.items():
            key = files.index(part.files[file]), value
            garbled[key] = pd.concat([garbled[key], texts]) if key in garbled else texts
    span = min(part.span[0] for part in parts), max(part.span[1] for part in parts)
    frame = pd.concat([part.frame for part in parts])
    return Records(frame, files, list(conventions.values()), garbled, span)
