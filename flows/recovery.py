"""Closing the Prefect runs whose process was killed."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from uuid import UUID

from prefect import get_client
from prefect.client.schemas.filters import (
    FlowRunFilter,
    FlowRunFilterId,
    TaskRunFilter,
    TaskRunFilterState,
    TaskRunFilterStateType,
)
from prefect.client.schemas.objects import State, StateType
from prefect.exceptions import ObjectNotFound
from prefect.runtime import flow_run
from prefect.states import Crashed

from lagwise.store.locks import Lease, abandoned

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
