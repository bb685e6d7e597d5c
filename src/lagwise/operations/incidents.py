"""Finding incidents, after each daily job and in the worker's watchdog, and having them notified.

Nothing here can fail a job. docs/monitoring.md says when each kind of incident begins.
"""

import datetime as dt
import logging
import threading
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Protocol
from zoneinfo import ZoneInfo

import pandas as pd

from lagwise.clock.grid import Span
from lagwise.config.addresses import redact_within
from lagwise.config.cron import last_run
from lagwise.config.layers import merge, nest, read_yaml
from lagwise.config.project import Config, check_config
from lagwise.errors import Failure, LagwiseError, NoServerError, describe
from lagwise.forecasting.quality import BORROWED, split
from lagwise.operations.monitoring import NOT_JUDGED, Health
from lagwise.operations.notify import channels, send_news
from lagwise.operations.schedule import crons, issue_time_for
from lagwise.quantiles import OVERLOAD
from lagwise.report.words import chance
from lagwise.store.alerts import KINDS, AlertState, AlertStore, ForecastNotes, SeriesState
from lagwise.store.forecasts import ForecastStore
from lagwise.store.history import History
from lagwise.store.locks import Lease, abandoned
from lagwise.store.projects import Project, remembered
from lagwise.store.workspace import slug

GRACE = dt.timedelta(hours=1)
"""A forecast is missing this long after its run was due."""
WATCH_SECONDS, RETRY_SECONDS = 60, 900
"""Between two rounds of the watchdog, and between its tries of a broken channel."""
KILLED = "Its process was killed, or the machine stopped."
PREFECT, ENDED = "prefect", "lagwise.trouble.ended"
Emit = Callable[[str, str, str, Mapping[str, Any]], None]
"""Sends Prefect an event. It takes the event's name, the project, the series and the payload."""
log = logging.getLogger(__name__)


class SentForecast(Protocol):
    table: pd.DataFrame
    notes: list[str]
    last_load: pd.Timestamp | None


class LatestForecast(ForecastNotes):
    """A series' newest forecast on record. `end` is the start of its last interval."""

    start: dt.datetime
    end: dt.datetime
    model_version: str
    fallback: str
    warnings: str
    overload_chances: dict[dt.date, float]
    """By day, if it has a capacity."""


@dataclass(eq=False)
class Report:
    """How a daily job went. The job fills it in."""

    job: str
    only: Sequence[str] = ()
    """The series that it was limited to."""
    failures: dict[str, str] = field(default_factory=dict)
    """By series. The key of the job as a whole is empty."""
    names: Sequence[str] | None = None
    """The series that it worked on; None if it broke off."""
    sent: dict[str, SentForecast] = field(default_factory=dict)
    """The forecasts that went out."""
    checks: Sequence[Health] = ()

    def ended(self, names: Sequence[str], failures: Mapping[str, Failure]) -> None:
        """Note the job's series and failures. One that is no series' is the whole job's."""
        self.names, own = names, set(names)
        self.failures = {name: one.message for name, one in failures.items() if name in own}
        if others := [one.message for name, one in failures.items() if name not in own]:
            self.failures[""] = " ".join(others)


@contextmanager
def reported(
    job: str, project: Project, series: Sequence[str] = (), emit: Emit | None = None
) -> Iterator[Report]:
    """Put around a daily job, to record its incidents and notify the channels. A flow has `emit`.

    If the job's process dies, its lease lets the next job or the watchdog report that.
    """
    report, config = Report(job, series), _config_to_notify(project)
    if not config:
        yield report
        return
    with ExitStack() as stack:
        with suppress(OSError):
            stack.callback(Lease(_leases(config), f"{job}-{uuid.uuid4().hex}").end)
        try:
            yield report
        except Exception as error:
            if _are_series(series, config):
                report.failures |= dict.fromkeys(series or [""], describe(error))
                conclude(config, report, emit)
            raise
        conclude(config, report, emit)


def could_not_start(job: str, project: Project, error: Exception) -> None:
    """Report a fault from before a job began, if it lies in the config file or with Prefect."""
    with suppress(LagwiseError):
        if not isinstance(error, NoServerError):
            Project(config_file=project.config_file).as_given().of_product()  # Raises if at fault.
            return
    with suppress(LagwiseError), reported(job, project):
        raise error


def watchdog(project: Project, config: Config, emit: Emit) -> None:
    """Watch for ever for what no job can report: one that was killed, or that never ran."""
    retry = 0.0
    while True:
        time.sleep(WATCH_SECONDS)
        with suppress(Exception):  # While the config has a fault, the last sound one counts.
            config = project.recall()
        if (notify := review(config, None, emit)) and time.monotonic() >= retry:
            retry = 0 if notify() else time.monotonic() + RETRY_SECONDS


def conclude(config: Config, report: Report, emit: Emit | None) -> None:
    """Record the incidents after a job, and notify the channels."""
    notify = review(config, report, emit)
    if notify and emit:  # All is delivered, and the run's log is to show a broken channel.
        notify()
    elif notify:  # The caller gets its forecast now. Python waits for this thread before it exits.
        threading.Thread(target=notify, name="lagwise-notify", daemon=False).start()


def review(config: Config, report: Report | None, emit: Emit | None) -> Callable[[], bool] | None:
    """Bring the alert state up to date. If there is anything to send, return the call that does."""
    store, state, unsaved = AlertStore(config), None, None
    try:
        try:
            with store.edit() as stored:
                state = _updated(stored, config, report, emit)
        except (LagwiseError, OSError):  # A full disk is to be told of too.
            state = unsaved = state or _updated(store.read(), config, report, emit)
    except Exception as error:
        log.warning("The incidents of %s were not recorded. %s", config.title, describe(error))
        return None
    delivered = report and report.sent and "" not in report.failures
    beat = bool(delivered and config.operations.heartbeat)
    news = any(state.news(one.key) for one in channels(config))
    return partial(send_news, config, beat, unsaved) if beat or news else None


def _updated(
    state: AlertState, config: Config, report: Report | None, emit: Emit | None
) -> AlertState:
    now = dt.datetime.now(dt.UTC)
    review_killed(state, config, now, clear=True)
    if report:
        _enter(state, report, config, now)
    # A fleet's record is too slow to read in every round of the watchdog.
    if report or state.due != _due(state, config, now):
        review_series(state, config, now)
    if emit:
        _emit_news(state, config, emit)
    state.prune([one.key for one in channels(config)], now)
    state.broken = state.broken if config.operations.notify else []
    state.heartbeat = state.heartbeat if config.operations.heartbeat else None
    return state


def review_killed(state: AlertState, config: Config, now: dt.datetime, *, clear: bool) -> None:
    """Open an incident for each job that died with its lease. `clear` removes those leases."""
    with suppress(OSError):
        for token in abandoned(_leases(config), clear=clear):
            state.update("failed", {"": KILLED}, now, checked=(), job=token.partition("-")[0])


def review_series(state: AlertState, config: Config, now: dt.datetime) -> dict[str, LatestForecast]:
    """Open and end the incidents that the record and the monitor's results show.

    Returns each series' newest forecast.
    """
    latest, state.due = _latest_forecasts(state, config), _due(state, config, now)
    for kind, column in (("fallback", "fallback"), ("warning", "warnings")):
        marks = {name: split(getattr(one, column)) for name, one in latest.items()}
        marks = {name: own for name, own in marks.items() if own and own != [BORROWED]}
        found = {name: _reason(latest[name], kind, own) for name, own in marks.items()}
        state.update(kind, found, now, marks=marks)
    _review_overloads(state, latest, config.operations.forecast.overload_chance, now)
    findings = {name: one.judged.findings for name, one in state.series.items() if one.judged}
    # Drift ends only when the series is judged to be without it.
    judged = {name for name, own in findings.items() if NOT_JUDGED not in own}
    for kind, checked in (("stale", {*findings}), ("drift", judged)):
        found = {name: own[kind] for name, own in findings.items() if kind in own}
        state.update(kind, found, now, checked=checked)
    _tell_stale_once(state, config, now)
    found = {}
    if (due := state.due) and state.step:
        issue = issue_time_for(pd.Timestamp(due), config, Span.parse(state.step), state.timezone)
        found = {
            name: f"The forecast that was due at {due:%Y-%m-%d %H:%M} has not been made. The last "
            f"was issued at {one.issued:%Y-%m-%d %H:%M}."
            for name, one in latest.items()
            if one.start < issue
        }
    state.update("missing", found, now)
    return latest


def _tell_stale_once(state: AlertState, config: Config, now: dt.datetime) -> None:
    """The products share their load, so only the first to find it stale notifies of that."""
    new = {one.series: one for one in state.incidents if (one.kind, one.since) == ("stale", now)}
    for product in config.each_product() if new else ():
        for one in AlertStore(product).read().incidents:
            if one.kind == "stale" and one.series in new and not (one.ended or one.settled):
                new[one.series].settled = True


def _review_overloads(
    state: AlertState, latest: Mapping[str, LatestForecast], level: float, now: dt.datetime
) -> None:
    """Each new day above `level` is notified. Tomorrow's forecast cannot call today's off."""
    found, marks, today = {}, {}, now.astimezone(ZoneInfo(state.timezone)).date()
    for name, one in latest.items():
        if days := {day: own for day, own in one.overload_chances.items() if own > level}:
            chances = ", ".join(f"{chance(own)} on {day}" for day, own in days.items())
            found[name] = f"The chance that the load exceeds the capacity is {chances}."
            marks[name] = [*map(str, days)]
    ahead = {
        one.series
        for one in state.incidents
        if one.kind == "overload" and not one.ended and one.series in latest
        if any(str(today) <= day < str(latest[one.series].start.date()) for day in one.marks)
    }
    state.update("overload", found, now, checked=latest.keys() - ahead, marks=marks)


def _latest_forecasts(state: AlertState, config: Config) -> dict[str, LatestForecast]:
    rows = ForecastStore.of(config).newest(state.series, tolerant=True)
    rows = rows.assign(end=rows.groupby("series")["time"].transform("max"))
    local = {key: rows[key].dt.tz_convert(state.timezone) for key in ("issued", "start", "end")}
    latest, chances = {}, defaultdict[str, dict[dt.date, float]](dict)
    days = rows.reindex(columns=["series", "time", OVERLOAD]).dropna()
    for name, at, value in days.itertuples(index=False):
        chances[name][at.tz_convert(state.timezone).date()] = value
    for row in rows.assign(**local).drop_duplicates("series").to_dict("records"):
        kept = state.series[row["series"]].forecast
        notes = kept.notes if kept and kept.issued == row["issued"] else []
        own = chances[row["series"]]
        latest[row["series"]] = LatestForecast(**row, notes=notes, overload_chances=own)
    return latest


def _reason(forecast: LatestForecast, kind: str, marks: list[str]) -> str:
    """The notes that explain a forecast's fallbacks, or its warnings."""
    warnings = tuple(f"{mark}:" for mark in split(forecast.warnings))
    notes = [note for note in forecast.notes if note.startswith(warnings) == (kind == "warning")]
    names = [] if notes and kind == "warning" else [f"{', '.join(marks)}."]
    return " ".join([*names, *notes])


def _due(state: AlertState, config: Config, now: dt.datetime) -> dt.datetime | None:
    """The last scheduled run whose forecasts should be there by now."""
    cron = state.step and crons(config, Span.parse(state.step))["forecast"]
    return last_run(cron, now - GRACE, state.timezone) if cron else None


def _enter(state: AlertState, report: Report, config: Config, now: dt.datetime) -> None:
    """Put a job's series, failures, notes and scores into `state`."""
    if report.names and not report.only:  # A series that has left is no longer watched.
        state.series = {name: state.series.get(name, SeriesState()) for name in report.names}
        for one in state.incidents:
            if one.series and one.series not in state.series and not one.ended:
                one.ended, one.told = now, []
    failures = {name: redact_within(text) for name, text in report.failures.items()}
    # A job that broke off says nothing of the series that had failed before.
    checked = () if report.names is None else {*report.only, ""} if report.only else None
    state.update("failed", failures, now, checked=checked, job=report.job)
    for name, sent in report.sent.items():
        own, issued = state.series.setdefault(name, SeriesState()), sent.table["issued"].iloc[0]
        own.last_load = sent.last_load
        # A missed day that is made up says nothing of the present.
        if not (own.forecast and issued < own.forecast.issued <= now):
            own.forecast = ForecastNotes(issued=issued, notes=sent.notes)
    for health in report.checks:
        own = state.series.setdefault(health.series, SeriesState())
        own.last_load, own.judged = health.last_load, health.result(now)
    if names := [*report.sent, *(health.series for health in report.checks)]:
        with suppress(LagwiseError):
            series = History.of(config.name).read(names[0])
            state.timezone, state.step = series.timezone, str(series.step)


def _emit_news(state: AlertState, config: Config, emit: Emit) -> None:
    for one in (one for one in state.incidents if PREFECT not in one.told):
        payload = {"kind": one.kind, "job": one.job, "marks": one.marks, "reason": one.text}
        payload |= {"product": config.product} if config.product else {}
        if one.ended or one.kind not in ("stale", "drift"):  # The monitor emits those, with scores.
            emit(ENDED if one.ended else KINDS[one.kind].event, config.name, one.series, payload)
        one.told.append(PREFECT)


def _leases(config: Config) -> str:
    return f"jobs/{slug(config.name)}.{config.filed_as}".rstrip(".")


def _are_series(names: Sequence[str], config: Config) -> bool:
    """Whether the project has all of `names`. A misspelt one is no incident."""
    with suppress(LagwiseError):
        return not names or {*names} <= {*History.of(config.name).names()}
    return True


def _config_to_notify(project: Project) -> Config | None:
    """The project's config; of one with a fault, the name and the channels, if they can be read."""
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
        if last or notify:
            return check_config(base, "").of_product(given.get("product", ""))
    return None
