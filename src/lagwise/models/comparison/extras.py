"""Importing a library that only an extra installs."""

from collections.abc import Iterator
from contextlib import contextmanager

from lagwise.errors import InputError


@contextmanager
def from_extra(extra: str) -> Iterator[None]:
    """Turn a failed import in the block into a message that names the install command."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            f"This model needs {error.name}, which is not installed. "
            f'In your clone of Lagwise, run: pip install ".[{extra}]"'
        ) from error
