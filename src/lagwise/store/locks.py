"""Locks between processes, and leases that mark work under way.

The system frees both when their process ends, however it does.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from lagwise.errors import LagwiseError
from lagwise.outages import waiting
from lagwise.store.workspace import Workspace

_SILENT_SECONDS = 5
log = logging.getLogger(__name__)


@contextmanager
def file_lock(path: Path, what: str, seconds: float = 6 * 3600) -> Iterator[None]:
    """Hold the lock at `path`. `what` names the work that may hold it now, for the messages."""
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


class Lease:
    """A mark in `running/KIND/` of work under way. It is held until `end` or `abandon`."""

    def __init__(self, kind: str, token: str, *, existing: bool = False) -> None:
        self._mark = Workspace.current().root / "running" / kind / token
        self._lock = FileLock(self._mark.with_suffix(".lock"), thread_local=False)
        self._lock.acquire(blocking=not existing)
        if not existing:
            self._mark.touch()

    def end(self) -> None:
        """Remove the mark: the work is closed, and nobody need look at it again."""
        self._mark.unlink(missing_ok=True)
        self._lock.release()
        self._mark.with_suffix(".lock").unlink(missing_ok=True)

    def abandon(self) -> None:
        """Leave the work for a later command to close."""
        self._lock.release()


def abandoned(kind: str, *, clear: bool = True) -> Iterator[str]:
    """The tokens of leases that no process holds. `clear` ends each once it has been handled."""
    marks = (Workspace.current().root / "running" / kind).glob("*")
    for mark in sorted(mark for mark in marks if not mark.suffix):
        try:
            lease = Lease(kind, mark.name, existing=True)
        except Timeout:
            continue
        try:
            if mark.exists():
                yield mark.name
            if clear:
                lease.end()
        finally:
            lease.abandon()
