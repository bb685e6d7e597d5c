"""Which series a change by hand is meant for."""

from collections.abc import Sequence

from lagwise.errors import InputError, suggest
from lagwise.store.history import History
from lagwise.store.workspace import Workspace


def named_series(project: str, series: Sequence[str], *, every: bool) -> list[str]:
    """Of several, none is changed unless it is named, or `every` one is asked for."""
    known = History(Workspace.current().project(project)).names()
    if not known:
        raise InputError(f"The project {project!r} has no model yet. Run `lagwise train` first.")
    if len(known) > 1 and not (series or every):
        raise InputError(f"The project has {len(known)} series. Give --series NAME, or --all.")
    for one in series:
        if one not in known:
            raise InputError(f"There is no series {one!r}. {suggest(one, known)}")
    return list(dict.fromkeys(series or known))
