"""The score job: how the forecasts that went out did, against the load as it was last revised."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import pandas as pd

from lagwise.cleaning.clean import clean
from lagwise.clock.grid import minutes_of
from lagwise.errors import Failure, InputError, counted, some
from lagwise.evaluation.drift import with_actuals
from lagwise.evaluation.sent import GROUP, error_sums, scores_by
from lagwise.forecasting.adjusted import as_delivered
from lagwise.jobs.arguments import period
from lagwise.jobs.pages import daily_experiment
from lagwise.jobs.results import Summary
from lagwise.parallel import for_each
from lagwise.report.backtest_view import BacktestView
from lagwise.report.export import csv_text
from lagwise.report.score_page import score_page, score_table
from lagwise.store.forecast_rows import KEY, LIVE, among, sent, standing
from lagwise.store.forecasts import ForecastStore
from lagwise.store.ingestion import Ingestion
from lagwise.store.intake import ingest
from lagwise.store.projects import Project
from lagwise.tracking.entries import LogEntry
from lagwise.tracking.runs import TrackedRun

CSV, PAGE = FILES = "score.csv", "score.html"
EARLY = "early"
"""The kind of a live forecast that another one replaced before its period began."""
Day = dt.date | str | None


@dataclass(frozen=True, eq=False)
class Scored:
    """One series' part."""

    sums: pd.DataFrame
    days: tuple[dt.date, dt.date]
    """The first and the last that were scored."""
    in_hours: bool
    """Whether its leads are."""
    past: BacktestView | None
    """For the charts of a page that shows one series."""


def score(
    project: Project, start: Day = None, end: Day = None, series: Sequence[str] = ()
) -> Summary:
    """Take in new data, and score what went out for the days from `start` to `end`."""
    days, config = days_of(start, end), project.recall()
    with TrackedRun(daily_experiment(config), "score") as run:
        found = ingest(config, series, one_off=project.one_off, tolerant=True)
        return score_sent(found, days, [*project.each_product(config)], run)


def days_of(start: Day, end: Day) -> tuple[dt.date, dt.date]:
    """The first and the last day to score. Without them, the period is the whole record."""
    return period(start or "1700-01-01", end or "2200-01-01")


def score_sent(
    found: Ingestion, days: tuple[dt.date, dt.date], products: Sequence[str], run: TrackedRun
) -> Summary:
    """Score each series in each of `products`, and put the table and the page in `run`."""
    one, alone = partial(_score_one, days), len(found.names) == 1
    parts = {
        f"{name} in {product}" if product else name: (product, name)
        for product in products
        for name in found.names
    }
    each = for_each(
        [*parts],
        lambda key: partial(one, parts[key][0], alone, found.of(parts[key][1])),
        found.config.fleet.workers,
    )
    scored = {name: own for name, own in each.items() if isinstance(own, Scored)}
    result = Summary(["series", "kind"], notes=found.notes)
    result.failures = {name: own for name, own in each.items() if isinstance(own, Failure)}
    if not (scored or result.failures):
        raise InputError(
            "No forecast that went out for these days has its load yet. Check --start and --end; "
            "`lagwise status` shows the last forecast and load. A backfill never went out."
        )
    if nothing := [name for name, own in each.items() if own is None]:
        result.notes.append(f"There is nothing to score of {some(nothing)}.")
    if scored:
        _show(scored, found, result)
        run.log(LogEntry(files=result.files))
        result.page = run.file_url(PAGE)
    result.conclude(run)
    return result


def _score_one(
    days: tuple[dt.date, dt.date], product: str, alone: bool, found: Ingestion
) -> Scored | None:
    series, config = found.read(found.names[0]), found.config.of_product(product)
    first, last = (pd.Timestamp(day, tz="UTC") for day in days)
    reach = pd.Timedelta(days=2, minutes=1.1 * minutes_of(config.forecast.horizon, series.step))
    rows = sent(ForecastStore.of(config).read(series.name, first=first - reach, last=last + reach))
    replaced = (rows["kind"] == LIVE) & ~among(rows, standing(rows), KEY)
    rows = rows.assign(kind=rows["kind"].mask(replaced, EARLY), product=product)
    dates = rows["time"].dt.tz_convert(series.timezone).dt.date
    rows = rows[dates.between(*days) & (rows["time"] <= series.last_load)]
    if rows.empty:
        return None
    rows = with_actuals(rows, cleaned := clean(series, config))
    if rows["actual"].isna().all():
        return None
    live = rows[rows["kind"] == LIVE].sort_values(["time", "issued"])
    shown = alone and live["actual"].notna().any()
    return Scored(
        error_sums(rows, cleaned),
        (rows["time"].min().date(), rows["time"].max().date()),
        series.step.minutes < 1440,
        BacktestView(series.name, series.step, as_delivered(live)) if shown else None,
    )


def _show(scored: dict[str, Scored], found: Ingestion, result: Summary) -> None:
    sums, [first, *_] = pd.concat(one.sums for one in scored.values()), scored.values()
    totals = sums.index.get_level_values("series").isin(found.hierarchy.members.keys())
    pooled = sums if totals.all() else sums[~totals]  # A total would count its members twice.
    kind = GROUP[:2]
    overall, by_lead = scores_by(pooled, kind), scores_by(pooled, [*kind, "lead"])
    by_series = scores_by(sums, [*kind, "series"])
    table = pd.concat([overall, by_lead, by_series, scores_by(sums, GROUP)], ignore_index=True)
    result.data = table.astype({"lead": "Int64"})[[*GROUP, *overall.columns.drop(kind)]]
    result.header, result.rows = score_table(by_series, ["series", *kind], wide=False)
    priced = overall[overall["costed_points"] > 0]
    if unpriced := int((priced["points"] - priced["costed_points"]).sum()):
        result.notes.append(f"The costs leave out {counted(unpriced, 'point')} without a price.")
    days = [day for one in scored.values() for day in one.days]
    title = found.names[0] if len(found.names) == 1 else found.config.name
    page = score_page(
        title, (min(days), max(days)), pooled, by_series, first.in_hours, first.past, result.notes
    )
    result.files = {CSV: csv_text(result.data), PAGE: page}
