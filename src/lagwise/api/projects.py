"""The daily jobs on the workspace's project, in this process and without Prefect.

Each raises if it could do nothing, or not deliver. If only some series fail, that is a warning.
The notes that the command would print are the result's `attrs["notes"]`.
"""

import datetime as dt
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import pandas as pd

from lagwise.config.loading import with_flags
from lagwise.config.section import listed
from lagwise.errors import InputError
from lagwise.forecasting.adjusted import as_delivered
from lagwise.jobs import adjust as adjusting
from lagwise.jobs.backfill import backfill as backfill_job
from lagwise.jobs.forecast import forecast as forecast_job
from lagwise.jobs.monitor import monitor as monitor_job
from lagwise.jobs.results import JobResult, for_products
from lagwise.jobs.retrain import retrain as retrain_job
from lagwise.jobs.score import score as score_job
from lagwise.operations.status import status as status_job
from lagwise.store.adjustments import Adjustment, Withdrawal
from lagwise.store.forecast_rows import INTERNAL, with_product
from lagwise.store.projects import Project

_UNLISTED = ("floor", "withdrawn", "unit", "step", "made_for")


def forecast(
    *,
    at: object = None,
    fallback: bool = False,
    dry_run: bool = False,
    shift: Mapping[str, float] | Sequence[str] | str = (),
    series: Sequence[str] = (),
    **project: Any,
) -> pd.DataFrame:
    """Take in new data, and issue, store and deliver the champion's next forecast.

    Args:
        at: The issue time; by default the end of the last load.
        fallback: With late load, missing weather or no model, use a marked fallback.
        dry_run: Store, log and deliver nothing.
        shift: A what-if, and so a dry run: what to add to covariates over the horizon, such as
            `{"temperature": 3}`.
        series: Only these series.
        **project: `config`, `settings` and flags, as for `lagwise.backtest`. Without them, the
            project that was trained last. `product` names one of its products; by default each.

    Returns:
        The columns of forecasts.csv, `kind`, `model_version`, `fallback`, `warnings`,
        `model_forecast` and `adjustment`. With `shift` also `unshifted`; with products, `product`.
        The row of each day's likeliest peak time also has that day's figures from peaks.csv.

    >>> _ = lagwise.retrain(config="lagwise.yaml")
    >>> lagwise.forecast()[["kind", "model_version", "fallback"]].iloc[0].tolist()
    ['live', '1', '']
    """
    when = None if at is None else str(at)

    def job(own: Project) -> tuple[JobResult, pd.DataFrame]:
        result = forecast_job(
            own, when, listed(series), fallback=fallback, dry_run=dry_run, shift=shift
        )
        if result.failures.keys() - result.found.names:  # It was not delivered.
            result.check()
        return result, result.table if result.tables else pd.DataFrame()

    return _each_product(job, project)


def adjust(
    start: object = None,
    end: object = None,
    *,
    reason: str,
    add: float | None = None,
    scale: float | None = None,
    set_to: float | None = None,
    withdraw: int | None = None,
    by: str | None = None,
    force: bool = False,
    series: Sequence[str] = (),
    **project: Any,
) -> pd.DataFrame:
    """Correct a period of the forecast by hand, or take that back, and deliver it again.

    Args:
        start, end: On the series' clock. A date as `end` includes its day; by default, midnight.
        reason: Why. It goes out with the forecast.
        add, scale, set_to: One of them: load to add, a factor, or the load itself.
        withdraw: In place of all those, the number of an adjustment to take back.
        by: Who does it; by default the user who is logged in.
        force: Even if the result or the date looks mistaken.
        series: Which series, if there are several.
        **project: As for `forecast`.

    Returns:
        The forecasts that went out again, as from `forecast`; empty if none is issued yet.

    >>> _ = lagwise.retrain(config="lagwise.yaml"), lagwise.forecast()
    >>> day = lagwise.adjust("2021-02-28 12:00", "18:00", add=20, reason="Cup final")
    >>> (day["forecast"] - day["model_forecast"]).round().tolist()
    [0.0, 0.0, 20.0, 0.0]
    """
    if withdraw is None and start is None:
        raise InputError("Give the `start` of the period to adjust, or a number to `withdraw`.")
    if withdraw is None:
        change = adjusting.Change(
            start=str(start), end=None if end is None else str(end), add=add, scale=scale,
            set_to=set_to, reason=reason, by=by, force=force,
        )  # fmt: skip
        result = adjusting.adjust(_project(**project), change, listed(series))
    elif any(given is not None for given in (start, end, add, scale, set_to)):
        raise InputError("Either adjust a period, or withdraw an adjustment.")
    else:
        result = adjusting.withdraw(_project(**project), withdraw, reason, by)
    result.check()
    result.notes[:0] = result.lines
    return _checked(result, pd.concat(result.forecasts or [pd.DataFrame()], ignore_index=True))


def adjustments(*, series: Sequence[str] = (), **project: Any) -> pd.DataFrame:
    """Every adjustment so far, with who made or withdrew it, when and why.

    Args:
        series, **project: As for `forecast`.

    Returns:
        A row for each, by its `number`. Times are ISO 8601 text.

    >>> _ = lagwise.retrain(config="lagwise.yaml")
    >>> _ = lagwise.adjust("2021-03-01", scale=0.9, reason="Strike")
    >>> lagwise.adjustments().loc[1, ["how", "reason"]].tolist()
    ['scale', 'Strike']
    """
    found = [asdict(one) for one in adjusting.trail(_project(**project), listed(series))]
    columns = [one.name for one in fields(Adjustment) if one.name not in _UNLISTED]
    columns += [f"withdrawn_{one.name}" for one in fields(Withdrawal)]
    return pd.json_normalize(found, sep="_").reindex(columns=columns).set_index("number")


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

    def job(own: Project) -> tuple[JobResult, pd.DataFrame]:
        summary = retrain_job(own, listed(series), search)
        return summary, summary.frame if summary.rows else pd.DataFrame()

    return _each_product(job, project)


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

    def job(own: Project) -> tuple[JobResult, pd.DataFrame]:
        summary = backfill_job(own, start, end, overwrite, listed(series))
        rows = as_delivered(summary.data) if len(summary.data) else summary.data
        return summary, rows.drop(columns=INTERNAL, errors="ignore")

    return _each_product(job, project)


def monitor(*, series: Sequence[str] = (), **project: Any) -> pd.DataFrame:
    """Score the latest forecasts against the load that has arrived, and retrain on drift.

    Args:
        series, **project: As for `forecast`.

    Returns:
        For each series its scores, its `state`, and its `findings` in words.

    >>> lagwise.monitor(config="lagwise.yaml").at[0, "stale"]
    'The last load is from 2021-02-27 18:00.'
    """
    return _each_product(lambda own: (done := monitor_job(own, listed(series)), done.data), project)


def score(
    start: dt.date | str | None = None,
    end: dt.date | str | None = None,
    *,
    series: Sequence[str] = (),
    **project: Any,
) -> pd.DataFrame:
    """Score the forecasts that went out, against the load as it was last revised.

    Args:
        start, end: The first and the last day to score; by default the whole record.
        series, **project: As for `forecast`.

    Returns:
        The rows of score.csv. Where `series` or `lead` is empty, a row holds them all.

    >>> _ = lagwise.forecast(at="2021-02-20", fallback=True, config="lagwise.yaml")
    >>> lagwise.score(config="lagwise.yaml")["points"].tolist()[0]
    4
    """
    scores = score_job(_project(**project), start, end, listed(series))
    return _checked(scores, scores.data)


def status(*, series: Sequence[str] = (), **project: Any) -> dict[str, Any]:
    """How the project stands, from the workspace alone. Nothing is read anew or changed.

    Args:
        series, **project: As for `forecast`.

    Returns:
        What `lagwise status --json` prints.

    >>> _ = lagwise.retrain(config="lagwise.yaml")
    >>> lagwise.status()["series"][0]["champion"]["version"]
    1
    """
    return status_job(_project(**project), listed(series)).model_dump(mode="json")


def _project(
    config: str | Path | None = None, settings: Mapping[str, Any] | None = None, **flags: Any
) -> Project:
    file = str(Path(config).absolute()) if config else None
    return Project(config_file=file, settings=with_flags(settings, flags))


def _each_product(
    job: Callable[[Project], tuple[JobResult, pd.DataFrame]], given: Mapping[str, Any]
) -> pd.DataFrame:
    """The tables of a job that runs once for each product, as one."""
    project = _project(**given)
    try:
        products = project.each_product(project.recall())
    except InputError:
        products = {"": project}  # The job raises it too, and notifies the channels.

    def table_of(name: str) -> pd.DataFrame:
        return with_product(_checked(*job(products[name]), stacklevel=6), name)

    tables = for_products(products, table_of)
    whole = pd.concat(tables, ignore_index=True)
    whole.attrs["notes"] = [note for table in tables for note in table.attrs["notes"]]
    return whole


def _checked(result: JobResult, table: pd.DataFrame, stacklevel: int = 3) -> pd.DataFrame:
    if table.empty:
        result.check()
    elif result.failures:
        warnings.warn(str(result.error()), stacklevel=stacklevel)
    table.attrs["notes"] = result.notes
    return table
