"""Opening every source as tables. The content decides the format, never the file's name."""

import datetime as dt
import fnmatch
import io
import re
import zipfile
import zlib
from collections import deque
from collections.abc import Iterable
from dataclasses import replace

import pandas as pd
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from lagwise.config.data import Limits, SourceConfig
from lagwise.errors import InputError, some, suggest
from lagwise.ingest import words
from lagwise.ingest.findings import Findings
from lagwise.ingest.sources.download import Reply
from lagwise.ingest.sources.files import Unpacker, fetch
from lagwise.ingest.tables.dates import looks_like_date
from lagwise.ingest.tables.delimited import read_delimited, to_utf8
from lagwise.ingest.tables.green_button import is_green_button, read_green_button
from lagwise.ingest.tables.header import HEAD_ROWS, NoTableError, find_header, join_blocks
from lagwise.ingest.tables.json_documents import Pages, is_json
from lagwise.ingest.tables.json_tables import json_table
from lagwise.ingest.tables.nem12 import is_nem12, read_nem12
from lagwise.ingest.tables.table import Table, as_text, matches, unique_names

WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_BYTES_A_CELL = 40


def open_tables(
    config: SourceConfig,
    limits: Limits,
    findings: Findings,
    files: Iterable[tuple[str, Reply]] | None = None,
) -> list[Table]:
    """Open the sources of `config`, or else `files`, as tables. Empty ones are left out."""
    if not config.sources and config.sql is None:
        raise InputError(
            f"No data to read. Name a file, or set {findings.section}.sources in lagwise.yaml."
        )
    tables: list[Table] = []
    empty: list[NoTableError] = []
    pages = Pages(config, limits, findings)
    unpacker = Unpacker(config.member, limits)
    # All is unpacked first, so that too much is refused before any of it is parsed.
    waiting = deque(
        (name, reply._replace(content=content))
        for source, reply in (fetch(config, limits) if files is None else files)
        for name, content in unpacker.unpack(source, reply.content)
    )
    feeds = [(name, reply.content) for name, reply in waiting if is_green_button(reply.content)]

    def opened(name: str, reply: Reply) -> list[Table]:
        if reply.content.startswith(b"PAR1"):
            findings.conclude("format", "Parquet")
            return [frame_table(name, _read_parquet(name, reply.content, limits), limits)]
        if reply.content.startswith(WORKBOOKS):
            return _read_workbook(name, reply.content, config, limits, findings)
        content = to_utf8(name, reply.content, config.encoding, findings).rstrip(b"\x00\x1a")
        if is_json(content):
            documents = pages.read(name, reply._replace(content=content))
            return [json_table(name, documents, config, limits, findings)]
        if is_green_button(content):
            if b"IntervalReading" not in content and any(b"IntervalReading" in f for _, f in feeds):
                return []  # A feed without readings describes those of the others.
            return [read_green_button(name, content, config, limits, findings, feeds)]
        if is_nem12(content):
            return [read_nem12(name, content, config, limits, findings)]
        return [join_blocks(read_delimited(name, content, config, limits, findings), findings)]

    while waiting:
        try:
            for table in opened(*waiting.popleft()):
                unpacker.count(table.name, 0 if table.separator else 8 * table.cells.size)
                tables.append(table)
        except NoTableError as error:
            empty.append(error)
    pages.warn_of_missing()
    if config.sql:
        from lagwise.ingest.sources.database import query  # SQLAlchemy is slow to import.

        tables.append(frame_table(*query(config.sql, config, limits), limits))
        findings.conclude("format", "SQL query")
    if not tables:
        raise empty[0]
    findings.conclude("files", named_briefly([table.name for table in tables]))
    for skipped in empty:
        findings.warn(f"Left out: {skipped}")
    return tables


def named_briefly(files: list[str]) -> str:
    return files[0] + (f" and {len(files) - 1:,} more" if len(files) > 1 else "")


def frame_table(name: str, frame: pd.DataFrame, limits: Limits) -> Table:
    """A DataFrame as a table. Its index becomes columns, unless it only counts the rows."""
    limits.check("columns", frame.shape[1], name)
    if frame.empty:
        raise NoTableError(f"{name} has no rows of data.")
    index = frame.index
    if index.nlevels > 1 or index.name is not None or index.dtype.kind not in "iu":
        names = [level or ("time" if index.nlevels == 1 else "") for level in index.names]
        kept = frame.drop(columns=[level for level in index.names if level in frame.columns])
        frame = kept.reset_index(names=names, allow_duplicates=True)
    cells = frame.set_axis(unique_names(frame.columns), axis=1)
    for column, kind in cells.dtypes.items():
        if isinstance(kind, pd.PeriodDtype):
            cells[column] = cells[column].dt.start_time
    return Table(name, cells.set_axis(pd.RangeIndex(1, len(cells) + 1)))


def _read_parquet(name: str, content: bytes, limits: Limits) -> pd.DataFrame:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        about = file.metadata
        limits.check("columns", about.num_columns, name)
        stated = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        limits.check("unpacked_mb", max(stated, 8 * about.num_rows * about.num_columns), name)
        return file.read().to_pandas()
    except (pa.ArrowException, OSError):
        raise InputError(
            f"{name} is damaged, cut short or still being written. Write the Parquet file again."
        ) from None


def _read_workbook(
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
                if config.sheet or len(book.sheet_names) == 1:
                    raise
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError):
        raise InputError(
            f"{name} is damaged, locked by a password or still being written. Save it again."
        ) from None
    if not tables:
        raise NoTableError(f"{name} has no sheet with times and numbers. Check the file.")

    names = {sheet: [*map(words.fold, table.columns)] for sheet, table in tables.items()}
    targets = getattr(config, "target", [])
    fitting = [sheet for sheet in tables if all(matches(name, names[sheet]) for name in targets)]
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
    return [join_blocks(tables[sheet], findings) for sheet in chosen]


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
    table, _, skip = find_header(name, head, config.header_row, limits)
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
