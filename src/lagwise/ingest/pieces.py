"""Dividing large files into pieces that can be read apart, so that none is in memory whole."""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import numpy as np

from lagwise.config.addresses import fill_in, is_url
from lagwise.config.data import TABLE_SUFFIXES, DataConfig
from lagwise.errors import InputError
from lagwise.ingest.findings import Findings
from lagwise.ingest.sources.download import Reply
from lagwise.ingest.sources.fetch import local_files, read_file
from lagwise.ingest.sources.limits import MEGABYTE, longest_wait
from lagwise.ingest.tables.formats import open_tables
from lagwise.ingest.tables.table import Table
from lagwise.ingest.time.records import time_tables
from lagwise.ingest.time.timed import Timed
from lagwise.outages import within

PIECE_BYTES = 32 * MEGABYTE
_HEAD_BYTES = 200_000
_FOOTER_LINES = 20


class IndivisibleError(InputError):
    """The pieces might read otherwise than the whole, which is to be read instead."""


@dataclass(frozen=True)
class Files:
    """Some whole files, by their names in messages."""

    paths: dict[str, Path]

    def read(self, config: DataConfig, findings: Findings) -> list[Timed]:
        limits = config.limits
        files = ((name, read_file(path, config, limits)) for name, path in self.paths.items())
        return _timed(open_tables(config, limits, findings, files), config, findings)


@dataclass(frozen=True)
class Lines:
    """A stretch of a text file. It begins with the last line of the stretch before, if any."""

    name: str
    path: Path
    version: tuple[int, int]
    header: bytes
    start: int
    stop: int
    before: int
    """The lines before `start`."""
    count: int

    def read(self, config: DataConfig, findings: Findings) -> list[Timed]:
        content = within(longest_wait(config), self._content, str(self.path))
        [table] = open_tables(config, config.limits, findings, [(self.name, Reply(content))])
        numbers = table.cells.index + self.before - self.header.count(b"\n")
        [timed] = _timed([replace(table, cells=table.cells.set_axis(numbers))], config, findings)
        # A caption or a second header says something of the rows below, which other pieces hold.
        rows = timed.table.cells.index.unique()
        footer = _FOOTER_LINES if self.stop == self.version[0] else 0
        if rows[-1] != self.before + len(rows) or len(rows) < self.count - footer:
            raise IndivisibleError
        repeated = 0 if self.start == len(self.header) else self.before + 1
        return [timed.keep(np.asarray(timed.table.cells.index != repeated))]

    def _content(self) -> bytes:
        with self.path.open("rb") as file:
            file.seek(self.start)
            content = self.header + file.read(self.stop - self.start)
        if _version(self.path) != self.version:
            raise IndivisibleError
        return content


Piece = Files | Lines


def pieces_of(config: DataConfig) -> list[Piece]:
    """Of about `PIECE_BYTES` each; none, unless all sources are tables on a disk."""
    if config.sql or any(is_url(fill_in(source)) for source in config.sources):
        return []
    files = local_files(config)
    if not all(name.lower().endswith(TABLE_SUFFIXES) for name in files):
        return []  # The pages of a JSON reply are counted across its files.
    return within(longest_wait(config), partial(_divide, files, config), "The files of the load")


def _divide(files: dict[str, Path], config: DataConfig) -> list[Piece]:
    pieces: list[Piece] = []
    room = 0
    for name, path in files.items():
        size = path.stat().st_size
        if PIECE_BYTES < size <= config.limits.file_mb * MEGABYTE and (
            stretches := _stretches(name, path, config)
        ):
            pieces, room = [*pieces, *stretches], 0
        elif size < room and isinstance(last := pieces[-1], Files):
            last.paths[name], room = path, room - size
        else:
            pieces, room = [*pieces, Files({name: path})], PIECE_BYTES - size
    return pieces


def _stretches(name: str, path: Path, config: DataConfig) -> list[Lines]:
    """Equally long, so that the last shows as much of the file's habits as the first."""
    version, found = _version(path), []
    size = version[0]
    with path.open("rb") as file:
        if (header := _header(name, file, config)) is None:
            return []
        start, before, count = len(header), header.count(b"\n"), math.ceil(size / PIECE_BYTES)
        for number in range(1, count + 1):
            file.seek(start)
            text = file.read(max(0, number * size // count - start)) + file.readline()
            last = file.readline()
            stop, lines = file.tell(), text.count(b"\n")
            found.append(Lines(name, path, version, header, start, stop, before, lines + 1))
            if stop >= size:
                break
            start, before = stop - len(last), before + lines
    return found


def _header(name: str, file: BinaryIO, config: DataConfig) -> bytes | None:
    """All that stands above the rows, if this is delimited text with a byte for a line's end."""
    head = file.read(_HEAD_BYTES) + file.readline(PIECE_BYTES)
    if b"\x00" in head or not head.endswith(b"\n"):
        return None
    try:
        table = open_tables(config, config.limits, Findings(), [(name, Reply(head))])[0]
    except InputError:
        return None
    file.seek(0)
    return b"".join(islice(file, table.cells.index[0] - 1)) if table.separator else None


def _timed(tables: list[Table], config: DataConfig, findings: Findings) -> list[Timed]:
    """With the rows that `where` leaves out."""
    return time_tables(tables, config.model_copy(update={"where": {}}), config.timezone, findings)


def _version(path: Path) -> tuple[int, int]:
    state = path.stat()
    return state.st_size, state.st_mtime_ns
