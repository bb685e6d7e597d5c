"""From paths, globs, URLs and archives to the bytes of plain files."""

import bz2
import glob
import gzip
import io
import lzma
import time
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from fnmatch import fnmatch
from functools import partial
from pathlib import Path
from typing import Any

from lagwise.config.addresses import fill_in, is_url, redact
from lagwise.config.data import DOCUMENT_SUFFIXES, MEGABYTE, TABLE_SUFFIXES, Limits, SourceConfig
from lagwise.errors import InputError, some, suggest
from lagwise.ingest.findings import Reader
from lagwise.ingest.sources.download import Reply, download_pages
from lagwise.outages import within

_QUIET_SECONDS = 0.25
_SETTLE_SECONDS = 3.0
_STREAMS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, NotImplementedError)
_DEEPEST = 3


def worth_opening(names: Iterable[str]) -> list[str]:
    """The files to read in a folder or archive. Beside tables, JSON and XML describe them."""
    bases = {name: name.replace("\\", "/").rpartition("/")[2].lower() for name in names}
    shown = {name: base for name, base in bases.items() if not base.startswith((".", "~$"))}
    tables, documents = (
        [name for name, base in shown.items() if base.endswith(suffixes)]
        for suffixes in (TABLE_SUFFIXES, DOCUMENT_SUFFIXES)
    )
    prose = all(shown[name].endswith(".txt") for name in tables)  # Perhaps only a readme.
    return tables + documents if prose else tables


def fetch(reader: Reader) -> Iterator[Reply]:
    """Yield each download and file once."""
    files = local_files(reader.config)
    for source in reader.config.sources:
        if is_url(url := fill_in(source)):
            yield from download_pages(url, redact(source), reader)
    for name, path in files.items():
        reply = read_file(name, path, reader)
        reader.count("file_mb", len(reply.content), name)
        yield reply


def local_files(config: SourceConfig) -> dict[str, Path]:
    """The sources that are no URL, by their names in messages."""
    paths: dict[Path, Path] = {}
    for source in config.sources:
        address, name = fill_in(source), redact(source)
        if not is_url(address):  # A network drive can hang, as a server can.
            paths |= within(config.longest_wait, partial(_expand, address, name), name)
    short = len({path.name for path in paths.values()}) == len(paths)
    return {path.name if short else str(path): path for path in sorted(paths.values())}


def read_file(name: str, path: Path, reader: Reader) -> Reply:
    read = partial(_read_whole, path, reader.limits)
    return Reply(name, within(reader.config.longest_wait, read, str(path)))


def _expand(address: str, source: str) -> dict[Path, Path]:
    """The files that `address` names, by their real paths."""
    path = Path(address).expanduser()
    try:
        if path.is_dir():
            found = [path / name for name in worth_opening(file.name for file in path.iterdir())]
        elif path.exists():
            return {path.resolve(): path}
        else:
            # Brackets are far more often part of a folder's name than a pattern.
            patterns = (str(path).replace("[", "[[]"), str(path))
            hits = next(filter(None, (glob.glob(p, recursive=True) for p in patterns)), [])  # noqa: PTH207
            found = [Path(hit) for hit in hits if not Path(hit).name.startswith("~$")]
        if files := {file.resolve(): file for file in found if file.is_file()}:
            return files
        if path.is_dir() or "*" in address:
            raise InputError(f"{source} holds no file to read. Check the path.")
        beside = worth_opening(file.name for file in path.parent.glob("*"))
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror}.") from None
    hint = suggest(path.name, beside) if beside else "Check the path."
    raise InputError(f"{source}: no such file. {hint}")


def _read_whole(path: Path, limits: Limits) -> bytes:
    """The file's content, once it has stopped changing."""
    deadline = time.monotonic() + _SETTLE_SECONDS
    try:
        while True:
            before = path.stat()
            limits.check("file_mb", before.st_size, str(path))
            if not path.is_file():
                raise InputError(f"{path} is not a regular file. Save the data to one first.")
            content = path.read_bytes()
            age = time.time() - before.st_mtime
            if 0 <= age < _QUIET_SECONDS and not content.endswith(b"\n"):
                time.sleep(_QUIET_SECONDS - age)
            after = path.stat()
            if (after.st_size, after.st_mtime_ns) == (len(content), before.st_mtime_ns):
                return content
            if time.monotonic() > deadline:
                raise InputError(f"{path} is still being written. Run again when it is complete.")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def unpack(file: Reply, reader: Reader, depth: int = 0) -> Iterator[Reply]:
    """Yield the plain files and workbooks in a zip, gzip, bzip2 or xz; else `file` itself."""
    name, content = file.name, file.content
    opener = next((o for magic, o in _STREAMS.items() if content.startswith(magic)), None)
    if opener is None and not content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        yield file
        return
    if depth > _DEEPEST:
        raise InputError(f"{name} is packed more than {_DEEPEST} times over. Unpack it first.")
    try:
        if opener is None:
            yield from _members(file, reader, depth)
        else:
            # Measured before it is kept, so that a refusal costs no memory.
            with opener(io.BytesIO(content)) as stream:
                while chunk := stream.read(MEGABYTE):
                    reader.count("unpacked_mb", len(chunk), name)
                stream.seek(0)
                yield from unpack(file._replace(content=stream.read()), reader, depth + 1)
    except _DAMAGE:
        raise InputError(
            f"{name} is damaged, cut short or still being written. Fetch or save it again."
        ) from None


def _members(file: Reply, reader: Reader, depth: int) -> Iterator[Reply]:
    name = file.name
    with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
        files = {entry.filename: entry for entry in archive.infolist() if not entry.is_dir()}
        if _WORKBOOK_PARTS & files.keys():
            reader.count("unpacked_mb", sum(entry.file_size for entry in files.values()), name)
            yield file
            return
        wanted = [*files] if len(files) == 1 else worth_opening(files)
        if member := (reader.config.member or "").lower():
            wanted = [path for path in files if fnmatch(f"/{path.lower()}", f"*/{member}")]
        if not wanted:
            held = some([*files]) or "nothing"
            raise InputError(f"{name} has no table to read. It holds {held}.")
        reader.count("unpacked_mb", sum(files[path].file_size for path in wanted), name)
        for path in sorted(wanted):
            if files[path].flag_bits & 1:
                raise InputError(f"{name} needs a password. Unpack it first.")
            with archive.open(path) as stream:
                inner = Reply(f"{name}/{path}", stream.read(files[path].file_size + 1), *file[2:])
            yield from unpack(inner, reader, depth + 1)
