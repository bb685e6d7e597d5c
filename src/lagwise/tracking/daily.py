"""The daily jobs with MLflow: champions from its registry, and a run for each job."""

from collections.abc import Mapping, Sequence

from lagwise.config.project import Config
from lagwise.operations.daily import Champion, Day, Order, forecast_day
from lagwise.operations.drift import Health, health_table
from lagwise.operations.fallbacks import cause_of
from lagwise.operations.results import forecast_files
from lagwise.report.tables import csv_text
from lagwise.tracking.connection import TrackingError
from lagwise.tracking.registry import Registry
from lagwise.tracking.runs import TrackedRun


def daily_run(config: Config, kind: str, tags: Mapping[str, str] | None = None) -> TrackedRun:
    """A run in an experiment of its own, where it does not bury those that trained a model."""
    return TrackedRun(f"{config.name} daily", kind, tags=tags)


def issue_forecasts(
    config: Config, order: Order, *, tags: Mapping[str, str] | None = None
) -> tuple[Day, str | None]:
    """The day's forecasts, and the address of their MLflow run. They go out even without one."""
    registry, outage = Registry(config.name), False

    def champion_of(series: str) -> Champion:
        nonlocal outage
        try:
            loaded = registry.load(series)
        except TrackingError:
            outage = True
            raise
        outage = outage or loaded.note is not None
        return Champion(loaded.model, str(loaded.version.number), loaded.note)

    day = forecast_day(config, champion_of, order)
    if outage or not day.tables:
        return day, None
    try:
        return day, _log_day(config, day, tags)
    except TrackingError as error:
        day.notes.append(f"The run was not logged. {error}")
        return day, None


def _log_day(config: Config, day: Day, tags: Mapping[str, str] | None) -> str:
    table = day.table
    with daily_run(config, "forecast", tags) as run:
        run.log(
            params={"issued": table["issued"].max().isoformat()},
            metrics={"series": len(day.tables), "fallbacks": len(day.fallbacks)},
            tags={"fallback": ", ".join(sorted(set(day.fallbacks.values()))) or "none"},
        )
        notes = {"notes.txt": "\n".join(day.notes)} if day.notes else {}
        run.log_files(forecast_files(table) | notes)
        if day.failures:
            run.fail("\n".join(map(cause_of, day.failures)))
    return run.url


def log_health(config: Config, checks: Sequence[Health], tags: Mapping[str, str]) -> str:
    """One run with every series' scores; its metrics are their means."""
    table = health_table(checks)
    counts = {
        "drifting": sum(bool(check.drift) for check in checks),
        "stale": sum(bool(check.stale) for check in checks),
    }
    with daily_run(config, "monitor", tags) as run:
        run.log(metrics=table.select_dtypes("number").mean().to_dict() | counts)
        run.log_files({"monitor.csv": csv_text(table)})
    return run.url
