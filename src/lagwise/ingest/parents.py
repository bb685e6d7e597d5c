"""Totals and their members, from a table that names each series' parent."""

import io
import warnings
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

import pandas as pd

from lagwise.config.data import DataConfig, SourceConfig
from lagwise.errors import InputError
from lagwise.ingest.findings import Findings
from lagwise.ingest.sources.fetch import fetch
from lagwise.ingest.tables.encoding import to_utf8
from lagwise.ingest.tables.formats import WORKBOOKS, frame_table, open_tables
from lagwise.ingest.tables.header import NoTableError
from lagwise.ingest.tables.table import Table, as_text, find_columns, matches, tidy_name


def read_parents(source: str, columns: Sequence[str], data: DataConfig) -> dict[str, list[str]]:
    """The series is in `data.series_column`, or else in the first column that is no parent's.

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
    findings = Findings("fleet")
    with suppress(NoTableError):
        tables = open_tables(config, data.limits, findings)
        # Names that look like dates or numbers can make a later row pass for the header.
        if tables[0].separator is None or matches(column, tables[0].columns):
            return tables
    return [
        frame_table(name, _cells(name, reply.content, findings), data.limits)
        for name, reply in fetch(config, data.limits)
    ]


def _cells(name: str, content: bytes, findings: Findings) -> pd.DataFrame:
    as_written = {"dtype": "str", "keep_default_na": False}
    try:
        if content.startswith(WORKBOOKS):
            return pd.read_excel(io.BytesIO(content), engine="calamine", **as_written)
        text = to_utf8(name, content, None, findings)
        separator = max(",;\t|", key=lambda mark: text.partition(b"\n")[0].count(mark.encode()))
        # Of a row that is longer than the header, pandas would drop the end.
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            return pd.read_csv(io.BytesIO(text), sep=separator, index_col=False, **as_written)
    except (ValueError, pd.errors.ParserWarning):
        raise InputError(
            f"fleet.totals: {name} is not a table with its columns' names in the first row."
        ) from None
