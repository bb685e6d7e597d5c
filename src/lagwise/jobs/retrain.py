"""Retraining: a challenger for each series that has something new, and its contest."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import pandas as pd

from lagwise.config.project import Config
from lagwise.errors import Failure, LagwiseError, NewerFormatError
from lagwise.forecasting.forecaster import Forecaster
from lagwise.forecasting.marks import BORROWED
from lagwise.jobs.job_runner import IN_PROCESS, TOO_NEW, JobRunner
from lagwise.jobs.pages import PeriodPages
from lagwise.jobs.planning import Plan, plan_retrain, with_design_of
from lagwise.jobs.prune import within_limit
from lagwise.jobs.reporting import reported
from lagwise.jobs.results import Summary
from lagwise.jobs.series import BORROWS, Outcome, SeriesJob, report
from lagwise.jobs.sharing import shared_designs
from lagwise.pipeline.chain import fitted, run_chain
from lagwise.pipeline.contest import (
    HOLDOUT,
    Decision,
    against_borrowed,
    holdout_config,
    inherited_record,
    judge,
    record_to_keep,
)
from lagwise.pipeline.selection import Shared
from lagwise.pipeline.stage_runner import StageRunner
from lagwise.report.period_page import Hindsight, retrain_page
from lagwise.series import LoadSeries
from lagwise.store.cache import StageCache
from lagwise.store.champions import Pin
from lagwise.store.forecasts import LIVE, ForecastStore
from lagwise.store.ingestion import Ingestion
from lagwise.store.locks import turn
from lagwise.store.projects import Project, remember
from lagwise.store.retrains import RetrainStates
from lagwise.store.workspace import Workspace
from lagwise.tracking.connection import TrackingError
from lagwise.tracking.entries import Entry
from lagwise.tracking.registry import Loaded, Registry
from lagwise.tracking.runs import TrackedRun, close_abandoned_runs


@dataclass(eq=False, repr=False)
class Retrains(Summary):
    refitted: list[str] = field(default_factory=list)
    """Of the promoted series, those that kept their design, and so had no contest."""


def retrain(
    project: Project,
    series: Sequence[str] = (),
    search: bool = False,
    *,
    runner: JobRunner = IN_PROCESS,
) -> Retrains:
    """Take in new data, and replace each champion whose challenger is no worse."""
    with reported("retrain", project, series, runner) as outcome:
        summary, names = _retrain(project.recall(), series, search, runner)
        outcome.ended(names, summary.failures)
    return summary


def _retrain(
    config: Config, series: Sequence[str], search: bool, runner: JobRunner
) -> tuple[Retrains, list[str]]:
    states = RetrainStates(config.name)
    with turn(states.lock, f"another retrain of {config.name}"):
        found = runner.ingest(config, series)
        summary = Retrains(["series", "decision", "champion", "why"], notes=found.notes)
        pages = PeriodPages("retrain", len(found.names))
        registry = Registry(config.name, found.for_one(config))
        job = _Retraining(found, states, registry, summary, runner, pages)
        job.plan(search)
        if job.plans or summary.failures:
            with runner.start_run(config.name, "retrain") as run:
                job.carry_out(run)
                pages.log(summary, run, runner)
                runner.conclude(run, "Champion against challenger", summary)
        else:
            # A retrain that was killed just after its promotion leaves nothing else to do.
            with suppress(TrackingError):
                close_abandoned_runs()
    return summary, found.names


@dataclass(frozen=True, eq=False, repr=False)
class _Contest:
    job: SeriesJob
    reuse: bool
    champion: Forecaster | None
    trained_on: LoadSeries
    """The series as it stood when the champion was made."""
    corrected: bool


def _challenge(contest: _Contest, runner: StageRunner) -> tuple[Outcome, Decision]:
    job, champion = contest.job, contest.champion
    own = champion if contest.reuse else None
    reuse = own.design if own else job.shared
    # The cache knows a design by its settings, which do not tell a reused one.
    cache = StageCache() if reuse else job.cache
    cache.keys.pop("evaluate", None)  # It is large, and tomorrow's data will be other.
    run = run_chain(job.series, job.config, runner, cache, HOLDOUT, reuse)
    decision = runner.run(
        "judge", judge, run, champion, contest.trained_on, corrected=contest.corrected
    )
    if decision.promote:
        record = inherited_record(run, own, contest.trained_on) if own else None
        run = fitted(run, runner, record_to_keep(run, record or run.evaluation.record))
    return runner.run("report", report, run, cache, page=not job.config.fleet.lean), decision


def _champion(name: str, registry: Registry, runner: JobRunner = IN_PROCESS) -> Loaded | None:
    try:
        return registry.load(name)
    except (TrackingError, NewerFormatError):
        raise
    except LagwiseError as error:  # There is none, or it no longer loads.
        runner.log(str(error))
        return None


def _planned(registry: Registry, search: bool, found: Ingestion) -> Plan | Pin | Failure:
    """For the one series of `found`."""
    [name], config = found.names, found.config
    try:
        champion, pin = _champion(name, registry), registry.copies.pinned(name)
        if champion and pin and pin.number == champion.version.number:
            return pin
        revised, last = found.revised(name), RetrainStates(config.name).read(name)
        if champion is None:
            return plan_retrain(revised.series, config, None, None)
        number, then = champion.version.number, pd.Timestamp(champion.version.registered)
        if last and number > (last.champion or 0):
            last = None  # `lagwise train` has run since.
        known = revised.series, config, champion.model, last
        plan = plan_retrain(*known, then=revised.read(then), search=search)
        return replace(plan, state=replace(plan.state, champion=number))
    except TrackingError:
        raise
    except LagwiseError as error:
        return Failure.of(error)


@dataclass(eq=False)
class _Retraining:
    found: Ingestion
    states: RetrainStates
    registry: Registry
    summary: Retrains
    runner: JobRunner
    pages: PeriodPages
    plans: dict[str, Plan] = field(default_factory=dict)
    rivals: dict[str, int | None] = field(default_factory=dict)
    """The version that each challenger was set against."""
    shared: dict[str, Shared] = field(default_factory=dict)
    new: dict[str, Failure] = field(default_factory=dict)

    def plan(self, search: bool) -> None:
        job = partial(_planned, self.registry, search)
        for name, plan in self.runner.spread_over(
            self.found, self.found.names, job, "plans"
        ).items():
            if isinstance(plan, Failure):
                self.summary.failures[name] = plan
                continue
            if isinstance(plan, Pin):
                self.runner.log(f"{name}: skip. {plan}")
                self.summary.rows.append([name, "skipped", str(plan.number), str(plan)])
                continue
            if not self.found.config.fleet.lean:
                self.runner.log(f"{name}: {plan.action}. {plan.reason}")
            if plan.action == "skip":
                self.states.write(name, plan.state)
                self.summary.rows.append([name, "skipped", str(plan.state.champion), plan.reason])
            else:
                self.plans[name] = plan

    def carry_out(self, run: TrackedRun) -> None:
        found, summary, runner = self.found, self.summary, self.runner
        searching = [name for name, plan in self.plans.items() if plan.action == "search"]
        config_for = partial(holdout_config, found.for_one(found.config))
        self.shared = shared_designs(found, searching, config_for, HOLDOUT, runner)
        names, fleet, nested = list(self.plans), found.config.fleet, len(found.names) > 1
        summary.failures |= runner.each_tracked(
            _challenge, names, self.prepare, self.settle, fleet, run, nested=nested, new=self.new
        )
        lenders = found.others or any(champion for _, _, champion, _ in summary.rows)
        for name, failure in self.new.items():
            if lenders and not self.rivals[name]:
                summary.rows.append([name, "new", "", f"{TOO_NEW}. {BORROWS}"])
            else:
                summary.failures[name] = failure

    def prepare(self, name: str, run: TrackedRun) -> _Contest:
        revised, champion = self.found.revised(name), _champion(name, self.registry, self.runner)
        reuse, config = self.plans[name].action == "reuse", self.found.for_one(self.found.config)
        self.rivals[name] = champion.version.number if champion else None
        if champion and reuse:
            config = with_design_of(champion.model, config)
        config = holdout_config(config, revised.series)
        job = SeriesJob.logged(revised.series, config, run, self.shared.get(name))
        trained_on = revised.read(champion and pd.Timestamp(champion.version.registered))
        model = champion.model if champion else None
        return _Contest(job, reuse, model, trained_on, self.plans[name].corrected)

    def settle(self, name: str, result: tuple[Outcome, Decision], run: TrackedRun) -> None:
        (outcome, decision), plan, number = result, self.plans[name], self.rivals[name]
        outcome.cache.unload()
        current = self.registry.champion(name)
        if not number:
            decision = against_borrowed(decision, outcome.forecasts, self._borrowed(name, outcome))
        if number and current and current.number != number:
            reason = f"Version {current.number} was made champion meanwhile."
            decision = replace(decision, promote=False, reason=reason)
        elif (pin := self.registry.copies.pinned(name)) and pin.number == number:
            decision = replace(decision, promote=False, reason=str(pin))
        verdict = "promoted" if decision.promote else "refused"
        why = f"{plan.reason} {decision.reason}"
        scores = {side: getattr(decision, side) for side in ("challenger", "champion", "naive")}
        files = outcome.files.by_name()
        own = Entry(
            params={"retrain": plan.action, "against_version": number or "none"},
            metrics={f"{side}/{decision.metric}": score for side, score in scores.items()},
            tags={"decision": verdict, "decision.reason": why, "refit": decision.refit},
            # Only a search is worth a report's two megabytes.
            files=files if plan.action == "search" else {"forecasts.csv": files["forecasts.csv"]},
        )
        entry = outcome.entry | own
        if plan.action == "reuse" and decision.refit:
            # Most days are such, and their tables and curves only repeat the live forecasts'.
            entry = replace(entry, files={}, curves={})
        run.log(entry)
        if decision.promote:
            if not any(row[1] == "promoted" for row in self.summary.rows):
                remember(self.found.config)
            runner = self.runner if run.logs else IN_PROCESS
            version = runner.run("register", self.registry.register, name, outcome.model, run)
            number = version.number
            if decision.refit:
                self.summary.refitted.append(name)
            if version.run_id and (keep := self.found.config.operations.retrain.keep_models):
                self.summary.notes += within_limit(self.registry, name, keep)
        self.states.write(name, replace(plan.state, champion=number))
        self.summary.rows.append([name, verdict, str(number or ""), why])
        holdout = Hindsight(name, outcome.step, outcome.forecasts)
        notes = self.found.notes if self.pages.count == 1 else []
        page = partial(retrain_page, holdout, decision, why, number, notes)
        self.pages.add(name, page, routine=decision.refit and decision.promote)

    def _borrowed(self, name: str, outcome: Outcome) -> pd.DataFrame:
        store = ForecastStore(Workspace.current().project(self.found.config.name))
        rows = store.read(name, first=outcome.forecasts["time"].min(), tolerant=True)
        return rows[(rows["kind"] == LIVE) & (rows["fallback"] == BORROWED)]
