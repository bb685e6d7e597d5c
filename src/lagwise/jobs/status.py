"""How a project stands, from the workspace alone.

It is to answer at once, so it reads no source, and imports neither the readers nor the models,
MLflow or Prefect.
"""

import datetime as dt
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd
from pydantic import BaseModel, Field

from lagwise.config.project import Config
from lagwise.errors import InputError, counted, suggest
from lagwise.evaluation.drift import adjustment_notes
from lagwise.evaluation.metrics import wape
from lagwise.forecasting.marks import BORROWED
from lagwise.forecasting.packing import stored_record
from lagwise.jobs import troubles
from lagwise.jobs.health import NOT_JUDGED, check_health
from lagwise.series import LOAD
from lagwise.store import history_file
from lagwise.store.champions import Champions
from lagwise.store.forecasts import ForecastStore
from lagwise.store.leases import abandoned
from lagwise.store.logbook import Logbook, LogbookStore, Page
from lagwise.store.projects import Project
from lagwise.store.totals import ended_series
from lagwise.store.workspace import Workspace, slug

FEW = 3
"""So many series are judged on the spot. For more, the monitor's last judgement stands."""
OUTDATED = dt.timedelta(days=2)
_ORDER = [
    "undelivered",
    *troubles.KINDS,
    "unreadable",
    "no champion",
    "never forecast",
    NOT_JUDGED,
    "channel",
]


class Attention(BaseModel):
    kind: str
    title: str
    series: str = ""
    text: str
    advice: str


class Champion(BaseModel):
    version: int
    registered: dt.datetime
    pinned: bool


class SeriesStatus(Page):
    name: str
    champion: Champion | None = None
    notes: list[str] = Field(default_factory=list)


class Status(BaseModel):
    project: str
    at: dt.datetime
    timezone: str
    healthy: bool
    attention: list[Attention]
    """The gravest first."""
    series: list[SeriesStatus]
    """Those that need a look first, and then by their error."""


def status(project: Project, series: Sequence[str] = (), now: dt.datetime | None = None) -> Status:
    """Nothing is changed, and nobody is told."""
    config, now = project.recall(), now or dt.datetime.now(dt.UTC)
    book, folder = LogbookStore(config.name).read(), Workspace.current().project(config.name)
    stored = (history_file.about(path)[0] for path in (folder / "history").glob("*.parquet"))
    known = list(book.series) if book.complete else sorted({*stored, *book.series})
    ended = ended_series(config)
    known = [name for name in known if name not in ended]
    for name in series:
        if name in ended:
            raise InputError(f"{name!r} is retired, and no longer watched.")
        if name not in known:
            raise InputError(f"There is no series {name!r}. {suggest(name, known)}")
    names, champions = list(dict.fromkeys(series or known)), Champions(config.name)

    found, rows = [], {}
    book.series |= {name: Page() for name in names if name not in book.series}
    troubles.review_record(book, config)
    for name in names:
        page, copy = book.series[name], champions.get(name)
        if len(names) <= FEW:
            try:
                _refresh(book, name, config, copy and copy[1], now)
            except InputError as error:
                found.append(_attention("unreadable", name, str(error), ""))
        pin = champions.pinned(name)
        champion = copy and Champion(
            version=copy[0].number, registered=copy[0].registered, pinned=bool(pin)
        )
        notes = adjustment_notes(page.judged.scores) if page.judged else []
        notes += [str(pin)] if pin else []
        notes += [_BORROWS] if _borrows(page) and not champion else []
        rows[name] = SeriesStatus(name=name, champion=champion, notes=notes, **dict(page))
        found += _gaps(rows[name], now)
    found += _troubles(book, config, names, now)
    found += _undelivered(config)
    if not names:
        found.append(_attention("no champion", "", "Nothing has been trained.", _TRAIN))
    for text in filter(None, [*book.broken, book.heartbeat]):
        found.append(_attention("channel", "", text, "Mend it, and try `lagwise notify`."))

    found.sort(key=lambda one: _ORDER.index(one.kind))
    gravest = {one.series: _ORDER.index(one.kind) for one in reversed(found)}

    def urgency(row: SeriesStatus) -> tuple[int, float]:
        scores = row.judged.scores if row.judged else {}
        return gravest.get(row.name, len(_ORDER)), -scores.get("wape", 0)

    return Status(
        project=config.name,
        at=now,
        timezone=book.timezone if book.step else config.data.timezone or "UTC",
        healthy=not found,
        attention=found,
        series=sorted(rows.values(), key=urgency),
    )


_TRAIN = "Run `lagwise train`."
_BORROWS = "It is new, and borrows its forecasts until a retrain finds a better model."


def _borrows(page: Page) -> bool:
    return bool(page.forecast and page.forecast.fallback == BORROWED)


def _attention(kind: str, series: str, text: str, advice: str) -> Attention:
    return Attention(kind=kind, title=kind, series=series, text=text, advice=advice)


def _undelivered(config: Config) -> Iterator[Attention]:
    outbox = ForecastStore.of(config).outbox
    for key in config.operations.forecast.destinations:
        if waiting := {tuple(one) for due in outbox.read(key) for one in due.forecasts}:
            text = f"operations.forecast.{key} lacks {counted(len(waiting), 'forecast')} on record."
            advice = "The next forecast, adjustment or `lagwise monitor` delivers what it lacks."
            yield _attention("undelivered", "", text, advice)


def _refresh(
    book: Logbook, name: str, config: Config, model: Path | None, now: dt.datetime
) -> None:
    """Bring a series' page up to date with its history, and judge its forecasts."""
    folder, page = Workspace.current().project(config.name), book.series[name]
    if not (path := folder / "history" / f"{slug(name)}.parquet").exists():
        return
    series, store = history_file.read(path).series, ForecastStore.of(config)
    book.timezone, book.step = series.timezone, str(series.step)
    page.last_load = series.frame[LOAD].last_valid_index()
    usual = usual_error(model) if model else None
    page.judged = check_health(series, store, usual, config, pd.Timestamp(now)).judged(now)


def usual_error(model: Path) -> float | None:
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
    if _borrows(row):
        return
    if not row.champion:
        yield _attention("no champion", row.name, "There is no model to forecast with.", _TRAIN)
    elif not row.forecast:
        advice = "Run `lagwise forecast`, or `lagwise up` for the daily schedule."
        yield _attention("never forecast", row.name, "No forecast has been issued.", advice)
    elif not judged or now - judged.at > OUTDATED:
        text = f"The monitor has not judged it{f' since {judged.at:%Y-%m-%d}' if judged else ''}."
        yield _attention(NOT_JUDGED, row.name, text, "Run `lagwise monitor`.")
    elif text := judged.findings.get(NOT_JUDGED, ""):
        advice = "Wait for more days, or make the missing ones with `lagwise backfill`."
        yield _attention(NOT_JUDGED, row.name, text, advice)


def _troubles(
    book: Logbook, config: Config, names: list[str], now: dt.datetime
) -> Iterator[Attention]:
    # Left at its first mark, `abandoned` clears none, so the next job still tells of it.
    with suppress(OSError):
        if token := next(abandoned(troubles.lease_kind(config.name)), None):
            troubles.review_killed(book, token, now)
    troubles.review_marks(book, now)
    troubles.review_findings(book, names, now)
    troubles.review_missing(book, config, now)
    others = book.series.keys() - names
    for one in book.troubles:
        if one.ended or one.series in others:
            continue
        page, advice = book.series.get(one.series), troubles.advice_for(one)
        if one.kind == "fallback" and page and page.judged and "--delay" not in one.text:
            advice = page.judged.advice or advice
        title, text = troubles.title_of(one), one.text.removeprefix(f"{one.series}: ")
        yield Attention(kind=one.kind, title=title, series=one.series, text=text, advice=advice)
