"""Tying an MLflow run to the Prefect run around it, with a link each way."""

import re
from collections.abc import Iterable, Sequence

from prefect.artifacts import create_link_artifact, create_markdown_artifact
from prefect.runtime import flow_run

from lagwise.store.services import prefect_dashboard
from lagwise.tasks.stage import logger
from lagwise.tracking.entries import Entry
from lagwise.tracking.runs import TrackedRun

MAX_ROWS = 500


def start_run(project: str, kind: str, *, name: str | None = None) -> TrackedRun:
    """An MLflow run, to use as a context. Within a flow, each links to the other."""
    if flow_run.id is None:
        return TrackedRun(project, kind, name=name)
    url = f"{prefect_dashboard()}/runs/flow-run/{flow_run.id}"
    tags = {"prefect.flow_run_id": flow_run.id, "prefect.flow_run_url": url}
    tags["mlflow.note.content"] = f"[Open this run in Prefect]({url})"
    run = TrackedRun(project, kind, name=name or f"{kind} {flow_run.name}", tags=tags)
    try:
        create_link_artifact(run.url, "Open this run in MLflow", description="MLflow run")
    except BaseException as error:
        run.fail(error)
        raise
    logger().info("MLflow run: %s", run.url)
    return run


def notes_entry(run: TrackedRun, notes: Sequence[str], *, lead: str = "") -> Entry:
    """The run's description: `lead`, its link to Prefect, and `notes`, which are also a file."""
    listing = "\n".join(f"- {_literal(note)}" for note in notes)
    parts = [_literal(lead), run.tags.get("mlflow.note.content"), listing]
    return Entry(
        tags={"mlflow.note.content": "\n\n".join(filter(None, parts))},
        files={"notes.txt": "\n".join(notes)} if notes else {},
    )


def publish_table(
    run: TrackedRun, title: str, header: Sequence[str], rows: Iterable[Sequence[str]]
) -> None:
    """Show a table as an artifact of the current Prefect run, linked to `run`."""
    if flow_run.id is None:
        return
    body = [f"| {' | '.join(map(_literal, row))} |" for row in (header, *rows)]
    lines = [f"## {_literal(title)}", "", body[0], "|---" * len(header) + "|", *body[1:][:MAX_ROWS]]
    if len(body) - 1 > MAX_ROWS:
        lines += ["", f"MLflow has all {len(body) - 1:,} rows."]
    lines += ["", f"[Open this run in MLflow]({run.url})"]
    key = re.sub(r"[^a-z0-9]+", "-", f"{run.project}-{run.kind}-scores".lower()).strip("-")
    create_markdown_artifact("\n".join(lines), key=key, description=_literal(title))


def _literal(text: str) -> str:
    """`text` as Markdown that shows it as it stands."""
    return re.sub(r"([\\`*_\[\]<>|&~!#])", r"\\\1", " ".join(text.split()))
