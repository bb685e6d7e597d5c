"""From paths, globs and URLs to the bytes of whole files."""

import glob
import time
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

from lagwise.config.addresses import fill_in, is_url, redact
from lagwise.config.data import DOCUMENT_SUFFIXES, TABLE_SUFFIXES, Limits, SourceConfig
from lagwise.errors import InputError, suggest
from lagwise.ingest.sources.download import Reply, download_pages
from lagwise.ingest.sources.limits import MEGABYTE, longest_wait, too_large
from lagwise.outages import within

_QUIET_SECONDS = 0.25
_PATIENCE_SECONDS = 3.0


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
    """Each file once, as its name in messages and its content."""
    files = local_files(config)
    for source in config.sources:
        if is_url(address := fill_in(source)):
            yield from download_pages(address, redact(source), config, limits)
    for name, path in files.items():
        yield name, read_file(path, config, limits)


def local_files(config: SourceConfig) -> dict[str, Path]:
    """The sources that are no URL, by their names in messages."""
    paths: dict[Path, Path] = {}
    for source in config.sources:
        address, name = fill_in(source), redact(source)
        if not is_url(address):  # A network drive can hang, as a server can.
            paths |= within(longest_wait(config), partial(_expand, address, name), name)
    short = len({path.name for path in paths.values()}) == len(paths)
    return {path.name if short else str(path): path for path in sorted(paths.values())}


def read_file(path: Path, config: SourceConfig, limits: Limits) -> Reply:
    return Reply(within(longest_wait(config), partial(_read_whole, path, limits), str(path)))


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
    most = limits.file_mb * MEGABYTE
    deadline = time.monotonic() + _PATIENCE_SECONDS
    try:
        while True:
            before = path.stat()
            if before.st_size > most:
                raise too_large(str(path), "file_mb", limits)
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
