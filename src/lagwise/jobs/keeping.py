"""From a model's own live forecast to the one that goes out: reconciled, stored and adjusted."""

from collections.abc import Mapping

import pandas as pd

from lagwise.config.project import Config
from lagwise.errors import Failure, amount
from lagwise.forecasting.network.reconciling import reconcile
from lagwise.forecasting.track_record import Own
from lagwise.jobs.live import LiveForecast, Request
from lagwise.jobs.timetable import as_newest
from lagwise.series.network import Network
from lagwise.store.adjustments import outgoing
from lagwise.store.forecasts import HINDSIGHT, ForecastStore
from lagwise.store.workspace import Workspace

DRY_RUN, WHAT_IF = "dry-run", "what-if"
"""The `kind` of a forecast that is only shown."""
NOT_SENT = "This is a dry run. Nothing was stored or delivered, and nobody was told."
UNSCHEDULED = "This forecast was neither stored nor delivered."
STANDS = "The forecast issued earlier for this time stands; this one was not stored or delivered."
ALONE = Network()


def keep(
    lives: Mapping[str, LiveForecast], config: Config, request: Request, network: Network = ALONE
) -> None:
    """For one series, or for a tree of `network`. What cannot be stored is still to go out."""
    plain = {name: live.unshifted for name, live in lives.items() if live.unshifted}
    if network.members:
        _reconcile(lives, network)
        _reconcile(plain, network)
    try:
        _store(lives, ForecastStore(Workspace.current().project(config.name)), request, network)
    except Exception as error:
        for live in lives.values():
            live.unstored, live.withheld = Failure.of(error), NOT_SENT * request.dry_run
    for each in (plain, lives):
        tables = {name: live.table for name, live in each.items()}
        for name, sent in outgoing(tables, config.name, network).items():
            each[name].table, each[name].adjustments = sent
            each[name].kept = True
    for name, live in plain.items():
        lives[name].table = lives[name].table.assign(unshifted=live.table["forecast"])


def _reconcile(lives: Mapping[str, LiveForecast], network: Network) -> None:
    result = reconcile({name: Own(live.table, live.track) for name, live in lives.items()}, network)
    # What one member's model had seen is in the whole tree.
    seen = any(live.table["kind"].iloc[0] == HINDSIGHT for live in lives.values())
    for name, live in lives.items():
        own, live.table = live.table["forecast"], result.tables[name]
        live.table = live.table.assign(kind=HINDSIGHT) if seen else live.table
        live.notes += map(str, result.doubts.get(name, ()))
        if name in network.members and not own.equals(live.table["forecast"]):
            live.notes.append(
                f"This total is its members' sum ({result.methods[-1]}), with a mean of "
                f"{amount(live.table['forecast'].mean(), 5)}. "
                f"Its own model gave {amount(own.mean(), 5)}."
            )


def _store(
    lives: Mapping[str, LiveForecast], store: ForecastStore, request: Request, network: Network
) -> None:
    if request.by_hand:
        newest = as_newest([live.table for live in lives.values()], store)
        for live, table in zip(lives.values(), newest, strict=True):
            live.table = table
    if request.dry_run:
        for live in lives.values():
            live.withheld = NOT_SENT
            live.table = live.table.assign(kind=WHAT_IF if request.shifts else DRY_RUN)
        return
    tables = {name: live.table for name, live in lives.items()}
    first, stored, why = next(iter(tables.values())), set[pd.Timestamp](), UNSCHEDULED
    if first["kind"].iloc[0] != HINDSIGHT or request.scheduled is not None:
        # Once its load is all in, a forecast is a record, and must not be improved on.
        open_ = all(live.last_load < live.table["time"].iloc[-1] for live in lives.values())
        if network.members:
            stored = store.put_together(tables, network, overwrite=open_)
        else:
            stored = {*store.put(first, overwrite=open_)["start"]}
        why = STANDS
    for live in lives.values():
        if live.table["time"].iloc[0] not in stored:
            live.notes.append(why)
            live.withheld = why
