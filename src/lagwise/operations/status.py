"""How a project stands, from the workspace alone.

It is to answer at once, so it reads no source, and imports neither models, MLflow nor Prefect.
"""

import datetime as dt
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd
from pydantic import BaseModel

from lagwise.config.project import Config
from lagwise.errors import InputError, counted, suggest
from lagwise.evaluation.drift import adjustment_notes
from lagwise.evaluation.metrics import wape
from lagwise.forecasting.quality import BORROWED
from lagwise.operations.incidents import LatestForecast, review_killed, review_series
from lagwise.operations.monitoring import NOT_JUDGED, check_health
from lagwise.store.alerts import KINDS, AlertState, AlertStore, MonitorResult, SeriesState
from lagwise.store.champions import Champions
from lagwise.store.forecasts import ForecastStore
from lagwise.store.history import History
from lagwise.store.projects import Project
from lagwise.store.saved_models import stored_record
from lagwise.store.totals import ended_series

FEW = 3
"""So many series are judged on the spot. For more, the monitor's last result stands."""
OUTDATED = dt.timedelta(days=2)
UNTRAINED, UNUSED = "no champion", "never forecast"
_ORDER = ["undelivered", *KINDS, "unreadable", UNTRAINED, UNUSED, NOT_JUDGED, "channel"]
_TRAIN = "Run `lagwise train`."
_BORROWS = "It is new, and borrows its forecasts until a retrain finds a better model."


class Attention(BaseModel):
    kind: str
    title: str
    product: str = ""
    series: str = ""
    text: str
    advice: str


class Champion(BaseModel):
    version: int
    registered: dt.datetime
    pinned: bool


class SeriesStatus(BaseModel):
    name: str
    product: str = ""
    last_load: dt.datetime | None
    forecast: LatestForecast | None
    judged: MonitorResult | None
    champion: Champion | None = None
    notes: list[str] = []


class Status(BaseModel):
    project: str
    at: dt.datetime
    timezone: str
    healthy: bool
    attention: list[Attention]
    """The gravest first."""
    series: list[SeriesStatus]
    """By product; those that need a look first, and then by their error."""


def status(project: Project, series: Sequence[str] = (), now: dt.datetime | None = None) -> Status:
    """Say how the project and its `series` stand. Nothing is changed, and nobody is notified."""
    products, now = project.each_product(project.recall()), now or dt.datetime.now(dt.UTC)
    whole, *others = (_status_of(one.recall(), series, now) for one in products.values())
    for other in others:
        whole.attention += other.attention
        whole.series += other.series
    whole.attention.sort(key=lambda one: _ORDER.index(one.kind))
    whole.healthy = not whole.attention
    return whole


def _status_of(config: Config, series: Sequence[str], now: dt.datetime) -> Status:
    state, ended = AlertStore(config).read(), ended_series(config)
    stored = History.of(config.name).names(tolerant=bool(state.series))
    known = [name for name in dict.fromkeys([*state.series, *stored]) if name not in ended]
    for name in series:
        if name in ended:
            raise InputError(f"{name!r} is retired, and no longer watched.")
        if name not in known:
            raise InputError(f"There is no series {name!r}. {suggest(name, known)}")
    state.series = {name: state.series.get(name, SeriesState()) for name in series or known}

    found, rows, champions = [*_undelivered(config)], [], Champions(config.name, config.filed_as)
    for name in state.series if len(state.series) <= FEW else ():
        try:
            _refresh(state, name, config, now)
        except InputError as error:
            found.append(_attention("unreadable", name, str(error), ""))
    review_killed(state, config, now, clear=False)  # The next job is to notify of them.
    latest = review_series(state, config, now)
    for name, own in state.series.items():
        row = SeriesStatus(
            name=name, product=config.product, **dict(own) | {"forecast": latest.get(name)}
        )
        row.notes = adjustment_notes(own.judged.scores) if own.judged else []
        if pin := champions.pinned(name):
            row.notes.append(str(pin))
        if copy := champions.get(name):
            number, registered = copy[0].number, copy[0].registered
            row.champion = Champion(version=number, registered=registered, pinned=bool(pin))
        if not (row.forecast and row.forecast.fallback == BORROWED):
            found += _gaps(row, now)
        elif not copy:
            row.notes.append(_BORROWS)
        rows.append(row)
    found += _incidents(state)
    if not rows:
        found.append(_attention(UNTRAINED, "", "Nothing has been trained.", _TRAIN))
    for text in filter(None, [*state.broken, state.heartbeat]):
        found.append(_attention("channel", "", text, "Mend it, and try `lagwise notify`."))

    found.sort(key=lambda one: _ORDER.index(one.kind))
    gravest = {one.series: _ORDER.index(one.kind) for one in reversed(found)}

    def urgency(row: SeriesStatus) -> tuple[int, float]:
        scores = row.judged.scores if row.judged else {}
        return gravest.get(row.name, len(_ORDER)), -scores.get("wape", 0)

    return Status(
        project=config.name,
        at=now,
        timezone=state.timezone if state.step else config.data.timezone or "UTC",
        healthy=not found,
        attention=[one.model_copy(update={"product": config.product}) for one in found],
        series=sorted(rows, key=urgency),
    )


def _attention(kind: str, series: str, text: str, advice: str) -> Attention:
    return Attention(kind=kind, title=kind, series=series, text=text, advice=advice)


def _undelivered(config: Config) -> Iterator[Attention]:
    outbox = ForecastStore.of(config).outbox
    for key in config.operations.forecast.destinations:
        if waiting := {tuple(one) for due in outbox.read(key) for one in due.forecasts}:
            text = f"{config.key_of(key)} lacks {counted(len(waiting), 'forecast')} on record."
            advice = "The next forecast, adjustment or `lagwise monitor` delivers what it lacks."
            yield _attention("undelivered", "", text, advice)


def _refresh(state: AlertState, name: str, config: Config, now: dt.datetime) -> None:
    """Take a series' last load from its history, and score its forecasts."""
    if not (log := History.of(config.name).find(name)):
        return
    series, store = log.series, ForecastStore.of(config)
    own, copy = state.series[name], Champions(config.name, config.filed_as).get(name)
    state.timezone, state.step = series.timezone, str(series.step)
    own.last_load = series.last_load
    usual = _usual_error(copy[1]) if copy else None
    own.judged = check_health(series, store, usual, config, pd.Timestamp(now)).result(now)


def _usual_error(model: Path) -> float | None:
    """The WAPE of a saved model's record. Opening the whole model would take most of a second."""
    try:
        record = stored_record(model)
        return wape(record["actual"].ravel(), record["forecast"].ravel())
    except Exception as error:
        raise InputError(
            f"The champion's copy in {model} is damaged ({type(error).__name__}). The next "
            "forecast fetches it from MLflow again."
        ) from None


def _gaps(row: SeriesStatus, now: dt.datetime) -> Iterator[Attention]:
    """What keeps a series from being judged. Only the first cause is worth telling."""
    judged = row.judged
    if not row.champion:
        yield _attention(UNTRAINED, row.name, "There is no model to forecast with.", _TRAIN)
    elif not row.forecast:
        advice = "Run `lagwise forecast`, or `lagwise up` for the daily schedule."
        yield _attention(UNUSED, row.name, "No forecast has been issued.", advice)
    elif not judged or now - judged.at > OUTDATED:
        text = f"The monitor has not judged it{f' since {judged.at:%Y-%m-%d}' if judged else ''}."
        yield _attention(NOT_JUDGED, row.name, text, "Run `lagwise monitor`.")
    elif text := judged.findings.get(NOT_JUDGED, ""):
        advice = "Wait for more days, or make the missing ones with `lagwise backfill`."
        yield _attention(NOT_JUDGED, row.name, text, advice)


def _incidents(state: AlertState) -> Iterator[Attention]:
    """The open incidents of the whole project, and of the series in `state`."""
    for one in state.incidents:
        own, advice = state.series.get(one.series), one.advice
        if one.ended or (one.series and not own):
            continue
        if one.kind == "fallback" and own and own.judged and "--delay" not in one.text:
            advice = own.judged.advice or advice
        text = one.text.removeprefix(f"{one.series}: ")
        yield Attention(kind=one.kind, title=one.title, series=one.series, text=text, advice=advice)
