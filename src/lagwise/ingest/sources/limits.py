"""The limits on the size of input, and on the time that it may take to come."""

from lagwise.config.data import Limits, SourceConfig
from lagwise.errors import InputError

MEGABYTE = 1_000_000


def longest_wait(config: SourceConfig) -> float:
    """The seconds that one download, query or file may take in all."""
    return 10 * config.timeout


def too_many_pages(name: str, limits: Limits) -> InputError:
    return InputError(
        f"{name} has more than {limits.pages:,} pages. Ask for a shorter period, or raise the "
        "limit with --set data.limits.pages=N."
    )


def too_deep(name: str, limits: Limits) -> InputError:
    return InputError(
        f"{name} is nested more than {limits.depth} levels deep. "
        "If that is meant, raise the limit with --set data.limits.depth=N."
    )


def too_large(name: str, key: str, limits: Limits) -> InputError:
    when = " once unpacked" if key == "unpacked_mb" else ""
    return InputError(
        f"{name} is larger than the limit of {getattr(limits, key):,} MB{when}. "
        f"If that is meant, raise it with --set data.limits.{key}=N."
    )
