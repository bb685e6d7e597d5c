"""One series' part of a retrain: its plan, and its challenger's evaluation against the champion."""

from dataclasses import dataclass, replace

import pandas as pd

from lagwise.errors import Failure, LagwiseError, NewerFormatError
from lagwise.forecasting.forecaster import Forecaster
from lagwise.jobs.planning import Plan, plan_retrain, with_spec_of
from lagwise.jobs.series import Outcome, SeriesJob, backtest, report
from lagwise.pipeline import challenger
from lagwise.pipeline.challenger import HOLDOUT, Decision, holdout_config
from lagwise.pipeline.run import SeriesRun, fit_model
from lagwise.pipeline.selection import Shared
from lagwise.series import LoadSeries
from lagwise.store.champions import Pin
from lagwise.store.ingestion import Ingestion
from lagwise.store.retrains import RetrainStates
from lagwise.tracking.connection import TrackingError
from lagwise.tracking.registry import Loaded, NoModelError, Registry
from lagwise.tracking.runs import TrackedRun


@dataclass(frozen=True, eq=False, repr=False)
class Challenge:
    """All that a worker needs to train a challenger and to judge it."""

    job: SeriesJob
    plan: Plan
    champion: Forecaster | None
    version: int | None
    """The champion's."""
    trained_on: LoadSeries
    """The series as it stood when the champion was made."""

    @classmethod
    def of(
        cls,
        found: Ingestion,
        name: str,
        plan: Plan,
        shared: Shared | None,
        registry: Registry,
        run: TrackedRun,
    ) -> "Challenge":
        revised, loaded = found.revised(name), _champion(name, registry)
        config, design = found.for_one(found.config), None
        champion = loaded if isinstance(loaded, Loaded) else None
        if champion and plan.action == "reuse":
            config, design = with_spec_of(champion.model, config), champion.model.spec
        job = SeriesJob.logged(revised.series, holdout_config(config, revised.series), run)
        job = replace(job, period=HOLDOUT, reuse=design or shared)
        if not champion:
            return cls(job, plan, None, None, revised.series)
        then = revised.read(pd.Timestamp(champion.version.registered))
        return cls(job, plan, champion.model, champion.version.number, then)


@dataclass(frozen=True, eq=False, repr=False)
class Challenger:
    outcome: Outcome
    decision: Decision
    rival: int | None
    """The version that it was set against."""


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


def challenge(given: Challenge) -> Challenger:
    """Backtest a challenger on the holdout, judge it, and fit it on all the data if it wins."""
    run = backtest(given.job)
    decision = judge(given, run)
    if decision.promote:
        run = fit(given, run)
    return Challenger(report(given.job, run), decision, given.version)


def judge(given: Challenge, run: SeriesRun) -> Decision:
    return challenger.judge(run, given.champion, given.trained_on, corrected=given.plan.corrected)


def fit(given: Challenge, run: SeriesRun) -> SeriesRun:
    """A champion that is only refitted keeps its past errors, for its intervals."""
    record = None
    if given.champion and given.plan.action == "reuse":
        record = challenger.inherited_record(run, given.champion, given.trained_on)
    record = challenger.record_to_keep(run, record or run.evaluation.record)
    return replace(run, model=fit_model(run.problem.cleaned, run.tuning.spec, record))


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
