"""Entering how a daily job went in the logbook, and having it told. Neither can fail the job."""

import datetime as dt
import logging
import threading
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lagwise.config.addresses import redact_within
from lagwise.config.layers import merge, nest, read_yaml
from lagwise.config.project import Config, check_config
from lagwise.errors import Failure, LagwiseError, NoServerError, describe
from lagwise.jobs import telling, troubles
from lagwise.jobs.health import Health
from lagwise.store.history import History
from lagwise.store.leases import Lease, abandoned
from lagwise.store.logbook import Logbook, LogbookStore, Page
from lagwise.store.projects import Project, remembered
from lagwise.store.workspace import Workspace

if TYPE_CHECKING:  # It brings MLflow, which a fault in the config should not wait for.
    from lagwise.jobs.live import LiveForecast

log = logging.getLogger(__name__)


@dataclass(eq=False)
class Report:
    """What a job has to say of itself."""

    job: str
    only: Sequence[str] = ()
    """The series that it was limited to."""
    failures: dict[str, str] = field(default_factory=dict)
    """By series. The key of the job as a whole is empty."""
    names: Sequence[str] | None = None
    """The series that it worked on; None if it broke off."""
    sent: dict[str, "LiveForecast"] = field(default_factory=dict)
    """The forecasts that went out."""
    checks: Sequence[Health] = ()

    def ended(self, names: Sequence[str], failures: Mapping[str, Failure]) -> None:
        """A failure of something other than a series, as of a delivery, is the whole job's."""
        self.names, own = names, set(names)
        self.failures = {name: one.message for name, one in failures.items() if name in own}
        if others := [one.message for name, one in failures.items() if name not in own]:
            self.failures[""] = " ".join(others)


@contextmanager
def reported(
    job: str, project: Project, series: Sequence[str] = (), emit: telling.Emit | None = None
) -> Iterator[Report]:
    """Put around a daily job. If its process dies, the next look at the project tells of that."""
    report, config = Report(job, series), config_to_tell(project)
    with ExitStack() as stack:
        if config:
            with suppress(OSError):
                token = f"{job}-{uuid.uuid4().hex}"
                stack.callback(Lease(troubles.lease_kind(config.name), token).end)
        try:
            yield report
        except Exception as error:
            if config and _are_series(series, config):
                report.failures |= dict.fromkeys(series or [""], describe(error))
                conclude(config, report, emit)
            raise
        if config:
            conclude(config, report, emit)


def could_not_start(job: str, project: Project, error: Exception) -> None:
    """A command's fault before its job began, if that lies in the config file or with Prefect."""
    if isinstance(error, NoServerError) or (project.config_file and not _opens(project)):
        with suppress(LagwiseError), reported(job, project):
            raise error


def _opens(project: Project) -> bool:
    with suppress(LagwiseError):
        return bool(Project(config_file=project.config_file).as_given())
    return False


def _are_series(names: Sequence[str], config: Config) -> bool:
    """A misspelt name is no trouble of the project's."""
    with suppress(LagwiseError):
        return not names or set(names) <= set(_history(config).names())
    return True


def _history(config: Config) -> History:
    return History(Workspace.current().project(config.name))


def config_to_tell(project: Project) -> Config | None:
    """The project's config. Of one that has a fault, the name and the channels, if they show."""
    with suppress(Exception):
        return project.recall()
    given: dict[str, Any] = {}
    with suppress(Exception):
        if project.config_file:
            given = {"name": Config().name} | read_yaml(Path(project.config_file))
    with suppress(Exception):
        given = merge(given, nest(project.settings))
        last = remembered(str(given["name"]) if "name" in given else None)
        base = last.model_dump() if last else {"name": given["name"]}
        if notify := (given.get("operations") or {}).get("notify"):
            base = merge(base, {"operations": {"notify": notify}})
        return check_config(base, "") if last or notify else None
    return None


def conclude(config: Config, report: Report, emit: telling.Emit | None) -> None:
    """Enter `report`, and send what is new. Only a flow has `emit`."""

    def complain(text: str) -> None:
        log.warning("%s", text)

    def send() -> None:
        try:
            errors = telling.tell(config, beat=beat, unsaved=None if saved else book)
        except Exception as error:
            errors = [LagwiseError(f"No message was sent. {describe(error)}")]
        for each in errors:
            complain(str(each))

    try:
        book, saved = look(config, report, emit)
    except Exception as error:
        return complain(f"This run is not in the logbook. {describe(error)}")
    beat = bool(config.operations.heartbeat and report.sent) and "" not in report.failures
    if not (beat or telling.has_news(book, config)):
        return None
    if emit:  # All is delivered, and the run's log is to show a broken channel.
        return send()
    # The caller gets its forecast now. Python waits for this thread before it exits.
    return threading.Thread(target=send, name="lagwise-telling", daemon=False).start()


def look(
    config: Config, report: Report | None = None, emit: telling.Emit | None = None
) -> tuple[Logbook, bool]:
    """Enter killed jobs, `report` and missing forecasts. Gives the logbook, and if it was saved."""
    store, now = LogbookStore(config.name), dt.datetime.now(dt.UTC)

    def update(book: Logbook) -> Logbook:
        with suppress(OSError):
            for token in abandoned(troubles.lease_kind(config.name)):
                troubles.review_killed(book, token, now)
        if report:
            _enter(book, report, config, now)
        troubles.review_missing(book, config, now)
        if emit:
            telling.emit_news(book, config.name, emit)
        telling.tidy(book, config, now)
        return book

    updated = None
    with suppress(LagwiseError, OSError):
        with store.edit() as book:
            updated = update(book)
        return updated, True
    return updated or update(store.read()), False


def _enter(book: Logbook, report: Report, config: Config, now: dt.datetime) -> None:
    if report.names and not report.only:
        troubles.keep_only(book, report.names, now)
    failures = {name: redact_within(text) for name, text in report.failures.items()}
    # A job that broke off says nothing of the series that had failed before.
    looked_at = () if report.names is None else {*report.only, ""} if report.only else None
    troubles.review(book, "failed", failures, looked_at, now, job=report.job)
    seen = {name: live.last_load for name, live in report.sent.items()}
    seen |= {health.series: health.last_load for health in report.checks}
    for name in [*seen][:1]:
        with suppress(LagwiseError):
            series = _history(config).read(name)
            book.timezone, book.step = series.timezone, str(series.step)
    for name, last in seen.items():
        book.series.setdefault(name, Page()).last_load = last
    for name, live in report.sent.items():
        page, new = book.series[name], troubles.issued_of(live.table, live.notes)
        # A missed day that is made up says nothing of the present.
        if not page.forecast or not new.issued < page.forecast.issued <= now:
            page.forecast = new
    troubles.review_record(book, config)
    for health in report.checks:
        book.series[health.series].judged = health.judged(now)
    troubles.review_marks(book, now)
    troubles.review_findings(book, [health.series for health in report.checks], now)
