"""Reading a fleet without holding it in memory.

Large files are parsed a chunk at a time. The numbers go to disk in partitions of a few series each,
which any process can then turn into series.
"""

import io
import math
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, groupby, islice
from operator import attrgetter
from pathlib import Path

import numpy as np
import pandas as pd

from lagwise import parallel
from lagwise.config.addresses import fill_in, is_url
from lagwise.config.data import MEGABYTE, TABLE_SUFFIXES
from lagwise.errors import InputError, Result
from lagwise.ingest.columns.choice import ParsedSource, parse_source
from lagwise.ingest.findings import LoadReader, Reader
from lagwise.ingest.records import TARGET, Records
from lagwise.ingest.sources.download import Reply
from lagwise.ingest.sources.files import local_files, read_file
from lagwise.ingest.tables.formats import open_tables
from lagwise.ingest.tables.table import matches
from lagwise.ingest.time.timed import Timed, read_times
from lagwise.ingest.words import spelling_of
from lagwise.outages import within

CHUNK_BYTES = 25 * MEGABYTE
FLEET, BATCH = 80, 25
"""From so many series on, they are partitioned, so many at a time."""
_HEAD_BYTES = 200_000
_FOOTER_LINES = 20
_CHOICES = attrgetter("series_column", "loads", "labels", "reader.config", "reader.zone")


@dataclass(frozen=True)
class WorkerPool:
    """More processes, and a folder that they share."""

    workers: int
    folder: Callable[[], Path]

    def spread(self, jobs: Sequence[Callable[[], Result]], what: str) -> list[Result]:
        """Return each job's result, in order. A job may run in another process, and twice."""
        return parallel.spread(jobs, len(jobs), self.workers, what)


class IndivisibleError(InputError):
    """The chunks might read otherwise than the whole, which is to be read instead."""


def spill(value: object, folder: Path) -> Path:
    """Pickle `value` to a new file in `folder`."""
    pd.to_pickle(value, path := folder / uuid.uuid4().hex)
    return path


def is_fleet(source: ParsedSource) -> bool:
    groups = source.records.frame["series"].nunique() if source.series_column else 1
    return bool(len(source.loads) * groups >= FLEET)


def partition(chunks: Iterable[ParsedSource], pool: WorkerPool) -> ParsedSource:
    """Write the rows of `chunks` to disk. Returns their source, with partitions for its rows."""
    paths: dict[int, list[Path]] = defaultdict(list)
    groups: dict[str, int] = {}
    whole = None
    for chunk in chunks:
        whole, frame = _joined(whole or chunk, chunk), chunk.records.frame
        numbers = pd.Index(whole.records.files).get_indexer(chunk.records.files)
        frame["file"] = numbers.astype(np.int32)[frame["file"]]
        if chunk.series_column:
            # Names that differ only in case and spacing may be one series, so they stay together.
            names, size = frame["series"].dropna().unique(), max(1, BATCH // len(chunk.loads))
            places = {n: groups.setdefault(spelling_of(n), len(groups)) // size for n in names}
            for number, rows in frame.groupby(frame["series"].map(places), observed=True):
                paths[number].append(spill(rows, pool.folder()))
        else:
            shared = [key for key in frame if not key.startswith(TARGET)]
            for start in range(0, len(chunk.loads), BATCH):
                loads = chunk.loads[start : start + BATCH]
                own = {part.key for load in loads for part in load.parts}
                paths[start].append(spill(frame[[*shared, *own]], pool.folder()))
    assert whole
    cuts = {at: slice(None) if whole.series_column else slice(at, at + BATCH) for at in paths}
    return replace(whole, partitions=[(paths[at], cuts[at]) for at in sorted(paths)])


def _joined(whole: ParsedSource, chunk: ParsedSource) -> ParsedSource:
    """Add what `chunk` says of its files to `whole`, but no rows. Both must choose alike."""
    ours, theirs = whole.records, chunk.records
    conventions, units = dict(zip(ours.files, ours.conventions, strict=True)), dict(whole.unit_of)
    if (
        _CHOICES(whole) != _CHOICES(chunk)
        or conventions.get(theirs.files[0], theirs.conventions[0]) != theirs.conventions[0]
        or any(units.setdefault(name, unit) != unit for name, unit in chunk.unit_of.items())
    ):
        raise IndivisibleError
    conventions |= zip(theirs.files, theirs.conventions, strict=True)
    garbled = {key: pd.concat([ours.garbled.get(key), new]) for key, new in theirs.garbled.items()}
    span = min(ours.span[0], theirs.span[0]), max(ours.span[1], theirs.span[1])
    records = Records(
        pd.DataFrame(), [*conventions], [*conventions.values()], ours.garbled | garbled, span
    )
    return replace(whole, records=records, unit_of=units)


def parse_in_chunks(reader: LoadReader) -> Iterator[ParsedSource]:
    """Parse large files of many series, about `CHUNK_BYTES` at a time.

    Each chunk guesses by itself. Any `InputError` means that the sources are to be read whole,
    since the whole may not have the fault, and knows best what to say of it.
    """
    files = local_files(config := reader.config)

    def versions() -> list[tuple[int, int]]:
        states = within(config.longest_wait, lambda: [*map(Path.stat, files.values())], "The files")
        return [(state.st_size, state.st_mtime_ns) for state in states]

    before = versions()
    sizes = {name: size for name, (size, _) in zip(files, before, strict=True)}
    remote = config.sql or any(is_url(fill_in(source)) for source in config.sources)
    # The pages of a JSON reply are counted across its files.
    known = all(name.lower().endswith(TABLE_SUFFIXES) for name in files)
    if remote or not known or sum(sizes.values()) <= CHUNK_BYTES:
        raise IndivisibleError
    guessed: dict[str, int] = {}
    for tables in _chunks(files, sizes, reader):
        source = parse_source(tables, reader)
        tables.clear()  # The text is the larger part of the memory.
        differing = any(len(reader.guesses[key]) > count for key, count in guessed.items())
        # Another chunk may show the decimal mark, or the electricity beside which gas is left out.
        unsure = "where" in reader.guesses or ("decimal", None) in reader.found
        # Files of one series each may only together show the column that names them.
        if differing or unsure or not (source.series_column or is_fleet(source)):
            raise IndivisibleError
        guessed = {key: len(values) for key, values in reader.guesses.items()}
        yield source
    if versions() != before:
        raise IndivisibleError


def _chunks(files: dict[str, Path], sizes: dict[str, int], reader: Reader) -> Iterator[list[Timed]]:
    """Yield the tables of some small files, or a block of lines of a large text file."""
    length = _even_length(sum(sizes.values()))
    ends = dict(zip(files, accumulate(sizes.values()), strict=True))
    keys = {n: n if sizes[n] > CHUNK_BYTES else (ends[n] - 1) // length for n in files}
    for key, names in groupby(files, keys.get):
        if isinstance(key, str) and key.lower().endswith((".csv", ".tsv", ".txt", ".dat")):
            yield from _blocks(key, files[key], sizes[key], reader)
        else:
            own = (read_file(name, files[name], reader) for name in names)
            yield reader.each(read_times, open_tables(reader, own))


def _blocks(name: str, path: Path, size: int, reader: Reader) -> Iterator[list[Timed]]:
    """Yield a delimited file by blocks. Each is read under the header and the line before it."""

    def lines(header: bytes, start: int, length: int) -> bytes:
        with path.open("rb") as file:
            file.seek(start)
            return b"".join([header, file.read(length), file.readline(CHUNK_BYTES)])

    config = reader.config
    reader.limits.check("file_mb", size, name)
    head = within(config.longest_wait, partial(lines, b"", 0, _HEAD_BYTES), name)
    top = open_tables(reader.aside(), [Reply(name, head)])[0]
    # Radiation may be a running total, or belong to the row before.
    radiation = any(matches(column, top.columns) for column in config.irradiance)
    if radiation or not top.separator or b"\x00" in head or not head.endswith(b"\n"):
        raise IndivisibleError
    above = top.cells.index[0] - 1
    header = b"".join(islice(io.BytesIO(head), above))
    start, stop, skipped = len(header), len(header), 0
    while stop < size:
        length = stop - start + _even_length(size)
        text = within(config.longest_wait, partial(lines, header, start, length), name)
        count, stop = text.count(b"\n") - above, start + len(text) - len(header)
        start = stop - len(text) + text.rfind(b"\n", 0, -1) + 1
        [table] = open_tables(reader, [Reply(name, text)])
        table.cells.index += skipped
        [timed] = reader.each(read_times, [table])
        # A caption or a second header says something of the rows below, which other blocks hold.
        rows = timed.cells.index - above - skipped
        footer = _FOOTER_LINES if stop >= size else 0
        if count < 2 or rows[-1] != rows.nunique() or rows[-1] < count - footer:
            raise IndivisibleError
        block, skipped = [timed.keep(np.asarray(rows > bool(skipped)))], skipped + count - 1
        del text, table, timed
        yield block


def _even_length(size: int) -> int:
    """Divide `size` evenly, so that the last chunk shows as much of the habits as the first."""
    return math.ceil(size / math.ceil(size / CHUNK_BYTES))
