"""The daily jobs on the workspace's project, in this process and without Prefect.

Each raises if it could do nothing, or not deliver. If only some series fail, that is a warning.
The notes that the command would print are the result's `attrs["notes"]`.
"""

import datetime as dt
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from lagwise.config.loading import with_flags
from lagwise.config.section import listed
from lagwise.jobs.backfill import backfill as backfill_job
from lagwise.jobs.forecast import forecast as forecast_job
from lagwise.jobs.monitor import monitor as monitor_job
from lagwise.jobs.results import JobResult
from lagwise.jobs.retrain import retrain as retrain_job
from lagwise.store.projects import Project


def forecast(
    *, at: object = None, fallback: bool = False, series: Sequence[str] = (), **project: Any
) -> pd.DataFrame:
    """Take in new data, and issue, store and deliver the champion's next forecast.

    Args:
        at: The issue time; by default the end of the last load.
        fallback: With late load, missing weather or no model, use a marked fallback.
        series: Only these series.
        **project: `config`, `settings` and flags, as for `lagwise.backtest`. Without them, the
            project that was trained last.

    Returns:
        The columns of forecasts.csv, `kind`, `model_version`, `fallback` and `warnings`.

    >>> _ = lagwise.retrain(config="lagwise.yaml")
    >>> lagwise.forecast()[["kind", "model_version", "fallback"]].iloc[0].tolist()
    ['live', '1', '']
    """
    when = None if at is None else str(at)
    result = forecast_job(_project(**project), when, listed(series), fallback=fallback)
    if result.failures.keys() - result.series:  # It was not delivered.
        result.check()
    return _checked(result, result.table if result.tables else pd.DataFrame())


def retrain(*, search: bool = False, series: Sequence[str] = (), **project: Any) -> pd.DataFrame:
    """Take in new data, and replace each champion whose challenger is no worse, or make the first.

    Args:
        search: Select and search anew, even if that is not due.
        series, **project: As for `forecast`.

    Returns:
        For each series its `decision`, `champion`, `why` and any `error`.

    >>> [lagwise.retrain(config="lagwise.yaml").at[0, "decision"] for _ in range(2)]
    ['promoted', 'skipped']
    """
    summary = retrain_job(_project(**project), listed(series), search)
    return _checked(summary, summary.frame if summary.rows else pd.DataFrame())


def backfill(
    start: dt.date | str,
    end: dt.date | str,
    *,
    overwrite: bool = False,
    series: Sequence[str] = (),
    **project: Any,
) -> pd.DataFrame:
    """Make and store the forecasts that would have been issued for past days.

    Args:
        start, end: The first and the last day to forecast.
        overwrite: Make backfilled days again. Live ones always stay.
        series, **project: As for `forecast`.

    Returns:
        The forecasts that now stand for those days, with the `actual` load.

    >>> lagwise.backfill("2021-02-20", "2021-02-22", config="lagwise.yaml")["issued"].nunique()
    3
    """
    summary = backfill_job(_project(**project), start, end, overwrite, listed(series), gather=True)
    return _checked(summary, summary.data.drop(columns=["start", "raw", "made"], errors="ignore"))


def monitor(*, series: Sequence[str] = (), **project: Any) -> pd.DataFrame:
    """Score the latest forecasts against the load that has arrived, and retrain on drift.

    Args:
        series, **project: As for `forecast`.

    Returns:
        For each series its scores, its `state`, and its `findings` in words.

    >>> lagwise.monitor(config="lagwise.yaml").at[0, "stale"]
    'The last load is from 2021-02-27 18:00.'
    """
    summary = monitor_job(_project(**project), listed(series))
    return _checked(summary, summary.data)


def _project(
    config: str | Path | None = None, settings: Mapping[str, Any] | None = None, **flags: Any
) -> Project:
    file = str(Path(config).absolute()) if config else None
    return Project(config_file=file, settings=with_flags(settings, flags))


def _checked(result: JobResult, table: pd.DataFrame) -> pd.DataFrame:
    if table.empty:
        result.check()
    elif result.failures:
        warnings.warn(str(result.error()), stacklevel=3)
    table.attrs["notes"] = result.notes
    return table
