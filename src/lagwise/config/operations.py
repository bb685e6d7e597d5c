"""The `operations:` section: when things run, where forecasts go, what is drift, who is told."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field

from lagwise.config.cron import AUTO, Cron
from lagwise.config.section import Delay, Length, Names, Section


def _check_file(name: str) -> str:
    if Path(name).suffix.lower() not in (".csv", ".parquet"):
        raise ValueError(f"{name!r} must end in .csv or .parquet.")
    return name


class TableConfig(Section):
    url: str = Field(repr=False)
    """An SQLAlchemy URL. Write secrets as `${VARIABLE}`."""
    table: str = Field("forecasts", min_length=1, max_length=127)
    """`name` or `schema.name`. It is created if it does not exist."""


class IssueConfig(Section):
    cron: Cron = AUTO
    """By default, `wait` after each issue time."""
    wait: Delay = "10min"
    """How long after the issue time the run starts, to let the last readings arrive."""
    max_late: Delay = "2D"
    """Load that is late by up to this long is filled in; beyond it, last week's load is used."""
    timeout: float = Field(300, gt=0)
    """Seconds that a forecast with fallbacks waits for all its sources together."""
    overload_chance: float = Field(0.1, gt=0, lt=1)
    """Notify when a day's chance of exceeding `forecast.capacity` is above this."""
    file: Annotated[str, AfterValidator(_check_file)] | None = None
    """A CSV or Parquet file for each run's forecasts. `{date}` and `{time}` are their start."""
    sql: TableConfig | None = None
    """A table to add each forecast to."""

    @property
    def destinations(self) -> list[str]:
        """Of `file` and `sql`, those that are set."""
        return [key for key in ("file", "sql") if getattr(self, key)]


class RetrainConfig(Section):
    cron: Cron = AUTO
    """By default daily, three hours after the issue time."""
    search_every: Delay = "28D"
    """New load of this length brings a new selection and search; until then, the last is reused."""
    refit_every: Length | None = None
    """Between searches, refit each series only this often, and a part of them each day."""
    holdout: Length | None = None
    """The recent time on which challenger and champion are compared; by default two weeks."""
    tolerance: float = Field(0, ge=0)
    """By how many percent of the champion's error a challenger may be worse."""
    keep_models: int | None = Field(None, ge=1)
    """After a promotion, delete all but this many of the newest models. By default all stay."""


class MonitorConfig(Section):
    cron: Cron = AUTO
    """By default daily, one hour after the issue time."""
    window: Length | None = None
    """The recent time that is scored; by default a week."""
    max_error_ratio: float = Field(2, gt=0)
    """Drift: the error is more than this many times what it was when the champion was tested."""
    max_tracking_signal: float = Field(0.9, gt=0, le=1)
    """Drift: the errors have one sign. At 1, all of them do."""
    min_coverage: float = Field(60, ge=0, le=100)
    """Drift: less than this percentage of the load lies within the 90% interval."""
    stale_after: Length = "36h"
    """The data is stale when a reading is overdue by this long."""
    retrain: bool = True
    """Whether drift starts a retrain."""


class OperationsConfig(Section):
    forecast: IssueConfig = IssueConfig()
    retrain: RetrainConfig = RetrainConfig()
    monitor: MonitorConfig = MonitorConfig()
    notify: Names = Field(default=[], repr=False)
    """Apprise addresses to tell of trouble: mail, chat or a webhook. Each may be `${VARIABLE}`."""
    heartbeat: str | None = Field(None, repr=False)
    """A web address that is called after each forecast, for a service that waits for that."""
    allow_pickle: bool | None = None
    """Whether a model from MLflow may run code; by default only if the config names such a one."""
