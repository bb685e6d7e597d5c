"""`lagwise compare`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from lagwise.cli.console import heading, say, show_notes, show_table
from lagwise.cli.options import DATA_FLAGS, METHOD_FLAGS, Out, Project, takes_project
from lagwise.cli.results import show_places
from lagwise.cli.running import checked_folder, run_flow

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


@takes_project("files", *DATA_FLAGS, *METHOD_FLAGS)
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
    failed = board.dropna(subset="error")
    if notes := [
        *result.notes,
        *(f"{row.name} failed: {row.error}" for row in failed.itertuples()),
    ]:
        say()
        show_notes(notes)
    show_places(result.url, out)
