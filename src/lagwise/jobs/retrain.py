"""Retraining: a challenger for each series that has something new, and its promotion."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

import pandas as pd

from lagwise.config.project import Config
from lagwise.errors import Failure
from lagwise.forecasting.quality import BORROWED
from lagwise.jobs.challenge import (
    Challenge,
    Plan,
    challenge,
    champion_of,
    planned,
    with_ranges,
    with_spec_of,
)
from lagwise.jobs.fleet import BORROWS, TOO_NEW, FleetJob
from lagwise.jobs.pages import PeriodPages
from lagwise.jobs.series import Outcome
from lagwise.jobs.sharing import Clusters
from lagwise.jobs.versions import within_limit
from lagwise.operations.incidents import reported
from lagwise.parallel import for_each
from lagwise.pipeline.challenger import HOLDOUT, Decision, against_borrowed
from lagwise.report.backtest_view import BacktestView
from lagwise.report.period_page import retrain_page
from lagwise.store.champions import Pin
from lagwise.store.forecast_rows import LIVE
from lagwise.store.forecasts import ForecastStore
from lagwise.store.ingestion import Ingestion
from lagwise.store.intake import ingest
from lagwise.store.locks import file_lock
from lagwise.store.projects import Project, remember
from lagwise.store.retrains import RetrainStates, Search
from lagwise.tracking.connection import TrackingError
from lagwise.tracking.entries import LogEntry
from lagwise.tracking.registry import Registry
from lagwise.tracking.runs import TrackedRun, close_abandoned_runs

DECISIONS = ("promoted", "refused", "skipped", "new")


def retrain(project: Project, series: Sequence[str] = (), search: bool = False) -> "Retraining":
    """Take in new data, and replace each champion whose challenger is no worse."""
    with reported("retrain", project, series) as report, one_at_a_time(project) as config:
        job = plan(ingest(config, series, one_off=project.one_off), search)
        if job.due or job.failures:  # Otherwise there is nothing for MLflow to hear of.
            with TrackedRun(config.name, "retrain") as parent, job.tracked(parent):
                Clusters(job).search()
                for name, (outcome, judged), run in job.in_turn(challenge):
                    if (decision := job.decide(name, outcome, judged, run)).promote:
                        job.versions[name] = job.registry.register(name, outcome.model, run)
                    job.record(name, outcome, decision)
        report.ended(job.found.names, job.failures)
    return job


@contextmanager
def one_at_a_time(project: Project) -> Iterator[Config]:
    """Wait for any other retrain of the project, also a command's. Gives its config."""
    config = project.recall()
    lock = RetrainStates(config.name, config.filed_as).lock
    with file_lock(lock, f"another retrain of {config.title}"):
        yield config
    # A retrain that was killed just after its promotion leaves the next nothing else to do.
    with suppress(TrackingError):
        close_abandoned_runs()


def plan(found: Ingestion, search: bool) -> "Retraining":
    """Settle whether each series is skipped, refitted or searched anew, and why."""
    job = Retraining(found)
    call = partial(planned, Registry(job.config.name, job.config), search)
    workers = job.config.fleet.workers
    plans = for_each(found.names, lambda name: partial(call, found.of(name)), workers, "plans")
    for name, one in plans.items():
        if isinstance(one, Failure):
            job.failures[name] = one
        elif isinstance(one, Pin):
            job.rows.append([name, "skipped", str(one.number), str(one)])
        elif one.action == "skip":
            job.states.write(name, one.state)
            job.rows.append([name, "skipped", str(one.state.champion), one.reason])
        else:
            job.due[name] = one
    job.names = list(job.due)
    job.searching = [name for name, one in job.due.items() if one.action == "search"]
    return job


class Retraining(FleetJob):
    """What a retrain does in the workspace, before each series' challenge and after it."""

    period = HOLDOUT

    def __init__(self, found: Ingestion) -> None:
        super().__init__(found, "series", "decision", "champion", "why")
        self.may_be_new |= bool(found.others)
        self.registry = Registry(self.config.name, self.config)
        self.states = RetrainStates(self.config.name, self.config.filed_as)
        self.pages = PeriodPages("retrain", self.total)
        self.due: dict[str, Plan] = {}
        self._rivals: dict[str, int] = {}
        """The version that each challenger is set against."""
        self._refits = 0
        """Promoted series that kept their spec, and so had no contest."""

    @property
    def verdict(self) -> str:
        """The decision with its reason; of many series, how often each was taken."""
        if len(self.rows) == 1:
            return f"{self.rows[0][1].title()}. {self.rows[0][3]}"
        told = {word: f"{self.count(word)} {word}" for word in DECISIONS if self.count(word)}
        if self._refits:
            told["promoted"] += f" ({self._refits} only refitted on the new data, with no contest)"
        reasons = {why for *_, why in self.rows}
        return " ".join(
            [f"Series: {', '.join(told.values())}.", *(reasons if len(reasons) == 1 else ())]
        )

    @contextmanager
    def tracked(self, parent: TrackedRun) -> Iterator[None]:
        with super().tracked(parent):
            yield
            donors = self.found.others or any(champion for _, _, champion, _ in self.rows)
            for name, failure in self.new.items():
                if donors and not self.due[name].state.champion:
                    self.rows.append([name, "new", "", f"{TOO_NEW}. {BORROWS}"])
                else:
                    self.failures[name] = failure
            self.pages.log(self, parent)

    def prepare(self, name: str, run: TrackedRun) -> Challenge:
        revised, plan = self.found.revised(name), self.due[name]
        if isinstance(loaded := champion_of(name, self.registry), str):
            return Challenge(self.job_of(revised.series, run), plan, None, revised.series)
        champion, self._rivals[name] = loaded.model, loaded.version.number
        if plan.action == "reuse":
            job = self.job_of(revised.series, run, with_spec_of(champion, self.config))
            job = replace(job, reuse=with_ranges(champion, self.config))
        else:
            job = self.job_of(revised.series, run)
        return Challenge(job, plan, champion, revised.read(pd.Timestamp(loaded.version.registered)))

    def decide(self, name: str, outcome: Outcome, judged: Decision, run: TrackedRun) -> Decision:
        """Make the decision final, in the light of what only the workspace knows, and log it."""
        decision, plan = self._final(name, outcome.forecasts, judged), self.due[name]
        decision = replace(decision, reason=f"{plan.reason} {decision.reason}")
        if run.logs:
            told = run.describe([], lead=f"{_word(decision).title()}. {decision.reason}")
            run.log(_entry(outcome, decision, plan, self._rivals.get(name)) | told)
        if decision.promote and not self.versions:
            remember(self.found.config)  # First, so that no champion is without it.
        return decision

    def record(self, name: str, outcome: Outcome, decision: Decision) -> None:
        """Note what became of the series. A promoted challenger is among `versions` by now."""
        plan, version = self.due[name], self.versions.get(name)
        number = version.number if version else self._rivals.get(name)
        if version and version.run_id and (keep := self.config.operations.retrain.keep_models):
            self.notes += within_limit(self.registry, name, keep)
        state = replace(plan.state, champion=number)
        if plan.action == "search":
            last = pd.Timestamp(state.searched_until).tz_convert(outcome.forecasts["time"].dt.tz)
            lags = outcome.files.lags["lags"]
            state = state.after(
                Search(f"{last:%Y-%m-%d}", str(outcome.step), lags, decision.promote)
            )
        self.states.write(name, state)
        routine = decision.refit and decision.promote
        self._refits += routine
        self.rows.append([name, _word(decision), str(number or ""), decision.reason])
        notes = [] if self.many else self.notes
        holdout = BacktestView(name, outcome.step, outcome.forecasts)
        page = partial(
            retrain_page, holdout, decision, decision.reason, number, notes, state.searches
        )
        self.pages.add(name, page, routine=routine)

    def _final(self, name: str, forecasts: pd.DataFrame, decision: Decision) -> Decision:
        current, number = self.registry.champion(name), self._rivals.get(name)
        if not number:
            store = ForecastStore.of(self.config)
            rows = store.read(name, first=forecasts["time"].min(), tolerant=True)
            borrowed = rows[(rows["kind"] == LIVE) & (rows["fallback"] == BORROWED)]
            return against_borrowed(decision, forecasts, borrowed)
        if current and current.number != number:
            reason = f"Version {current.number} was made champion meanwhile."
            return replace(decision, promote=False, reason=reason)
        if (pin := self.registry.copies.pinned(name)) and pin.number == number:
            return replace(decision, promote=False, reason=str(pin))
        return decision


def _entry(outcome: Outcome, decision: Decision, plan: Plan, rival: int | None) -> LogEntry:
    files = outcome.files.by_name()
    scores = {side: getattr(decision, side) for side in ("challenger", "champion", "naive")}
    tags = {"decision": _word(decision), "decision.reason": decision.reason}
    entry = outcome.entry | LogEntry(
        params={"retrain": plan.action, "against_version": rival or "none"},
        metrics={f"{side}/{decision.metric}": score for side, score in scores.items()},
        tags={**tags, "refit": decision.refit},
        # Only a search is worth a report's two megabytes.
        files=files if plan.action == "search" else {"forecasts.csv": files["forecasts.csv"]},
    )
    # Most days are refits, whose tables and curves only repeat the live forecasts'.
    routine = plan.action == "reuse" and decision.refit
    return replace(entry, files={}, curves={}) if routine else entry


def _word(decision: Decision) -> str:
    return "promoted" if decision.promote else "refused"
