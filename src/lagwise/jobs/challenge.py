"""One series' part of a retrain: its plan, and its challenger's evaluation against the champion."""

import hashlib
import json
import zlib
from dataclasses import dataclass, replace
from typing import Literal

import pandas as pd

from lagwise.cleaning.special_days import Days, lost, names_in
from lagwise.clock.grid import minutes_of, shift, to_wall
from lagwise.config.project import Config, check_config
from lagwise.errors import LagwiseError, NewerFormatError
from lagwise.features.catalog import lag_of
from lagwise.features.ranges import range_inputs, range_of
from lagwise.forecasting.forecaster import Forecaster
from lagwise.forecasting.spec import ModelSpec
from lagwise.jobs.series import Outcome, SeriesJob, backtest, report
from lagwise.pipeline import challenger
from lagwise.pipeline.challenger import Decision
from lagwise.pipeline.run import SeriesRun
from lagwise.series import LOAD, LoadSeries
from lagwise.store.champions import Pin
from lagwise.store.ingestion import Ingestion
from lagwise.store.retrains import RetrainState, RetrainStates, Search
from lagwise.tracking.connection import TrackingError
from lagwise.tracking.registry import Loaded, NoModelError, Registry

SPEC_SECTIONS = ("seed", "forecast", "features", "select", "model", "search", "validation")
"""A change in these, or in the series' columns, makes the last selection and search void."""
SPOILT = 3
"""Corrections that add up to so many days of load do so too."""


@dataclass(frozen=True)
class Plan:
    action: Literal["skip", "reuse", "search"]
    reason: str
    state: RetrainState
    """To be written once the plan is carried out."""
    corrected: bool = False
    """Whether load that the champion learned from has been revised since."""


def plan_retrain(
    series: LoadSeries,
    config: Config,
    champion: Forecaster | None,
    last: RetrainState | None,
    *,
    then: LoadSeries | None = None,
    search: bool = False,
) -> Plan:
    """`then` is the series without the revisions that have come since the champion was made.

    `last` is None if the champion came from elsewhere than a retrain, and says all there is.
    """
    if then and then.frame.equals(series.frame):
        then = None
    plan = _plan(series, config, champion, last, revised=bool(then), search=search)
    if then and champion:
        plan = _after_revisions(plan, series, then, champion)
    refit = plan.action == "reuse" and not plan.corrected
    if refit and champion and _waits(series, config, champion):
        reason = f"It is refitted every {config.operations.retrain.refit_every}, and not today."
        return Plan("skip", reason, replace(plan.state, seen=""))
    return plan


def _waits(series: LoadSeries, config: Config, champion: Forecaster) -> bool:
    """Each series has its own turn, so that a fleet's refits are spread evenly."""
    every, step = config.operations.retrain.refit_every, series.step
    if not every or champion.config.training_settings() != config.training_settings():
        return False
    seconds = 60 * minutes_of(every, step)
    offset = zlib.crc32(series.name.encode()) % seconds
    end = shift(pd.DatetimeIndex([series.last_load]), step, series.timezone)[0]
    then, now = ((time.timestamp() + offset) // seconds for time in (champion.trained_until, end))
    return bool(then == now)


def _after_revisions(
    plan: Plan, series: LoadSeries, then: LoadSeries, champion: Forecaster
) -> Plan:
    load = series.frame[LOAD]
    changes = (load.fillna(0) - then.frame[LOAD]).abs()  # Load that was withdrawn counts whole.
    a_day = load.abs().mean() * series.step.per_day
    searched_on = changes[load.index <= pd.Timestamp(plan.state.searched_until)]
    if plan.action == "reuse" and searched_on.sum() > SPOILT * a_day:
        searching = replace(plan.state, searched_until=series.last_load.isoformat())
        plan = Plan("search", "The load of the last search has been corrected.", searching)
    return replace(plan, corrected=bool(changes[load.index < champion.trained_until].sum()))


def _plan(
    series: LoadSeries,
    config: Config,
    champion: Forecaster | None,
    last: RetrainState | None,
    *,
    revised: bool,
    search: bool,
) -> Plan:
    end = series.last_load
    # Tomorrow's weather is nothing new to learn from.
    data = replace(series, frame=series.frame.loc[:end], vintages=None).fingerprint()
    settings, designed = config.training_settings(), config.training_settings(SPEC_SECTIONS)
    spec = _digest(designed, list(series.frame))
    searching = RetrainState(_digest(data, settings), spec, end.isoformat())
    if champion is None:
        return Plan("search", "There is no champion.", searching)
    if last is None or not last.design:
        same = champion.config.training_settings(SPEC_SECTIONS) == designed
        whole = champion.config.training_settings() == settings and champion.trained_until > end
        seen = searching.seen if whole and not revised else ""
        until = last.searched_until if last else champion.trained_until.isoformat()
        last = RetrainState(seen, spec if same else "", until)
    elif last == replace(searching, champion=last.champion):
        search = False  # The same search would find the same.

    if last.seen == searching.seen and not search:
        return Plan("skip", "Nothing is new.", last)
    if champion.trained_until > shift(pd.DatetimeIndex([end]), series.step, series.timezone)[0]:
        # As when a source file is still being written.
        return Plan("skip", "The sources end before the load that the champion has seen.", last)
    usable = (champion.step, champion.timezone) == (series.step, series.timezone)
    if last.design != spec or not usable or not set(champion.needs) <= set(series.frame):
        return Plan("search", "The settings or the columns have changed.", searching)
    span = to_wall(series.frame.index[[0, -1]], series.timezone)
    days = Days.around(span, config.calendar, series.name)
    if gone := lost(names_in(champion.spec.inputs), days):
        return Plan("search", f"The calendar no longer has {gone[0]!r}.", searching)
    every = config.operations.retrain.search_every
    age = max(end - pd.Timestamp(last.searched_until), pd.Timedelta(0))
    if search or age >= pd.Timedelta(minutes=minutes_of(every, series.step)):
        reason = "A search was asked for." if search else f"The last search is {every} old."
        return Plan("search", reason, searching)
    state = replace(searching, searched_until=last.searched_until)
    return Plan("reuse", "There is new data; the lags and hyperparameters are reused.", state)


def with_spec_of(champion: Forecaster, config: Config) -> Config:
    """`config` with the settings that the champion's inputs and hyperparameters belong to."""
    theirs = champion.config.model_dump(include=set(SPEC_SECTIONS))
    return check_config(config.model_dump() | theirs, "The champion's config")


def with_ranges(champion: Forecaster, config: Config) -> ModelSpec:
    """The champion's spec, with inputs for the named ranges that `config` has now."""
    spec = champion.spec
    wanted = range_inputs(config.calendar.ranges_of(champion.name), champion.step)
    kept = [name for name in spec.inputs if name in wanted or not range_of(name)]
    return replace(spec, inputs=tuple(dict.fromkeys([*kept, *wanted]))) if kept else spec


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


@dataclass(frozen=True, eq=False, repr=False)
class Challenge:
    """All that a worker needs to train a challenger and to judge it."""

    job: SeriesJob
    plan: Plan
    champion: Forecaster | None
    trained_on: LoadSeries
    """The series as it stood when the champion was made."""


def planned(registry: Registry, search: bool, found: Ingestion) -> Plan | Pin:
    """For the one series of `found`."""
    [name], config = found.names, found.config
    champion, pin = champion_of(name, registry), registry.copies.pinned(name)
    last = RetrainStates(config.name, config.filed_as).read(name)
    searches = last.searches if last else ()
    if isinstance(champion, str):
        plan = plan_retrain(found.read(name), config, None, None)
        state = replace(plan.state, searches=searches)
        return replace(plan, reason=champion or plan.reason, state=state)
    if pin and pin.number == champion.version.number:
        return pin
    number, revised = champion.version.number, found.revised(name)
    if last and number > (last.champion or 0):
        last = None  # `lagwise train` has run since.
    then = revised.read(pd.Timestamp(champion.version.registered))
    plan = plan_retrain(revised.series, config, champion.model, last, then=then, search=search)
    state = replace(plan.state, champion=number, searches=searches)
    if not (last and searches):
        state = state.after(_search_behind(champion.model))
    return replace(plan, state=state)


def _search_behind(model: Forecaster) -> Search:
    """For a champion that no retrain has noted."""
    last = shift(pd.DatetimeIndex([model.trained_until]), model.step, model.timezone, -1)[0]
    lags = list(filter(None, map(lag_of, model.spec.inputs)))
    return Search(f"{last.tz_convert(model.timezone):%Y-%m-%d}", str(model.step), lags, True)


def challenge(given: Challenge) -> tuple[Outcome, Decision]:
    """Backtest a challenger on the holdout, judge it, and fit it on all the data if it wins."""
    run = backtest(given.job)
    decision = judge(given, run)
    if decision.promote:
        run = fit(given, run)
    return report(given.job, run), decision


def judge(given: Challenge, run: SeriesRun) -> Decision:
    return challenger.judge(run, given.champion, given.trained_on, corrected=given.plan.corrected)


def fit(given: Challenge, run: SeriesRun) -> SeriesRun:
    """A champion that is only refitted keeps its past errors, for its intervals."""
    record = None
    if given.champion and given.plan.action == "reuse":
        record = challenger.inherited_record(run, given.champion, given.trained_on)
    return run.fitted(challenger.record_to_keep(run, record or run.evaluation.record))


def champion_of(name: str, registry: Registry) -> Loaded | str:
    """Or else why it no longer loads; nothing if there is none."""
    try:
        return registry.load(name)
    except NoModelError:
        return ""
    except (TrackingError, NewerFormatError):
        raise
    except LagwiseError as error:
        return str(error)
