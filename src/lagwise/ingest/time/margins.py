"""Rows that are not data: repeated headers, totals, footers and a line cut short."""

import numpy as np

from lagwise.arrays import Bools, Floats
from lagwise.errors import InputError, counted
from lagwise.ingest import words
from lagwise.ingest.findings import Findings
from lagwise.ingest.tables.dates import YEAR_TOTAL
from lagwise.ingest.tables.numbers import is_numeric
from lagwise.ingest.tables.table import Table, as_text
from lagwise.ingest.time.layout import Layout


def ends_in_cut_time(table: Table) -> bool:
    *earlier, last = map(len, table.cells.iloc[-50:, -1])
    return bool(earlier) and last < earlier[-1]


def first_block(table: Table, layout: Layout, findings: Findings) -> Table:
    """Drop repeats of the header, and stop at a header that starts another table."""
    cells = table.cells[layout.date[0]]
    if cells.dtype.kind != "O":
        return table
    headers = table.cells[(cells == layout.date[0]).to_numpy(dtype=bool, na_value=False)]
    for row, *texts in headers.itertuples():
        names = [words.fold(as_text(text)) for text in texts]
        pairs = zip(names, map(words.fold, table.columns), strict=True)
        if any(name and not known.startswith(name) for name, known in pairs):
            findings.warn(f"{table.name}, row {row:,}: another table starts here. It was not read.")
            table = table.keep(np.asarray(table.cells.index < row))
            break
    return table.keep(~table.cells.index.isin(headers.index)) if len(headers) else table


def timed_rows(table: Table, day: Floats, layout: Layout, findings: Findings) -> Bools:
    """The rows that have a time. Notes and totals may lack one; a row of data may not."""
    readable = np.isfinite(day)
    if totals := int((day == YEAR_TOTAL).sum()):
        findings.note(f"{table.name}: left out month 13, in {counted(totals, 'row')} of totals.")
    places = np.flatnonzero(np.isnan(day))
    if len(places) == 0:
        return readable
    rest = table.cells.iloc[places]
    timing = rest[layout.columns].astype("str").fillna("")
    stamps = timing.iloc[:, 0].str.cat(timing.iloc[:, 1:], sep=" ").str.strip()
    filled = np.zeros(len(rest), dtype=bool)
    for name in rest.columns.difference(layout.columns):
        if is_numeric(table.sample(name)):
            filled |= rest[name].astype("str").str.match(r"\s*-?\d").to_numpy(bool, na_value=False)
    summary = stamps.str.contains("(?i)total|sum|mean|average|max|min|合計|합계").to_numpy()
    dated = stamps.str.contains(r"^\d|\d\D+\d").to_numpy()
    wrong = np.flatnonzero(filled & dated & ~summary)
    if len(wrong) or not readable.any():
        at = wrong[0] if len(wrong) else 0
        raise InputError(
            f"{table.at(places[at])}: {stamps.iloc[at][:60]!r} is not a time. Mend it, or give "
            f"the spelling with {findings.flag('date_order', 'dmy')} (or mdy) or "
            f"{findings.flag('time_format', 'FORMAT')}."
        )
    if filled.any():
        first = int(filled.argmax())
        report = findings.note if summary[filled].all() else findings.warn
        report(
            f"{table.at(places[first])}: left out {counted(int(filled.sum()), 'row')} with "
            "numbers but no time.",
            kind="timeless",
        )
    return readable
