"""What the daily jobs last found, and who has been told. It is small, so that it opens at once."""

import datetime as dt
from collections.abc import Iterator
from contextlib import contextmanager

from pydantic import BaseModel, ValidationError

from lagwise.formats import read_json, write_json
from lagwise.store.locks import turn
from lagwise.store.workspace import Workspace


class Issued(BaseModel):
    """A series' newest live forecast."""

    issued: dt.datetime
    start: dt.datetime
    end: dt.datetime
    """The start of its last interval."""
    model_version: str
    fallback: str
    warnings: str
    notes: list[str] = []


class Day(BaseModel):
    """How the forecasts for one local day did."""

    date: dt.date
    mape: float | None = None
    mae: float | None = None
    bias: float | None = None
    """The mean of the forecast less the load."""
    marks: str = ""
    adjusted_mae: float | None = None
    """Of what went out, if that was corrected by hand. The others are the model's own."""


class Judged(BaseModel):
    """What the monitor makes of a series."""

    at: dt.datetime
    scores: dict[str, float]
    findings: dict[str, str]
    days: list[Day]
    advice: str = ""
    """For load that is always late."""


class Page(BaseModel):
    """All about one series."""

    last_load: dt.datetime | None = None
    forecast: Issued | None = None
    judged: Judged | None = None


class Trouble(BaseModel):
    kind: str
    series: str = ""
    """Empty for a job that failed as a whole."""
    job: str = ""
    marks: list[str] = []
    """The fallbacks or warnings that it has had."""
    text: str
    since: dt.datetime
    ended: dt.datetime | None = None
    told: list[str] = []
    """The channels that know of it as it now stands."""
    settled: bool = False
    """It has ended, and no channel is still to hear that."""


class Logbook(BaseModel):
    timezone: str = "UTC"
    step: str | None = None
    series: dict[str, Page] = {}
    complete: bool = False
    """`series` are those that the last job for all of them found."""
    troubles: list[Trouble] = []
    broken: list[str] = []
    """Why channels did not take the last message."""
    heartbeat: str | None = None
    """Why the last heartbeat did not arrive."""


class LogbookStore:
    def __init__(self, project: str) -> None:
        self.path = Workspace.current().project(project) / "logbook.json"

    def read(self) -> Logbook:
        """Empty if the file is damaged: the price is that lasting troubles are told again."""
        try:
            return Logbook.model_validate(read_json(self.path) or {})
        except ValidationError:
            return Logbook()

    @contextmanager
    def edit(self) -> Iterator[Logbook]:
        with turn(self.path.with_suffix(".lock"), "another run's entry in the logbook", seconds=10):
            book = self.read()
            before = book.model_dump(mode="json")
            yield book
            if (after := book.model_dump(mode="json")) != before:
                write_json(self.path, **after)
