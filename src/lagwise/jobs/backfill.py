"""Backfilling: each series' forecasts for past days. No model is registered."""

import datetime as dt
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

import pandas as pd

from lagwise.clock.grid import Span
from lagwise.errors import InputError, counted, some
from lagwise.evaluation.drift import score_stored
from lagwise.evaluation.scoring import mape_fault
from lagwise.forecasting.history import BaseForecast
from lagwise.forecasting.reconciliation import Reconciled
from lagwise.jobs.arguments import period
from lagwise.jobs.fleet import TOO_NEW, FleetJob
from lagwise.jobs.pages import PeriodPages
from lagwise.jobs.replay import BACKFILL_PERIOD, Filled, Replay, fill, reconciled
from lagwise.jobs.sharing import Clusters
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
) -> "Backfill":
    """Make and store past forecasts. They are also the result's `data`."""
    (start, end), config = period(start, end), project.recall()
    with TrackedRun(config.name, "backfill", name=f"backfill {start} to {end}") as parent:
        parent.log(LogEntry({"start": start, "end": end, "overwrite": overwrite}))
        found = ingest(config, series, one_off=project.one_off, together=True)
        job = Backfill(found, start, end, overwrite, gather=True)
        with job.tracked(parent):
            Clusters(job).search()
            for name, filled, run in job.in_turn(fill):
                job.record(name, filled, run)
            for tree, own in job.to_reconcile():
                job.store_tree(tree, reconciled(own, job.new.keys() & tree, found, job.config))
    return job


class Backfill(FleetJob):
    """What a backfill does in the workspace, before each series is filled and after that."""

    period = BACKFILL_PERIOD

    def __init__(
        self, found: Ingestion, start: dt.date, end: dt.date, overwrite: bool, *, gather: bool
    ) -> None:
        """With `gather`, all the forecasts are kept, as its `data`."""
        super().__init__(found, "series", "forecasts", *SCORE_HEADER)
        self.days, self.overwrite, self.gather = (start, end), overwrite, gather
        self.config = self.config.updated({"backtest.test_start": start, "backtest.test_end": end})
        self.store = ForecastStore.of(self.config)
        self.pages = PeriodPages("backfill", self.total)
        self._tables: dict[str, pd.DataFrame] = {}
        self._waiting: dict[str, Filled] = {}
        self._runs: dict[str, TrackedRun] = {}
        # Stored forecasts are reconciled, so a tree with any day to make is made whole again.
        self._due: dict[str, pd.DatetimeIndex | None] = {}
        """For each series of such a tree, the issue times that its top lacks; None for all."""
        wanted = {*found.names}
        for tree in found.hierarchy.trees:
            names = [name for name in tree if name in wanted]
            if names and ((due := self._lacking(names[-1])) is None or len(due)):
                self._due |= dict.fromkeys(names, due)
        self.searching = [name for name in found.names if self._is_wanted(name)]

    @contextmanager
    def tracked(self, parent: TrackedRun) -> Iterator[None]:
        with super().tracked(parent):
            yield
            self.settle_new(f"{TOO_NEW} by then: {some(list(self.new))}.")
            if tables := [self._tables[name] for name in sorted(self._tables)]:
                self.data = pd.concat(tables, ignore_index=True)
            self.files = self.pages.log(self, parent)

    def prepare(self, name: str, run: TrackedRun) -> partial[Replay]:
        revised, tied = self.found.revised(name), name in self._due
        job = replace(self.job_of(revised.series, run), tied=tied)
        store: AnyStore = self.store
        if tied:
            store, self._runs[name] = HeldForecasts(), run
        elif self.config.fleet.apart:
            first, last = (pd.Timestamp(day, tz="UTC") for day in self.days)
            store = HeldForecasts(self.store.read(name, first=first - SLACK, last=last + SLACK))
        wanted = self._is_wanted(name)
        return partial(Replay, job, revised, store, overwrite=self.overwrite, wanted=wanted)

    def record(self, name: str, filled: Filled, run: TrackedRun) -> None:
        """Store what its worker could not, and show it; a member of a total waits for the rest."""
        run.log(filled.entry)
        self.notes += [note for note in filled.notes if note not in self.notes]
        if name in self._due:
            self._waiting[name] = replace(filled, entry=LogEntry())
            return
        if filled.unstored:
            self.store.put(pd.concat(filled.unstored, ignore_index=True), overwrite=True)
        self._show(name, filled.rows, filled.made, filled.step, run)

    def to_reconcile(self) -> Iterator[tuple[list[str], dict[str, BaseForecast]]]:
        """Each tree that has been filled, with its series' own forecasts."""
        for tree in self.found.hierarchy.trees:
            if filled := {name: self._waiting[name] for name in tree if name in self._waiting}:
                yield tree, {n: BaseForecast(one.rows, one.track) for n, one in filled.items()}

    def store_tree(self, tree: list[str], result: Reconciled) -> None:
        """Store a tree's reconciled forecasts, all or none of each issue time."""
        filled = {name: self._waiting.pop(name) for name in tree if name in self._waiting}
        tables = []
        for name in result.tables:
            table = result.with_peaks(name)
            if name not in filled:  # It has borrowed.
                table = table.assign(kind=BACKFILL, model_version="")
            if (due := self._due[name]) is not None:
                table = table[table["issued"].dt.tz_convert("UTC").isin(due)]
            tables += [table] if len(table) else []
        stored = self.store.put(pd.concat(tables), overwrite=self.overwrite) if tables else set()
        if left := max((table["issued"].nunique() for table in tables), default=0) - len(stored):
            hint = "" if self.overwrite else " --overwrite replaces those that were not live."
            self.notes.append(
                f"{tree[-1]}: {counted(left, 'forecast')} would not add up with what its "
                f"members have stored, and so {'was' if left == 1 else 'were'} left out.{hint}"
            )
        self.notes += result.told
        step = next(iter(filled.values())).step
        for name, table in result.tables.items():
            rows = self._standing(name, table)
            made = len(stored & {*rows["start"].unique()})
            self._show(name, rows, made, step, self._runs.pop(name))

    def _lacking(self, name: str) -> pd.DatetimeIndex | None:
        with suppress(InputError):  # It is told of when its turn comes.
            job = self.job_of((revised := self.found.revised(name)).series)
            return Replay(job, revised, self.store, overwrite=self.overwrite).due().issued
        return None

    def _is_wanted(self, name: str) -> bool:
        return name in self._due or name not in self.found.hierarchy

    def _standing(self, name: str, made: pd.DataFrame) -> pd.DataFrame:
        """What the store holds for the days of `made`, with its clock and its actual load."""
        starts, zone = made.groupby("issued")["time"].min(), made["time"].dt.tz
        rows = standing(self.store.read(name, first=starts.min(), last=starts.max()))
        rows = rows.assign(**{key: rows[key].dt.tz_convert(zone) for key in ("issued", "time")})
        actual = made.drop_duplicates("time").set_index("time")["actual"]
        return rows.assign(actual=actual.reindex(rows["time"]).to_numpy())

    def _show(self, name: str, rows: pd.DataFrame, made: int, step: Span, run: TrackedRun) -> None:
        counts = _counts(rows, made)
        scores = score_stored(rows[rows["time"] <= self.found.last_load(name)])
        cells = score_cells(scores, mape_fault(rows["actual"], scores))
        self.rows.append([name, counts or "none", *cells])
        if rows.empty:
            return
        if run.logs:
            run.log(LogEntry(metrics=scores | {"forecasts_made": made}, files=forecast_files(rows)))
        notes = [] if self.many else self.notes
        self.pages.add(name, partial(backfill_page, BacktestView(name, step, rows), counts, notes))
        if (last := rows["time"].max()).date() < self.days[1] and rows["actual"].isna().iloc[-1]:
            self.notes.append(f"{name}: the load allows forecasts up to {last:%Y-%m-%d} only.")
        if self.gather:
            self._tables[name] = rows


def _counts(rows: pd.DataFrame, made: int) -> str:
    issues = rows.drop_duplicates("start")
    live = int((issues["kind"] == LIVE).sum())
    counts = {"made": made, "kept": len(issues) - live - made, "live": live}
    return ", ".join(f"{count:,} {word}" for word, count in counts.items() if count)
