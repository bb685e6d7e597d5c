"""Making an earlier model the champion again."""

from collections.abc import Sequence

from lagwise.errors import Failure, InputError, LagwiseError, suggest
from lagwise.jobs.results import JobResult
from lagwise.store.history import History
from lagwise.store.projects import Project
from lagwise.store.workspace import Workspace
from lagwise.tracking.registry import Registry


def rollback(
    project: Project, series: Sequence[str] = (), *, every: bool = False, to: int | None = None
) -> JobResult:
    """Go back to the champion before, or `to` a version. The notes tell what changed."""
    config = project.recall()
    name = config.name
    known = History(Workspace.current().project(name)).names()
    if not known:
        raise InputError(f"The project {name!r} has no model yet. Run `lagwise train` first.")
    if len(known) > 1 and not (series or every):
        raise InputError(f"The project has {len(known)} series. Give --series NAME, or --all.")
    for one in series:
        if one not in known:
            raise InputError(f"There is no series {one!r}. {suggest(one, known)}")
    registry, result = Registry(name, config), JobResult()
    for one in dict.fromkeys(series or known):
        try:
            before, number = registry.champion(one), to or registry.previous(one)
            if number is None:
                raise InputError(
                    f"{one!r} has no earlier champion to go back to. --to VERSION names any model."
                )
            registry.promote(one, number, remember=False)
        except LagwiseError as error:
            result.failures[one] = Failure.of(error)
            continue
        was = f" (it was version {before.number})" if before else ""
        result.notes.append(f"{one}: the champion is now version {number}{was}.")
    return result
