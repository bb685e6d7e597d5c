"""The daily jobs with MLflow: champions from its registry, and what each job logs."""

from collections.abc import Callable, Sequence

import pandas as pd

from lagwise.config.project import Config
from lagwise.operations.contest import Decision
from lagwise.operations.daily import Champion, Day, Order, forecast_day
from lagwise.operations.drift import Health, health_table
from lagwise.operations.fallbacks import cause_of
from lagwise.operations.planning import Plan
from lagwise.operations.results import forecast_files
from lagwise.report.files import SeriesFiles
from lagwise.report.tables import csv_text
from lagwise.tracking.connection import TrackingError
from lagwise.tracking.entries import Entry, files_entry
from lagwise.tracking.registry import Registry
from lagwise.tracking.runs import TrackedRun


def daily_experiment(config: Config) -> str:
    """Forecasts and their monitoring lie apart, so as not to bury the runs that train."""
    return f"{config.name} daily"


class _Champions:
    """Gives each series' champion, and remembers whether MLflow was down."""

    def __init__(self, project: str) -> None:
        self.registry, self.outage = Registry(project), False

    def __call__(self, series: str) -> Champion:
        try:
            loaded = self.registry.load(series)
        except TrackingError:
            self.outage = True
            raise
        self.outage = self.outage or loaded.note is not None
        number, registered = loaded.version.number, pd.Timestamp(loaded.version.registered)
        return Champion(loaded.model, str(number), registered, loaded.note)


def issue_forecasts(config: Config, order: Order) -> Day:
    """The day's forecasts; while MLflow is down, from the workspace's copy of each champion."""
    champions = _Champions(config.name)
    day = forecast_day(config, champions, order)
    day.trackable = not champions.outage
    return day


def log_day(
    config: Config, day: Day, *, start: Callable[[str, str], TrackedRun] = TrackedRun
) -> TrackedRun | None:
    """The finished run of `day`, or None if MLflow would not take it."""
    if not day.trackable:
        return None
    try:
        with start(daily_experiment(config), "forecast") as run:
            if day.tables:
                run.log(_day_entry(day))
            if day.failures:
                run.fail("\n".join(map(cause_of, day.failures)))
    except TrackingError as error:
        day.notes.append(f"The run was not logged. {error}")
        return None
    return run


def _day_entry(day: Day) -> Entry:
    table, notes = day.table, {"notes.txt": "\n".join(day.notes)} if day.notes else {}
    return Entry(
        params={"issued": table["issued"].max().isoformat()},
        metrics={"series": len(day.tables), "fallbacks": len(day.fallbacks)},
        tags={"fallback": ", ".join(sorted(set(day.fallbacks.values()))) or "none"},
        files=forecast_files(table) | notes,
    )


def health_entry(checks: Sequence[Health]) -> Entry:
    """Every series' scores as a table, and their means as metrics."""
    table = health_table(checks)
    counts = {
        "drifting": sum(bool(check.drift) for check in checks),
        "stale": sum(bool(check.stale) for check in checks),
    }
    means = table.select_dtypes("number").mean().to_dict()
    return Entry(metrics=means | counts, files={"monitor.csv": csv_text(table)})


def contest_entry(plan: Plan, decision: Decision, rival: int | None, files: SeriesFiles) -> Entry:
    """A retrain's decision and its figures. Only a search is worth a report's two megabytes."""
    searched = plan.action == "search"
    return Entry(
        params={"retrain": plan.action, "against_version": rival or "none"},
        metrics={
            f"challenger/{decision.metric}": decision.challenger,
            f"champion/{decision.metric}": decision.champion,
        },
        tags={
            "decision": "promoted" if decision.promote else "refused",
            "decision.reason": f"{plan.reason} {decision.reason}",
        },
        files=files_entry(files).files if searched else {"forecasts.csv": files.forecasts},
    )
