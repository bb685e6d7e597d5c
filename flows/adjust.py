"""The flows that correct a forecast by hand, with the forms that Prefect's dashboard shows."""

# A list as a default gives the form its empty list, and nothing changes it.
# ruff: noqa: B006

from collections.abc import Callable
from functools import partial
from typing import Annotated, Literal

from prefect import flow, get_run_logger
from prefect.client.schemas.objects import State
from prefect.runtime import flow_run
from prefect.states import Completed, Failed
from pydantic import Field

from lagwise.errors import InputError
from lagwise.jobs import adjust as job
from lagwise.runtime import served
from lagwise.tasks import stages
from lagwise.tasks.prefect_runner import run_job

Start = Annotated[
    str, Field(description="On the series' clock, such as 2025-03-01 or 2025-03-01 17:00.")
]
End = Annotated[
    str, Field(description="Such as 20:00, or the last day. Leave it empty for midnight.")
]
How = Annotated[Literal["add", "scale", "set"], Field(description="What to do with the value.")]
Value = Annotated[
    float, Field(description="Load in the series' unit; to scale, a factor: 1.05 is 5% more.")
]
Reason = Annotated[str, Field(description="Why. It is kept on record.")]
Series = Annotated[list[str], Field(description="Which series, if the project has several.")]
By = Annotated[str, Field(description="Your name. Leave it empty for the name of this run.")]
Force = Annotated[bool, Field(description="Even if the result or the date looks mistaken.")]
Number = Annotated[int, Field(description="As the adjustment's run or a forecast's log tells it.")]


@flow(name="adjust", persist_result=False)
def adjust(
    start: Start,
    value: Value,
    reason: Reason,
    how: How = "add",
    end: End = "",
    series: Series = [],
    by: By = "",
    force: Force = False,
) -> State[None]:
    """Correct a period of the forecast by hand, and deliver it again.

    The model's own figure is kept beside it. A forecast that is issued later has it too.
    """
    change = job.Change(
        start=start,
        end=end.strip() or None,
        reason=reason,
        by=_who(by),
        force=force,
        **{"set_to" if how == "set" else how: value},
    )
    return _run(partial(job.adjust, served.project(), change, series))


@flow(name="withdraw", persist_result=False)
def withdraw(number: Number, reason: Reason, by: By = "") -> State[None]:
    """Take an adjustment back, and deliver the forecast again without it."""
    return _run(partial(job.withdraw, served.project(), number, reason, _who(by)))


def _who(by: str) -> str:
    return by.strip() or f"Prefect run {flow_run.name}"


def _run(call: Callable[..., job.Adjusted]) -> State[None]:
    try:
        result = run_job(call, stages.deliver)
    except InputError as error:  # A slip in the form needs its message, and no traceback.
        return Failed(message=str(error))
    for line in (*result.lines, *result.notes):
        get_run_logger().info("%s", line)
    return Completed(message=" ".join([*result.lines, *result.notes]))
