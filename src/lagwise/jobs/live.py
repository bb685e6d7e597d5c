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
from lagwise.series import LoadSeries
from lagwise.store.attachments import Explanation
from lagwise.store.forecast_rows import HINDSIGHT, LIVE, standing
from lagwise.store.forecasts import ForecastStore
from lagwise.store.ingestion import Ingestion
from lagwise.tracking.connection import TrackingError
from lagwise.tracking.registry import Loaded, NoModelError, Registry

SENT = 120
"""How many of the forecasts that went out the intervals look back on."""
FALLBACK_HINT = "Or add --fallback, for a forecast that does without and is marked so."
UNFAIR = (
    "The model was trained on load from after the issue time, so this is no fair test of it. "
    "`lagwise backfill` makes past forecasts as they would have been."
)
Donors = Mapping[str, ForecastHistory]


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
    last_load: pd.Timestamp | None
    level: float
    """The size of the recent load."""
    template: Template | None
    notes: list[str]
    outage: TrackingError | None
    weights: Mapping[str, float] = field(default_factory=dict)
    track: ForecastHistory | None = None
    """If a model made it."""
    uses: Collection[str] = ()
    """The covariates that went into it."""
    withheld: str = ""
    """Why it is not to go out."""
    adjustments: list[str] = field(default_factory=list)
    unstored: Failure | None = None
    unshifted: "LiveForecast | None" = None
    """Beside a what-if."""


def issue_live(
    found: Ingestion,
    request: Request,
    registry: Registry,
    others: Mapping[str, LiveForecast] | None = None,
) -> LiveForecast | Failure:
    """The own forecast of the one series of `found`, yet to be reconciled, adjusted and stored.

    Without a model it borrows from the `others`, and fails while those are yet to be made.
    """
    series = found.read(found.names[0])
    issuer = _Issuer(series, found.config, request, registry)
    plain = issuer.issue(series, _donors(others, shifted=False))
    if isinstance(plain, Failure) or not request.shifts:
        return plain
    moved = shifted(series, request.shifts, plain.table["time"])
    live = cast(LiveForecast, issuer.issue(moved, _donors(others, shifted=True)))
    if (fallback := live.table["fallback"].iloc[0]) != plain.table["fallback"].iloc[0]:
        raise InputError(
            f"--shift: with {', '.join(map(str, request.shifts))}, {series.name} would get a "
            "fallback, as the checks take such values for a fault. Try a smaller amount."
        )
    for shift in () if fallback == BORROWED else request.shifts:
        if not (columns := shift.columns(series)):
            live.notes.append(f"This series has no {shift.name!r}, so that shift changes nothing.")
        elif not {*columns} & {*live.uses}:
            user = "This fallback" if fallback else "The model"
            live.notes.append(f"{user} does not use {shift.name!r}, so that shift changes nothing.")
    return replace(live, unshifted=plain)


def _donors(others: Mapping[str, LiveForecast] | None, *, shifted: bool) -> Donors | None:
    """Those that a model made. A forecast that is in doubt is not passed on."""
    donors = {}
    for name, live in (others or {}).items():
        plain = live.unshifted or live
        if live.track and plain.track and not plain.table["warnings"].iloc[0]:
            donors[name] = live.track if shifted else plain.track
    return None if others is None else donors


class _Issuer:
    """The forecast that is due for a series, and what the workspace has for it."""

    def __init__(
        self, series: LoadSeries, config: Config, request: Request, registry: Registry
    ) -> None:
        self.config, self.request, self.registry = config, request, registry
        self.champion = attempt(_champion, series.name, config, request, registry)
        if isinstance(self.champion, Loaded) and not request.scheduled:
            self.at = _issue_time(series, self.champion.model.config, request)
        else:
            self.at = _issue_time(series, config, request)
        self.stored = _stored(self.at, series, config)
        self.live = self.stored[self.stored["kind"] == LIVE]
        if request.at is None and request.scheduled:
            # Once the issue time has its forecast, a run is an update until the period begins.
            starts = self.live.loc[self.live["issued"] == self.at, "start"]
            times = (request.scheduled, request.now.floor("s"))
            self.at = max((time for time in times if (starts > time).any()), default=self.at)

    def issue(self, series: LoadSeries, donors: Donors | None) -> LiveForecast | Failure:
        config, at, champion = self.config, self.at, self.champion
        if isinstance(champion, Loaded):
            return self._by_model(_as_seen(series, at, self.request), champion)
        new = champion.kind is NoModelError
        if new and donors and (forecast := borrowed(series, at, config, donors)):
            return self._marked(series, forecast)
        if not self.request.fallback or (new and donors is None):
            return champion
        return self._marked(series, last_week(series, at, config, cause=champion.message))

    def _by_model(self, series: LoadSeries, champion: Loaded) -> LiveForecast:
        config, request, at, model = self.config, self.request, self.at, champion.model
        earlier = standing(self.live[self.live["issued"] < at])
        sent = earlier[as_meant(earlier)]
        if request.fallback:
            forecast = issue_with_fallbacks(model, series, at, config, sent)
        else:
            try:
                forecast = model.issue(series, at, project=config, sent=sent)
            except (MissingCovariateError, LateLoadError) as error:
                raise type(error)(f"{error} {FALLBACK_HINT}") from None
        version = None if LAST_WEEK in forecast.fallbacks else champion.version
        whole = version and NO_WEATHER not in forecast.fallbacks
        fed = whole and request.at is None and fetched_columns(series).keys() & model.needs
        if fed and request.feed_failed:
            stale = "The weather feed failed, so an earlier version stood in."
            forecast = replace(forecast, flags=(*forecast.flags, QualityFlag(OLD_WEATHER, stale)))
        # Load may come sooner than `forecast.delay` allows for. A model that existed is still fair.
        unfair = version and model.has_seen(at) and pd.Timestamp(version.registered) > at
        kind, number = HINDSIGHT if unfair else LIVE, str(version.number) if version else ""
        live = self._marked(series, forecast, kind, number)
        live.notes += filter(None, [champion.note, _other_settings(config, model)])
        live.notes += [UNFAIR] if unfair else []
        if forecast.fallbacks:
            own = live.table[:1].assign(issued=at.tz_convert("UTC"))
            issues = pd.concat([earlier.drop_duplicates("issued"), own], ignore_index=True)
            live.notes += delay_advice(series, issues, at, model.config)
        uses = _used(model) if whole else ()
        return replace(live, weights=forecast.weights, track=forecast.track, uses=uses)

    def _marked(
        self, series: LoadSeries, made: Forecast, kind: str = LIVE, version: str = ""
    ) -> LiveForecast:
        table = made.table.assign(kind=kind, model_version=version, **made.marks)
        past = attempt(RecentHistory.around, table, series, self.stored, self.config, made.cleaned)
        last_load = series.last_load
        kept = made.level, made.template, made.told, self.registry.outage
        return LiveForecast(table, self.at, past, series.step, last_load, *kept)


def _champion(name: str, config: Config, request: Request, registry: Registry) -> Loaded:
    """Refuses one that was trained for another timing than the config asks for."""
    champion = registry.load(name)
    model, asked = champion.model, config.forecast

    def meant(timing: ForecastConfig, key: str) -> object:
        value = getattr(timing, key)
        return minutes_of(value, model.step) if value and key != "issue_time" else value

    # With fallbacks, a model that covers the right times is better than last week's load.
    for key in ("horizon", "stride", *(() if request.fallback else ("issue_time", "delay"))):
        if key in asked.model_fields_set and meant(asked, key) != meant(model.config.forecast, key):
            raise InputError(
                f"{model.name}: forecast.{key} is {getattr(asked, key)}, and the champion was "
                f"trained for {getattr(model.config.forecast, key) or 'the default'}. Run "
                "`lagwise retrain`, or change the setting back."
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


def _as_seen(series: LoadSeries, at: pd.Timestamp, request: Request) -> LoadSeries:
    return with_newest_weather(series, at, request.now) if request.by_hand else series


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
