"""Unpacking zip, gzip, bzip2 and xz within the limit. Nothing is written to disk."""

import bz2
import fnmatch
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import Any

from lagwise.config.data import Limits
from lagwise.errors import InputError, some
from lagwise.ingest.sources.fetch import worth_opening
from lagwise.ingest.sources.limits import MEGABYTE, too_large

_STREAMS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, NotImplementedError)
_DEEPEST = 3


class Unpacker:
    """Opens one file. The limit counts all that comes out of it, at any depth."""

    def __init__(self, member: str | None, limits: Limits) -> None:
        self._member = member
        self._limits = limits
        self._room = limits.unpacked_mb * MEGABYTE

    def unpack(self, name: str, content: bytes, depth: int = 0) -> Iterator[tuple[str, bytes]]:
        """The plain files and workbooks in `content`; itself, if it is one."""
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
                        self._spend(name, len(chunk))
                with opener(io.BytesIO(content)) as stream:
                    yield from self.unpack(name, stream.read(), depth + 1)
        except _DAMAGE:
            raise InputError(
                f"{name} is damaged, cut short or still being written. Fetch or save it again."
            ) from None

    def _members(self, name: str, content: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            files = [entry for entry in archive.infolist() if not entry.is_dir()]
            if _WORKBOOK_PARTS & set(archive.namelist()):
                self._spend(name, sum(entry.file_size for entry in files))
                yield name, content
                return
            names = set(self._wanted([entry.filename for entry in files]))
            wanted = [entry for entry in files if entry.filename in names]
            if not wanted:
                held = some([entry.filename for entry in files]) or "nothing"
                raise InputError(f"{name} has no table to read. It holds {held}.")
            self._spend(name, sum(entry.file_size for entry in wanted))
            for entry in sorted(wanted, key=lambda entry: entry.filename):
                if entry.flag_bits & 1:
                    raise InputError(f"{name} needs a password. Unpack it first.")
                with archive.open(entry) as stream:
                    inner = stream.read(entry.file_size + 1)
                yield from self.unpack(f"{name}/{entry.filename}", inner, depth + 1)

    def _wanted(self, paths: list[str]) -> list[str]:
        if self._member is None:
            return paths if len(paths) == 1 else worth_opening(paths)
        pattern = self._member.lower()
        return [
            path
            for path in paths
            if any(fnmatch.fnmatch(n.lower(), pattern) for n in (path, path.rpartition("/")[2]))
        ]

    def _spend(self, name: str, size: int) -> None:
        self._room -= size
        if self._room < 0:
            raise too_large(name, "unpacked_mb", self._limits)
