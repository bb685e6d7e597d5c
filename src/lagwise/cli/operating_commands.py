"""`lagwise backfill`, `lagwise retrain` and `lagwise monitor`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from lagwise.cli.console import say, show_notes, show_table
from lagwise.cli.forecast_command import Series
from lagwise.cli.options import DATA_FLAGS, Out, takes_project
from lagwise.cli.results import show_places
from lagwise.cli.running import checked_folder, run_flow

if TYPE_CHECKING:
    from lagwise.store.projects import Project


@takes_project("files", *DATA_FLAGS, "recipe", "issue_time", "train_start", "refit")
def backfill(
    project: "Project",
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
    project: "Project",
    search: Annotated[
        bool, typer.Option("--search", help="Select and search anew, even if that is not due.")
    ] = False,
    series: Series = None,
) -> None:
    """Take in new data, and replace the champion if a challenger is no worse."""
    _run("retrain", project, series or [], search, left=4)


@takes_project()
def monitor(project: "Project", series: Series = None) -> None:
    """Score the latest forecasts against the load that has arrived; retrain on drift."""
    _run("monitor", project, series or [])


def _run(name: str, project: "Project", *arguments: Any, left: int = 2) -> None:
    def show(summary: Any) -> None:
        if summary.rows:
            show_table(*summary.table, left=left)
            show_notes(summary.notes)
            if summary.url:
                show_places(summary.url, None)

    project.recall()  # A fault in the config is told before anything starts.
    run_flow(f"lagwise.flows.{name}:{name}", show, project, *arguments)
