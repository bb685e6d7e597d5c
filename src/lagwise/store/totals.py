"""A project's totals: which there are, and as they stood at the last ingest."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

import pandas as pd

from lagwise.config.project import Config
from lagwise.errors import InputError, suggest
from lagwise.formats import read_json, write_json
from lagwise.series.network import Network, Part
from lagwise.store.history import History
from lagwise.store.names import Names
from lagwise.store.workspace import Workspace


def known_series(project: str, read: Iterable[str], history: History | None = None) -> list[str]:
    """Those just `read`, and the measured ones that have a history."""
    former = former_totals(project)
    stored = (history or History(Workspace.current().project(project))).names()
    return list(dict.fromkeys([*read, *(name for name in stored if name not in former)]))


def network_of(config: Config, known: Collection[str]) -> Network:
    """That of `fleet.totals`, among the series `known`. A member with `*` is a pattern."""
    from lagwise.ingest.parents import read_parents
    from lagwise.ingest.tables.table import matches
    from lagwise.ingest.words import spelling_of

    totals = config.fleet.totals
    if isinstance(totals, str):
        totals = read_parents(totals, config.fleet.parent_column, config.data)
    # A column with a total's name holds that total, and is no member of it.
    sums = {*map(spelling_of, totals)}
    measured = [name for name in known if spelling_of(name) not in sums]
    names, resolved = {*measured, *totals}, {}
    former = Names.read(Workspace.current().project(config.name), config.fleet.renamed)
    spelt = {spelling_of(name): name for name in (*measured, *totals)}
    for total, members in totals.items():
        found: list[str] = []
        for member in map(former.present, members):
            member = member if member in names else spelt.get(spelling_of(member), member)
            own = [member] if member in names else matches(member, measured, partly=False)
            if not own:
                raise InputError(
                    f"fleet.totals: {total!r} has the member {member!r}, which is neither a series "
                    f"nor a total. {suggest(member, sorted(names - {total}))}"
                )
            found += own
        resolved[total] = list(dict.fromkeys(found))
    return Network.of(resolved)


def remember_network(project: str, network: Network) -> None:
    parts = {
        name: [part.first.isoformat(), part.last and part.last.isoformat(), part.size]
        for name, part in network.parts.items()
    }
    former = {*former_totals(project), *network.members} - parts.keys()
    write_json(_path(project), members=dict(network.members), parts=parts, totals=sorted(former))


def former_totals(project: str) -> set[str]:
    """Those that have ever been one. Their history stays, but it is no measured series'."""
    return {*(read_json(_path(project)) or {}).get("totals", ())}


def ended_series(config: Config) -> set[str]:
    """Those with a history that the project no longer forecasts under that name."""
    network, names = remembered_network(config), Names.read(_path(config.name).parent)
    former = former_totals(config.name) - network.members.keys()
    return network.ended(config.fleet.retired) | former | {*names.left, *names.renamed}


def remembered_network(config: Config) -> Network:
    """Empty if the project has no totals, or none has been added up yet."""
    with suppress(KeyError, TypeError, ValueError):
        if config.fleet.totals and (stored := read_json(_path(config.name))):
            parts = {
                name: Part(pd.Timestamp(first), last and pd.Timestamp(last), size)
                for name, (first, last, size) in stored["parts"].items()
            }
            return Network(stored["members"], parts)
    return Network()


def _path(project: str) -> Path:
    return Workspace.current().project(project) / "totals.json"
