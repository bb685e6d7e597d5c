"""One MLflow run for all of a day's forecasts. A run for each would take gigabytes a year."""

from typing import TYPE_CHECKING

import pandas as pd

from lagwise.store import services
from lagwise.tracking.connection import connected, experiment_id
from lagwise.tracking.entries import LogEntry
from lagwise.tracking.runs import TrackedRun

if TYPE_CHECKING:
    from mlflow.entities import Run

DAY, NEWEST = "lagwise.day", "lagwise.newest"
"""The tags of such a run: its local date, and the issue time of the forecast that it shows."""


class DayRun(TrackedRun):
    """A run that has ended, opened again to show a later forecast of its day."""

    def __init__(self, run: "Run") -> None:
        self.id, self.experiment = run.info.run_id, run.info.experiment_id
        self.artifact_uri, self.newest = run.info.artifact_uri, pd.Timestamp(run.data.tags[NEWEST])

    @classmethod
    def find(cls, experiment: str, day: str) -> "DayRun | None":
        query = f"tags.`{DAY}` = '{day}' AND attributes.status = 'FINISHED'"
        with connected() as client:
            found = client.search_runs([experiment_id(client, experiment)], query, max_results=1)
        return cls(found[0]) if found else None

    def show(self, entry: LogEntry) -> None:
        """Put the tags and files of `entry` in place of any earlier forecast's."""
        from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

        if pd.Timestamp(entry.tags[NEWEST]) < self.newest:
            return
        self.log(LogEntry(tags=entry.tags, files=entry.files))
        with connected() as client:
            files = get_artifact_repository(self.artifact_uri, services.tracking_uri())
            for old in client.list_artifacts(self.id):
                if not old.is_dir and old.path not in entry.files:
                    files.delete_artifacts(old.path)  # type: ignore[no-untyped-call]
