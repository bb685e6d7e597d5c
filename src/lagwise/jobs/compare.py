"""Ranking recipes and models on the same origins."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import pandas as pd

from lagwise.config.project import Config
from lagwise.errors import Failure, InputError
from lagwise.evaluation.leaderboard import leaderboard
from lagwise.jobs.entries import plan_entries
from lagwise.jobs.job_runner import IN_PROCESS, JobRunner
from lagwise.jobs.results import JobResult, one_error
from lagwise.jobs.series import Outcome, SeriesJob, study
from lagwise.report.comparison import comparison_page
from lagwise.report.files import RESULTS, write_files
from lagwise.report.score_tables import leaderboard_table
from lagwise.report.tables import csv_text
from lagwise.store.ingestion import Ingestion
from lagwise.store.projects import Project
from lagwise.store.sources import protect_results
from lagwise.store.workspace import slug
from lagwise.tracking.entries import Entry, config_entry
from lagwise.tracking.runs import TrackedRun


@dataclass(eq=False, repr=False)
class Comparison(JobResult):
    leaderboard: pd.DataFrame
    """An entry that failed is a row of it, and no failure of the job."""


@dataclass(eq=False)
class _Tally:
    """By entry."""

    forecasts: dict[str, list[pd.DataFrame]] = field(default_factory=lambda: defaultdict(list))
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    trials: dict[str, pd.DataFrame] = field(default_factory=dict)
    failures: dict[str, Failure] = field(default_factory=dict)


def compare(
    project: Project,
    recipes: Sequence[str] = (),
    vary: str | None = None,
    out: str | None = None,
    *,
    runner: JobRunner = IN_PROCESS,
) -> Comparison:
    """Backtest each entry on every series, and rank them. It raises only if all of them fail."""
    config, entries = project.load(), plan_entries(project, recipes, vary)
    protect_results(config, out, "leaderboard.csv", "report.html")
    with runner.start_run(config.name, "compare") as run:
        run.log(Entry({"entries": ",".join(entries)}, files=config_entry(config).files))
        found = runner.ingest(config, (), "study", one_off=project.one_off)
        found.names = [name for name in found.names if name not in found.failed]
        tally = _run_entries(runner, run, found, entries, out)
        if not tally.forecasts:
            raise one_error(tally.failures, len(entries), "entries")
        board = _rank(tally, found.read(found.names[0]).timezone)
        notes = [*found.notes, *(f"Left out {name}: {why}" for name, why in found.failed.items())]
        files = {
            "leaderboard.csv": csv_text(board),
            "report.html": comparison_page(board, tally.trials, title=config.name),
        }
        leader = board.iloc[0]
        scores = {f"leader_{key}": float(leader[key]) for key in ("mae", "mape", "rmse")}
        scores["failed_entries"] = float(board["error"].count())
        run.log(Entry({"leader": leader["name"]}, scores, files=files) | run.describe(notes))
        runner.publish(run, f"Leaderboard of {config.name}", leaderboard_table(board))
        write_files(files, out)
    return Comparison(board, url=run.url, notes=notes)


def _run_entries(
    runner: JobRunner,
    run: TrackedRun,
    found: Ingestion,
    entries: dict[str, Config | InputError],
    out: str | None,
) -> _Tally:
    tally, plans, single = _Tally(), {}, len(found.names) == 1
    fleet = found.config.fleet.model_copy(update={"lean": False})  # Its runs are its result.
    for label, config in entries.items():
        if isinstance(config, InputError):
            tally.failures[label] = Failure.of(config)
            run.child(label).fail(config)
            continue
        config = config.model_copy(update={"data": found.config.data, "fleet": fleet})
        for name in found.names:
            plans[label if single else f"{label}: {name}"] = label, name, config

    protect_results(found.config, out, *(f"entries/{slug(k)}/{n}" for k in plans for n in RESULTS))

    def prepare(key: str, own: TrackedRun) -> SeriesJob:
        _, name, config = plans[key]
        return SeriesJob.of(name, found, config, own)

    def keep(key: str, outcome: Outcome, own: TrackedRun) -> None:
        outcome.log(own, [])
        label = plans[key][0]
        tally.forecasts[label].append(outcome.forecasts)
        tally.seconds[label] += sum(outcome.cache.seconds.values())
        if single and len(outcome.trials):
            tally.trials[label] = outcome.trials
        if out:
            write_files(outcome.files.by_name(), Path(out, "entries", slug(key)))

    job = partial(study, fit=False, plots=False)
    failures = runner.each_tracked(
        job, list(plans), prepare, keep, fleet, run, nested=True, what="entries"
    )
    for key, failure in failures.items():
        tally.failures.setdefault(plans[key][0], failure)
    # In the order given, whichever ended first, so that ties and colours do not vary.
    tally.forecasts = {key: tally.forecasts[key] for key in entries if key in tally.forecasts}
    tally.trials = {key: tally.trials[key] for key in entries if key in tally.trials}
    return tally


def _rank(tally: _Tally, timezone: str) -> pd.DataFrame:
    """An entry that failed on some series is ranked only if no entry did better than that."""
    most = max(map(len, tally.forecasts.values()))
    whole = {key: pd.concat(parts) for key, parts in tally.forecasts.items() if len(parts) == most}
    failed = {key: each.message for key, each in tally.failures.items() if key not in whole}
    return leaderboard(whole, tally.seconds, failed, timezone)
