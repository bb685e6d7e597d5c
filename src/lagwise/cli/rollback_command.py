"""`lagwise rollback`."""

from typing import TYPE_CHECKING, Annotated

import typer

from lagwise.cli.console import say
from lagwise.cli.options import takes_project
from lagwise.errors import InputError, suggest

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
    from lagwise.operations.supply import raise_for
    from lagwise.store.history import History
    from lagwise.store.workspace import Workspace
    from lagwise.tracking.registry import Registry

    name = project.recall().name
    known = History(Workspace.current().project(name)).names()
    if not known:
        raise InputError(f"The project {name!r} has no model yet. Run `lagwise train` first.")
    if len(known) > 1 and not (series or every):
        raise InputError(f"The project has {len(known)} series. Give --series NAME, or --all.")
    for one in series or ():
        if one not in known:
            raise InputError(f"There is no series {one!r}. {suggest(one, known)}")

    registry, failures = Registry(name), []
    for one in dict.fromkeys(series or known):
        try:
            before, number = registry.champion(one), to or registry.previous(one)
            if number is None:
                raise InputError(
                    f"{one!r} has no earlier champion to go back to. --to VERSION names any model."
                )
            registry.promote(one, number, remember=False)
        except InputError as error:
            failures.append(error)
            continue
        was = f" (it was version {before.number})" if before else ""
        say(f"{one}: the champion is now version {number}{was}.")
    raise_for(failures)
