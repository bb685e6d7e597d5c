"""Retraining: a challenger for each series that has something new, and its contest."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from lagwise.errors import Failure
from lagwise.jobs.challenge import Contest, Judged, Settled, Steward, challenge, planned, verdict
from lagwise.jobs.job_runner import IN_PROCESS, TOO_NEW, JobRunner, Later
from lagwise.jobs.pages import PeriodPages
from lagwise.jobs.planning import Plan
from lagwise.jobs.reporting import reported
from lagwise.jobs.results import Summary
from lagwise.jobs.series import BORROWS
from lagwise.jobs.sharing import shared_designs
from lagwise.pipeline.contest import HOLDOUT, holdout_config
from lagwise.pipeline.selection import Shared
from lagwise.report.period_page import retrain_page
from lagwise.store.champions import Pin
from lagwise.store.ingestion import Ingestion
from lagwise.store.locks import turn
from lagwise.store.projects import Project, remember
from lagwise.store.retrains import RetrainStates
from lagwise.tracking.connection import TrackingError
from lagwise.tracking.registry import Registry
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
    with reported(
        "retrain", project, series, runner.emit if runner.in_prefect else None
    ) as outcome:
        summary, names = _retrain(project, series, search, runner)
        outcome.ended(names, summary.failures)
    return summary


def _retrain(
    project: Project, series: Sequence[str], search: bool, runner: JobRunner
) -> tuple[Retrains, list[str]]:
    config = project.recall()
    states = RetrainStates(config.name)
    with turn(states.lock, f"another retrain of {config.name}"):
        found = runner.ingest(config, series, one_off=project.one_off)
        summary = Retrains(["series", "decision", "champion", "why"], notes=found.notes)
        pages = PeriodPages("retrain", len(found.names))
        registry = Registry(config.name, found.for_one(config))
        job = _Retraining(found, states, registry, summary, runner, pages)
        job.plan(search)
        if job.plans or summary.failures:
            with runner.start_run(config.name, "retrain") as run:
                job.carry_out(run)
                pages.log(summary, run)
                runner.show(summary, "retrain")
                runner.conclude(run, "Champion against challenger", summary)
        else:
            # A retrain that was killed just after its promotion leaves nothing else to do.
            with suppress(TrackingError):
                close_abandoned_runs()
    return summary, found.names


@dataclass(eq=False)
class _Retraining:
    found: Ingestion
    states: RetrainStates
    registry: Registry
    summary: Retrains
    runner: JobRunner
    pages: PeriodPages
    plans: dict[str, Plan] = field(default_factory=dict)
    shared: dict[str, Shared] = field(default_factory=dict)
    new: dict[str, Failure] = field(default_factory=dict)
    remembered: bool = False

    def plan(self, search: bool) -> None:
        job = partial(planned, self.registry, search)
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
            challenge, names, self.prepare, self.keep, fleet, run, nested=nested, new=self.new
        )
        lenders = found.others or any(champion for _, _, champion, _ in summary.rows)
        for name, failure in self.new.items():
            if lenders and not self.plans[name].state.champion:
                summary.rows.append([name, "new", "", f"{TOO_NEW}. {BORROWS}"])
            else:
                summary.failures[name] = failure

    def prepare(self, name: str, run: TrackedRun) -> Contest | Later[Contest]:
        steward = self._steward(name, run)
        if len(self.found.names) == 1:
            return steward.contest()
        # The first promotion is made here, after the config that belongs to it.
        return Later(steward.contest, steward.settle if self.remembered else None)

    def keep(self, name: str, result: Judged | Settled, run: TrackedRun) -> None:
        alone = len(self.found.names) == 1
        if isinstance(result, Judged):
            runner = self.runner if alone else IN_PROCESS
            result = self._steward(name, run).settle(result, runner, self._remember)
        decision, summary = result.decision, self.summary
        routine = decision.refit and decision.promote
        summary.refitted += [name] if routine else []
        summary.notes += result.notes
        summary.rows.append([name, verdict(decision), str(result.champion or ""), result.why])
        notes = self.found.notes if alone else []
        page = partial(retrain_page, result.holdout, decision, result.why, result.champion, notes)
        self.pages.add(name, page, routine=routine)

    def _steward(self, name: str, run: TrackedRun) -> Steward:
        found, plan = self.found, self.plans[name]
        own = found.of(name)
        config = found.for_one(found.config) if len(found.names) == 1 else own.config
        return Steward(own, config, plan, self.shared.get(name), self.registry, run)

    def _remember(self) -> None:
        if not self.remembered:
            remember(self.found.config)
            self.remembered = True
