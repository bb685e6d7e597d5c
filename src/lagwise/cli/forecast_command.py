"""`lagwise forecast`. It needs no Prefect, so it works while the servers are down."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lagwise.cli.console import heading, say, show_notes, show_table
from lagwise.cli.options import DATA_FLAGS, Out, Project, takes_project
from lagwise.cli.running import checked_folder

if TYPE_CHECKING:
    import pandas as pd

    from lagwise.jobs.forecast import Forecasts


Series = Annotated[
    list[str] | None,
    typer.Option("--series", metavar="NAME", help="Only this series. Repeatable."),
]
MAX_NAMED = 10


@takes_project("files", *DATA_FLAGS, each="recall")
def forecast(
    project: Project,
    at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="The issue time, such as 2025-03-01T10:00; `now` for the one that has just "
            "passed. By default, the end of the last load.",
        ),
    ] = None,
    fallback: Annotated[
        bool,
        typer.Option(
            "--fallback", help="With late load, missing weather or no model, use a marked fallback."
        ),
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the forecast, but store and deliver nothing.")
    ] = False,
    shift: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN=+3",
            help="A what-if: add to a covariate over the horizon. Repeatable, and a dry run.",
        ),
    ] = None,
    series: Series = None,
    out: Out = None,
) -> None:
    """Take in new data, and issue the next forecast from the champion model."""
    from lagwise.errors import attempt
    from lagwise.jobs import forecast as job
    from lagwise.jobs.keeping import NOT_SENT
    from lagwise.jobs.pages import PAGE
    from lagwise.parallel import helper_processes
    from lagwise.report.export import BESIDE, PEAKS, forecast_files, write_files
    from lagwise.store.sources import protect_results

    folder = checked_folder(out)
    names = "forecasts.csv", PEAKS, "provenance.csv", *BESIDE, PAGE
    protect_results(project.recall(), folder, *names)
    with helper_processes():
        day = job.forecast(
            project, at, series or (), fallback=fallback, dry_run=dry_run, shift=shift
        )
    if len(day.tables) == 1:
        _show_heading(day.table)
        if attempt(_show_one, day):  # It is delivered, so a fault in the drawing must not fail it.
            say(day.table[["time", "forecast", "q05", "q95"]].to_string(index=False))
    elif day.tables:
        _show_many(day)
    if folder and day.tables:
        write_files(files := forecast_files(day.table), folder)
        for name in {PAGE, *BESIDE} - files.keys():  # An earlier run's would pass for this one's.
            Path(folder, name).unlink(missing_ok=True)
        write_files(day.pages.every_file(), folder)
        day.places.append(str(out))
    show_notes(dict.fromkeys([*day.notes, *day.pages.faults]))
    for place in day.places:
        say(f"Written to {place}")
    if PAGE in day.pages.files and out:
        say(f"Page: {out / PAGE}")
    elif PAGE in day.pages.files and day.url:
        say(f"The page is {PAGE} in the MLflow run; --out DIR also writes it.")
    if day.tables and (dry_run or shift):
        say(NOT_SENT, style="bold magenta")
    day.check()


def _show_heading(table: "pd.DataFrame") -> None:
    from lagwise.report.tables import source_of

    first = table.iloc[0]
    heading(f"{first['series']}, issued {first['issued']:%Y-%m-%d %H:%M %Z}, {source_of(table)}")


def _show_one(day: "Forecasts") -> None:
    from lagwise.cli.results import show_curve
    from lagwise.report import forecast_page as page
    from lagwise.report.forecast_page import Difference
    from lagwise.report.forecast_view import alerts

    [view] = day.pages.views.values()
    figures = page.figures(view, earlier=False)
    show_table(figures.header, figures.rows)
    if (more := len(view.table) - len(figures.rows)) > 0:
        say(f"... and {more:,} more rows. --out DIR writes them all.")
    heading(view.period)
    for alert in alerts(view):
        say(alert.title, style="bold yellow")
    show_curve(page.forecast_plot(view))
    say()
    for name, value, gloss in page.key_figures(view):
        say(f"{name:<13}{value} {gloss}".rstrip())
    if view.explanation:
        say(Difference(view, view.explanation.rows).headline)
        if source := view.explanation.source:
            say(f"Weather data by {source['name']}, {source['licence']}.", style="dim")


def _show_many(day: "Forecasts") -> None:
    from lagwise.report.overview_page import headline
    from lagwise.report.tables import overview_table

    heading(f"Forecasts for {len(day.tables):,} series")
    order = dict.fromkeys([*day.pages.views, *day.tables])
    show_table(*overview_table({name: day.tables[name] for name in order}), left=3)
    if rows := day.pages.rows:
        heading(headline(rows))
        for row in [row for row in rows if row.reasons][:MAX_NAMED]:
            say(f"  {row.name}: {'. '.join(row.reasons).removeprefix(f'{row.name}: ')}")
