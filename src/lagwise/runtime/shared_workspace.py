"""Making sure that a Dask worker which is to store things has this workspace and this MLflow."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from lagwise.config.addresses import redact
from lagwise.errors import InputError
from lagwise.store.scratch import scratch
from lagwise.store.workspace import Workspace

_MLFLOW = "MLFLOW_TRACKING_URI"


@dataclass(frozen=True)
class SharedWorkspace:
    root: Path
    proof: Path
    """It is there only while this job runs, so another disk's folder of that name lacks it."""
    mlflow: str

    def check(self) -> None:
        """On the worker."""
        if Workspace.current().root != self.root or not self.proof.exists():
            raise InputError(
                f"fleet.shared_workspace: a worker does not have {self.root}. Mount it there at "
                f"that path, and start the worker with LAGWISE_HOME={self.root}."
            )
        if redact(os.environ.get(_MLFLOW, "")) != self.mlflow:
            raise InputError(
                f"fleet.shared_workspace: start each worker with {_MLFLOW}={self.mlflow}."
            )


@contextmanager
def shared_workspace() -> Iterator[SharedWorkspace]:
    if not (mlflow := redact(os.environ.get(_MLFLOW, ""))):
        raise InputError(
            f"fleet.shared_workspace needs {_MLFLOW} to name an MLflow server or database. "
            "The workspace's own is SQLite, which several machines must not write to."
        )
    with scratch() as proof:
        yield SharedWorkspace(Workspace.current().root, proof, mlflow)
