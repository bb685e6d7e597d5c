"""Reading the sheets of an xlsx, xls, xlsb or ods workbook."""

import datetime as dt
import fnmatch
import io
import re
import zipfile
import zlib

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from lagwise.config.data import Limits, SourceConfig
from lagwise.errors import InputError, some, suggest
from lagwise.ingest import words
from lagwise.ingest.findings import Findings
from lagwise.ingest.tables.dates import looks_like_date
from lagwise.ingest.tables.header import HEAD_ROWS, NoTableError, find_header
from lagwise.ingest.tables.table import Table, as_text, matches
from lagwise.ingest.words import fold

_BYTES_A_CELL = 40


def read_workbook(
    name: str, content: bytes, config: SourceConfig, limits: Limits, findings: Findings
) -> list[Table]:
    """The sheets asked for, or else the first table and the sheets that continue it."""
    tables: dict[str, Table] = {}
    try:
        _check_extent(name, content, limits)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for sheet in _sheets(name, book, config):
            try:
                tables[sheet] = _read_sheet(f"{name}, sheet {sheet}", book, sheet, config, limits)
            except NoTableError:
                if config.sheet:
                    raise
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError):
        raise InputError(
            f"{name} is damaged, locked by a password or still being written. Save it again."
        ) from None
    if not tables:
        raise NoTableError(f"{name} has no sheet with times and numbers. Check the file.")

    names = {sheet: [*map(fold, table.columns)] for sheet, table in tables.items()}
    fitting = [
        s for s in tables if all(matches(t, names[s]) for t in getattr(config, "target", []))
    ]
    longest = max(len(table.cells) for table in tables.values())
    model = names[max(fitting or tables, key=lambda s: _likeness(s, tables[s], longest))]
    chosen = [sheet for sheet in tables if config.sheet or names[sheet] == model]
    if others := [sheet for sheet in tables if sheet not in chosen]:
        findings.guess("sheet", chosen)
        findings.note(
            f"{name}: the sheets {some(others)} have other columns and were not read. "
            f"To read one, use {findings.flag('sheet', others[0])}."
        )
    findings.conclude("format", f"workbook, sheet {some(chosen)}")
    return [tables[sheet] for sheet in chosen]


def _likeness(sheet: str, table: Table, longest: int) -> tuple[bool, ...]:
    """How much a sheet looks like readings, and not like the notes that go with them."""
    first = table.cells.iloc[:20, :12].map(as_text)
    dated = first.map(looks_like_date).any(axis=1).mean() > 0.5
    kinds = (words.TIME, words.YEAR, words.HOUR, words.PERIOD)
    timed = dated or any(kind.occur_in(name) for kind in kinds for name in table.columns)
    return bool(timed), not words.NOTES.occur_in(sheet), len(table.cells) >= min(12, longest)


def _check_extent(name: str, content: bytes, limits: Limits) -> None:
    """A sheet is held as a full rectangle, so one stray cell far away could fill the memory."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for part in fnmatch.filter(archive.namelist(), "xl/worksheets/*.xml"):
            filled = re.findall(rb'<c [^>]*?r="([A-Z]{1,3})(\d+)"[^>/]*><[vif]', archive.read(part))
            columns = {letters for letters, _ in filled}
            width = max(map(_column_number, columns), default=0)
            limits.check("columns", width, name)
            area = width * max((int(row) for _, row in filled), default=0)
            limits.check("unpacked_mb", area * _BYTES_A_CELL, name)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))


def _sheets(name: str, book: CalamineWorkbook, config: SourceConfig) -> list[str]:
    for wanted in config.sheet:
        if not matches(wanted, book.sheet_names):
            raise InputError(f"{name} has no sheet {wanted!r}. {suggest(wanted, book.sheet_names)}")
    named = [sheet for wanted in config.sheet for sheet in matches(wanted, book.sheet_names)]
    return named or [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]


def _read_sheet(
    name: str, book: CalamineWorkbook, sheet: str, config: SourceConfig, limits: Limits
) -> Table:
    cells = book.get_sheet_by_name(sheet)
    limits.check("columns", cells.width, name)
    rows = [[_plain(cell) for cell in row] for row in cells.to_python(skip_empty_area=False)]
    head = [[as_text(cell) for cell in row] for row in rows[:HEAD_ROWS]]
    header = find_header(name, head, config.header_row, limits)
    body = pd.DataFrame(rows[header.skip :], index=range(header.skip + 1, len(rows) + 1))
    body = body.iloc[:, : len(header.names)].set_axis(header.names, axis=1)
    return Table(name, body, header.units, header.title)


def _plain(cell: object) -> object:
    """Times as text. A workbook keeps them as fractions of a day, a hair off the second."""
    if isinstance(cell, dt.datetime):
        cell = (cell + dt.timedelta(seconds=0.5)).replace(microsecond=0)
    if isinstance(cell, dt.date):
        # The first days of a workbook's calendar are how it shows 24:00.
        return "24:00" if cell.year <= 1900 else str(cell)
    if isinstance(cell, dt.time):
        cell = dt.datetime.combine(dt.date.min, cell) - dt.datetime.min
    if isinstance(cell, dt.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return None if cell == "" else cell
