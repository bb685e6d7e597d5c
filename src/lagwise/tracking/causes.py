"""Why a run failed, in words."""

import traceback

from lagwise.errors import LagwiseError


def describe(error: BaseException) -> str:
    """One message for an exception: Lagwise's own as they stand, others with their type."""
    if isinstance(error, LagwiseError):
        return str(error)
    return f"{type(error).__name__}: {error}" if str(error) else type(error).__name__


def trace_of(error: BaseException) -> str | None:
    """The traceback of an exception that Lagwise did not raise on purpose."""
    return None if isinstance(error, LagwiseError) else "".join(traceback.format_exception(error))
