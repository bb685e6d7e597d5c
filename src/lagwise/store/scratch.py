"""Room in the workspace for what a job needs only while it runs."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lagwise.store.locks import Lease, abandoned
from lagwise.store.workspace import Workspace

_KIND = "scratch"


@contextmanager
def scratch() -> Iterator[Path]:
    """Lend an empty folder in the workspace, as the system's temporary one may be in memory.

    What a killed job has left is removed by the next that asks.
    """
    for token in abandoned(_KIND):
        shutil.rmtree(_folder(token), ignore_errors=True)
    lease = Lease(_KIND, token := uuid.uuid4().hex)
    try:
        _folder(token).mkdir(mode=0o700)
        yield _folder(token)
    finally:
        shutil.rmtree(_folder(token), ignore_errors=True)
        lease.end()


def _folder(token: str) -> Path:
    return Workspace.current().root / f".{token}.partial"
