"""From a config, or a DataFrame, to load series."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

import pandas as pd

from lagwise.config.data import DataConfig, SourceConfig
from lagwise.errors import InputError, some
from lagwise.ingest.batches import Made, Making, Waiting, make_shelved, put_aside
from lagwise.ingest.findings import Finding, Findings
from lagwise.ingest.gathering import Gathered, covariates_to_weather, gathered
from lagwise.ingest.shelf import Batch, Crew, gather_in_pieces, is_fleet, shelve
from lagwise.ingest.tables.formats import frame_table, open_tables
from lagwise.ingest.tables.table import Table, matches
from lagwise.ingest.time.records import time_tables
from lagwise.ingest.weather.stations import place_doubt
from lagwise.ingest.weather.table import read_weather
from lagwise.series import TEMPERATURE, LoadSeries

Source = TypeVar("Source", bound=SourceConfig)
_SHAPES_CHECKED = 10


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
    waiting: list[Waiting] = field(default_factory=list)
    """A fleet that was read with a `Crew` is here, on disk, and not in `series`."""

    @property
    def names(self) -> list[str]:
        return [one.name for one in self.series] + [n for one in self.waiting for n in one.names]

    @property
    def unused_temperature(self) -> list[str]:
        return self.unused_weather.get(TEMPERATURE, [])

    @property
    def warnings(self) -> list[str]:
        """The findings that may mean a misread, each once."""
        return list(dict.fromkeys(finding.text for finding in self.findings if finding.warning))


def read_series(config: DataConfig) -> Reading:
    """Read the files, URLs or query that a config names.

    Args:
        config: The `data:` section. What it leaves out is guessed.

    >>> str(read_series(DataConfig(sources=["load.csv"], timezone="Europe/Berlin")).series[0].step)
    '6h'
    """
    return read_with(None, config)


def read_with(crew: Crew | None, config: DataConfig) -> Reading:
    """`read_series`. With a `crew`, a fleet is read side by side and left on disk."""
    findings = Findings()
    if crew and (shelved := gather_in_pieces(config, findings, crew)):
        return _read(*shelved, findings, crew)
    source = _gather(open_tables(config, config.limits, findings), config, findings)
    batches: list[Batch] = []
    if crew and is_fleet(source):
        source, batches = shelve(source, crew)
    return _read(source, batches, findings, crew)


def read_frame(frame: pd.DataFrame, config: DataConfig) -> Reading:
    """Read a DataFrame in place of the config's sources.

    Args:
        frame: Its time is its index, or in its columns.
        config: As for `read_series`.

    >>> read_frame(load, DataConfig(timezone="Europe/Berlin")).unused_temperature
    ['temperature']
    """
    table = frame_table("the DataFrame", frame, config.limits)
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and not config.time:
        config = config.model_copy(update={"time": table.columns[:1]})
    elif not all(matches(name, table.columns) for name in config.time):
        config = config.model_copy(update={"time": []})
    findings = Findings()
    return _read(_gather([table], config, findings), [], findings, None, doubts=False)


def _gather(tables: list[Table], config: DataConfig, findings: Findings) -> Gathered:
    config = covariates_to_weather(config, tables[0])
    timed = time_tables(tables, config, config.timezone, findings)
    tables.clear()
    return gathered(timed, config, findings)


def _read(
    source: Gathered,
    batches: Sequence[Batch],
    findings: Findings,
    crew: Crew | None,
    *,
    doubts: bool = True,
) -> Reading:
    """The rows are in `source`, or in `batches`. `doubts` are those of the clock and the dates."""
    config, unused = source.config, source.unused_weather
    seconds = {key: Findings(f"data.{key}") for key in config.weather_tables}
    weather = {
        key: read_weather(table, source.zone, config.limits, seconds[key])
        for key, table in config.weather_tables.items()
    }
    shapes = math.ceil(_SHAPES_CHECKED / max(1, len(batches)))
    making = Making(source, weather, shapes if doubts else 0)
    series: list[LoadSeries] = []
    waiting: list[Waiting] = []
    if crew and batches:
        harmless = replace(source, config=config.redacted())  # No password goes to a disk.
        shared = put_aside(replace(making, source=harmless), crew.path())
        jobs = [partial(make_shelved, shared, batch, crew.path()) for batch in batches]
        waiting, made = map(list, zip(*crew.spread(jobs, "batches read"), strict=True))
    else:
        series, only = making.make()
        made = [only]
    failed = {name: why for one in made for name, why in one.failed.items()}
    if not (names := [name for one in made for name in one.names]):
        raise InputError(next(iter(failed.values()), f"{source.records.files[0]} names no series."))
    for one in made:
        findings.absorb(one.findings)

    conclusions, pinned = findings.summary(), _pinned(config, findings)
    for key, table in config.weather_tables.items():
        second, topic = seconds[key], key.replace("_", " ")
        for one in made:
            second.absorb(one.of_weather[key])
        pinned = pinned.model_copy(update={key: _pinned(table, second)})
        findings.found += [
            replace(f, text=f"{topic.capitalize()}: {f.text}", kind=f"{topic} {f.kind}")
            for f in second.found
        ]
        conclusions |= {f"{topic} {name}": text for name, text in second.summary().items()}
        unused = weather[key].unused | unused
    _warn(config, source.zone, [*names, *failed], made, findings)
    used = next(one.weather_kinds for one in made if one.names)
    unused = {kind: columns for kind, columns in unused.items() if kind not in used}
    return Reading(series, pinned, failed, findings.found, conclusions, unused, waiting)


def _warn(
    config: DataConfig, zone: str, known: list[str], made: Sequence[Made], findings: Findings
) -> None:
    unmet = config.stations.keys() - set(known)
    if strangers := [
        name for name in config.stations if name in unmet and not matches(name, known, partly=False)
    ]:
        findings.warn(f"data.stations names series that were not read: {some(strangers)}.")
    if doubt := place_doubt(config.location, zone):
        findings.warn(doubt)
    # The series of a source share its clock, and a single feeder may well be busy at night.
    sample = [doubt for one in made for doubt in one.clock_doubts]
    if len(doubts := list(filter(None, sample))) > len(sample) / 2:
        findings.warn(doubts[0])
    for name, doubt in (item for one in made for item in one.future_doubts.items()):
        findings.series = name
        findings.warn(doubt)


def _pinned(config: Source, findings: Findings) -> Source:
    guesses = findings.agreed().items()
    return config.model_copy(
        update={k: v for k, v in guesses if getattr(config, k) in (None, [], {})}
    )
