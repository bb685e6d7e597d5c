"""What the tasks share: their options, their log and their progress."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

from prefect import Task, get_run_logger
from prefect.cache_policies import NO_CACHE
from prefect.context import TaskRunContext
from prefect.exceptions import MissingContextError

from lagwise.progress import Progress, silent

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")
LOG_SECONDS = 30
"""Between two lines of progress in Prefect's log."""

_display: ContextVar[Progress] = ContextVar("display", default=silent)


class _Stage(Task[Parameters, Result]):
    """Within another task, a plain call.

    So many series are a task each. Their stages as tasks would keep Prefect's server busy for a
    quarter of the time that they compute.
    """

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if TaskRunContext.get():
            return self.fn(*args, **kwargs)
        return super().__call__(*args, **kwargs)


def stage(function: Callable[Parameters, Result]) -> Task[Parameters, Result]:
    """A task named after its function. Prefect stores no result: `store.cache` does, by content."""
    name = function.__name__.replace("_", " ")
    return _Stage(function, name=name, cache_policy=NO_CACHE, persist_result=False)


def logger() -> "logging.Logger | logging.LoggerAdapter[logging.Logger]":
    try:
        return get_run_logger()
    except MissingContextError:
        return logging.getLogger("lagwise")


def log_notes(notes: Iterable[str]) -> None:
    for note in notes:
        logger().info("%s", note)


@contextmanager
def shown_by(display: Progress) -> Iterator[None]:
    """Within, the tasks of this thread also tell `display` how far they are."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


def progress(beginning: str) -> Progress:
    """Announce a stage, and give the `Progress` for its library call."""
    display, log, logged = _display.get(), logger(), time.monotonic()
    display(beginning, 0, 0)

    def report(name: str, done: int, total: int) -> None:
        nonlocal logged
        display(name, done, total)
        if time.monotonic() - logged > LOG_SECONDS:
            logged = time.monotonic()
            log.info("%s: %d of %d", name, done, total)

    return report
