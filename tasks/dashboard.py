"""What a flow's run shows: its progress, its log, its artifacts, and its events."""

import base64
import re
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from prefect import get_run_logger
from prefect.artifacts import create_image_artifact, create_link_artifact, create_markdown_artifact
from prefect.context import FlowRunContext
from prefect.events import emit_event
from prefect.runtime import flow_run

from lagwise.config.project import Config
from lagwise.errors import LagwiseError
from lagwise.jobs.results import JobResult
from lagwise.progress import Progress
from lagwise.report.tables import TextTable
from lagwise.report.words import markdown
from lagwise.store.forecasts import ForecastStore
from lagwise.store.services import prefect_dashboard
from lagwise.store.workspace import slug
from lagwise.tracking.runs import DESCRIPTION, TrackedRun

LOG_SECONDS = 30
displays: list[Progress] = []
"""Not a context variable, which a search's threads would lack."""
_logged = [time.monotonic()]


def progress(stage: str, done: int, total: int) -> None:
    for display in displays:
        display(stage, done, total)
    if total and time.monotonic() - _logged[0] > LOG_SECONDS and FlowRunContext.get():
        _logged[0] = time.monotonic()
        tell(f"{stage}: {done} of {total}")


def tell(*lines: str) -> None:
    """Add to the log of the task or flow that is running."""
    for line in lines:
        get_run_logger().info("%s", line)


MAX_ROWS = 500


def link_back() -> dict[str, str]:
    """The tags by which an MLflow run leads to this flow's."""
    url = f"{prefect_dashboard().removesuffix('/v2')}/v2/runs/flow-run/{flow_run.id}"
    tags = {"prefect.flow_run_id": str(flow_run.id), "prefect.flow_run_url": url}
    return tags | {DESCRIPTION: f"[Open this run in Prefect]({url})"}


def mlflow_run(experiment: str, kind: str, name: str | None = None) -> TrackedRun:
    """Start this flow's run in MLflow, and link to it at once."""
    run = TrackedRun(experiment, kind, name=name or f"{kind} {flow_run.name}", tags=link_back())
    try:
        create_link_artifact(run.url, "Open this run in MLflow", description="MLflow run")
    except BaseException as error:
        run.fail(error)
        raise
    tell(f"MLflow run: {run.url}")
    return run


def show(result: JobResult, project: str, kind: str, title: str, table: TextTable | None) -> None:
    """Show a job's table and picture, and link to its page."""
    if table:
        link = f"[Open this run in MLflow]({result.url})" if result.url else ""
        _show_table(f"{project}-{kind}-scores", title, table, link)
    if result.picture:
        about, picture = result.picture
        # Within the address, so that no server need hold the file.
        address = f"data:image/svg+xml;base64,{base64.b64encode(picture.encode()).decode()}"
        create_image_artifact(address, description=markdown(about))
    if result.page:
        text = f"Open the {'forecast' if kind == 'adjust' else kind}'s page"
        create_link_artifact(result.page, text, description=text)
        tell(f"{text}: {result.page}")


def show_adjustments(config: Config) -> None:
    """List the adjustments, newest first, with the numbers that `withdraw` asks for."""
    with suppress(LagwiseError):  # The job itself tells of a damaged file.
        rows = [
            [str(one.number), one.series, one.period, one.change, one.reason, one.by, state]
            for one in reversed(ForecastStore.of(config).adjustments.read())
            for state in ["withdrawn" if one.withdrawn else "made"]
        ]
        if rows:
            header = ["number", "series", "period", "change", "why", "by", "state"]
            _show_table(f"{config.name}-adjustments", "Adjustments", (header, rows))


def _show_table(key: str, title: str, table: TextTable, footer: str = "") -> None:
    header, *rows = (f"| {' | '.join(map(markdown, row))} |" for row in (table[0], *table[1]))
    lines = [f"## {markdown(title)}", "", header, "|---" * len(table[0]) + "|", *rows[:MAX_ROWS]]
    if len(rows) > MAX_ROWS:
        lines += ["", f"These are the first {MAX_ROWS} of {len(rows):,} rows."]
    key = re.sub(r"[^a-z0-9]+", "-", key.lower()).strip("-")
    create_markdown_artifact("\n".join([*lines, "", footer]), key=key, description=markdown(title))


def resource_id(project: str, series: str = "") -> str:
    own = f"series.{slug(project)}.{slug(series)}" if series else f"project.{slug(project)}"
    return f"lagwise.{own}"


def emit(event: str, project: str, series: str, payload: Mapping[str, Any]) -> None:
    """Without a series, the event is about the whole project."""
    resource = {
        "prefect.resource.id": resource_id(project, series),
        "prefect.resource.name": series or project,
        "lagwise.project": project,
    }
    emit_event(event, resource, payload=dict(payload))
