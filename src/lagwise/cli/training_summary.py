"""What a backtest, a training, a comparison and a plan print."""

from lagwise.cli.console import heading, say, show_notes, show_table
from lagwise.jobs.compare import Comparison
from lagwise.jobs.plan import Plans
from lagwise.jobs.series import Outcome
from lagwise.jobs.train import Training
from lagwise.report.inputs import lag_ranges
from lagwise.report.lags import ranking_table, ranking_verdict
from lagwise.report.tables import Table, fleet_table, leaderboard_table, score_table
from lagwise.report.words import setting
from lagwise.tracking.registry import Registry

MAX_ROWS = 40


def show_training(results: Training) -> None:
    """The scores of a backtest or a training, and what it registered."""
    notes = list(results.notes)
    if results.outcome:
        _show_series(results.outcome)
        notes += results.outcome.files.notes
    elif results.summary is not None:
        table = fleet_table(results.summary)
        heading(f"Backtest of {len(table.rows):,} series")
        _show_first(table, left=table.header.index("MAPE"))
    _show_apart(notes)
    if results.versions:
        registry = Registry(results.found.config.name, results.found.config)
        (name, first), *more = results.versions.items()
        what = f"{len(more) + 1:,} champions" if more else f"version {first.number} as champion"
        heading(f"Registered {what}")
        place = registry.uri(name) if first.run_id else registry.copies.home(name)
        say(f"  {'such as ' if more else ''}{place}")


def show_comparison(result: Comparison) -> None:
    board = result.leaderboard
    heading(f"Leaderboard, on the same {board['points'].iloc[0]:,} points")
    show_table(*leaderboard_table(board), left=2)
    say("  A p-value below 0.05 says that the gap to the leader is no chance (Diebold-Mariano).")
    if result.lags.rows:
        heading("Each lag's place among those that an entry kept")
        show_table(*result.lags)
    failed = [
        f"{row.name} failed: {row.error}" for row in board.dropna(subset="error").itertuples()
    ]
    _show_apart([*result.notes, *failed])


def show_plans(plans: Plans) -> None:
    heading(
        f"Plan of {next(iter(plans.wholes)) if plans.total == 1 else f'{plans.total:,} series'}"
    )
    for table in (table for table in plans.shown if table.rows):
        _show_first(table)
        say()
    show_notes([*plans.notes, *plans.assumed])


def _show_apart(notes: list[str]) -> None:
    if notes:
        say()
        show_notes(notes)


def _show_first(table: Table, left: int = 1) -> None:
    show_table(table.header, table.rows[:MAX_ROWS], left=left)
    if len(table.rows) > MAX_ROWS:
        say(f"  and {len(table.rows) - MAX_ROWS:,} more, in the run's summary.csv")


def _show_series(outcome: Outcome) -> None:
    files, params = outcome.files, outcome.entry.params
    heading(f"Backtest of {files.name}, {params['test_first'][:10]} to {params['test_last'][:10]}")
    show_table(*score_table(files.metrics))
    if "coverage_90" in files.metrics:
        say(f"  The 90% interval held {files.metrics['coverage_90']:.0f}% of the readings.")
    if (held := files.metrics.get("peak_coverage_90")) is not None:
        say(f"  That of the day's peak held on {held:.0f}% of the days.")

    heading("Selected lags and inputs")
    if outcome.ranking is not None and len(outcome.ranking):
        if (table := ranking_table(outcome.ranking)).rows:
            show_table(*table, left=2)
        say(f"  {ranking_verdict(outcome.ranking)}")
    if files.lags["lags"]:
        say(f"  Lags kept: {lag_ranges(files.lags['lags'])}")
    if others := [f"{group.title.lower()} ({group.size})" for group in outcome.inputs]:
        say(f"  Other inputs: {', '.join(others)}")
    for key in (key for key in params if key.startswith("blend.")):
        say(f"  Weather stations, {key.removeprefix('blend.')}: {params[key]}")
    chosen = {key[5:]: value for key, value in params.items() if key.startswith("used.")}
    if chosen:
        say(f"  Model settings: {', '.join(f'{k}={setting(v)}' for k, v in chosen.items())}")
    if "adopted" in params:
        say(f"  {params['adopted']}")
    if outcome.reused:
        say(f"  Reused from an earlier run: {', '.join(outcome.reused)}", style="dim")
