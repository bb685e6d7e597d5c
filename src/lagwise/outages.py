"""Waiting for what lies outside this process: through a short outage, and never for ever."""

import logging
import math
import re
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass

from lagwise.errors import LagwiseError, Result

FIRST_PAUSE_SECONDS = 0.5
"""It doubles with each try. Six take about as long as an MLflow server is waited for."""
_REFUSAL = re.compile("authentication|password|does not exist|pg_hba|permission|invalid")
log = logging.getLogger(__name__)


class NoAnswerError(LagwiseError):
    """Something was given up on. It may yet happen."""


class OutageError(LagwiseError):
    """A fault that may pass, though not within `pause` seconds."""

    def __init__(self, message: str, pause: float = 0) -> None:
        super().__init__(message)
        self.pause = pause


@dataclass
class _Deadline:
    left: float
    limit: str


_deadline: ContextVar[_Deadline | None] = ContextVar("patience", default=None)
_left_behind: ContextVar[threading.Event | None] = ContextVar("left behind", default=None)


@contextmanager
def deadline(seconds: float, key: str) -> Iterator[None]:
    """All waits within share `seconds`, the value of the setting `key`. Computing is free."""
    token = _deadline.set(_Deadline(seconds, f"the {seconds:g} s of {key}"))
    try:
        yield
    finally:
        _deadline.reset(token)


def has_deadline() -> bool:
    """Whether this is within `deadline`, as a forecast is, which makes do with what there is."""
    return _deadline.get() is not None


@contextmanager
def waiting(seconds: float) -> Iterator[float]:
    """Put around a wait of up to `seconds`. Gives what `deadline` leaves of them."""
    shared, began = _deadline.get() or _Deadline(math.inf, ""), time.monotonic()
    try:
        yield max(0, min(seconds, shared.left))
    finally:
        shared.left -= time.monotonic() - began


def within(seconds: float, call: Callable[[], Result], what: str) -> Result:
    """The result of `call`, or a `NoAnswerError` that names `what`.

    A library's own timeouts miss a server that drips bytes, a lost connection and a stuck disk.
    So `call` runs in a thread, which is left behind. It asks `given_up` before it does more.

    >>> within(0.01, threading.Event().wait, "The meter")
    Traceback (most recent call last):
    lagwise.outages.NoAnswerError: The meter did not answer within 0.01 s.
    """
    outcome, over = Future[Result](), threading.Event()

    def run() -> None:
        _deadline.set(None)  # Its time is counted by the thread that waits.
        _left_behind.set(over)
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    with waiting(seconds) as allowed:
        if allowed:
            thread = threading.Thread(target=copy_context().run, args=(run,), daemon=True)
            thread.start()
            try:
                thread.join(min(allowed, threading.TIMEOUT_MAX))
                if outcome.done():
                    return outcome.result()
            finally:
                over.set()
    shared = _deadline.get()
    limit = shared.limit if shared and allowed < seconds else f"{round(seconds, 2):g} s"
    raise NoAnswerError(f"{what} did not answer within {limit}.")


def given_up() -> bool:
    """Whether this is a call of `within` that nobody waits for any more."""
    over = _left_behind.get()
    return over is not None and over.is_set()


def retried(
    call: Callable[[], Result], what: str, tries: int = 6, seconds: float = math.inf
) -> Result:
    """The result of `call`, which is repeated while it fails for an outage of `what`.

    No try begins after `seconds`, or after the `deadline`. The last one's error is raised.
    """
    with waiting(seconds) as allowed:
        end, backoff = time.monotonic() + allowed, FIRST_PAUSE_SECONDS
    for _ in range(tries - 1):
        try:
            return call()
        except Exception as error:
            pause = max(backoff, getattr(error, "pause", 0))
            if not is_outage(error) or given_up() or time.monotonic() + pause >= end:
                raise
            said = f": {error}" if isinstance(error, OutageError) else " does not answer"
        log.warning("%s%s. Trying again in %g s.", what, said, pause)
        with waiting(pause):
            time.sleep(pause)
        backoff *= 2
    return call()


def is_outage(error: BaseException | None) -> bool:
    """Whether a service or PostgreSQL was out of reach, and did not just refuse the request."""
    if isinstance(error, OutageError):
        return True
    while error is not None and not type(error).__module__.startswith("psycopg"):
        error = error.__cause__
    if error is None:
        return False
    if state := getattr(error, "pgcode", None) or getattr(error, "sqlstate", None):
        return bool(state.startswith(("08", "57P")))  # A lost connection, or a shutdown.
    # A failure to connect has no SQLSTATE.
    lost = type(error).__name__ in ("OperationalError", "InterfaceError", "ConnectionTimeout")
    return lost and not _REFUSAL.search(str(error))


def is_busy(error: BaseException) -> bool:
    """Whether a database gave up on a statement that waited for a lock, or took too long."""
    own = error.__cause__
    state = getattr(own, "pgcode", None) or getattr(own, "sqlstate", None)
    return state in ("55P03", "57014") or getattr(own, "sqlite_errorname", "") == "SQLITE_BUSY"
