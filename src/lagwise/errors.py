"""The exceptions that Lagwise raises on purpose."""

import difflib
import traceback
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, SupportsFloat, TypeVar

Result = TypeVar("Result")
TO_PLAN = "For weeks to years ahead, use `lagwise plan`, which needs no weather forecast."


class LagwiseError(Exception):
    """Root of Lagwise's exceptions. The command line prints the message and exits with 1."""

    result: Any = None
    """What a job did achieve, if only some of its series failed."""


class InputError(LagwiseError, ValueError):
    """A fault in the user's data or config. The message says where, and how to mend it.

    The command line prints it without a traceback and exits with 2.
    """


class MissingCovariateError(InputError):
    """A covariate that the model needs is not known for the time to forecast."""


class LateLoadError(InputError):
    """The load stops too long before the issue time."""


class ShortHistoryError(InputError):
    """A series has too little load to train on."""


class NewerFormatError(InputError):
    """Something stored was written by a later Lagwise, and so must not be replaced either."""


class NoServerError(LagwiseError):
    """A command has no Prefect server to run its flow on."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that names the nearest of `choices`, or lists them if none is near."""
    by_folded = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if near:
        return f"Did you mean {by_folded[near[0]]!r}?"
    names = list(by_folded.values())
    if not names:
        return "There is none to choose from."
    rest = f" and {len(names) - 30:,} more" if len(names) > 30 else ""
    return f"Choose from: {', '.join(names[:30])}{rest}."


def describe(error: BaseException) -> str:
    """One sentence for an exception: Lagwise's own as they stand, others with their type."""
    if isinstance(error, LagwiseError):
        return str(error)
    return f"{type(error).__name__}: {error}".rstrip(":. ") + "."


@dataclass(frozen=True)
class Failure:
    """An exception as a value, which any process can open."""

    message: str
    kind: type[LagwiseError] = LagwiseError
    trace: str | None = None
    """The traceback, if Lagwise did not raise it on purpose."""

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        if isinstance(error, LagwiseError):
            return cls(str(error), type(error))
        return cls(describe(error), trace="".join(traceback.format_exception(error)))


def attempt(function: Callable[..., Result], *arguments: Any) -> Result | Failure:
    """Call `function`, and return what it raises as a `Failure`."""
    try:
        return function(*arguments)
    except Exception as error:
        return Failure.of(error)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def amount(value: SupportsFloat, digits: int = 4) -> str:
    """To `digits` significant digits, but a large one in full: 379,593 and not 3.796e+05."""
    value = float(value)
    short = f"{value:,.{digits}g}"
    return f"{value:,.0f}" if "e+" in short and abs(value) < 1e15 else short


def some(names: list[str], most: int = 6) -> str:
    """The first few of `names`, quoted."""
    shown = ", ".join(repr(name[:80]) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"
