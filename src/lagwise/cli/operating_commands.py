"""`lagwise backfill`, `lagwise retrain` and `lagwise monitor`."""

import datetime as dt
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lagwise.cli.console import say, show_notes, show_table
from lagwise.cli.forecast_command import Series
from lagwise.cli.options import DATA_FLAGS, Out, takes_project
from lagwise.cli.running import checked_folder, flow_session
from lagwise.errors import InputError, LagwiseError

if TYPE_CHECKING:
    from lagwise.operations.summary import Summary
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
    from lagwise.operations.replay import check_dates

    first, last = _date(start, "--start"), _date(end, "--end")
    check_dates(first, last)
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


def _date(text: str, flag: str) -> dt.date:
    try:
        return dt.date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{flag}: {text!r} is not a date. Write it like 2025-03-01.") from None


def _run(name: str, project: "Project", *arguments: Any, left: int = 2) -> None:
    """Run a flow and print its summary, also if some of its series failed."""
    import importlib

    project.recall()  # A fault in the config is told before anything starts.
    module = f"lagwise.flows.{name}"
    try:
        with flow_session(module):
            flow: Callable[..., Summary] = getattr(importlib.import_module(module), name)
            summary = flow(project, *arguments)
    except LagwiseError as error:
        if (partial := getattr(error, "summary", None)) and partial.rows:
            _show(partial, left)
        raise
    _show(summary, left)


def _show(summary: "Summary", left: int) -> None:
    from lagwise.cli.results import show_places

    show_table(*summary.table, left=left)
    show_notes(summary.notes)
    if summary.url:
        show_places(summary.url, None)
