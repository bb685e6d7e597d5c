"""`lagwise adjust`. Like `lagwise forecast`, it works while the servers are down."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from lagwise.cli.console import say, show_notes, show_table
from lagwise.cli.options import Project, takes_project
from lagwise.errors import InputError

if TYPE_CHECKING:
    from lagwise.store.adjustments import Adjustment

NamedSeries = Annotated[
    list[str] | None,
    typer.Option(
        "--series", metavar="NAME", help="Which series, if there are several. Repeatable."
    ),
]
Every = Annotated[bool, typer.Option("--all", help="Every series of the project.")]
By = Annotated[str | None, typer.Option(metavar="NAME", help="Who does it; by default your login.")]


def _option(metavar: str, text: str, **limits: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, **limits)


@takes_project()
def adjust(
    project: Project,
    start: Annotated[
        str | None, _option("TIME", 'Such as 2025-03-01 or "2025-03-01 17:00", local.')
    ] = None,
    end: Annotated[
        str | None, _option("TIME", "Such as 20:00, or the last day. By default, midnight.")
    ] = None,
    add: Annotated[float | None, _option("LOAD", "Add this; negative for less.")] = None,
    scale: Annotated[float | None, _option("FACTOR", "Multiply by this: 1.05 is 5% more.")] = None,
    set_to: Annotated[float | None, _option("LOAD", "Set each interval to this.")] = None,
    reason: Annotated[str, _option("TEXT", "Why. It goes out with the forecast.")] = "",
    by: By = None,
    series: NamedSeries = None,
    every: Every = False,
    force: Annotated[
        bool, typer.Option("--force", help="Even if the result or the date looks mistaken.")
    ] = False,
    listing: Annotated[bool, typer.Option("--list", help="Show every adjustment so far.")] = False,
    withdraw: Annotated[int | None, _option("NUMBER", "Take this adjustment back.")] = None,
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
