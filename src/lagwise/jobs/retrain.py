"""Retraining: a challenger for each series that has something new, and its promotion."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial

import pandas as pd

from lagwise.config.project import Config
from lagwise.errors import Failure
from lagwise.forecasting.quality import BORROWED
from lagwise.jobs.challenge import Challenge, Challenger, Plan, challenge, planned
from lagwise.jobs.fleet import BORROWS, TOO_NEW, SeriesRuns, conclude, for_each, in_turn
from lagwise.jobs.pages import PeriodPages
from lagwise.jobs.results import Summary
from lagwise.jobs.sharing import Clusters
from lagwise.jobs.versions import within_limit
from lagwise.operations.incidents import reported
from lagwise.pipeline.challenger import HOLDOUT, Decision, against_borrowed
from lagwise.pipeline.selection import Shared
from lagwise.report.backtest_view import BacktestView
from lagwise.report.period_page import retrain_page
from lagwise.store.champions import Pin, Version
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


@dataclass(eq=False, repr=False)
class Retrains(Summary):
    refitted: list[str] = field(default_factory=list)
    """Of the promoted series, those that kept their spec, and so had no contest."""

    @property
    def verdict(self) -> str:
        """The decision with its reason; of many series, how often each was taken."""
        if len(self.rows) == 1:
            return f"{self.rows[0][1].title()}. {self.rows[0][3]}"
        told = {word: f"{self.count(word)} {word}" for word in DECISIONS if self.count(word)}
        if refits := len(self.refitted):
            told["promoted"] += f" ({refits} only refitted on the new data, with no contest)"
        reasons = {why for *_, why in self.rows}
        return " ".join(
            [f"Series: {', '.join(told.values())}.", *(reasons if len(reasons) == 1 else ())]
        )


def retrain(project: Project, series: Sequence[str] = (), search: bool = False) -> Retrains:
    """Take in new data, and replace each champion whose challenger is no worse."""
    with reported("retrain", project, series) as report, one_at_a_time(project) as config:
        found = ingest(config, series, one_off=project.one_off)
        job = Retraining(found, plan(found, search))
        if job.has_work:
            with TrackedRun(config.name, "retrain") as parent, job.runs(parent) as runs:
                challenges = job.challenges(runs, job.clusters().search())
                for name, challenger, run in runs.end(in_turn(challenge, challenges)):
                    challenger, version = job.decide(name, challenger, run), None
                    if challenger.decision.promote:
                        version = job.registry.register(name, challenger.outcome.model, run)
                    job.record(name, challenger, version)
        report.ended(found.names, job.summary.failures)
    return job.summary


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


def plan(found: Ingestion, search: bool) -> dict[str, Plan | Pin | Failure]:
    """Whether each series is skipped, refitted or searched anew, and why."""
    job = partial(planned, Registry(found.config.name, found.for_one(found.config)), search)
    return for_each(found.names, lambda n: partial(job, found.of(n)), found.config.fleet, "plans")


class Retraining:
    """What a retrain does in the workspace, before each series' challenge and after it."""

    def __init__(self, found: Ingestion, plans: Mapping[str, Plan | Pin | Failure]) -> None:
        self.found, self.config = found, found.for_one(found.config)
        self.registry = Registry(self.config.name, self.config)
        self.states = RetrainStates(self.config.name, self.config.filed_as)
        self.summary = Retrains(["series", "decision", "champion", "why"], notes=found.notes)
        self.pages = PeriodPages("retrain", len(found.names))
        self.due: dict[str, Plan] = {}
        self._remembered = False
        for name, one in plans.items():
            if isinstance(one, Failure):
                self.summary.failures[name] = one
            elif isinstance(one, Pin):
                self.summary.rows.append([name, "skipped", str(one.number), str(one)])
            elif one.action == "skip":
                self.states.write(name, one.state)
                self.summary.rows.append([name, "skipped", str(one.state.champion), one.reason])
            else:
                self.due[name] = one

    @property
    def has_work(self) -> bool:
        """Whether there is anything for MLflow to hear of."""
        return bool(self.due or self.summary.failures)

    @contextmanager
    def runs(self, parent: TrackedRun) -> Iterator[SeriesRuns]:
        """The series' runs. At the end, the summary is complete and in `parent`."""
        found, summary = self.found, self.summary
        many, lean = len(found.names) > 1, self.config.fleet.lean
        with SeriesRuns(parent, many, lean, may_be_new=many or bool(found.others)) as runs:
            yield runs
        summary.failures |= runs.failures
        donors = found.others or any(champion for _, _, champion, _ in summary.rows)
        for name, failure in runs.new.items():
            if donors and not self.due[name].state.champion:
                summary.rows.append([name, "new", "", f"{TOO_NEW}. {BORROWS}"])
            else:
                summary.failures[name] = failure
        self.pages.log(summary, parent)
        conclude(parent, summary, summary.verdict)

    def clusters(self) -> Clusters:
        searching = [name for name, one in self.due.items() if one.action == "search"]
        return Clusters.of(self.found, searching, self.config, HOLDOUT)

    def challenges(
        self, runs: SeriesRuns, shared: Mapping[str, Shared]
    ) -> Iterator[tuple[str, Challenge]]:
        def prepare(name: str, run: TrackedRun) -> Challenge:
            known = self.due[name], shared.get(name), self.registry, run
            return Challenge.of(self.found, name, *known)

        return runs.begin(self.due, prepare)

    def decide(self, name: str, challenger: Challenger, run: TrackedRun) -> Challenger:
        """Make the decision final, in the light of what only the workspace knows, and log it."""
        decision = self._final(name, challenger)
        decision = replace(decision, reason=f"{self.due[name].reason} {decision.reason}")
        challenger = replace(challenger, decision=decision)
        if run.logs:
            run.log(_entry(challenger, self.due[name]) | run.describe([], lead=_told(decision)))
        if decision.promote and not self._remembered:
            remember(self.found.config)  # First, so that no champion is without it.
            self._remembered = True
        return challenger

    def record(self, name: str, challenger: Challenger, version: Version | None) -> None:
        """Note what became of the series; `version` is that of a promoted challenger."""
        decision, outcome, summary = challenger.decision, challenger.outcome, self.summary
        number = version.number if version else challenger.rival
        if version and version.run_id and (keep := self.config.operations.retrain.keep_models):
            summary.notes += within_limit(self.registry, name, keep)
        state = replace(self.due[name].state, champion=number)
        if self.due[name].action == "search":
            last = pd.Timestamp(state.searched_until).tz_convert(outcome.forecasts["time"].dt.tz)
            lags = outcome.files.lags["lags"]
            state = state.after(
                Search(f"{last:%Y-%m-%d}", str(outcome.step), lags, decision.promote)
            )
        self.states.write(name, state)
        routine = decision.refit and decision.promote
        summary.refitted += [name] if routine else []
        summary.rows.append([name, _word(decision), str(number or ""), decision.reason])
        notes = self.found.notes if len(self.found.names) == 1 else []
        holdout = BacktestView(name, outcome.step, outcome.forecasts)
        page = partial(
            retrain_page, holdout, decision, decision.reason, number, notes, state.searches
        )
        self.pages.add(name, page, routine=routine)

    def _final(self, name: str, challenger: Challenger) -> Decision:
        decision, number = challenger.decision, challenger.rival
        current, forecasts = self.registry.champion(name), challenger.outcome.forecasts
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


def _entry(challenger: Challenger, plan: Plan) -> LogEntry:
    decision, files = challenger.decision, challenger.outcome.files.by_name()
    scores = {side: getattr(decision, side) for side in ("challenger", "champion", "naive")}
    tags = {"decision": _word(decision), "decision.reason": decision.reason}
    entry = challenger.outcome.entry | LogEntry(
        params={"retrain": plan.action, "against_version": challenger.rival or "none"},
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


def _told(decision: Decision) -> str:
    return f"{_word(decision).title()}. {decision.reason}"
