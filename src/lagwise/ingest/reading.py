"""From a config, or a DataFrame, to load series."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from lagwise.config.data import WEATHER_TABLES, DataConfig
from lagwise.config.layers import merge
from lagwise.errors import InputError, some
from lagwise.ingest.assembly import assemble, counted_intervals
from lagwise.ingest.columns.choice import ParsedSource, parse_source
from lagwise.ingest.findings import AmbiguousError, Finding, LoadReader, Reader, vetted
from lagwise.ingest.partitions import WorkerPool, is_fleet, parse_in_chunks, partition, spill
from lagwise.ingest.plausibility import check_clock, check_dates, check_places
from lagwise.ingest.tables.formats import named_briefly, open_tables
from lagwise.ingest.tables.table import Table, frame_table, matches
from lagwise.ingest.time.timed import read_times
from lagwise.ingest.weather.joining import WeatherTables, with_covariates
from lagwise.ingest.weather.table import read_weather
from lagwise.ingest.weather_units import weather_kind_of
from lagwise.series import LoadSeries

_MOST_TRIALS = 6
_BATCHES_CHECKED = 3
_ALL_SERIES = "With all its series, the input"


@dataclass(frozen=True)
class SeriesFile:
    """Some series that have been read, in a file of this run's own."""

    names: list[str]
    path: Path

    def series(self) -> list[LoadSeries]:
        return list(pd.read_pickle(self.path))


@dataclass(frozen=True, eq=False)
class Reading:
    """The series that were read, and how."""

    series: list[LoadSeries]
    config: DataConfig
    """The config with every guess written down on which the files agree."""
    failed: dict[str, str] = field(default_factory=dict)
    """Why each series that is not in `series` could not be read."""
    findings: list[Finding] = field(default_factory=list)
    conclusions: dict[str, str] = field(default_factory=dict)
    """What was concluded about the files, by topic."""
    unused_weather: dict[str, list[str]] = field(default_factory=dict)
    """Columns that look like a kind of weather which was not asked for."""
    on_disk: list[SeriesFile] = field(default_factory=list)
    """A fleet that was read with a `WorkerPool` is here, and not in `series`."""

    @property
    def names(self) -> list[str]:
        return [one.name for one in self.series] + [n for one in self.on_disk for n in one.names]

    @property
    def warnings(self) -> list[str]:
        """The findings that may mean a misread, the first of each kind."""
        texts: dict[str, str] = {}
        for finding in (finding for finding in self.findings if finding.warning):
            texts.setdefault(finding.kind or finding.text, finding.text)
        return list(texts.values())


def read_series(config: DataConfig) -> Reading:
    """Read the files, URLs or query that a config names.

    Args:
        config: The `data:` section. What it leaves out is guessed.

    Returns:
        The series, with the guesses and warnings.

    >>> str(read_series(DataConfig(sources=["load.csv"], timezone="Europe/Berlin")).series[0].step)
    '6h'
    """
    return read_with(None, config)


def read_with(pool: WorkerPool | None, config: DataConfig) -> Reading:
    """Do `read_series`. With a `pool`, a fleet is made in partitions and left on disk."""
    source, reader = None, LoadReader.of(config)
    with suppress(InputError, OSError):
        source = partition(parse_in_chunks(reader.aside()), pool) if pool else None
    if source and source.partitions:
        source.reader.conclusions["files"] = [named_briefly(source.records.files)]
        return _read(source, pool)
    return _read_tables(open_tables(reader), reader, pool)


def read_frame(frame: pd.DataFrame, config: DataConfig) -> Reading:
    """Read a DataFrame in place of the config's sources.

    Args:
        frame: Its time is its index, or in its columns.
        config: As for `read_series`.

    Returns:
        The series, with the guesses and warnings.

    >>> read_frame(load, DataConfig(timezone="Europe/Berlin")).unused_weather
    {'temperature': ['temperature']}
    """
    table, reader = frame_table("the DataFrame", frame, config.limits), LoadReader.of(config)
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and not config.time:
        reader = reader.given(time=table.columns[:1])
    elif not all(matches(name, table.columns) for name in config.time):
        reader = reader.given(time=[])
    return _read_tables([table], reader, None, checked=False)


def _read_tables(
    tables: list[Table], reader: LoadReader, pool: WorkerPool | None, *, checked: bool = True
) -> Reading:
    """Read `tables`. The advice in a refusal is tried on them before it is given."""
    trials: dict[str, tuple[set[str], list[str]]] = {}

    def mends(refusal: str, read: list[str], advice: dict[str, Any]) -> bool:
        if not tables or advice.keys() & WEATHER_TABLES:
            return True  # Only the load's tables are at hand.
        if str(advice) not in trials and len(trials) < _MOST_TRIALS:
            trials[str(advice)] = _trial(tables, reader.config, advice)
        names, refusals = trials.get(str(advice), (set(), []))
        # Another question may come next, but not the same one, nor a dead end.
        asked = {re.sub(r"\d", "", why) for why in refusals if "--" in why}
        onward = asked and not read and re.sub(r"\d", "", refusal) not in asked
        return bool(onward or (names > set(read) and refusal not in refusals))

    try:
        source = _parse(tables, reader)
        if pool and is_fleet(source):
            tables.clear()  # The text is the larger part of the memory.
            source = partition([source], pool)
        reading = _read(source, pool, checked=checked)
    except AmbiguousError:
        raise  # A question, which only the user can answer.
    except InputError as error:
        raise type(error)(vetted(str(error), partial(mends, str(error), []))) from None
    for name, why in reading.failed.items():
        reading.failed[name] = vetted(why, partial(mends, why, reading.names))
    return reading


def _trial(
    tables: list[Table], config: DataConfig, advice: dict[str, Any]
) -> tuple[set[str], list[str]]:
    """The series that are read under `advice`, and the refusals that remain."""
    try:
        advised = DataConfig(**merge(config.model_dump(exclude_defaults=True), advice))
        series = assemble(_parse(tables, reader := LoadReader.of(advised)))
    except (InputError, ValidationError) as error:
        return set(), [str(error)]
    return {one.name for one in series}, [*reader.failed.values()]


def _parse(tables: list[Table], reader: LoadReader) -> ParsedSource:
    source = parse_source(reader.each(read_times, tables), reader)
    reader.limits.check("grid", counted_intervals(source), _ALL_SERIES)
    return source


def _read(source: ParsedSource, pool: WorkerPool | None, *, checked: bool = True) -> Reading:
    """Make the series, and sum up what was found. If `checked`, odd times get a warning."""
    reader, config, unused = source.reader, source.reader.config, source.unused_weather
    weather, pinned, about_weather = {}, {}, dict[str, str]()
    for key, table in config.weather_tables.items():
        own, topic = Reader(table, reader.limits, reader.zone, f"data.{key}"), key.replace("_", " ")
        weather[key] = read_weather(own, table.issued)
        pinned[key], unused = own.pinned().config, weather[key].unused | unused
        about_weather |= {f"{topic} {name}": text for name, text in own.summary().items()}
        for one in own.found.values():
            text = f"{topic.capitalize()}: {one.text}"
            reader.note(text, kind=f"{topic} {one.kind}", warning=one.warning)
    series, on_disk = list[LoadSeries](), list[SeriesFile]()
    if pool and source.partitions:
        # No password goes to a disk.
        harmless = replace(source, reader=replace(reader.aside(), config=config.redacted()))
        shared = spill((harmless, weather), pool.folder())
        jobs = [partial(_make_partition, shared, *part) for part in source.partitions]
        for file, shown in pool.spread(jobs, "batches read"):
            on_disk.append(file)
            reader.absorb(shown)
            reader.count("grid", shown.sizes["grid"], _ALL_SERIES)
    else:
        series = _make_series(source, weather, checked)
    failed, names = reader.failed, Reading(series, config, on_disk=on_disk).names
    if not names:
        raise InputError(next(iter(failed.values()), f"{source.records.files[0]} names no series."))

    known = [*names, *failed]
    unmet = config.stations.keys() - set(known)
    if strays := [n for n in config.stations if n in unmet and not matches(n, known, partly=False)]:
        reader.warn(f"data.stations names series that were not read: {some(strays)}.")
    check_places(config.location, reader)
    if checked:
        batches = on_disk[:: len(on_disk) // _BATCHES_CHECKED + 1]
        check_clock(series or [one for batch in batches for one in batch.series()], reader)
    used = {*map(weather_kind_of, chain(source.labels, *(one.tracks for one in weather.values())))}
    unused = {kind: columns for kind, columns in unused.items() if kind not in used}
    config, found = reader.pinned().given(**pinned).config, [*reader.found.values()]
    return Reading(series, config, failed, found, reader.summary() | about_weather, unused, on_disk)


def _make_series(source: ParsedSource, weather: WeatherTables, checked: bool) -> list[LoadSeries]:
    series = assemble(source)
    for at, one in enumerate(series):
        series[at] = with_covariates(one, weather, source.reader)
        if checked:
            check_dates(one, source.reader)
    return series


def _make_partition(shared: Path, paths: list[Path], loads: slice) -> tuple[SeriesFile, Reader]:
    source, weather = _read_shared(shared)
    rows = pd.concat(map(pd.read_pickle, paths), ignore_index=True)
    records, reader = replace(source.records, frame=rows), source.reader.aside()
    source = replace(source, records=records, reader=reader, loads=source.loads[loads])
    reader.count("grid", counted_intervals(source), _ALL_SERIES)
    series = _make_series(source, weather, checked=True)
    return SeriesFile([one.name for one in series], spill(series, shared.parent)), reader


_read_shared = lru_cache(maxsize=1)(pd.read_pickle)
"""Once in a process, so that the weather is also brought to the load's grid only once."""
