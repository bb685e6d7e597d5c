"""Marks of work under way. The system frees a mark's lock however its process ends."""

from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from lagwise.store.workspace import Workspace


class Lease:
    """Held from its making until `end` or `abandon`."""

    def __init__(self, kind: str, token: str) -> None:
        self._mark = _folder(kind) / token
        self._mark.parent.mkdir(parents=True, exist_ok=True)
        self._lock = _lock_of(self._mark)
        self._lock.acquire()
        self._mark.touch()

    def end(self) -> None:
        """The work is closed, and nobody need look at it again."""
        _clear(self._mark, self._lock)

    def abandon(self) -> None:
        """Leave the work for a later command to close."""
        self._lock.release()


def abandoned(kind: str) -> Iterator[str]:
    """The tokens of work that no process holds. Each is cleared once the caller has closed it."""
    for mark in sorted(_folder(kind).glob("*")):
        if mark.suffix:
            continue
        lock = _lock_of(mark)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            continue
        try:
            if mark.exists():
                yield mark.name
            _clear(mark, lock)
        finally:
            lock.release()


def _folder(kind: str) -> Path:
    return Workspace.current().root / "running" / kind


def _lock_of(mark: Path) -> FileLock:
    return FileLock(mark.with_suffix(".lock"), thread_local=False)


def _clear(mark: Path, lock: FileLock) -> None:
    mark.unlink(missing_ok=True)
    lock.release()
    mark.with_suffix(".lock").unlink(missing_ok=True)
