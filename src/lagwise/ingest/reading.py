"""From a config, or a DataFrame, to load series."""

from dataclasses import dataclass, field, replace
from typing import TypeVar

import pandas as pd

from lagwise.config.data import COVARIATE_KEYS, DataConfig, SourceConfig
from lagwise.errors import some
from lagwise.ingest.assembly import assemble
from lagwise.ingest.columns import roles
from lagwise.ingest.columns.choice import choose
from lagwise.ingest.findings import Finding, Findings
from lagwise.ingest.shape import clock_doubt, future_doubt
from lagwise.ingest.tables.formats import frame_table, open_tables
from lagwise.ingest.tables.table import Table, matches
from lagwise.ingest.time.home_zone import assume_zone
from lagwise.ingest.time.records import time_tables
from lagwise.ingest.weather.joining import joined, with_forecast_columns
from lagwise.ingest.weather.stations import columns_of, located, place_doubt, with_own_station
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
    findings, config = Findings(), _settled(config)
    reading = _read(open_tables(config, config.limits, findings), config, findings)
    # The series of a source share its clock, and a single feeder may well be busy at night.
    sample = reading.series[:: len(reading.series) // _SHAPES_CHECKED + 1]
    doubts = [doubt for series in sample if (doubt := clock_doubt(series))]
    if len(doubts) > len(sample) / 2:
        findings.warn(doubts[0])
    for series in reading.series:
        findings.series = series.name
        if doubt := future_doubt(series):
            findings.warn(doubt)
    return reading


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
    return _read([table], _settled(config), Findings())


def is_literal(config: DataConfig) -> bool:
    """A config from before `readings` existed has every guess written down but that one."""
    if config.literal is not None or config.readings:
        return bool(config.literal)
    return bool(
        config.time and config.target and config.stamp and (config.step or config.separator)
    )


def _settled(config: DataConfig) -> DataConfig:
    if is_literal(config):
        config = config.model_copy(update={"literal": True})
    for key, table in config.weather_tables.items():
        if config.literal and table.literal is None:
            config = config.model_copy(update={key: table.model_copy(update={"literal": True})})
    return config


def _read(tables: list[Table], config: DataConfig, findings: Findings) -> Reading:
    config = _covariates_to_weather(config, tables[0])
    timed = time_tables(tables, config, config.timezone, findings)
    choice = choose(timed, config, findings)
    config = choice.config
    zone = config.timezone or assume_zone(timed, config.file_timezone, findings)
    findings.guess("timezone", zone)
    findings.conclude("time zone", zone)
    unused = roles.weather_columns(choice.timed[0], list(choice.columns[0].values()))
    del timed
    tables.clear()
    series, failed = assemble(choice, zone, findings)
    series = [with_forecast_columns(each, config.lead, findings) for each in series]

    conclusions = findings.summary()
    pinned = _pinned(config, findings)
    if pinned.readings is None and pinned.literal is None:
        pinned = pinned.model_copy(
            update={"literal": False}
        )  # The series differ in their readings.
    for key, table in config.weather_tables.items():
        second, topic = Findings(f"data.{key}"), key.replace("_", " ")
        weather = read_weather(table, zone, config.limits, second)
        series = [joined(each, weather.beside(each), config, second) for each in series]
        pinned = pinned.model_copy(update={key: _pinned(table, second)})
        findings.found += [
            replace(f, text=f"{topic.capitalize()}: {f.text}", kind=f"{topic} {f.kind}")
            for f in second.found
        ]
        conclusions |= {f"{topic} {name}": text for name, text in second.summary().items()}
        unused = weather.unused | unused
    known = [*(each.name for each in series), *failed]
    if strangers := [name for name in config.stations if not matches(name, known, partly=False)]:
        findings.warn(f"data.stations names series that were not read: {some(strangers)}.")
    if doubt := place_doubt(config.location, zone):
        findings.warn(doubt)
    series = [located(with_own_station(each, config), config) for each in series]
    unused = {kind: names for kind, names in unused.items() if not columns_of(series[0], kind)}
    return Reading(series, pinned, failed, findings.found, conclusions, unused)


def _covariates_to_weather(config: DataConfig, table: Table) -> DataConfig:
    """`--temperature`, `--known` and the like may name columns of the weather source."""
    if not config.weather_tables:
        return config
    section, weather = next(iter(config.weather_tables.items()))
    here: dict[str, object] = {}
    there: dict[str, object] = {}
    for key in COVARIATE_KEYS:
        names = getattr(config, key)
        moved = [name for name in names if not matches(name, table.columns)]
        here[key] = [name for name in names if name not in moved]
        there[key] = list(dict.fromkeys(getattr(weather, key) + moved))
        for setting in SourceConfig.model_fields if moved and not here[key] else ():
            if setting.startswith(f"{key}_") and getattr(weather, setting) is None:
                here[setting], there[setting] = None, getattr(config, setting)
    return config.model_copy(update={**here, section: weather.model_copy(update=there)})


def _pinned(config: Source, findings: Findings) -> Source:
    guesses = findings.agreed().items()
    return config.model_copy(
        update={k: v for k, v in guesses if getattr(config, k) in (None, [], {})}
    )
