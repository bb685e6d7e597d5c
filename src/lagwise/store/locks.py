"""Taking turns between processes. A lock ends with its process, however that ends."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from lagwise.errors import LagwiseError
from lagwise.outages import waiting

_SILENT_SECONDS = 5
log = logging.getLogger(__name__)


@contextmanager
def turn(path: Path, what: str, *, seconds: float = 6 * 3600) -> Iterator[None]:
    """Hold the lock at `path`, once `what`, the work that may hold it now, has ended."""
    lock = FileLock(path)
    try:
        with waiting(seconds) as seconds:
            try:
                lock.acquire(timeout=min(seconds, _SILENT_SECONDS))
            except Timeout:
                log.warning("Waiting for %s to end.", what)
                lock.acquire(timeout=max(0, seconds - _SILENT_SECONDS))
    except Timeout:
        raise LagwiseError(f"Waited {seconds:,.0f} s for {what}. Try again when it ends.") from None
    except OSError as error:
        raise LagwiseError(
            f"Cannot write to {path.parent}: {error.strerror}. What was stored is unchanged."
        ) from error
    try:
        yield
    finally:
        lock.release()
