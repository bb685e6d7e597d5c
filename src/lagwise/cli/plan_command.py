"""`lagwise plan`."""

from typing import TYPE_CHECKING, Annotated

import typer

from lagwise.cli.console import heading, say, show_notes, show_table
from lagwise.cli.options import DATA_FLAGS, Out, Project, takes_project
from lagwise.cli.results import MAX_ROWS, show_places
from lagwise.cli.running import checked_folder, run_flow
from lagwise.errors import InputError

if TYPE_CHECKING:
    from lagwise.jobs.plan import Plans

Months = Annotated[
    int | None, typer.Option(metavar="N", help="Whole months to plan, up to 120; by default 12.")
]
Growth = Annotated[
    float | None, typer.Option(metavar="PERCENT", help="A year, in place of the load's trend.")
]
Warming = Annotated[
    float | None, typer.Option(metavar="DEGREES", help="Add it to past years' temperature.")
]
NewLoad = Annotated[
    list[str] | None,
    typer.Option(metavar="DATE=LOAD", help="Add steady load from a day on. Repeatable."),
]


@takes_project("files", *DATA_FLAGS, "train_start", "test_start", "test_end")
def plan(
    project: Project,
    months: Months = None,
    growth: Growth = None,
    warming: Warming = None,
    new_load: NewLoad = None,
    out: Out = None,
) -> None:
    """Plan peaks and energy for a month to ten years, with no weather forecast."""
    from lagwise.jobs.plan import PAGE, plan_settings

    added = {day: load for day, _, load in (text.partition("=") for text in new_load or ())}
    if not all(added.values()) or len(added) < len(new_load or ()):
        raise InputError("--new-load: give each day once, with its load, as in 2027-03-01=40.")
    given = plan_settings(months=months, growth=growth, warming=warming, new_load=added or None)
    project = project.model_copy(update={"settings": project.settings | given})
    project.load()  # A fault in the config is told before anything starts.

    def show(plans: "Plans") -> None:
        if not plans.first:
            return
        heading(f"Plan of {plans.first.name if plans.total == 1 else f'{plans.total:,} series'}")
        for header, rows in (table for table in plans.shown if table.rows):
            show_table(header, rows[:MAX_ROWS])
            if len(rows) > MAX_ROWS:
                say(f"  and {len(rows) - MAX_ROWS:,} more, in the run's summary.csv")
            say()
        show_notes([*plans.notes, *plans.assumed])
        show_places(plans.url or "", out, PAGE)

    run_flow("lagwise.flows.plan:plan", show, project=project, out=checked_folder(out))
