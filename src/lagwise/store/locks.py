"""Locks between processes, and leases that mark work under way.

The system frees both when their process ends, however it does.
"""

import logging
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from lagwise.errors import LagwiseError
from lagwise.outages import waiting
from lagwise.store.workspace import Workspace

_SILENT_SECONDS = 5
log = logging.getLogger(__name__)


@contextmanager
def file_lock(path: Path, what: str, seconds: float = 6 * 3600) -> Iterator[None]:
    """Hold the lock at `path`. `what` names the work that may hold it now, for the messages."""
    lock = FileLock(path)
    with writing_to(path.parent), waiting(seconds) as seconds:
        if not _acquired(lock, min(seconds, _SILENT_SECONDS)):
            log.warning("Waiting for %s to end.", what)
            if not _acquired(lock, max(0, seconds - _SILENT_SECONDS)):
                raise LagwiseError(f"Waited {seconds:,.0f} s for {what}. Try again when it ends.")
    try:
        yield
    finally:
        lock.release()


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Tell of an error of the system as a failure to write to `folder`."""
    try:
        yield
    except OSError as error:
        raise LagwiseError(
            f"Cannot write to {folder}: {error.strerror}. What was stored is unchanged."
        ) from error


def _acquired(lock: BaseFileLock, seconds: float) -> bool:
    with suppress(Timeout):
        lock.acquire(timeout=seconds)
    return lock.is_locked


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


@contextmanager
def scratch() -> Iterator[Path]:
    """Lease an empty folder in the workspace, as the system's temporary one may be in memory.

    What a killed job has left is removed by the next that asks.
    """
    root = Workspace.current().root
    for token in abandoned("scratch"):
        shutil.rmtree(root / f".{token}.partial", ignore_errors=True)
    lease = Lease("scratch", token := uuid.uuid4().hex)
    try:
        (folder := root / f".{token}.partial").mkdir(mode=0o700)
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        lease.end()
