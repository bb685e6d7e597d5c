"""The version of what Lagwise stores."""

import json
from pathlib import Path
from typing import Any

from lagwise.atomic import write_file
from lagwise.errors import NewerFormatError

FORMAT_VERSION = 1
MODEL_VERSION = 2
"""Adds members, with the history that they learn from, and further quantiles."""


def check_format(version: int, what: object, newest: int = FORMAT_VERSION) -> None:
    """Refuse stored data that a later Lagwise wrote."""
    if version > newest:
        raise NewerFormatError(
            f"{what} has format version {version}, and this Lagwise reads up to "
            f"{newest}. Upgrade Lagwise to open it; nothing was changed."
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
