"""Backfilling: each series' forecasts for past days. No model is registered."""

import datetime as dt
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import pandas as pd

from lagwise.clock.span import Span
from lagwise.config.project import Config
from lagwise.errors import Failure, InputError, counted, some
from lagwise.evaluation.drift import score_stored
from lagwise.evaluation.scoring import mape_fault
from lagwise.forecasting.track_record import Own
from lagwise.jobs.dates import period
from lagwise.jobs.filling import Filled, Filling, fill
from lagwise.jobs.job_runner import IN_PROCESS, TOO_NEW, JobRunner
from lagwise.jobs.pages import PeriodPages
from lagwise.jobs.past_totals import reconciled
from lagwise.jobs.replay import BACKFILL_PERIOD, Replay
from lagwise.jobs.results import Summary
from lagwise.jobs.series import SeriesJob
from lagwise.jobs.sharing import shared_designs
from lagwise.pipeline.selection import Shared
from lagwise.report.files import write_files
from lagwise.report.issued import ADJUSTMENTS, forecast_files
from lagwise.report.period_page import Hindsight, backfill_page
from lagwise.report.score_tables import SCORE_HEADER, score_cells
from lagwise.store.forecast_rows import BACKFILL, LIVE, standing
from lagwise.store.forecasts import AnyStore, ForecastStore, HeldForecasts
from lagwise.store.ingestion import Ingestion
from lagwise.store.projects import Project
from lagwise.store.sources import protect_results
from lagwise.tracking.entries import Entry
from lagwise.tracking.runs import TrackedRun

SLACK = pd.Timedelta(days=2)
"""More than any zone's offset from UTC."""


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
    protect_results(config, out, "forecasts.csv", "provenance.csv", ADJUSTMENTS, "backfill.html")
    with runner.start_run(config.name, "backfill", f"backfill {start} to {end}") as parent:
        parent.log(Entry({"start": start, "end": end, "overwrite": overwrite}))
        found = runner.ingest(config, series, one_off=project.one_off, together=True)
        job = _Backfill(found, start, end, overwrite, runner, gather=bool(out or gather))
        summary, tables = job.run(parent), job.tables
        if tables:
            summary.data = pd.concat((tables[name] for name in sorted(tables)), ignore_index=True)
            write_files(forecast_files(summary.data), out)
        write_files(job.pages.log(summary, parent), out)
        runner.show(summary, "backfill")
        runner.conclude(parent, f"Backfill of {start} to {end}", summary)
    return summary


@dataclass(eq=False)
class _Tree:
    """Stored forecasts are reconciled, so a tree with any day to make is made whole again."""

    names: list[str]
    due: pd.DatetimeIndex | None
    """The issue times that its top lacks; None for all."""
    filled: dict[str, Filled] = field(default_factory=dict)

    @property
    def done(self) -> bool:
        return self.due is not None and self.due.empty


class _Backfill:
    def __init__(
        self,
        found: Ingestion,
        start: dt.date,
        end: dt.date,
        overwrite: bool,
        runner: JobRunner,
        *,
        gather: bool,
    ) -> None:
        self.found, self.runner, self.overwrite, self.gather = found, runner, overwrite, gather
        self.start, self.end = start, end
        dates = {"backtest.test_start": start, "backtest.test_end": end}
        self.config: Config = found.for_one(found.config).updated(dates)
        self.store = ForecastStore.of(self.config)
        self.summary = Summary(["series", "forecasts", *SCORE_HEADER], notes=found.notes)
        self.pages = PeriodPages("backfill", len(found.names))
        self.tables: dict[str, pd.DataFrame] = {}
        self.trees: dict[str, _Tree] = {}
        """By series, if it is in one that is to be made."""
        self.shared: dict[str, Shared] = {}
        self.new: dict[str, Failure] = {}
        self.runs: dict[str, TrackedRun] = {}

    def run(self, parent: TrackedRun) -> Summary:
        found, summary, runner = self.found, self.summary, self.runner
        wanted = {*found.names}
        every = ([name for name in tree if name in wanted] for tree in found.network.trees)
        trees = [tree for names in every if names and not (tree := self._tree(names)).done]
        self.trees = {name: tree for tree in trees for name in tree.names}
        open_ = [name for name in found.names if name in self.trees or name not in found.network]
        config = self.config
        self.shared = shared_designs(found, open_, lambda _: config, BACKFILL_PERIOD, runner)
        fleet, nested = config.fleet, len(wanted) > 1
        summary.failures = runner.each_tracked(
            fill, found.names, self._prepare, self._keep, fleet, parent, nested=nested, new=self.new
        )
        if len(self.new) + len(summary.failures) == len(wanted):
            summary.failures |= self.new
        elif self.new:
            summary.notes.append(f"{TOO_NEW} by then: {some(list(self.new))}.")
        for tree in trees:
            if tree.filled:
                runner.run("reconcile", self._reconcile, tree)
        return summary

    def _tree(self, names: list[str]) -> _Tree:
        with suppress(InputError):  # It is told of when its turn comes.
            top = Replay(self.found.revised(names[-1]), self.config, self.store)
            return _Tree(names, top.due(overwrite=self.overwrite).issued)
        return _Tree(names, None)

    def _prepare(self, name: str, run: TrackedRun) -> Filling:
        revised, tied = self.found.revised(name), name in self.trees
        job = SeriesJob.logged(revised.series, self.config, run, self.shared.get(name))
        store: AnyStore = self.store
        if tied:
            store, self.runs[name] = HeldForecasts(), run
        elif self.config.fleet.apart:
            first, last = (pd.Timestamp(day, tz="UTC") for day in (self.start, self.end))
            store = HeldForecasts(self.store.read(name, first=first - SLACK, last=last + SLACK))
        overwrite = self.overwrite if tied or name not in self.found.network else None
        return Filling(replace(job, tied=tied), revised, store, overwrite)

    def _keep(self, name: str, filled: Filled, run: TrackedRun) -> None:
        filled.cache.unload()
        run.log(filled.entry)
        self.summary.notes += [note for note in filled.notes if note not in self.summary.notes]
        if name in self.trees:
            self.trees[name].filled[name] = replace(filled, entry=Entry())
            return
        if filled.unstored:
            self.store.put(pd.concat(filled.unstored, ignore_index=True), overwrite=True)
        self._show(name, filled.rows, filled.made, filled.last_load, filled.step, run)

    def _reconcile(self, tree: _Tree) -> None:
        found, step = self.found, next(iter(tree.filled.values())).step
        own = {name: Own(one.rows, one.track) for name, one in tree.filled.items()}
        result = reconciled(own, self.new.keys() & tree.names, found, self.config)
        tree.filled.clear()
        due: dict[str, pd.DataFrame] = {}
        for name, table in result.tables.items():
            if name in self.new:
                table = table.assign(kind=BACKFILL, model_version="")
            if tree.due is not None:
                table = table[table["issued"].dt.tz_convert("UTC").isin(tree.due)]
            due |= {name: table} if len(table) else {}
        stored: set[pd.Timestamp] = set()
        if due:
            stored = self.store.put_together(pd.concat(due.values()), overwrite=self.overwrite)
        wanted = max((table["issued"].nunique() for table in due.values()), default=0)
        if left := wanted - len(stored):
            hint = "" if self.overwrite else " --overwrite replaces those that were not live."
            self.summary.notes.append(
                f"{tree.names[-1]}: {counted(left, 'forecast')} would not add up with what its "
                f"members have stored, and so {'was' if left == 1 else 'were'} left out.{hint}"
            )
        self.summary.notes += result.told
        for name, table in result.tables.items():
            rows = self._standing(name, table)
            made = len(stored & {*rows["start"].unique()})
            self._show(name, rows, made, found.last_load(name), step, self.runs.pop(name))

    def _standing(self, name: str, made: pd.DataFrame) -> pd.DataFrame:
        """What the store holds for the days of `made`, with its clock and its actual load."""
        starts, zone = made.groupby("issued")["time"].min(), made["time"].dt.tz
        rows = standing(self.store.read(name, first=starts.min(), last=starts.max()))
        rows = rows.assign(**{key: rows[key].dt.tz_convert(zone) for key in ("issued", "time")})
        actual = made.drop_duplicates("time").set_index("time")["actual"]
        return rows.assign(actual=actual.reindex(rows["time"]).to_numpy())

    def _show(
        self,
        name: str,
        rows: pd.DataFrame,
        made: int,
        last_load: pd.Timestamp,
        step: Span,
        run: TrackedRun,
    ) -> None:
        summary, counts = self.summary, _counts(rows, made)
        scores = score_stored(rows[rows["time"] <= last_load])
        cells = score_cells(scores, mape_fault(rows["actual"], scores))
        summary.rows.append([name, counts or "none", *cells])
        if rows.empty:
            return
        if run.logs:
            run.log(Entry(metrics=scores | {"forecasts_made": made}, files=forecast_files(rows)))
        notes = self.found.notes if self.pages.count == 1 else []
        self.pages.add(name, partial(backfill_page, Hindsight(name, step, rows), counts, notes))
        if (last := rows["time"].max()).date() < self.end and rows["actual"].isna().iloc[-1]:
            summary.notes.append(f"{name}: the load allows forecasts up to {last:%Y-%m-%d} only.")
            self.runner.log(summary.notes[-1])
        if self.gather:
            self.tables[name] = rows


def _counts(rows: pd.DataFrame, made: int) -> str:
    issues = rows.drop_duplicates("start")
    live = int((issues["kind"] == LIVE).sum())
    counts = {"made": made, "kept": len(issues) - live - made, "live": live}
    return ", ".join(f"{count:,} {word}" for word, count in counts.items() if count)
