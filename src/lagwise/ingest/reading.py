"""From a config, or a DataFrame, to load series."""

from dataclasses import dataclass, field, replace
from typing import TypeVar

import pandas as pd

from lagwise.config.data import DataConfig, SourceConfig
from lagwise.errors import InputError
from lagwise.ingest import roles, words
from lagwise.ingest.choice import TARGET, Choice, choose
from lagwise.ingest.covariates import with_own_station
from lagwise.ingest.findings import Finding, Journal, some
from lagwise.ingest.formats import frame_table, open_tables
from lagwise.ingest.home_zone import assume_zone
from lagwise.ingest.placing import Placer
from lagwise.ingest.records import gather, time_tables
from lagwise.ingest.regular import regular_frame
from lagwise.ingest.shape import clock_doubt, future_doubt, register_doubt
from lagwise.ingest.table import Table, matches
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
    """Read the files, URLs or query that `config` names."""
    journal = Journal()
    reading = _read(open_tables(config, config.limits, journal), config, journal)
    # The series of a source share its clock, and a single feeder may well be busy at night.
    sample = reading.series[:: len(reading.series) // _SHAPES_CHECKED + 1]
    doubts = [doubt for series in sample if (doubt := clock_doubt(series))]
    if len(doubts) > len(sample) / 2:
        journal.warn(doubts[0])
    for series in reading.series:
        journal.series = series.name
        for doubt in filter(None, (register_doubt(series), future_doubt(series))):
            journal.warn(doubt)
    return reading


def read_frame(frame: pd.DataFrame, config: DataConfig) -> Reading:
    """Read `frame` in place of the config's sources. The time is its index, or in its columns."""
    table = frame_table("the DataFrame", frame, config.limits)
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and not config.time:
        config = config.model_copy(update={"time": table.columns[:1]})
    elif not all(matches(name, table.columns) for name in config.time):
        config = config.model_copy(update={"time": []})
    return _read([table], config, Journal())


def _read(tables: list[Table], config: DataConfig, journal: Journal) -> Reading:
    config = _covariates_to_weather(config, tables[0])
    timed = time_tables(tables, config, config.timezone, journal)
    choice = choose(timed, config, journal)
    config = choice.config
    zone = config.timezone or assume_zone(timed, config.file_timezone, journal)
    journal.guess("timezone", zone)
    journal.conclude("time zone", zone)
    unused = []
    if not config.temperature and not config.weather:
        unused = roles.temperature_columns(choice.timed[0], list(choice.columns[0].values()))
    del timed
    tables.clear()
    series, failed = _assemble(choice, zone, journal)

    conclusions = journal.summary()
    pinned = _pinned(config, journal)
    if config.weather:
        second = Journal("data.weather")
        weather = read_weather(config.weather, zone, config.limits, second)
        series = [weather.join(each) for each in series]
        pinned = pinned.model_copy(update={"weather": _pinned(config.weather, second)})
        journal.findings += [
            replace(f, text=f"Weather: {f.text}", kind=f"weather {f.kind}") for f in second.findings
        ]
        conclusions |= {f"weather {topic}": text for topic, text in second.summary().items()}
    known = [*(each.name for each in series), *failed]
    if strangers := [name for name in config.stations if not matches(name, known, partly=False)]:
        journal.warn(f"data.stations names series that were not read: {some(strangers)}.")
    series = [with_own_station(each, config.stations) for each in series]
    return Reading(series, pinned, failed, journal.findings, conclusions, unused)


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


def _pinned(config: Source, journal: Journal) -> Source:
    guesses = journal.agreed().items()
    return config.model_copy(update={k: v for k, v in guesses if getattr(config, k) in (None, [])})


def _assemble(
    choice: Choice, zone: str, journal: Journal
) -> tuple[list[LoadSeries], dict[str, str]]:
    config = choice.config
    records = gather(choice.timed, choice.columns, choice.series_column, config, journal)
    labels = {key: name for columns in choice.columns[::-1] for key, name in columns.items()}
    keys = list(dict.fromkeys(key for columns in choice.columns for key in columns))
    targets = [key for key in keys if key.startswith(TARGET)]
    covariates = [key for key in keys if key not in targets]
    units = choice.timed[0].table.units
    choice.timed.clear()  # The text is no longer needed, and is the larger part of the memory.
    placer = Placer(records, config, zone, journal)
    series, failed = [], {}
    for group, rows in records.by_series():
        shared = rows.drop(columns=targets)
        for target in targets:
            label = labels[target]
            name = target.removeprefix(TARGET)
            name = group if group and len(targets) == 1 else f"{group} {name}".lstrip()
            journal.series = name
            try:
                own = shared.assign(**{target: rows[target]})
                own = records.without_garbled(own, [target, *covariates], journal)
                own = own.rename(columns={target: LOAD})
                if own[LOAD].isna().all():
                    raise InputError(f"{records.files[0]}: {name!r} has no values. Check --target.")
                energy = _is_energy(f"{label} {units.get(label, '')}", config, journal)
                pieces = placer.place(own, LOAD)
                frame, step = regular_frame(pieces, [LOAD, *covariates], config, energy, placer)
            except InputError as error:
                failed[name] = str(error)
                continue
            own_labels = {LOAD: label} | {key: labels[key] for key in covariates}
            series.append(LoadSeries(name, frame, zone, step, own_labels))
    journal.series = None
    if not series:
        raise InputError(next(iter(failed.values()), f"{records.files[0]} names no series."))
    return series, failed


def _is_energy(label: str, config: DataConfig, journal: Journal) -> bool:
    if not config.resample:
        return False
    quantity = config.quantity or ("energy" if words.ENERGY_UNIT.occur_in(label) else "power")
    if not config.quantity and quantity == "power" and not words.POWER_UNIT.occur_in(label):
        journal.warn(
            "The load has no unit in its name, so it was taken for power and averaged. "
            "To add up energy, use --set data.quantity=energy."
        )
    journal.guess("quantity", quantity)
    how = "sums of energy" if quantity == "energy" else "means of power"
    journal.conclude("resampled", f"to {config.resample}, as {how}")
    return quantity == "energy"
