"""Leaving out the rows of gas, water and prices, where one table holds them with the load."""

import shlex
from pathlib import Path

from lagwise.config.data import DataConfig
from lagwise.errors import InputError, counted, some
from lagwise.ingest import words
from lagwise.ingest.columns import roles
from lagwise.ingest.findings import Findings
from lagwise.ingest.records import keep_values
from lagwise.ingest.tables.numbers import is_numeric
from lagwise.ingest.tables.table import Table, distinct, matches
from lagwise.ingest.time.timed import Timed
from lagwise.ingest.words import is_money, is_other_utility, names_electricity

_DESCRIBING = words.Words("type commodity fuel service utility medium entity channel energietype")


def one_utility(timed: list[Timed], config: DataConfig, findings: Findings) -> list[Timed]:
    """Without the files that say gas or water, beside others of the same series that do not."""
    said = [_other_utility(each.table, config) for each in timed]
    if all(said):
        findings.conclude("utility", said[0])
    if all(said) or not any(said):
        return timed
    # A file with series of its own spoils no other, and a site may be called Water.
    column = config.series_column or roles.guess_series_column(timed, [], None)
    sites = [_sites(each.table, column) for each in timed]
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


def _sites(table: Table, column: str | None) -> set[str]:
    found = matches(column, table.columns)[:1] if column else []
    names = (name for one in found for name in distinct(table.cells[one])[1] if name)
    return {*map(words.spelling_of, names)} or {""}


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


def electricity_only(
    timed: list[Timed], series_column: str | None, config: DataConfig, findings: Findings
) -> list[Timed]:
    """A site may be called Water, so rows are left out only beside some that name electricity."""
    table = timed[0].table
    for column in roles.other_columns(timed[0]):
        describes = _describes(column)
        everywhere = all(column in each.table.columns for each in timed)
        if not (describes or column == series_column) or not everywhere or column in config.where:
            continue
        if is_numeric(table.sample(column)):
            continue
        held = sorted({text for each in timed for text in distinct(each.table.cells[column])[1]})
        others = [text for text in held if _is_other(text)]
        kept = [text for text in held if text and text not in others]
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
            return keep_values(timed, column, kept, "data.where")
    return timed


def _only_unit_differs(timed: Timed, column: str) -> bool:
    if not words.UNIT_COLUMN.make_up(column):
        return False
    table = timed.table
    texts = [name for name in roles.other_columns(timed) if not is_numeric(table.sample(name))]
    texts += filter(words.IDENTIFIER.occur_in, table.columns)
    rows = table.cells[list(dict.fromkeys([column, *texts]))].iloc[:10_000].drop_duplicates()
    return len(rows.columns) == 1 or bool(rows.drop(columns=column).duplicated().any())


def _is_other(text: str) -> bool:
    return is_other_utility(text) or is_money(text) or words.TEMPERATURE.occur_in(text)
