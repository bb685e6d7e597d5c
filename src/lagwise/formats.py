"""The version of what Lagwise stores."""

import json
from pathlib import Path
from typing import Any

from lagwise.atomic import write_file
from lagwise.errors import NewerFormatError

FORMAT_VERSION = 3


def check_format(version: int, what: object) -> None:
    """Refuse stored data that a later Lagwise wrote."""
    if version > FORMAT_VERSION:
        raise NewerFormatError(
            f"{what} has format version {version}, and this Lagwise reads up to "
            f"{FORMAT_VERSION}. Upgrade Lagwise to open it; nothing was changed."
        )


def write_json(path: Path, indent: int | None = None, **content: Any) -> None:
    write_file(path, json.dumps({"format": FORMAT_VERSION, **content}, indent=indent))


def read_json(path: Path) -> dict[str, Any] | None:
    """What `write_json` wrote; None if it is missing or damaged."""
    try:
        content: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
        version = int(content["format"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
    check_format(version, path)
    return content
