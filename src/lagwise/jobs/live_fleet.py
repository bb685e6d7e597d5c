"""The live forecasts of all series: who makes each, and in which order."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from lagwise.errors import Failure, InputError, attempt
from lagwise.forecasting.history import ForecastHistory
from lagwise.jobs.fleet import for_each
from lagwise.jobs.live import LiveForecast, Ready, Request, issue_live
from lagwise.store.ingestion import Ingestion
from lagwise.tracking.registry import NoModelError, Registry

LENDERS = 200
"""Of the series that were not asked for, so many are forecast for a new one to borrow from."""
Made = dict[str, LiveForecast | Failure]
Donors = dict[str, ForecastHistory]


def issue_all(found: Ingestion, request: Request, registry: Registry) -> Made:
    """Forecast the series with a model first, since a new one borrows from them."""
    last_loads = _last_loads(found) if request.by_hand else {}

    def call_for(name: str, **donors: Any) -> Callable[[], LiveForecast | Failure]:
        own = replace(request, last_load=last_loads.get(name))
        return partial(attempt, partial(_issue, found.of(name), own, registry, donors))

    made = for_each(found.names, call_for, found.config.fleet)
    if new := [name for name, one in made.items() if getattr(one, "kind", None) is NoModelError]:
        others = for_each(found.others[:LENDERS], call_for, found.config.fleet)
        plain, shifted = _donors(made | others)
        made |= {name: call_for(name, donors=plain, shifted_donors=shifted)() for name in new}
    return made


def _issue(
    found: Ingestion, request: Request, registry: Registry, donors: dict[str, Any]
) -> LiveForecast | Failure:
    ready = Ready.of(found.read(found.names[0]), found.config, request, registry)
    return issue_live(replace(ready, **donors))


def _last_loads(found: Ingestion) -> dict[str, pd.Timestamp]:
    """A tree goes by its middle series, so that one late or early meter does not move it."""
    middle: dict[str, pd.Timestamp] = {}
    for tree in found.network.trees:
        ends = []
        for name in {*tree} & {*found.names} - found.network.members.keys():
            with suppress(InputError):
                ends.append(found.last_load(name))
        middle |= dict.fromkeys(tree, sorted(ends)[len(ends) // 2]) if ends else {}
    return middle


def _donors(made: Made) -> tuple[Donors, Donors]:
    """Without and with the shifts of a what-if. A forecast that is in doubt is not passed on."""
    plain, shifted = {}, {}
    for name, live in made.items():
        if isinstance(live, LiveForecast) and live.track:
            own = live.unshifted or live
            if own.track and not own.table["warnings"].iloc[0]:
                plain[name], shifted[name] = own.track, live.track
    return plain, shifted
