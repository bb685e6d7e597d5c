"""Running a job within a flow: its stages as tasks, and a link each way between the dashboards."""

import base64
import logging
import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

from prefect import Task, get_run_logger
from prefect.artifacts import create_image_artifact, create_link_artifact, create_markdown_artifact
from prefect.context import FlowRunContext, TaskRunContext, hydrated_context, serialize_context
from prefect.runtime import flow_run

from lagwise.jobs.job_runner import JobRunner, Work, attempt
from lagwise.jobs.results import JobResult
from lagwise.pipeline.stage_runner import Inputs, Result, StageRunner
from lagwise.progress import Progress, silent
from lagwise.report.score_tables import TextTable
from lagwise.report.words import markdown
from lagwise.runtime import events
from lagwise.runtime.pool import PoolRunner
from lagwise.store.services import prefect_dashboard
from lagwise.tasks import stages
from lagwise.tasks.recovery import watched
from lagwise.tracking.runs import DESCRIPTION, TrackedRun

Done = TypeVar("Done", bound=JobResult)

LOG_SECONDS = 30
"""Between two lines of progress in Prefect's log."""
MAX_ROWS = 500

_shown: ContextVar[tuple[Progress, list[Any]] | None] = ContextVar("shown", default=None)


@contextmanager
def shown_by(display: Progress, results: list[Any]) -> Iterator[None]:
    """Within, flows tell `display` how far they are, and add to `results` even if they fail."""
    token = _shown.set((display, results))
    try:
        yield
    finally:
        _shown.reset(token)


def run_job(job: Callable[..., Done], *tasks: Task[..., Any]) -> Done:
    """The body of a flow: `job`, with the stages that are named as `tasks`."""
    display, results = _shown.get() or (silent, [])
    with watched(), PrefectRunner(display, {task.name: task for task in tasks}) as runner:
        result = job(runner=runner)
    results.append(result)
    result.check()
    return result


@dataclass(eq=False)
class PrefectRunner(PoolRunner):
    in_prefect = True
    tasks: Mapping[str, Task[..., Any]] = field(default_factory=dict)
    _logged: float = field(default_factory=time.time)

    def run(
        self,
        name: str,
        stage: Callable[Inputs, Result],
        *args: Inputs.args,
        **kwargs: Inputs.kwargs,
    ) -> Result:
        self.display(name, 0, 0)
        task, call = self.tasks[name], partial(stage, *args, **kwargs)
        # As tasks, the stages of many series would keep Prefect's server busy for a quarter of
        # the time that they compute. `wait_for` draws the arrows in the dashboard.
        result: Any = task.fn(call) if TaskRunContext.get() else task(call, wait_for=list(args))
        return result  # type: ignore[no-any-return]

    def progress(self, name: str, done: int, total: int) -> None:
        self.display(name, done, total)
        # A search's threads have no run to log to.
        if time.time() - self._logged > LOG_SECONDS and FlowRunContext.get():
            self._logged = time.time()
            self.log(f"{name}: {done} of {total}")

    def package(self, name: str, job: Callable[[StageRunner], Any]) -> Work:
        if TaskRunContext.get():  # Too quick to be worth a task each.
            return JobRunner().package(name, job)
        call = partial(job, replace(self, display=silent))
        return partial(_series_task, name, call, serialize_context())

    def start_run(self, project: str, kind: str, name: str | None = None) -> TrackedRun:
        url = f"{prefect_dashboard()}/runs/flow-run/{flow_run.id}"
        tags = {"prefect.flow_run_id": flow_run.id, "prefect.flow_run_url": url}
        tags[DESCRIPTION] = f"[Open this run in Prefect]({url})"
        run = TrackedRun(project, kind, name=name or f"{kind} {flow_run.name}", tags=tags)
        try:
            create_link_artifact(run.url, "Open this run in MLflow", description="MLflow run")
        except BaseException as error:
            run.fail(error)
            raise
        self.log(f"MLflow run: {run.url}")
        return run

    def publish(self, run: TrackedRun, title: str, table: TextTable) -> None:
        header, *rows = (f"| {' | '.join(map(markdown, row))} |" for row in (table[0], *table[1]))
        lines = [
            f"## {markdown(title)}",
            "",
            header,
            "|---" * len(table[0]) + "|",
            *rows[:MAX_ROWS],
        ]
        if len(rows) > MAX_ROWS:
            lines += ["", f"MLflow has all {len(rows):,} rows."]
        lines += ["", f"[Open this run in MLflow]({run.url})"]
        key = re.sub(r"[^a-z0-9]+", "-", f"{run.project}-{run.kind}-scores".lower()).strip("-")
        create_markdown_artifact("\n".join(lines), key=key, description=markdown(title))

    def show(self, result: JobResult, job: str) -> None:
        if result.picture:
            title, picture = result.picture
            # Within the address, so that no server need hold the file.
            address = f"data:image/svg+xml;base64,{base64.b64encode(picture.encode()).decode()}"
            create_image_artifact(address, description=markdown(title))
        if result.page:
            text = f"Open the {job}'s page"
            create_link_artifact(result.page, text, description=text)
            self.log(f"{text}: {result.page}")

    def log(self, text: str, *, warning: bool = False) -> None:
        get_run_logger().log(logging.WARNING if warning else logging.INFO, "%s", text)

    def emit(self, event: str, project: str, series: str, payload: Mapping[str, Any]) -> None:
        events.emit(event, project, series, payload)


def _series_task(name: str, call: Work, context: dict[str, Any]) -> Any:
    with hydrated_context(None if FlowRunContext.get() else context):
        # As a function, since Prefect takes text for a format string.
        return attempt(stages.series.with_options(task_run_name=lambda: name[:200]), call)
