"""Which series are sums of which."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import pandas as pd

from lagwise.errors import InputError

SMALL = 0.05
"""The share of a total that may be in doubt, or be estimated, before the total itself is."""


class Part(NamedTuple):
    """A measured series within totals."""

    first: pd.Timestamp
    last: pd.Timestamp | None
    """Only a retired series has one."""
    size: float
    """Its mean absolute load."""


@dataclass(frozen=True, eq=False)
class Network:
    members: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """By total. Each total comes after those that it holds."""
    parts: Mapping[str, Part] = field(default_factory=dict)

    @classmethod
    def of(cls, totals: Mapping[str, Sequence[str]]) -> "Network":
        """Refuses a circle, and a total that would count a series twice."""
        try:
            order = [name for name in TopologicalSorter(totals).static_order() if name in totals]
        except CycleError as error:
            circle = " holds ".join(map(repr, reversed(error.args[1])))
            raise InputError(f"fleet.totals: they go in a circle, as {circle}.") from None
        network = cls({name: tuple(totals[name]) for name in order})
        network.leaves  # noqa: B018
        return network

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

    def of_tree(self, tree: Collection[str]) -> "Network":
        """With the totals among `tree` only."""
        own = {*tree}
        return Network({name: one for name, one in self.members.items() if name in own}, self.parts)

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
