"""What surrounds every flow's body: its project, its log, and the state that it ends in."""

import logging
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TypeVar
from uuid import UUID

from prefect import get_client, get_run_logger
from prefect.client.schemas.filters import (
    FlowRunFilter,
    FlowRunFilterId,
    TaskRunFilter,
    TaskRunFilterState,
    TaskRunFilterStateType,
)
from prefect.client.schemas.objects import State, StateType
from prefect.context import FlowRunContext
from prefect.exceptions import ObjectNotFound
from prefect.logging.handlers import APILogHandler
from prefect.runtime import deployment, flow_run
from prefect.states import Completed, Crashed

from lagwise.config.loading import SHORTCUTS, with_flags
from lagwise.errors import InputError, LagwiseError
from lagwise.jobs.results import JobResult
from lagwise.parallel import helper_processes
from lagwise.servers import served
from lagwise.store.locks import Lease, abandoned
from lagwise.store.projects import Project
from lagwise.tasks.dashboard import progress

Done = TypeVar("Done", bound=JobResult)


@contextmanager
def running(project: Project | None, *, trains: bool = False, **flags: object) -> Iterator[Project]:
    """Put around a flow's body. Gives `project`, by default the worker's, with `flags` set."""
    if deployment.id and (project or flow_run.parameters.get("out")):
        raise InputError("A deployment works on its worker's project, and takes no `out`.")
    if deployment.id and trains:
        served.give_way()
    project = project or served.project()
    for tag in flow_run.tags if deployment.id else ():
        if tag.startswith(served.PRODUCT):
            project = project.of_product(tag.removeprefix(served.PRODUCT))
    handler, own = APILogHandler(logging.WARNING), logging.getLogger("lagwise")
    handler.addFilter(lambda _: FlowRunContext.get() is not None)
    with ExitStack() as stack, watched(), helper_processes(progress):
        # With a handler of its own, the logger would no longer fall back on standard error.
        for each in filter(None, (handler, None if own.hasHandlers() else logging.lastResort)):
            own.addHandler(each)
            stack.callback(own.removeHandler, each)
        try:
            yield project.model_copy(update={"settings": with_flags(project.settings, flags)})
        except LagwiseError as error:
            error.args = (_worded(str(error)),)
            raise


def ended(result: Done, name: str = "Completed", message: str | None = None) -> State[Done]:
    """The state of a flow that gives `result`. It raises if a series or a delivery failed."""
    for note in result.notes:
        get_run_logger().info("%s", note)
    result.check()
    return Completed(name=name, message=message, data=result)


def _worded(message: str) -> str:
    """For a deployment, name the form's field or the config's key in place of each flag."""

    def reworded(found: re.Match[str]) -> str:
        verb, name = found[1] or "", found[2].replace("-", "_")
        if name in flow_run.parameters:
            verb = verb and ("Use " if verb.istitle() else "use ")
            return f"{verb}the field `{name}`"
        return f"{verb}`{SHORTCUTS[name]}` in the config" if name in SHORTCUTS else found[0]

    # What stands in backticks is a whole command.
    parts = message.split("`")
    parts[::2] = [re.sub(r"([Aa]dd )?--([a-z][a-z-]*)", reworded, part) for part in parts[::2]]
    return "`".join(parts) if deployment.id else message


def _without_traceback(record: logging.LogRecord) -> bool:
    """What Lagwise raises on purpose says all in its message."""
    if record.exc_info and isinstance(error := record.exc_info[1], LagwiseError):
        record.msg, record.args, record.exc_info = "%s", (str(error),), None
    if record.levelno >= logging.ERROR:
        record.msg, record.args = "%s", (_worded(record.getMessage()),)
    return True


for _name in ("prefect.flow_runs", "prefect.task_runs"):
    logging.getLogger(_name).addFilter(_without_traceback)


_UNFINISHED = TaskRunFilter(
    state=TaskRunFilterState(
        type=TaskRunFilterStateType(any_=[StateType.PENDING, StateType.RUNNING])
    )
)


@contextmanager
def watched() -> Iterator[None]:
    """Put around a flow's body: if its process dies, the next flow marks it as crashed."""
    close_abandoned_flows()
    lease = Lease("prefect", flow_run.id) if flow_run.id else None
    interrupted = False
    try:
        yield
    except BaseException as error:
        # After Ctrl-C Prefect closes the flow's run, but not those of its workers' tasks.
        interrupted = not isinstance(error, Exception)
        raise
    finally:
        if lease and interrupted:
            lease.abandon()
        elif lease:
            lease.end()


def close_abandoned_flows() -> None:
    for token in abandoned("prefect"):
        crashed: State[None] = Crashed(message="Its process was killed.")
        with get_client(sync_client=True) as client, suppress(ObjectNotFound):
            run = client.read_flow_run(UUID(token))
            own = FlowRunFilter(id=FlowRunFilterId(any_=[run.id]))
            for task in client.read_task_runs(flow_run_filter=own, task_run_filter=_UNFINISHED):
                client.set_task_run_state(task.id, Crashed(), force=True)
            if run.state and not run.state.is_final():
                client.set_flow_run_state(run.id, crashed, force=True)
