"""`lagwise backtest`, `train`, `compare` and `demo`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lagwise.cli.console import heading, say, show_notes, show_table
from lagwise.cli.options import DATA_FLAGS, METHOD_FLAGS, Out, Project, takes_project
from lagwise.cli.results import show_places, show_training
from lagwise.cli.running import checked_folder, run_flow


@takes_project("files", *DATA_FLAGS, *METHOD_FLAGS, each="load")
def backtest(project: Project, out: Out = None) -> None:
    """Test how well the load can be forecast, on days the model has not seen."""
    run_training("backtest", project, out)


@takes_project("files", *DATA_FLAGS, *METHOD_FLAGS, each="load")
def train(project: Project, out: Out = None) -> None:
    """Backtest, then fit on all the data and register the model as champion."""
    run_training("train", project, out)
    say("Next: lagwise forecast")


def run_training(flow: str, project: Project, out: Path | None, *, places: bool = True) -> Any:
    def show(result: Any) -> None:
        if result.outcome or result.summary is not None:
            show_training(result)
            if places:
                show_places(result.url, out)

    project.load()  # A fault in the config is told before anything starts.
    return run_flow(
        f"lagwise.flows.training:{flow}", show, project=project, out=checked_folder(out)
    )


Recipes = Annotated[
    list[str] | None,
    typer.Option(metavar="A,B,C", help="Recipes by name or path, and models by name."),
]
Vary = Annotated[
    str | None,
    typer.Option(
        metavar="STAGE", help="select, search, select=lasso,gmdh or any KEY=A,B of the config."
    ),
]


@takes_project("files", *DATA_FLAGS, *METHOD_FLAGS, "product")
def compare(project: Project, recipes: Recipes = None, vary: Vary = None, out: Out = None) -> None:
    """Rank recipes and models on the same test days."""
    from lagwise.jobs.entries import plan_entries

    names = [name for given in recipes or () for name in given.split(",")]
    plan_entries(project, names, vary)  # A misspelt name is told before anything starts.
    show = partial(_show, out=out)
    run_flow(
        "lagwise.flows.comparison:compare",
        show,
        project=project,
        recipes=names,
        vary=vary,
        out=checked_folder(out),
    )


def _show(result: Any, out: Path | None) -> None:
    from lagwise.report.tables import leaderboard_table

    board = result.leaderboard
    heading(f"Leaderboard, on the same {board['points'].iloc[0]:,} points")
    show_table(*leaderboard_table(board), left=2)
    say("  A p-value below 0.05 says that the gap to the leader is no chance (Diebold-Mariano).")
    if result.lags.rows:
        heading("Each lag's place among those that an entry kept")
        show_table(*result.lags)
    failed = board.dropna(subset="error")
    if notes := [
        *result.notes,
        *(f"{row.name} failed: {row.error}" for row in failed.itertuples()),
    ]:
        say()
        show_notes(notes)
    show_places(result.url, out)


if TYPE_CHECKING:
    import pandas as pd

ROWS = 12


@takes_project(default_config=None)
def demo(project: Project, out: Out = None) -> None:
    """Set up a working project on sample load from Victoria, Australia, moved to the present."""
    from lagwise.jobs.demo import Demo
    from lagwise.store import services

    sample = Demo.of(project)
    say("Training on half-hourly load in Victoria, Australia, in gigawatts.")
    with sample.training():
        results = run_training("train", sample.project, out, places=False)
    if sample.issues:
        say()
        say(f"Issuing the forecasts of the last {len(sample.issues)} days, each as it was due ...")
    _show_forecast(sample.operate())

    heading("Next")
    say("  lagwise status   how the last days went")
    say("  lagwise up       the daily schedule, and both dashboards:")
    say(f"  MLflow   {results.url}")
    say(f"  Prefect  {services.prefect_dashboard()}")
    if out:
        say(f"  The report needs neither: {out / 'report.html'}")
    heading("With your own data")
    say("  lagwise train FILE --timezone ZONE --country CODE --temperature COLUMN")
    say("  lagwise forecast")


def _show_forecast(table: "pd.DataFrame") -> None:
    heading(f"Next forecast, for {table['time'].iloc[0]:%A %Y-%m-%d}")
    rows = [
        [f"{row.time:%H:%M}", f"{row.forecast:.3f}", f"{row.q05:.3f} to {row.q95:.3f}"]
        for row in table.iloc[:: max(1, len(table) // ROWS)].itertuples()
    ]
    show_table(["time", "load", "90% interval"], rows)
    peak = table.loc[table["forecast"].idxmax()]
    say(
        f"  Of its {len(table)} values, the peak is {peak['forecast']:.3f} at {peak['time']:%H:%M}."
    )
