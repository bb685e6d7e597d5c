"""`lagwise backfill`, `retrain`, `monitor` and `rollback`."""

from typing import Annotated, Any

import typer

from lagwise.cli.console import say, show_notes, show_table
from lagwise.cli.forecast_command import Series
from lagwise.cli.options import DATA_FLAGS, Out, Project, takes_project
from lagwise.cli.results import show_places
from lagwise.cli.running import checked_folder, run_flow


@takes_project("files", *DATA_FLAGS, "recipe", "issue_time", "train_start", "refit")
def backfill(
    project: Project,
    start: Annotated[str, typer.Option(metavar="DATE", help="The first day to forecast.")],
    end: Annotated[str, typer.Option(metavar="DATE", help="The last day to forecast.")],
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Make backfilled days again. Live ones always stay.")
    ] = False,
    series: Series = None,
    out: Out = None,
) -> None:
    """Make and store the forecasts that would have been issued for past days."""
    from lagwise.jobs.dates import period

    first, last = period(start, end)
    _run("backfill", project, first, last, overwrite, series or [], checked_folder(out))
    if out:
        say(f"Written to {out}")


@takes_project("files", *DATA_FLAGS, "recipe", "issue_time", "train_start")
def retrain(
    project: Project,
    search: Annotated[
        bool, typer.Option("--search", help="Select and search anew, even if that is not due.")
    ] = False,
    series: Series = None,
) -> None:
    """Take in new data, and replace the champion if a challenger is no worse."""
    _run("retrain", project, series or [], search, left=4)


@takes_project()
def monitor(project: Project, series: Series = None) -> None:
    """Score the latest forecasts against the load that has arrived; retrain on drift."""
    _run("monitor", project, series or [])


@takes_project()
def rollback(
    project: Project,
    series: Annotated[
        list[str] | None,
        typer.Option(
            "--series", metavar="NAME", help="Which series, if there are several. Repeatable."
        ),
    ] = None,
    every: Annotated[bool, typer.Option("--all", help="Every series of the project.")] = False,
    to: Annotated[
        int | None, typer.Option(metavar="VERSION", min=1, help="This version, older or newer.")
    ] = None,
) -> None:
    """Make the model before the champion the champion again."""
    from lagwise.jobs import rollback as job

    result = job.rollback(project, series or (), every=every, to=to)
    for note in result.notes:
        say(note)
    result.check()


def _run(name: str, project: Project, *arguments: Any, left: int = 2) -> None:
    def show(summary: Any) -> None:
        if summary.rows:
            show_table(*summary.table, left=left)
            show_notes(summary.notes)
            if summary.url:
                show_places(summary.url, None)

    project.recall()  # A fault in the config is told before anything starts.
    run_flow(f"lagwise.flows.{name}:{name}", show, project, *arguments)
