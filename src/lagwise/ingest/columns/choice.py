"""Which rows and columns of the load's tables make up which series."""

from dataclasses import dataclass

import pandas as pd

from lagwise.config.data import DataConfig
from lagwise.errors import InputError
from lagwise.ingest import words
from lagwise.ingest.columns import roles
from lagwise.ingest.columns.covariates import covariate_columns
from lagwise.ingest.findings import Findings, some
from lagwise.ingest.tables.table import find_columns, lasting_name, matches
from lagwise.ingest.time.records import keep_values
from lagwise.ingest.time.timed import VALUE, Timed
from lagwise.ingest.words import fold

TARGET = "target:"


@dataclass(frozen=True, eq=False)
class Choice:
    timed: list[Timed]
    columns: list[dict[str, str]]
    """For each table, its column for each `target:<name>` and covariate."""
    series_column: str | None
    config: DataConfig
    """The config, with a `target` that named series moved to `series`."""


def choose(timed: list[Timed], config: DataConfig, findings: Findings) -> Choice:
    config = _series_named_as_target(timed, config)
    series_column = config.series_column
    if series_column:
        series_column = find_columns([series_column], timed[0].table, "data.series_column")[0]
    elif config.series:
        series_column = roles.column_holding(timed, config.series)
    covariates = covariate_columns(timed[0].table, config, findings)
    taken = list(covariates.values())
    if series_column is None:
        named = [c for name in config.target for c in matches(name, timed[0].table.columns)]
        exact = named if len(named) == len(config.target) else []
        series_column = roles.guess_series_column(timed, [*taken, *exact, VALUE], None)
    if series_column:
        findings.guess("series_column", series_column)
        taken.append(series_column)
        if config.series:
            timed = keep_values(timed, series_column, config.series, "data.series")
    elif config.series:
        raise InputError(
            f"data.series: no column of {timed[0].table.name} holds {some(config.series)}. "
            "To choose among columns, use --target."
        )

    _refuse_mixed_units(timed, series_column, findings)
    columns = _columns(timed, config, taken, findings)
    targets = [name for key, name in columns[0].items() if key.startswith(TARGET)]
    if clash := [name for name in targets if name in taken]:
        raise InputError(
            f"{clash[0]!r} is the load, so it cannot also be known ahead or name the series. "
            "Check --target, --known and --temperature."
        )
    if not config.target:
        findings.guess("target", targets)
    findings.conclude("load", some(targets) + (f" by {series_column!r}" if series_column else ""))
    if covariates:
        findings.conclude("covariates", some(list(covariates.values())))
    return Choice(timed, columns, series_column, config)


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
                f"({some(list(pairs[unit].unique()))}). Convert them, or keep one with "
                f"{findings.flag(f'where.{unit}', 'UNIT')}."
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
        patterns = any("*" in name for name in (*config.target, *config.temperature, *config.known))
        if result and not patterns:
            result.append(dict(zip(result[0], own.values(), strict=False)))
        else:
            result.append({spellings.setdefault(fold(k), k): name for k, name in own.items()})
    return result
