"""Ranking recipes and models on the same origins."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from lagwise.config.project import Config
from lagwise.errors import Failure, InputError
from lagwise.evaluation.leaderboard import leaderboard
from lagwise.jobs.fleet import SeriesRuns
from lagwise.jobs.results import JobResult, one_error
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


@dataclass(eq=False, repr=False)
class Comparison(JobResult):
    leaderboard: pd.DataFrame
    """An entry that failed is a row of it, and no failure of the job."""
    lags: Table
    """Each lag's place among those that each entry kept."""


class Entries:
    """The entries of a comparison, each on every series, and the forecasts that they make."""

    def __init__(
        self,
        found: Ingestion,
        entries: Mapping[str, Config | InputError],
        runs: SeriesRuns,
        out: str | None,
    ) -> None:
        self.found, self.runs, self.out = found, runs, out
        self.names = [name for name in found.names if name not in found.failed]
        self.fleet = found.config.fleet.model_copy(update={"lean": False})  # Runs are its result.
        self.plans: dict[str, tuple[str, str, Config]] = {}
        """The entry, the series and the config, by the name of their run."""
        self._failures: dict[str, Failure] = {}
        # In the order given, whichever ends first, so that ties and colours do not vary.
        self._forecasts: dict[str, list[pd.DataFrame]] = {label: [] for label in entries}
        self._seconds = dict.fromkeys(entries, 0.0)
        self._trials: dict[str, pd.DataFrame] = {}
        self._lags: dict[str, list[str]] = {}
        for label, config in entries.items():
            if isinstance(config, InputError):
                self._failures[label] = Failure.of(config)
                runs.parent.child(label).fail(config)
                continue
            config = config.model_copy(update={"data": found.config.data, "fleet": self.fleet})
            for name in self.names:
                key = label if len(self.names) == 1 else f"{label}: {name}"
                self.plans[key] = label, name, config
        files = (f"entries/{slug(key)}/{name}" for key in self.plans for name in RESULTS)
        protect_results(found.config, out, *files)

    def jobs(self) -> Iterator[tuple[str, SeriesJob]]:
        return self.runs.begin(
            self.plans, lambda key, run: SeriesJob.of(self.found, *self.plans[key][1:], run)
        )

    def add(self, key: str, outcome: Outcome, run: TrackedRun) -> None:
        outcome.log(run)
        label = self.plans[key][0]
        self._forecasts[label].append(outcome.forecasts)
        self._seconds[label] += outcome.seconds
        self._lags[key] = outcome.lags_in_words
        if len(self.names) == 1 and len(outcome.trials):
            self._trials[label] = outcome.trials
        if self.out:
            write_files(outcome.files.by_name(), Path(self.out, "entries", slug(key)))

    def ranked(self) -> Comparison:
        """Rank the entries, and write and log the leaderboard. It raises if all of them failed."""
        found, run, board = self.found, self.runs.parent, self._leaderboard()
        notes = [*found.notes, *(f"Left out {name}: {why}" for name, why in found.failed.items())]
        trials = {label: self._trials[label] for label in self._forecasts if label in self._trials}
        lags = side_by_side([(n, own) for n in board["name"] if (own := self._lags_of(n))])
        files = {
            "leaderboard.csv": csv_text(board),
            "report.html": comparison_page(board, trials, lags, title=found.config.name),
        }
        leader, leaders = board.iloc[0], ", ".join(board["name"][board["rank"] == 1])
        scores = {f"leader_{key}": float(leader[key]) for key in ("mae", "mape", "rmse")}
        scores["failed_entries"] = float(board["error"].count())
        run.log(LogEntry({"leader": leaders}, scores, files=files) | run.describe(notes))
        write_files(files, self.out)
        return Comparison(board, lags, url=run.url, notes=notes)

    def _lags_of(self, label: str) -> list[str]:
        """An entry's lags, best first; of many series, by the sum of their reciprocal places."""
        worth = defaultdict[str, float](float)
        for key in (key for key, plan in self.plans.items() if plan[0] == label):
            for place, lag in enumerate(self._lags.get(key, ()), 1):
                worth[lag] += 1 / place
        return sorted(worth, key=lambda lag: -worth[lag])

    def _leaderboard(self) -> pd.DataFrame:
        """An entry that failed on some series is ranked only if no entry did better than that."""
        for key, failure in self.runs.failures.items():
            self._failures.setdefault(self.plans[key][0], failure)
        if not (most := max(map(len, self._forecasts.values()))):
            raise one_error(self._failures, len(self._forecasts), "entries")
        whole = {key: pd.concat(each) for key, each in self._forecasts.items() if len(each) == most}
        failed = {key: one.message for key, one in self._failures.items() if key not in whole}
        return leaderboard(whole, self._seconds, failed, self.found.read(self.names[0]).timezone)
