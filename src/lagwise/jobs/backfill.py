"""Backfilling: each series' forecasts for past days. No model is registered."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import pandas as pd

from lagwise.clock.span import Span
from lagwise.config.project import Config
from lagwise.evaluation.drift import score_stored, with_actuals
from lagwise.jobs.dates import period
from lagwise.jobs.job_runner import IN_PROCESS, JobRunner
from lagwise.jobs.pages import PeriodPages
from lagwise.jobs.replay import BACKFILL_PERIOD, Replay
from lagwise.jobs.results import Summary
from lagwise.pipeline.chain import choose_design
from lagwise.pipeline.stage_runner import StageRunner
from lagwise.report.files import write_files
from lagwise.report.issued import forecast_files
from lagwise.report.period_page import Hindsight, backfill_page
from lagwise.report.score_tables import SCORE_HEADER, score_cells
from lagwise.series import LOAD
from lagwise.store.cache import StageCache
from lagwise.store.forecasts import LIVE, ForecastStore
from lagwise.store.ingestion import ingest
from lagwise.store.locks import turn
from lagwise.store.projects import Project
from lagwise.store.revisions import RevisedSeries
from lagwise.store.workspace import Workspace, slug
from lagwise.tracking.entries import (
    Entry,
    config_entry,
    selection_entry,
    series_entry,
    tuning_entry,
)
from lagwise.tracking.runs import TrackedRun


@dataclass(frozen=True, eq=False, repr=False)
class _Filled:
    rows: pd.DataFrame
    """What now stands in the store for the period, with the actual load."""
    last_load: pd.Timestamp
    made: int
    entry: Entry
    step: Span


def backfill(
    project: Project,
    start: dt.date | str,
    end: dt.date | str,
    overwrite: bool = False,
    series: Sequence[str] = (),
    out: str | None = None,
    *,
    gather: bool = False,
    runner: JobRunner = IN_PROCESS,
) -> Summary:
    """Make and store past forecasts. With `gather`, they are also the summary's `data`."""
    start, end = period(start, end)
    config = project.recall()
    with runner.start_run(config.name, "backfill", f"backfill {start} to {end}") as parent:
        parent.log(Entry({"start": start, "end": end, "overwrite": overwrite}))
        found = runner.run("ingest", ingest, config, series)
        summary, tables = Summary(["series", "forecasts", *SCORE_HEADER], notes=found.notes), {}
        pages = PeriodPages("backfill", len(found.names))

        def prepare(name: str, run: TrackedRun) -> RevisedSeries:
            revised = found.revised(name)
            run.log(config_entry(found.config) | series_entry(revised.series))
            return revised

        def keep(name: str, filled: _Filled, run: TrackedRun) -> None:
            rows = filled.rows
            scores = score_stored(rows[rows["time"] <= filled.last_load])
            metrics = scores | {"forecasts_made": filled.made}
            run.log(filled.entry | Entry(metrics=metrics, files=forecast_files(rows)))
            summary.rows.append([name, _counts(filled), *score_cells(scores)])
            past = Hindsight(name, filled.step, rows)
            notes = found.notes if pages.count == 1 else []
            pages.add(name, partial(backfill_page, past, _counts(filled), notes))
            if (last := rows["time"].max()).date() < end and rows["actual"].isna().iloc[-1]:
                summary.notes.append(
                    f"{name}: the load allows forecasts up to {last:%Y-%m-%d} only."
                )
                runner.log(summary.notes[-1])
            if out or gather:
                tables[name] = rows

        dates = {"backtest.test_start": start, "backtest.test_end": end}
        dated = found.config.updated(dates).for_workers()
        # The workers write to the workspace, which those of a Dask cluster do not have.
        local = config.fleet.model_copy(update={"dask": None})
        fill, nested = partial(_fill, config=dated, overwrite=overwrite), len(found.names) > 1
        summary.failures = runner.each_tracked(
            fill, found.names, prepare, keep, local, parent, nested=nested
        )
        if tables:
            summary.data = pd.concat((tables[name] for name in sorted(tables)), ignore_index=True)
            write_files(forecast_files(summary.data), out)
        write_files(pages.log(summary, parent, runner), out)
        runner.conclude(parent, f"Backfill of {start} to {end}", summary)
    return summary


def _fill(
    revised: RevisedSeries, runner: StageRunner, *, config: Config, overwrite: bool
) -> _Filled:
    """It runs on a worker, and stores each refit's forecasts as it goes."""
    series, store = revised.series, ForecastStore(Workspace.current().project(config.name))
    days, entry = Replay(revised, config, store), Entry()
    lock = store.folder / slug(series.name) / "backfill.lock"
    with turn(lock, f"another backfill of {series.name}"):
        if due := days.due(overwrite=overwrite):
            then = days.series_at_start()
            cache = StageCache.of(then, config)
            problem, selection, tuning = choose_design(then, config, runner, cache, BACKFILL_PERIOD)
            runner.run("replay", days.run, problem, tuning.design, due, runner.progress)
            entry = selection_entry(selection, series) | tuning_entry(tuning)
    rows = with_actuals(days.stored(), series, config)
    return _Filled(rows, series.frame[LOAD].last_valid_index(), len(due), entry, series.step)


def _counts(filled: _Filled) -> str:
    issues = filled.rows.drop_duplicates("start")
    live = int((issues["kind"] == LIVE).sum())
    counts = {"made": filled.made, "kept": len(issues) - live - filled.made, "live": live}
    return ", ".join(f"{count:,} {word}" for word, count in counts.items() if count)
