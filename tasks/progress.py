"""How far a flow is: for the terminal that started it, and now and then for Prefect's log."""

import time

from prefect import get_run_logger
from prefect.context import FlowRunContext

from lagwise.progress import Progress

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
