"""One series' live forecast: which is due, what makes it, and whether it is kept."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import pandas as pd

from lagwise.clock.grid import instant
from lagwise.clock.span import minutes_of
from lagwise.config.project import Config
from lagwise.errors import (
    Failure,
    InputError,
    LagwiseError,
    LateLoadError,
    MissingCovariateError,
    describe,
)
from lagwise.forecasting.checks.release import Forecast
from lagwise.forecasting.fallbacks import issue_with_fallbacks, last_week
from lagwise.forecasting.forecaster import Forecaster, last_arrival
from lagwise.forecasting.lateness import delay_advice
from lagwise.forecasting.like_day import against_like_day
from lagwise.forecasting.marks import (
    LAST_WEEK,
    NO_WEATHER,
    OLD_WEATHER,
    SWITCHED_OFF,
    Doubt,
    as_meant,
    split,
)
from lagwise.forecasting.what_if import Shift, shifted
from lagwise.ingest.weather.newest import with_newest_weather
from lagwise.ingest.weather.providers import fetched_columns
from lagwise.jobs.job_runner import attempt
from lagwise.jobs.timetable import as_newest, issue_time_for
from lagwise.report.outlook import Past
from lagwise.series import LOAD, LoadSeries
from lagwise.store.adjustments import outgoing
from lagwise.store.forecasts import HINDSIGHT, LIVE, ForecastStore, standing
from lagwise.store.grounds import Grounds
from lagwise.store.workspace import Workspace
from lagwise.tracking.connection import TrackingError
from lagwise.tracking.registry import Registry

SENT = 120
"""How many of the forecasts that went out the intervals look back on."""
DRY_RUN, WHAT_IF = "dry-run", "what-if"
"""The `kind` of a forecast that is only shown."""
NOT_SENT = "This is a dry run. Nothing was stored or delivered, and nobody was told."
FALLBACK_HINT = "Or add --fallback, for a forecast that does without and is marked so."
UNFAIR = (
    "The model was trained on load from after the issue time, so this is no fair test of it. "
    "`lagwise backfill` makes past forecasts as they would have been."
)


@dataclass(frozen=True)
class Request:
    """Which forecast is wanted. Without either time, the one after the last load."""

    at: str | None = None
    """The issue time, on the series' clock unless it has an offset."""
    scheduled: pd.Timestamp | None = None
    """When the run was due; it stands for the issue time that it follows."""
    fallback: bool = False
    feed_failed: bool = False
    """The weather service did not give its latest forecast."""
    dry_run: bool = False
    shifts: Sequence[Shift] = ()
    now: pd.Timestamp = field(default_factory=lambda: pd.Timestamp.now("UTC"))

    @property
    def by_hand(self) -> bool:
        return self.at is None and self.scheduled is None


@dataclass(eq=False)
class LiveForecast:
    table: pd.DataFrame
    """The columns of forecasts.csv, the marks, `model_forecast` and `adjustment`."""
    at: pd.Timestamp
    """The issue time that it was made for."""
    past: Past | Failure
    """For its page."""
    notes: list[str] = field(default_factory=list)
    weights: Mapping[str, float] = field(default_factory=dict)
    uses: Collection[str] = ()
    """The covariates that went into it."""
    withheld: str = ""
    """Why it is not to go out."""
    adjustments: list[str] = field(default_factory=list)
    unstored: Failure | None = None
    outage: TrackingError | None = None
    last_load: pd.Timestamp | None = None


def issue_live(
    series: LoadSeries, _: object, *, config: Config, request: Request, registry: Registry
) -> LiveForecast:
    """Make and store the forecast. One that cannot be stored is still to go out."""
    live = _issue(series, config, request, registry)
    if request.shifts:
        live = _what_if(live, series, config, request, registry)
    live.outage, live.last_load = registry.outage, series.frame[LOAD].last_valid_index()
    try:
        if request.by_hand:
            store = ForecastStore(Workspace.current().project(config.name))
            live.table = as_newest(live.table, store)
        if request.dry_run:
            live.withheld = NOT_SENT
            live.table = live.table.assign(kind=WHAT_IF if request.shifts else DRY_RUN)
        elif refusal := _keep(live.table, series, config, request):
            live.notes.append(refusal)
            live.withheld = refusal
    except Exception as error:
        live.unstored, live.withheld = Failure.of(error), NOT_SENT * request.dry_run
    live.table, live.adjustments = outgoing(live.table, config.name)
    return live


def grounds_of(
    live: LiveForecast, series: LoadSeries, config: Config, request: Request, registry: Registry
) -> Grounds | None:
    """Why the model forecast as it did; None if the figures are not the model's."""
    first = live.table.iloc[0]
    if not first["model_version"] or SWITCHED_OFF in split(first["warnings"]):
        return None
    champion = registry.load(series.name)
    if str(champion.version.number) != first["model_version"]:
        raise LagwiseError("Another model has become champion meanwhile.")
    model = champion.model
    if NO_WEATHER in split(first["fallback"]):
        model = cast(Forecaster, model.backup)
    series = shifted(_as_seen(series, live.at, request), request.shifts, live.table["time"])
    rows = against_like_day(model.basis(series, live.at, config), live.weights)
    fed = fetched_columns(series)
    service = next((fed[column] for column in model.needs if column in fed), None)
    source = (
        {key: getattr(service, key) for key in ("name", "link", "licence")} if service else None
    )
    return Grounds(rows.assign(model_forecast=live.table["model_forecast"].to_numpy()), source)


def _what_if(
    plain: LiveForecast, series: LoadSeries, config: Config, request: Request, registry: Registry
) -> LiveForecast:
    """The forecast with the shifts, and `plain` beside it as `unshifted`."""
    moved = shifted(series, request.shifts, plain.table["time"])
    live = _issue(moved, config, request, registry)
    if live.table["fallback"].iloc[0] != plain.table["fallback"].iloc[0]:
        raise InputError(
            f"--shift: with {', '.join(map(str, request.shifts))}, {series.name} would get a "
            "fallback, as the checks take such values for a fault. Try a smaller amount."
        )
    for shift in request.shifts:
        if not (columns := shift.columns(series)):
            live.notes.append(f"This series has no {shift.name!r}, so that shift changes nothing.")
        elif not {*columns} & {*live.uses}:
            user = "This fallback" if live.table["fallback"].iloc[0] else "The model"
            live.notes.append(f"{user} does not use {shift.name!r}, so that shift changes nothing.")
    unshifted = outgoing(plain.table, config.name)[0]["forecast"]
    live.table = live.table.assign(unshifted=unshifted)
    return live


def _as_seen(series: LoadSeries, at: pd.Timestamp, request: Request) -> LoadSeries:
    return with_newest_weather(series, at, request.now) if request.by_hand else series


def _issue(
    series: LoadSeries, config: Config, request: Request, registry: Registry
) -> LiveForecast:
    try:
        champion = registry.load(series.name)
    except Exception as error:
        if not request.fallback:
            raise
        at = _issue_time(series, config, request)
        forecast = last_week(series, at, config, cause=describe(error))
        table = _marked(forecast, LIVE, "")
        past = attempt(lambda: Past.around(table, series, _stored(at, series, config)))
        return LiveForecast(table, at, past, forecast.told)
    model, version = champion.model, champion.version
    at = _issue_time(series, config if request.scheduled else model.config, request)
    series, stored = _as_seen(series, at, request), _stored(at, series, config)
    earlier = standing(stored[(stored["kind"] == LIVE) & (stored["issued"] < at)])
    sent = earlier[as_meant(earlier)]
    if request.fallback:
        forecast = issue_with_fallbacks(model, series, at, config, sent)
    else:
        try:
            forecast = model.issue(series, at, project=config, sent=sent)
        except (MissingCovariateError, LateLoadError) as error:
            raise type(error)(f"{error} {FALLBACK_HINT}") from None
    by_model = LAST_WEEK not in forecast.fallbacks
    fed = by_model and NO_WEATHER not in forecast.fallbacks and request.at is None
    if request.feed_failed and fed and fetched_columns(series).keys() & model.needs:
        stale = Doubt(OLD_WEATHER, "The weather feed failed, so an earlier version stood in.")
        forecast = replace(forecast, doubts=(*forecast.doubts, stale))
    # Load may arrive sooner than `forecast.delay` allows for. A model that existed is still fair.
    unfair = by_model and model.has_seen(at) and pd.Timestamp(version.registered) > at
    table = _marked(
        forecast, HINDSIGHT if unfair else LIVE, str(version.number) if by_model else ""
    )
    notes = [*forecast.told, champion.note, UNFAIR if unfair else None]
    if forecast.fallbacks:
        own = table[:1].assign(issued=at.tz_convert("UTC"))
        issues = pd.concat([earlier.drop_duplicates("issued"), own], ignore_index=True)
        notes += delay_advice(series, issues, at, model.config)
    past = attempt(Past.around, table, series, stored)
    uses = _used(model) if by_model and NO_WEATHER not in forecast.fallbacks else ()
    return LiveForecast(table, at, past, [note for note in notes if note], forecast.weights, uses)


def _used(model: Forecaster) -> set[str]:
    """Its covariates, without the stations that only stand in."""
    blends = model.design.site.blends.values()
    return {*model.needs} - {name for blend in blends for name in blend if not blend[name]}


def _stored(at: pd.Timestamp, series: LoadSeries, config: Config) -> pd.DataFrame:
    """The latest forecasts. A store that cannot be read must not hold the next one up."""
    store = ForecastStore(Workspace.current().project(config.name))
    stride = minutes_of(config.forecast.stride or "1D", series.step)
    back = pd.Timedelta(minutes=SENT * max(stride, series.step.minutes))
    return store.read(series.name, first=at - back, last=at + pd.Timedelta(days=1), tolerant=True)


def _issue_time(series: LoadSeries, config: Config, request: Request) -> pd.Timestamp:
    if request.at is not None:
        return instant(request.at, series.timezone)
    if request.scheduled is not None:
        return issue_time_for(request.scheduled, config, series.step, series.timezone)
    return last_arrival(series, config)


def _marked(forecast: Forecast, kind: str, version: str) -> pd.DataFrame:
    return forecast.table.assign(kind=kind, model_version=version, **forecast.marks)


def _keep(table: pd.DataFrame, series: LoadSeries, config: Config, request: Request) -> str | None:
    """Store the forecast, or say why not."""
    if table["kind"].iloc[0] == HINDSIGHT and request.scheduled is None:
        return "This forecast was neither stored nor delivered."
    # Once its load is all in, a forecast is a record, and must not be improved on.
    open_ = series.frame[LOAD].last_valid_index() < table["time"].iloc[-1]
    if len(ForecastStore(Workspace.current().project(config.name)).put(table, overwrite=open_)):
        return None
    return "The forecast issued earlier for this time stands; this one was not stored or delivered."
