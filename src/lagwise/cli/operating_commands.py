"""`lagwise backfill`, `retrain`, `monitor`, `score`, `rollback` and `prune`."""

from typing import Annotated, Any

import typer

from lagwise.cli.adjust_command import Every, NamedSeries
from lagwise.cli.console import say, show_notes, show_table
from lagwise.cli.forecast_command import Series
from lagwise.cli.options import DATA_FLAGS, TIMING_FLAGS, Out, Project, takes_project
from lagwise.cli.results import show_places
from lagwise.cli.running import checked_folder, run_flow
from lagwise.errors import InputError, counted


@takes_project("files", *DATA_FLAGS, "recipe", *TIMING_FLAGS, "train_start", "refit", each="recall")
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
    from lagwise.jobs.arguments import period

    first, last = period(start, end)
    _run(
        "backfill",
        project,
        series,
        start=first,
        end=last,
        overwrite=overwrite,
        out=checked_folder(out),
    )
    if out:
        say(f"Written to {out}")


@takes_project("files", *DATA_FLAGS, "recipe", *TIMING_FLAGS, "train_start", each="recall")
def retrain(
    project: Project,
    search: Annotated[
        bool, typer.Option("--search", help="Select and search anew, even if that is not due.")
    ] = False,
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
    start: Annotated[str | None, typer.Option(metavar="DATE", help="The first day.")] = None,
    end: Annotated[str | None, typer.Option(metavar="DATE", help="The last day.")] = None,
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
    series: NamedSeries = None,
    every: Every = False,
    to: Annotated[
        int | None, typer.Option(metavar="VERSION", min=1, help="This version, older or newer.")
    ] = None,
    pin: Annotated[bool, typer.Option("--pin", help="Let no retrain replace it.")] = False,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why it is pinned.")] = "",
    unpin: Annotated[
        bool, typer.Option("--unpin", help="Roll nothing back, and let retrains go on.")
    ] = False,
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
    keep: Annotated[
        int | None,
        typer.Option(metavar="COUNT", min=1, help="How many of each series' newest models stay."),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only say what would be deleted.")
    ] = False,
    previous: Annotated[
        bool, typer.Option("--previous", help="Do not spare the model that a rollback restores.")
    ] = False,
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
    count, size = (
        sum(len(one.numbers) for one in found.values()),
        sum(one.size for one in found.values()),
    )
    models, freed = counted(count, "model"), f"{size / 1e6:,.1f} MB"
    if not count:
        say(f"With the newest {result.keep} kept, there is nothing to delete.")
    elif result.dry_run:
        say(f"Nothing was deleted. --keep {result.keep} would delete {models}, and free {freed}.")
    else:
        say(f"Deleted {models}, which freed {freed}.")
    result.check()


def _run(name: str, project: Project, series: list[str] | None, left: int = 2, **more: Any) -> None:
    def show(summary: Any) -> None:
        if summary.rows:
            show_table(*summary.table, left=left)
            show_notes(summary.notes)
            if summary.url:
                show_places(summary.url, None)

    run_flow(f"lagwise.flows.{name}:{name}", show, project=project, series=series or [], **more)
