"""The limits on the size of input."""

from lagwise.config.data import Limits
from lagwise.errors import InputError

MEGABYTE = 1_000_000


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
