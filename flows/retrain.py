"""Retraining: a challenger for each series that has something new, and its contest."""

from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace

import pandas as pd
from prefect import flow

from lagwise.errors import InputError, LagwiseError, NewerFormatError
from lagwise.flows.fleet import Failure
from lagwise.flows.jobs import conclude, tracked_jobs
from lagwise.flows.recovery import watched
from lagwise.flows.series import Job
from lagwise.forecasting.forecaster import Forecaster
from lagwise.operations.contest import Decision, holdout_config
from lagwise.operations.planning import Marks, Plan, plan_retrain, reused, with_design_of
from lagwise.operations.summary import Summary
from lagwise.operations.supply import Supply
from lagwise.pipeline.run import Run
from lagwise.series import LoadSeries
from lagwise.store import cache
from lagwise.store.locks import turn
from lagwise.store.projects import Project, remember
from lagwise.tasks.cleaning import clean
from lagwise.tasks.daily import ingest, judge
from lagwise.tasks.evaluation import evaluate
from lagwise.tasks.fitting import fit
from lagwise.tasks.lags import lag_matrix
from lagwise.tasks.register import register
from lagwise.tasks.reporting import Outcome, report
from lagwise.tasks.search import search as search_task
from lagwise.tasks.selection import select
from lagwise.tasks.stage import logger
from lagwise.tasks.tracking import start_run
from lagwise.tracking.connection import TrackingError
from lagwise.tracking.daily import contest_entry
from lagwise.tracking.entries import config_entry, series_entry
from lagwise.tracking.registry import Loaded, Registry
from lagwise.tracking.runs import TrackedRun, close_abandoned_runs

HEADER = ["series", "decision", "champion", "why"]


@dataclass(frozen=True, eq=False, repr=False)
class Contest:
    job: Job
    reuse: bool
    champion: Forecaster | None
    taught: LoadSeries
    """The series as it stood when the champion was made."""


def challenge(contest: Contest) -> tuple[Outcome, Decision]:
    """One series' chain. It runs on a worker."""
    job = contest.job
    cleaned = clean(job.series, job.config)
    try:
        problem = lag_matrix(cleaned, job.config)
    except InputError as error:
        mend = "a shorter operations.retrain.holdout"
        raise InputError(str(error).replace("a later --test-start", mend)) from None
    if contest.reuse and contest.champion:
        selection, tuning = reused(contest.champion, problem)
    else:
        selection = select(problem, job.memo)
        tuning = search_task(problem, selection, job.memo, workspace=job.config.fleet.dask is None)
    run = Run(problem, selection, tuning, evaluate(problem, tuning.design, job.memo))
    decision = judge(run, contest.champion, contest.taught)
    if decision.promote:
        run = replace(run, model=fit(cleaned, tuning.design, run.evaluation.record))
    return report(run, job.memo), decision


@flow(name="retrain", persist_result=False)
def retrain(project: Project, series: Sequence[str] = (), search: bool = False) -> Summary:
    """Take in new data, and replace each champion whose challenger is no worse."""
    config = project.recall()
    marks = Marks(config.name)
    with watched(), turn(marks.lock, f"another retrain of {config.name}"):
        retraining = _Retraining(ingest(config, series), marks, Registry(config.name))
        retraining.plan(search)
        if retraining.plans or retraining.summary.failures:
            with start_run(config.name, "retrain") as run:
                retraining.carry_out(run)
                conclude(run, "Champion against challenger", retraining.summary)
        else:
            # A retrain that was killed just after its promotion leaves nothing else to do.
            with suppress(TrackingError):
                close_abandoned_runs()
    return retraining.summary


@dataclass(eq=False)
class _Retraining:
    supply: Supply
    marks: Marks
    registry: Registry
    plans: dict[str, Plan] = field(default_factory=dict)
    rivals: dict[str, int | None] = field(default_factory=dict)
    """The version that each challenger was set against."""

    def __post_init__(self) -> None:
        self.summary = Summary(HEADER, notes=list(self.supply.notes))

    def plan(self, search: bool) -> None:
        for name in self.supply.names:
            try:
                plan = self._plan(name, search)
            except TrackingError:
                raise
            except LagwiseError as error:
                self.summary.failures[name] = error
                continue
            logger().info("%s: %s. %s", name, plan.action, plan.reason)
            if plan.action == "skip":
                self.marks.write(name, plan.mark)
                self.summary.add(name, "skipped", str(plan.mark.champion), plan.reason)
            else:
                self.plans[name] = plan

    def carry_out(self, parent: TrackedRun) -> None:
        fleet, nested = self.supply.config.fleet, len(self.supply.names) > 1
        jobs = tracked_jobs(
            parent, challenge, list(self.plans), self._prepare, fleet, nested=nested
        )
        with closing(jobs):
            for name, result, run in jobs:
                if isinstance(result, Failure):
                    self.summary.failures[name] = result
                else:
                    self._settle(name, *result, run)
        if fleet.cache_mb:
            cache.trim(fleet.cache_mb)

    def _champion(self, name: str) -> Loaded | None:
        try:
            return self.registry.load(name)
        except (TrackingError, NewerFormatError):
            raise
        except LagwiseError as error:  # There is none, or it no longer loads.
            logger().info("%s", error)
            return None

    def _plan(self, name: str, search: bool) -> Plan:
        series, champion, last = self.supply.read(name), self._champion(name), self.marks.read(name)
        if champion is None:
            return plan_retrain(series, self.supply.config, None, None)
        number, made = champion.version.number, pd.Timestamp(champion.version.registered)
        if last and number > (last.champion or 0):
            last = None  # `lagwise train` has run since.
        revised = bool((self.supply.history.revision_times(name) > made).any())
        plan = plan_retrain(
            series, self.supply.config, champion.model, last, revised=revised, search=search
        )
        return replace(plan, mark=replace(plan.mark, champion=number))

    def _prepare(self, name: str, run: TrackedRun) -> Contest:
        past, champion, config = self.supply.past(name), self._champion(name), self.supply.config
        reuse = self.plans[name].action == "reuse"
        self.rivals[name] = champion.version.number if champion else None
        if champion and reuse:
            config = with_design_of(champion.model, config)
        config = holdout_config(config, past.series)
        run.log(config_entry(config) | series_entry(past.series))
        job = Job.of(past.series, config, final_fit=True, plots=False)
        taught = past.read(champion and pd.Timestamp(champion.version.registered))
        # The cache knows a design by its settings, which do not tell a reused one.
        job = replace(job, memo=cache.Memo()) if reuse else job
        return Contest(job, reuse, champion.model if champion else None, taught)

    def _settle(self, name: str, outcome: Outcome, decision: Decision, run: TrackedRun) -> None:
        outcome.memo.unload()
        plan, number = self.plans[name], self.rivals[name]
        current = self.registry.champion(name)
        if number and current and current.number != number:
            reason = f"Version {current.number} was made champion meanwhile."
            decision = replace(decision, promote=False, reason=reason)
        run.log(outcome.entry | contest_entry(plan, decision, number, outcome.files))
        if decision.promote:
            remember(self.supply.config)
            number = register(name, outcome.model, run).number
        self.marks.write(name, replace(plan.mark, champion=number))
        verdict = "promoted" if decision.promote else "refused"
        self.summary.add(name, verdict, str(number or ""), f"{plan.reason} {decision.reason}")
