"""Backfilling: each series' forecasts for past days. No model is registered."""

import datetime as dt
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from prefect import flow

from lagwise.config.project import Config
from lagwise.flows.fleet import Failure
from lagwise.flows.jobs import conclude, tracked_jobs
from lagwise.flows.recovery import watched
from lagwise.operations.drift import score_stored, with_actuals
from lagwise.operations.replay import Past, Replay, check_dates
from lagwise.operations.results import copy_to, forecast_files
from lagwise.operations.summary import SCORE_HEADER, Summary, score_cells
from lagwise.store.cache import Memo
from lagwise.store.forecasts import LIVE, ForecastStore
from lagwise.store.locks import turn
from lagwise.store.projects import Project
from lagwise.store.workspace import Workspace, slug
from lagwise.tasks.daily import ingest, replay
from lagwise.tasks.search import search
from lagwise.tasks.selection import select
from lagwise.tasks.stage import log_notes
from lagwise.tasks.tracking import start_run
from lagwise.tracking.entries import (
    Entry,
    config_entry,
    selection_entry,
    series_entry,
    tuning_entry,
)
from lagwise.tracking.runs import TrackedRun

HEADER = ["series", "forecasts", *SCORE_HEADER]


@dataclass(frozen=True, eq=False, repr=False)
class Period:
    past: Past
    config: Config
    start: dt.date
    end: dt.date
    overwrite: bool
    folder: Path


@dataclass(frozen=True, eq=False, repr=False)
class Filled:
    rows: pd.DataFrame
    """What now stands in the store for the period, with the actual load."""
    made: int
    entry: Entry


def fill(period: Period) -> Filled:
    """One series' chain. It runs on a worker, and stores each refit's forecasts as it goes."""
    series, store, entry = period.past.series, ForecastStore(period.folder), Entry()
    days = Replay(period.past, period.config, store, period.start, period.end)
    lock = store.folder / slug(series.name) / "backfill.lock"
    with turn(lock, f"another backfill of {series.name}"):
        if due := int(days.due(overwrite=period.overwrite).sum()):
            memo = Memo.of(days.problem.cleaned.series, days.config)
            selection = select(days.problem, memo)
            tuning = search(days.problem, selection, memo)
            replay(days, tuning.design, overwrite=period.overwrite)
            entry = selection_entry(selection, series) | tuning_entry(tuning)
    return Filled(with_actuals(days.stored(), series), due, entry)


@flow(name="backfill", persist_result=False)
def backfill(
    project: Project,
    start: dt.date,
    end: dt.date,
    overwrite: bool = False,
    series: Sequence[str] = (),
    out: str | None = None,
) -> Summary:
    """Make the forecasts that would have been issued for the days from `start` to `end`."""
    check_dates(start, end)
    config = project.recall()
    with watched(), start_run(config.name, "backfill", name=f"backfill {start} to {end}") as parent:
        parent.log(Entry({"start": start, "end": end, "overwrite": overwrite}))
        supply = ingest(config, series)
        summary, tables = Summary(HEADER, notes=list(supply.notes)), {}
        folder = Workspace.current().project(config.name)

        def prepare(name: str, run: TrackedRun) -> Period:
            past = supply.past(name)
            run.log(config_entry(supply.config) | series_entry(past.series))
            return Period(past, supply.config, start, end, overwrite, folder)

        # The workers write to the workspace, which those of a Dask cluster do not have.
        local = config.fleet.model_copy(update={"dask": None})
        nested = len(supply.names) > 1
        with closing(
            tracked_jobs(parent, fill, supply.names, prepare, local, nested=nested)
        ) as jobs:
            for name, result, run in jobs:
                if isinstance(result, Failure):
                    summary.failures[name] = result
                    continue
                _record(name, result, run, summary, end)
                if out:
                    tables[name] = result.rows
        if out and tables:
            copy_to(Path(out), forecast_files(pd.concat(tables[name] for name in sorted(tables))))
        conclude(parent, f"Backfill of {start} to {end}", summary)
    return summary


def _record(name: str, filled: Filled, run: TrackedRun, summary: Summary, end: dt.date) -> None:
    rows, scores = filled.rows, score_stored(filled.rows)
    issues = rows.drop_duplicates("start")
    live = int((issues["kind"] == LIVE).sum())
    counts = {"made": filled.made, "kept": len(issues) - live - filled.made, "live": live}
    metrics = scores | {"forecasts_made": filled.made}
    run.log(filled.entry | Entry(metrics=metrics, files=forecast_files(rows)))
    words = ", ".join(f"{count:,} {word}" for word, count in counts.items() if count)
    summary.add(name, words, *score_cells(scores))
    last = rows["time"].max()
    if last.date() < end and rows["actual"].isna().iloc[-1]:
        summary.notes.append(f"{name}: the load allows forecasts up to {last:%Y-%m-%d} only.")
        log_notes(summary.notes[-1:])
