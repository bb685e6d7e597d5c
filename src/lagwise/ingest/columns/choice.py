"""Which rows and columns of the load's tables make up which series."""

from dataclasses import dataclass

import pandas as pd

from lagwise.config.data import DataConfig
from lagwise.errors import InputError, some
from lagwise.ingest import words
from lagwise.ingest.columns import roles
from lagwise.ingest.columns.covariates import covariate_columns
from lagwise.ingest.columns.flows import Load, flows_of
from lagwise.ingest.columns.register_columns import registers_in_columns
from lagwise.ingest.columns.register_rows import registers_in_rows, stated_channels
from lagwise.ingest.columns.utilities import electricity_only, one_utility
from lagwise.ingest.findings import Findings
from lagwise.ingest.tables.table import find_columns, lasting_name, matches
from lagwise.ingest.time.records import TARGET, keep_values
from lagwise.ingest.time.timed import VALUE, Timed
from lagwise.ingest.words import fold


@dataclass(frozen=True, eq=False)
class Choice:
    timed: list[Timed]
    columns: list[dict[str, str]]
    """For each table, its column for each `target:<name>` and covariate."""
    series_column: str | None
    loads: list[Load]
    """What to make of each group of rows."""
    config: DataConfig
    """The config, with a `target` that named series moved to `series`."""


def choose(timed: list[Timed], config: DataConfig, findings: Findings) -> Choice:
    timed = one_utility(timed, config, findings)
    config = _flow_named_as_target(timed[0], _series_named_as_target(timed, config))
    covariates = covariate_columns(timed[0].table, config, findings)
    taken = list(covariates.values())
    timed, registers = registers_in_rows(timed, config, findings)
    if (channels := stated_channels(timed)) and not (channels.totals or config.readings):
        config = config.model_copy(update={"readings": "interval"})
    taken += registers.columns if registers else []
    timed, series_column = _series(timed, config, taken, findings)
    taken += [series_column] if series_column else []
    _refuse_mixed_units(timed, series_column, findings)

    registers = registers or registers_in_columns(timed[0], config, taken, findings)
    in_columns = registers.read(config.flow) if registers and not registers.columns else []
    wanted = config.model_copy(update={"target": in_columns}) if in_columns else config
    columns = _columns(timed, wanted, taken, findings)
    targets = {key: name for key, name in columns[0].items() if key.startswith(TARGET)}
    if clash := [name for name in targets.values() if name in taken]:
        raise InputError(
            f"{clash[0]!r} is the load, so it cannot also be known ahead or name the series. "
            "Check --target, --known and the weather's columns."
        )
    if not wanted.target:
        findings.guess("target", list(targets.values()))
    by = f" by {series_column!r}" if series_column else ""
    findings.conclude("load", some(list(targets.values())) + by)
    if covariates:
        findings.conclude("covariates", some(list(covariates.values())))
    labels = {k: name for own in columns[::-1] for k, name in own.items() if k.startswith(TARGET)}
    keys = dict.fromkeys(key for own in columns for key in own if key in labels)
    loads = [Load.plain(key.removeprefix(TARGET), labels[key], key) for key in keys]
    if registers:
        loads = flows_of(registers, loads, config.flow or "import", findings)
    return Choice(timed, columns, series_column, loads, config)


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


def _refuse_mixed_units(timed: list[Timed], series_column: str | None, findings: Findings) -> None:
    for unit in filter(words.UNIT_COLUMN.make_up, timed[0].table.columns):
        names = list(dict.fromkeys(filter(None, [series_column, unit])))
        having = [each.table.cells for each in timed if set(names) <= set(each.table.columns)]
        pairs = pd.concat([cells[names].drop_duplicates() for cells in having]).astype("str")
        pairs[unit] = pairs[unit].str.strip().str.lower()
        pairs = pairs[pairs[unit].str.fullmatch("[kmg]?(wh?|varh?)")].drop_duplicates()
        if pairs[series_column].duplicated().any() if series_column else len(pairs) > 1:
            raise InputError(
                f"{timed[0].table.name}: one series comes in several units "
                f"({some(list(pairs[unit].unique()))}). Convert them, or keep one, as with "
                f"{findings.flag(f'where.{unit}', pairs[unit].iloc[0])}."
            )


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
