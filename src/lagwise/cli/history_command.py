"""`lagwise history`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lagwise.cli.console import say, show_notes, show_table
from lagwise.cli.forecast_command import Series
from lagwise.cli.options import Project, takes_project
from lagwise.errors import InputError

if TYPE_CHECKING:
    from lagwise.store.ledger import Entry


@takes_project()
def history(
    project: Project,
    undo: Annotated[
        int | None, typer.Option(metavar="NUMBER", help="Take this ingest back.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Export the stored load, as CSV.")
    ] = None,
    series: Series = None,
) -> None:
    """List what each ingest added and revised, take one back, or export the stored load."""
    from lagwise.jobs import history as job
    from lagwise.report.files import write_load
    from lagwise.store.sources import protect_results

    if undo is not None and (out or series):
        raise InputError("--undo takes a whole ingest back. Give it without --out and --series.")
    if undo is not None:
        done, *notes = job.undo(project, undo)
        say(done)
        show_notes(notes)
    elif out:
        if out.suffix.lower() != ".csv":
            raise InputError(f"--out {out}: the export is a CSV file. Give a name like load.csv.")
        protect_results(project.recall(), (out := out.expanduser()).parent, out.name)
        if out.is_file() and not _is_export(out):
            raise InputError(f"--out: {out} exists, and is no earlier export. Give another name.")
        write_load(job.stored_load(project, series or ()), out)
        say(f"Wrote {out}")
    else:
        _show(job.ingests(project, series or ()))


def _is_export(path: Path) -> bool:
    with path.open("rb") as file:
        return file.readline(100).strip() in (b"", b"series,time,load")


def _show(entries: "list[Entry]") -> None:
    numbers, rows = {one.first.arrived: one.number for one in entries}, []
    for one in entries:
        first, state = one.first, "UNDONE: " * one.undone + "SET ASIDE: " * one.set_aside
        done = one.summary if first.undoes is None else f"took back {numbers[first.undoes]}"
        when = one.local(first.arrived) if first.arrived > 1 else ""
        rows.append([str(one.number), when, first.source, state + done])
    if rows:
        show_table(["no.", "when", "source", "what it did"], rows, left=4)
    else:
        say("Nothing has been stored.")
