"""A project's ingests, numbered in their order, from the logs of its series."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from lagwise.errors import amount, counted, some
from lagwise.store.history import History
from lagwise.store.history_log import Ingest


@dataclass(frozen=True, eq=False)
class Entry:
    """One ingest, over all the series that it changed."""

    parts: Mapping[str, Ingest]
    """By series."""
    timezone: str
    number: int = 0
    undone: bool = False
    set_aside: bool = False
    """Its series' histories are in `replaced/`."""

    @property
    def first(self) -> Ingest:
        return next(iter(self.parts.values()))

    def count(self, what: str) -> int:
        return sum(getattr(one, what) for one in self.parts.values())

    @property
    def summary(self) -> str:
        """All that it did, in words."""
        added = {name: one for name, one in self.parts.items() if one.new}
        if not (added or self._revising):
            return "changed no load"
        new = f"added {counted(self.count('new'), 'value')} to {_whose(added)}"
        if not self._revising:
            return f"{new}, {self._period(added)}"
        return f"{new}; {self.revision}" if added else self.revision

    @property
    def revision(self) -> str:
        """What it did to stored load, with the extent; empty if it only added some."""
        parts, done = self._revising, []
        if revised := self.count("revised"):
            share = sum(one.change * one.revised for one in parts.values()) / revised
            done.append(f"revised {counted(revised, 'value')} by {amount(100 * share, 2)}%")
        if withdrawn := self.count("withdrawn"):
            done.append(f"withdrew {counted(withdrawn, 'value')}")
        return f"{' and '.join(done)} in {_whose(parts)}, {self._period(parts)}" if done else ""

    def _period(self, parts: Mapping[str, Ingest]) -> str:
        ends = [end for one in parts.values() for end in one.period or ()]
        return " to ".join(dict.fromkeys(map(self.local, (min(ends), max(ends)))))

    def local(self, microseconds: int) -> str:
        time = pd.Timestamp(microseconds, unit="us", tz="UTC").tz_convert(self.timezone)
        return f"{time:%Y-%m-%d %H:%M}"

    @property
    def _revising(self) -> dict[str, Ingest]:
        return {name: one for name, one in self.parts.items() if one.revised or one.withdrawn}


def _whose(parts: Mapping[str, Ingest]) -> str:
    return some(list(parts), 3)


def entries(history: History) -> list[Entry]:
    """Oldest first. Histories that were set aside count too, so that each keeps its number."""
    current: dict[int, dict[str, Ingest]] = defaultdict(dict)
    former: dict[int, dict[str, Ingest]] = defaultdict(dict)
    zones, undone = {}, set[int]()
    for found, logs in ((former, history.logs(set_aside=True)), (current, history.logs())):
        for log in logs:
            for one in log.ingests:
                found[one.arrived][log.name], zones[one.arrived] = one, log.timezone
                undone.discard(one.arrived)
            undone |= log.undone()
    return [
        Entry(
            current.get(key) or former[key], zones[key], number, key in undone, key not in current
        )
        for number, key in enumerate(sorted(zones), 1)
    ]
