"""`lagwise rollback`."""

from typing import TYPE_CHECKING, Annotated

import typer

from lagwise.cli.console import say
from lagwise.cli.options import takes_project

if TYPE_CHECKING:
    from lagwise.store.projects import Project


@takes_project()
def rollback(
    project: "Project",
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
