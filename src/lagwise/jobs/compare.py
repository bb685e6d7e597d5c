"""Ranking recipes and models on the same origins."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from lagwise.config.project import Config
from lagwise.errors import Failure, InputError
from lagwise.evaluation.leaderboard import leaderboard
from lagwise.jobs.fleet import FleetJob
from lagwise.jobs.results import one_error
from lagwise.jobs.series import Outcome, SeriesJob
from lagwise.report.export import csv_text, write_files
from lagwise.report.files import RESULTS
from lagwise.report.lags import side_by_side
from lagwise.report.overview_page import comparison_page
from lagwise.report.tables import Table
from lagwise.store.ingestion import Ingestion
from lagwise.store.sources import protect_results
from lagwise.store.workspace import slug
from lagwise.tracking.entries import LogEntry
from lagwise.tracking.runs import TrackedRun


class Comparison(FleetJob):
    """The entries of a comparison, each on every series, and how they rank."""

    leaderboard: pd.DataFrame
    """An entry that failed is a row of it, and no failure of the job."""
    lags: Table
    """Each lag's place among those that each entry kept."""

    def __init__(
        self, found: Ingestion, entries: Mapping[str, Config | InputError], out: str | None
    ) -> None:
        super().__init__(found)
        self.config = self.config.with_keys("fleet", lean=False)  # Runs are its result.
        self.entries, self.out, self.many, self.may_be_new = entries, out, True, False
        self._series = [name for name in found.names if name not in found.failed]
        self._parts = {
            label if len(self._series) == 1 else f"{label}: {name}": (label, name)
            for label in entries
            for name in self._series
        }
        """The entry and the series, by the name of their run."""
        self.names = list(self._parts)
        # In the order given, whichever ends first, so that ties and colours do not vary.
        self._forecasts: dict[str, list[pd.DataFrame]] = {label: [] for label in entries}
        self._seconds = dict.fromkeys(entries, 0.0)
        self._trials: dict[str, pd.DataFrame] = {}
        self._lags: dict[str, list[str]] = {}
        files = (f"entries/{slug(key)}/{name}" for key in self.names for name in RESULTS)
        protect_results(found.config, out, *files)

    def prepare(self, name: str, run: TrackedRun) -> SeriesJob:
        label, series = self._parts[name]
        if isinstance(config := self.entries[label], InputError):
            raise config
        config = config.model_copy(update={"data": self.config.data, "fleet": self.config.fleet})
        return self.job_of(self.found.read(series), run, config)

    def record(self, name: str, outcome: Outcome, run: TrackedRun) -> None:
        outcome.log(run)
        label, _ = self._parts[name]
        self._forecasts[label].append(outcome.forecasts)
        self._seconds[label] += outcome.seconds
        self._lags[name] = outcome.lags_in_words
        if len(self._series) == 1 and len(outcome.trials):
            self._trials[label] = outcome.trials
        if self.out:
            write_files(outcome.files.by_name(), Path(self.out, "entries", slug(name)))

    def rank(self) -> None:
        """Rank the entries, and write and log the leaderboard. It raises if all of them failed."""
        board = self.leaderboard = self._leaderboard()
        self.notes += [f"Left out {name}: {why}" for name, why in self.found.failed.items()]
        self.lags = side_by_side([(n, own) for n in board["name"] if (own := self._lags_of(n))])
        trials = {label: self._trials[label] for label in self.entries if label in self._trials}
        files = {
            "leaderboard.csv": csv_text(board),
            "report.html": comparison_page(board, trials, self.lags, title=self.config.name),
        }
        leader, leaders = board.iloc[0], ", ".join(board["name"][board["rank"] == 1])
        scores = {f"leader_{key}": float(leader[key]) for key in ("mae", "mape", "rmse")}
        scores["failed_entries"] = float(board["error"].count())
        entry = LogEntry({"leader": leaders}, scores, files=files)
        self.parent.log(entry | self.parent.describe(self.notes))
        write_files(files, self.out)

    def _lags_of(self, label: str) -> list[str]:
        """An entry's lags, best first; of many series, by the sum of their reciprocal places."""
        worth = defaultdict[str, float](float)
        for key in (key for key, part in self._parts.items() if part[0] == label):
            for place, lag in enumerate(self._lags.get(key, ()), 1):
                worth[lag] += 1 / place
        return sorted(worth, key=lambda lag: -worth[lag])

    def _leaderboard(self) -> pd.DataFrame:
        """An entry that failed on some series is ranked only if no entry did better than that."""
        failures: dict[str, Failure] = {}
        for key in list(self.failures):
            failures.setdefault(self._parts[key][0], self.failures.pop(key))
        if not (most := max(map(len, self._forecasts.values()))):
            raise one_error(failures, len(self.entries), "entries")
        whole = {key: pd.concat(each) for key, each in self._forecasts.items() if len(each) == most}
        failed = {key: one.message for key, one in failures.items() if key not in whole}
        return leaderboard(whole, self._seconds, failed, self.found.read(self._series[0]).timezone)
