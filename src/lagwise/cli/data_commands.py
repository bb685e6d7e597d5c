"""`lagwise inspect`, `init` and `history`."""

from pathlib import Path
from typing import TYPE_CHECKING

from lagwise.cli.console import say, show_notes, show_table
from lagwise.cli.options import DEFAULT_CONFIG, Out, Project, Series, option, switch, takes_project
from lagwise.errors import InputError

if TYPE_CHECKING:
    from lagwise.store.history_log import IngestSummary


@takes_project("data", "timing")
def inspect(project: Project, out: Out = None) -> None:
    """Say how the files are read, and what is wrong with the data."""
    from lagwise.cli.reading_summary import read_and_show
    from lagwise.report.export import write_load
    from lagwise.store.sources import protect_results

    config = project.load()
    protect_results(config, out, "series.csv")
    reading = read_and_show(config)
    if out is not None:
        write_load(reading.series, out / "series.csv")
        say(f"\nWrote {out / 'series.csv'}")


@takes_project("data", "method")
def init(project: Project, force: bool = switch("--force", "Replace an existing file.")) -> None:
    """Write a commented lagwise.yaml for the files, with every guess written down."""
    from lagwise.atomic import write_file
    from lagwise.cli.project_file import project_text
    from lagwise.cli.reading_summary import read_and_show
    from lagwise.store.sources import protect_sources

    path = Path(project.config_file) if project.config_file else DEFAULT_CONFIG
    if path.exists() and not force:
        raise InputError(
            f"{path} exists, and was left as it is. Replace it with --force, or write another "
            "with --config FILE."
        )
    config = project.model_copy(update={"config_file": None}).as_given()
    protect_sources(config, [path], "--config")
    reading = read_and_show(config)
    try:
        write_file(path, project_text(config, project.settings, reading, path.absolute().parent))
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    say(f"\nWrote {path}. Next: lagwise backtest, or lagwise train and then lagwise forecast.")
    if config.data.redacted() != config.data:
        show_notes([f"If a URL in {path} holds a secret, write ${{VARIABLE}} in its place."])


@takes_project()
def history(
    project: Project,
    undo: int | None = option("NUMBER", "Take this ingest back."),
    out: Path | None = option("FILE", "Export the stored load, as CSV."),
    series: Series = None,
) -> None:
    """List what each ingest added and revised, take one back, or export the stored load."""
    from lagwise.jobs import history as job
    from lagwise.report.export import write_load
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


def _show(entries: "list[IngestSummary]") -> None:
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
