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
from itertools import chain
from pathlib import Path
from typing import Any

from lagwise.config.addresses import fill_in, is_url, redact
from lagwise.config.data import DOCUMENT_SUFFIXES, MEGABYTE, TABLE_SUFFIXES, Limits, SourceConfig
from lagwise.errors import InputError, some, suggest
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


def fetch(config: SourceConfig, limits: Limits) -> Iterator[tuple[str, Reply]]:
    """Yield each file and download once: its name in messages, and its content."""
    files, size = local_files(config), 0
    urls = [source for source in config.sources if is_url(fill_in(source))]
    pages = (download_pages(fill_in(url), redact(url), config, limits) for url in urls)
    local = ((name, read_file(path, config, limits)) for name, path in files.items())
    for name, reply in chain(*pages, local):
        limits.check("file_mb", size := size + len(reply.content), name)
        yield name, reply


def local_files(config: SourceConfig) -> dict[str, Path]:
    """The sources that are no URL, by their names in messages."""
    paths: dict[Path, Path] = {}
    for source in config.sources:
        address, name = fill_in(source), redact(source)
        if not is_url(address):  # A network drive can hang, as a server can.
            paths |= within(config.longest_wait, partial(_expand, address, name), name)
    short = len({path.name for path in paths.values()}) == len(paths)
    return {path.name if short else str(path): path for path in sorted(paths.values())}


def read_file(path: Path, config: SourceConfig, limits: Limits) -> Reply:
    return Reply(within(config.longest_wait, partial(_read_whole, path, limits), str(path)))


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


class Unpacker:
    """Opens zip, gzip, bzip2 and xz in memory. The limit counts all that it is ever given."""

    def __init__(self, member: str | None, limits: Limits) -> None:
        self._member, self._limits, self._size = member, limits, 0

    def unpack(self, name: str, content: bytes, depth: int = 0) -> Iterator[tuple[str, bytes]]:
        """Yield the plain files and workbooks in `content`; itself, if it is one."""
        opener = next((o for magic, o in _STREAMS.items() if content.startswith(magic)), None)
        if opener is None and not content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            yield name, content
            return
        if depth > _DEEPEST:
            raise InputError(f"{name} is packed more than {_DEEPEST} times over. Unpack it first.")
        try:
            if opener is None:
                yield from self._members(name, content, depth)
            else:
                # Measured before it is kept, so that a refusal costs no memory.
                with opener(io.BytesIO(content)) as stream:
                    while chunk := stream.read(MEGABYTE):
                        self.count(name, len(chunk))
                    stream.seek(0)
                    yield from self.unpack(name, stream.read(), depth + 1)
        except _DAMAGE:
            raise InputError(
                f"{name} is damaged, cut short or still being written. Fetch or save it again."
            ) from None

    def _members(self, name: str, content: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            files = {entry.filename: entry for entry in archive.infolist() if not entry.is_dir()}
            workbook = _WORKBOOK_PARTS & files.keys()
            if not (wanted := [*files] if workbook else self._wanted([*files])):
                held = some([*files]) or "nothing"
                raise InputError(f"{name} has no table to read. It holds {held}.")
            self.count(name, sum(files[path].file_size for path in wanted))
            if workbook:
                yield name, content
                return
            for path in sorted(wanted):
                if files[path].flag_bits & 1:
                    raise InputError(f"{name} needs a password. Unpack it first.")
                with archive.open(path) as stream:
                    inner = stream.read(files[path].file_size + 1)
                yield from self.unpack(f"{name}/{path}", inner, depth + 1)

    def _wanted(self, paths: list[str]) -> list[str]:
        if self._member is None:
            return paths if len(paths) == 1 else worth_opening(paths)
        patterns = (self._member.lower(), f"*/{self._member.lower()}")
        return [path for path in paths if any(fnmatch(path.lower(), one) for one in patterns)]

    def count(self, name: str, size: int) -> None:
        """Add `size` unpacked bytes, and refuse `name` if they pass the limit."""
        self._size += size
        self._limits.check("unpacked_mb", self._size, name)
