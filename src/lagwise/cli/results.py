"""A run's results in the terminal."""

from pathlib import Path
from typing import TYPE_CHECKING

from lagwise.cli.console import heading, out, say, show_notes, show_table

if TYPE_CHECKING:
    from lagwise.jobs.series import Outcome
    from lagwise.jobs.train import Training
    from lagwise.report.svg import Plot

MAX_ROWS = 40


def show_training(results: "Training") -> None:
    """The scores of a backtest or a training, and what it registered."""
    from lagwise.report.tables import fleet_table
    from lagwise.tracking.registry import Registry

    notes = list(results.notes)
    if results.outcome:
        _show_series(results.outcome)
        notes += results.outcome.files.notes
    elif results.summary is not None:
        header, rows = fleet_table(results.summary)
        heading(f"Backtest of {len(rows):,} series")
        show_table(header, rows[:MAX_ROWS], left=header.index("MAPE"))
        if len(rows) > MAX_ROWS:
            say(f"  and {len(rows) - MAX_ROWS:,} more, in the run's summary.csv")
    if notes:
        say()
        show_notes(notes)
    registry = Registry(results.ingestion.config.name, results.ingestion.config)
    if len(results.versions) > 1:
        heading(f"Registered {len(results.versions):,} champions")
    for name, version in list(results.versions.items())[:1]:
        if len(results.versions) == 1:
            heading(f"Registered version {version.number} as champion")
        place = registry.uri(name) if version.run_id else registry.copies.home(name)
        say(f"  {'such as ' if len(results.versions) > 1 else ''}{place}")


def show_places(run_url: str, folder: Path | None, page: str = "report.html") -> None:
    """Where the results can be looked at."""
    from lagwise.store import services

    say()
    if folder:
        say(f"Report: {folder / page}")
    served = services.running_servers() or services.tracking_uri().startswith("http")
    say(f"MLflow{'' if served else ', once `lagwise up` runs'}: {run_url}")


def show_curve(plot: "Plot") -> None:
    """Draw a forecast, and the two curves that follow it in `plot`."""
    from uniplot import plot_to_string

    curves = [curve for curve in plot.drawn if curve.upper is None][:3][::-1]
    drawing = plot_to_string(
        [curve.values for curve in curves],
        [plot.times.tz_localize(None).to_numpy()] * len(curves),
        legend_labels=[curve.name for curve in curves],
        character_set="ascii",
        force_ascii_characters=list("·○●")[-len(curves) :],
        color=False,
        height=12,
        width=max(12, min(out.width - 14, 96, max(48, len(plot.times)))),
        y_gridlines=[],
    )
    say(drawing)


def _show_series(outcome: "Outcome") -> None:
    from lagwise.report.inputs import lag_ranges
    from lagwise.report.lags import ranking_table, ranking_verdict
    from lagwise.report.tables import score_table
    from lagwise.report.words import setting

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
