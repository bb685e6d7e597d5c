"""`lagwise forecast`. It needs no Prefect, so it works while the servers are down."""

from typing import TYPE_CHECKING, Annotated

import typer

from lagwise.cli.console import heading, say, show_notes, show_table
from lagwise.cli.options import DATA_FLAGS, Out, Project, takes_project
from lagwise.cli.running import checked_folder

if TYPE_CHECKING:
    import pandas as pd


Series = Annotated[
    list[str] | None,
    typer.Option("--series", metavar="NAME", help="Only this series. Repeatable."),
]
MAX_ROWS = 100


@takes_project("files", *DATA_FLAGS)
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
    series: Series = None,
    out: Out = None,
) -> None:
    """Take in new data, and issue the next forecast from the champion model."""
    project.recall()  # A fault in the config is told before MLflow is imported.
    from lagwise.jobs import forecast as job
    from lagwise.report.files import write_files
    from lagwise.report.issued import forecast_files, overview_table
    from lagwise.runtime.pool import PoolRunner

    folder = checked_folder(out)
    day = job.forecast(project, at, series or (), fallback=fallback, runner=PoolRunner())
    if len(day.tables) == 1:
        _show_one(day.table)
    elif day.tables:
        heading(f"Forecasts for {len(day.tables):,} series")
        show_table(*overview_table(day.tables), left=3)
    show_notes(day.notes)
    if folder and day.tables:
        write_files(forecast_files(day.table), folder)
        day.places.append(str(out))
    for place in day.places:
        say(f"Written to {place}")
    day.check()


def _show_one(table: "pd.DataFrame") -> None:
    from lagwise.report.issued import source_of
    from lagwise.report.words import number

    first = table.iloc[0]
    heading(f"{first['series']}, issued {first['issued']:%Y-%m-%d %H:%M %Z}, {source_of(table)}")
    rows = (
        [f"{row.time:%Y-%m-%d %H:%M}", *(number(v, 4) for v in (row.forecast, row.q05, row.q95))]
        for row in table.head(MAX_ROWS).itertuples()
    )
    show_table(["time", "forecast", "5%", "95%"], rows)
    if len(table) > MAX_ROWS:
        say(f"... and {len(table) - MAX_ROWS:,} more rows. --out DIR writes them all.")
