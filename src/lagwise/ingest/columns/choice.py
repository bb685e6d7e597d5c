"""Which rows and columns of the load's tables make up which series."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lagwise.config.data import COVARIATE_KEYS, DataConfig, SourceConfig
from lagwise.errors import InputError, some
from lagwise.ingest import words
from lagwise.ingest.columns import roles
from lagwise.ingest.columns.registers import (
    LoadSum,
    Term,
    flows_of,
    registers_in_columns,
    registers_in_rows,
    stated_channels,
)
from lagwise.ingest.columns.roles import covariate_columns
from lagwise.ingest.columns.utilities import electricity_only, one_utility
from lagwise.ingest.findings import Findings
from lagwise.ingest.records import TARGET, Records, chosen_rows, keep_values, read_records
from lagwise.ingest.tables.dates import DAY
from lagwise.ingest.tables.table import (
    Table,
    find_columns,
    lasting_name,
    matches,
    sample_places,
)
from lagwise.ingest.time.timed import VALUE, Timed
from lagwise.ingest.time.zones import HOUR, offsets_at
from lagwise.ingest.words import fold

# One zone for each widespread pair of winter and summer offsets.
_STAND_INS = (
    *("Europe/Brussels", "Europe/London", "Europe/Athens", "America/New_York", "America/Chicago"),
    *("America/Denver", "America/Los_Angeles", "America/Halifax", "America/Santiago"),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland", "Asia/Kolkata"),
)


@dataclass(frozen=True, eq=False)
class ParsedSource:
    """The load's sources as numbers, and all that is needed to make series of them."""

    records: Records
    config: DataConfig
    zone: str
    series_column: str | None
    loads: list[LoadSum]
    """What to make of each group of rows."""
    alone: bool
    """Whether each group has one load, also where `loads` are only some."""
    labels: dict[str, str]
    """The column in the file of each value in `records`."""
    units: dict[str, str]
    """What stands below a column's name."""
    unit_of: dict[str, str]
    """What a column of units says of each group."""
    timing: str
    """The time's column."""
    unused_weather: dict[str, list[str]]

    def said_of(self, load: LoadSum, group: str) -> str:
        """All that the file says of a series' values: names and units."""
        said = [f"{part.name} {self.units.get(self.labels[part.key], '')}" for part in load.parts]
        said += [self.unit_of.get(group, "")]
        said += [self.timing if words.CHANGED.occur_in(self.timing) else ""]
        # An id such as sensor.energy_today describes its values, as a place name does not.
        return " ".join(said + ([group] if "." in group else []))


def parse_source(timed: list[Timed], config: DataConfig, findings: Findings) -> ParsedSource:
    """Choose the rows and columns that make up the series, and read them as numbers."""
    config = _covariates_to_weather(config, timed[0].table)
    timed = one_utility(chosen_rows(timed, config, findings), config, findings)
    config = _flow_named_as_target(timed[0], _series_named_as_target(timed, config))
    covariates = covariate_columns(timed[0].table, config, findings)
    timed, registers = registers_in_rows(timed, config, findings)
    if (channels := stated_channels(timed)) and not (channels.totals or config.readings):
        config = config.model_copy(update={"readings": "interval"})
    taken = [*covariates.values(), *(registers.columns if registers else [])]
    timed, series_column = _series(timed, config, taken, findings)
    taken += [series_column] if series_column else []
    unit_of = _units_by_series(timed, series_column, findings)

    registers = registers or registers_in_columns(timed[0], config, taken, findings)
    in_columns = registers.read(config.flow) if registers and not registers.columns else []
    wanted = config.model_copy(update={"target": in_columns}) if in_columns else config
    columns = _columns(timed, wanted, taken, findings)
    targets = [name for key, name in columns[0].items() if key.startswith(TARGET)]
    if clash := [name for name in targets if name in taken]:
        raise InputError(
            f"{clash[0]!r} is the load, so it cannot also be known ahead or name the series. "
            "Check --target, --known and the weather's columns."
        )
    if not wanted.target:
        findings.guess("target", targets)
    findings.conclude("load", some(targets) + (f" by {series_column!r}" if series_column else ""))
    if covariates:
        findings.conclude("covariates", some(list(covariates.values())))
    labels: dict[str, str] = {}
    for own in columns:
        labels |= own | labels  # The first table that has a value names it.
    loads = [
        LoadSum(key.removeprefix(TARGET), label, [Term(label, key)], [])
        for key, label in labels.items()
        if key.startswith(TARGET)
    ]
    if registers:
        loads = flows_of(registers, loads, config.flow or "import", findings)
    zone = config.timezone or _assume_zone(timed[0], config.file_timezone, findings)
    findings.guess("timezone", zone)
    findings.conclude("time zone", zone)
    return ParsedSource(
        records=read_records(timed, columns, series_column, config, findings),
        config=config,
        zone=zone,
        series_column=series_column,
        loads=loads,
        alone=len(loads) == 1,
        labels=labels,
        units=timed[0].table.units,
        unit_of=unit_of,
        timing=timed[0].layout.date[0],
        unused_weather=roles.weather_columns(timed[0], list(columns[0].values())),
    )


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


def _series(
    timed: list[Timed], config: DataConfig, taken: list[str], findings: Findings
) -> tuple[list[Timed], str | None]:
    """The column that names the series, if any, and the rows of those to read."""
    column, first = config.series_column, timed[0].table
    if column:
        column = find_columns([column], first, "data.series_column")[0]
    elif config.series:
        column = roles.column_holding(timed, config.series)
    if column is None and (channels := stated_channels(timed)):
        column = channels.meter
    elif column is None:
        named = [c for name in config.target for c in matches(name, first.columns)]
        taken = [*taken, *(named if len(named) == len(config.target) else []), VALUE]
        column = roles.guess_series_column(timed, taken, None)
        column = column or roles.guess_sensor_column(timed, taken)
        timed = timed if config.series else electricity_only(timed, column, config, findings)
    if column:
        findings.guess("series_column", column)
        if config.series:
            timed = keep_values(timed, column, config.series, "data.series")
    elif config.series:
        raise InputError(
            f"data.series: no column of {first.name} holds {some(config.series)}. "
            "To choose among columns, use --target."
        )
    return timed, column


def _flow_named_as_target(timed: Timed, config: DataConfig) -> DataConfig:
    """`--target export` names the series that several registers add up to."""
    if len(config.target) != 1 or fold(config.target[0]) not in ("import", "export", "net"):
        return config
    if len(matches(config.target[0], roles.other_columns(timed))) == 1:
        return config
    return config.model_copy(update={"target": [], "flow": fold(config.target[0])})


def _series_named_as_target(timed: list[Timed], config: DataConfig) -> DataConfig:
    """In a long table, `--target NORTH` may name a series and not a column."""
    names = roles.other_columns(timed[0])
    if not config.target or config.series or any(matches(t, names) for t in config.target):
        return config
    if (column := roles.column_holding(timed, config.target)) is None:
        return config
    return config.model_copy(
        update={"target": [], "series": config.target, "series_column": column}
    )


def _units_by_series(timed: list[Timed], column: str | None, findings: Findings) -> dict[str, str]:
    """Return what a column of units says of each series. One in several units is refused."""
    said: dict[str, str] = {}
    for unit in filter(words.UNIT_COLUMN.make_up, timed[0].table.columns[::-1]):
        names = list(dict.fromkeys(filter(None, [column, unit])))
        having = [each.table.cells for each in timed if set(names) <= set(each.table.columns)]
        rows = pd.concat([cells[names].drop_duplicates() for cells in having]).astype("str")
        series = rows[column].str.strip() if column else ""
        pairs = pd.DataFrame({"series": series, "unit": rows[unit].str.strip().str.lower()})
        pairs = pairs.dropna().drop_duplicates()
        electric = pairs[pairs["unit"].str.fullmatch("[kmg]?(wh?|varh?)")]
        if electric["series"].duplicated().any():
            raise InputError(
                f"{timed[0].table.name}: one series comes in several units "
                f"({some(list(electric['unit'].unique()))}). Convert them, or keep one, as with "
                f"{findings.flag(f'where.{unit}', electric['unit'].iloc[0])}."
            )
        said |= pairs.groupby("series")["unit"].agg(" ".join).to_dict()
    return said


def _columns(
    timed: list[Timed], config: DataConfig, taken: list[str], findings: Findings
) -> list[dict[str, str]]:
    """Values are keyed by their name in the first table that has them, whatever its case."""
    guessed = [] if config.target else [roles.guess_target(timed[0], taken, findings)]
    spellings: dict[str, str] = {}
    result: list[dict[str, str]] = []
    for each in timed:
        table = each.table
        if guessed and not matches(guessed[0], table.columns, partly=False):
            raise InputError(
                f"{table.name} has no column {guessed[0]!r}, the load in {timed[0].table.name}. "
                "If it is named differently there, give --target the part that the names share."
            )
        covariates = covariate_columns(table, config, findings)
        targets = find_columns(config.target or guessed, table, "--target")
        if any("*" in name for name in config.target):
            measured = roles.measured_columns(each, [*taken, *covariates.values()])
            targets = [name for name in targets if name in measured or name in config.target]
        if timing := [name for name in targets if name in each.layout.columns]:
            raise InputError(f"{table.name}: {timing[0]!r} tells the time. Give --target the load.")
        if not targets:
            raise InputError(f"{table.name}: no column of numbers fits {some(config.target)}.")
        own = {TARGET + lasting_name(name, config.target): name for name in targets} | covariates
        patterns = any("*" in name for name in (*config.target, *config.covariates))
        if result and not patterns:
            result.append(dict(zip(result[0], own.values(), strict=False)))
        else:
            result.append({spellings.setdefault(fold(k), k): name for k, name in own.items()})
    return result


def _assume_zone(timed: Timed, file_clock: str | None, findings: Findings) -> str:
    """A zone that keeps the days as the file writes them."""
    zone = _from_offsets(timed) or file_clock or timed.convention.clock or "UTC"
    if zone.startswith(("UTC+", "UTC-")):
        hours = offsets_at(np.zeros(1), zone)[0] / HOUR
        zone = f"Etc/GMT{-hours:+.0f}" if hours.is_integer() else "UTC"
    if (timed.times["wall"] % DAY != 0).any():
        findings.warn(
            f"No time zone was given, so days and hours follow {zone}. Say where the load is, "
            "for example --timezone Europe/Helsinki."
        )
    return zone


def _from_offsets(timed: Timed) -> str | None:
    for name in timed.layout.date:
        if zone := getattr(getattr(timed.table.cells[name].dtype, "tz", None), "key", None):
            return str(zone)
    times = timed.times.iloc[sample_places(len(timed.times))].dropna(subset="offset")
    if times.empty:
        return None
    offsets = times["offset"].to_numpy(dtype=float)
    if np.ptp(offsets) == 0 and offsets[0] % HOUR == 0:
        return f"Etc/GMT{-offsets[0] / HOUR:+.0f}" if offsets[0] else "UTC"
    moments = np.clip(times["wall"].to_numpy() - offsets, 0, 4e9)
    return next((z for z in _STAND_INS if (offsets_at(moments, z) == offsets).all()), "UTC")
