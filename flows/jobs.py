"""A job for each series, each in its own MLflow run."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from typing import TypeVar

from lagwise.config.fleet import FleetConfig
from lagwise.flows.fleet import Failure, fleet_error, map_series
from lagwise.operations.summary import Summary
from lagwise.report.tables import csv_text
from lagwise.tasks.tracking import notes_entry, publish_table
from lagwise.tracking.entries import Entry
from lagwise.tracking.runs import TrackedRun

Argument = TypeVar("Argument")
Result = TypeVar("Result")


def tracked_jobs(
    parent: TrackedRun,
    job: Callable[[Argument], Result],
    names: Sequence[str],
    prepare: Callable[[str, TrackedRun], Argument],
    fleet: FleetConfig,
    *,
    nested: bool,
    what: str = "series",
) -> Generator[tuple[str, Result | Failure, TrackedRun], None, None]:
    """Yield each name with its result and its run: failed for a `Failure`, else still open.

    The runs are children of `parent` if `nested`; otherwise `parent` is the one job's run.
    """
    runs: dict[str, TrackedRun] = {}

    def begin(name: str) -> Argument:
        runs[name] = parent.child(name) if nested else parent
        return prepare(name, runs[name])

    try:
        with closing(map_series(job, names, begin, fleet, what=what)) as results:
            for name, result in results:
                if isinstance(result, Failure):
                    runs[name].fail(str(result), trace=result.trace)
                yield name, result, runs[name]
                if nested:
                    runs[name].finish()
                del runs[name]
    finally:
        for run in runs.values() if nested else ():
            run.fail("The parent run stopped before this one was done.")


def conclude(run: TrackedRun, title: str, summary: Summary) -> None:
    """Show `summary` in both dashboards. If any series failed, raise an error that holds it."""
    summary.url = run.url
    publish_table(run, title, *summary.table)
    total = len(summary.rows) + len(summary.failures)
    if summary.rows:
        files = {"summary.csv": csv_text(summary.frame)} if total > 1 else {}
        run.log(Entry(files=files) | notes_entry(run, summary.notes))
    if summary.failures:
        error = fleet_error({name: Failure.of(e) for name, e in summary.failures.items()}, total)
        error.summary = summary  # type: ignore[attr-defined]
        raise error
