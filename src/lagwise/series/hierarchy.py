"""Which series are sums of which, and adding the totals up."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np
import pandas as pd

from lagwise.clock.grid import grid, seasons
from lagwise.errors import InputError
from lagwise.series import LOAD, LoadSeries

SMALL = 0.05
"""The share of a total that may be in doubt, or be estimated, before the total itself is."""


class Leaf(NamedTuple):
    """A measured series within totals."""

    first: pd.Timestamp
    last: pd.Timestamp | None
    """Only a retired series has one."""
    size: float
    """Its mean absolute load."""


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """A project's totals, and the series that each adds up."""

    members: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """By total. Each total comes after those that it holds."""
    parts: Mapping[str, Leaf] = field(default_factory=dict)

    @classmethod
    def of(cls, totals: Mapping[str, Sequence[str]]) -> "Hierarchy":
        """Order the totals. A circle is refused, as is a total that would count a series twice."""
        try:
            order = [name for name in TopologicalSorter(totals).static_order() if name in totals]
        except CycleError as error:
            circle = " holds ".join(map(repr, reversed(error.args[1])))
            raise InputError(f"fleet.totals: they go in a circle, as {circle}.") from None
        hierarchy = cls({name: tuple(totals[name]) for name in order})
        hierarchy.leaves  # noqa: B018
        return hierarchy

    @cached_property
    def leaves(self) -> dict[str, list[str]]:
        """By total, the measured series that it adds up."""
        found: dict[str, list[str]] = {}
        for total, members in self.members.items():
            through: dict[str, str] = {}
            for member in members:
                for leaf in found.get(member, [member]):
                    if leaf in through:
                        raise InputError(
                            f"fleet.totals: {total!r} would count {leaf!r} twice, through "
                            f"{through[leaf]!r} and {member!r}."
                        )
                    through[leaf] = member
            found[total] = list(through)
        return found

    @cached_property
    def trees(self) -> list[list[str]]:
        """The groups of series that totals tie together."""
        groups: list[dict[str, None]] = []
        for total, members in self.members.items():
            joined = dict.fromkeys([*members, total])
            touched = [group for group in groups if not group.keys().isdisjoint(joined)]
            groups = [group for group in groups if group not in touched]
            groups.append({name: None for group in (*touched, joined) for name in group})
        return [list(group) for group in groups]

    def of_tree(self, tree: Collection[str]) -> "Hierarchy":
        """The hierarchy of the totals among `tree` only."""
        own = {*tree}
        return Hierarchy(
            {name: one for name, one in self.members.items() if name in own}, self.parts
        )

    def tied_to(self, names: Iterable[str]) -> list[str]:
        """`names`, and every series that has to be forecast with them."""
        wanted = dict.fromkeys(names)
        trees = (tree for tree in self.trees if not wanted.keys().isdisjoint(tree))
        return list(wanted | {name: None for tree in trees for name in tree})

    @cached_property
    def _tied(self) -> set[str]:
        return {name for tree in self.trees for name in tree}

    def __contains__(self, name: str) -> bool:
        return name in self._tied

    def ended(self, retired: Collection[str]) -> set[str]:
        """`retired`, and the totals that have nothing else."""
        return {*retired, *(name for name, own in self.leaves.items() if {*own} <= {*retired})}


def add_up(
    hierarchy: Hierarchy,
    read: Callable[[str], LoadSeries],
    end: pd.Timestamp,
    retired: Collection[str],
) -> tuple[dict[str, "Sum"], dict[str, Leaf]]:
    """Each total, and what it is made of. `end` is the last load of any series that is current.

    A series counts from its first reading on, and if it is retired, only up to its last.
    """
    sums, parts, above = {name: Sum(name) for name in hierarchy.members}, {}, defaultdict(list)
    for total, leaves in hierarchy.leaves.items():
        for leaf in leaves:
            above[leaf].append(sums[total])
    for name, totals in above.items():
        try:
            series = read(name)
        except InputError:  # Nothing of it has ever been stored, so it has not begun to count.
            continue
        load = series.frame[LOAD].dropna()
        last = load.index[-1] if name in retired else None
        parts[name] = Leaf(load.index[0], last, float(load.abs().mean()))
        contributed = _contribution(series, parts[name], end)
        for one in totals:
            one.add(series, contributed)
    return sums, parts


def _contribution(series: LoadSeries, part: Leaf, end: pd.Timestamp) -> pd.DataFrame:
    """Its load from its first reading to `end`, with a gap filled from the week before."""
    times = grid(part.first, part.last or max(end, part.first), series.step, series.timezone)
    load = series.frame[LOAD].reindex(times)
    if (missing := load.isna()).any():
        load = load.groupby(np.arange(len(load)) % seasons(series.step)[-1]).ffill().ffill()
    return pd.DataFrame({LOAD: load, "size": part.size, "missing": part.size * missing})


@dataclass(eq=False)
class Sum:
    """Adds a total up one member at a time, so that none need stay in memory."""

    name: str
    _like: LoadSeries | None = None
    _fault: str = ""
    _labels: dict[str, str] = field(default_factory=dict)
    _sums: dict[str, pd.DataFrame] = field(default_factory=dict)

    def add(self, series: LoadSeries, contributed: pd.DataFrame) -> None:
        like = self._like = self._like or series
        if like.other_grid(series):
            self._fault = (
                f"its members {like.name!r} and {series.name!r} have other intervals, so they "
                "cannot be added. Give them one step, as with data.resample."
            )
            return
        self._labels = dict(series.labels) | self._labels
        tables = {LOAD: contributed, "frame": series.frame[series.covariates]}
        if series.vintages is not None:
            tables["vintages"] = series.vintages.groupby(["issued", "time"]).last()
        tables |= {f"{key} count": one.notna() * 1.0 for key, one in tables.items() if key != LOAD}
        for key, table in tables.items():
            self._sums[key] = (
                self._sums[key].add(table, fill_value=0) if key in self._sums else table
            )

    def series(self) -> LoadSeries:
        """The total, missing where more than a little is estimated. Covariates are the mean."""
        if self._fault or not (like := self._like):
            raise InputError(f"{self.name}: {self._fault or 'none of its members can be read.'}")
        sums = self._sums[LOAD]
        load = sums[LOAD].where(sums["missing"] <= SMALL * sums["size"])
        if load.isna().all():
            raise InputError(f"{self.name}: its members have no load at the same time.")
        frame = pd.concat([load, self._mean("frame")], axis="columns", sort=True)
        times = grid(load.first_valid_index(), frame.index[-1], like.step, like.timezone)
        vintages = self._mean("vintages").reset_index() if "vintages" in self._sums else None
        labels = self._labels | {LOAD: self.name}
        return LoadSeries(
            self.name, frame.reindex(times), like.timezone, like.step, labels, vintages
        )

    def _mean(self, key: str) -> pd.DataFrame:
        return self._sums[key] / self._sums[f"{key} count"]
