"""A schedule in the config."""

import datetime as dt
from typing import Annotated, Any

from cronsim import CronSim, CronSimError
from pydantic import BeforeValidator

AUTO, OFF = "auto", "off"


def _check_cron(value: Any) -> str:
    # YAML reads a bare `off` as false.
    text = OFF if value is False else " ".join(str(value).split())
    if text in (AUTO, OFF):
        return text
    try:
        if len(text.split()) == 5:
            next(CronSim(text, dt.datetime(2000, 1, 1)))
            return text
    except (CronSimError, StopIteration):
        pass
    raise ValueError(
        f"{text!r} is no schedule. Give auto, off, or five cron fields, such as '30 3 * * *'."
    )


Cron = Annotated[str, BeforeValidator(_check_cron)]
