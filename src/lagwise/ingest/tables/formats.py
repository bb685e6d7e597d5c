"""Opening every source as tables. The content decides the format, never the file's name."""

import datetime as dt
import fnmatch
import io
import re
import zipfile
import zlib
from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import replace

import pandas as pd
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from lagwise.config.data import Limits
from lagwise.errors import InputError, some, suggest
from lagwise.ingest import words
from lagwise.ingest.findings import Reader
from lagwise.ingest.sources.download import Reply
from lagwise.ingest.sources.files import fetch, unpack
from lagwise.ingest.tables.dates import looks_like_date
from lagwise.ingest.tables.delimited import read_delimited, to_utf8
from lagwise.ingest.tables.green_button import is_green_button, read_green_button
from lagwise.ingest.tables.header import HEAD_ROWS, find_header, join_blocks
from lagwise.ingest.tables.json_documents import Pages, is_json
from lagwise.ingest.tables.json_tables import json_table
from lagwise.ingest.tables.nem12 import is_nem12, read_nem12
from lagwise.ingest.tables.table import NoTableError, Table, as_text, frame_table, matches

WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_BYTES_A_CELL = 40


def open_tables(reader: Reader, files: Iterable[Reply] | None = None) -> list[Table]:
    """Open the reader's sources, or else `files`, as tables. Empty ones are left out."""
    if not reader.config.sources and reader.config.sql is None:
        raise InputError(
            f"No data to read. Name a file, or set {reader.section}.sources in lagwise.yaml."
        )
    reader = replace(reader, sizes=Counter())  # Each chunk of a large file has the whole limit.
    tables, empty, pages = list[Table](), list[NoTableError](), Pages(reader)
    # All is unpacked first, so that too much is refused before any of it is parsed.
    waiting = deque(one for file in files or fetch(reader) for one in unpack(file, reader))
    feeds = [file for file in waiting if is_green_button(file.content)]

    def opened(file: Reply) -> list[Table]:
        name, content = file.name, file.content
        if content.startswith(b"PAR1"):
            reader.conclude("format", "Parquet")
            return [_read_parquet(name, content, reader.limits)]
        if content.startswith(WORKBOOKS):
            return _read_workbook(name, content, reader)
        content = to_utf8(name, content, reader).rstrip(b"\x00\x1a")
        if is_json(content):
            return [json_table(name, pages.read(file._replace(content=content)), reader)]
        if is_green_button(content):
            return read_green_button(name, content, reader, feeds)
        if is_nem12(content):
            return [read_nem12(name, content, reader)]
        return [join_blocks(read_delimited(name, content, reader), reader)]

    while waiting:
        try:
            for table in opened(waiting.popleft()):
                size = 0 if table.separator else 8 * table.cells.size
                reader.count("unpacked_mb", size, table.name)
                tables.append(table)
        except NoTableError as error:
            empty.append(error)
    pages.warn_of_missing()
    if reader.config.sql:
        from lagwise.ingest.sources.database import query  # SQLAlchemy is slow to import.

        tables.append(frame_table(*query(reader.config.sql, reader), reader.limits))
        reader.conclude("format", "SQL query")
    if not tables:
        raise empty[0]
    reader.conclude("files", named_briefly([table.name for table in tables]))
    for skipped in empty:
        reader.warn(f"Left out: {skipped}")
    return tables


def named_briefly(files: list[str]) -> str:
    return files[0] + (f" and {len(files) - 1:,} more" if len(files) > 1 else "")


def _read_parquet(name: str, content: bytes, limits: Limits) -> Table:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        about = file.metadata
        limits.check("columns", about.num_columns, name)
        stated = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        limits.check("unpacked_mb", max(stated, 8 * about.num_rows * about.num_columns), name)
        return frame_table(name, file.read().to_pandas(), limits)
    except (pa.ArrowException, OSError):
        raise InputError(
            f"{name} is damaged, cut short or still being written. Write the Parquet file again."
        ) from None


def _read_workbook(name: str, content: bytes, reader: Reader) -> list[Table]:
    """The sheets asked for, or else the first table and the sheets that continue it."""
    tables, asked = dict[str, Table](), reader.config.sheet
    try:
        _check_extent(name, content, reader.limits)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for sheet in _sheets(name, book, asked):
            try:
                tables[sheet] = _read_sheet(f"{name}, sheet {sheet}", book, sheet, reader)
            except NoTableError:
                if asked or len(book.sheet_names) == 1:
                    raise
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError):
        raise InputError(
            f"{name} is damaged, locked by a password or still being written. Save it again."
        ) from None
    if not tables:
        raise NoTableError(f"{name} has no sheet with times and numbers. Check the file.")

    names = {sheet: [*map(words.fold, table.columns)] for sheet, table in tables.items()}
    targets = getattr(reader.config, "target", [])
    fitting = [sheet for sheet in tables if all(matches(name, names[sheet]) for name in targets)]
    longest = max(len(table.cells) for table in tables.values())
    model = names[max(fitting or tables, key=lambda s: _likeness(s, tables[s], longest))]
    chosen = [sheet for sheet in tables if asked or names[sheet] == model]
    if others := [sheet for sheet in tables if sheet not in chosen]:
        reader.guess("sheet", chosen)
        reader.note(
            f"{name}: the sheets {some(others)} have other columns and were not read. "
            f"To read one, use {reader.flag('sheet', others[0])}."
        )
    reader.conclude("format", f"workbook, sheet {some(chosen)}")
    return [join_blocks(tables[sheet], reader) for sheet in chosen]


def _likeness(sheet: str, table: Table, longest: int) -> tuple[bool, ...]:
    """How much a sheet looks like readings, and not like the notes that go with them."""
    first = table.cells.iloc[:20, :12].map(as_text)
    dated = first.map(looks_like_date).any(axis=1).mean() > 0.5
    names = " ".join(table.columns)
    timed = dated or words.any_in(names, words.TIME, words.YEAR, words.HOUR, words.PERIOD)
    return bool(timed), not words.NOTES.occur_in(sheet), len(table.cells) >= min(12, longest)


def _check_extent(name: str, content: bytes, limits: Limits) -> None:
    """Refuse a sheet too large to hold as a full rectangle, as one stray cell can make it."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for part in fnmatch.filter(archive.namelist(), "xl/worksheets/*.xml"):
            filled = re.findall(rb'<c [^>]*?r="([A-Z]{1,3})(\d+)"[^>/]*><[vif]', archive.read(part))
            last = max({letters for letters, _ in filled}, key=lambda c: (len(c), c), default=b"")
            width = sum((letter - ord("@")) * 26**at for at, letter in enumerate(last[::-1]))
            limits.check("columns", width, name)
            area = width * max((int(row) for _, row in filled), default=0)
            limits.check("unpacked_mb", area * _BYTES_A_CELL, name)


def _sheets(name: str, book: CalamineWorkbook, asked: list[str]) -> list[str]:
    for wanted in asked:
        if not matches(wanted, book.sheet_names):
            raise InputError(f"{name} has no sheet {wanted!r}. {suggest(wanted, book.sheet_names)}")
    named = [sheet for wanted in asked for sheet in matches(wanted, book.sheet_names)]
    return named or [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]


def _read_sheet(name: str, book: CalamineWorkbook, sheet: str, reader: Reader) -> Table:
    cells = book.get_sheet_by_name(sheet)
    reader.limits.check("columns", cells.width, name)
    rows = [[_plain(cell) for cell in row] for row in cells.to_python(skip_empty_area=False)]
    head = [[as_text(cell) for cell in row] for row in rows[:HEAD_ROWS]]
    table, _, skip = find_header(name, head, reader)
    body = pd.DataFrame(rows[skip:], index=range(skip + 1, len(rows) + 1))
    return replace(table, cells=body.iloc[:, : len(table.columns)].set_axis(table.columns, axis=1))


def _plain(cell: object) -> object:
    """A cell with any time as text, rounded to the second, which a workbook's fractions miss."""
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
