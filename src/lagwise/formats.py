"""The version of what Lagwise stores."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lagwise.atomic import write_file
from lagwise.errors import NewerFormatError, Result

FORMAT_VERSION = 3


def check_format(version: int, what: object, newest: int = FORMAT_VERSION) -> None:
    """Refuse stored data that a later Lagwise wrote."""
    if version > newest:
        raise NewerFormatError(
            f"{what} has format version {version}, and this Lagwise reads up to "
            f"{newest}. Upgrade Lagwise to open it; nothing was changed."
        )


def write_json(path: Path, indent: int | None = None, **content: Any) -> None:
    write_file(path, json.dumps({"format": FORMAT_VERSION, **content}, indent=indent))


def read_json(path: Path, parse: Callable[[Any], Result]) -> Result | None:
    """What `parse` makes of a file that `write_json` wrote; None if it is missing or damaged."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        check_format(int(content["format"]), path)
        return parse(content)
    except NewerFormatError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return None
