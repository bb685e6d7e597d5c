"""Writes that either happen whole or not at all."""

import errno
import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from lagwise.errors import LagwiseError


@contextmanager
def atomic_path(path: Path, *, unless: Callable[[], bool] = lambda: False) -> Iterator[Path]:
    """Yield a scratch file to write; it replaces `path` once it is whole and on disk."""
    scratch = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if not unless():
            scratch.replace(path)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise LagwiseError(
                f"No room on the disk to write {path}. What was stored before is unchanged. "
                "Free some space and run the command again."
            ) from error
        raise
    finally:
        if scratch.exists():
            scratch.unlink()


def write_file(path: Path, content: str | bytes, *, mode: int = 0o666) -> None:
    """Write atomically. Text becomes UTF-8, with its line ends as they are."""
    with atomic_path(path) as scratch:
        scratch.touch(mode)
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)
