"""One series' part of a retrain: its plan, its challenger, and what becomes of that."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import pandas as pd

from lagwise.config.project import Config
from lagwise.errors import Failure, LagwiseError, NewerFormatError
from lagwise.forecasting.forecaster import Forecaster
from lagwise.forecasting.marks import BORROWED
from lagwise.jobs.job_runner import IN_PROCESS, JobRunner
from lagwise.jobs.planning import Plan, plan_retrain, with_design_of
from lagwise.jobs.prune import within_limit
from lagwise.jobs.series import Outcome, SeriesJob, report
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
from lagwise.report.period_page import Hindsight
from lagwise.series import LoadSeries
from lagwise.store.cache import StageCache
from lagwise.store.champions import Pin
from lagwise.store.forecast_rows import LIVE
from lagwise.store.forecasts import ForecastStore
from lagwise.store.ingestion import Ingestion
from lagwise.store.retrains import RetrainStates
from lagwise.tracking.connection import TrackingError
from lagwise.tracking.entries import Entry
from lagwise.tracking.registry import Loaded, NoModelError, Registry
from lagwise.tracking.runs import TrackedRun


@dataclass(frozen=True, eq=False, repr=False)
class Contest:
    job: SeriesJob
    plan: Plan
    champion: Loaded | None
    trained_on: LoadSeries
    """The series as it stood when the champion was made."""


@dataclass(frozen=True, eq=False, repr=False)
class Judged:
    outcome: Outcome
    decision: Decision
    rival: int | None
    """The version that the challenger was set against."""


@dataclass(frozen=True, eq=False, repr=False)
class Settled:
    holdout: Hindsight
    decision: Decision
    why: str
    champion: int | None
    notes: list[str] = field(default_factory=list)


def planned(registry: Registry, search: bool, found: Ingestion) -> Plan | Pin | Failure:
    """For the one series of `found`."""
    [name], config = found.names, found.config
    try:
        champion, pin = _champion(name, registry), registry.copies.pinned(name)
        if isinstance(champion, str):
            plan = plan_retrain(found.read(name), config, None, None)
            return replace(plan, reason=champion or plan.reason)
        number, then = champion.version.number, pd.Timestamp(champion.version.registered)
        if pin and pin.number == number:
            return pin
        revised, last = found.revised(name), RetrainStates(config.name).read(name)
        if last and number > (last.champion or 0):
            last = None  # `lagwise train` has run since.
        known = revised.series, config, champion.model, last
        plan = plan_retrain(*known, then=revised.read(then), search=search)
        return replace(plan, state=replace(plan.state, champion=number))
    except TrackingError:
        raise
    except LagwiseError as error:
        return Failure.of(error)


def challenge(contest: Contest, runner: StageRunner) -> Judged:
    """It needs no workspace."""
    job, plan, rival = contest.job, contest.plan, contest.champion
    champion: Forecaster | None = rival.model if rival else None
    own = champion if plan.action == "reuse" else None
    reuse = own.design if own else job.shared
    # The cache knows a design by its settings, which do not tell a reused one.
    cache = StageCache() if reuse else job.cache
    cache.keys.pop("evaluate", None)  # It is large, and tomorrow's data will be other.
    run = run_chain(job.series, job.config, runner, cache, HOLDOUT, reuse)
    decision = runner.run(
        "judge", judge, run, champion, contest.trained_on, corrected=plan.corrected
    )
    if decision.promote:
        record = inherited_record(run, own, contest.trained_on) if own else None
        run = fitted(run, runner, record_to_keep(run, record or run.evaluation.record))
    outcome = runner.run("report", report, run, cache, page=not job.config.fleet.lean)
    return Judged(outcome, decision, rival.version.number if rival else None)


@dataclass(frozen=True, eq=False, repr=False)
class Steward:
    """What is done in the workspace, before a series' `challenge` and after it."""

    found: Ingestion
    """Of this series alone."""
    config: Config
    plan: Plan
    shared: Shared | None
    registry: Registry
    run: TrackedRun

    def contest(self) -> Contest:
        [name], config = self.found.names, self.config
        revised, loaded = self.found.revised(name), _champion(name, self.registry)
        champion = loaded if isinstance(loaded, Loaded) else None
        if champion and self.plan.action == "reuse":
            config = with_design_of(champion.model, config)
        config = holdout_config(config, revised.series)
        job = SeriesJob.logged(revised.series, config, self.run, self.shared)
        trained_on = revised.read(champion and pd.Timestamp(champion.version.registered))
        return Contest(job, self.plan, champion, trained_on)

    def settle(
        self,
        judged: Judged,
        runner: JobRunner = IN_PROCESS,
        before_promotion: Callable[[], None] | None = None,
    ) -> Settled:
        [name], outcome, number = self.found.names, judged.outcome, judged.rival
        outcome.cache.unload()
        decision, notes = self._final(judged), []
        why = f"{self.plan.reason} {decision.reason}"
        if self.run.logs:
            self.run.log(self._entry(judged, decision, why))
        if decision.promote:
            if before_promotion:
                before_promotion()
            version = runner.run("register", self.registry.register, name, outcome.model, self.run)
            number = version.number
            if version.run_id and (keep := self.config.operations.retrain.keep_models):
                notes = within_limit(self.registry, name, keep)
        RetrainStates(self.config.name).write(name, replace(self.plan.state, champion=number))
        holdout = Hindsight(name, outcome.step, outcome.forecasts)
        return Settled(holdout, decision, why, number, notes)

    def _final(self, judged: Judged) -> Decision:
        """The decision, in the light of what only the workspace knows."""
        [name], decision, number = self.found.names, judged.decision, judged.rival
        current, forecasts = self.registry.champion(name), judged.outcome.forecasts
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

    def _entry(self, judged: Judged, decision: Decision, why: str) -> Entry:
        action, files = self.plan.action, judged.outcome.files.by_name()
        scores = {side: getattr(decision, side) for side in ("challenger", "champion", "naive")}
        entry = judged.outcome.entry | Entry(
            params={"retrain": action, "against_version": judged.rival or "none"},
            metrics={f"{side}/{decision.metric}": score for side, score in scores.items()},
            tags={"decision": verdict(decision), "decision.reason": why, "refit": decision.refit},
            # Only a search is worth a report's two megabytes.
            files=files if action == "search" else {"forecasts.csv": files["forecasts.csv"]},
        )
        # Most days are refits, whose tables and curves only repeat the live forecasts'.
        routine = action == "reuse" and decision.refit
        return replace(entry, files={}, curves={}) if routine else entry


def verdict(decision: Decision) -> str:
    return "promoted" if decision.promote else "refused"


def _champion(name: str, registry: Registry) -> Loaded | str:
    """Or else why it no longer loads; nothing if there is none."""
    try:
        return registry.load(name)
    except NoModelError:
        return ""
    except (TrackingError, NewerFormatError):
        raise
    except LagwiseError as error:
        return str(error)
