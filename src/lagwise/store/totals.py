"""A project's totals: as the config or a table of parents gives them, and as last added up."""

import io
import warnings
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd

from lagwise.config.data import DataConfig, SourceConfig
from lagwise.config.project import Config
from lagwise.errors import InputError, suggest
from lagwise.formats import read_json, write_json
from lagwise.ingest.findings import Reader
from lagwise.ingest.sources.files import fetch
from lagwise.ingest.tables.delimited import to_utf8
from lagwise.ingest.tables.formats import WORKBOOKS, open_tables
from lagwise.ingest.tables.table import (
    NoTableError,
    Table,
    as_text,
    find_columns,
    frame_table,
    matches,
    tidy_name,
)
from lagwise.ingest.words import spelling_of
from lagwise.series.hierarchy import Hierarchy, Leaf
from lagwise.store.history import History
from lagwise.store.names import Names
from lagwise.store.workspace import Workspace


def known_series(project: str, read: Iterable[str], history: History | None = None) -> list[str]:
    """The series just `read`, and the measured ones that have a history."""
    former = former_totals(project)
    stored = (history or History.of(project)).names()
    return list(dict.fromkeys([*read, *(name for name in stored if name not in former)]))


def hierarchy_of(config: Config, known: Collection[str]) -> Hierarchy:
    """Resolve `fleet.totals` among the series `known`. A member with `*` is a pattern."""
    totals = config.fleet.totals
    if isinstance(totals, str):
        totals = _read_parents(totals, config.fleet.parent_column, config.data)
    # A column with a total's name holds that total, and is no member of it.
    sums = {*map(spelling_of, totals)}
    measured = [name for name in known if spelling_of(name) not in sums]
    names, resolved = {*measured, *totals}, {}
    former = Names.of(config)
    spelt = {spelling_of(name): name for name in (*measured, *totals)}
    for total, members in totals.items():
        found: list[str] = []
        for member in map(former.present, members):
            member = member if member in names else spelt.get(spelling_of(member), member)
            own = [member] if member in names else matches(member, measured, partly=False)
            if not own:
                raise InputError(
                    f"fleet.totals: {total!r} has the member {member!r}, which is neither a series "
                    f"nor a total. {suggest(member, sorted(names - {total}))}"
                )
            found += own
        resolved[total] = list(dict.fromkeys(found))
    return Hierarchy.of(resolved)


def remember_hierarchy(project: str, hierarchy: Hierarchy, measured: Collection[str]) -> None:
    """Keep the totals as they were added up. A former one that is now `measured` is a series."""
    former = former_totals(project)
    if not hierarchy.members and former.isdisjoint(measured):
        return
    parts = {
        name: [part.first.isoformat(), part.last and part.last.isoformat(), part.size]
        for name, part in hierarchy.parts.items()
    }
    totals = sorted({*former, *hierarchy.members} - {*parts, *measured})
    write_json(_path(project), members=dict(hierarchy.members), parts=parts, totals=totals)


def former_totals(project: str) -> set[str]:
    """The names that have ever been a total's. Their history stays, but is no measured series'."""
    return read_json(_path(project), lambda stored: {*stored["totals"]}) or set()


def ended_series(config: Config) -> set[str]:
    """The series with a history that the project no longer forecasts under that name."""
    hierarchy, names = remembered_hierarchy(config), Names.read(_path(config.name).parent)
    former = former_totals(config.name) - hierarchy.members.keys()
    return hierarchy.ended(config.fleet.retired) | former | {*names.left, *names.renamed}


def remembered_hierarchy(config: Config) -> Hierarchy:
    """The totals as last added up; empty if the project has none, or none was added up yet."""
    return (config.fleet.totals and read_json(_path(config.name), _parse)) or Hierarchy()


def _parse(stored: dict[str, Any]) -> Hierarchy:
    parts = {
        name: Leaf(pd.Timestamp(first), last and pd.Timestamp(last), size)
        for name, (first, last, size) in stored["parts"].items()
    }
    return Hierarchy(stored["members"], parts)


def _path(project: str) -> Path:
    return Workspace.current().project(project) / "totals.json"


def _read_parents(source: str, columns: Sequence[str], data: DataConfig) -> dict[str, list[str]]:
    """Read totals and their members from a table that names each series' parent.

    The series is in `data.series_column`, or else in the first column that is no parent's.
    Of several parents in one column, the last counts, since a feeder can be moved.
    """
    if not columns:
        raise InputError(f"fleet.parent_column must name a column of {source}.")
    parents: dict[str, str] = {}
    for table in _tables(SourceConfig(sources=[source]), columns[0], data):
        above = find_columns(columns, table, "fleet.parent_column")
        others = [name for name in table.columns if name not in above]
        own = matches(data.series_column or "", others, partly=False) or others
        if not own:
            raise InputError(f"{table.name} needs a column with the series, beside its parent.")
        rows = table.cells[[own[0], *above]].drop_duplicates(keep="last")
        for row in rows.itertuples(index=False):
            names = filter(None, (tidy_name(as_text(cell)) for cell in row))
            parents |= pairwise(names)
    totals: dict[str, list[str]] = {}
    for member, parent in parents.items():
        totals.setdefault(parent, []).append(member)
    if not totals:
        raise InputError(f"fleet.totals: {source} names no parent.")
    return totals


def _tables(config: SourceConfig, column: str, data: DataConfig) -> list[Table]:
    """A table of load, or else one without times, whose first row names its columns."""
    reader = Reader(config, data.limits, section="fleet")
    with suppress(NoTableError):
        tables = open_tables(reader)
        # Names that look like dates or numbers can make a later row pass for the header.
        if tables[0].separator is None or matches(column, tables[0].columns):
            return tables
    return [frame_table(f.name, _cells(f.name, f.content), data.limits) for f in fetch(reader)]


def _cells(name: str, content: bytes) -> pd.DataFrame:
    as_written = {"dtype": "str", "keep_default_na": False}
    try:
        if content.startswith(WORKBOOKS):
            return pd.read_excel(io.BytesIO(content), engine="calamine", **as_written)
        text = to_utf8(name, content, Reader(section="fleet"))
        separator = max(",;\t|", key=lambda mark: text.partition(b"\n")[0].count(mark.encode()))
        # Of a row that is longer than the header, pandas would drop the end.
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            return pd.read_csv(io.BytesIO(text), sep=separator, index_col=False, **as_written)
    except (ValueError, pd.errors.ParserWarning):
        raise InputError(
            f"fleet.totals: {name} is not a table with its columns' names in the first row."
        ) from None
