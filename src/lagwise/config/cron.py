"""A schedule in the config."""

import datetime as dt
from functools import cache
from importlib import metadata
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

AUTO, OFF = "auto", "off"
_PARSER = "prefect/_vendor/croniter/croniter.py"


@cache
def _croniter() -> Any:
    """Prefect's own parser. Importing Prefect would take seconds, and fix its settings."""
    file = Path(str(metadata.distribution("prefect").locate_file(_PARSER)))
    spec = spec_from_file_location("croniter", file)
    if not (file.exists() and spec and spec.loader):
        return None
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.croniter


def _ever_fires(text: str) -> bool:
    try:
        # Should Prefect move its parser, it is left to refuse the schedule when it gets it.
        return not _croniter() or bool(_croniter()(text, dt.datetime(2000, 1, 1)).get_next())
    except (ValueError, KeyError, IndexError, TypeError):
        return False


def _check_cron(value: Any) -> str:
    # YAML reads a bare `off` as false.
    text = OFF if value is False else " ".join(str(value).split())
    fields = text.lower().split()
    at_random = any(field[0] in "rh" for field in fields)  # Which Prefect refuses.
    if text in (AUTO, OFF) or (len(fields) == 5 and not at_random and _ever_fires(text)):
        return text
    raise ValueError(
        f"{text!r} is no schedule that Prefect can follow. Give auto, off, or five cron fields, "
        "such as '30 3 * * *'. L is the month's last day, and L5 its last Friday."
    )


Cron = Annotated[str, BeforeValidator(_check_cron)]
