"""Keeping another library's log lines out, for the length of one call."""

import logging
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def quiet(*loggers: str) -> Iterator[None]:
    """Drop what this thread tells `loggers` below a warning. Other threads log as before."""
    thread = threading.get_ident()

    def from_elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != thread or record.levelno > logging.INFO

    with ExitStack() as stack:
        for logger in map(logging.getLogger, loggers):
            # A new list, since another thread may be walking the old one.
            logger.filters = [*logger.filters, from_elsewhere]
            stack.callback(logger.removeFilter, from_elsewhere)
        yield
