"""From a config, or a DataFrame, to load series."""

from dataclasses import dataclass, field, replace
from typing import TypeVar

import pandas as pd

from lagwise.config.data import DataConfig, SourceConfig
from lagwise.errors import InputError
from lagwise.ingest import words
from lagwise.ingest.columns import roles
from lagwise.ingest.columns.choice import TARGET, Choice, choose
from lagwise.ingest.columns.covariates import with_own_station
from lagwise.ingest.findings import Finding, Findings, some
from lagwise.ingest.shape import clock_doubt, future_doubt, register_doubt
from lagwise.ingest.tables.formats import frame_table, open_tables
from lagwise.ingest.tables.table import Table, matches
from lagwise.ingest.time.home_zone import assume_zone
from lagwise.ingest.time.placing import Placer
from lagwise.ingest.time.records import gather, time_tables
from lagwise.ingest.time.regular import regular_frame
from lagwise.ingest.weather import read_weather
from lagwise.series import LOAD, LoadSeries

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
    unused_temperature: list[str] = field(default_factory=list)
    """Columns that look like temperature, where none was asked for."""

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
    findings = Findings()
    reading = _read(open_tables(config, config.limits, findings), config, findings)
    # The series of a source share its clock, and a single feeder may well be busy at night.
    sample = reading.series[:: len(reading.series) // _SHAPES_CHECKED + 1]
    doubts = [doubt for series in sample if (doubt := clock_doubt(series))]
    if len(doubts) > len(sample) / 2:
        findings.warn(doubts[0])
    for series in reading.series:
        findings.series = series.name
        for doubt in filter(None, (register_doubt(series), future_doubt(series))):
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
    return _read([table], config, Findings())


def _read(tables: list[Table], config: DataConfig, findings: Findings) -> Reading:
    config = _covariates_to_weather(config, tables[0])
    timed = time_tables(tables, config, config.timezone, findings)
    choice = choose(timed, config, findings)
    config = choice.config
    zone = config.timezone or assume_zone(timed, config.file_timezone, findings)
    findings.guess("timezone", zone)
    findings.conclude("time zone", zone)
    unused = []
    if not config.temperature and not config.weather:
        unused = roles.temperature_columns(choice.timed[0], list(choice.columns[0].values()))
    del timed
    tables.clear()
    series, failed = _assemble(choice, zone, findings)

    conclusions = findings.summary()
    pinned = _pinned(config, findings)
    if config.weather:
        second = Findings("data.weather")
        weather = read_weather(config.weather, zone, config.limits, second)
        series = [weather.join(each) for each in series]
        pinned = pinned.model_copy(update={"weather": _pinned(config.weather, second)})
        findings.found += [
            replace(f, text=f"Weather: {f.text}", kind=f"weather {f.kind}") for f in second.found
        ]
        conclusions |= {f"weather {topic}": text for topic, text in second.summary().items()}
    known = [*(each.name for each in series), *failed]
    if strangers := [name for name in config.stations if not matches(name, known, partly=False)]:
        findings.warn(f"data.stations names series that were not read: {some(strangers)}.")
    series = [with_own_station(each, config.stations) for each in series]
    return Reading(series, pinned, failed, findings.found, conclusions, unused)


def _covariates_to_weather(config: DataConfig, table: Table) -> DataConfig:
    """`--temperature` and `--known` may name columns of the weather source."""
    if config.weather is None:
        return config
    here, there = {}, {}
    for key in ("temperature", "known"):
        names = getattr(config, key)
        here[key] = [name for name in names if matches(name, table.columns)]
        moved = [name for name in names if name not in here[key]]
        there[key] = list(dict.fromkeys(getattr(config.weather, key) + moved))
    return config.model_copy(update={**here, "weather": config.weather.model_copy(update=there)})


def _pinned(config: Source, findings: Findings) -> Source:
    guesses = findings.agreed().items()
    return config.model_copy(update={k: v for k, v in guesses if getattr(config, k) in (None, [])})


def _assemble(
    choice: Choice, zone: str, findings: Findings
) -> tuple[list[LoadSeries], dict[str, str]]:
    config = choice.config
    records = gather(choice.timed, choice.columns, choice.series_column, config, findings)
    labels = {key: name for columns in choice.columns[::-1] for key, name in columns.items()}
    keys = list(dict.fromkeys(key for columns in choice.columns for key in columns))
    targets = [key for key in keys if key.startswith(TARGET)]
    covariates = [key for key in keys if key not in targets]
    units = choice.timed[0].table.units
    choice.timed.clear()  # The text is no longer needed, and is the larger part of the memory.
    placer = Placer(records, config, zone, findings)
    series, failed = [], {}
    for group, rows in records.by_series():
        shared = rows.drop(columns=targets)
        for target in targets:
            label = labels[target]
            name = target.removeprefix(TARGET)
            name = group if group and len(targets) == 1 else f"{group} {name}".lstrip()
            findings.series = name
            try:
                own = shared.assign(**{target: rows[target]})
                own = records.without_garbled(own, [target, *covariates], findings)
                own = own.rename(columns={target: LOAD})
                if own[LOAD].isna().all():
                    raise InputError(f"{records.files[0]}: {name!r} has no values. Check --target.")
                energy = _is_energy(f"{label} {units.get(label, '')}", config, findings)
                pieces = placer.place(own, LOAD)
                frame, step = regular_frame(pieces, [LOAD, *covariates], config, energy, placer)
            except InputError as error:
                failed[name] = str(error)
                continue
            own_labels = {LOAD: label} | {key: labels[key] for key in covariates}
            series.append(LoadSeries(name, frame, zone, step, own_labels))
    findings.series = None
    if not series:
        raise InputError(next(iter(failed.values()), f"{records.files[0]} names no series."))
    return series, failed


def _is_energy(label: str, config: DataConfig, findings: Findings) -> bool:
    if not config.resample:
        return False
    quantity = config.quantity or ("energy" if words.ENERGY_UNIT.occur_in(label) else "power")
    if not config.quantity and quantity == "power" and not words.POWER_UNIT.occur_in(label):
        findings.warn(
            "The load has no unit in its name, so it was taken for power and averaged. "
            "To add up energy, use --set data.quantity=energy."
        )
    findings.guess("quantity", quantity)
    how = "sums of energy" if quantity == "energy" else "means of power"
    findings.conclude("resampled", f"to {config.resample}, as {how}")
    return quantity == "energy"
