"""The series that a daily job works on: freshly ingested, or else as they were stored."""

from collections.abc import Sequence

from lagwise.clock.span import Span
from lagwise.config.project import Config
from lagwise.errors import InputError, LagwiseError, suggest
from lagwise.operations.fallbacks import cause_of
from lagwise.operations.replay import Past
from lagwise.series import LoadSeries
from lagwise.store.history import History
from lagwise.store.intake import Intake, take_in
from lagwise.store.workspace import Workspace

SHOWN = 5


class Supply:
    """Ingests on being made. If `tolerant`, the stored history stands in for a failed source."""

    def __init__(self, config: Config, *, only: Sequence[str] = (), tolerant: bool = False) -> None:
        self.config, self.tolerant = config, tolerant
        self.history = History(Workspace.current().project(config.name))
        self.notes: list[str] = []
        try:
            self.intake = take_in(config)
        except Exception as error:
            if not tolerant or not self.history.names():
                raise
            self.intake = Intake(config, notes=[_stood_in(cause_of(error))])
        self.config = self.intake.config
        self.notes += self.intake.notes
        if tolerant:
            self.notes += [_stood_in(f"{name}: {why}") for name, why in self.intake.failed.items()]
        names = [*self.intake.names, *self.intake.failed]
        # In a long table, a series whose load is late may have no row at all.
        if not names or (tolerant and self.config.data.series_column):
            wanted = self.config.data.series
            names += [n for n in self.history.names() if n not in names and n in (wanted or [n])]
        for name in only:
            if name not in names:
                raise InputError(f"There is no series {name!r}. {suggest(name, names)}")
        self.names = list(dict.fromkeys(only)) or names

    def read(self, name: str) -> LoadSeries:
        if name in self.intake.names:
            return self.intake.read(name)
        if name in self.intake.failed and not (self.tolerant and name in self.history.names()):
            raise InputError(self.intake.failed[name])
        return self.history.read(name)

    def past(self, name: str) -> Past:
        return Past(self.read(name), self.history)


def raise_for(failures: Sequence[Exception]) -> None:
    """One error for all `failures`, if any: an `InputError` only if they all are."""
    if len(failures) == 1:
        raise failures[0]
    if failures:
        causes = list(dict.fromkeys(map(cause_of, failures)))
        more = [f"... and {len(causes) - SHOWN} more."] if len(causes) > SHOWN else []
        kind = InputError if all(isinstance(f, InputError) for f in failures) else LagwiseError
        raise kind("\n  ".join([f"{len(failures)} failed:", *causes[:SHOWN], *more]))


def _stood_in(cause: str) -> str:
    return f"{cause} The stored history stood in."


def clock_of(config: Config) -> tuple[Span, str]:
    """The step and zone of a project's series. Its sources are read only if nothing is stored."""
    history = History(Workspace.current().project(config.name))
    series = history.read((history.names() or take_in(config).names)[0])
    return series.step, series.timezone
