"""One series' live forecast: which is due, what makes it, and whether it is kept."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from lagwise.clock.grid import instant
from lagwise.clock.span import minutes_of
from lagwise.config.project import Config
from lagwise.errors import Failure, LateLoadError, MissingCovariateError, describe
from lagwise.forecasting.checks.release import Forecast
from lagwise.forecasting.fallbacks import issue_with_fallbacks, last_week
from lagwise.forecasting.forecaster import last_arrival
from lagwise.forecasting.lateness import delay_advice
from lagwise.forecasting.marks import LAST_WEEK, NO_WEATHER, OLD_WEATHER, Doubt, as_meant
from lagwise.ingest.weather.newest import with_newest_weather
from lagwise.ingest.weather.providers import fetched_columns
from lagwise.jobs.timetable import as_newest, issue_time_for
from lagwise.series import LOAD, LoadSeries
from lagwise.store.adjustments import outgoing
from lagwise.store.forecasts import HINDSIGHT, LIVE, ForecastStore, standing
from lagwise.store.workspace import Workspace
from lagwise.tracking.connection import TrackingError
from lagwise.tracking.registry import Registry

SENT = 120
"""How many of the forecasts that went out the intervals look back on."""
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


@dataclass(eq=False)
class LiveForecast:
    table: pd.DataFrame
    """The columns of forecasts.csv, the marks, `model_forecast` and `adjustment`."""
    notes: list[str] = field(default_factory=list)
    weights: Mapping[str, float] = field(default_factory=dict)
    withheld: bool = False
    unstored: Failure | None = None
    outage: TrackingError | None = None
    last_load: pd.Timestamp | None = None


def issue_live(
    series: LoadSeries, _: object, *, config: Config, request: Request, registry: Registry
) -> LiveForecast:
    """Make and store the forecast. One that cannot be stored is still to go out."""
    live = _issue(series, config, request, registry)
    live.outage, live.last_load = registry.outage, series.frame[LOAD].last_valid_index()
    try:
        if request.at is None and request.scheduled is None:
            store = ForecastStore(Workspace.current().project(config.name))
            live.table = as_newest(live.table, store)
        if refusal := _keep(live.table, series, config, request):
            live.notes.append(refusal)
            live.withheld = True
    except Exception as error:
        live.unstored = Failure.of(error)
    live.table, adjusted = outgoing(live.table, config.name)
    live.notes += adjusted
    return live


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
        return LiveForecast(_marked(forecast, LIVE, ""), forecast.told)
    model, version = champion.model, champion.version
    at = _issue_time(series, config if request.scheduled else model.config, request)
    if request.at is None and request.scheduled is None:
        series = with_newest_weather(series, at, pd.Timestamp.now("UTC"))
    earlier = _sent_before(at, series, config)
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
    return LiveForecast(table, [note for note in notes if note], forecast.weights)


def _sent_before(at: pd.Timestamp, series: LoadSeries, config: Config) -> pd.DataFrame:
    """The latest live forecasts. A store that cannot be read must not hold the next one up."""
    store = ForecastStore(Workspace.current().project(config.name))
    stride = minutes_of(config.forecast.stride or "1D", series.step)
    back = pd.Timedelta(minutes=SENT * max(stride, series.step.minutes))
    rows = store.read(series.name, first=at - back, last=at + pd.Timedelta(days=1), tolerant=True)
    return standing(rows[(rows["kind"] == LIVE) & (rows["issued"] < at)])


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
