"""The flow that ranks recipes and models on the same origins."""

from collections import defaultdict
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
from prefect import flow

from lagwise.config.project import Config
from lagwise.errors import InputError
from lagwise.evaluation.leaderboard import leaderboard
from lagwise.flows.contest import plan_entries
from lagwise.flows.fleet import Failure, fleet_error
from lagwise.flows.recovery import watched
from lagwise.flows.studies import tracked_studies
from lagwise.report.comparison import comparison_page
from lagwise.report.files import write_bytes, write_files
from lagwise.report.tables import csv_text
from lagwise.store.intake import Intake
from lagwise.store.projects import Project
from lagwise.store.workspace import slug
from lagwise.tasks.ingest import ingest
from lagwise.tasks.tracking import notes_entry, publish_table, start_run
from lagwise.tracking.entries import Entry, config_entry
from lagwise.tracking.runs import TrackedRun
from lagwise.tracking.tables import leaderboard_table


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    leaderboard: pd.DataFrame
    url: str
    """Of the parent run in MLflow."""
    notes: list[str]


@dataclass(eq=False)
class _Tally:
    """By entry."""

    forecasts: dict[str, list[pd.DataFrame]] = field(default_factory=lambda: defaultdict(list))
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    trials: dict[str, pd.DataFrame] = field(default_factory=dict)
    failures: dict[str, Failure] = field(default_factory=dict)


@flow(name="compare", persist_result=False)
def compare(
    project: Project,
    recipes: list[str] | None = None,
    vary: str | None = None,
    out: str | None = None,
) -> Comparison:
    """Backtest recipes and models on the same origins, and rank them.

    Args:
        project: Where the data and the test period come from.
        recipes: Recipes by name or path, and models by name, such as auto, svr-bo, lightgbm.
        vary: One stage to vary: select, search, or a key with values (backtest.refit=7D,28D).
        out: A folder to copy the leaderboard and each entry's results into.
    """
    config, entries = project.load(), plan_entries(project, recipes or (), vary)
    with watched(), start_run(config.name, "compare") as run:
        run.log(Entry({"entries": ",".join(entries)}, files=config_entry(config).files))
        intake = ingest(config, on_conflict=lambda name: "bypass")
        tally = _run_entries(run, intake, entries, out)
        if not tally.forecasts:
            raise fleet_error(tally.failures, len(entries), "entries")
        board = _rank(tally, intake)
        notes = [*intake.notes, *(f"Left out {k}: {why}" for k, why in intake.failed.items())]
        _publish(run, board, tally, notes, out)
    return Comparison(board, run.url, notes)


def _run_entries(
    run: TrackedRun, intake: Intake, entries: dict[str, Config | InputError], out: str | None
) -> _Tally:
    tally, plans, labels = _Tally(), {}, {}
    for label, config in entries.items():
        if isinstance(config, InputError):
            tally.failures[label] = Failure.of(config)
            run.child(label).fail(config)
            continue
        for name in intake.names:
            key = label if len(intake.names) == 1 else f"{label}: {name}"
            plans[key] = name, config.model_copy(update={"data": intake.config.data})
            labels[key] = label
    with closing(tracked_studies(run, intake, plans, nested=True, what="entries")) as studies:
        for key, result, _ in studies:
            label = labels[key]
            if isinstance(result, Failure):
                tally.failures.setdefault(label, result)
                continue
            tally.forecasts[label].append(result.forecasts)
            tally.seconds[label] += sum(result.memo.seconds.values())
            if len(intake.names) == 1 and len(result.trials):
                tally.trials[label] = result.trials
            if out:
                write_files(result.files, Path(out, "entries", slug(key)))
    # In the order given, whichever ended first, so that ties and colours do not vary.
    tally.forecasts = {key: tally.forecasts[key] for key in entries if key in tally.forecasts}
    tally.trials = {key: tally.trials[key] for key in entries if key in tally.trials}
    return tally


def _rank(tally: _Tally, intake: Intake) -> pd.DataFrame:
    """An entry that failed on some series is ranked only if no entry did better than that."""
    most = max(map(len, tally.forecasts.values()))
    whole = {key: pd.concat(parts) for key, parts in tally.forecasts.items() if len(parts) == most}
    failed = {key: str(failure) for key, failure in tally.failures.items() if key not in whole}
    return leaderboard(whole, tally.seconds, failed, intake.read(intake.names[0]).timezone)


def _publish(
    run: TrackedRun, board: pd.DataFrame, tally: _Tally, notes: list[str], out: str | None
) -> None:
    files = {
        "leaderboard.csv": csv_text(board),
        "report.html": comparison_page(board, tally.trials, title=run.project),
    }
    leader = board.iloc[0]
    scores = {f"leader_{key}": float(leader[key]) for key in ("mae", "mape", "rmse")}
    scores["failed_entries"] = float(board["error"].count())
    run.log(Entry({"leader": leader["name"]}, scores, files=files) | notes_entry(run, notes))
    publish_table(run, f"Leaderboard of {run.project}", *leaderboard_table(board))
    if out:
        for name, text in files.items():
            write_bytes(Path(out, name), text.encode())
