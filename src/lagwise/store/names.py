"""Series that go on under another name, and those that have left the sources."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from lagwise.config.project import Config
from lagwise.formats import read_json, write_json
from lagwise.store.workspace import Workspace

_FILE = "names.json"


@dataclass(frozen=True)
class Names:
    """A project's renamed series. Forecasts and models keep the name they were stored under."""

    renamed: dict[str, str] = field(default_factory=dict)
    """Each former name's present one."""
    left: list[str] = field(default_factory=list)
    """Series with a history that the project's config no longer reads."""

    @classmethod
    def read(cls, folder: Path, renamed: Mapping[str, str] | None = None) -> Self:
        """Read those of the project in `folder`, with its `fleet.renamed` on top."""
        stored = read_json(folder / _FILE, lambda one: cls(one["renamed"], one["left"]))
        return (stored or cls()).after(renamed or {})

    @classmethod
    def of(cls, config: Config) -> Self:
        return cls.read(Workspace.current().project(config.name), config.fleet.renamed)

    def after(self, renamed: Mapping[str, str]) -> Self:
        """A copy with these renames too, which may also turn an earlier one back."""
        present = {*renamed.values()} - renamed.keys()
        steps = {old: new for old, new in self.renamed.items() if old not in present} | {**renamed}

        def last(name: str) -> str:
            return last(steps[name]) if name in steps else name

        return type(self)({old: last(old) for old in steps}, self.left)

    def write(self, folder: Path) -> None:
        if self != Names.read(folder):
            write_json(folder / _FILE, 1, renamed=self.renamed, left=self.left)

    def present(self, name: str) -> str:
        return self.renamed.get(name, name)

    def all_of(self, name: str) -> list[str]:
        """`name`, and those that its series had before."""
        return [name, *(old for old, new in self.renamed.items() if new == name)]
