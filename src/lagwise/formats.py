"""The version of what Lagwise stores."""

from lagwise.errors import NewerFormatError

FORMAT_VERSION = 1


def check_format(version: int, what: object) -> None:
    """Refuse stored data that a later Lagwise wrote."""
    if version > FORMAT_VERSION:
        raise NewerFormatError(
            f"{what} has format version {version}, and this Lagwise reads up to "
            f"{FORMAT_VERSION}. Upgrade Lagwise to open it; nothing was changed."
        )
