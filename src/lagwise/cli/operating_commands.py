"""The commands that run a project from day to day, besides `forecast` and `adjust`."""

import json
from typing import Any

import typer

from lagwise.cli.console import say, show_error, show_notes, show_table
from lagwise.cli.options import Every, Out, Project, Series, option, switch, takes_project
from lagwise.cli.running import checked_folder, flow_result, show_places
from lagwise.errors import InputError, counted

NEEDS_ATTENTION = 3


@takes_project("product")
def status(
    project: Project,
    series: Series = None,
    as_json: bool = switch("--json", "For a program to read."),
) -> None:
    """Say how the project stands. The exit status is 3 if something needs attention."""
    from lagwise.cli.status_summary import show_status
    from lagwise.operations import status as job

    found = job.status(project, series or ())
    if as_json:
        typer.echo(json.dumps(found.model_dump(mode="json"), indent=2))
    else:
        show_status(found)
    raise typer.Exit(0 if found.healthy else NEEDS_ATTENTION)


@takes_project()
def notify(project: Project) -> None:
    """Send a test message to each channel of operations.notify, and call the heartbeat."""
    from lagwise.operations.notify import send_test

    outcomes = send_test(project.recall())
    for name in (name for name, error in outcomes.items() if not error):
        say(f"{name} works.")
    if errors := [error for error in outcomes.values() if error]:
        for error in errors[:-1]:
            show_error(str(error))
        raise errors[-1]


@takes_project("data", "recipe", "timing", "train_start", "refit", each="recall")
def backfill(
    project: Project,
    start: str = option("DATE", "The first day to forecast.", ...),
    end: str = option("DATE", "The last day to forecast.", ...),
    overwrite: bool = switch("--overwrite", "Make backfilled days again. Live ones always stay."),
    series: Series = None,
    out: Out = None,
) -> None:
    """Make and store the forecasts that would have been issued for past days."""
    from lagwise.jobs.arguments import period

    first, last = period(start, end)
    _run("backfill", project, series, start=first, end=last, overwrite=overwrite, out=out)
    if out:
        say(f"Written to {out}")


@takes_project("data", "recipe", "timing", "train_start", each="recall")
def retrain(
    project: Project,
    search: bool = switch("--search", "Select and search anew, even if that is not due."),
    series: Series = None,
) -> None:
    """Take in new data, and replace the champion if a challenger is no worse."""
    _run("retrain", project, series, left=4, search=search)


@takes_project(each="recall")
def monitor(project: Project, series: Series = None) -> None:
    """Score the latest forecasts against the load that has arrived; retrain on drift."""
    _run("monitor", project, series)


@takes_project("product")
def score(
    project: Project,
    start: str | None = option("DATE", "The first day."),
    end: str | None = option("DATE", "The last day."),
    series: Series = None,
    out: Out = None,
) -> None:
    """Score the forecasts that went out, against the load as it was last revised."""
    config, folder = project.recall(), checked_folder(out)
    from lagwise.jobs import score as job
    from lagwise.parallel import helper_processes
    from lagwise.report.export import write_files
    from lagwise.store.sources import protect_results

    protect_results(config, folder, *job.FILES)
    with helper_processes():
        scores = job.score(project, start, end, series or ())
    if scores.rows:
        show_table(scores.header, scores.rows, left=scores.header.index("WAPE"))
        show_notes(scores.notes)
        write_files(scores.files, folder)
        hint = f"{job.PAGE} and {job.CSV} are in the MLflow run; --out DIR also writes them."
        say(f"Page: {out / job.PAGE}" if out else hint)
    scores.check()


@takes_project("product")
def rollback(
    project: Project,
    series: Series = None,
    every: Every = False,
    to: int | None = option("VERSION", "This version, older or newer.", min=1),
    pin: bool = switch("--pin", "Let no retrain replace it."),
    reason: str = option("TEXT", "Why it is pinned.", ""),
    unpin: bool = switch("--unpin", "Roll nothing back, and let retrains go on."),
) -> None:
    """Make the model before the champion the champion again."""
    if unpin and (pin or to):
        raise InputError("--unpin goes alone, without --pin or --to.")
    if reason and not pin:
        raise InputError("--reason tells why a model is pinned. Add --pin.")
    project.one_product(project.recall())
    from lagwise.jobs import versions as job

    if unpin:
        result = job.unpin(project, series or (), every=every)
    else:
        result = job.rollback(project, series or (), every=every, to=to, pin=pin, reason=reason)
    for note in result.notes:
        say(note)
    result.check()


@takes_project(each="recall")
def prune(
    project: Project,
    keep: int | None = option("COUNT", "How many of each series' newest models stay.", min=1),
    dry_run: bool = switch("--dry-run", "Only say what would be deleted."),
    previous: bool = switch("--previous", "Do not spare the model that a rollback restores."),
    series: Series = None,
) -> None:
    """Delete old models, never the champion. Without a number to keep, only count them."""
    from lagwise.jobs import versions as job

    result = job.prune(project, keep, series or (), previous=previous, dry_run=dry_run)
    found = result.series
    rows = [
        [name, f"{one.kept:,}", f"{len(one.numbers):,}", f"{one.size / 1e6:,.1f}"]
        for name, one in found.items()
    ]
    show_table(["series", "models kept", "to delete" if result.dry_run else "deleted", "MB"], rows)
    count = sum(len(one.numbers) for one in found.values())
    models, freed = counted(count, "model"), f"{sum(o.size for o in found.values()) / 1e6:,.1f} MB"
    if not count:
        say(f"With the newest {result.keep} kept, there is nothing to delete.")
    elif result.dry_run:
        say(f"Nothing was deleted. --keep {result.keep} would delete {models}, and free {freed}.")
    else:
        say(f"Deleted {models}, which freed {freed}.")
    result.check()


def _run(name: str, project: Project, series: list[str] | None, left: int = 2, **more: Any) -> None:
    with flow_result(f"{name}:{name}", project=project, series=series or [], **more) as summary:
        if summary.rows:
            show_table(*summary.table, left=left)
            show_notes(summary.notes)
            if summary.url:
                show_places(summary.url)
