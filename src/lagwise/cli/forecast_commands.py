"""`lagwise forecast` and `adjust`. They work while the servers are down."""

from pathlib import Path
from typing import TYPE_CHECKING

from lagwise.cli.console import say, show_notes, show_table
from lagwise.cli.options import Every, Out, Project, Series, option, switch, takes_project
from lagwise.cli.running import checked_folder
from lagwise.errors import InputError

if TYPE_CHECKING:
    from lagwise.store.adjustments import Adjustment


@takes_project("data", each="recall")
def forecast(
    project: Project,
    at: str | None = option(
        "TIME",
        "The issue time, such as 2025-03-01T10:00; `now` for the one that has just passed. "
        "By default, the end of the last load.",
    ),
    fallback: bool = switch(
        "--fallback", "With late load, missing weather or no model, use a marked fallback."
    ),
    dry_run: bool = switch("--dry-run", "Show the forecast, but store and deliver nothing."),
    shift: list[str] | None = option(
        "COLUMN=+3", "A what-if: add to a covariate over the horizon. Repeatable, and a dry run."
    ),
    series: Series = None,
    out: Out = None,
) -> None:
    """Take in new data, and issue the next forecast from the champion model."""
    from lagwise.cli.forecast_summary import show_forecasts
    from lagwise.jobs import forecast as job
    from lagwise.jobs.keeping import NOT_SENT
    from lagwise.jobs.pages import PAGE
    from lagwise.parallel import helper_processes
    from lagwise.report.export import BESIDE, PEAKS, forecast_files, write_files
    from lagwise.store.sources import protect_results

    folder = checked_folder(out)
    names = "forecasts.csv", PEAKS, "provenance.csv", *BESIDE, PAGE
    protect_results(project.recall(), folder, *names)
    with helper_processes():
        day = job.forecast(
            project, at, series or (), fallback=fallback, dry_run=dry_run, shift=shift
        )
    show_forecasts(day)
    if folder and day.tables:
        write_files(files := forecast_files(day.table), folder)
        for name in {PAGE, *BESIDE} - files.keys():  # An earlier run's would pass for this one's.
            Path(folder, name).unlink(missing_ok=True)
        write_files(day.pages.every_file(), folder)
        day.places.append(str(out))
    show_notes(dict.fromkeys([*day.notes, *day.pages.faults]))
    for place in day.places:
        say(f"Written to {place}")
    if PAGE in day.pages.files and out:
        say(f"Page: {out / PAGE}")
    elif PAGE in day.pages.files and day.url:
        say(f"The page is {PAGE} in the MLflow run; --out DIR also writes it.")
    if day.tables and (dry_run or shift):
        say(NOT_SENT, style="bold magenta")
    day.check()


@takes_project()
def adjust(
    project: Project,
    start: str | None = option("TIME", 'Such as 2025-03-01 or "2025-03-01 17:00", local.'),
    end: str | None = option("TIME", "Such as 20:00, or the last day. By default, midnight."),
    add: float | None = option("LOAD", "Add this; negative for less."),
    scale: float | None = option("FACTOR", "Multiply by this: 1.05 is 5% more."),
    set_to: float | None = option("LOAD", "Set each interval to this."),
    reason: str = option("TEXT", "Why. It goes out with the forecast.", ""),
    by: str | None = option("NAME", "Who does it; by default your login."),
    series: Series = None,
    every: Every = False,
    force: bool = switch("--force", "Even if the result or the date looks mistaken."),
    listing: bool = switch("--list", "Show every adjustment so far."),
    withdraw: int | None = option("NUMBER", "Take this adjustment back."),
) -> None:
    """Correct a period of the forecast by hand, and deliver it again."""
    changes = any(given is not None for given in (start, end, add, scale, set_to))
    if changes + listing + (withdraw is not None) != 1 or (changes and start is None):
        raise InputError(
            "Give --start with --add, --scale or --set-to; or else --list, or --withdraw NUMBER."
        )
    from lagwise.jobs import adjust as job

    if listing:
        _show_trail(job.trail(project, series or ()))
        return
    if withdraw is not None:
        result = job.withdraw(project, withdraw, reason, by)
    else:
        change = job.Change(
            start=start or "", end=end, add=add, scale=scale, set_to=set_to, reason=reason, by=by,
            force=force,
        )  # fmt: skip
        result = job.adjust(project, change, series or (), every=every)
    for line in result.lines:
        say(line)
    show_notes(result.notes)
    for place in result.places:
        say(f"Written to {place}")
    if result.url:
        say(f"The new page is forecast.html in {result.url}")
    result.check()


def _show_trail(adjustments: "list[Adjustment]") -> None:
    def why(reason: str, by: str, made: str) -> str:
        return f"{reason} ({by}, {made[:16].replace('T', ' ')} UTC)"

    rows = []
    for one in adjustments:
        told = why(one.reason, one.by, one.made)
        if back := one.withdrawn:
            told += f"\nWITHDRAWN: {why(back.reason, back.by, back.made)}"
        rows.append([str(one.number), one.series, one.period, one.change, told])
    if rows:
        show_table(["no.", "series", "period", "change", "why"], rows, left=5)
    else:
        say("No forecast has been adjusted.")
