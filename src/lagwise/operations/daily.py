"""The day's job: take in what is new, forecast every series, store and deliver."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import pandas as pd
from joblib import cpu_count

from lagwise.clock.grid import instant
from lagwise.clock.schedule import arrival
from lagwise.config.project import Config
from lagwise.errors import InputError, LagwiseError, LateLoadError, MissingCovariateError
from lagwise.forecasting.forecaster import UNFAIR, Forecaster
from lagwise.operations.delivery import deliver
from lagwise.operations.fallbacks import Issued, cause_of, issue_with_fallbacks, last_week
from lagwise.operations.sharing import share
from lagwise.operations.supply import Supply, raise_for
from lagwise.operations.timetable import issue_time_for
from lagwise.report.words import number
from lagwise.series import LOAD, LoadSeries
from lagwise.store.forecasts import HINDSIGHT, LIVE, ForecastStore
from lagwise.store.workspace import Workspace

FALLBACK_HINT = "Or add --fallback, for a forecast that does without and is marked so."
SERIES_PER_PROCESS = 40
"""With fewer, another process would take longer to start than it saves."""
log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Champion:
    model: Forecaster
    version: str
    registered: pd.Timestamp
    note: str | None = None


@dataclass(frozen=True)
class Order:
    """Which forecast is wanted. Without either time, the one after the last load."""

    at: str | None = None
    """The issue time, on the series' clock unless it has an offset."""
    scheduled: pd.Timestamp | None = None
    """When the run was due; it stands for the issue time that it follows."""
    fallback: bool = False
    series: Sequence[str] = ()


@dataclass(eq=False)
class Day:
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Each series' forecast: the columns of forecasts.csv, `kind`, `model_version`, `fallback`."""
    notes: list[str] = field(default_factory=list)
    places: list[str] = field(default_factory=list)
    """Where the forecasts were delivered."""
    failures: list[Exception] = field(default_factory=list)
    trackable: bool = True
    """False once MLflow has failed, so that no time is lost on it again."""

    @property
    def table(self) -> pd.DataFrame:
        return _joined(list(self.tables.values()))

    @property
    def fallbacks(self) -> dict[str, str]:
        marks = {name: table["fallback"].iloc[0] for name, table in self.tables.items()}
        return {name: mark for name, mark in marks.items() if mark}

    def overview(self) -> tuple[list[str], list[list[str]]]:
        """A header, and a row for each series."""
        rows = [
            [
                name,
                f"{table['time'].iloc[0]:%Y-%m-%d %H:%M}",
                source_of(table),
                *(number(value, 4) for value in table["forecast"].agg(["mean", "max"])),
            ]
            for name, table in self.tables.items()
        ]
        return ["series", "from", "source", "mean", "peak"], rows

    def check(self) -> None:
        """Raise for what failed. Everything else has gone out by now."""
        raise_for(self.failures)


def source_of(table: pd.DataFrame) -> str:
    """What made a forecast, in words."""
    version, fallback = table["model_version"].iloc[0], table["fallback"].iloc[0]
    parts = [version and f"model version {version}", fallback and f"FALLBACK {fallback}"]
    return ", ".join(filter(None, parts))


def forecast_day(config: Config, champion_of: Callable[[str], Champion], order: Order) -> Day:
    """A series that fails does so alone, and a forecast that cannot be stored still goes out."""
    supply = Supply(config, only=order.series, tolerant=order.fallback)
    names, day, outgoing = supply.names, Day(notes=list(supply.notes)), []
    processes = min(config.fleet.workers or cpu_count(), len(names) // SERIES_PER_PROCESS)
    results = share(partial(_forecast_one, supply, champion_of, order), names, processes)
    for name, result in zip(names, results, strict=True):
        if result.table is not None:
            day.tables[name] = result.table
            outgoing += [] if result.withheld else [result.table]
        day.failures += [result.failure] if result.failure else []
        prefix = f"{name}: " if len(names) > 1 else ""
        day.notes += [note if note.startswith(prefix) else prefix + note for note in result.notes]
    if outgoing:
        day.places, failures = deliver(_joined(outgoing), config.operations.forecast)
        day.failures += failures
    return day


@dataclass(eq=False)
class _Result:
    table: pd.DataFrame | None = None
    notes: list[str] = field(default_factory=list)
    withheld: bool = False
    failure: LagwiseError | None = None


def _forecast_one(
    supply: Supply, champion_of: Callable[[str], Champion], order: Order, name: str
) -> _Result:
    result, store = _Result(), ForecastStore(Workspace.current().project(supply.config.name))
    try:
        series = supply.read(name)
        result.table, result.notes = _issue(series, champion_of, supply.config, order)
        if refusal := _keep(result.table, series, store, order):
            result.notes.append(refusal)
            result.withheld = True
    except LagwiseError as error:
        result.failure = error
    except Exception as error:
        log.exception("The forecast of %s failed.", name)
        result.failure = LagwiseError(f"{name}: {cause_of(error)}")
    return result


def _issue(
    series: LoadSeries, champion_of: Callable[[str], Champion], config: Config, order: Order
) -> tuple[pd.DataFrame, list[str]]:
    try:
        champion = champion_of(series.name)
    except Exception as error:
        if not order.fallback:
            raise
        issued = last_week(
            series, _issue_time(series, config, order), config, cause=cause_of(error)
        )
        return _marked(issued, LIVE, ""), list(issued.notes)

    model = champion.model
    at = _issue_time(series, config if order.scheduled else model.config, order)
    if order.fallback:
        issued = issue_with_fallbacks(model, series, at, config)
    else:
        try:
            forecast = model.issue(series, at)
        except (MissingCovariateError, LateLoadError) as error:
            raise type(error)(f"{error} {FALLBACK_HINT}") from None
        issued = Issued(forecast.table, forecast.notes)
    # Load may arrive sooner than `forecast.delay` allows for. A model that existed is still fair.
    unfair = issued.by_model and model.has_seen(at) and champion.registered > at
    notes = [note for note in (champion.note, *issued.notes) if note and (unfair or note != UNFAIR)]
    table = _marked(
        issued, HINDSIGHT if unfair else LIVE, champion.version if issued.by_model else ""
    )
    return table, notes


def _issue_time(series: LoadSeries, config: Config, order: Order) -> pd.Timestamp:
    step, zone = series.step, series.timezone
    if order.at is not None:
        return instant(order.at, zone)
    if order.scheduled is not None:
        return issue_time_for(order.scheduled, config, step, zone)
    last = series.frame[LOAD].last_valid_index()
    if last is None:
        raise InputError(f"{series.name}: there is no load to forecast from.")
    return arrival(last, config.forecast, step, zone)


def _marked(issued: Issued, kind: str, version: str) -> pd.DataFrame:
    return issued.table.assign(
        kind=kind, model_version=version, fallback="+".join(issued.fallbacks)
    )


def _keep(
    table: pd.DataFrame, series: LoadSeries, store: ForecastStore, order: Order
) -> str | None:
    """Store the forecast, or say why not."""
    if table["kind"].iloc[0] == HINDSIGHT and order.scheduled is None:
        return "This forecast was neither stored nor delivered."
    # Once its load is all in, a forecast is a record, and must not be improved on.
    open_ = series.frame[LOAD].last_valid_index() < table["time"].iloc[-1]
    if len(store.put(table, overwrite=open_)):
        return None
    return "The forecast issued earlier for this time stands; this one was not stored or delivered."


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, ignore_index=True)
