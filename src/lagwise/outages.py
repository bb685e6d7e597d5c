"""Waiting out a PostgreSQL server that is down for a moment."""

import logging
import re
from collections.abc import Callable
from typing import TypeVar

import tenacity

Result = TypeVar("Result")
FIRST_PAUSE_SECONDS = 1.0
"""It doubles three times: about as long in all as an MLflow server is waited for."""
_REFUSAL = re.compile("authentication|password|does not exist|pg_hba|permission|invalid")
log = logging.getLogger(__name__)


def retried(call: Callable[[], Result], what: str) -> Result:
    """The result of `call`, which is repeated while it fails for an outage of `what`."""

    def warn(state: tenacity.RetryCallState) -> None:
        log.warning("%s does not answer. Trying again in %g s.", what, state.upcoming_sleep)

    return tenacity.Retrying(
        retry=tenacity.retry_if_exception(is_outage),
        wait=tenacity.wait_exponential(FIRST_PAUSE_SECONDS),
        stop=tenacity.stop_after_attempt(5),
        before_sleep=warn,
        reraise=True,
    )(call)


def is_outage(error: BaseException | None) -> bool:
    """Whether PostgreSQL was out of reach, as opposed to refusing a login or a statement."""
    while error is not None and not type(error).__module__.startswith("psycopg"):
        error = error.__cause__
    if error is None:
        return False
    if state := getattr(error, "pgcode", None) or getattr(error, "sqlstate", None):
        return bool(state.startswith(("08", "57P")))  # A lost connection, or a shutdown.
    # A failure to connect has no SQLSTATE.
    lost = type(error).__name__ in ("OperationalError", "InterfaceError", "ConnectionTimeout")
    return lost and not _REFUSAL.search(str(error))
