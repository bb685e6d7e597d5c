"""The workspace's copy of each series' champion, which opens fast and without MLflow."""

import shutil
import uuid
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from lagwise.atomic import atomic_path
from lagwise.formats import read_json, write_json
from lagwise.store.locks import file_lock
from lagwise.store.names import Names
from lagwise.store.workspace import Workspace, slug

_POINTER = "champion.json"


@dataclass(frozen=True)
class Version:
    """One registered model of one series."""

    series: str
    number: int
    run_id: str
    """Empty for a model that is in the workspace alone, and not in MLflow."""
    registered: str
    """In ISO 8601, UTC."""


@dataclass(frozen=True)
class Pin:
    """It keeps retrains from replacing a champion, and ends when another is made by hand."""

    number: int
    by: str
    made: str
    reason: str = ""

    def __str__(self) -> str:
        why = f" ({self.reason})" if self.reason else ""
        return (
            f"Version {self.number} was pinned by {self.by} on {self.made[:10]}{why}. "
            "`lagwise rollback --unpin` lets retrains go on."
        )


class Champions:
    def __init__(
        self, project: str, product: str = "", renamed: Mapping[str, str] | None = None
    ) -> None:
        self.folder = Workspace.current().project(project, product) / "models"
        self._names = Names.read(Workspace.current().project(project), renamed)

    def filed_as(self, series: str) -> str:
        """The name that its models are kept under. A renamed series goes on with its own."""
        names = self._names.all_of(series)
        trained = (name for name in names if (self.folder / slug(name) / _POINTER).exists())
        return next(trained, series) if len(names) > 1 else series

    def home(self, series: str) -> Path:
        return self.folder / slug(self.filed_as(series))

    def get(self, series: str) -> tuple[Version, Path] | None:
        """The copy's version and folder."""
        return _read(self.home(series), series)

    def own(self, series: str) -> tuple[Version, Path] | None:
        """`get`, if the champion is in the workspace alone."""
        copy = self.get(series)
        return copy if copy and not copy[0].run_id else None

    def before(self, series: str) -> tuple[Version, Path] | None:
        """The copy that the champion replaced."""
        return _read(self.home(series), series, "before")

    def pinned(self, series: str) -> Pin | None:
        pin, copy = read_json(self._pin(series), lambda one: Pin(**one["pin"])), self.get(series)
        return pin if pin and not (copy and copy[0].number != pin.number) else None

    def pin(self, series: str, pin: Pin) -> None:
        """The caller holds the lock."""
        write_json(self._pin(series), pin=asdict(pin))

    def unpin(self, series: str) -> None:
        self._pin(series).unlink(missing_ok=True)

    def locked(self, series: str, *, seconds: float = 3600) -> AbstractContextManager[None]:
        """Held while a series' champion changes."""
        what = f"another change of {series}'s champion"
        return file_lock(self.home(series) / ".lock", what, seconds)

    def put(self, version: Version, saved: Path) -> None:
        """Make the model in `saved` the copy. The caller holds the lock."""
        home, before = self.home(version.series), self.get(version.series)
        folder = home / f"v{version.number}-{uuid.uuid4().hex[:8]}"
        for file in saved.iterdir():
            with atomic_path(folder / file.name) as scratch:
                shutil.copyfile(file, scratch)
        earlier = before and {"folder": before[1].name, "version": asdict(before[0])}
        write_json(home / _POINTER, folder=folder.name, version=asdict(version), before=earlier)
        if before and before[0].number != version.number:
            self.unpin(version.series)
        # The copy before stays, for a reader that is just opening it.
        for old in home.glob("v*"):
            if old not in (folder, before and before[1]):
                shutil.rmtree(old, ignore_errors=True)

    def _pin(self, series: str) -> Path:
        return self.home(series) / "pin.json"


def _read(home: Path, series: str, key: str = "") -> tuple[Version, Path] | None:
    def parse(pointer: dict[str, Any]) -> tuple[Version, Path]:
        copy = pointer[key] if key else pointer
        return Version(**copy["version"] | {"series": series}), home / copy["folder"]

    return read_json(home / _POINTER, parse)
