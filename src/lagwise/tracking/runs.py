"""An MLflow run, from its start to an end that no kill can leave open."""

import math
import re
import tempfile
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Self

import pandas as pd

from lagwise.errors import Failure
from lagwise.report.words import markdown
from lagwise.store import services
from lagwise.store.locks import Lease, abandoned
from lagwise.tracking.connection import TrackingError, connected, experiment_id, in_time
from lagwise.tracking.entries import LogEntry

if TYPE_CHECKING:
    from mlflow.entities import Run

MAX_TEXT = 5000
"""Below MLflow's limits for a parameter and a tag."""
DESCRIPTION = "mlflow.note.content"
DAY, NEWEST = "lagwise.day", "lagwise.newest"
"""The tags of a `DayRun`: its local date, and the issue time of the forecast that it shows."""
_LEASE_TAG = "lagwise.lease"
_LINK_SECONDS = 10
_ISO_T = re.compile(r"T(?<=\d{4}-\d\d-\d\dT)(?=\d\d:\d\d:\d\d[+-]\d\d:\d\d[,\n])")
"""In a CSV file. MLflow's preview shows a time with this T as empty, and one with a space as is."""


class TrackedRun:
    """A run in the project's experiment. As a context, it ends FINISHED or FAILED."""

    logs = True
    _lease: Lease | None = None
    """Held for as long as this process is to end the run."""

    def __init__(
        self,
        project: str,
        kind: str,
        *,
        name: str | None = None,
        parent: "TrackedRun | None" = None,
        tags: Mapping[str, str] | None = None,
    ) -> None:
        self.project, self.kind, self.name = project, kind, (name or kind)[:200]
        self._nested, token = parent is not None, uuid.uuid4().hex
        self.tags: dict[str, str] = {"lagwise.kind": kind, **(tags or {})}
        own = {"mlflow.source.name": f"lagwise {kind}", "mlflow.source.type": "LOCAL"}
        own |= {_LEASE_TAG: token} | ({"mlflow.parentRunId": parent.id} if parent else {})
        with connected() as client:
            if parent is None:
                close_abandoned_runs()
            self.experiment: str = parent.experiment if parent else experiment_id(client, project)
            self._lease = Lease("mlflow", token)
            try:
                run = client.create_run(self.experiment, tags=self.tags | own, run_name=self.name)
            except BaseException:
                self._lease.abandon()
                raise
        self.id: str = run.info.run_id
        self.artifact_uri: str = run.info.artifact_uri

    def __getstate__(self) -> dict[str, object]:
        """A worker may log in the run. Only the process that began it ends it."""
        return vars(self) | {"_lease": None}

    @property
    def url(self) -> str:
        return _url(f"experiments/{self.experiment}/runs/{self.id}")

    def file_url(self, name: str) -> str:
        """Where a browser finds one of the run's pages.

        Lagwise's server reads the query, and shows the page in full. Any other MLflow server
        ignores it, and shows the page in the frame of its dashboard.
        """
        framed = self.url.replace("?", f"/artifacts/{name}?")
        return framed.replace("/#/", f"/?page={self.id}/{name}#/", 1)

    def child(self, name: str) -> "TrackedRun":
        """A run under this one, with its kind and tags."""
        return TrackedRun(self.project, self.kind, name=name, parent=self, tags=self.tags)

    def log(self, entry: LogEntry) -> None:
        """Log in one batch. A metric that is not a number is left out.

        A job's run gets the recipe that is logged in it added to its name.
        """
        from mlflow.entities import Metric, Param, RunTag

        now = int(time.time() * 1000)
        points = [(key, 0, value) for key, value in entry.metrics.items()]
        points += [(key, *point) for key, curve in entry.curves.items() for point in curve]
        tags = dict(entry.tags)
        if "recipe" in entry.params and not self._nested:
            tags["mlflow.runName"] = f"{self.name} ({entry.params['recipe']})"
        files = {
            name: _ISO_T.sub(" ", one) if name.endswith(".csv") and isinstance(one, str) else one
            for name, one in entry.files.items()
        }
        with connected() as client:
            client.log_batch(
                self.id,
                metrics=[
                    Metric(key, float(value), now, step)
                    for key, step, value in points
                    if value is not None and math.isfinite(value)
                ],
                params=[Param(key, _text(value)) for key, value in entry.params.items()],
                tags=[RunTag(key, _text(value)) for key, value in tags.items()],
                synchronous=True,
            )
            if files:
                with tempfile.TemporaryDirectory() as folder:
                    lay_out(files, Path(folder))
                    client.log_artifacts(self.id, folder)

    def others_tagged(self, tag: str, most: int) -> dict[str, str]:
        """The values of `tag` in the experiment's `most` newest other runs that have it, by ID."""
        query = f"tags.`{tag}` != '' AND attributes.run_id != '{self.id}'"
        with connected() as client:
            runs = client.search_runs([self.experiment], query, max_results=most)
        return {run.info.run_id: run.data.tags[tag] for run in runs}

    def describe(self, notes: Sequence[str], *, lead: str = "") -> LogEntry:
        """The description: `lead`, any link to Prefect, and `notes`, which are also a file."""
        listing = "\n".join(f"- {markdown(note)}" for note in notes)
        parts = [markdown(lead), self.tags.get(DESCRIPTION), listing]
        return LogEntry(
            tags={DESCRIPTION: "\n\n".join(filter(None, parts))},
            files={"notes.txt": "\n".join(notes)} if notes else {},
        )

    def finish(self) -> None:
        self._end("FINISHED")

    def fail(self, cause: BaseException | Failure) -> None:
        """End the run as FAILED, or KILLED for an interruption. Never raises."""
        failure = cause if isinstance(cause, Failure) else Failure.of(cause)
        if self._lease and isinstance(cause, TrackingError):  # A later command closes it.
            self._lease.abandon()
            self._lease = None
        elif self._lease:
            text = failure.trace or failure.message
            with suppress(TrackingError):
                self.log(LogEntry(tags={"error": failure.message}, files={"error.txt": text}))
            with suppress(TrackingError):
                self._end("FAILED" if isinstance(cause, Exception | Failure) else "KILLED")

    def _end(self, status: str) -> None:
        lease, self._lease = self._lease, None
        if lease:
            try:
                with connected() as client:
                    client.set_terminated(self.id, status)
                lease.end()
            finally:
                lease.abandon()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if error is None:
            self.finish()
        else:
            self.fail(error)


class Unlogged(TrackedRun):
    """Stands in for the child run that a series does without."""

    logs = False

    def __init__(self, parent: TrackedRun) -> None:
        vars(self).update(vars(parent), _lease=None)

    def log(self, entry: LogEntry) -> None:
        pass


class DayRun(TrackedRun):
    """The one run of a day's forecasts, opened again. One each would take gigabytes a year."""

    def __init__(self, run: "Run") -> None:
        self.id, self.experiment, self._run = run.info.run_id, run.info.experiment_id, run

    @classmethod
    def find(cls, experiment: str, day: str) -> "DayRun | None":
        query = f"tags.`{DAY}` = '{day}' AND attributes.status = 'FINISHED'"
        with connected() as client:
            found = client.search_runs([experiment_id(client, experiment)], query, max_results=1)
        return cls(found[0]) if found else None

    def show(self, entry: LogEntry) -> None:
        """Put the tags and files of `entry` in place of any earlier forecast's."""
        if pd.Timestamp(entry.tags[NEWEST]) >= pd.Timestamp(self._run.data.tags[NEWEST]):
            self.log(LogEntry(tags=entry.tags, files=entry.files))
            with connected() as client:
                for old in client.list_artifacts(self.id):
                    if not old.is_dir and old.path not in entry.files:
                        delete_artifact(self._run, old.path)


def delete_artifact(run: "Run", path: str) -> None:
    """Delete a run's file or folder, for which MLflow's client has no call."""
    from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

    files = get_artifact_repository(run.info.artifact_uri, services.tracking_uri())
    files.delete_artifacts(path)  # type: ignore[no-untyped-call]


def revise(
    run_id: str, edits: Mapping[str, Callable[[str], str]], untag: str | None = None
) -> None:
    """Change an earlier run's text files, by name, and take the tag `untag` off it."""
    with connected() as client, tempfile.TemporaryDirectory() as folder:
        for name, edit in edits.items():
            old = Path(client.download_artifacts(run_id, name, folder)).read_text(encoding="utf-8")
            client.log_text(run_id, edit(old), name)
        if untag:
            client.delete_tag(run_id, untag)


def runs_url(project: str | None) -> str:
    """The page of a project's runs or, if MLflow names none soon, that of all experiments."""

    def page() -> str:
        with connected() as client:
            found = client.get_experiment_by_name(project) if project else None
        return f"experiments/{found.experiment_id}/runs" if found else "experiments"

    try:
        return _url(in_time(_LINK_SECONDS, page))
    except TrackingError:
        return _url("experiments")


def _url(page: str) -> str:
    # Without the query, MLflow shows its pages for tracing language models.
    return f"{services.mlflow_dashboard()}/#/{page}?workflowType=machine_learning"


def close_abandoned_runs() -> None:
    """End the runs of this workspace whose process died, or lost MLflow, before it could."""
    cause = "The run was cut short: its process was killed, or could no longer reach MLflow."
    with connected() as client:
        experiments: list[str] = []
        for token in abandoned("mlflow"):
            experiments = experiments or [
                each.experiment_id for each in client.search_experiments(max_results=50_000)
            ]
            query = f"tags.`{_LEASE_TAG}` = '{token}' AND attributes.status = 'RUNNING'"
            for run in client.search_runs(experiments, query):
                client.set_tag(run.info.run_id, "error", cause)
                client.set_terminated(run.info.run_id, "FAILED")


def lay_out(files: Mapping[str, bytes | str], folder: Path) -> None:
    """Write `files` into `folder`."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)


def _text(value: object) -> str:
    text = str(value).replace("\0", "")
    return text if len(text) <= MAX_TEXT else f"{text[: MAX_TEXT - 3]}..."
