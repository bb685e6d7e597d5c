"""Which rows and columns of the load's tables make up which series, without gas and water."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from lagwise.config.data import COVARIATE_KEYS, DataConfig, SourceConfig
from lagwise.errors import InputError, counted, some
from lagwise.ingest import words
from lagwise.ingest.columns import registers, roles
from lagwise.ingest.columns.registers import LoadSum, Term
from lagwise.ingest.findings import LoadReader, Reader
from lagwise.ingest.records import TARGET, Records, read_records
from lagwise.ingest.tables.numbers import is_numeric
from lagwise.ingest.tables.table import Table, find_columns, matches, sample_places
from lagwise.ingest.time.timed import VALUE, Timed
from lagwise.ingest.words import fold, is_money, is_other_utility, names_electricity
from lagwise.ingest.zones import COMMON_ZONES, DAY, HOUR, fixed_clock, offsets_at

_DESCRIBING = words.Words("type commodity fuel service utility medium entity channel energietype")


@dataclass(frozen=True, eq=False)
class ParsedSource:
    """The load's sources as numbers, and all that is needed to make series of them."""

    records: Records
    reader: LoadReader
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


def parse_source(tables: list[Timed], reader: LoadReader) -> ParsedSource:
    """Choose the rows and columns that make up the series, and read them as numbers."""
    if (per := reader.config.per) and per not in reader.config.known:
        reader = reader.given(known=[*reader.config.known, per])
    reader = _covariates_to_weather(tables[0], reader)
    tables = _without_gas_files(roles.chosen_rows(tables, reader), reader)
    reader = _target_as_meant(tables, reader)
    covariates = [*roles.covariate_columns(tables[0], reader).values()]
    tables, meter = registers.in_rows(tables, reader)
    if (stated := registers.as_stated(tables)) and not (stated.totals or reader.config.readings):
        reader = reader.given(readings="interval")
    taken = covariates + (meter.columns if meter else [])
    tables, column = _series(tables, taken, reader)
    first, taken = tables[0], taken + ([column] if column else [])
    unit_of = _units_by_series(tables, column, reader)

    meter = meter or registers.in_columns(first, taken, reader)
    in_columns = meter.read(reader.config.flow) if meter and not meter.columns else []
    tables = _labelled(tables, in_columns or reader.config.target, taken, reader)
    targets = [name for key, name in tables[0].labels.items() if key.startswith(TARGET)]
    if clash := [name for name in targets if name in taken]:
        raise InputError(
            f"{clash[0]!r} is the load, so it cannot also be known ahead or name the series. "
            "Check --target, --known and the weather's columns."
        )
    reader.conclude("load", some(targets) + (f" by {column!r}" if column else ""))
    if covariates:
        reader.conclude("covariates", some(covariates))
    labels: dict[str, str] = {}
    for table in tables:
        labels |= table.labels | labels  # The first table that has a value names it.
    logged = f" {first.layout.date[0]}" * words.CHANGED.occur_in(first.layout.date[0])
    loads = [
        LoadSum(key.removeprefix(TARGET), label, [Term(first.with_unit(label) + logged, key)])
        for key, label in labels.items()
        if key.startswith(TARGET)
    ]
    loads = registers.flows_of(meter, loads, reader) if meter else loads
    reader = replace(reader, zone=reader.zone or _assume_zone(first, reader))
    reader.guess("timezone", reader.zone)
    reader.conclude("time zone", reader.zone)
    records = read_records(tables, column, reader)
    unused = roles.weather_columns(first, [*tables[0].labels.values()])
    return ParsedSource(records, reader, column, loads, len(loads) == 1, labels, unit_of, unused)


def _covariates_to_weather(table: Table, reader: LoadReader) -> LoadReader:
    """Move the covariates that the load's table lacks to the weather source's settings."""
    if not (config := reader.config).weather_tables:
        return reader
    section, weather = next(iter(config.weather_tables.items()))
    here, there = dict[str, object](), dict[str, object]()
    for key in COVARIATE_KEYS:
        moved = [name for name in getattr(config, key) if not matches(name, table.columns)]
        here[key] = [name for name in getattr(config, key) if name not in moved]
        there[key] = list(dict.fromkeys(getattr(weather, key) + moved))
        for setting in SourceConfig.model_fields if moved and not here[key] else ():
            if setting.startswith(f"{key}_") and getattr(weather, setting) is None:
                here[setting], there[setting] = None, getattr(config, setting)
    return reader.given(**here, **{section: weather.model_copy(update=there)})


def _series(
    tables: list[Timed], taken: list[str], reader: LoadReader
) -> tuple[list[Timed], str | None]:
    """The column that names the series, if any, and the rows of those to read."""
    config, column = reader.config, None
    if config.series_column:
        column = find_columns([config.series_column], tables[0], "data.series_column")[0]
    elif config.series:
        column = roles.column_holding(tables, config.series)
    if column is None and (stated := registers.as_stated(tables)):
        column = stated.meter
    elif column is None:
        named = [c for name in config.target for c in matches(name, tables[0].columns)]
        taken = [*taken, *(named if len(named) == len(config.target) else []), VALUE]
        column = roles.guess_series_column(tables, taken, brief=config.duplicates == "refuse")
        column = column or roles.guess_sensor_column(tables, taken)
        tables = tables if config.series else _without_gas_rows(tables, column, reader)
    return roles.chosen_series(tables, column, reader), column


def _target_as_meant(tables: list[Timed], reader: LoadReader) -> LoadReader:
    """Take a `--target` that names no column for the series of a long table, or for a flow."""
    target, series = reader.config.target, reader.config.series
    found = [column for name in target for column in matches(name, tables[0].free)]
    if target and not (found or series) and (column := roles.column_holding(tables, target)):
        return reader.given(target=[], series=target, series_column=column)
    if len(target) == 1 and len(found) != 1 and fold(target[0]) in ("import", "export", "net"):
        return reader.given(target=[], flow=fold(target[0]))
    return reader


def _units_by_series(tables: list[Timed], column: str | None, reader: Reader) -> dict[str, str]:
    """Return what a column of units says of each series. One in several units is refused."""
    said: dict[str, str] = {}
    for unit in filter(words.UNIT_COLUMN.make_up, tables[0].columns[::-1]):
        names = list(dict.fromkeys(filter(None, [column, unit])))
        having = [each.cells for each in tables if set(names) <= set(each.columns)]
        rows = pd.concat([cells[names].drop_duplicates() for cells in having]).astype("str")
        series = rows[column].str.strip() if column else ""
        pairs = pd.DataFrame({"series": series, "unit": rows[unit].str.strip().str.lower()})
        pairs = pairs.dropna().drop_duplicates()
        electric = pairs[pairs["unit"].str.fullmatch("[kmg]?(wh?|varh?)")]
        if electric["series"].duplicated().any():
            raise InputError(
                f"{tables[0].name}: one series comes in several units "
                f"({some(list(electric['unit'].unique()))}). Convert them, or keep one, as with "
                f"{reader.flag(f'where.{unit}', electric['unit'].iloc[0])}."
            )
        said |= pairs.groupby("series")["unit"].agg(" ".join).to_dict()
    return said


def _labelled(
    tables: list[Timed], wanted: list[str], taken: list[str], reader: Reader
) -> list[Timed]:
    """Give each table its column for each value. Keys are spelt as in the first that has them."""
    if guessed := [] if wanted else [roles.guess_target(tables[0], taken, reader)]:
        reader.guess("target", guessed)
    spellings, result = dict[str, str](), list[Timed]()
    for table in tables:
        if guessed and not matches(guessed[0], table.columns, partly=False):
            raise InputError(
                f"{table.name} has no column {guessed[0]!r}, the load in {tables[0].name}. "
                "If it is named differently there, give the part that the names share as --target."
            )
        covariates = roles.covariate_columns(table, reader)
        targets = find_columns(wanted or guessed, table, "--target")
        if any("*" in name for name in wanted):
            measured = roles.measured_columns(table, [*taken, *covariates.values()])
            targets = [name for name in targets if name in measured or name in wanted]
        if timing := [name for name in targets if name in table.layout.columns]:
            raise InputError(f"{table.name}: {timing[0]!r} tells the time. Check --target.")
        if not targets:
            raise InputError(f"{table.name}: no column of numbers fits {some(wanted)}.")
        own = {TARGET + roles.lasting_name(name, wanted): name for name in targets} | covariates
        if result and not any("*" in name for name in (*wanted, *reader.config.covariates)):
            own = dict(zip(result[0].labels, own.values(), strict=False))
        keyed = {spellings.setdefault(fold(key), key): name for key, name in own.items()}
        result.append(replace(table, labels=keyed))
    return result


def _assume_zone(table: Timed, reader: Reader) -> str:
    """A zone that keeps the days as the file writes them."""
    zone = _from_offsets(table) or reader.config.file_timezone or table.convention.clock or "UTC"
    if zone.startswith(("UTC+", "UTC-")):
        hours = offsets_at(np.zeros(1), zone)[0] / HOUR
        zone = f"Etc/GMT{-hours:+.0f}" if hours.is_integer() else "UTC"
    if (table.times["wall"] % DAY != 0).any():
        reader.warn(
            f"No time zone was given, so days and hours follow {zone}. Say where the load is, "
            "for example --timezone Europe/Helsinki."
        )
    return zone


def _from_offsets(table: Timed) -> str | None:
    for name in table.layout.date:
        if zone := getattr(getattr(table.cells[name].dtype, "tz", None), "key", None):
            return str(zone)
    times = table.times.iloc[sample_places(len(table.times))].dropna(subset="offset")
    if times.empty:
        return None
    offsets = times["offset"].to_numpy(dtype=float)
    if np.ptp(offsets) == 0 and offsets[0] % HOUR == 0:
        return fixed_clock(offsets[0])
    moments = np.clip(times["wall"].to_numpy() - offsets, 0, 4e9)
    return next((z for z in COMMON_ZONES if (offsets_at(moments, z) == offsets).all()), "UTC")


def _without_gas_files(tables: list[Timed], reader: LoadReader) -> list[Timed]:
    """Leave out the files that say gas or water, beside others of the same series that do not."""
    said = [_other_utility(each, reader.config) for each in tables]
    if all(said):
        reader.conclude("utility", said[0])
    if all(said) or not any(said):
        return tables
    # A file with series of its own spoils no other, and a site may be called Water.
    column = reader.config.series_column or roles.guess_series_column(tables, [])
    sites = [_sites(each, column) for each in tables]
    electric = {name for own, text in zip(sites, said, strict=True) if not text for name in own}
    left = [at for at, text in enumerate(said) if text and sites[at] & electric]
    if left:
        name, text = tables[left[0]].name, said[left[0]]
        why = "by its name" if name.endswith(text) else f"as it says {text!r}"
        reader.warn(
            f"Left out {counted(len(left), 'file')} of gas or water, such as {name}, {why}. If "
            "that is electricity, take the word out."
        )
    return [each for at, each in enumerate(tables) if at not in left]


def _sites(table: Timed, column: str | None) -> set[str]:
    found = matches(column, table.columns)[:1] if column else []
    return {words.spelling_of(name) for one in found for name in roles.held([table], one)} or {""}


def _other_utility(table: Timed, config: DataConfig) -> str:
    """What says that all of a table is not electricity: its name, its load's, or a column."""
    names = [Path(table.name).name]
    for target in config.target if len(config.target) == 1 else ():
        columns = matches(target, table.columns)
        names += [table.with_unit(name) for name in columns if len(columns) == 1]
    for column in filter(_describes, table.columns):
        texts = roles.held([table], column)
        names += texts[:1] if all(map(is_other_utility, texts)) else []
    return next(filter(is_other_utility, names), "").strip()


def _describes(column: str) -> bool:
    return words.UNIT_COLUMN.make_up(column) or _DESCRIBING.occur_in(column)


def _without_gas_rows(
    tables: list[Timed], series_column: str | None, reader: LoadReader
) -> list[Timed]:
    """Leave out rows of gas, water or prices, but only beside some that name electricity."""
    table = tables[0]
    for column in roles.shared_columns(tables, reader.config.where):
        if not (_describes(column) or column == series_column) or is_numeric(table.sample(column)):
            continue
        held = roles.held(tables, column)
        unlike = is_other_utility, is_money, words.TEMPERATURE.occur_in
        others = [text for text in held if any(says(text) for says in unlike)]
        kept = [text for text in held if text not in others]
        if others and not kept and not reader.config.target:
            numeric = roles.measured_columns(table) or ["COLUMN"]
            raise InputError(
                f"{table.name} seems to hold no electricity: {column!r} says {some(others)}. To "
                "forecast that all the same, use "
                f"{reader.flag('target', shlex.quote(numeric[0]))}."
            )
        if others and kept and _only_unit_differs(tables[0], column):
            raise InputError(
                f"{table.name}: one meter has rows in {some(others + kept)}, as a gas meter would. "
                f"To read it all the same, use {reader.flag(f'where.{column}', kept[:1])}."
            )
        if others and any(map(names_electricity, kept)):
            reader.note(
                f"Left out the rows of {some(others)}, which are not electric load. To read such "
                f"rows, use {reader.flag(f'where.{column}', others[:1])}."
            )
            reader.guess("where", {**reader.config.where, column: kept})
            return roles.keep_values(tables, column, kept, "data.where")
    return tables


def _only_unit_differs(table: Timed, column: str) -> bool:
    if not words.UNIT_COLUMN.make_up(column):
        return False
    texts = [name for name in table.free if not is_numeric(table.sample(name))]
    texts += filter(words.IDENTIFIER.occur_in, table.columns)
    rows = table.cells[list(dict.fromkeys([column, *texts]))].iloc[:10_000].drop_duplicates()
    return len(rows.columns) == 1 or bool(rows.drop(columns=column).duplicated().any())
