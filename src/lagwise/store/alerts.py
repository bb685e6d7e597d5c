"""The alert state: a project's incidents, who has been notified, and the monitor's last results.

It lies in `logbook.json`. The forecasts themselves are not in it, but in the record of forecasts.
"""

import datetime as dt
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from pydantic import BaseModel, Field

from lagwise.config.project import Config
from lagwise.formats import read_json, write_json
from lagwise.store.locks import file_lock
from lagwise.store.migrations import forecasts as migrations
from lagwise.store.workspace import Workspace

KEPT = {True: dt.timedelta(hours=1), False: dt.timedelta(days=14)}
"""How long an incident is kept after its end, if every channel has heard of that, and if not."""
MOST_ENDED = 5000


class Kind(NamedTuple):
    title: str
    event: str
    advice: str


KINDS = {
    "missing": Kind(
        "missing forecast",
        "lagwise.forecast.missing",
        "Run `lagwise forecast --at now --fallback`, and see that `lagwise up` is running.",
    ),
    "failed": Kind("failed", "lagwise.job.failed", "Mend the cause, and run `lagwise {job}`."),
    "overload": Kind(
        "overload risk", "lagwise.forecast.overload", "The forecast's page has the likely time."
    ),
    "fallback": Kind(
        "fallback",
        "lagwise.forecast.fallback",
        "Once what was missing is there, `lagwise forecast` replaces the forecast.",
    ),
    "warning": Kind(
        "warning", "lagwise.forecast.warning", "Look at the forecast before it is used."
    ),
    "stale": Kind("stale data", "lagwise.data.stale", "See why the sources get no new load."),
    "drift": Kind(
        "drift",
        "lagwise.drift.detected",
        "Check the load and the weather. If they are right, `lagwise retrain --search` adapts.",
    ),
}
"""The kinds of incident, the gravest first."""


class Incident(BaseModel):
    kind: str
    series: str = ""
    """Empty for a job that failed as a whole."""
    job: str = ""
    marks: list[str] = []
    """The fallbacks or warnings that it has had; of an overload, the days."""
    text: str
    since: dt.datetime
    ended: dt.datetime | None = None
    told: list[str] = []
    """The channels that know of it as it now stands."""
    settled: bool = False
    """It has ended, and no channel is still to hear that."""

    @property
    def title(self) -> str:
        return f"{self.job} {KINDS[self.kind].title}".strip()

    @property
    def advice(self) -> str:
        return KINDS[self.kind].advice.format(job=self.job)


class ForecastNotes(BaseModel):
    """The notes on a series' newest forecast, which the record of forecasts does not hold."""

    issued: dt.datetime
    notes: list[str] = []


class DayScores(BaseModel):
    """How the forecasts for one local day did."""

    date: dt.date
    mape: float | None = None
    mae: float | None = None
    bias: float | None = None
    """The mean of the load less the forecast, so positive if the forecast was too low."""
    marks: str = ""
    adjusted_mae: float | None = None
    """Of what went out, if that was corrected by hand. The others are the model's own."""


class MonitorResult(BaseModel):
    """A series' scores and findings in the monitor's window."""

    at: dt.datetime
    scores: dict[str, float]
    findings: dict[str, str]
    days: list[DayScores]
    advice: str = ""
    """For load that is always late."""


class SeriesState(BaseModel):
    last_load: dt.datetime | None = None
    forecast: ForecastNotes | None = None
    judged: MonitorResult | None = None


class AlertState(BaseModel):
    timezone: str = "UTC"
    step: str | None = None
    series: dict[str, SeriesState] = {}
    """Those that are watched."""
    due: dt.datetime | None = None
    """The last scheduled run whose forecasts have been looked for."""
    incidents: list[Incident] = Field(default=[], alias="troubles")
    broken: list[str] = []
    """Why channels did not take the last message."""
    heartbeat: str | None = None
    """Why the last heartbeat did not arrive."""

    def update(
        self,
        kind: str,
        found: Mapping[str, str],
        now: dt.datetime,
        *,
        checked: Collection[str] | None = None,
        job: str = "",
        marks: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        """Open or continue an incident for each series and text in `found`, and end the others.

        With `checked`, only those of these series end. An incident that gains one of `marks` is
        notified again.
        """
        lasting = {
            one.series: one
            for one in self.incidents
            if (one.kind, one.job, one.ended) == (kind, job, None)
        }
        for name, text in found.items():
            if not (one := lasting.pop(name, None)):
                one = Incident(kind=kind, series=name, job=job, text=text, since=now)
                self.incidents.append(one)
            one.text = text
            if new := [mark for mark in (marks or {}).get(name, ()) if mark not in one.marks]:
                one.marks, one.told = [*one.marks, *new], []
        for name, one in lasting.items():
            if checked is None or name in checked:
                one.ended, one.told = now, []

    def news(self, channel: str) -> list[Incident]:
        """The incidents that a channel has yet to hear of."""
        return [one for one in self.incidents if not one.settled and channel not in one.told]

    def prune(self, channels: Collection[str], now: dt.datetime) -> None:
        """Forget incidents that ended long enough ago."""
        ended = [one for one in self.incidents if one.ended]
        for one in ended:
            one.settled = one.settled or {*channels} <= {*one.told}
        recent = [one for one in ended if one.ended and now - one.ended < KEPT[one.settled]]
        self.incidents = [*recent[-MOST_ENDED:], *(one for one in self.incidents if not one.ended)]


class AlertStore:
    def __init__(self, config: Config) -> None:
        self.path = Workspace.current().project(config.name, config.filed_as) / "logbook.json"

    def read(self) -> AlertState:
        """Read the state. If it is damaged it starts empty, and incidents are notified again."""
        found = read_json(self.path, lambda stored: AlertState(**migrations.alert_state(stored)))
        return found or AlertState()

    @contextmanager
    def edit(self) -> Iterator[AlertState]:
        """Read the state under its lock, and write it back if it was changed."""
        with file_lock(self.path.with_suffix(".lock"), "another run's alerts", seconds=60):
            state = self.read()
            before = state.model_dump(mode="json", by_alias=True)
            yield state
            if (after := state.model_dump(mode="json", by_alias=True)) != before:
                write_json(self.path, **after)
