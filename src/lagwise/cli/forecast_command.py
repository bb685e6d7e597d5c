"""`lagwise forecast`. It needs no Prefect, so it works while the servers are down."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lagwise.cli.console import heading, say, show_notes, show_table
from lagwise.cli.options import DATA_FLAGS, Out, takes_project
from lagwise.cli.running import checked_folder

if TYPE_CHECKING:
    import pandas as pd

    from lagwise.store.projects import Project

Series = Annotated[
    list[str] | None,
    typer.Option("--series", metavar="NAME", help="Only this series. Repeatable."),
]
MAX_ROWS = 100


@takes_project("files", *DATA_FLAGS)
def forecast(
    project: "Project",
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
    import pandas as pd

    from lagwise.clock.grid import instant
    from lagwise.operations.daily import Order
    from lagwise.operations.results import copy_to, forecast_files

    now = pd.Timestamp.now("UTC").floor("s") if at and at.strip().lower() == "now" else None
    if at is not None:
        instant(at, "UTC")  # Refused before any work is done.
    config, folder = project.recall(), checked_folder(out)
    from lagwise.tracking.daily import issue_forecasts, log_day

    order = Order(None if now else at, now, fallback, series or ())
    day = issue_forecasts(config, order)
    if day.tables:
        log_day(config, day)
    if len(day.tables) == 1:
        _show_one(day.table)
    elif day.tables:
        heading(f"Forecasts for {len(day.tables):,} series")
        show_table(*day.overview(), left=3)
    show_notes(day.notes)
    if folder and day.tables:
        copy_to(Path(folder), forecast_files(day.table))
        day.places.append(str(out))
    for place in day.places:
        say(f"Written to {place}")
    day.check()


def _show_one(table: "pd.DataFrame") -> None:
    from lagwise.operations.daily import source_of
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
