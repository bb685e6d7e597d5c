"""Opening every source as tables. The content decides the format, never the file's name."""

from collections.abc import Iterable, Iterator

import pandas as pd
import pyarrow as pa

from lagwise.config.data import Limits, SourceConfig
from lagwise.errors import InputError
from lagwise.ingest.findings import Findings
from lagwise.ingest.sources.download import Reply
from lagwise.ingest.sources.files import Unpacker, fetch
from lagwise.ingest.tables.blocks import join_blocks
from lagwise.ingest.tables.delimited import read_delimited, to_utf8
from lagwise.ingest.tables.green_button import is_green_button, read_green_button
from lagwise.ingest.tables.header import NoTableError
from lagwise.ingest.tables.json_documents import Pages, is_json
from lagwise.ingest.tables.json_tables import json_table
from lagwise.ingest.tables.nem12 import is_nem12, read_nem12
from lagwise.ingest.tables.table import Table, unique_names
from lagwise.ingest.tables.workbook import read_workbook

WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def open_tables(
    config: SourceConfig,
    limits: Limits,
    findings: Findings,
    files: Iterable[tuple[str, Reply]] | None = None,
) -> list[Table]:
    """`files` stand in for those that the config names."""
    if not config.sources and config.sql is None:
        raise InputError(
            f"No data to read. Name a file, or set {findings.section}.sources in lagwise.yaml."
        )
    tables: list[Table] = []
    empty: list[NoTableError] = []
    pages = Pages(config, limits, findings)
    for source, reply in fetch(config, limits) if files is None else files:
        for name, content in Unpacker(config.member, limits).unpack(source, reply.content):
            try:
                unpacked = reply._replace(content=content)
                tables += _open(name, unpacked, pages, config, limits, findings)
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


def _open(
    name: str, reply: Reply, pages: Pages, config: SourceConfig, limits: Limits, findings: Findings
) -> Iterator[Table]:
    content = reply.content
    if content.startswith(b"PAR1"):
        findings.conclude("format", "Parquet")
        yield frame_table(name, _read_parquet(name, content, limits), limits)
        return
    if content.startswith(WORKBOOKS):
        for sheet in read_workbook(name, content, config, limits, findings):
            yield join_blocks(sheet, findings)
        return
    content = to_utf8(name, content, config.encoding, findings).rstrip(b"\x00\x1a")
    if is_json(content):
        documents = pages.read(name, reply._replace(content=content))
        yield json_table(name, documents, config, limits, findings)
    elif is_green_button(content):
        yield read_green_button(name, content, config, limits, findings)
    elif is_nem12(content):
        yield read_nem12(name, content, config, limits, findings)
    else:
        yield join_blocks(read_delimited(name, content, config, limits, findings), findings)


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
