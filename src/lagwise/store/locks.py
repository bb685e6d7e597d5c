"""Taking turns between processes. A lock ends with its process, however that ends."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from lagwise.errors import LagwiseError

log = logging.getLogger(__name__)


@contextmanager
def turn(path: Path, what: str, *, seconds: float = 6 * 3600) -> Iterator[None]:
    """Hold the lock at `path`, once `what`, the work that may hold it now, has ended."""
    lock = FileLock(path)
    try:
        try:
            lock.acquire(timeout=min(seconds, 5))
        except Timeout:
            log.warning("Waiting for %s to end.", what)
            lock.acquire(timeout=seconds)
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
