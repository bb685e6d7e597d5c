"""Backfilling: each series' forecasts for past days. No model is registered."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial

import pandas as pd

from lagwise.clock.grid import Span
from lagwise.config.project import Config
from lagwise.errors import InputError, counted, some
from lagwise.evaluation.drift import score_stored
from lagwise.evaluation.scoring import mape_fault
from lagwise.forecasting.history import BaseForecast
from lagwise.forecasting.reconciliation import Reconciled
from lagwise.jobs.arguments import period
from lagwise.jobs.fleet import TOO_NEW, SeriesRuns, conclude, in_turn
from lagwise.jobs.pages import PeriodPages
from lagwise.jobs.replay import BACKFILL_PERIOD, Filled, Filling, Replay, fill, reconciled
from lagwise.jobs.results import Summary
from lagwise.jobs.series import SeriesJob
from lagwise.jobs.sharing import Clusters
from lagwise.pipeline.selection import Shared
from lagwise.report.backtest_view import BacktestView
from lagwise.report.export import ADJUSTMENTS, PEAKS, forecast_files
from lagwise.report.period_page import backfill_page
from lagwise.report.tables import SCORE_HEADER, score_cells
from lagwise.store.forecast_rows import BACKFILL, LIVE, standing
from lagwise.store.forecasts import AnyStore, ForecastStore, HeldForecasts
from lagwise.store.ingestion import Ingestion
from lagwise.store.intake import ingest
from lagwise.store.projects import Project
from lagwise.tracking.entries import LogEntry
from lagwise.tracking.runs import TrackedRun

SLACK = pd.Timedelta(days=2)
"""More than any zone's offset from UTC."""
FILES = ("forecasts.csv", PEAKS, "provenance.csv", ADJUSTMENTS, "backfill.html")


def backfill(
    project: Project,
    start: dt.date | str,
    end: dt.date | str,
    overwrite: bool = False,
    series: Sequence[str] = (),
) -> Summary:
    """Make and store past forecasts. They are also the summary's `data`."""
    (start, end), config = period(start, end), project.recall()
    with TrackedRun(config.name, "backfill", name=f"backfill {start} to {end}") as parent:
        parent.log(LogEntry({"start": start, "end": end, "overwrite": overwrite}))
        found = ingest(config, series, one_off=project.one_off, together=True)
        job = Backfill(found, start, end, overwrite, gather=True)
        with job.runs(parent) as runs:
            fillings = job.fillings(runs, job.clusters().search())
            for name, filled, run in runs.end(in_turn(fill, fillings)):
                job.record(name, filled, run)
            for tree, own, new in job.to_reconcile(runs):
                job.store_tree(tree, reconciled(own, new, found, job.config))
    return job.summary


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


class Backfill:
    """What a backfill does in the workspace, before each series is filled and after that."""

    def __init__(
        self, found: Ingestion, start: dt.date, end: dt.date, overwrite: bool, *, gather: bool
    ) -> None:
        """With `gather`, all the forecasts are kept, as the summary's `data`."""
        self.found, self.overwrite, self.gather = found, overwrite, gather
        self.start, self.end = start, end
        dates = {"backtest.test_start": start, "backtest.test_end": end}
        self.config: Config = found.for_one(found.config).updated(dates)
        self.store = ForecastStore.of(self.config)
        self.summary = Summary(["series", "forecasts", *SCORE_HEADER], notes=found.notes)
        self.pages = PeriodPages("backfill", len(found.names))
        self.files: dict[str, str] = {}
        """The result files, once all is done."""
        self._tables: dict[str, pd.DataFrame] = {}
        self._runs: dict[str, TrackedRun] = {}
        wanted = {*found.names}
        every = ([name for name in tree if name in wanted] for tree in found.hierarchy.trees)
        self._trees = [tree for names in every if names and not (tree := self._tree(names)).done]
        self._tree_of = {name: tree for tree in self._trees for name in tree.names}

    @contextmanager
    def runs(self, parent: TrackedRun) -> Iterator[SeriesRuns]:
        """The series' runs. At the end, the summary is complete and in `parent`."""
        summary, count = self.summary, len(self.found.names)
        with SeriesRuns(parent, count > 1, self.config.fleet.lean, count > 1) as runs:
            yield runs
        summary.failures = runs.failures
        if len(runs.new) + len(runs.failures) == count:
            summary.failures |= runs.new
        elif runs.new:
            summary.notes.append(f"{TOO_NEW} by then: {some(list(runs.new))}.")
        if self._tables:
            tables = (self._tables[name] for name in sorted(self._tables))
            summary.data = pd.concat(tables, ignore_index=True)
        self.files = self.pages.log(summary, parent)
        conclude(parent, summary)

    def clusters(self) -> Clusters:
        names = [name for name in self.found.names if self._is_wanted(name)]
        return Clusters.of(self.found, names, self.config, BACKFILL_PERIOD)

    def fillings(
        self, runs: SeriesRuns, shared: Mapping[str, Shared]
    ) -> Iterator[tuple[str, Filling]]:
        def prepare(name: str, run: TrackedRun) -> Filling:
            revised, tied = self.found.revised(name), name in self._tree_of
            job = SeriesJob.logged(revised.series, self.config, run)
            job = replace(job, period=BACKFILL_PERIOD, reuse=shared.get(name), tied=tied)
            store: AnyStore = self.store
            if tied:
                store, self._runs[name] = HeldForecasts(), run
            elif self.config.fleet.apart:
                first, last = (pd.Timestamp(day, tz="UTC") for day in (self.start, self.end))
                store = HeldForecasts(self.store.read(name, first=first - SLACK, last=last + SLACK))
            return Filling(job, revised, store, self.overwrite, self._is_wanted(name))

        return runs.begin(self.found.names, prepare)

    def record(self, name: str, filled: Filled, run: TrackedRun) -> None:
        """Store what its worker could not, and show it; a member of a total waits for the rest."""
        run.log(filled.entry)
        self.summary.notes += [note for note in filled.notes if note not in self.summary.notes]
        if name in self._tree_of:
            self._tree_of[name].filled[name] = replace(filled, entry=LogEntry())
            return
        if filled.unstored:
            self.store.put(pd.concat(filled.unstored, ignore_index=True), overwrite=True)
        self._show(name, filled.rows, filled.made, filled.last_load, filled.step, run)

    def to_reconcile(
        self, runs: SeriesRuns
    ) -> Iterator[tuple[_Tree, dict[str, BaseForecast], set[str]]]:
        """Each tree, with its series' own forecasts, and those of them that are too new."""
        for tree in self._trees:
            if own := {
                name: BaseForecast(one.rows, one.track) for name, one in tree.filled.items()
            }:
                yield tree, own, runs.new.keys() & tree.names

    def store_tree(self, tree: _Tree, result: Reconciled) -> None:
        """Store a tree's reconciled forecasts, all or none of each issue time."""
        found, step = self.found, next(iter(tree.filled.values())).step
        due: dict[str, pd.DataFrame] = {}
        for name in result.tables:
            table = result.with_peaks(name)
            if name not in tree.filled:  # It has borrowed.
                table = table.assign(kind=BACKFILL, model_version="")
            if tree.due is not None:
                table = table[table["issued"].dt.tz_convert("UTC").isin(tree.due)]
            due |= {name: table} if len(table) else {}
        stored: set[pd.Timestamp] = set()
        if due:
            stored = self.store.put(pd.concat(due.values()), overwrite=self.overwrite)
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
            self._show(name, rows, made, found.last_load(name), step, self._runs.pop(name))
        tree.filled.clear()

    def _tree(self, names: list[str]) -> _Tree:
        with suppress(InputError):  # It is told of when its turn comes.
            top = Replay(self.found.revised(names[-1]), self.config, self.store)
            return _Tree(names, top.due(overwrite=self.overwrite).issued)
        return _Tree(names, None)

    def _is_wanted(self, name: str) -> bool:
        return name in self._tree_of or name not in self.found.hierarchy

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
            run.log(LogEntry(metrics=scores | {"forecasts_made": made}, files=forecast_files(rows)))
        notes = self.found.notes if self.pages.count == 1 else []
        self.pages.add(name, partial(backfill_page, BacktestView(name, step, rows), counts, notes))
        if (last := rows["time"].max()).date() < self.end and rows["actual"].isna().iloc[-1]:
            summary.notes.append(f"{name}: the load allows forecasts up to {last:%Y-%m-%d} only.")
        if self.gather:
            self._tables[name] = rows


def _counts(rows: pd.DataFrame, made: int) -> str:
    issues = rows.drop_duplicates("start")
    live = int((issues["kind"] == LIVE).sum())
    counts = {"made": made, "kept": len(issues) - live - made, "live": live}
    return ", ".join(f"{count:,} {word}" for word, count in counts.items() if count)
