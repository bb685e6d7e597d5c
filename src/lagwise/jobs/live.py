"""One series' live forecast: which is due, and what makes it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import pandas as pd

from lagwise.clock.grid import Span, instant, minutes_of
from lagwise.clock.schedule import arrival
from lagwise.config.forecast import ForecastConfig
from lagwise.config.project import Config
from lagwise.errors import (
    Failure,
    InputError,
    LagwiseError,
    LateLoadError,
    MissingCovariateError,
    attempt,
    some,
)
from lagwise.features.ranges import range_of
from lagwise.forecasting.checks.release import Forecast
from lagwise.forecasting.cold_start import borrowed
from lagwise.forecasting.fallbacks import issue_with_fallbacks, last_week
from lagwise.forecasting.forecaster import Forecaster, last_arrival
from lagwise.forecasting.history import DAYS, ForecastHistory
from lagwise.forecasting.lateness import delay_advice
from lagwise.forecasting.quality import (
    BORROWED,
    LAST_WEEK,
    NO_WEATHER,
    OLD_WEATHER,
    SWITCHED_OFF,
    QualityFlag,
    as_meant,
    split,
)
from lagwise.forecasting.shuffle import Template
from lagwise.forecasting.what_if import Shift, shifted
from lagwise.ingest.weather.providers import fetched_columns, with_newest_weather
from lagwise.operations.schedule import issue_time_for
from lagwise.report.forecast_view import RecentHistory
from lagwise.series import LOAD, LoadSeries
from lagwise.store.attachments import Explanation
from lagwise.store.forecast_rows import HINDSIGHT, LIVE, standing
from lagwise.store.forecasts import ForecastStore
from lagwise.tracking.connection import TrackingError
from lagwise.tracking.registry import Loaded, NoModelError, Registry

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
    dry_run: bool = False
    shifts: Sequence[Shift] = ()
    now: pd.Timestamp = field(default_factory=lambda: pd.Timestamp.now("UTC"))
    last_load: pd.Timestamp | None = None
    """The one to go by in place of the series' own, so that a total and its members agree."""

    @property
    def by_hand(self) -> bool:
        return self.at is None and self.scheduled is None


@dataclass(eq=False)
class LiveForecast:
    table: pd.DataFrame
    """The columns of forecasts.csv, the marks, `model_forecast` and `adjustment`."""
    at: pd.Timestamp
    """The issue time that it was made for."""
    past: RecentHistory | Failure
    """For its page."""
    step: Span
    level: float
    """The size of the recent load."""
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
    track: ForecastHistory | None = None
    """If a model made it."""
    template: Template | None = None
    unshifted: "LiveForecast | None" = None
    """Beside a what-if."""


@dataclass(frozen=True, eq=False)
class Ready:
    """All that a forecast needs from the workspace, so that any worker can make it."""

    series: LoadSeries
    config: Config
    request: Request
    champion: Loaded | Failure
    at: pd.Timestamp
    stored: pd.DataFrame
    outage: TrackingError | None
    donors: Mapping[str, ForecastHistory] | None = None
    """For a series without a model. None while the others' forecasts are yet to be made."""
    shifted_donors: Mapping[str, ForecastHistory] | None = None

    @classmethod
    def of(
        cls, series: LoadSeries, config: Config, request: Request, registry: Registry
    ) -> "Ready":
        champion, timing = attempt(registry.load, series.name), config
        if isinstance(champion, Loaded):
            champion = _fit_for(config, champion, request)
        if isinstance(champion, Loaded) and not request.scheduled:
            timing = champion.model.config
        at = _issue_time(series, timing, request)
        stored = _stored(at, series, config)
        if request.at is None and request.scheduled:
            # Once the issue time has its forecast, a run is an update until the period begins.
            starts = stored.loc[(stored["kind"] == LIVE) & (stored["issued"] == at), "start"]
            times = (request.scheduled, request.now.floor("s"))
            at = max((time for time in times if (starts > time).any()), default=at)
        return cls(series, config, request, champion, at, stored, registry.outage)


def _fit_for(config: Config, champion: Loaded, request: Request) -> Loaded | Failure:
    """Refuses a champion that was trained for another timing than the config asks for."""
    model, asked = champion.model, config.forecast

    def meant(timing: ForecastConfig, key: str) -> object:
        value = getattr(timing, key)
        return minutes_of(value, model.step) if value and key != "issue_time" else value

    # With fallbacks, a model that covers the right times is better than last week's load.
    for key in ("horizon", "stride", *(() if request.fallback else ("issue_time", "delay"))):
        if key in asked.model_fields_set and meant(asked, key) != meant(model.config.forecast, key):
            return Failure(
                f"{model.name}: forecast.{key} is {getattr(asked, key)}, and the champion was "
                f"trained for {getattr(model.config.forecast, key) or 'the default'}. Run "
                "`lagwise retrain`, or change the setting back.",
                InputError,
            )
    return champion


def _other_settings(config: Config, model: Forecaster) -> str | None:
    """A note on those that a model takes on only when it is trained."""
    theirs, own = (
        one.with_keys("forecast", quantiles=[], costs=None)
        .with_factors_of(config)
        .training_settings()
        for one in (model.config, config)
    )
    other = [section for section in own if own[section] != theirs[section]]
    known = set(map(range_of, model.spec.inputs))
    if known and not known.issuperset(config.calendar.ranges_of(model.name)):
        other.append("calendar.holidays")
    if not other:
        return None
    return (
        f"The champion was trained with other settings in {some(other)}. They count once a "
        "retrain promotes a model, or `lagwise train` makes one."
    )


def issue_live(ready: Ready) -> LiveForecast | Failure:
    """The model's own forecast, which is yet to be reconciled, adjusted and stored."""
    live = _issue(ready)
    if isinstance(live, Failure):
        return live
    live.outage, live.last_load = ready.outage, ready.series.frame[LOAD].last_valid_index()
    return _what_if(live, ready) if ready.request.shifts else live


def explanation_of(
    live: LiveForecast, series: LoadSeries, config: Config, request: Request, registry: Registry
) -> Explanation | None:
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
    rows = model.against_like_day(series, live.at, live.weights, config)
    fed = fetched_columns(series)
    service = next((fed[column] for column in model.needs if column in fed), None)
    source = (
        {key: getattr(service, key) for key in ("name", "link", "licence")} if service else None
    )
    return Explanation(rows.assign(model_forecast=live.table["model_forecast"].to_numpy()), source)


def _what_if(plain: LiveForecast, ready: Ready) -> LiveForecast:
    series, request = ready.series, ready.request
    moved = shifted(series, request.shifts, plain.table["time"])
    live = cast(LiveForecast, _issue(replace(ready, series=moved, donors=ready.shifted_donors)))
    if live.table["fallback"].iloc[0] != plain.table["fallback"].iloc[0]:
        raise InputError(
            f"--shift: with {', '.join(map(str, request.shifts))}, {series.name} would get a "
            "fallback, as the checks take such values for a fault. Try a smaller amount."
        )
    for shift in () if live.table["fallback"].iloc[0] == BORROWED else request.shifts:
        if not (columns := shift.columns(series)):
            live.notes.append(f"This series has no {shift.name!r}, so that shift changes nothing.")
        elif not {*columns} & {*live.uses}:
            user = "This fallback" if live.table["fallback"].iloc[0] else "The model"
            live.notes.append(f"{user} does not use {shift.name!r}, so that shift changes nothing.")
    return replace(live, unshifted=plain, outage=plain.outage, last_load=plain.last_load)


def _as_seen(series: LoadSeries, at: pd.Timestamp, request: Request) -> LoadSeries:
    return with_newest_weather(series, at, request.now) if request.by_hand else series


def _issue(ready: Ready) -> LiveForecast | Failure:
    series, config, at, champion = ready.series, ready.config, ready.at, ready.champion
    if isinstance(champion, Loaded):
        return _by_model(ready, champion)
    forecast = None
    if champion.kind is NoModelError:
        if ready.donors is None:
            return champion
        forecast = borrowed(series, at, config, ready.donors) if ready.donors else None
    if not (forecast or ready.request.fallback):
        return champion
    forecast = forecast or last_week(series, at, config, cause=champion.message)
    table = _marked(forecast, LIVE, "")
    past = attempt(RecentHistory.around, table, series, ready.stored, config)
    live = LiveForecast(table, at, past, series.step, forecast.level, forecast.told)
    return replace(live, template=forecast.template)


def _by_model(ready: Ready, champion: Loaded) -> LiveForecast:
    config, request, at, stored = ready.config, ready.request, ready.at, ready.stored
    model, version, series = champion.model, champion.version, _as_seen(ready.series, at, request)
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
        stale = QualityFlag(OLD_WEATHER, "The weather feed failed, so an earlier version stood in.")
        forecast = replace(forecast, flags=(*forecast.flags, stale))
    # Load may arrive sooner than `forecast.delay` allows for. A model that existed is still fair.
    unfair = by_model and model.has_seen(at) and pd.Timestamp(version.registered) > at
    table = _marked(
        forecast, HINDSIGHT if unfair else LIVE, str(version.number) if by_model else ""
    )
    notes = [
        *forecast.told,
        champion.note,
        _other_settings(config, model),
        UNFAIR if unfair else None,
    ]
    if forecast.fallbacks:
        own = table[:1].assign(issued=at.tz_convert("UTC"))
        issues = pd.concat([earlier.drop_duplicates("issued"), own], ignore_index=True)
        notes += delay_advice(series, issues, at, model.config)
    past = attempt(RecentHistory.around, table, series, stored, config, forecast.cleaned)
    uses = _used(model) if by_model and NO_WEATHER not in forecast.fallbacks else ()
    told = [note for note in notes if note]
    live = LiveForecast(table, at, past, series.step, forecast.level, told, forecast.weights, uses)
    return replace(live, track=forecast.track, template=forecast.template)


def _used(model: Forecaster) -> set[str]:
    """Its covariates, without the stations that only stand in."""
    blends = model.spec.site.blends.values()
    return {*model.needs} - {name for blend in blends for name in blend if not blend[name]}


def _stored(at: pd.Timestamp, series: LoadSeries, config: Config) -> pd.DataFrame:
    """The latest forecasts. A store that cannot be read must not hold the next one up."""
    store = ForecastStore.of(config)
    stride = minutes_of(config.forecast.stride or "1D", series.step)
    back = max(
        pd.Timedelta(minutes=SENT * max(stride, series.step.minutes)), pd.Timedelta(DAYS, "D")
    )
    return store.read(series.name, first=at - back, last=at + pd.Timedelta(days=1), tolerant=True)


def _issue_time(series: LoadSeries, config: Config, request: Request) -> pd.Timestamp:
    if request.at is not None:
        at = instant(request.at, series.timezone)
        if at > request.now and not request.dry_run:
            raise InputError(
                f"The issue time {at.tz_convert(series.timezone):%Y-%m-%d %H:%M} lies in the "
                "future. Leave it out for the next forecast, or try that time in a dry run."
            )
        return at
    if request.scheduled is not None:
        return issue_time_for(request.scheduled, config, series.step, series.timezone)
    if request.last_load is not None:
        return arrival(request.last_load, config.forecast, series.step, series.timezone)
    return last_arrival(series, config)


def _marked(forecast: Forecast, kind: str, version: str) -> pd.DataFrame:
    return forecast.table.assign(kind=kind, model_version=version, **forecast.marks)
