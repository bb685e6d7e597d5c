"""Which rows and columns of the load's tables make up which series, without gas and water."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from lagwise.config.data import COVARIATE_KEYS, DataConfig, SourceConfig
from lagwise.errors import InputError, counted, some
from lagwise.ingest import words
from lagwise.ingest.columns import roles
from lagwise.ingest.columns.registers import (
    LoadSum,
    Term,
    flows_of,
    registers_in_columns,
    registers_in_rows,
    stated_registers,
)
from lagwise.ingest.findings import Findings
from lagwise.ingest.records import TARGET, Records, read_records
from lagwise.ingest.tables.numbers import is_numeric
from lagwise.ingest.tables.table import Table, distinct, find_columns, matches, sample_places
from lagwise.ingest.time.timed import VALUE, Timed
from lagwise.ingest.words import fold, is_money, is_other_utility, names_electricity
from lagwise.ingest.zones import COMMON_ZONES, DAY, HOUR, fixed_clock, offsets_at

_DESCRIBING = words.Words("type commodity fuel service utility medium entity channel energietype")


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
    unit_of: dict[str, str]
    """What a column of units says of each group."""
    unused_weather: dict[str, list[str]]
    partitions: Sequence[tuple[list[Path], slice]] = ()
    """If the rows are on disk instead: the files of a few series each, and their `loads`."""

    def said_of(self, load: LoadSum, group: str) -> str:
        """All that the file says of a series' values: names and units."""
        said = [*(part.said for part in load.parts), self.unit_of.get(group, "")]
        # An id such as sensor.energy_today describes its values, as a place name does not.
        return " ".join(said + ([group] if "." in group else []))


def parse_source(timed: list[Timed], config: DataConfig, findings: Findings) -> ParsedSource:
    """Choose the rows and columns that make up the series, and read them as numbers."""
    if config.per and config.per not in config.known:
        config = config.model_copy(update={"known": [*config.known, config.per]})
    config = _covariates_to_weather(config, timed[0].table)
    timed = _without_gas_files(roles.chosen_rows(timed, config, findings), config, findings)
    config = _target_as_meant(timed, config)
    covariates = roles.covariate_columns(timed[0].table, config, findings)
    timed, registers = registers_in_rows(timed, config, findings)
    if (channels := stated_registers(timed)) and not (channels.totals or config.readings):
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
    with_unit, timing = timed[0].table.with_unit, timed[0].layout.date[0]
    logged = f" {timing}" * words.CHANGED.occur_in(timing)
    loads = [
        LoadSum(key.removeprefix(TARGET), label, [Term(with_unit(label) + logged, key)], [])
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
        unit_of=unit_of,
        unused_weather=roles.weather_columns(timed[0], list(columns[0].values())),
    )


def _covariates_to_weather(config: DataConfig, table: Table) -> DataConfig:
    """Move the covariates that the load's table lacks to the weather source's settings."""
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
    if column is None and (channels := stated_registers(timed)):
        column = channels.meter
    elif column is None:
        named = [c for name in config.target for c in matches(name, first.columns)]
        taken = [*taken, *(named if len(named) == len(config.target) else []), VALUE]
        column = roles.guess_series_column(timed, taken, None, brief=config.duplicates == "refuse")
        column = column or roles.guess_sensor_column(timed, taken)
        timed = timed if config.series else _without_gas_rows(timed, column, config, findings)
    return roles.chosen_series(timed, column, config, findings), column


def _target_as_meant(timed: list[Timed], config: DataConfig) -> DataConfig:
    """Take a `--target` that names no column for the series of a long table, or for a flow."""
    target, found = config.target, [c for t in config.target for c in matches(t, timed[0].free)]
    if target and not (found or config.series) and (column := roles.column_holding(timed, target)):
        return config.model_copy(update={"target": [], "series": target, "series_column": column})
    if len(target) == 1 and len(found) != 1 and fold(target[0]) in ("import", "export", "net"):
        return config.model_copy(update={"target": [], "flow": fold(target[0])})
    return config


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
    """For each table, its column for each value. Keys are spelt as in the first that has them."""
    guessed = [] if config.target else [roles.guess_target(timed[0], taken, findings)]
    spellings: dict[str, str] = {}
    result: list[dict[str, str]] = []
    for each in timed:
        table = each.table
        if guessed and not matches(guessed[0], table.columns, partly=False):
            raise InputError(
                f"{table.name} has no column {guessed[0]!r}, the load in {timed[0].table.name}. "
                "If it is named differently there, give the part that the names share as --target."
            )
        covariates = roles.covariate_columns(table, config, findings)
        targets = find_columns(config.target or guessed, table, "--target")
        if any("*" in name for name in config.target):
            measured = roles.measured_columns(each, [*taken, *covariates.values()])
            targets = [name for name in targets if name in measured or name in config.target]
        if timing := [name for name in targets if name in each.layout.columns]:
            raise InputError(f"{table.name}: {timing[0]!r} tells the time. Check --target.")
        if not targets:
            raise InputError(f"{table.name}: no column of numbers fits {some(config.target)}.")
        own = {TARGET + roles.lasting_name(n, config.target): n for n in targets} | covariates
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
        return fixed_clock(offsets[0])
    moments = np.clip(times["wall"].to_numpy() - offsets, 0, 4e9)
    return next((z for z in COMMON_ZONES if (offsets_at(moments, z) == offsets).all()), "UTC")


def _without_gas_files(timed: list[Timed], config: DataConfig, findings: Findings) -> list[Timed]:
    """Leave out the files that say gas or water, beside others of the same series that do not."""
    said = [_other_utility(each.table, config) for each in timed]
    if all(said):
        findings.conclude("utility", said[0])
    if all(said) or not any(said):
        return timed
    # A file with series of its own spoils no other, and a site may be called Water.
    column = config.series_column or roles.guess_series_column(timed, [], None)
    sites = [_sites(each, column) for each in timed]
    electric = {name for own, text in zip(sites, said, strict=True) if not text for name in own}
    left = [at for at, text in enumerate(said) if text and sites[at] & electric]
    if left:
        name, text = timed[left[0]].table.name, said[left[0]]
        why = "by its name" if name.endswith(text) else f"as it says {text!r}"
        findings.warn(
            f"Left out {counted(len(left), 'file')} of gas or water, such as {name}, {why}. If "
            "that is electricity, take the word out."
        )
    return [each for at, each in enumerate(timed) if at not in left]


def _sites(timed: Timed, column: str | None) -> set[str]:
    found = matches(column, timed.table.columns)[:1] if column else []
    return {words.spelling_of(name) for one in found for name in roles.held([timed], one)} or {""}


def _other_utility(table: Table, config: DataConfig) -> str:
    """What says that all of a table is not electricity: its name, its load's, or a column."""
    names = [Path(table.name).name]
    for target in config.target if len(config.target) == 1 else ():
        columns = matches(target, table.columns)
        names += [table.with_unit(name) for name in columns if len(columns) == 1]
    for column in filter(_describes, table.columns):
        texts = [text for text in distinct(table.cells[column])[1] if text]
        names += texts[:1] if all(map(is_other_utility, texts)) else []
    return next(filter(is_other_utility, names), "").strip()


def _describes(column: str) -> bool:
    return words.UNIT_COLUMN.make_up(column) or _DESCRIBING.occur_in(column)


def _without_gas_rows(
    timed: list[Timed], series_column: str | None, config: DataConfig, findings: Findings
) -> list[Timed]:
    """Leave out rows of gas, water or prices, but only beside some that name electricity."""
    table = timed[0].table
    for column in roles.shared_columns(timed, config.where):
        if not (_describes(column) or column == series_column) or is_numeric(table.sample(column)):
            continue
        held = roles.held(timed, column)
        others = [text for text in held if _is_other(text)]
        kept = [text for text in held if text not in others]
        if others and not kept and not config.target:
            numeric = roles.measured_columns(timed[0], []) or ["COLUMN"]
            raise InputError(
                f"{table.name} seems to hold no electricity: {column!r} says {some(others)}. To "
                "forecast that all the same, use "
                f"{findings.flag('target', shlex.quote(numeric[0]))}."
            )
        if others and kept and _only_unit_differs(timed[0], column):
            raise InputError(
                f"{table.name}: one meter has rows in {some(others + kept)}, as a gas meter would. "
                f"To read it all the same, use {findings.flag(f'where.{column}', kept[:1])}."
            )
        if others and any(map(names_electricity, kept)):
            findings.note(
                f"Left out the rows of {some(others)}, which are not electric load. To read such "
                f"rows, use {findings.flag(f'where.{column}', others[:1])}."
            )
            findings.guess("where", {**config.where, column: kept})
            return roles.keep_values(timed, column, kept, "data.where")
    return timed


def _only_unit_differs(timed: Timed, column: str) -> bool:
    if not words.UNIT_COLUMN.make_up(column):
        return False
    table = timed.table
    texts = [name for name in timed.free if not is_numeric(table.sample(name))]
    texts += filter(words.IDENTIFIER.occur_in, table.columns)
    rows = table.cells[list(dict.fromkeys([column, *texts]))].iloc[:10_000].drop_duplicates()
    return len(rows.columns) == 1 or bool(rows.drop(columns=column).duplicated().any())


def _is_other(text: str) -> bool:
    return is_other_utility(text) or is_money(text) or words.TEMPERATURE.occur_in(text)
